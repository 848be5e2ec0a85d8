package cades

import (
	"fmt"

	"example.com/archived/internal/ber"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/ltv"
)

// PolicyID names an explicit signature policy.
type PolicyID = ltv.PolicyID

// Qualifiers of a policy identifier (ETSI TS 101 733, clause 5.8.1).
const (
	oidPolicyURL    = "1.2.840.113549.1.9.16.5.1"
	oidPolicyNotice = "1.2.840.113549.1.9.16.5.2"
)

// readPolicy returns nil for the implied policy.
func readPolicy(value ber.Element) (*PolicyID, error) {
	if value.Tag == ber.Null {
		return nil, nil
	}
	r := ber.NewReader(value.Raw).Enter(ber.Sequence)
	p := &PolicyID{OID: r.OID()}
	digest := r.Enter(ber.Sequence)
	p.Hash, _ = pki.ParseHash(digest.Next(ber.Sequence).Raw) // zero if it is not supported
	p.Digest = digest.Octets()
	for _, qualifier := range r.Optional(ber.Sequence).Reader().Rest() {
		switch in := qualifier.Reader(); in.OID() {
		case oidPolicyURL:
			p.URL = in.Text()
		case oidPolicyNotice:
			notice := in.Enter(ber.Sequence)
			notice.Optional(ber.Sequence) // noticeRef
			p.Notice = notice.Text()
		}
	}
	if r.Err() != nil {
		return nil, r.Err()
	}
	return p, nil
}

func encodePolicy(p *PolicyID) ([]byte, error) {
	if p == nil {
		return ber.Encode(ber.Null), nil
	}
	oid, err := ber.ParseOID(p.OID)
	if err != nil {
		return nil, fmt.Errorf("signature policy: %w", err)
	}
	if p.Hash == 0 || len(p.Digest) != p.Hash.Size() {
		return nil, fmt.Errorf("signature policy %s: its digest is missing or does not fit the algorithm", p.OID)
	}
	var qualifiers []byte
	if p.URL != "" {
		qualifiers = ber.Seq(ber.EncodeOID(oidPolicyURL), ber.Encode(ber.IA5String, []byte(p.URL)))
	}
	if p.Notice != "" {
		qualifiers = append(qualifiers, ber.Seq(ber.EncodeOID(oidPolicyNotice), ber.Seq(ber.Encode(ber.UTF8String, []byte(p.Notice))))...)
	}
	if qualifiers != nil {
		qualifiers = ber.Seq(qualifiers)
	}
	return ber.Seq(oid, ber.Seq(p.Hash.Marshal(), ber.Encode(ber.OctetString, p.Digest)), qualifiers), nil
}
