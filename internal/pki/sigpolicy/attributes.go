package sigpolicy

import (
	"slices"

	"example.com/archived/internal/ber"
	"example.com/archived/internal/pki"
)

const (
	idPKCS9 = "1.2.840.113549.1.9."
	idAA    = idPKCS9 + "16.2."
)

// Attributes that a policy can demand and that have a meaning beyond their presence.
const (
	OIDSignatureStamp  = idAA + "14"
	OIDSigAndRefsStamp = idAA + "25"
	OIDRefsOnlyStamp   = idAA + "26"
	OIDArchiveStamp    = idAA + "48"
)

// attributes gives each its name and the XAdES properties that stand for it ("Formáty podpisových
// politík", clause 6.2, Tables 1 and 2).
var attributes = []struct {
	oid, name string
	elements  []string
}{
	{idPKCS9 + "3", "content-type", []string{"DataObjectFormat"}},
	{idPKCS9 + "4", "message-digest", []string{"DigestValue"}},
	{idPKCS9 + "5", "signing-time", []string{"SigningTime"}},
	{idPKCS9 + "6", "countersignature", []string{"CounterSignature"}},
	{idAA + "4", "content-hints", []string{"Description"}},
	{idAA + "12", "signing-certificate", nil},
	{idAA + "19", "other-signing-certificate", nil},
	{idAA + "47", "signing-certificate-v2", []string{"SigningCertificate", "SigningCertificateV2"}},
	{idAA + "15", "signature-policy-identifier", []string{"SignaturePolicyIdentifier"}},
	{idAA + "16", "commitment-type-indication", []string{"CommitmentTypeIndication"}},
	{idAA + "17", "signer-location", []string{"SignatureProductionPlace", "SignatureProductionPlaceV2"}},
	{idAA + "18", "signer-attributes", []string{"SignerRole", "SignerRoleV2"}},
	{idAA + "20", "content-time-stamp", []string{"AllDataObjectsTimeStamp", "IndividualDataObjectsTimeStamp"}},
	{OIDSignatureStamp, "signature-time-stamp", []string{"SignatureTimeStamp"}},
	{idAA + "21", "complete-certificate-references", []string{"CompleteCertificateRefs", "CompleteCertificateRefsV2"}},
	{idAA + "22", "complete-revocation-references", []string{"CompleteRevocationRefs"}},
	{idAA + "23", "certificate-values", []string{"CertificateValues"}},
	{idAA + "24", "revocation-values", []string{"RevocationValues"}},
	{OIDSigAndRefsStamp, "CAdES-C-time-stamp", []string{"SigAndRefsTimeStamp", "SigAndRefsTimeStampV2"}},
	{OIDRefsOnlyStamp, "time-stamped-certs-crls-references", []string{"RefsOnlyTimeStamp", "RefsOnlyTimeStampV2"}},
	{idAA + "27", "archive-time-stamp", nil},
	{OIDArchiveStamp, "archive-time-stamp-v2", []string{"ArchiveTimeStamp"}},
}

// successors lists the attributes that do the job of an older or parallel one.
var successors = map[string][]string{
	idAA + "12":     {idAA + "47"},
	idAA + "19":     {idAA + "47"},
	idAA + "18":     {"0.4.0.19122.1.1"},
	idAA + "27":     {OIDArchiveStamp, oidArchiveV3},
	OIDArchiveStamp: {idAA + "27", oidArchiveV3},
	oidArchiveV3:    {idAA + "27", OIDArchiveStamp},
}

const oidArchiveV3 = "0.4.0.1733.2.4"

// Satisfies reports whether one of the attributes that are present meets the demand for another.
func Satisfies(present []string, demanded string) bool {
	return slices.ContainsFunc(present, func(oid string) bool { return oid == demanded || slices.Contains(successors[demanded], oid) })
}

// AttributeOfElement returns the CMS attribute for which an XML element stands, or "".
func AttributeOfElement(name string) string {
	for _, a := range attributes {
		if slices.Contains(a.elements, name) {
			return a.oid
		}
	}
	return ""
}

// Label returns the identifier of an attribute or algorithm with its name, if that is known.
func Label(oid string) string {
	name := ""
	for _, a := range attributes {
		if a.oid == oid {
			name = a.name
		}
	}
	if h, ok := pki.HashByOID(oid); ok {
		name = h.String()
	} else if s, ok := pki.SchemeByOID(oid); ok && s.Hash == 0 {
		name = s.Family.String()
	} else if ok {
		name = s.String()
	}
	if name == "" {
		return oid
	}
	return name + " (" + oid + ")"
}

// ParseAttributes reads a SEQUENCE OF Attribute, and returns each value with its type.
func ParseAttributes(der []byte) ([]Attribute, error) {
	r := ber.NewReader(der)
	each := list(r, func(r *ber.Reader) []Attribute {
		r = r.Enter(ber.Sequence)
		oid := r.OID()
		return items(r.Enter(ber.Set), func(r *ber.Reader) Attribute { return Attribute{oid, r.Any().Raw} })
	})
	return slices.Concat(each...), r.End()
}
