package zipfile

import (
	"fmt"
	"hash/crc32"
	"path"
	"slices"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/unicode/norm"
)

// codePages are tried for a name that is not marked as UTF-8. The format prescribes code page 437,
// but programs write that of their system. The Central European one comes first.
var codePages = []*charmap.Charmap{
	charmap.CodePage852, charmap.CodePage437, charmap.CodePage850, charmap.CodePage866,
	charmap.Windows1250, charmap.Windows1252, charmap.Windows1257, charmap.ISO8859_2,
}

func slashes(name string) string { return strings.ReplaceAll(name, `\`, "/") }

// readings returns the texts that the entry's name may stand for, the likeliest first.
func (e *Entry) readings() (names []string) {
	raw := e.header.Name
	add := func(name string) {
		if name = slashes(name); !slices.Contains(names, name) {
			names = append(names, name)
		}
	}
	if utf8.ValidString(raw) {
		if add(raw); e.header.Flags&flagUTF8 != 0 || utf8.RuneCountInString(raw) == len(raw) {
			return names
		}
	} else if name, ok := e.unicodePath(); ok {
		add(name)
	}
	for _, page := range codePages {
		if name, err := page.NewDecoder().String(raw); err == nil {
			add(name)
		}
	}
	return names
}

// unicodePath reads Info-ZIP's extra field, which counts only while it fits the raw name
// (APPNOTE.TXT, section 4.6.9).
func (e *Entry) unicodePath() (string, bool) {
	field, _ := cutExtra(e.header.Extra, extraUnicodePath)
	if len(field) <= 5 || field[0] != 1 || le.Uint32(field[1:]) != crc32.ChecksumIEEE([]byte(e.header.Name)) || !utf8.Valid(field[5:]) {
		return "", false
	}
	return string(field[5:]), true
}

// renamed reports whether the extra field gives a name that the raw one cannot be a spelling of.
// A letter outside ASCII may be spelt in any way there: in a code page, as "?", or with no accent.
func (e *Entry) renamed() (string, bool) {
	second, ok := e.unicodePath()
	if !ok {
		return "", false
	}
	pieces := strings.FieldsFunc(slashes(second), func(r rune) bool { return r >= utf8.RuneSelf })
	rest := slashes(e.RawName())
	if utf8.RuneCountInString(second) == len(second) {
		return second, slashes(second) != rest
	}
	for _, piece := range pieces {
		if _, rest, ok = strings.Cut(rest, piece); !ok {
			return second, true
		}
	}
	return second, false
}

// key is the same for names that lead to one file once they are unpacked.
func key(name string) string { return path.Clean("/" + norm.NFC.String(slashes(name)))[1:] }

func (a *Archive) checkNames() error {
	a.byName = make(map[string]*Entry, len(a.Entries))
	raw := make(map[string]bool, len(a.Entries))
	for _, e := range a.Entries {
		second, renamed := e.renamed()
		switch {
		case e.IsDir():
			continue
		case strings.ContainsRune(e.Name, 0):
			return fmt.Errorf("%w: the name of %s has a NUL byte", ErrAmbiguous, e)
		case renamed:
			return fmt.Errorf("%w: %s also has the name %.200q", ErrAmbiguous, e, second)
		case raw[key(e.RawName())]:
			return fmt.Errorf("%w: it has two entries named %s", ErrAmbiguous, e)
		}
		raw[key(e.RawName())] = true
		if a.byName[e.Name] == nil {
			a.byName[e.Name] = e
		}
	}
	return nil
}

// Entry returns the file whose Name is exactly this, or nil.
func (a *Archive) Entry(name string) *Entry { return a.byName[name] }

// Find returns the files that a name may mean, in any code page and Unicode normal form and with
// either slash. If there are several, only a digest can tell which is meant.
func (a *Archive) Find(name string) []*Entry {
	a.indexOnce.Do(func() {
		a.byReading = map[string][]*Entry{}
		for _, e := range a.Files() {
			names := e.readings()
			if second, ok := e.unicodePath(); ok {
				names = append(names, second)
			}
			for _, name := range names {
				if found := a.byReading[key(name)]; len(found) == 0 || found[len(found)-1] != e {
					a.byReading[key(name)] = append(found, e)
				}
			}
		}
	})
	return a.byReading[key(name)]
}

// Escapes reports whether a careless program would unpack the entry outside its target folder, or
// as a symbolic link.
func (e *Entry) Escapes() bool {
	const unix, typeBits, symlink = 3, 0o170000, 0o120000
	return strings.HasPrefix(e.Name, "/") || len(e.Name) > 2 && e.Name[1:3] == ":/" || slices.Contains(strings.Split(e.Name, "/"), "..") ||
		e.header.CreatorVersion>>8 == unix && e.header.ExternalAttrs>>16&typeBits == symlink
}
