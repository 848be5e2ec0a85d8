package check

import (
	"errors"
	"io"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"example.com/archived/internal/formats/xades/dsig"
)

func TestASignatureIsFoundAnywhereInXML(t *testing.T) {
	utf16 := unicode.UTF16(unicode.BigEndian, unicode.UseBOM).NewEncoder()
	for _, around := range []int{32 << 10, 64 << 10} { // where the pieces of the search meet
		for padding := around - 70; padding < around; padding++ {
			text := "<a>" + strings.Repeat(" ", padding) + "<Signature xmlns='" + dsig.Namespace + "'/></a>"
			for _, file := range []string{text, must(utf16.String(text))} {
				if r := checkText(t, file, Options{}); r.Kind != "xades" || r.Intact {
					t.Fatalf("after %d bytes: %+v", padding, r)
				}
			}
		}
	}
}

func TestUnsignedMarkupIsUnknown(t *testing.T) {
	d := newDesk(t)
	for _, file := range []string{
		"<!DOCTYPE html><p>Signatures use " + dsig.Namespace + "<br>",
		`<invoice xmlns:ds="` + dsig.Namespace + `"/>`,
		"<cut off",
	} {
		if r := checkText(t, file, Options{}); r.Kind != KindUnknown {
			t.Errorf("%s: %+v", file, r)
		}
		if _, err := Upgrade(t.Context(), io.Discard, strings.NewReader(file), int64(len(file)), d.upgradeOptions()); !errors.Is(err, ErrNotUpgradable) {
			t.Errorf("%s: %v", file, err)
		}
	}
}
