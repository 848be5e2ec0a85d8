package xmldoc

import (
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"
)

// Space lists the white-space characters of XML.
const Space = " \t\r\n"

// IsSpace reports whether r is in [Space].
func IsSpace(r rune) bool { return r == ' ' || r == '\n' || r == '\t' || r == '\r' }

// isChar is the production Char of XML 1.0, Section 2.2.
func isChar(r rune) bool {
	return IsSpace(r) || r > 0x20 && r < 0xD800 || r >= 0xE000 && r <= 0xFFFD || r >= 0x10000 && r <= unicode.MaxRune
}

// firstBadChar returns the position of the first byte that starts no XML character, or -1.
func firstBadChar(text string) int {
	for i := 0; i < len(text); {
		if c := text[i]; c >= ' ' && c < utf8.RuneSelf {
			i++
			continue
		}
		r, n := utf8.DecodeRuneInString(text[i:])
		if !isChar(r) || r == utf8.RuneError && n == 1 {
			return i
		}
		i += n
	}
	return -1
}

// nameStart is NameStartChar of XML 1.0, Section 2.3, beyond ASCII.
var nameStart = &unicode.RangeTable{
	R16: []unicode.Range16{
		{Lo: 0xC0, Hi: 0xD6, Stride: 1}, {Lo: 0xD8, Hi: 0xF6, Stride: 1}, {Lo: 0xF8, Hi: 0x2FF, Stride: 1},
		{Lo: 0x370, Hi: 0x37D, Stride: 1}, {Lo: 0x37F, Hi: 0x1FFF, Stride: 1}, {Lo: 0x200C, Hi: 0x200D, Stride: 1},
		{Lo: 0x2070, Hi: 0x218F, Stride: 1}, {Lo: 0x2C00, Hi: 0x2FEF, Stride: 1}, {Lo: 0x3001, Hi: 0xD7FF, Stride: 1},
		{Lo: 0xF900, Hi: 0xFDCF, Stride: 1}, {Lo: 0xFDF0, Hi: 0xFFFD, Stride: 1},
	},
	R32: []unicode.Range32{{Lo: 0x10000, Hi: 0xEFFFF, Stride: 1}},
}

// NameLen returns the length of the name without a colon (NCName) at the start of text.
func NameLen(text string) int {
	for i, r := range text {
		switch {
		case r >= 'a' && r <= 'z', r >= 'A' && r <= 'Z', r == '_':
		case i > 0 && (r >= '0' && r <= '9' || r == '-' || r == '.'):
		case r < utf8.RuneSelf:
			return i
		case unicode.Is(nameStart, r):
		case i > 0 && (r == 0xB7 || r >= 0x300 && r <= 0x36F || r == 0x203F || r == 0x2040):
		default:
			return i
		}
	}
	return len(text)
}

var (
	// XML 1.0, Section 2.11.
	lineEnds = strings.NewReplacer("\r\n", "\n", "\r", "\n")
	// XML 1.0, Section 3.3.3. Without a DTD every attribute is of type CDATA.
	attributeSpace = strings.NewReplacer("\r\n", " ", "\r", " ", "\n", " ", "\t", " ")
)

func foldLineEnds(text string) string {
	if !strings.Contains(text, "\r") {
		return text
	}
	return lineEnds.Replace(text)
}

func foldAttributeSpace(text string) string {
	if !strings.ContainsAny(text, "\t\r\n") {
		return text
	}
	return attributeSpace.Replace(text)
}

var predefined = map[string]rune{"lt": '<', "gt": '>', "amp": '&', "apos": '\'', "quot": '"'}

// expand replaces character references and the five predefined entities, and refuses all others.
func expand(text string) (expanded string, ok bool) {
	if !strings.Contains(text, "&") {
		return text, true
	}
	var b strings.Builder
	b.Grow(len(text))
	for {
		plain, rest, more := strings.Cut(text, "&")
		b.WriteString(plain)
		if !more {
			return b.String(), true
		}
		name, rest, closed := strings.Cut(rest, ";")
		r := referenced(name)
		if !closed || !isChar(r) {
			return "", false
		}
		b.WriteRune(r)
		text = rest
	}
}

// referenced returns the character that "&name;" stands for, or 0.
func referenced(name string) rune {
	digits, numeric := strings.CutPrefix(name, "#")
	if !numeric {
		return predefined[name]
	}
	base := 10
	if hex, ok := strings.CutPrefix(digits, "x"); ok {
		digits, base = hex, 16
	}
	n, err := strconv.ParseUint(digits, base, 31)
	if err != nil {
		return 0
	}
	return rune(n)
}
