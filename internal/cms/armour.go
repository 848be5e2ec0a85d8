package cms

import (
	"bytes"
	"encoding/base64"
	"fmt"
	"io"
	"regexp"

	"example.com/archived/internal/ber"
)

// MaxArmoured limits a signature in PEM or base64, which is decoded in memory.
const MaxArmoured = 256 << 20

// sniffSize is how much of the start of a file [Sniff] wants to see.
const sniffSize = 1024

// armour is the text around a base64 signature (RFC 7468), kept to write the file back in kind.
type armour struct {
	before, after []byte
	lineEnd       string
}

var rawSignedData = ber.EncodeOID(OIDSignedData)

var pemBegin = regexp.MustCompile(`-----BEGIN [A-Z0-9 #]*(?:PKCS ?#?7|CMS|SIGNATURE|SIGNED)[A-Z0-9 ]*-----\s*`)

var pemEnd = regexp.MustCompile(`^-----END [A-Z0-9 #]*-----`)

// Sniff reports whether a file that starts with head is a SignedData in an encoding that [Read] takes.
func Sniff(head []byte) bool {
	if len(head) > 0 && head[0] != byte(ber.Sequence) {
		// Every arriving file comes here, so most are turned away early: a SEQUENCE in base64 starts with M.
		head = head[:min(len(head), sniffSize)]
		if bare := bytes.TrimSpace(bytes.TrimPrefix(head, []byte("\ufeff"))); !bytes.HasPrefix(bare, []byte("M")) && !bytes.Contains(head, []byte("-----BEGIN ")) {
			return false
		}
		_, text := splitArmour(head)
		head, _ = base64.StdEncoding.AppendDecode(nil, text[:min(len(text)/4*4, 64)])
	}
	h, err := ber.ParseHeader(head)
	return err == nil && h.Tag == ber.Sequence && bytes.HasPrefix(head[h.Size:], rawSignedData)
}

// splitArmour returns the base64 text of a file without its white space, and what surrounds it.
func splitArmour(file []byte) (*armour, []byte) {
	text := bytes.TrimPrefix(file, []byte("\ufeff"))
	if at := pemBegin.FindIndex(file[:min(len(file), sniffSize)]); at != nil {
		text = file[at[1]:]
	}
	a := &armour{before: file[:len(file)-len(text)], lineEnd: "\n"}
	if end := bytes.Index(text, []byte("-----END ")); end >= 0 {
		text, a.after = text[:end], text[end:]
	}
	if bytes.Contains(text, []byte("\r\n")) {
		a.lineEnd = "\r\n"
	}
	packed := make([]byte, 0, len(text))
	for field := range bytes.FieldsSeq(text) {
		packed = append(packed, field...)
	}
	return a, packed
}

// unarmour returns the binary form of a file. No base64 signature starts with 0x30, the digit zero.
func unarmour(r io.ReaderAt, size int64) (io.ReaderAt, int64, *armour, error) {
	head, err := readStart(r, min(size, sniffSize))
	if err != nil || size == 0 || head[0] == byte(ber.Sequence) || !Sniff(head) {
		return r, size, nil, err
	}
	if size > MaxArmoured {
		return nil, 0, nil, fmt.Errorf("%w: it is in base64 and larger than %d MiB; convert it to DER", ErrUnsupported, MaxArmoured>>20)
	}
	file, err := readStart(r, size)
	if err != nil {
		return nil, 0, nil, err
	}
	a, text := splitArmour(file)
	der, err := base64.RawStdEncoding.AppendDecode(nil, bytes.TrimRight(text, "="))
	if err != nil {
		return nil, 0, nil, fmt.Errorf("%w: %w", ErrMalformed, err)
	}
	return bytes.NewReader(der), int64(len(der)), a, nil
}

func readStart(r io.ReaderAt, n int64) ([]byte, error) {
	data := make([]byte, n)
	if _, err := io.ReadFull(io.NewSectionReader(r, 0, n), data); err != nil {
		return nil, fmt.Errorf("reading the signature: %w", err)
	}
	return data, nil
}

func (a *armour) wrap(der []byte) []byte {
	const bytesPerLine = 48
	out := bytes.Clone(a.before)
	for ; len(der) > 0; der = der[min(len(der), bytesPerLine):] {
		out = base64.StdEncoding.AppendEncode(out, der[:min(len(der), bytesPerLine)])
		out = append(out, a.lineEnd...)
	}
	return append(out, a.after...)
}

// HasStrayData reports whether the file holds more than the signature, its PEM lines and padding.
// Another program may take that for the document: a PDF or a ZIP can stand around a signature.
func (sd *SignedData) HasStrayData() (bool, error) {
	const padding = "\x00 \t\r\n"
	if a := sd.armour; a != nil {
		before := bytes.TrimPrefix(pemBegin.ReplaceAll(a.before, nil), []byte("\ufeff"))
		after := a.after[len(pemEnd.Find(a.after)):]
		if len(bytes.Trim(before, padding))+len(bytes.Trim(after, padding)) > 0 {
			return true, nil
		}
	}
	for rest := sd.trailing; rest.size() > 0; rest.start += bufferSize {
		piece, err := readStart(rest.in(sd.source), min(rest.size(), bufferSize))
		if err != nil || len(bytes.Trim(piece, padding)) > 0 {
			return err == nil, err
		}
	}
	return false, nil
}
