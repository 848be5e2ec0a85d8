package store

import (
	"crypto/rand"
	"encoding/hex"
	"fmt"
	"net/url"
	"path"
	"strconv"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"
)

const (
	maxComponent = 255 // bytes in one file name, on every common file system
	maxNamePath  = 900 // keeps a stored path within the 1024 bytes of an S3 key
)

// Name is a document's own name: any bytes but NUL, with "/" between folders.
type Name string

// String shows the name as UTF-8, with other bytes as %XX.
func (n Name) String() string { return escape(string(n), func(rune) bool { return false }) }

// MarshalText writes the name so that it can be read back exactly and fits on one line.
func (n Name) MarshalText() ([]byte, error) {
	return []byte(escape(string(n), func(r rune) bool { return r == '%' || breaksLine(r) })), nil
}

// UnmarshalText reads what MarshalText wrote.
func (n *Name) UnmarshalText(text []byte) error {
	s, err := url.PathUnescape(string(text))
	*n = Name(s)
	return err
}

func breaksLine(r rune) bool { return unicode.IsControl(r) || r == '\u2028' || r == '\u2029' }

// escape writes as %XX the bytes that are not UTF-8, and those of the characters that special picks.
func escape(s string, special func(rune) bool) string {
	if utf8.ValidString(s) && !strings.ContainsFunc(s, special) {
		return s
	}
	var b strings.Builder
	for len(s) > 0 {
		r, size := utf8.DecodeRuneInString(s)
		if r == utf8.RuneError && size == 1 || special(r) {
			for i := range size {
				fmt.Fprintf(&b, "%%%02X", s[i])
			}
		} else {
			b.WriteString(s[:size])
		}
		s = s[size:]
	}
	return b.String()
}

// Placer gives the documents of one batch their stored paths: a folder named after the time of
// arrival, and in it the document's own name, as nearly as a file system allows.
type Placer struct {
	folder string
	// isDir has every path given out and every folder above one, in lower case, so that the
	// archive can be copied to a file system that ignores case.
	isDir            map[string]bool
	spills, numbered int
}

// NewPlacer returns a Placer for a folder that no other batch has.
func NewPlacer(now time.Time) *Placer {
	var unique [3]byte
	_, _ = rand.Read(unique[:]) // documented never to fail
	folder := ObjectsDir + now.UTC().Format("/2006/01/02/150405-") + hex.EncodeToString(unique[:])
	return &Placer{folder: folder, isDir: map[string]bool{}}
}

// Place returns the stored path for a name. A name that clashes gets a folder of its own.
func (p *Placer) Place(name Name) string {
	rel := storable(name)
	key := strings.ToLower(rel)
	_, clash := p.isDir[key]
	for dir := path.Dir(key); dir != "." && !clash; dir = path.Dir(dir) {
		isDir, known := p.isDir[dir]
		clash = known && !isDir
	}
	if clash {
		p.spills++
		return p.folder + "." + strconv.Itoa(p.spills) + "/" + rel
	}
	p.isDir[key] = false
	for dir := path.Dir(key); dir != "."; dir = path.Dir(dir) {
		p.isDir[dir] = true
	}
	return p.folder + "/" + rel
}

// PlacedName returns the part of a stored path that Place took from the document's name.
func PlacedName(stored string) Name {
	const folders = 5 // objects, year, month, day, batch
	parts := strings.SplitN(stored, "/", folders+1)
	return Name(parts[len(parts)-1])
}

func storable(name Name) string {
	// A backslash separates folders on Windows and in some ZIP programs.
	parts := strings.Split(escape(string(name), func(r rune) bool { return r == '\\' || breaksLine(r) }), "/")
	for i, part := range parts {
		switch {
		case part == "" || part == "." || part == "..":
			parts[i] = "_" + part
		case len(part) > maxComponent:
			parts[i] = shorten(part)
		}
	}
	if rel := strings.Join(parts, "/"); len(rel) <= maxNamePath {
		return rel
	}
	return parts[len(parts)-1]
}

// shorten cuts the middle out of a file name, so that its extension stays.
func shorten(part string) string {
	const tail = 32
	return strings.ToValidUTF8(part[:maxComponent-tail-1]+"~"+part[len(part)-tail:], "")
}

const completedSuffix = "-completed.p7m"

// LinkPath returns where the link with this number, made at this time, is stored.
func LinkPath(number uint64, made time.Time) string {
	return fmt.Sprintf("%s/%d/%06d.p7m", ChainsDir, made.UTC().Year(), number)
}

// CompletedPath returns where the completed form of a link is stored.
func CompletedPath(link string) string { return strings.TrimSuffix(link, ".p7m") + completedSuffix }

// TreePath returns where the hash tree of a link is stored.
func TreePath(link string) string {
	return TreesDir + strings.TrimSuffix(strings.TrimPrefix(link, ChainsDir), ".p7m") + ".tree"
}

// LinkNumber returns the number in the path of a link or of its completed form.
func LinkNumber(link string) (number uint64, completed, ok bool) {
	digits, completed := strings.CutSuffix(path.Base(link), completedSuffix)
	if !completed {
		if digits, ok = strings.CutSuffix(digits, ".p7m"); !ok {
			return 0, false, false
		}
	}
	number, err := strconv.ParseUint(digits, 10, 64)
	return number, completed, err == nil && strings.HasPrefix(link, ChainsDir+"/")
}
