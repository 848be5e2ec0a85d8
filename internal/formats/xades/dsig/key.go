package dsig

import (
	"bytes"
	"crypto/x509"
	"fmt"
	"math/big"
	"slices"
	"strings"

	"github.com/beevik/etree"

	"example.com/archived/internal/ber"
	"example.com/archived/internal/c14n"
	"example.com/archived/internal/c14n/xmldoc"
	"example.com/archived/internal/pki"
)

// Value is a signature value with what it signs.
type Value struct {
	Scheme             pki.Scheme
	Signature, message []byte
}

// ReadValue canonicalises SignedInfo and decodes the signature value.
func (s *Signature) ReadValue() (v Value, err error) {
	if v.Scheme, err = s.Scheme(); err != nil {
		return v, err
	}
	element := Child(s.SignedInfo, "CanonicalizationMethod")
	method, known := c14n.MethodOf(element)
	if !known {
		return v, unsupported("canonicalisation", element)
	}
	if v.Signature, err = Base64(s.Value); err != nil {
		return v, fmt.Errorf("%w: it is %w", pki.ErrMismatch, err)
	}
	v.message, err = method.Bytes(c14n.Subtree(s.SignedInfo), s.Budget)
	return v, err
}

// Verify is [pki.PublicKey.Verify] for this value.
func (v Value) Verify(key *pki.PublicKey) (variant string, err error) {
	return key.Verify(v.Scheme, v.message, v.Signature)
}

// x509Data returns the children of every ds:X509Data that have this name.
func (s *Signature) x509Data(namespace, name string) (found []*etree.Element) {
	for _, list := range Children(s.KeyInfo, "X509Data") {
		found = append(found, xmldoc.Children(list, namespace, name)...)
	}
	return found
}

// KeyData returns the certificates and revocation data in ds:KeyInfo that can be read.
func (s *Signature) KeyData() (data pki.Data) {
	for _, e := range s.x509Data(Namespace, "X509Certificate") {
		data.Certificates = AppendParsed(data.Certificates, e, pki.ParseCertificate)
	}
	for _, e := range s.x509Data(Namespace, "X509CRL") {
		data.CRLs = AppendParsed(data.CRLs, e, pki.ParseCRL)
	}
	for _, e := range s.x509Data(dsig11, "OCSPResponse") {
		data.OCSP = AppendParsed(data.OCSP, e, pki.ParseOCSP)
	}
	return data
}

// AppendParsed adds the object whose base64 is the text of e, unless it cannot be read.
func AppendParsed[T any](list []T, e *etree.Element, parse func([]byte) (T, error)) []T {
	if der, err := Base64(e); err == nil {
		if object, err := parse(der); err == nil {
			return append(list, object)
		}
	}
	return list
}

// Hinted returns those of certs to which ds:KeyInfo points without holding them (XML Signature,
// Section 4.5.4). A hint only says which keys to try.
func (s *Signature) Hinted(certs []*pki.Certificate) []*pki.Certificate {
	first := func(namespace, name string) *etree.Element { return append(s.x509Data(namespace, name), nil)[0] }
	serial := xmldoc.Text(Child(first(Namespace, "X509IssuerSerial"), "X509SerialNumber"))
	keyID, _ := Base64(first(Namespace, "X509SKI"))
	subject, subjectErr := pki.ParseNameString(xmldoc.Text(first(Namespace, "X509SubjectName")))
	digest, _ := Base64(first(dsig11, "X509Digest"))
	h, key := hashes[xmldoc.Attr(first(dsig11, "X509Digest"), "Algorithm")], s.BareKey()
	return slices.DeleteFunc(slices.Clone(certs), func(c *pki.Certificate) bool {
		hinted := serial == c.Serial.String() ||
			len(keyID) > 0 && bytes.Equal(keyID, c.SubjectKeyID) ||
			subjectErr == nil && len(subject.Attributes) > 0 && subject.SameAttributes(c.Subject) ||
			h != 0 && bytes.Equal(h.Sum(c.Raw), digest) ||
			key != nil && key.Equal(c.PublicKey)
		return !hinted
	})
}

// BareKey returns the key that ds:KeyInfo gives without a certificate, or nil
// (XML Signature, Sections 4.5.2 and 4.5.9).
func (s *Signature) BareKey() *pki.PublicKey {
	const oidRSA, oidDSA, oidEC = "1.2.840.113549.1.1.1", "1.2.840.10040.4.1", "1.2.840.10045.2.1"
	integers := func(e *etree.Element, names ...string) (der []byte) {
		for _, name := range names {
			magnitude, _ := Base64(Child(e, name))
			der = append(der, ber.EncodeBigInt(new(big.Int).SetBytes(magnitude))...)
		}
		return der
	}
	info := func(oid string, parameters, key []byte) []byte {
		return ber.Seq(ber.Seq(ber.EncodeOID(oid), parameters), ber.Encode(ber.BitString, []byte{0}, key))
	}
	spki, _ := Base64(xmldoc.Child(s.KeyInfo, dsig11, "DEREncodedKeyValue"))
	for _, e := range xmldoc.Elements(Child(s.KeyInfo, "KeyValue")) {
		switch {
		case Is(e, "RSAKeyValue"):
			spki = info(oidRSA, ber.Encode(ber.Null), ber.Seq(integers(e, "Modulus", "Exponent")))
		case Is(e, "DSAKeyValue"):
			spki = info(oidDSA, ber.Seq(integers(e, "P", "Q", "G")), integers(e, "Y"))
		case xmldoc.Is(e, dsig11, "ECKeyValue"):
			point, _ := Base64(xmldoc.Child(e, dsig11, "PublicKey"))
			name := xmldoc.Attr(xmldoc.Child(e, dsig11, "NamedCurve"), "URI")
			oid, _ := x509.ParseOID(strings.TrimPrefix(name[:min(len(name), 100)], "urn:oid:"))
			curve, _ := oid.MarshalBinary()
			spki = info(oidEC, ber.Encode(ber.OID, curve), point)
		}
	}
	key, err := pki.ParsePublicKey(spki)
	if err != nil {
		return nil
	}
	return key
}
