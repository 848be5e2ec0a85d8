package cms

import (
	"bytes"
	"errors"
	"io"
	"slices"

	"example.com/archived/internal/ber"
)

// Build returns a DER SignedData with attached content and one encoded SignerInfo.
func Build(contentType string, content, digestAlgorithm []byte, certificates [][]byte, signerInfo []byte) []byte {
	version := int64(1) // RFC 5652, Section 5.1
	if contentType != OIDData {
		version = 3
	}
	var set []byte
	if len(certificates) > 0 {
		set = ber.SetOf(ber.Context(0), certificates...)
	}
	encap := ber.Seq(ber.EncodeOID(contentType), ber.Encode(ber.Context(0), ber.Encode(ber.OctetString, content)))
	body := ber.Seq(ber.EncodeInt(version), ber.Encode(ber.Set, digestAlgorithm), encap, set, ber.Encode(ber.Set, signerInfo))
	return ber.Seq(rawSignedData, ber.Encode(ber.Context(0), body))
}

// AddCertificates appends encoded certificates to SignedData.certificates.
func (sd *SignedData) AddCertificates(items ...[]byte) error {
	return sd.Certificates.add(ber.Context(0), items)
}

// AddCRLs appends encoded RevocationInfoChoice values to SignedData.crls.
func (sd *SignedData) AddCRLs(items ...[]byte) error {
	// RFC 5652, Section 5.1: a format other than CRL needs version 5. Nothing signed covers it.
	if slices.ContainsFunc(items, func(item []byte) bool { return ber.NewReader(item).Peek() == ber.Context(1) }) {
		sd.Version, sd.version = 5, ber.NewReader(ber.EncodeInt(5)).Any()
	}
	return sd.CRLs.add(ber.Context(1), items)
}

// AddDigestAlgorithm lists a in SignedData.digestAlgorithms, unless it is there.
func (sd *SignedData) AddDigestAlgorithm(a Algorithm) (err error) {
	if !slices.ContainsFunc(sd.DigestAlgorithms, func(have Algorithm) bool { return have.OID == a.OID }) {
		sd.DigestAlgorithms = append(sd.DigestAlgorithms, a)
		sd.digests, err = ber.Parse(rewrap(sd.digests, ber.Set, sd.digests.Body, a.Raw))
	}
	return err
}

func (s *Set) add(tag ber.Tag, items [][]byte) error {
	if len(items) == 0 {
		return nil
	}
	e, err := ber.Parse(rewrap(s.Element, tag, append([][]byte{s.Body}, items...)...))
	if err != nil {
		return err
	}
	s.Element = e
	s.Items, err = e.Children()
	return err
}

// rewrap encodes parts as the new contents of a stored element, which may be absent.
func rewrap(stored ber.Element, tag ber.Tag, parts ...[]byte) []byte {
	f := frame{Header: ber.Header{Tag: tag}}
	if h, err := ber.ParseHeader(stored.Raw); err == nil {
		f = frame{Header: h, raw: stored.Raw[:h.Size]}
	}
	length := 0
	for _, p := range parts {
		length += len(p)
	}
	head, tail := f.around(int64(length))
	return slices.Concat(append(append([][]byte{head}, parts...), tail)...)
}

// around returns what goes before and after contents of a new length. The stored header is kept
// whenever it still fits.
func (f frame) around(length int64) (head, tail []byte) {
	switch {
	case f.Length == ber.Indefinite:
		return f.raw, []byte{0, 0}
	case f.Length == length && f.raw != nil:
		return f.raw, nil
	}
	return ber.AppendHeader(nil, f.Tag, length), nil
}

// Binary returns the signature with its edits, without any armour. The content stays in the source.
func (sd *SignedData) Binary() *io.SectionReader {
	signers := make([][]byte, len(sd.Signers))
	for i, s := range sd.Signers {
		signers[i] = s.Bytes()
	}
	// The two sets may be large, so they are not copied.
	body := Join(sd.encap.in(sd.source), section(sd.Certificates.Raw), section(sd.CRLs.Raw))
	head, tail := slices.Concat(sd.version.Raw, sd.digests.Raw), rewrap(sd.signers, ber.Set, signers...)
	for i, f := range slices.Backward(sd.wrappers[:]) {
		if i == 0 {
			head = slices.Concat(sd.rawType.Raw, head)
		}
		before, after := f.around(int64(len(head)+len(tail)) + body.Size())
		head, tail = slices.Concat(before, head), append(tail, after...)
	}
	return Join(section(head), body, section(tail), sd.trailing.in(sd.source))
}

// File is like [SignedData.Binary], but in PEM or base64 if the source was.
func (sd *SignedData) File() (*io.SectionReader, error) {
	if sd.armour == nil {
		return sd.Binary(), nil
	}
	der, err := sd.Bytes()
	return section(sd.armour.wrap(der)), err
}

// Bytes returns [SignedData.Binary] in memory.
func (sd *SignedData) Bytes() ([]byte, error) {
	r := sd.Binary()
	return readStart(r, r.Size())
}

func section(data []byte) *io.SectionReader {
	return io.NewSectionReader(bytes.NewReader(data), 0, int64(len(data)))
}

// Join returns its parts as one, without reading them. A part that turns out short is an error.
func Join(parts ...*io.SectionReader) *io.SectionReader {
	var size int64
	for _, part := range parts {
		size += part.Size()
	}
	return io.NewSectionReader(joined(parts), 0, size)
}

type joined []*io.SectionReader

func (j joined) ReadAt(buf []byte, offset int64) (int, error) {
	total := 0
	for _, part := range j {
		if want := min(int64(len(buf)-total), part.Size()-offset); want > 0 {
			n, err := part.ReadAt(buf[total:total+int(want)], offset)
			if total += n; int64(n) < want && errors.Is(err, io.EOF) {
				return total, io.ErrUnexpectedEOF // the source has shrunk
			} else if int64(n) < want {
				return total, err
			}
		}
		offset = max(0, offset-part.Size())
	}
	if total < len(buf) {
		return total, io.EOF
	}
	return total, nil
}
