package textfile

import (
	"strings"
	"testing"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
)

func TestDecodeReadsEveryEncodingAndLineEnd(t *testing.T) {
	const want = "name = \"žiadosť 📄\"\nlead = \"180d\"\n"
	for name, enc := range map[string]encoding.Encoding{
		"UTF-8":           unicode.UTF8,
		"UTF-8 marked":    unicode.UTF8BOM,
		"UTF-16LE":        unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM),
		"UTF-16BE":        unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM),
		"UTF-16LE marked": unicode.UTF16(unicode.LittleEndian, unicode.UseBOM),
		"UTF-16BE marked": unicode.UTF16(unicode.BigEndian, unicode.UseBOM),
	} {
		for _, end := range []string{"\n", "\r\n", "\r"} {
			data, err := enc.NewEncoder().Bytes([]byte(strings.ReplaceAll(want, "\n", end)))
			if err != nil {
				t.Fatal(err)
			}
			if got, err := Decode(data); err != nil || string(got) != want {
				t.Errorf("%s with %q: got %q, %v", name, end, got, err)
			}
		}
	}
}

func TestDecodeNamesTheLineItCannotRead(t *testing.T) {
	for name, data := range map[string]string{
		"windows-1250":   "a\r\n\x9eiados\x9d\r\n",
		"binary":         "first line\n\x00\x00\x01",
		"cut UTF-16":     "\xff\xfea\x00\n\x00b",
		"lone surrogate": "\xff\xfea\x00\n\x00\x00\xd8b\x00",
	} {
		if _, err := Decode([]byte(data)); err == nil || !strings.HasPrefix(err.Error(), "line 2 ") {
			t.Errorf("%s: got %v", name, err)
		}
	}
}

func TestDecodeLossyKeepsWhatItCan(t *testing.T) {
	if got := string(DecodeLossy([]byte("# \x9eiak\r\nkey\x1a"))); got != "# \uFFFDiak\nkey" {
		t.Errorf("got %q", got)
	}
}

func TestPrintable(t *testing.T) {
	for in, want := range map[string]string{
		`žiadosť "č. 1" \ .pdf`:  `žiadosť "č. 1" \ .pdf`,
		"a\nverdict: valid\r\t":  `a\nverdict: valid\r\t`,
		"\x1b[2J\u009b\x7f":      `\x1b[2J\u009b\x7f`,
		"gpj.\u202eexe\u2028":    `gpj.\u202eexe\u2028`,
		"caf\xe9 \uFFFD\u00a0ok": "caf\\xe9 \uFFFD\u00a0ok",
	} {
		if got := Printable(in); got != want || Printable(got) != got {
			t.Errorf("Printable(%q) = %q, want %q", in, got, want)
		}
	}
}
