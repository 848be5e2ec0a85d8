package ltv

import (
	"slices"
	"time"

	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/sigpolicy"
	"example.com/archived/internal/pki/verdict"
)

const (
	codePolicyEnded      = "policy-ended"
	codePolicyAlgorithm  = "policy-algorithm"
	codePolicyTrustPoint = "policy-trust-point"
	codePolicyPath       = "policy-path-constraint"
	codePolicyRevocation = "policy-revocation"
)

// party is a signer or an authority, with what a policy demands of its path and when its key was used.
type party struct {
	policy *appliedPolicy
	rules  sigpolicy.Rules
	sigpolicy.PathRules
	at time.Time
}

// judgePolicyPath holds a certificate to a policy, given its standing under the user's anchors.
// Trust points narrow the user's trust and never widen it. It returns the path that was judged, or
// nil if there is none.
func (s *session) judgePolicyPath(own standing, p party) (pki.Path, verdict.Verdict) {
	result := verdict.Pass()
	if !s.pool.Anchored(own.path) {
		return nil, result // which the default rules have reported
	}
	cert, anchor := own.path[0], own.path[len(own.path)-1]
	if !p.Names.Allow(cert) {
		result.Fail(codePolicyPath, "a name in the certificate of %s is outside those that the policy allows", cert.Name())
	}
	if len(p.TrustPoints) == 0 {
		result.Merge(s.judgeUnderPolicy(s, own.path, own, p))
		return own.path, result
	}
	// The user's anchor may lie below or above a trust point, so the paths are built afresh.
	points := make([]*pki.Certificate, len(p.TrustPoints))
	for i, point := range p.TrustPoints {
		points[i] = point.Certificate
	}
	under := *s
	under.Trust = pki.NewTrust(points...)
	under.pool = pki.NewValidator(under.Trust, s.pool.Data())
	under.pool.Add(pki.Data{Certificates: own.path})
	judge := func(path pki.Path) standing { return s.judgeToTrustPoint(&under, path, own, p) }
	best := under.bestPath(cert, judge)
	if best.Status == verdict.Indeterminate && s.Source != nil && p.policy.held {
		best = under.fetchAndJudge(cert, p.at, judge)
	}
	switch {
	case under.pool.Anchored(best.path):
		result.Merge(best.Verdict)
		return best.path, result
	case anchor.SelfIssued():
		result.Fail(codePolicyTrustPoint, "the path of %s ends at %s, which is not a trust point of the policy", cert.Name(), anchor.Name())
	default:
		result.Doubt(codePolicyTrustPoint, "no path from %s to a trust point of the policy is at hand", cert.Name())
	}
	return nil, result
}

// judgeToTrustPoint judges a path of under, whose anchors are the trust points.
func (s *session) judgeToTrustPoint(under *session, path pki.Path, own standing, p party) standing {
	result := under.judgePath(path, pki.IssuesCertificates, p.at)
	// One certificate may be a trust point several times, with different limits.
	var broken error
	for _, point := range p.TrustPoints {
		if point.Certificate.Equal(path[len(path)-1]) {
			if broken = point.Check(path); broken == nil {
				break
			}
		}
	}
	if broken != nil {
		result.Fail(codePolicyPath, "%v", broken)
	}
	result.Merge(s.judgeUnderPolicy(under, path, own, p))
	return result
}

// judgeUnderPolicy enforces the algorithms and the revocation checks on a path of under.
func (s *session) judgeUnderPolicy(under *session, path pki.Path, own standing, p party) verdict.Verdict {
	result := verdict.Pass()
	for i, cert := range path[:len(path)-1] {
		role := sigpolicy.CAIssuer
		if i == 0 {
			role = sigpolicy.EndEntityIssuer
		}
		if err := p.rules.Algorithms.Permit(role, under.pool.Algorithms(path[i:i+2])); err != nil {
			result.Fail(codePolicyAlgorithm, "the certificate of %s is signed by %v", cert.Name(), err)
		}
		// Where the default rules already lack a status, saying so again would add nothing.
		if own.Status != verdict.Valid || !path[i:].NeedsStatus() {
			continue
		}
		statuses, _ := under.pool.Statuses(path[i:])
		method := sigpolicy.NoCheck
		if k := slices.IndexFunc(own.path, cert.Equal); k >= 0 && under != s {
			more, _ := s.pool.Statuses(own.path[k:]) // a listed responder counts only there
			statuses = slices.Concat(statuses, more)
		}
		if p.Revocation != nil {
			method = p.Revocation.Method(i)
		}
		result.Merge(s.judgePolicyStatus(cert, statuses, method, p))
	}
	return result
}

// judgePolicyStatus looks for revocation data of the kind that the policy demands.
func (s *session) judgePolicyStatus(cert *pki.Certificate, statuses []pki.Status, method sigpolicy.Method, p party) verdict.Verdict {
	result := verdict.Pass()
	var crl, ocsp, permitted bool
	var refusal error
	for _, st := range statuses {
		if st.RevokedBy(p.at) && st.Reason != pki.ReasonHold {
			result.Doubt(pki.CodeRevoked, "the certificate of %s was revoked on %s (%s)", cert.Name(), when(st.RevokedAt), st.Reason)
		}
		if err := s.permitStatus(st, p); err != nil {
			refusal = err
			continue
		}
		permitted = true
		if !st.RevokedBy(p.at) && st.Fresh(p.at) && !passed(s.statusEnd(st), s.existed(statusOf(st))) {
			isOCSP := len(pick(st.Evidence, st.Raw...).OCSP) > 0
			crl, ocsp = crl || !isOCSP, ocsp || isOCSP
		}
	}
	met := map[sigpolicy.Method]bool{sigpolicy.ByCRL: crl, sigpolicy.ByOCSP: ocsp, sigpolicy.ByBoth: crl && ocsp, sigpolicy.ByEither: crl || ocsp}
	if refusal != nil && !permitted {
		result.Doubt(codePolicyAlgorithm, "the revocation data on %s rests on %v", cert.Name(), refusal)
	} else if ok, demanded := met[method]; demanded && !ok {
		result.Doubt(codePolicyRevocation, "the policy demands %s on the certificate of %s, current on %s", method, cert.Name(), when(p.at))
	}
	return result
}

// permitStatus holds the algorithms of a CRL or OCSP response to the policy of its own time.
func (s *session) permitStatus(st pki.Status, p party) (refusal error) {
	for _, policy := range s.governing(p.policy, st.Issued) {
		for _, rules := range policy.rules {
			if refusal = rules.Algorithms.Permit(sigpolicy.EndEntityIssuer, st.Algorithms); refusal == nil ||
				rules.Algorithms.Permit(sigpolicy.CAIssuer, st.Algorithms) == nil {
				return nil
			}
		}
	}
	return refusal
}

// waivesStatus reports whether the user's own policy for sig asks for no revocation check on the
// i-th certificate of a path.
func (s *session) waivesStatus(sig *Signature, paths func(sigpolicy.Rules) sigpolicy.PathRules, i int) bool {
	p := s.policyOf(sig)
	return p != nil && p.held && len(p.rules) > 0 && !slices.ContainsFunc(p.rules, func(rules sigpolicy.Rules) bool {
		demand := paths(rules).Revocation
		return demand == nil || demand.Method(i) != sigpolicy.NoCheck
	})
}
