package property

import (
	"slices"
	"strings"

	"github.com/beevik/etree"

	"example.com/archived/internal/ber"
	"example.com/archived/internal/c14n/xmldoc"
	"example.com/archived/internal/formats/xades/dsig"
	"example.com/archived/internal/pki/ltv"
	"example.com/archived/internal/pki/sigpolicy"
)

// identifier reads an ObjectIdentifierType: a dotted object identifier, or else a URI.
func identifier(e *etree.Element) string {
	return ltv.PlainOID(xmldoc.Text(Child(e, "Identifier")))
}

// Policy returns the explicit signature policy, or nil.
func (p Set) Policy() *ltv.PolicyID {
	e := Child(p.First("SignaturePolicyIdentifier"), "SignaturePolicyId")
	if e == nil {
		return nil
	}
	digest, _ := dsig.DigestIn(Child(e, "SigPolicyHash"))
	policy := &ltv.PolicyID{OID: identifier(Child(e, "SigPolicyId")), Hash: digest.Hash, Digest: digest.Value}
	for _, qualifier := range Children(Child(e, "SigPolicyQualifiers"), "SigPolicyQualifier") {
		if url := xmldoc.Text(Child(qualifier, "SPURI")); url != "" {
			policy.URL = url
		}
		if notice := xmldoc.Text(Child(qualifier, "SPUserNotice", "ExplicitText")); notice != "" {
			policy.Notice = notice
		}
	}
	return policy
}

// commitmentOIDs gives the object identifier for each URI of ETSI TS 101 903, clause 7.2.6.
var commitmentOIDs = map[string]string{
	"ProofOfOrigin": "1", "ProofOfReceipt": "2", "ProofOfDelivery": "3", "ProofOfSender": "4", "ProofOfApproval": "5", "ProofOfCreation": "6",
}

func commitment(e *etree.Element) string {
	id := identifier(Child(e, "CommitmentTypeId"))
	if _, name, _ := strings.Cut(id, "#"); strings.HasPrefix(id, "http://uri.etsi.org/01903") && commitmentOIDs[name] != "" {
		return "1.2.840.113549.1.9.16.6." + commitmentOIDs[name]
	}
	return id
}

// Form returns what a signature policy can prescribe about the properties.
func (p Set) Form() ltv.Form {
	form := ltv.Form{XML: true, Signed: []string{sigpolicy.AttributeOfElement("DigestValue")}}
	for _, e := range p.Signed {
		form.Signed = append(form.Signed, sigpolicy.AttributeOfElement(Name(e)))
		switch Name(e) {
		case "DataObjectFormat":
			form.Signed = append(form.Signed, sigpolicy.AttributeOfElement(Name(Child(e, "Description"))))
		case "CommitmentTypeIndication":
			form.Commitments = append(form.Commitments, commitment(e))
		case "SignerRole", "SignerRoleV2":
			addRoles(&form, e)
		}
	}
	for _, e := range p.Unsigned {
		form.Unsigned = append(form.Unsigned, sigpolicy.AttributeOfElement(Name(e)))
		if policy, err := dsig.Base64(Child(e, "SignaturePolicyDocument")); err == nil && len(policy) > 0 {
			form.PolicyStore = append(form.PolicyStore, policy)
		}
	}
	isNone := func(oid string) bool { return oid == "" }
	form.Signed, form.Unsigned = slices.DeleteFunc(form.Signed, isNone), slices.DeleteFunc(form.Unsigned, isNone)
	return form
}

// addRoles treats a claimed role, which is free text here, as the role attribute of X.509. A
// certified role that is no attribute certificate is passed on empty, and so is never accepted.
func addRoles(form *ltv.Form, e *etree.Element) {
	for _, role := range Children(Child(e, "ClaimedRoles"), "ClaimedRole") {
		var text []string
		for part := range xmldoc.Subtree(role) {
			text = append(text, strings.Fields(xmldoc.Text(part))...)
		}
		value := ber.Encode(ber.UTF8String, []byte(strings.Join(text, " ")))
		form.ClaimedRoles = append(form.ClaimedRoles, sigpolicy.Attribute{Type: sigpolicy.OIDRole, Value: value})
	}
	for _, list := range Children(e, "CertifiedRoles", "CertifiedRolesV2") {
		for _, role := range Children(list, "CertifiedRole") {
			if inner := Child(role, "X509AttributeCertificate"); inner != nil {
				role = inner
			}
			der, _ := dsig.Base64(role)
			form.CertifiedRoles = append(form.CertifiedRoles, der)
		}
	}
}
