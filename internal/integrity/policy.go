package integrity

import (
	"bytes"
	"context"
	"slices"
	"strings"

	"example.com/archived/internal/authority"
	"example.com/archived/internal/formats/cades"
	"example.com/archived/internal/pki/ltv"
	"example.com/archived/internal/pki/verdict"
)

// signList signs under the sealer's policy. The link carries that policy, so that it can be verified
// anywhere. One that would not be valid under it is made again under the implied policy: a policy
// that cannot be met must not leave files unsealed, nor sealed by invalid links.
func (s *Sealer) signList(ctx context.Context, list []byte, o cades.SignOptions) ([]byte, error) {
	p := s.Policy
	if p == nil {
		return cades.Sign(ctx, list, o)
	}
	named := o
	named.Policy, named.PolicyFile = &ltv.PolicyID{OID: p.OID, Hash: p.Hash(), Digest: p.Digest(p.Hash()), URL: p.URL()}, p.Raw
	der, err := cades.Sign(ctx, list, named)
	if err != nil {
		return nil, err
	}
	fault, err := s.policyFault(ctx, der)
	if err != nil || fault == "" {
		return der, err
	}
	s.PolicyUnmet(verdict.Reason{Code: "link-policy-unmet", Message: "links name the implied policy, because they would not be valid under " + p.OID + ": " + fault})
	s.Policy = nil // one wasted time-stamp is enough for this run
	return cades.Sign(ctx, list, o)
}

// policyFault says why a link would not be valid offline once its validation data is added.
func (s *Sealer) policyFault(ctx context.Context, der []byte) (string, error) {
	o := s.Validation
	o.At, o.WaiveCaution = s.Now(), true
	described, err := cades.Describe(der, o)
	if err != nil {
		return "", err
	}
	// The built-in authority may have made its root for this very link.
	for _, c := range slices.Concat(described.SignerPath, described.TSAPath) {
		if builtIn, _ := authority.Recognise(c); builtIn && c.SelfIssued() {
			o.Trust = o.Trust.With(c)
		}
	}
	if der, _, err = cades.Complete(ctx, der, o); err != nil {
		return "", err
	}
	o.Source, o.Policies = nil, nil
	report, err := cades.Verify(ctx, bytes.NewReader(der), int64(len(der)), o)
	if err != nil || report.Status == verdict.Valid && !report.Signatures[0].ProvenTime.IsZero() {
		return "", err
	}
	var faults []string
	for _, r := range report.Reasons {
		if r.Code != "policy-enclosed" && r.Code != "policy-caution-period" && r.Code != "tsa-status-as-of" {
			faults = append(faults, r.Message)
		}
	}
	return strings.Join(faults, "; "), nil
}
