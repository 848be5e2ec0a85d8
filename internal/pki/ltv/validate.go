package ltv

import (
	"context"
	"fmt"
	"slices"
	"time"

	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/sigpolicy"
	"example.com/archived/internal/pki/verdict"
)

// clockSkew is how far two honest clocks may differ.
const clockSkew = 5 * time.Minute

// Validate judges each signature of a file on its own; the file's verdict is the worst of them.
// The caller sets the report's Kind. The only error is that of ctx.
func Validate(ctx context.Context, opts Options, sigs ...*Signature) (verdict.Report, error) {
	report := verdict.Report{At: opts.At, Verdict: verdict.Pass(), Intact: len(sigs) > 0}
	if len(sigs) == 0 {
		report.Doubt("no-signature", "the file holds no signature")
	}
	for _, j := range newSession(ctx, opts, sigs).judgeAll() {
		for _, d := range j.input.MissingContent {
			j.MissingContent = append(j.MissingContent, fmt.Sprintf("%s:%x", d.Hash, d.Value))
		}
		if opts.Relied != nil {
			used := j.evidence()
			used.Signer.Merge(used.Stamps...)
			opts.Relied(used.Signer, j.input.Held())
		}
		report.Signatures = append(report.Signatures, j.Signature)
		report.Merge(j.Verdict)
		report.Intact = report.Intact && j.Intact
		report.ProtectedUntil = report.ProtectedUntil.Earlier(j.ProtectedUntil)
	}
	return report, ctx.Err()
}

// session is one validation of one file.
type session struct {
	Options
	ctx  context.Context
	sigs []*Signature
	pool *pki.Validator
	// grace makes the session ask its source for a signer's status from that long after the proof.
	grace time.Duration
	// upgrading is set where a time-stamp that cannot be judged is made good by adding another.
	upgrading bool
	// stamps are all time-stamps of the file, newest first. proofs are those found to count.
	stamps, proofs []*stamp
	policies       map[*Signature]*appliedPolicy
	// contained are the policies of PolicyFiles; nil until they are needed.
	contained []*sigpolicy.Policy
}

func newSession(ctx context.Context, opts Options, sigs []*Signature) *session {
	s := &session{Options: opts, ctx: ctx, sigs: sigs, policies: map[*Signature]*appliedPolicy{}, pool: pki.NewValidator(opts.Trust, pki.Data{})}
	for _, sig := range sigs {
		s.pool.Add(sig.Held())
	}
	s.pool.Add(opts.Data)
	return s
}

// judgement is the outcome for one signature.
type judgement struct {
	verdict.Signature
	input *Signature
	// standing is that of the signer's certificate.
	standing standing
	// hopeless is set if no further validation data can make the signature valid.
	hopeless bool
	stamps   []*stamp // in the order of input.Timestamps
	counters []*judgement
}

func (s *session) judgeAll() []*judgement {
	s.judgeStamps()
	all := make([]*judgement, len(s.sigs))
	for i, sig := range s.sigs {
		all[i] = s.judge(sig)
	}
	return all
}

func (s *session) judge(sig *Signature) *judgement {
	j := &judgement{input: sig, Signature: verdict.Signature{
		Level: sig.Level, Verdict: sig.Verdict, Intact: sig.Intact, Covers: sig.Covers, ClaimedTime: sig.ClaimedTime, Profiles: sig.Profiles,
	}}
	for _, t := range sig.Timestamps {
		j.stamps = append(j.stamps, s.stamps[slices.IndexFunc(s.stamps, func(st *stamp) bool { return st.input == t })])
	}
	if sig.StampsOnly {
		s.judgeStampsOnly(j)
		return j
	}
	if proof := s.earliest(signatureOf(sig)); proof != nil {
		j.ProvenTime = proof.Time
	}
	if sig.Signer != nil {
		j.Signer, j.Issuer = sig.Signer.Name(), sig.Signer.Issuer.Short()
		j.Identity = string(pki.SHA256.Sum(slices.Concat(sig.Signer.Raw, sig.Value)))
		s.judgeSigner(j)
	} else if j.Status == verdict.Valid {
		j.Doubt("signer-not-found", "the signer's certificate is not at hand")
	}
	if !sig.Intact && j.Status == verdict.Valid {
		j.Doubt("not-checked", "not every digest and signature value could be checked")
	}
	s.reportStamps(j)
	s.judgePolicy(j)
	s.judgeCountersignatures(j)
	j.hopeless = j.hopeless || j.Status == verdict.Invalid
	if sig.Intact && sig.Signer != nil {
		j.ProtectedUntil = s.protectedUntil(j).Earlier(j.policyEnd())
	}
	return j
}

// judgeSigner follows ETSI EN 319 102-1, clauses 5.5.4 and 5.6.2.4. All is judged at the best
// signature time: the earliest at which the signature is proven to have existed.
func (s *session) judgeSigner(j *judgement) {
	sig, best := j.input, s.existed(signatureOf(j.input))
	j.standing = s.signerStanding(sig, best)
	j.Merge(j.standing.Verdict)
	j.hopeless = j.standing.hopeless
	j.Qualification = s.Trust.Qualification(j.standing.path, pki.IssuesCertificates, sig.Signer.NotBefore, best)
	if !sig.Signer.CanSign() {
		j.hopeless = true
		j.Doubt("key-usage", "the certificate of %s is not one for signing", j.Signer)
	}
	for _, a := range s.ended(sig.Algorithms, best) {
		j.hopeless = true
		j.Doubt(codeAlgorithm, "the signature uses %s, %s", a, s.whyEnded(a))
	}
	if j.Status == verdict.Valid {
		for _, a := range s.ended(sig.hashes(), s.existed(contentOf(sig))) {
			j.Note("content-hash-ended", "the content is bound only by %s, which was sound when the signature was time-stamped but ended on %s", a, day(s.Calendar.End(a)))
		}
	}
	if !j.ProvenTime.IsZero() && j.ProvenTime.Add(clockSkew).Before(sig.Signer.NotBefore) {
		j.Fail(pki.CodeNotYetValid, "the signature existed on %s, before the certificate of %s became valid", when(j.ProvenTime), j.Signer)
	}
	s.judgeContentStamps(j)
}

// judgeContentStamps uses the time-stamps that the signer signed, which show that the signature
// was made after them (ETSI EN 319 102-1, clauses 5.3.4 and 5.5.4).
func (s *session) judgeContentStamps(j *judgement) {
	for _, st := range j.stamps {
		if st.Kind != KindContent || !st.counts() || !j.input.Intact {
			continue
		}
		if !j.ProvenTime.IsZero() && st.Time.After(j.ProvenTime.Add(clockSkew)) {
			j.hopeless = true
			j.Doubt("timestamp-order", "the content time-stamp of %s is later than the time-stamp of the signature that covers it", when(st.Time))
		}
		if st.Time.After(j.input.Signer.NotAfter) {
			j.Fail(pki.CodeExpired, "the signature was made after %s, when the certificate of %s had expired", when(st.Time), j.Signer)
		}
		if status := j.standing.leaf(); status.RevokedBy(st.Time) && status.Reason != pki.ReasonHold {
			j.Fail(pki.CodeRevoked, "the signature was made after %s, when the certificate of %s had been revoked", when(st.Time), j.Signer)
		}
	}
}

// reportStamps lists the time-stamps and says what they mean for the signature. One that merely
// fails to count does no harm unless it was needed; one that is not intact rules out "valid".
func (s *session) reportStamps(j *judgement) {
	needed := j.Status != verdict.Valid
	for _, st := range j.stamps {
		j.Timestamps = append(j.Timestamps, st.Timestamp)
		switch {
		case st.Status == verdict.Invalid:
			j.Intact, j.hopeless = false, true
			j.Doubt("timestamp-broken", "%s is not intact: %s", st, st.why())
		case !st.Intact:
			j.Intact = false
			j.Doubt("timestamp-unchecked", "%s cannot be checked: %s", st, st.why())
		case st.Has(codeLapsed) && needed:
			j.Doubt(codeLapsed, "%s was not renewed in time: %s", st, st.why())
		case st.Has(pki.CodeListsLeftOut) && j.ProvenTime.IsZero() && st.input.Covers.Signature && !s.upgrading:
			j.Doubt(pki.CodeListsLeftOut, "%s cannot be judged: %s", st, st.why())
		case !st.counts() && !j.StampsOnly:
			j.Note("timestamp-not-counted", "%s proves nothing: %s", st, st.why())
		}
		unsure := !st.covered || st.standing.outdated(s.existed(tokenOf(st.input)))
		for _, r := range st.Reasons {
			if r.Code == codeVariant {
				j.Note(r.Code, "in %s, %s", st, r.Message)
			} else if st.counts() && (r.Code == codeTSAUnknown || r.Code == codeTSAWithdrawn || r.Code == codePolicyEnded || r.Code == codeTSAAsOf && unsure) {
				j.Note(r.Code, "%s", r.Message)
			}
		}
	}
}

// judgeCountersignatures judges each on its own. Only damage to one reflects on the signature,
// unless files count as signed because of it: anyone can add one.
func (s *session) judgeCountersignatures(j *judgement) {
	for _, sig := range j.input.Countersignatures {
		c := s.judge(sig)
		j.counters, j.Countersignatures = append(j.counters, c), append(j.Countersignatures, c.Signature)
		if !c.Intact {
			j.Intact, j.hopeless = false, true
			j.Doubt("countersignature-broken", "a countersignature is damaged or cannot be checked")
		} else if c.Status != verdict.Valid && sig.SignsEntries {
			j.Doubt("countersignature-not-valid", "the countersignature of %s, which also signs files of the container, is %s", c.Signer, c.Status)
		} else if c.Status != verdict.Valid {
			j.Note("countersignature-not-valid", "the countersignature of %s is %s", c.Signer, c.Status)
		}
	}
}

const codeAlgorithm = "algorithm-ended"

// ended returns the algorithms that could no longer be relied on at t. MD5 never could.
func (s *session) ended(algorithms []pki.Algorithm, t time.Time) (ended []pki.Algorithm) {
	for _, a := range algorithms {
		if (a == pki.MD5.Algorithm() || !s.Calendar.Accepts(a, t)) && !slices.Contains(ended, a) {
			ended = append(ended, a)
		}
	}
	return ended
}

func (s *session) whyEnded(a pki.Algorithm) string {
	if end := s.Calendar.End(a); a != pki.MD5.Algorithm() && end.After(time.Unix(0, 0)) {
		return "which ended on " + day(end) + ", and nothing proves that it was used before"
	}
	return "which is never accepted"
}

func when(t time.Time) string { return t.UTC().Format(time.RFC3339) }

func day(t time.Time) string { return t.UTC().Format(time.DateOnly) }
