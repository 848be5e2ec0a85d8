package store

import (
	"io/fs"
	"math/rand/v2"
	"path"
	"slices"
	"strings"
	"testing"
	"unicode"
)

func TestPlaceKeepsWhatItCan(t *testing.T) {
	longest := strings.Repeat("n", 251) + ".pdf"
	for name, want := range map[Name]Name{
		"zmluvy/žiadosť 100%.pdf": "zmluvy/žiadosť 100%.pdf",
		" edge ":                  " edge ",
		Name(longest):             Name(longest),
		"caf\xe9\n\x1b\\":         "caf%E9%0A%1B%5C",
		"../up":                   "_../up",
		Name(strings.Repeat("deep/", 200) + "a.txt"): "a.txt",
	} {
		if got := PlacedName(NewPlacer(noon).Place(name)); got != want {
			t.Errorf("%q is placed as %q, want %q", string(name), got, want)
		}
	}
	if got := NewPlacer(noon).Place(Name(strings.Repeat("\xff", 251) + ".pdf")); !strings.HasSuffix(got, ".pdf") {
		t.Errorf("%q has lost its extension", got)
	}
}

func TestPlacesNeverClash(t *testing.T) {
	pieces := []string{"a", "A", "\xff", "%FF", "\n", "%0A", " ", ".", "/", "/", strings.Repeat("ž", 64), strings.Repeat("\x80", 90)}
	r, placer := rand.New(rand.NewPCG(3, 4)), NewPlacer(noon)
	files, folders := map[string]bool{}, map[string]bool{}
	for range 5000 {
		var name, back Name
		for range 1 + r.IntN(7) {
			name += Name(pieces[r.IntN(len(pieces))])
		}
		if text, _ := name.MarshalText(); back.UnmarshalText(text) != nil || back != name {
			t.Fatalf("%q came back from %q as %q", string(name), text, string(back))
		}
		stored := placer.Place(name)
		tooLong := len(stored) > 1024 || slices.ContainsFunc(strings.Split(stored, "/"), func(part string) bool { return len(part) > 255 })
		if !fs.ValidPath(stored) || strings.ContainsFunc(stored, unicode.IsControl) || tooLong {
			t.Fatalf("%q is placed as %q", string(name), stored)
		}
		key := strings.ToLower(stored)
		clash := files[key] || folders[key]
		files[key] = true
		for dir := path.Dir(key); dir != "."; dir = path.Dir(dir) {
			clash, folders[dir] = clash || files[dir], true
		}
		if clash {
			t.Fatalf("%q is given twice", stored)
		}
	}
}
