package pki

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"example.com/archived/internal/pki/verdict"
)

// Path is a chain of certificates, the leaf first and the trust anchor last.
type Path []*Certificate

// belowAnchor returns the certificates that are judged.
func (p Path) belowAnchor() Path { return p[:max(len(p)-1, 0)] }

// ValidAt checks that every certificate but the anchor is within its validity period at t.
func (p Path) ValidAt(t time.Time) verdict.Verdict {
	result := verdict.Pass()
	for _, c := range p.belowAnchor() {
		switch {
		case t.Before(c.NotBefore):
			result.Doubt(CodeNotYetValid, "the certificate of %s is valid only from %s", c.Name(), stamp(c.NotBefore))
		case !c.ValidAt(t):
			result.Doubt(CodeExpired, "the certificate of %s expired on %s", c.Name(), stamp(c.NotAfter))
		}
	}
	return result
}

// End returns the first expiry below the anchor; zero if there is only the anchor.
func (p Path) End() (end time.Time) {
	for _, c := range p.belowAnchor() {
		end = earliest(end, c.NotAfter)
	}
	return end
}

// NeedsStatus reports whether the first certificate is subject to revocation. An anchor is not,
// nor is an end entity whose CA says that it publishes no status (RFC 9608, Section 4;
// ETSI EN 319 412-1, clause 5.2).
func (p Path) NeedsStatus() bool {
	if len(p) < 2 {
		return false
	}
	c := p[0]
	_, none := c.Extension(OIDNoRevocationData)
	_, assured := c.Extension(OIDValidityAssuredShort)
	return c.IsCA || !assured && (!none || len(c.distributionPoints)+len(c.OCSPURLs) > 0)
}

// search is the depth-first search for the paths of one certificate (RFC 4158).
type search struct {
	v       *Validator
	steps   int
	found   []Path
	longest Path
	// refusal says why the last certificate of longest has no issuer, if one was tried.
	refusal error
	cut     bool
}

func (v *Validator) search(c *Certificate) *search {
	s := v.paths[c.id]
	if s == nil {
		s = &search{v: v}
		s.extend(Path{c})
		slices.SortStableFunc(s.found, func(a, b Path) int {
			return cmp.Or(b.End().Compare(a.End()), cmp.Compare(len(a), len(b)))
		})
		v.paths[c.id] = s
	}
	return s
}

func (s *search) extend(path Path) {
	c := path[len(path)-1]
	if s.v.trust.chosen(c) {
		s.found = append(s.found, path)
		return
	}
	// A listed service is an anchor only at certain times, so the search goes on above it.
	if s.v.trust.Contains(c) {
		s.found = append(s.found, path)
	}
	if len(path) > len(s.longest) {
		s.longest, s.refusal = path, nil
	}
	issued := false
	for _, issuer := range s.v.named(c.Issuer, c.AuthorityKeyID) {
		// A name and key may not come twice (RFC 4158, Section 5.2), but a leaf that is another
		// issue of an anchor has no other way to it. Nor is a second key tried once one has fitted.
		repeated := slices.ContainsFunc(path, issuer.sameEntity) && (len(path) > 1 || !s.v.trust.Contains(issuer))
		if repeated || issued && otherKey(c.AuthorityKeyID, issuer) {
			continue
		}
		if s.steps++; s.steps > maxSearchSteps || len(path) == MaxPathLength || len(s.found) == maxPaths {
			s.cut = true
			return
		}
		err := s.v.verify(&c.signed, s.v.Key(issuer))
		if err == nil {
			issued = true
			s.extend(append(slices.Clip(path), issuer))
		} else if c == s.longest[len(s.longest)-1] && !otherKey(c.AuthorityKeyID, issuer) {
			s.refusal = err
		}
	}
}

// otherKey reports whether the key identifiers say that candidate is not the one that is meant.
func otherKey(keyID []byte, candidate *Certificate) bool {
	return keyID != nil && candidate.SubjectKeyID != nil && !bytes.Equal(keyID, candidate.SubjectKeyID)
}

// failure says why no path was found.
func (s *search) failure() verdict.Verdict {
	var result verdict.Verdict
	last := s.longest[len(s.longest)-1]
	why := fmt.Sprintf("the certificate of its issuer %s is not at hand", last.Issuer.Short())
	switch {
	case s.cut, errors.Is(s.refusal, errTooComplex):
		why = "the search was given up"
		result.Doubt(CodeTooComplex, "there are too many certificates to search (at most %d steps, paths of %d)", maxSearchSteps, MaxPathLength)
	case s.refusal != nil:
		why = "a signature on the way cannot be verified"
		result.Doubt(CodeSignature, "the certificate of %s, checked with the key of %s: %v", last.Name(), last.Issuer.Short(), s.refusal)
	case last.SelfIssued():
		why = fmt.Sprintf("its root %s is not trusted", last.Name())
	}
	result.Doubt(CodeNoAnchor, "the certificate of %s does not lead to a trust anchor: %s", s.longest[0].Name(), why)
	s.v.trust.explainAbsence(&result)
	return result
}

// Constraints are the inputs of path validation that a signature policy may set (RFC 5280,
// Section 6.1.1). The zero value accepts any certificate policy.
type Constraints struct {
	// Policies, if any, are the certificate policies of which the path must be valid for one.
	Policies []string
	// RequireExplicitPolicy, InhibitPolicyMapping and InhibitAnyPolicy apply from the anchor on.
	RequireExplicitPolicy, InhibitPolicyMapping, InhibitAnyPolicy bool
}

// Check does the parts of RFC 5280, Section 6.1 that do not depend on time: signatures, name
// chaining, basic constraints, key usage, critical extensions, name constraints and policies.
func (v *Validator) Check(path Path, with Constraints) verdict.Verdict {
	result := verdict.Pass()
	if !v.Anchored(path) {
		result.Doubt(CodeNoAnchor, "the certification path does not end at a trust anchor")
		return result
	}
	if v.Key(path[0]).lacksParameters() {
		result.Doubt(CodeConstraints, "it cannot be told which parameters the DSA key of %s inherits", path[0].Name())
	}
	for i, c := range path.belowAnchor() {
		issuer := path[i+1]
		if !c.Issuer.Equal(issuer.Subject) || v.verify(&c.signed, v.Key(issuer)) != nil {
			result.Doubt(CodeSignature, "the certificate of %s was not issued by %s", c.Name(), issuer.Name())
		}
		for _, defect := range c.defects {
			result.Doubt(CodeConstraints, "the certificate of %s has %s", c.Name(), defect)
		}
	}
	for _, err := range []error{path.checkIssuers(), path.checkNames(), path.CheckPolicies(with)} {
		if err != nil {
			result.Doubt(CodeConstraints, "%v", err)
		}
	}
	return result
}

// checkIssuers follows RFC 5280, Section 6.1.4, steps k to n. An anchor need not say that it is a
// CA, as version 1 roots cannot, but it must not say otherwise.
func (p Path) checkIssuers() error {
	below := 0 // CA certificates under the one in hand, self-issued ones apart
	for i := 1; i < len(p); i++ {
		c := p[i]
		switch isAnchor := i == len(p)-1; {
		case !c.IsCA && (!isAnchor || c.hasBasicConstraints):
			return fmt.Errorf("%s issued a certificate but is not a CA", c.Name())
		case c.KeyUsage&CertSign == 0:
			return fmt.Errorf("the key of %s may not sign certificates", c.Name())
		case below > c.maxPathLength:
			return fmt.Errorf("%s allows %d CAs below it, but the path has %d", c.Name(), c.maxPathLength, below)
		case !c.SelfIssued():
			below++
		}
	}
	return nil
}

// HoldsPath reports whether d has the path of c up to a root, trusted or not. For nil it has none.
func (d Data) HoldsPath(c *Certificate) bool {
	if c == nil {
		return false
	}
	path := NewValidator(nil, d).Chain(c)
	return path[len(path)-1].SelfIssued()
}
