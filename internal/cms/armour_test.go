package cms

import (
	"bytes"
	"encoding/base64"
	"errors"
	"io"
	"strings"
	"testing"
)

func TestBase64AcrossTheBorderOfAPiece(t *testing.T) {
	decode := func(text string) (a armour, der []byte, err error) {
		der, err = a.decode(io.NewSectionReader(strings.NewReader(text), 0, int64(len(text))))
		return a, der, err
	}
	const end = "-----END CMS-----\r\nmore"
	for size := bufferSize/4*3 - 24; size < bufferSize/4*3+6; size++ {
		want := bytes.Repeat([]byte("\x01\xfe\x7f\x33\x80"), size)[:size]
		text := base64.StdEncoding.EncodeToString(want)
		for indent := range 4 {
			start := strings.Repeat(" ", indent)
			if a, got, err := decode(start + text + "\u2003\r\n" + end); err != nil || !bytes.Equal(got, want) || string(a.after) != end || a.lineEnd != "\r\n" {
				t.Fatalf("%d bytes after %d spaces: %v, %+v", size, indent, err, a)
			}
			if _, got, err := decode(start + strings.TrimRight(text, "=")); err != nil || !bytes.Equal(got, want) {
				t.Fatalf("%d bytes after %d spaces, without padding: %v", size, indent, err)
			}
			if _, _, err := decode(start + text + "=AAAA"); !errors.Is(err, ErrMalformed) {
				t.Fatalf("%d bytes after %d spaces, with more after the padding: %v", size, indent, err)
			}
		}
	}
}
