package ltv

import (
	"bytes"
	"cmp"
	"encoding/hex"
	"slices"
	"strings"
	"time"

	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/sigpolicy"
	"example.com/archived/internal/pki/verdict"
)

// Limits on the work that a policy from a file can cause.
const (
	// maxEnclosedPolicies is how many are read from a container, or from one signature.
	maxEnclosedPolicies = 256
	// maxRuleSets is how many sets of rules the commitments of one signature may select.
	maxRuleSets = 16
)

// appliedPolicy is the policy of one signature, with the rules that its commitments select.
type appliedPolicy struct {
	*sigpolicy.Policy
	// Verdict has the findings of the look-up.
	verdict.Verdict
	rules []sigpolicy.Rules
	// held is false for a policy that came with the file. Anyone can write one, so it can add
	// demands but lift none.
	held bool
}

// policyOf finds the policy that sig names, or returns nil if it names none. Policy is nil in the
// result if it is not at hand, and there are no rules unless it is to be enforced.
func (s *session) policyOf(sig *Signature) *appliedPolicy {
	id := sig.Policy
	if p, known := s.policies[sig]; known || id == nil {
		return p
	}
	p := &appliedPolicy{Verdict: verdict.Pass()}
	s.policies[sig] = p
	s.findPolicy(p, sig)
	switch {
	case s.IgnorePolicy:
		p.Verdict = verdict.Pass()
		p.Note("policy-ignored", "the signature names the policy %.200q, and was judged by the default rules instead", id.OID)
	case p.Policy != nil:
		var err error
		if p.rules, err = p.RulesFor(sig.Form.Commitments); err != nil {
			p.Fail("policy-commitment", "%v", err)
		}
		if len(p.rules) > maxRuleSets {
			p.rules = nil
			p.Doubt(pki.CodeTooComplex, "more than %d sets of the policy's rules apply to the signature", maxRuleSets)
		}
		if len(p.Unread) > 0 {
			p.Doubt("policy-not-understood", "the policy %s has rules that cannot be checked: %.500s", p.OID, strings.Join(p.Unread, "; "))
		}
	}
	return p
}

// findPolicy matches by identifier and hash ("Formáty podpisových politík", clause 5).
func (s *session) findPolicy(p *appliedPolicy, sig *Signature) {
	id, oid := sig.Policy, PlainOID(sig.Policy.OID)
	sameOID := func(other *sigpolicy.Policy) bool { return other.OID == oid }
	// ETSI EN 319 122-1, clause 5.2.9.1: a zero hash says that the signer did not know it.
	if i := slices.IndexFunc(s.Policies, sameOID); i >= 0 && len(bytes.Trim(id.Digest, "\x00")) == 0 {
		p.Policy, p.held = s.Policies[i], true
		p.Note("policy-hash-absent", "the signature gives no hash of its policy, and was judged by the held policy %s", oid)
		return
	}
	if p.Policy = sigpolicy.Find(s.Policies, oid, id.Hash, id.Digest); p.Policy != nil {
		p.held = true
	} else if p.Policy = sigpolicy.Find(s.enclosedPolicies(sig), oid, id.Hash, id.Digest); p.Policy != nil {
		p.Note("policy-enclosed", "the policy %s came with the file; its rules were applied, but nothing shows that anyone approved it", oid)
	}
	switch {
	case p.Policy != nil && sig.Form.XML && !bytes.Equal(p.FileDigest(id.Hash), id.Digest):
		p.Doubt("policy-hash-swapped", "the signature names its policy by the hash meant for CMS; in XML the hash covers the whole policy file")
	case p.Policy != nil && !sig.Form.XML && !bytes.Equal(p.Digest(id.Hash), id.Digest):
		p.Doubt("policy-hash-swapped", "the signature names its policy by the hash of the whole file, which is meant for XML")
	case p.Policy != nil:
	case slices.ContainsFunc(s.Policies, sameOID) || slices.ContainsFunc(s.enclosedPolicies(sig), sameOID):
		p.Doubt("policy-hash-mismatch", "the policy %s that is at hand is not the one with the hash that the signature names", oid)
	default:
		p.Doubt("policy-not-held", "the signature names the policy %.200q, which is not held; supply it, or let --ignore-policy judge by the default rules", id.OID)
	}
}

// enclosedPolicies returns those of the policies that came with sig which can be read.
func (s *session) enclosedPolicies(sig *Signature) []*sigpolicy.Policy {
	if s.contained == nil {
		s.contained = parsePolicies(s.PolicyFiles)
	}
	return append(parsePolicies(sig.Form.PolicyStore), s.contained...)
}

func parsePolicies(files [][]byte) []*sigpolicy.Policy {
	all := []*sigpolicy.Policy{}
	for _, der := range files[:min(len(files), maxEnclosedPolicies)] {
		if p, err := sigpolicy.Parse(der); err == nil {
			all = append(all, p)
		}
	}
	return all
}

// PlainOID strips the prefix with which XML writes an object identifier (RFC 3061).
func PlainOID(identifier string) string {
	const prefix = "urn:oid:"
	if len(identifier) > len(prefix) && strings.EqualFold(identifier[:len(prefix)], prefix) {
		return identifier[len(prefix):]
	}
	return identifier
}

// judgePolicy reports the policy that the signature names, and enforces it. A rule that is broken
// for good makes the signature invalid; one that more data or time could meet, indeterminate.
func (s *session) judgePolicy(j *judgement) {
	p, id := s.policyOf(j.input), j.input.Policy
	if p == nil {
		return
	}
	j.Merge(p.Verdict)
	j.Policy = &verdict.Policy{OID: PlainOID(id.OID), Hash: id.Hash.String(), Digest: hex.EncodeToString(id.Digest), URL: id.URL, Notice: id.Notice}
	if p.Policy == nil {
		return
	}
	j.Policy.FieldOfApplication, j.Policy.End, j.Policy.Applied = p.FieldOfApplication, p.End(), !s.IgnorePolicy
	if j.Policy.Source = verdict.PolicyEnclosed; p.held {
		j.Policy.Source = verdict.PolicyHeld
	}
	if s.IgnorePolicy || j.input.Signer == nil {
		return
	}
	best := s.existed(signatureOf(j.input))
	s.judgeSigningPeriod(j, p, best)
	for _, rules := range p.rules {
		if err := rules.Algorithms.Permit(sigpolicy.Signer, j.input.Algorithms); err != nil {
			j.Fail(codePolicyAlgorithm, "the signature uses %v", err)
		}
		path, result := s.judgePolicyPath(j.standing, party{p, rules, rules.SignerPaths(), best})
		j.Merge(result)
		if rules.Signer != nil {
			judgeForm(j, rules.Signer, path)
		}
		if rules.Timestamp != nil {
			s.judgeDelay(j, rules.Timestamp.Delay)
			s.judgeCaution(j, rules.Timestamp.Caution, best)
		}
		if rules.Attribute != nil {
			s.judgeRoles(j, party{p, rules, rules.AttributePaths(), best})
		}
	}
}

// judgeSigningPeriod takes the signer's word against the signature, but only a proof in its favour.
func (s *session) judgeSigningPeriod(j *judgement, p *appliedPolicy, best time.Time) {
	const code = "policy-period"
	notBefore := j.ClaimedTime
	for _, st := range j.stamps {
		if st.Kind == KindContent && st.counts() && st.Time.After(notBefore) {
			notBefore = st.Time
		}
	}
	switch {
	case best.Before(p.NotBefore), !j.ClaimedTime.IsZero() && j.ClaimedTime.Before(p.NotBefore):
		j.Fail(code, "the signature was made before %s, when the policy %s came into force", when(p.NotBefore), p.OID)
	case p.Ended(notBefore):
		j.Fail(code, "the signature was made after %s, when the policy %s ended", when(p.End()), p.OID)
	case p.Ended(best):
		j.Doubt(code, "the policy %s ended on %s, and nothing proves that the signature is older", p.OID, when(p.End()))
	}
}

// policyEnd returns when a signature that nothing proves to be older outlives its policy.
func (j *judgement) policyEnd() verdict.Deadline {
	if j.Policy == nil || !j.Policy.Applied || !j.ProvenTime.IsZero() {
		return verdict.Deadline{}
	}
	if end := j.Policy.End; !end.IsZero() {
		return verdict.Deadline{Time: end, Cause: verdict.CausePolicy, Subject: j.Policy.OID}
	}
	return verdict.Deadline{}
}

// judgeDelay compares the claimed signing time with the first signature time-stamp.
func (s *session) judgeDelay(j *judgement, delay *sigpolicy.Delta) {
	const code = "policy-timestamp-delay"
	if delay == nil {
		return
	}
	limit := delay.After(j.ClaimedTime)
	inTime := func(st *stamp) bool { return st.input.Covers.Signature && st.Intact && !st.Time.After(limit) }
	switch {
	case j.ClaimedTime.IsZero():
		j.Doubt(code, "the policy limits the time from signing to the time-stamp, but the signature states no signing time")
	case j.ProvenTime.IsZero(), j.ProvenTime.After(limit) && slices.ContainsFunc(j.stamps, inTime):
		j.Doubt(code, "the policy demands a time-stamp by %s, and none that counts shows that", when(limit))
	case j.ProvenTime.After(limit):
		j.Fail(code, "the policy demands a time-stamp by %s, but the first is of %s", when(limit), when(j.ProvenTime))
	}
}

// judgeCaution waits out the caution period, and asks for a status issued since the signature was
// made ("Formáty podpisových politík", clause 6.3). Without a time-stamp the default rules already
// want today's status, so the period runs from the claimed time.
func (s *session) judgeCaution(j *judgement, caution *sigpolicy.Delta, best time.Time) {
	const code = "policy-caution-period"
	leaf := j.standing.leaf()
	if caution == nil || *caution == (sigpolicy.Delta{}) || !leaf.needed || j.standing.Status != verdict.Valid {
		return
	}
	if j.ProvenTime.IsZero() && !j.ClaimedTime.IsZero() && j.ClaimedTime.Before(best) {
		best = j.ClaimedTime
	}
	record := j.Doubt
	if s.WaiveCaution {
		record = j.Note
	}
	switch end := caution.After(best); {
	case s.At.Before(end) && !leaf.Since(end):
		record(code, "the policy's caution period runs until %s; until then a revocation may still come to light", when(end))
	case !leaf.Since(best):
		record(code, "the policy demands a status of %s issued from %s on, and none is at hand", j.Signer, when(best))
	}
}

// governing returns the policies under which an object made at t must pass one: the signature's own
// or, once that has ended, the held ones of its authority then in force (clause 5.1 of the same).
func (s *session) governing(own *appliedPolicy, t time.Time) (all []*appliedPolicy) {
	if !own.Ended(t) {
		return []*appliedPolicy{own}
	}
	for _, p := range s.Policies {
		// A terminated policy may be held a second time without that date.
		p = cmp.Or(sigpolicy.Find(s.Policies, p.OID, pki.SHA256, p.FileDigest(pki.SHA256)), p)
		if p.InForce(t) && p.SameAuthority(own.Policy) {
			rules, err := p.RulesFor(nil)
			if err != nil {
				rules = []sigpolicy.Rules{p.Common}
			}
			all = append(all, &appliedPolicy{Policy: p, rules: rules, held: true})
		}
	}
	return all
}

// judgeStampPolicy holds a time-stamp to the policy of its time. Anyone can add a time-stamp, so
// one that breaks the policy only fails to count.
func (s *session) judgeStampPolicy(st *stamp) {
	own := s.policyOf(st.owner)
	if own == nil || len(own.rules) == 0 || !st.counts() {
		return
	}
	candidates := s.governing(own, st.Time)
	if len(candidates) == 0 {
		st.Note(codePolicyEnded, "time-stamps from after the end of the policy %s, for whose time no policy is held, were judged by the default rules", own.OID)
		return
	}
	var first verdict.Verdict
	for i, p := range candidates {
		result := verdict.Pass()
		for _, rules := range p.rules {
			if err := rules.Algorithms.Permit(sigpolicy.TimestampAuthority, st.algorithms); err != nil {
				result.Fail(codePolicyAlgorithm, "it uses %v", err)
			}
			_, onPath := s.judgePolicyPath(st.standing, party{p, rules, rules.TimestampPaths(), st.Time})
			result.Merge(onPath)
		}
		if result.Status == verdict.Valid {
			return
		}
		if i == 0 {
			first = result
		}
	}
	st.breaksPolicy = first.Status == verdict.Invalid
	first.Status = verdict.Indeterminate
	first.Doubt("policy-timestamp", "it does not meet the policy %s", candidates[0].OID)
	st.take(first)
}
