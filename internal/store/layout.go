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
	"regexp"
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
	// ClockFile is apart from the index, so that a doubt about the clock outlives a rebuild.
	ClockFile = "clock.json"
	// ReplicaFile tells a replica, or a plain copy of one, from an archive.
	ReplicaFile = "REPLICA"
	// RecoveringFile is in an archive until its recovery is over.
	RecoveringFile = "RECOVERING"

	InboxDir   = "inbox"
	ObjectsDir = "objects"
	ChainsDir  = "chains"
	TreesDir   = "trees"
	TrustDir   = "trust"
	KeysDir    = "keys"
	CacheDir   = "cache"
	RunDir     = "run"
	JournalDir = "journal"
	tmpDir     = "tmp"
	indexFile  = "index.db"
)

var reserved = []string{
	FormatFile, SettingsFile, TokensFile, ClockFile, ReplicaFile, RecoveringFile, indexFile,
	ObjectsDir, NamesDir, DamagedDir, ChainsDir, TreesDir, TrustDir, KeysDir, CacheDir, RunDir, JournalDir, tmpDir,
	"recovery", // which the settings of a recovered archive name
}

// Reserved reports whether a name at the top of an archive folder is the archive's own.
func Reserved(name string) bool { return slices.Contains(reserved, name) }

const (
	formatPrefix  = "archived format "
	rehearsalLine = "rehearsal: its clock can be set, so its evidence proves nothing"
	bucketPrefix  = "storage: the stored files are not here but in the bucket marked "
)

//go:embed format.txt
var formatText string

// ErrNoArchive is the cause when a folder has no FORMAT file.
var ErrNoArchive = errors.New("no archive here")

// Format is what the FORMAT file says about an archive.
type Format struct {
	Version   int
	Rehearsal bool
	// Bucket is the id of the bucket that has the stored files; empty if the folder has them.
	Bucket string
}

// Text returns the FORMAT file that goes beside the stored files, wherever they are.
func (f Format) Text() []byte { return f.text("") }

func (f Format) text(more string) []byte {
	head := formatPrefix + strconv.Itoa(f.Version) + "\n"
	if f.Rehearsal {
		head += rehearsalLine + "\n"
	}
	return []byte(head + more + "\n" + formatText)
}

// WriteFormat writes an archive's FORMAT file.
func WriteFormat(dir string, f Format) error {
	text := f.Text()
	if f.Bucket != "" {
		text = f.text(bucketPrefix + f.Bucket + "\n")
	}
	return osfile.WriteDurably(filepath.Join(dir, FormatFile), text, 0o640)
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
	return ParseFormat(path, data)
}

// ParseFormat is ReadFormat for the content of the file at path.
func ParseFormat(path string, data []byte) (Format, error) {
	lines := bufio.NewScanner(bytes.NewReader(data))
	lines.Scan()
	number, ok := strings.CutPrefix(lines.Text(), formatPrefix)
	version, err := strconv.Atoi(number)
	if !ok || err != nil || version < 1 {
		return Format{}, fmt.Errorf("%s: the first line is not %q and a version", path, formatPrefix)
	}
	if version > FormatVersion {
		return Format{}, fmt.Errorf("%s has format %d, and this program knows only %d: install a newer archived", strings.TrimSuffix(path, "/"+FormatFile), version, FormatVersion)
	}
	f := Format{Version: version}
	for lines.Scan() && lines.Text() != "" {
		f.Rehearsal = f.Rehearsal || lines.Text() == rehearsalLine
		if id, ok := strings.CutPrefix(lines.Text(), bucketPrefix); ok {
			f.Bucket = id
		}
	}
	return f, nil
}

// HoldsFiles reports whether anything may have been stored in a folder.
func HoldsFiles(dir string) bool {
	staged, _ := os.ReadDir(filepath.Join(dir, tmpDir))
	return slices.ContainsFunc(staged, func(e fs.DirEntry) bool { return strings.HasSuffix(e.Name(), committedSuffix) }) ||
		slices.ContainsFunc([]string{ObjectsDir, ChainsDir, JournalDir}, func(name string) bool {
			inside, err := os.ReadDir(filepath.Join(dir, name))
			return len(inside) > 0 || err != nil && !errors.Is(err, fs.ErrNotExist)
		})
}

// firstWrite matches what a power cut leaves in tmp of a new replica's first file.
var firstWrite = regexp.MustCompile(`^restore-[A-Z2-7]{12}(\.committed)?$`)

// CanCreate refuses a folder that holds something other than the beginnings of an archive, so
// that a mistyped path does not scatter files among somebody's own.
func CanCreate(dir string) error {
	entries, err := os.ReadDir(dir)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	for _, e := range entries {
		if slices.Contains([]string{ObjectsDir, ChainsDir, JournalDir, tmpDir}, e.Name()) {
			inside, _ := os.ReadDir(filepath.Join(dir, e.Name()))
			if slices.ContainsFunc(inside, func(f fs.DirEntry) bool { return e.Name() != tmpDir || !firstWrite.MatchString(f.Name()) }) {
				return fmt.Errorf("%s has files in %s but no %s file: if it is an archive, put that file back; if not, choose another folder", dir, e.Name(), FormatFile)
			}
		}
	}
	return err
}

// Create lays out a new archive in a folder whose lock the caller holds. It keeps a settings
// file that is already there. FORMAT comes last, so an interrupted call can be repeated.
func Create(dir string, rehearsal bool, settings []byte) error {
	for _, name := range []string{InboxDir, ObjectsDir, ChainsDir, JournalDir} {
		if err := osfile.MkdirAll(filepath.Join(dir, name), dirMode); err != nil {
			return err
		}
	}
	if _, err := os.Lstat(filepath.Join(dir, SettingsFile)); errors.Is(err, fs.ErrNotExist) {
		if err := osfile.WriteDurably(filepath.Join(dir, SettingsFile), settings, 0o640); err != nil {
			return err
		}
	}
	if err := WriteFormat(dir, Format{Version: FormatVersion, Rehearsal: rehearsal}); err != nil {
		return err
	}
	return osfile.Sync(filepath.Dir(dir))
}
