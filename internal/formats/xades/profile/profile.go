// Package profile reports how a XAdES signature conforms to the Slovak rules: the forms of NBÚ's
// "Formats of Qualified Electronic Signatures", version 3.0, and DITEC's XAdES_ZEP profile,
// version 1.1. Conformance has no bearing on validity. Start with [Report].
package profile

import (
	"slices"

	"github.com/beevik/etree"

	"example.com/archived/internal/c14n/xmldoc"
	"example.com/archived/internal/formats/xades/dsig"
	"example.com/archived/internal/formats/xades/property"
	"example.com/archived/internal/pki/ltv"
	"example.com/archived/internal/pki/verdict"
)

// Signature is a signature whose references have been checked.
type Signature struct {
	*dsig.Signature
	Properties property.Set
	// Found gives the level, the signer, the policy and the validation data.
	Found *ltv.Signature
}

// Report returns the NBÚ form that a XAdES signature aims at, and XAdES_ZEP if it claims that.
func Report(s Signature) (profiles []verdict.Profile) {
	if s.Properties.Qualifying != nil {
		a := &audit{s, verdict.Profile{Conforms: true}}
		a.Name = "NBÚ form " + a.nbu()
		profiles = append(profiles, a.Profile)
	}
	if version := ZEPVersion(s.Signature); version != "" {
		a := &audit{s, verdict.Profile{Conforms: true}}
		a.Name = a.zep(version)
		profiles = append(profiles, a.Profile)
	}
	return profiles
}

// audit collects the departures from one profile. Only requirements count.
type audit struct {
	Signature
	verdict.Profile
}

func (a *audit) present(clause string, among []*etree.Element, names ...string) {
	for _, name := range names {
		a.Require(property.Named(among, name) != nil, clause, "the %s property is missing", name)
	}
}

// nbu checks Annex A, with the elements that Table 21 puts in place of CMS attributes.
func (a *audit) nbu() (form string) {
	p := a.Properties
	switch {
	case a.Found.Level == "A":
		form = "A.4"
		a.present(form, p.Unsigned, "SignatureTimeStamp", "CertificateValues", "RevocationValues")
	case p.Has("CompleteCertificateRefs", "CompleteRevocationRefs"):
		form = "A.3"
		a.present(form, p.Unsigned, "SignatureTimeStamp", "CompleteCertificateRefs", "CompleteRevocationRefs")
		a.Require(p.Has("CertificateValues") || a.KeyData().HoldsPath(a.Found.Signer), form, "neither CertificateValues nor ds:KeyInfo holds the whole path")
	case p.Has("SignatureTimeStamp"):
		form = "A.2"
	default:
		form = "A.1"
	}
	a.present(form, p.Signed, "DataObjectFormat", "SigningCertificate", "SignaturePolicyIdentifier")
	a.Require(xmldoc.NamespaceOf(p.Qualifying) == property.V132, "5.2", "the properties are not in the namespace of XAdES 1.3.2")
	all := slices.Concat(p.Signed, p.Unsigned)
	for _, name := range []string{
		"SigningCertificate", "SignaturePolicyIdentifier", "SigningTime", "SignatureProductionPlace", "SignerRole",
		"CompleteCertificateRefs", "CompleteRevocationRefs", "CertificateValues", "RevocationValues",
	} {
		a.Require(len(property.Named(all, name)) <= 1, "5.1", "the %s property occurs more than once", name)
	}
	for _, format := range property.Named(p.Signed, "DataObjectFormat") {
		mime, encoding := xmldoc.Text(property.Child(format, "MimeType")), xmldoc.Text(property.Child(format, "Encoding"))
		a.Require(mime != "", "5.2, Table 21", "a DataObjectFormat has no MimeType")
		a.Require(mime != "message/rfc822" || encoding == "base64" || encoding == dsig.TransformBase64,
			"5.2, Table 21", "the DataObjectFormat of a MIME envelope does not give the encoding base64")
	}
	return form
}
