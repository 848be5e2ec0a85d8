package dsig

import (
	"bytes"
	"encoding/base64"
	"io"

	"github.com/beevik/etree"

	"example.com/archived/internal/c14n/xmldoc"
)

// Base64 decodes the text of e.
func Base64(e *etree.Element) ([]byte, error) { return DecodeBase64([]byte(xmldoc.Text(e))) }

// DecodeBase64 decodes base64 with white space anywhere in it.
func DecodeBase64(text []byte) ([]byte, error) {
	// The standard decoder is several times faster, and skips line ends but no other white space.
	data := make([]byte, base64.StdEncoding.DecodedLen(len(text)))
	if n, err := base64.StdEncoding.Decode(data, text); err == nil {
		return data[:n], nil
	}
	out := bytes.NewBuffer(data[:0])
	err := decoded(func(w io.Writer) error {
		_, err := w.Write(text)
		return err
	})(out)
	if err != nil {
		return nil, err
	}
	return out.Bytes(), nil
}

// decoded returns the octets that the base64 text in source stands for.
func decoded(source octets) octets {
	return func(w io.Writer) error {
		d := &base64Decoder{out: w}
		if err := source(d); err != nil {
			return err
		}
		return d.flush(len(d.pending))
	}
}

// base64Decoder decodes what is written to it. Padding may be left out, but nothing may follow it.
type base64Decoder struct {
	out             io.Writer
	pending, buffer []byte
	padded          bool
}

func (d *base64Decoder) Write(text []byte) (int, error) {
	digits, padding := text, []byte(nil)
	if d.padded {
		digits, padding = nil, text
	} else if at := bytes.IndexByte(text, '='); at >= 0 {
		digits, padding, d.padded = text[:at], text[at:], true
	}
	if len(bytes.Trim(padding, xmldoc.Space+"=")) > 0 {
		return 0, errNotBase64
	}
	n := len(d.pending)
	pending := append(d.pending, digits...)
	for _, c := range pending[n:] {
		if c > ' ' || !xmldoc.IsSpace(rune(c)) {
			pending[n] = c
			n++
		}
	}
	d.pending = pending[:n]
	return len(text), d.flush(n / 4 * 4)
}

func (d *base64Decoder) flush(n int) (err error) {
	if d.buffer, err = base64.RawStdEncoding.AppendDecode(d.buffer[:0], d.pending[:n]); err != nil {
		return errNotBase64
	}
	d.pending = append(d.pending[:0], d.pending[n:]...)
	_, err = d.out.Write(d.buffer)
	return err
}
