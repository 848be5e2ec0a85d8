package integrity_test

import (
	"math/rand/v2"
	"reflect"
	"strings"
	"testing"
	"time"
	"unicode"
	"unicode/utf8"

	"example.com/archived/internal/integrity"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/store"
)

// The digests of "abc", from FIPS 180.
const (
	sha1abc   = "A9993E364706816ABA3E25717850C26C9CD0D89D"
	sha256abc = "BA7816BF8F01CFEA414140DE5DAE2223B00361A396177A9CB410FF61F20015AD"
	sha1Line  = "HASH(SHA1:1 3 14 3 2 26)=" + sha1abc + "\r\n"
)

func TestListIsWrittenAsClauseB3HasIt(t *testing.T) {
	digest := store.DigestOf(pki.SHA256, []byte("abc"))
	got := integrity.MarshalList([]integrity.Entry{{File: " 100% a ", Digest: digest, Notice: "shelf 4"}, {File: "b", Digest: digest}})
	hash := "HASH(SHA256:2 16 840 1 101 3 4 2 1)=" + sha256abc + "\r\n"
	if want := "FILE=%20100%25 a%20\r\n" + hash + "NOTICE=shelf 4\r\nFILE=b\r\n" + hash; string(got) != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

var spacings = map[string]string{
	"clause B.3":     "FILE = a%20b.txt\r\nHASH (SHA1:1 3 14 3 2 26) = " + sha1abc + "\r\nNOTICE = x=y\r\n",
	"clause B.4":     "FILE=a%20b.txt\r\nHASH(SHA1:1 3 14 3 2 26) = " + sha1abc + "\r\nNOTICE= x=y\r\n",
	"mark, bare LF":  "\ufeffFILE=a%20b.txt\nHASH(SHA1:1.3.14.3.2.26)=" + strings.ToLower(sha1abc) + "\n\nNOTICE=x=y",
	"the OID counts": "FILE=a%20b.txt\r\nHASH(SHA256: 1 3 14 3 2 26 )=" + sha1abc + "\r\nNOTICE=x=y\r\n",
}

func TestListIsReadInEverySpacing(t *testing.T) {
	// Another program's names are not unescaped.
	want := []integrity.Entry{{File: "a%20b.txt", Digest: store.DigestOf(pki.SHA1, []byte("abc")), Notice: "x=y"}}
	for name, list := range spacings {
		got, err := integrity.ParseList([]byte(list))
		if err != nil || !reflect.DeepEqual(got, want) || !integrity.LooksLikeList([]byte(list)) {
			t.Errorf("%s: %v, %v", name, got, err)
		}
	}
}

func TestBrokenListNamesItsLine(t *testing.T) {
	for list, want := range map[string]string{
		"":                         "ends before",
		"FILE=a\r\n":               "ends before",
		sha1Line:                   "line 1",
		"FILE=\r\n" + sha1Line:     "line 1",
		"FILE=a\r\nFILE=b\r\n":     "line 2",
		"FILE=a\r\nNOTICE=b\r\n":   "line 2",
		"FILE=a\r\nHASH=AB\r\n":    "line 2",
		"FILE=a\r\nHASH(x:1)=\r\n": "line 2",
		"FILE=a\r\nHASH(SHA1:1 3 14 3 2 26)=" + sha256abc:    "line 2",
		"FILE=a\r\n" + sha1Line + sha1Line:                   "line 3",
		"FILE=a\r\n" + sha1Line + "SIZE=3":                   "line 3",
		"FILE=a\r\n" + sha1Line + "NOTICE=a\r\nNOTICE=b\r\n": "line 4",
	} {
		if _, err := integrity.ParseList([]byte(list)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: %v, want %q", list, err, want)
		}
	}
}

// randomName builds a legal name from the pieces that mean something to a list, a path or a terminal.
func randomName(r *rand.Rand) store.Name {
	pieces := []string{
		"a", "A", "ž", " ", "\t", "\r", "\n", "\x1b", "\x7f", "\xff", "\xc5", "\u0085", "\u2028", "\u00a0", "\ufffd", "%", "%20", "%25", "%FF",
		"\\", "+", "=", ".", "; name=", " of ", "FILE=", strings.Repeat("\x80", 100), strings.Repeat("ž", 60),
	}
	parts := make([]string, 1+r.IntN(5))
	for i := range parts {
		for range 1 + r.IntN(4) {
			parts[i] += pieces[r.IntN(len(pieces))]
		}
		if parts[i] = parts[i][:min(len(parts[i]), 255)]; strings.Trim(parts[i], ".") == "" {
			parts[i] = "..."
		}
	}
	return store.Name(strings.Join(parts, "/"))
}

// A name that did not come back would leave its document unsealed, and be sealed again for ever.
func TestEveryNameSurvivesTheList(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 2))
	placer := store.NewPlacer(time.Date(2027, 1, 1, 0, 0, 0, 0, time.UTC))
	for i := range 5000 {
		o := &store.Object{ID: store.ID(i + 2), Name: randomName(r), VersionOf: store.ID(i % 2), Digest: store.DigestOf(pki.SHA3_256, nil)}
		o.Path = placer.Place(o.Name)
		list := integrity.MarshalList([]integrity.Entry{integrity.EntryOf(o)})
		if text := strings.ReplaceAll(string(list), "\r\n", ""); !utf8.ValidString(text) || strings.ContainsFunc(text, unicode.IsControl) {
			t.Fatalf("%q is not plain text", list)
		}
		entries, err := integrity.ParseList(list)
		if err != nil || len(entries) != 1 || !reflect.DeepEqual(entries[0].Object(), o) {
			t.Fatalf("%q came back from %q as %+v, %v", o.Name, list, entries, err)
		}
	}
}

func FuzzParseList(f *testing.F) {
	for _, list := range spacings {
		f.Add([]byte(list))
	}
	f.Add([]byte("FILE=objects/a%25\r\n" + sha1Line + "NOTICE=last good hash of version doc-2 of doc-1; name=%FF\r\n"))
	f.Fuzz(func(t *testing.T, list []byte) {
		entries, err := integrity.ParseList(list)
		if err == nil && len(entries) == 0 {
			t.Fatal("an empty list was accepted")
		}
		for _, e := range entries {
			if e.File == "" || len(e.Digest.Sum) == 0 || e.Digest.Hash != 0 && len(e.Digest.Sum) != e.Digest.Hash.Size() {
				t.Fatalf("accepted %+v", e)
			}
			if e.Object() == nil || e.Digest.Hash == 0 {
				continue
			}
			if again, err := integrity.ParseList(integrity.MarshalList([]integrity.Entry{e})); err != nil || !reflect.DeepEqual(again[0], e) {
				t.Fatalf("%+v came back as %+v, %v", e, again, err)
			}
		}
	})
}
