package card

import (
	"bytes"
	"encoding/hex"
	"errors"
	"fmt"
	"strings"
	"unicode"
)

// errNotHex quotes nothing of its input, which may be a secret key.
var errNotHex = errors.New("not a whole number of bytes in hex")

// Hex is a byte string that is written as upper-case hex, in JSON too.
type Hex []byte

func (h Hex) String() string { return fmt.Sprintf("%X", []byte(h)) }

// MarshalText writes h as hex.
func (h Hex) MarshalText() ([]byte, error) { return []byte(h.String()), nil }

// UnmarshalText reads hex in either case, with or without separators.
func (h *Hex) UnmarshalText(text []byte) error {
	b, odd, err := scanHex(text)
	if err != nil || odd {
		return errNotHex
	}
	*h = b
	return nil
}

// scanHex reads hex as people write it: in either case, with spaces, colons, dashes or commas
// anywhere, 0x before a group, and # comments. After an error it returns what came before. odd
// tells that the last digit had no partner.
func scanHex(text []byte) (data []byte, odd bool, err error) {
	var digits []byte
	n := 0
lines:
	for line := range bytes.Lines(text) {
		n++
		line, _, _ = bytes.Cut(line, []byte("#"))
		for group := range bytes.FieldsFuncSeq(line, isHexSeparator) {
			if len(group) > 2 && group[0] == '0' && group[1]|0x20 == 'x' {
				group = group[2:]
			}
			if bad := bytes.IndexFunc(group, isNotHexDigit); bad >= 0 {
				digits = append(digits, group[:bad]...)
				err = fmt.Errorf("line %d holds something other than hex digits", n)
				break lines
			}
			digits = append(digits, group...)
		}
	}
	data, _ = hex.AppendDecode(nil, digits[:len(digits)&^1]) // every digit was checked above
	return data, len(digits)%2 == 1, err
}

// startsWithHex reports whether text starts with enough hex for a record's header or a block.
func startsWithHex(text []byte) bool {
	end := bytes.IndexFunc(text, func(r rune) bool {
		return isNotHexDigit(r) && !isHexSeparator(r) && !strings.ContainsRune("xX?", r)
	})
	return len(text) >= 2*headerSize && (end < 0 || end >= 2*headerSize)
}

func isHexSeparator(r rune) bool { return unicode.IsSpace(r) || strings.ContainsRune(":-,", r) }

func isNotHexDigit(r rune) bool { return !unicode.Is(unicode.ASCII_Hex_Digit, r) }

// memory is bytes from a chip, of which the reader may have missed some.
type memory struct {
	data   []byte
	unread []bool // one for each byte
}

func fullyRead(data []byte) memory { return memory{data, make([]bool, len(data))} }

func (m memory) slice(from, to int) memory { return memory{m.data[from:to], m.unread[from:to]} }

func (m *memory) append(more memory) {
	m.data = append(m.data, more.data...)
	m.unread = append(m.unread, more.unread...)
}

// parseMemory reads hex in which -- or ?? stands for a byte that could not be read.
func parseMemory(text string) (memory, error) {
	text = strings.Join(strings.Fields(text), "")
	m := fullyRead(make([]byte, len(text)/2))
	for i := range m.data {
		pair := text[2*i : 2*i+2]
		if strings.ContainsAny(pair, "-?") {
			m.unread[i] = true
		} else if _, err := hex.Decode(m.data[i:], []byte(pair)); err != nil {
			return memory{}, errNotHex
		}
	}
	return m, nil
}
