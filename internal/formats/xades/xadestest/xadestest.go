// Package xadestest makes XML signatures for tests. A [Template] is the markup of an unsigned
// ds:Signature; put it anywhere in a document, and let [Sign] or xmlsec1 ([XMLSec]) fill it in:
//
//	template := xadestest.Template{Signer: signer, References: xadestest.Reference("", xadestest.Enveloped)}
//	signed := xadestest.Sign(t, "<invoice>"+template.String()+"</invoice>", signer)
package xadestest

import (
	"cmp"
	"encoding/base64"
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"

	"example.com/archived/internal/c14n"
	"example.com/archived/internal/c14n/xmldoc"
	"example.com/archived/internal/formats/xades/dsig"
	"example.com/archived/internal/formats/xades/property"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/ltv"
)

// Transforms for [Reference]. The first two also serve as [Template.Method].
const (
	Inclusive = "http://www.w3.org/TR/2001/REC-xml-c14n-20010315"
	Exclusive = c14n.ExclusiveURI
	Enveloped = dsig.Namespace + "enveloped-signature"
	Base64    = dsig.TransformBase64
)

// XPath returns an XPath transform.
func XPath(expression string) string {
	return `<ds:Transform Algorithm="http://www.w3.org/TR/1999/REC-xpath-19991116"><ds:XPath>` + xmldoc.Escape(expression) + `</ds:XPath></ds:Transform>`
}

// Filter2 returns an XPath Filter 2.0 transform from operations and expressions in turn.
func Filter2(steps ...string) string {
	const uri = "http://www.w3.org/2002/06/xmldsig-filter2"
	markup := `<ds:Transform Algorithm="` + uri + `">`
	for step := range slices.Chunk(steps, 2) {
		markup += fmt.Sprintf(`<f:XPath xmlns:f="%s" Filter="%s">%s</f:XPath>`, uri, step[0], xmldoc.Escape(step[1]))
	}
	return markup + `</ds:Transform>`
}

// Reference returns a ds:Reference with an empty SHA-256 digest. A transform is a URI or markup.
func Reference(uri string, transforms ...string) string {
	return ReferenceWith(`URI="`+xmldoc.Escape(uri)+`"`, transforms...)
}

// ReferenceWith is [Reference] with all attributes given as markup.
func ReferenceWith(attributes string, transforms ...string) string {
	steps := ""
	for _, transform := range transforms {
		if !strings.HasPrefix(transform, "<") {
			transform = `<ds:Transform Algorithm="` + transform + `"/>`
		}
		steps += transform
	}
	if steps != "" {
		steps = "<ds:Transforms>" + steps + "</ds:Transforms>"
	}
	return "<ds:Reference " + attributes + ">" + steps + Digest(nil) + "</ds:Reference>"
}

// Digest returns a ds:DigestMethod and the ds:DigestValue of data, which is empty for nil.
func Digest(data []byte) string {
	value := ""
	if data != nil {
		value = base64.StdEncoding.EncodeToString(pki.SHA256.Sum(data))
	}
	return `<ds:DigestMethod Algorithm="` + dsig.HashURI(pki.SHA256) + `"/><ds:DigestValue>` + value + `</ds:DigestValue>`
}

// Template describes a signature. The Ids of its parts are its own followed by "-value", "-key"
// and "-properties".
type Template struct {
	Signer *pki.Signer
	// References are those to the data. Objects are further ds:Object elements.
	References, Objects string
	// SignatureProperties follow SigningCertificate; DataProperties fill SignedDataObjectProperties.
	SignatureProperties, DataProperties string

	ID        string // "sig" if empty
	Method    string // the canonicalisation; Inclusive if empty
	Algorithm string // the signature method; if empty, SHA-256 with the signer's RSA or ECDSA key
	Namespace string // of XAdES; 1.3.2 if empty
	// CertificateV2 names the signer in SigningCertificateV2, by digest alone.
	CertificateV2 bool
	// Plain leaves out all that is XAdES.
	Plain bool
}

func (t Template) String() string {
	id, method, cert := cmp.Or(t.ID, "sig"), cmp.Or(t.Method, Inclusive), t.Signer.Certificate()
	algorithm := "http://www.w3.org/2001/04/xmldsig-more#ecdsa-sha256"
	if t.Signer.Scheme.Family == pki.RSAPKCS1 {
		algorithm = "http://www.w3.org/2001/04/xmldsig-more#rsa-sha256"
	}
	serial := fmt.Sprintf("<ds:X509IssuerName>%s</ds:X509IssuerName><ds:X509SerialNumber>%s</ds:X509SerialNumber>", xmldoc.Escape(cert.Issuer.String()), cert.Serial)
	if !t.Plain {
		t.References += ReferenceWith(fmt.Sprintf(`Id="%s-reference" Type="http://uri.etsi.org/01903#SignedProperties" URI="#%[1]s-properties"`, id), method)
		if t.DataProperties != "" {
			t.DataProperties = "<xades:SignedDataObjectProperties>" + t.DataProperties + "</xades:SignedDataObjectProperties>"
		}
		name, named := "SigningCertificate", "<xades:IssuerSerial>"+serial+"</xades:IssuerSerial>"
		if t.CertificateV2 {
			name, named = "SigningCertificateV2", ""
		}
		named = fmt.Sprintf("<xades:%s><xades:Cert><xades:CertDigest>%s</xades:CertDigest>%s</xades:Cert></xades:%[1]s>", name, Digest(cert.Raw), named)
		t.Objects = fmt.Sprintf(`<ds:Object><xades:QualifyingProperties xmlns:xades="%s" xmlns:ds="%s" Target="#%s">`+
			`<xades:SignedProperties Id="%[3]s-properties"><xades:SignedSignatureProperties>%s`+
			`%s</xades:SignedSignatureProperties>%s</xades:SignedProperties></xades:QualifyingProperties></ds:Object>%s`,
			cmp.Or(t.Namespace, property.V132), dsig.Namespace, id, named, t.SignatureProperties, t.DataProperties, t.Objects)
	}
	return fmt.Sprintf(`<ds:Signature xmlns:ds="%s" Id="%s"><ds:SignedInfo><ds:CanonicalizationMethod Algorithm="%s"/><ds:SignatureMethod Algorithm="%s"/>%s</ds:SignedInfo>`+
		`<ds:SignatureValue Id="%[2]s-value"></ds:SignatureValue><ds:KeyInfo Id="%[2]s-key"><ds:X509Data><ds:X509Certificate>%[6]s</ds:X509Certificate>`+
		`<ds:X509IssuerSerial>%s</ds:X509IssuerSerial><ds:X509SubjectName>%s</ds:X509SubjectName></ds:X509Data></ds:KeyInfo>%s</ds:Signature>`,
		dsig.Namespace, id, method, cmp.Or(t.Algorithm, algorithm), t.References,
		base64.StdEncoding.EncodeToString(cert.Raw), serial, xmldoc.Escape(cert.Subject.String()), t.Objects)
}

// Content offers text as a detached file.
func Content(name, text string) ltv.Content {
	return ltv.Content{Name: name, Open: func() (io.ReadCloser, error) { return io.NopCloser(strings.NewReader(text)), nil }}
}

// Sign fills in the first signature of the file that has no value yet, with our own code.
func Sign(t testing.TB, file string, signer *pki.Signer, content ...ltv.Content) string {
	t.Helper()
	must := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	doc, err := xmldoc.Parse(file)
	must(err)
	for contents := dsig.NewContents(content, nil); ; must(err) {
		s := firstUnsigned(dsig.NewFile(t.Context(), doc, contents))
		if s == nil {
			t.Fatal("the file holds no unsigned signature")
		}
		if r := lastEmpty(s, contents); r != nil {
			h := r.Digest.Hash.New()
			must(r.Write(h))
			doc, err = doc.Splice(doc.Replace(dsig.Child(r.Element, "DigestValue"), base64.StdEncoding.EncodeToString(h.Sum(nil))))
			continue
		}
		var message strings.Builder
		method, err := dsig.MethodIn(s.SignedInfo)
		must(err)
		must(s.Canonicalize(&message, s.SignedInfo, method))
		scheme, err := s.Scheme()
		must(err)
		value, err := scheme.Sign(signer.Key, signer.Certificate().PublicKey, []byte(message.String()))
		must(err)
		doc, err = doc.Splice(doc.Replace(s.Value, base64.StdEncoding.EncodeToString(value)))
		must(err)
		return doc.File()
	}
}

func firstUnsigned(f *dsig.File) *dsig.Signature {
	for e := range xmldoc.Subtree(f.Doc.Root()) {
		if dsig.Is(e, "SignatureValue") && xmldoc.Text(e) == "" {
			return f.Signature(e.Parent())
		}
	}
	return nil
}

// lastEmpty goes from the end, so that a manifest is complete before it is digested.
func lastEmpty(s *dsig.Signature, contents *dsig.Contents) *dsig.Reference {
	for _, e := range slices.Backward(slices.Collect(xmldoc.Subtree(s.Element))) {
		if dsig.Is(e, "DigestValue") && xmldoc.Text(e) == "" {
			return s.Check(e.Parent(), contents)
		}
	}
	return nil
}
