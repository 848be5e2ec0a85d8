package cades

import (
	"time"

	"example.com/archived/internal/ber"
	"example.com/archived/internal/pki/sigpolicy"
)

const (
	oidCommitment         = idAA + "16"
	oidSignerAttributesV2 = "0.4.0.19122.1.1"
	oidPolicyStore        = "0.4.0.19122.1.3"
)

// readForm records what a signature policy can prescribe.
func (s *signer) readForm() {
	if s.sig.Policy == nil {
		return
	}
	form := &s.sig.Form
	form.Detached, form.Certificates = s.file.sd.Detached, s.file.stored.Certificates
	for _, a := range s.Signed {
		form.Signed = append(form.Signed, a.Type)
	}
	for _, a := range s.Unsigned {
		form.Unsigned = append(form.Unsigned, a.Type)
	}
	for _, value := range s.Signed.Values(oidCommitment) {
		form.Commitments = append(form.Commitments, value.Reader().OID())
	}
	for _, value := range s.Unsigned.Values(oidPolicyStore) { // ETSI EN 319 122-1, clause 5.2.10
		r := value.Reader()
		r.Any() // the specification that the policy follows
		form.PolicyStore = append(form.PolicyStore, r.Octets())
	}
	for _, oid := range []string{oidSignerAttributes, oidSignerAttributesV2} {
		for _, value := range s.Signed.Values(oid) {
			if err := s.readRoles(value, oid == oidSignerAttributesV2); err != nil {
				s.sig.Doubt("roles-unreadable", "the signer's roles, on which the policy may have rules, cannot be read: %v", err)
			}
		}
	}
}

// readRoles follows ETSI TS 101 733, clause 5.11.3, and for version 2 EN 319 122-1, clause 5.2.6.1.
func (s *signer) readRoles(value ber.Element, v2 bool) error {
	form, r := &s.sig.Form, value.Reader()
	for r.More() {
		switch e := r.Any(); {
		case e.Tag == ber.Context(0):
			roles, err := sigpolicy.ParseAttributes(e.Body)
			r.Fail(err)
			form.ClaimedRoles = append(form.ClaimedRoles, roles...)
		case e.Tag == ber.Context(1) && v2:
			for _, choice := range r.Inside(e).Enter(ber.Sequence).Rest() {
				form.CertifiedRoles = append(form.CertifiedRoles, choice.Body)
			}
		default: // an attribute certificate, or an assertion that will not read as one
			form.CertifiedRoles = append(form.CertifiedRoles, e.Body)
		}
	}
	return r.Err()
}

// encodePolicyStore names the policy's syntax by the identifier of its ASN.1 module.
func encodePolicyStore(policy []byte) []byte {
	return ber.Seq(ber.EncodeOID("1.2.840.113549.1.9.16.0.7"), ber.Encode(ber.OctetString, policy))
}

// policyEnd returns the end of the policy that s both names and carries, or zero.
func (s *signer) policyEnd() time.Time {
	for _, der := range s.sig.Form.PolicyStore {
		id := s.sig.Policy
		if p, err := sigpolicy.Parse(der); err == nil && sigpolicy.Find([]*sigpolicy.Policy{p}, id.OID, id.Hash, id.Digest) != nil {
			return p.End()
		}
	}
	return time.Time{}
}
