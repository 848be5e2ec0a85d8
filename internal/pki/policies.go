package pki

import (
	"fmt"
	"slices"
)

const anyPolicy = "2.5.29.32.0"

// policyState is the valid policy tree of RFC 5280, Section 6.1, reduced to what decides the
// result. Only the deepest level of the tree can still grow, and a node there matters in two ways:
// by the policy that it expects of the next certificate, and by whether the first specific policy
// on its branch is one that the user accepts. So the state never outgrows one certificate's lists,
// whereas the tree itself can grow exponentially (RFC 9618).
type policyState struct {
	// expected maps each expected policy to whether an accepted branch expects it.
	expected map[string]bool
	// open is set while the branch of anyPolicy nodes reaches this level.
	open     bool
	accepted []string

	explicit, mapping, inhibitAny int
}

// CheckPolicies returns an error unless the path is valid for an acceptable certificate policy.
func (p Path) CheckPolicies(with Constraints) error {
	allowance := func(none bool) int {
		if none {
			return 0
		}
		return unlimited
	}
	s := policyState{
		open: true, accepted: with.Policies,
		explicit:   allowance(with.RequireExplicitPolicy || len(with.Policies) > 0),
		mapping:    allowance(with.InhibitPolicyMapping),
		inhibitAny: allowance(with.InhibitAnyPolicy),
	}
	for i, c := range slices.Backward(p.belowAnchor()) {
		s.descend(c, s.inhibitAny > 0 || i > 0 && c.SelfIssued())
		if i == 0 {
			break
		}
		if !s.applyMappings(c) {
			return fmt.Errorf("the certificate of %s maps a policy to or from anyPolicy", c.Name())
		}
		s.countDown(c)
	}
	// Section 6.1.5, steps a, b and g.
	if len(p) < 2 || s.explicit > 1 && p[0].requireExplicitPolicy != 0 || s.open {
		return nil
	}
	for _, accepted := range s.expected {
		if accepted {
			return nil
		}
	}
	return fmt.Errorf("the path of %s must be valid for a certificate policy, but no acceptable one runs through it", p[0].Name())
}

func (s *policyState) accepts(policy string) bool {
	return len(s.accepted) == 0 || slices.Contains(s.accepted, policy) || slices.Contains(s.accepted, anyPolicy)
}

// descend follows Section 6.1.3, steps d and e.
func (s *policyState) descend(c *Certificate, honourAny bool) {
	next, wildcard := map[string]bool{}, honourAny && slices.Contains(c.Policies, anyPolicy)
	if wildcard && s.expected != nil {
		next = s.expected
	}
	for _, policy := range c.Policies {
		if accepted, ok := s.expected[policy]; ok {
			next[policy] = accepted
		} else if s.open && policy != anyPolicy {
			next[policy] = s.accepts(policy)
		}
	}
	s.expected, s.open = next, s.open && wildcard
}

// applyMappings follows Section 6.1.4, steps a and b.
func (s *policyState) applyMappings(c *Certificate) bool {
	mapped := map[string]bool{}
	for from, targets := range c.policyMappings {
		if from == anyPolicy || slices.Contains(targets, anyPolicy) {
			return false
		}
		accepted, present := s.expected[from]
		delete(s.expected, from)
		if s.mapping == 0 || !present && !s.open {
			continue
		}
		for _, to := range targets {
			mapped[to] = mapped[to] || accepted || !present && s.accepts(from)
		}
	}
	for to, accepted := range mapped {
		s.expected[to] = s.expected[to] || accepted
	}
	return true
}

// countDown follows Section 6.1.4, steps h to j.
func (s *policyState) countDown(c *Certificate) {
	step := 1
	if c.SelfIssued() {
		step = 0
	}
	s.explicit = min(max(s.explicit-step, 0), c.requireExplicitPolicy)
	s.mapping = min(max(s.mapping-step, 0), c.inhibitPolicyMapping)
	s.inhibitAny = min(max(s.inhibitAny-step, 0), c.inhibitAnyPolicy)
}
