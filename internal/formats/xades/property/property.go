// Package property reads the qualifying properties of a XAdES signature, in versions 1.1.1 to
// 1.4.1 (ETSI TS 101 903, EN 319 132-1). It computes and judges nothing. Start with [Find].
package property

import (
	"slices"
	"strings"
	"time"

	"github.com/beevik/etree"

	"example.com/archived/internal/c14n/xmldoc"
	"example.com/archived/internal/formats/xades/dsig"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/ltv"
)

// The namespaces of XAdES. That of 1.4.1 only adds properties to 1.3.2.
const (
	V111 = "http://uri.etsi.org/01903/v1.1.1#"
	V122 = "http://uri.etsi.org/01903/v1.2.2#"
	V132 = "http://uri.etsi.org/01903/v1.3.2#"
	V141 = "http://uri.etsi.org/01903/v1.4.1#"
)

// Name returns the local name of e if it is an element of any version of XAdES, and otherwise "".
func Name(e *etree.Element) string {
	if e == nil || !slices.Contains([]string{V132, V141, V122, V111}, xmldoc.NamespaceOf(e)) {
		return ""
	}
	if e.Tag == "CertificatesValues" { // so spelt in the XAdES_ZEP profile
		return "CertificateValues"
	}
	return e.Tag
}

// Named returns those of the elements that have one of the names.
func Named(elements []*etree.Element, names ...string) (found []*etree.Element) {
	for _, e := range elements {
		if slices.Contains(names, Name(e)) {
			found = append(found, e)
		}
	}
	return found
}

// Children returns the children of e that have one of the names.
func Children(e *etree.Element, names ...string) []*etree.Element {
	return Named(xmldoc.Elements(e), names...)
}

// Child follows a path of names down from e, or returns nil.
func Child(e *etree.Element, path ...string) *etree.Element {
	for _, name := range path {
		e = append(Children(e, name), nil)[0]
	}
	return e
}

// Set is the properties of one signature. That of a plain XML signature is empty.
type Set struct {
	// The elements QualifyingProperties, SignedProperties and UnsignedSignatureProperties, or nil.
	Qualifying, SignedHolder, UnsignedHolder *etree.Element
	// Signed and Unsigned are the properties, in document order.
	Signed, Unsigned []*etree.Element
	// Repeated names a holder of which there is more than one, so that readers could differ.
	Repeated string
	// Elsewhere is set if the signature refers to properties that are kept outside it.
	Elsewhere bool
}

// Find returns the properties in the ds:Object elements of s.
func Find(s *dsig.Signature) (p Set) {
	only := func(among []*etree.Element, name string) *etree.Element {
		found := Named(among, name)
		if len(found) > 1 {
			p.Repeated = name
		}
		return append(found, nil)[0]
	}
	var inObjects []*etree.Element
	for _, object := range s.Objects {
		inObjects = append(inObjects, xmldoc.Elements(object)...)
	}
	p.Elsewhere = Named(inObjects, "QualifyingPropertiesReference") != nil
	p.Qualifying = only(inObjects, "QualifyingProperties")
	p.SignedHolder = only(xmldoc.Elements(p.Qualifying), "SignedProperties")
	for _, group := range xmldoc.Elements(p.SignedHolder) {
		p.Signed = append(p.Signed, xmldoc.Elements(group)...)
	}
	unsigned := only(xmldoc.Elements(p.Qualifying), "UnsignedProperties")
	p.UnsignedHolder = only(xmldoc.Elements(unsigned), "UnsignedSignatureProperties")
	p.Unsigned = xmldoc.Elements(p.UnsignedHolder)
	return p
}

// First returns the first signed property that has one of the names, or nil.
func (p Set) First(names ...string) *etree.Element { return append(Named(p.Signed, names...), nil)[0] }

// Has reports whether there is an unsigned property with one of the names.
func (p Set) Has(names ...string) bool { return Named(p.Unsigned, names...) != nil }

// SigningTime returns the time that the signer claims, or zero. One without a zone is taken as UTC.
func (p Set) SigningTime() time.Time {
	for _, layout := range []string{time.RFC3339, "2006-01-02T15:04:05"} {
		// An offset can carry a time out of the years that JSON can show.
		if t, err := time.Parse(layout, xmldoc.Text(p.First("SigningTime"))); err == nil && t.Year() > 0 && t.Year() < 9999 {
			return t.UTC()
		}
	}
	return time.Time{}
}

// SigningCertificates returns the digests by which the signer names its certificate and any
// others of its path, in no fixed order. An unknown algorithm gives a zero Hash.
func (p Set) SigningCertificates() (named []ltv.Digest) {
	for _, list := range Named(p.Signed, "SigningCertificate", "SigningCertificateV2") {
		for _, cert := range Children(list, "Cert") {
			d, _ := dsig.DigestIn(Child(cert, "CertDigest"))
			named = append(named, d)
		}
	}
	return named
}

// Values returns the certificates, CRLs and OCSP responses within an unsigned property, and the
// number of those that cannot be read.
func Values(holder *etree.Element) (data pki.Data, unreadable int) {
	found := 0
	for e := range xmldoc.Subtree(holder) {
		if !strings.HasPrefix(e.Tag, "Encapsulated") {
			continue
		}
		switch Name(e) {
		case "EncapsulatedX509Certificate":
			data.Certificates = dsig.AppendParsed(data.Certificates, e, pki.ParseCertificate)
		case "EncapsulatedCRLValue":
			data.CRLs = dsig.AppendParsed(data.CRLs, e, pki.ParseCRL)
		case "EncapsulatedOCSPValue":
			data.OCSP = dsig.AppendParsed(data.OCSP, e, pki.ParseOCSP)
		default:
			continue
		}
		found++
	}
	return data, found - data.Len()
}

// Level returns B, T, C, X, XL or A, going by the properties that are present.
func (p Set) Level(held pki.Data) string {
	switch {
	case p.Has("ArchiveTimeStamp"):
		return "A"
	case !p.Has("SignatureTimeStamp", "SigAndRefsTimeStamp", "SigAndRefsTimeStampV2"):
		return "B"
	case len(held.CRLs)+len(held.OCSP) > 0 && p.Has("RevocationValues", "AnyValidationData"):
		return "XL"
	case p.Has("SigAndRefsTimeStamp", "SigAndRefsTimeStampV2", "RefsOnlyTimeStamp", "RefsOnlyTimeStampV2"):
		return "X"
	case p.Has("CompleteCertificateRefs", "CompleteCertificateRefsV2") && p.Has("CompleteRevocationRefs"):
		return "C"
	}
	return "T"
}
