// Package textfile reads text as people's editors save it, and makes text from a file safe to
// show. It is never applied to signed bytes. Start with [Decode] and [Printable].
package textfile

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf16"
	"unicode/utf8"
)

// Decode returns the text of a file as UTF-8 with LF line ends and no byte-order mark. It reads
// UTF-8, and UTF-16 in either byte order with or without a mark. A legacy code page cannot be told
// from another, so it is an error that names the line.
func Decode(data []byte) ([]byte, error) {
	text := normalize(data)
	line := 0
	for l := range bytes.Lines(text) {
		line++
		if !utf8.Valid(l) || bytes.IndexByte(l, 0) >= 0 {
			return nil, fmt.Errorf("line %d is neither UTF-8 nor UTF-16 text; save the file as UTF-8", line)
		}
	}
	return text, nil
}

// DecodeLossy is [Decode] for the first part of a file, or for a format in which only ASCII has
// meaning: what cannot be decoded becomes U+FFFD.
func DecodeLossy(data []byte) []byte {
	text := normalize(data)
	if utf8.Valid(text) {
		return text
	}
	return bytes.ToValidUTF8(text, []byte("\uFFFD"))
}

func normalize(data []byte) []byte {
	if order := utf16Order(data); order != nil {
		data = fromUTF16(data, order)
	}
	data = bytes.TrimLeft(data, "\uFEFF")
	data = bytes.TrimSuffix(data, []byte{0x1A}) // the end-of-file mark that `copy` appends on Windows
	if bytes.IndexByte(data, '\r') < 0 {
		return data
	}
	data = bytes.ReplaceAll(data, []byte("\r\n"), []byte("\n"))
	return bytes.ReplaceAll(data, []byte("\r"), []byte("\n"))
}

// utf16Order returns the byte order of UTF-16 text, or nil for anything else. Without a mark, it
// relies on the text being mostly Latin, so that every other byte is zero.
func utf16Order(data []byte) binary.ByteOrder {
	switch {
	case bytes.HasPrefix(data, []byte{0xFF, 0xFE}):
		return binary.LittleEndian
	case bytes.HasPrefix(data, []byte{0xFE, 0xFF}):
		return binary.BigEndian
	}
	const sample = 256
	var little, big int
	units := min(len(data), sample) / 2
	for i := range units {
		switch first, second := data[2*i], data[2*i+1]; {
		case first == 0 && second == 0:
			return nil
		case second == 0:
			little++
		case first == 0:
			big++
		}
	}
	switch {
	case 2*little > units:
		return binary.LittleEndian
	case 2*big > units:
		return binary.BigEndian
	}
	return nil
}

// fromUTF16 marks a lone surrogate or an odd last byte with a byte that is never valid in UTF-8.
func fromUTF16(data []byte, order binary.ByteOrder) []byte {
	const invalid = 0xFF
	text := make([]byte, 0, len(data)/2)
	for len(data) >= 2 {
		r := rune(order.Uint16(data))
		data = data[2:]
		if utf16.IsSurrogate(r) {
			if len(data) < 2 {
				return append(text, invalid)
			}
			if r = utf16.DecodeRune(r, rune(order.Uint16(data))); r == utf8.RuneError {
				text = append(text, invalid)
				continue
			}
			data = data[2:]
		}
		text = utf8.AppendRune(text, r)
	}
	if len(data) > 0 {
		text = append(text, invalid)
	}
	return text
}

// Printable returns s as one line that cannot steer a terminal or forge a log line. Control and
// direction characters, and bytes that are not UTF-8, become escapes such as \n, \x1b and \u202e.
// Applying it twice changes nothing more.
func Printable(s string) string {
	var b strings.Builder
	b.Grow(len(s))
	for len(s) > 0 {
		r, size := utf8.DecodeRuneInString(s)
		if unicode.IsGraphic(r) && (r != utf8.RuneError || size > 1) {
			b.WriteString(s[:size])
		} else {
			quoted := strconv.QuoteToASCII(s[:size])
			b.WriteString(quoted[1 : len(quoted)-1])
		}
		s = s[size:]
	}
	return b.String()
}
