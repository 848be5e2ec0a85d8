package xmldoc

import (
	"fmt"
	"regexp"
	"strings"
	"unicode/utf16"
	"unicode/utf8"

	textenc "golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/ianaindex"
	"golang.org/x/text/encoding/unicode"
)

// encoding is the way a file stores its text. Only encodings that give every character one
// spelling are accepted, so a position in the text is a position in the file.
type encoding struct {
	name  string
	mark  int              // length of the byte order mark
	unit  int              // bytes in one code unit; unused for UTF-8
	codec textenc.Encoding // nil for UTF-8
}

var (
	utf16BE = unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
	utf16LE = unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
)

// sniff tells the encoding from the first bytes (XML 1.0, Appendix F).
func sniff(file string) encoding {
	switch file[:min(2, len(file))] {
	case "\xfe\xff":
		return encoding{"UTF-16", 2, 2, utf16BE}
	case "\xff\xfe":
		return encoding{"UTF-16", 2, 2, utf16LE}
	case "\x00<":
		return encoding{"UTF-16", 0, 2, utf16BE}
	case "<\x00":
		return encoding{"UTF-16", 0, 2, utf16LE}
	}
	if strings.HasPrefix(file, "\xef\xbb\xbf") {
		return encoding{name: "UTF-8", mark: 3}
	}
	return encoding{name: "UTF-8"}
}

// declaration matches XMLDecl (XML 1.0, Section 2.8) and captures the quoted version and encoding.
var declaration = regexp.MustCompile(strings.NewReplacer("_", `[ \t\r\n]`).Replace(
	`^<\?xml_+version_*=_*("1\.\d+"|'1\.\d+')` +
		`(?:_+encoding_*=_*("[\w.-]+"|'[\w.-]+'))?` +
		`(?:_+standalone_*=_*(?:"(?:yes|no)"|'(?:yes|no)'))?_*\?>`))

// declared reads the XML declaration at the start of text. Its length is 0 if there is none.
func declared(text string) (version, encoding string, length int) {
	const longest = 256
	m := declaration.FindStringSubmatch(text[:min(len(text), longest)])
	if m == nil {
		return "1.0", "", 0
	}
	return strings.Trim(m[1], `"'`), strings.Trim(m[2], `"'`), len(m[0])
}

// decode sets d.enc and d.text.
func (d *Document) decode() error {
	d.enc = sniff(d.raw)
	d.text = d.raw[d.enc.mark:]
	// A byte order mark outranks the declaration, which editors leave as it was.
	if d.enc.codec == nil && d.enc.mark == 0 {
		if _, name, _ := declared(d.text); name != "" && !strings.EqualFold(name, "UTF-8") {
			table, err := singleByte(name)
			if err != nil {
				return err
			}
			d.enc = encoding{name: name, unit: 1, codec: table}
		}
	}
	if d.enc.codec == nil {
		return nil
	}
	stored := d.text
	text, err := d.enc.codec.NewDecoder().String(stored)
	// Decoders put U+FFFD for what they cannot read; only the way back tells it from a real one.
	if err == nil && strings.ContainsRune(text, utf8.RuneError) {
		if again, _ := d.enc.encode(text); again != stored {
			err = textenc.ErrInvalidUTF8
		}
	}
	if err != nil {
		return fmt.Errorf("%w: it has bytes that are not %s", ErrMalformed, d.enc.name)
	}
	d.text = text
	return nil
}

func singleByte(name string) (textenc.Encoding, error) {
	label := strings.ToLower(name)
	if page, ok := strings.CutPrefix(label, "cp125"); ok { // Java's name for windows-125x
		label = "windows-125" + page
	}
	codec, _ := ianaindex.IANA.Encoding(label)
	if table, ok := codec.(*charmap.Charmap); ok && table.DecodeByte('<') == '<' || label == "us-ascii" {
		return codec, nil
	}
	if strings.HasPrefix(label, "utf-16") {
		return nil, fmt.Errorf("%w: it declares %s but is not stored in it", ErrMalformed, name)
	}
	return nil, fmt.Errorf("%w: the encoding %s", ErrUnsupported, name)
}

func (e encoding) encode(text string) (string, error) {
	if e.codec == nil {
		return text, nil
	}
	return e.codec.NewEncoder().String(text)
}

// storedLen returns the number of bytes that text takes in the file.
func (e encoding) storedLen(text string) int {
	if e.codec == nil {
		return len(text)
	}
	units := 0
	for _, r := range text {
		units += utf16.RuneLen(r)
	}
	return units * e.unit
}

// Sniff reports whether a file that starts with head could be XML.
func Sniff(head []byte) bool {
	start := string(head[:min(len(head), 1024)])
	start = strings.TrimLeft(start[sniff(start).mark:], Space+"\x00")
	return strings.HasPrefix(start, "<")
}
