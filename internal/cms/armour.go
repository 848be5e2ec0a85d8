package cms

import (
	"bytes"
	"encoding/base64"
	"fmt"
	"io"
	"regexp"
	"unicode/utf8"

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

var pemEndStart = []byte("-----END ")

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
		text = appendPacked(nil, text)
		head, _ = base64.StdEncoding.AppendDecode(nil, text[:min(len(text)/4*4, 64)])
	}
	h, err := ber.ParseHeader(head)
	return err == nil && h.Tag == ber.Sequence && bytes.HasPrefix(head[h.Size:], rawSignedData)
}

// splitArmour returns what stands before the base64 in the head of a file, and the rest of it.
func splitArmour(head []byte) (*armour, []byte) {
	text := bytes.TrimPrefix(head, []byte("\ufeff"))
	if at := pemBegin.FindIndex(head); at != nil {
		text = head[at[1]:]
	}
	return &armour{before: head[:len(head)-len(text)], lineEnd: "\n"}, text
}

// appendPacked appends text without its white space.
func appendPacked(packed, text []byte) []byte {
	for field := range bytes.FieldsSeq(text) {
		packed = append(packed, field...)
	}
	return packed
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
	a, _ := splitArmour(head)
	start := int64(len(a.before))
	der, err := a.decode(io.NewSectionReader(r, start, size-start))
	return bytes.NewReader(der), int64(len(der)), a, err
}

// decode reads base64 up to the END line, and keeps all from there on. It holds only the result.
func (a *armour) decode(text *io.SectionReader) ([]byte, error) {
	der := make([]byte, 0, base64.RawStdEncoding.DecodedLen(int(text.Size())))
	buffer := make([]byte, min(text.Size(), bufferSize))
	var packed []byte
	for at, ended := int64(0), false; !ended; {
		rest := io.NewSectionReader(text, at, text.Size()-at)
		piece := buffer[:min(rest.Size(), bufferSize)]
		_, err := io.ReadFull(rest, piece)
		if err != nil {
			return nil, fmt.Errorf("reading the signature: %w", err)
		}
		if bytes.Contains(piece, []byte("\r\n")) {
			a.lineEnd = "\r\n"
		}
		if end := bytes.Index(piece, pemEndStart); end >= 0 {
			piece, ended = piece[:end], true
			if a.after, err = readStart(io.NewSectionReader(rest, int64(end), rest.Size()), rest.Size()-int64(end)); err != nil {
				return nil, err
			}
		} else if ended = int64(len(piece)) == rest.Size(); !ended {
			// The END line, or white space of several bytes, may lie across the border.
			cut := len(piece) - len(pemEndStart)
			for cut > len(piece)-len(pemEndStart)-utf8.UTFMax && !utf8.RuneStart(piece[cut]) {
				cut--
			}
			piece = piece[:cut]
		}
		at, packed = at+int64(len(piece)), appendPacked(packed, piece)
		whole := len(bytes.TrimRight(packed, "="))
		if packed = packed[:min(len(packed), whole+1)]; !ended { // one "=" is enough to refuse what follows
			whole -= whole % 4
		}
		if der, err = base64.RawStdEncoding.AppendDecode(der, packed[:whole]); err != nil {
			return nil, fmt.Errorf("%w: it is not base64 (before byte %d)", ErrMalformed, int64(len(a.before))+at)
		}
		packed = packed[:copy(packed, packed[whole:])]
	}
	return der, nil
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
