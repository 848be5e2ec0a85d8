package smime

import (
	"bytes"
	"encoding/base64"
	"fmt"
	"io"
	"mime/quotedprintable"
)

// body is the body of an entity with its transfer encoding removed.
type body struct {
	data []byte
	// stored is the encoded form within the source, without the blank lines around it.
	stored *io.SectionReader
	// rest tells that something which is not base64 follows stored.
	rest bool

	encoding string
	lineEnd  string
}

func (e *entity) isEncoded() bool { return e.encoding == "base64" || e.encoding == "quoted-printable" }

func (p *parser) readAll(r io.Reader, size int64) ([]byte, error) {
	if p.decoded += size; p.decoded > MaxDecoded {
		return nil, fmt.Errorf("%w: its signatures and encoded messages take more than %d MiB", errLimit, MaxDecoded>>20)
	}
	data := make([]byte, size)
	_, err := io.ReadFull(r, data)
	return data, err
}

// decode removes the transfer encoding as far as it can. What a fault leaves is for the reader of
// the data to refuse.
func (p *parser) decode(e *entity) (body, error) {
	text, err := p.readAll(rewound(e.whole), e.whole.Size())
	if err != nil {
		return body{}, err
	}
	b := body{stored: e.body, encoding: e.encoding, lineEnd: "\n"}
	if bytes.Contains(text, []byte("\r\n")) {
		b.lineEnd = "\r\n"
	}
	text = text[e.whole.Size()-e.body.Size():]
	switch e.encoding {
	case "base64":
		start, end := base64Span(text)
		b.stored, b.rest = section(e.body, int64(start), int64(end)), len(bytes.TrimSpace(text[end:])) > 0
		digits := text[:0]
		for field := range bytes.FieldsSeq(text[start:end]) {
			digits = append(digits, field...)
		}
		b.data, err = base64.RawStdEncoding.AppendDecode(nil, bytes.TrimRight(digits, "="))
	case "quoted-printable":
		b.data, err = io.ReadAll(quotedprintable.NewReader(bytes.NewReader(text)))
	default:
		b.data = text
	}
	b.rest = b.rest || err != nil
	return b, nil
}

// base64Span finds the lines of base64 at the start of text. They end with the padding, or before
// a line of anything else, such as the footer of a mailing list.
func base64Span(text []byte) (start, end int) {
	const alphabet = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/="
	start = len(text) - len(bytes.TrimLeft(text, " \t\r\n"))
	end, next := start, start
	for l := range bytes.Lines(text[start:]) {
		digits := bytes.TrimRight(l, " \t\r\n")
		padded := end > start && text[end-1] == '='
		if padded && string(digits) != "=" || len(bytes.Trim(bytes.TrimSpace(digits), alphabet)) > 0 {
			break
		}
		if len(digits) > 0 {
			end = next + len(digits)
		}
		next += len(l)
	}
	return start, end
}

// encode returns data in the form of b.stored.
func (b body) encode(data []byte) []byte {
	var out bytes.Buffer
	switch b.encoding {
	case "base64":
		const bytesPerLine = 48
		for i := 0; i < len(data); i += bytesPerLine {
			if i > 0 {
				out.WriteString(b.lineEnd)
			}
			out.WriteString(base64.StdEncoding.EncodeToString(data[i:min(i+bytesPerLine, len(data))]))
		}
	case "quoted-printable":
		w := quotedprintable.NewWriter(&out)
		w.Binary = true
		_, _ = w.Write(data) // a buffer takes everything
		_ = w.Close()
	default:
		return data
	}
	return out.Bytes()
}
