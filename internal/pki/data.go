package pki

import (
	"bytes"
	"encoding/base64"
	"encoding/pem"
	"errors"
	"fmt"
	"slices"

	"example.com/archived/internal/ber"
	"example.com/archived/internal/textfile"
)

// Data is validation data: certificates and revocation information, none of it trusted.
type Data struct {
	Certificates []*Certificate
	CRLs         []*CRL
	OCSP         []*OCSPResponse
}

// Len returns the number of objects held.
func (d Data) Len() int { return len(d.Certificates) + len(d.CRLs) + len(d.OCSP) }

// Merge adds what others hold and d does not. Copies of d are not affected.
func (d *Data) Merge(others ...Data) {
	for _, other := range others {
		d.Certificates = union(d.Certificates, other.Certificates)
		d.CRLs = union(d.CRLs, other.CRLs)
		d.OCSP = union(d.OCSP, other.OCSP)
	}
}

// Append is [Data.Merge] without the search for duplicates, for collecting many small parts.
// Like append, it may write into storage that copies of d share.
func (d *Data) Append(more Data) {
	d.Certificates = append(d.Certificates, more.Certificates...)
	d.CRLs = append(d.CRLs, more.CRLs...)
	d.OCSP = append(d.OCSP, more.OCSP...)
}

// Without returns what d holds and other does not.
func (d Data) Without(other Data) Data {
	return Data{
		Certificates: difference(d.Certificates, other.Certificates),
		CRLs:         difference(d.CRLs, other.CRLs),
		OCSP:         difference(d.OCSP, other.OCSP),
	}
}

type identified interface{ identity() fingerprint }

func (s *signed) identity() fingerprint { return s.id }

func union[T identified](have, more []T) []T {
	return append(slices.Clip(have), difference(more, have)...)
}

// difference returns, once each, the members of all that are not in except.
func difference[T identified](all, except []T) (rest []T) {
	if len(all) == 0 {
		return nil
	}
	seen := make(map[fingerprint]bool, len(except))
	for _, x := range except {
		seen[x.identity()] = true
	}
	for _, x := range all {
		if !seen[x.identity()] {
			seen[x.identity()] = true
			rest = append(rest, x)
		}
	}
	return rest
}

// Add reads certificates, CRLs and OCSP responses, telling them apart by their bytes alone. It
// takes DER, PEM under any label, bare base64, and the certificates and CRLs of a CMS message
// (.p7c). After an error d is unchanged.
func (d *Data) Add(data []byte) error {
	blocks, err := unarmour(data)
	if err != nil {
		return err
	}
	var found Data
	for _, block := range blocks {
		for len(bytes.TrimLeft(block, "\x00\r\n ")) > 0 {
			var e ber.Element
			if e, block, err = ber.Cut(block); err == nil {
				err = found.addObject(e)
			}
			if err != nil {
				return err
			}
		}
	}
	if found.Len() == 0 {
		return errNoData
	}
	d.Merge(found)
	return nil
}

var errNoData = errors.New("no certificate, CRL or OCSP response found")

// unarmour returns the binary contents of data, leaving out any private key beside them.
func unarmour(data []byte) ([][]byte, error) {
	// Text may start with '0' too, but not with a long-form length or a short one and then a tag.
	if len(data) > 2 && data[0] == byte(ber.Sequence) && (data[1] >= 0x80 || int(data[1]) == len(data)-2) {
		return [][]byte{data}, nil
	}
	armoured, err := textfile.PEM(data)
	if err != nil {
		return nil, err
	}
	if len(armoured) == 0 {
		var digits []byte
		for field := range bytes.FieldsSeq(textfile.DecodeLossy(data)) {
			if len(digits) == 0 && field[0] != 'M' { // as a SEQUENCE starts in base64
				return nil, errNoData
			}
			digits = append(digits, field...)
		}
		der, err := base64.StdEncoding.AppendDecode(nil, digits)
		if err != nil {
			return nil, errNoData
		}
		return [][]byte{der}, nil
	}
	var blocks [][]byte
	for _, block := range armoured {
		if label := []byte(block.Type); !bytes.HasSuffix(label, []byte("KEY")) && !bytes.HasSuffix(label, []byte("PARAMETERS")) {
			blocks = append(blocks, block.Bytes)
		}
	}
	return blocks, nil
}

func (d *Data) addObject(e ber.Element) error {
	switch r := e.Reader(); r.Peek() {
	case ber.OID:
		return d.addMessage(r)
	case ber.Enumerated:
		return appendParsed(&d.OCSP, ParseOCSP, e)
	case ber.Sequence:
		return d.addSigned(e)
	}
	return errNoData
}

// addSigned tells the three signed structures apart by the fields that lead their signed part.
func (d *Data) addSigned(e ber.Element) error {
	tbs := e.Reader().Enter(ber.Sequence)
	tbs.Optional(ber.Context(0))
	if tag := tbs.Peek(); tag == ber.Context(1) || tag == ber.Context(2) {
		return appendParsed(&d.OCSP, ParseOCSP, e)
	}
	tbs.Optional(ber.Integer)
	tbs.Next(ber.Sequence)
	tbs.Next(ber.Sequence)
	if tag := tbs.Peek(); tag == ber.UTCTime || tag == ber.GeneralizedTime {
		return appendParsed(&d.CRLs, ParseCRL, e)
	}
	return appendParsed(&d.Certificates, ParseCertificate, e)
}

func appendParsed[T any](list *[]T, parse func([]byte) (T, error), e ber.Element) error {
	x, err := parse(e.Raw)
	if err == nil {
		*list = append(*list, x)
	}
	return err
}

// addMessage takes the certificates and CRLs of a SignedData (RFC 5652, Section 5.1).
func (d *Data) addMessage(r *ber.Reader) error {
	r.OID()
	r = r.Enter(ber.Context(0)).Enter(ber.Sequence)
	r.Int()
	r.Next(ber.Set)
	r.Next(ber.Sequence)
	for _, field := range []ber.Tag{ber.Context(0), ber.Context(1)} {
		for _, e := range r.Inside(r.Optional(field)).Rest() {
			if e.Tag == ber.Sequence {
				r.Fail(d.addSigned(e))
			}
		}
	}
	if r.Err() != nil {
		return fmt.Errorf("not a readable bundle of certificates: %w", r.Err())
	}
	return nil
}

// EncodePEM writes certificates as PEM.
func EncodePEM(certificates ...*Certificate) []byte {
	var out []byte
	for _, c := range certificates {
		out = append(out, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: c.Raw})...)
	}
	return out
}
