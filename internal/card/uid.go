package card

import (
	"bytes"
	"errors"
	"fmt"
	"path"
	"regexp"
	"slices"
	"strings"

	"example.com/archived/internal/textfile"
)

// MaxUIDFileSize is the most that is worth reading from a UID file.
const MaxUIDFileSize = 1024

// ParseUID reads a chip's UID from a flag or from the content of a UID file: 4 or 7 bytes in hex,
// with or without separators, and optionally after the label "UID".
func ParseUID(text []byte) (Hex, error) {
	text = bytes.ToUpper(textfile.DecodeLossy(text))
	uid, odd, err := scanHex(uidLabel.ReplaceAll(text, nil))
	const advice = "a UID is 4 or 7 bytes in hex, such as 04:A1:B2:C3:D4:E5:F6"
	if err != nil && bytes.Contains(text, []byte("\n")) {
		return nil, fmt.Errorf("%w; %s", err, advice)
	}
	if err != nil || odd || !isUID(uid) {
		return nil, errors.New(advice)
	}
	return uid, nil
}

// uidLabel matches what may stand around a UID on its line.
var uidLabel = regexp.MustCompile(`(?m)^[ \t]*UID[ \t=]*|"`)

// UIDFileNames returns the names under which the UID of a dump may lie beside it, in the order of
// preference. For "a/card.bin" they are a/card.bin.uid, a/card.uid, and those with .UID or .uid.txt.
func UIDFileNames(dump string) []string {
	var names []string
	for _, stem := range slices.Compact([]string{dump, strings.TrimSuffix(dump, path.Ext(dump))}) {
		for _, ext := range []string{".uid", ".UID", ".uid.txt"} {
			if stem+ext != dump {
				names = append(names, stem+ext)
			}
		}
	}
	return names
}

func isUID(b []byte) bool { return len(b) == 4 || len(b) == 7 }

// isPlaceholder reports whether a UID in a dump may not be the chip's own: it was blanked out, or
// it is the random one that a chip in privacy mode gives (ISO/IEC 14443-3: four bytes, the first 08).
func isPlaceholder(uid Hex) bool {
	return isZero(uid) || len(uid) == 4 && uid[0] == 0x08
}

func isZero(b []byte) bool { return bytes.Count(b, []byte{0}) == len(b) }

func reversed(uid Hex) Hex {
	uid = slices.Clone(uid)
	slices.Reverse(uid)
	return uid
}

func sameChip(a, b Hex) bool { return bytes.Equal(a, b) || bytes.Equal(a, reversed(b)) }
