package cades

import (
	"bytes"
	"slices"
	"strings"

	"example.com/archived/internal/ber"
	"example.com/archived/internal/cms"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/cmssig"
	"example.com/archived/internal/pki/verdict"
)

// Object identifiers of the Slovak National Security Authority (NBÚ).
const (
	arcNBU = "1.3.158.36061701."
	// oidQualifiedSK is the certificate policy of Slovak qualified certificates.
	oidQualifiedSK = arcNBU + "0.0.0.1.2.2"
)

// isZEP reports whether s is a Slovak guaranteed electronic signature: made under a policy of NBÚ,
// or with a Slovak qualified certificate.
func (s *signer) isZEP() bool {
	return s.sig.Policy != nil && strings.HasPrefix(s.sig.Policy.OID, arcNBU) ||
		s.sig.Signer != nil && slices.Contains(s.sig.Signer.Policies, oidQualifiedSK)
}

var attributeNames = map[string]string{
	cms.OIDContentType: "content-type", cms.OIDMessageDigest: "message-digest", cms.OIDSigningTime: "signing-time",
	cmssig.OIDSigningCertificate: "signing-certificate", cmssig.OIDSigningCertificateV2: "signing-certificate-v2",
	oidPolicy: "signature-policy-identifier", oidSignerLocation: "signer-location", oidSignerAttributes: "signer-attributes",
	oidSignatureStamp: "signature-time-stamp", oidCertificateRefs: "complete-certificate-references",
	oidRevocationRefs: "complete-revocation-references", cmssig.OIDCertificateValues: "certificate-values",
	cmssig.OIDRevocationValues: "revocation-values", oidArchiveV2: "archive-time-stamp (version 2)",
}

// audit collects the departures of one signer from one profile. Only requirements count;
// recommendations are not reported.
type audit struct {
	*signer
	verdict.Profile
	refs references
}

// profiles reports on the NBÚ form that the signature's attributes aim at, and on CAdES_ZEP.
func (s *signer) profiles() []verdict.Profile {
	refs := s.references()
	nbu := &audit{s, verdict.Profile{Conforms: true}, refs}
	zep := &audit{s, verdict.Profile{Name: "CAdES_ZEP", Conforms: true}, refs}
	nbu.Name = "NBÚ form " + nbu.nbuForm()
	nbu.nbuCommon()
	zep.zepSigned()
	zep.zepUnsigned()
	return []verdict.Profile{nbu.Profile, zep.Profile}
}

func (a *audit) present(clause string, in cms.Attributes, oids ...string) {
	for _, oid := range oids {
		a.Require(in.Has(oid), clause, "the %s attribute is missing", attributeNames[oid])
	}
}

func (a *audit) atMostOnce(clause string, in cms.Attributes, oids ...string) {
	for _, oid := range oids {
		a.Require(len(in.Values(oid)) <= 1, clause, "the %s attribute occurs more than once", attributeNames[oid])
	}
}

func (a *audit) oneSigningCertificate(clause string) {
	n := len(a.Signed.Values(cmssig.OIDSigningCertificate)) + len(a.Signed.Values(cmssig.OIDSigningCertificateV2))
	a.Require(n == 1, clause, "there are %d signing-certificate attributes instead of one", n)
}

func (a *audit) signerEmbedded(clause string) {
	a.Require(a.sig.Signer != nil && slices.ContainsFunc(a.file.stored.Certificates, a.sig.Signer.Equal),
		clause, "the signer's certificate is not in SignedData.certificates")
}

func (a *audit) signingTimeEncoding(clause string) {
	for _, value := range a.Signed.Values(cms.OIDSigningTime) {
		t, err := value.Time()
		a.Require(err == nil && bytes.Equal(der(value), ber.EncodeTime(t)), clause,
			"the signing time is not in UTC with whole seconds, as UTCTime until 2049")
	}
}

func (a *audit) signerLocation(clause string) {
	for _, value := range a.Signed.Values(oidSignerLocation) {
		a.Require(len(value.Body) > 0, clause, "the signer-location attribute is empty")
	}
}

// The clauses below are those of NBÚ's "Formats of Qualified Electronic Signatures", version 3.0.

func (a *audit) nbuForm() (form string) {
	switch has := a.Unsigned.Has; {
	case a.sig.Level == "A":
		form = "A.4"
		a.present(form, a.Unsigned, oidSignatureStamp, cmssig.OIDCertificateValues, cmssig.OIDRevocationValues, oidArchiveV2)
	case has(oidCertificateRefs, oidRevocationRefs):
		form = "A.3"
		a.present(form, a.Unsigned, oidSignatureStamp, oidCertificateRefs, oidRevocationRefs)
		a.Require(has(cmssig.OIDCertificateValues) || pki.Data{Certificates: a.file.stored.Certificates}.HoldsPath(a.sig.Signer), form,
			"neither a certificate-values attribute nor SignedData.certificates holds the whole path")
	case has(oidSignatureStamp):
		form = "A.2"
	default:
		form = "A.1"
	}
	a.present(form, a.Signed, cms.OIDContentType, cms.OIDMessageDigest, oidPolicy)
	a.oneSigningCertificate(form)
	return form
}

func (a *audit) nbuCommon() {
	a.signerEmbedded("5.1, Table 2")
	a.Require(a.Serial != nil, "5.1, Table 4", "the signer is identified by key identifier, not by issuer and serial number")
	a.Require(a.sig.Signer == nil || cmssig.Identifies(a.Signer, a.sig.Signer), "5.1, Table 4", "the signer identifier does not fit the signer's certificate")
	a.Require(slices.ContainsFunc(a.file.sd.DigestAlgorithms, func(d cms.Algorithm) bool { return d.OID == a.DigestAlgorithm.OID }),
		"5.1, Table 4", "the signer's digest algorithm is not in SignedData.digestAlgorithms")
	a.Require(bytes.Equal(sorted(a.RawSigned), a.RawSigned.Raw), "5.1, Table 4", "the signed attributes are not in DER")
	a.atMostOnce("5.1", a.Signed, cms.OIDContentType, cms.OIDMessageDigest, cms.OIDSigningTime, oidPolicy, oidSignerLocation, oidSignerAttributes)
	a.atMostOnce("5.1", a.Unsigned, oidCertificateRefs, oidRevocationRefs, cmssig.OIDCertificateValues, cmssig.OIDRevocationValues)
	a.signingTimeEncoding("5.1, Table 5")
	a.Require(!slices.ContainsFunc(a.named, func(id cmssig.CertID) bool { return id.Serial != nil && id.Issuer == nil }),
		"5.1, Table 6", "the signing-certificate attribute names an issuer other than by directoryName")
	a.signerLocation("5.1, Table 16")
	for _, value := range a.Signed.Values(oidSignerLocation) {
		a.Require(locationIsUTF8(value), "5.1, Table 16", "the signer's location is not made of non-empty UTF8Strings, with at most 6 address lines of 30 characters")
	}
	a.Require(a.sig.Policy != nil || !a.Signed.Has(oidPolicy), "5.1, Table 17", "the signature policy is implied, not named")
	a.Require(a.refs.err == nil, "5.1, Tables 7 and 8", "the references cannot be read")
	a.Require(!a.Unsigned.Has(oidRevocationRefs) || len(a.refs.crls)+len(a.refs.ocsp) >= max(1, len(a.refs.certificates)),
		"5.1, Table 8", "not every certificate below the root has a CRL or OCSP reference")
	a.Require(!slices.ContainsFunc(a.refs.crls, func(r statusRef) bool { return r.issued.IsZero() }), "5.1, Table 8", "a CRL reference lacks crlIdentifier")
	a.Require(!slices.ContainsFunc(a.refs.ocsp, func(r statusRef) bool { return r.Value == nil }), "5.1, Table 8", "an OCSP reference lacks ocspRepHash")
}

func locationIsUTF8(location ber.Element) bool {
	const maxLines, maxLineLength = 6, 30
	for _, field := range location.Reader().Rest() {
		texts, isAddress := field.Reader().Rest(), field.Tag == ber.Context(2)
		if isAddress {
			texts = field.Reader().Enter(ber.Sequence).Rest()
		}
		if len(texts) == 0 || len(texts) > maxLines || slices.ContainsFunc(texts, func(e ber.Element) bool {
			return e.Tag != ber.UTF8String || len(e.Body) == 0 || isAddress && len(bytes.Runes(e.Body)) > maxLineLength
		}) {
			return false
		}
	}
	return true
}

// The clauses below are those of DITEC's "Profil CAdES_ZEP", version 1.0.

func (a *audit) zepSigned() {
	a.Require(a.DigestAlgorithm.OID != pki.MD5.OID(), "4.1.6", "the digest algorithm is MD5")
	a.signerEmbedded("4.1.2")
	a.Require(a.sig.Signer == nil || a.sig.Signer.Version == 3, "4.1.2", "the signer's certificate is not of version 3")
	a.Require(a.file.sd.ContentType == cms.OIDData, "4.1.5", "the content type is not id-data")
	a.present("4.1.7", a.Signed, cms.OIDContentType, cms.OIDMessageDigest, cms.OIDSigningTime)
	a.atMostOnce("4.1.7", a.Signed, cms.OIDContentType, cms.OIDMessageDigest, cms.OIDSigningTime, oidSignerAttributes)
	a.oneSigningCertificate("4.1.7")
	a.signingTimeEncoding("4.1.7")
	a.signerLocation("4.1.7")
	for i, id := range a.named {
		a.Require(id.Serial != nil, "4.1.7", "an entry of the signing-certificate attribute lacks issuerSerial")
		a.Require(i > 0 || id.Serial == nil || a.sig.Signer == nil ||
			cmssig.HasIssuerSerial(a.sig.Signer, id.Issuer, id.Serial) && cmssig.Identifies(a.Signer, a.sig.Signer),
			"4.1.7", "issuerSerial in the signing-certificate attribute does not agree with the signer identifier")
	}
	a.Require(a.sig.Policy != nil || !a.Signed.Has(oidPolicy), "4.1.7", "the signature policy is implied, not named")
}

func (a *audit) zepUnsigned() {
	level, has := a.sig.Level, a.Unsigned.Has
	if level != "B" && level != "T" {
		a.present("4.3", a.Unsigned, oidCertificateRefs, oidRevocationRefs)
	}
	a.atMostOnce("4.3", a.Unsigned, oidCertificateRefs, oidRevocationRefs)
	a.Require(a.refs.err == nil, "4.3", "the references cannot be read")
	a.Require(!slices.ContainsFunc(a.refs.certificates, func(id cmssig.CertID) bool { return id.Serial == nil }), "4.3", "a certificate reference lacks issuerSerial")
	a.Require(a.sig.Signer == nil || !slices.ContainsFunc(a.refs.certificates, func(id cmssig.CertID) bool { return id.Matches(a.sig.Signer) }),
		"4.3", "the certificate references include the signer's own certificate")
	a.Require(!has(oidRevocationRefs) || a.refs.entries == len(a.refs.certificates)+1, "4.3",
		"there are %d revocation references for %d certificates", a.refs.entries, len(a.refs.certificates)+1)
	values := a.refs.resolve(a.values)
	a.Require(values.misdated == 0, "4.3", "a reference gives another time than its CRL or OCSP response")
	if level == "X" || level == "XL" || level == "A" {
		a.present("4.4", a.Unsigned, cmssig.OIDCertificateValues, cmssig.OIDRevocationValues)
		a.atMostOnce("4.4", a.Unsigned, cmssig.OIDCertificateValues, cmssig.OIDRevocationValues)
		a.Require(values.missing == 0, "4.4", "%d referenced certificates, CRLs or OCSP responses are not among the values", values.missing)
	}
	a.Require(!has(oidArchiveV1), "4.7", "an archive time-stamp is of neither version 2 nor version 3")
	for _, t := range a.stamps {
		if t.oid == oidArchiveV3 && t.Token != nil {
			index, err := readIndex(t.Token)
			a.Require(err == nil && index.oid == oidHashIndex, "4.7.2", "an archive time-stamp lacks the hash index of ETSI TS 101 733")
			a.Require(err != nil || index.hash == t.Token.Hash, "4.7.2", "a hash index uses another algorithm than its time-stamp")
		}
	}
}
