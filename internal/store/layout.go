package store

import (
	"bufio"
	"bytes"
	_ "embed" // the text of FORMAT
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"example.com/archived/internal/osfile"
)

// FormatVersion is the version of the archive format that this program writes.
const FormatVersion = 1

// The names at the top of an archive folder.
const (
	FormatFile   = "FORMAT"
	SettingsFile = "archived.toml"
	TokensFile   = "tokens.json"
	InboxDir     = "inbox"
	ObjectsDir   = "objects"
	ChainsDir    = "chains"
	TreesDir     = "trees"
	TrustDir     = "trust"
	KeysDir      = "keys"
	CacheDir     = "cache"
	RunDir       = "run"
	journalDir   = "journal"
	tmpDir       = "tmp"
	indexFile    = "index.db"
)

// Reserved reports whether a name at the top of an archive folder is the archive's own.
func Reserved(name string) bool {
	return slices.Contains([]string{FormatFile, SettingsFile, TokensFile, ObjectsDir, NamesDir, DamagedDir, ChainsDir, TreesDir, TrustDir, KeysDir, CacheDir, RunDir, journalDir, tmpDir, indexFile}, name)
}

const (
	formatPrefix  = "archived format "
	rehearsalLine = "rehearsal: its clock can be set, so its evidence proves nothing"
)

//go:embed format.txt
var formatText string

// ErrNoArchive is the cause when a folder has no FORMAT file.
var ErrNoArchive = errors.New("no archive here")

// Format is what the FORMAT file says about an archive.
type Format struct {
	Version   int
	Rehearsal bool
}

// ReadFormat reads an archive's FORMAT file, and refuses a version that is newer than this program.
func ReadFormat(dir string) (Format, error) {
	path := filepath.Join(dir, FormatFile)
	data, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return Format{}, fmt.Errorf("%s: %w", dir, ErrNoArchive)
	}
	if err != nil {
		return Format{}, err
	}
	lines := bufio.NewScanner(bytes.NewReader(data))
	lines.Scan()
	number, ok := strings.CutPrefix(lines.Text(), formatPrefix)
	version, err := strconv.Atoi(number)
	if !ok || err != nil || version < 1 {
		return Format{}, fmt.Errorf("%s: the first line is not %q and a version", path, formatPrefix)
	}
	if version > FormatVersion {
		return Format{}, fmt.Errorf("%s has format %d, and this program knows only %d: install a newer archived", dir, version, FormatVersion)
	}
	lines.Scan()
	return Format{Version: version, Rehearsal: lines.Text() == rehearsalLine}, nil
}

// CanCreate refuses a folder that holds something other than the beginnings of an archive, so
// that a mistyped path does not scatter files among somebody's own.
func CanCreate(dir string) error {
	entries, err := os.ReadDir(dir)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	for _, e := range entries {
		if slices.Contains([]string{ObjectsDir, ChainsDir, journalDir, tmpDir}, e.Name()) {
			if inside, _ := os.ReadDir(filepath.Join(dir, e.Name())); len(inside) > 0 {
				return fmt.Errorf("%s has files in %s but no %s file: if it is an archive, put that file back; if not, choose another folder", dir, e.Name(), FormatFile)
			}
		}
	}
	return err
}

// Create lays out a new archive in a folder whose lock the caller holds. It keeps a settings
// file that is already there. FORMAT comes last, so an interrupted call can be repeated.
func Create(dir string, rehearsal bool, settings []byte) error {
	for _, name := range []string{InboxDir, ObjectsDir, ChainsDir, journalDir} {
		if err := osfile.MkdirAll(filepath.Join(dir, name), dirMode); err != nil {
			return err
		}
	}
	if _, err := os.Lstat(filepath.Join(dir, SettingsFile)); errors.Is(err, fs.ErrNotExist) {
		if err := osfile.WriteDurably(filepath.Join(dir, SettingsFile), settings, 0o640); err != nil {
			return err
		}
	}
	head := formatPrefix + strconv.Itoa(FormatVersion) + "\n"
	if rehearsal {
		head += rehearsalLine + "\n"
	}
	if err := osfile.WriteDurably(filepath.Join(dir, FormatFile), []byte(head+"\n"+formatText), 0o640); err != nil {
		return err
	}
	return osfile.Sync(filepath.Dir(dir))
}
