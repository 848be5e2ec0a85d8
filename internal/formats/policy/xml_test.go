package policy_test

import (
	"encoding/base64"
	"strings"
	"testing"

	"example.com/archived/internal/formats/xades"
	"example.com/archived/internal/formats/xades/dsig"
	"example.com/archived/internal/formats/xades/xadestest"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/ltv"
	"example.com/archived/internal/pki/sigpolicy"
	"example.com/archived/internal/pki/sigpolicy/policytest"
	"example.com/archived/internal/pki/verdict"
)

// element nests XAdES elements, named by a path, around the content.
func element(path, content string) string {
	name, rest, nested := strings.Cut(path, "/")
	if nested {
		content = element(rest, content)
	}
	return "<xades:" + name + ">" + content + "</xades:" + name + ">"
}

// judgeXML is judge for an enveloped XAdES signature without a time-stamp.
func (s *scene) judgeXML(template xadestest.Template) verdict.Report {
	p := policytest.Make(s.t, s.policy)
	digest := `<ds:DigestMethod Algorithm="` + dsig.HashURI(pki.SHA256) + `"/><ds:DigestValue>` + base64.StdEncoding.EncodeToString(s.digest(p, pki.SHA256)) + "</ds:DigestValue>"
	template.Signer, template.References = s.signer, xadestest.Reference("", xadestest.Enveloped)
	template.SignatureProperties += element("SignaturePolicyIdentifier/SignaturePolicyId", element("SigPolicyId/Identifier", "urn:oid:"+p.OID)+element("SigPolicyHash", digest))
	signed := xadestest.Sign(s.t, "<order>"+template.String()+"</order>", s.signer)
	o := ltv.Options{At: s.pki.Advance(s.wait), Trust: s.pki.Trust(), Source: s.pki, Policies: []*sigpolicy.Policy{p}}
	if s.unheld {
		o.Policies = nil
	}
	if s.enclosed {
		store := `<SignaturePolicyStore xmlns="http://uri.etsi.org/01903/v1.4.1#"><SignaturePolicyDocument>` + base64.StdEncoding.EncodeToString(p.Raw) + "</SignaturePolicyDocument></SignaturePolicyStore>"
		const end = "</xades:QualifyingProperties>"
		signed = strings.Replace(signed, end, element("UnsignedProperties/UnsignedSignatureProperties", store)+end, 1)
	}
	return must(xades.Verify(s.t.Context(), strings.NewReader(signed), int64(len(signed)), o))
}

// These are the rules whose reading differs in XML.
func TestRulesInXML(t *testing.T) {
	type markup = xadestest.Template
	for name, c := range map[string]struct {
		status verdict.Status
		code   string
		setUp  func(s *scene, m *markup, ok bool)
	}{
		"hash of the whole file": {indeterminate, "policy-hash-swapped", func(s *scene, _ *markup, ok bool) {
			s.digest = pick(ok, s.digest, (*sigpolicy.Policy).Digest)
		}},
		"policy store": {indeterminate, "policy-not-held", func(s *scene, _ *markup, ok bool) { s.unheld, s.enclosed = true, ok }},
		"signed property": {invalid, "policy-signed-attribute", func(s *scene, m *markup, ok bool) {
			s.rules.Signer = &sigpolicy.SignerRules{Signed: []string{"1.2.840.113549.1.9.4", idAA + "12", idAA + "15", idAA + "17"}}
			m.SignatureProperties = pick(ok, element("SignatureProductionPlace/City", "Nitra"), "")
		}},
		"unsigned property": {invalid, "policy-unsigned-attribute", func(s *scene, _ *markup, ok bool) {
			s.rules.Signer = &sigpolicy.SignerRules{Unsigned: pick(ok, nil, []string{sigpolicy.OIDSignatureStamp})}
		}},
		"place of the content is only noted": {verdict.Valid, "policy-content-place", func(s *scene, _ *markup, ok bool) {
			s.rules.Signer = &sigpolicy.SignerRules{Detached: new(!ok), Certificates: sigpolicy.FullPath}
		}},
		"commitment": {invalid, "policy-commitment", func(s *scene, m *markup, ok bool) {
			s.policy.Commitments = []sigpolicy.CommitmentRule{{Types: []sigpolicy.CommitmentType{{OID: "1.2.840.113549.1.9.16.6.5"}}}}
			m.DataProperties = element("CommitmentTypeIndication", element("CommitmentTypeId/Identifier",
				"http://uri.etsi.org/01903/v1.2.2#ProofOf"+pick(ok, "Approval", "Receipt"))+element("AllSignedDataObjects", ""))
		}},
		"role": {invalid, "policy-role", func(s *scene, m *markup, ok bool) {
			s.rules.Attribute = &sigpolicy.AttributeCondition{Mandated: true, Values: []sigpolicy.Attribute{{Type: sigpolicy.OIDRole, Value: text("clerk")}}}
			m.SignatureProperties = element("SignerRole/ClaimedRoles/ClaimedRole", pick(ok, "clerk", "judge"))
		}},
		"key length": {invalid, "policy-algorithm", func(s *scene, _ *markup, ok bool) {
			s.rules.Algorithms = algorithms(sigpolicy.Signer, sigpolicy.AlgorithmEntry{OID: oidECDSAWithSHA256, MinBits: pick(ok, 256, 384)})
		}},
	} {
		for _, ok := range []bool{true, false} {
			s, m := newScene(t), markup{}
			s.digest = (*sigpolicy.Policy).FileDigest
			c.setUp(s, &m, ok)
			if r := s.judgeXML(m); r.Status != pick(ok, verdict.Valid, c.status) || r.Has(c.code) == ok {
				t.Errorf("%s, met %t: %s: %v", name, ok, r.Status, r.Reasons)
			}
		}
	}
}
