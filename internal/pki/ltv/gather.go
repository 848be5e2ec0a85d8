package ltv

import (
	"context"
	"slices"
	"time"

	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/verdict"
)

// Gather returns all the validation data that sig needs to be judged offline, what the file already
// holds included, asking opts.Source for what is not current at opts.At. missing says what could
// not be had. The only error is that of ctx.
func Gather(ctx context.Context, sig *Signature, opts Options) (all Additions, missing []verdict.Reason, err error) {
	s := newSession(ctx, opts, []*Signature{sig})
	j := s.judgeAll()[0]
	lack := j.standing.lack(time.Time{})
	for _, st := range j.stamps {
		lack.Merge(st.standing.lack(time.Time{}))
	}
	return j.evidence(), lack.Reasons, ctx.Err()
}

// evidence returns the paths and statuses on which the judgement rests.
func (j *judgement) evidence() Additions {
	add := Additions{Signer: j.standing.evidence()}
	for _, st := range j.stamps {
		add.Stamps = append(add.Stamps, st.standing.evidence())
	}
	for _, counter := range j.counters {
		more := counter.evidence()
		add.Signer.Merge(append(more.Stamps, more.Signer)...)
	}
	for i, cert := range j.standing.path {
		link := Link{Certificate: cert}
		if i < len(j.standing.statuses) {
			link.Status = pick(j.standing.statuses[i].Evidence, j.standing.statuses[i].Raw...)
		}
		add.Path = append(add.Path, link)
	}
	return add
}

func (r *standing) evidence() pki.Data {
	data := pki.Data{Certificates: slices.Clone(r.path)}
	for _, st := range r.statuses {
		data.Merge(st.Evidence)
	}
	return data
}

// without leaves out what is held, and of the rest all but the first mention.
func (add Additions) without(held pki.Data) Additions {
	add.Signer = add.Signer.Without(held)
	held.Merge(add.Signer)
	for i := range add.Stamps {
		add.Stamps[i] = add.Stamps[i].Without(held)
		held.Merge(add.Stamps[i])
	}
	return add
}

// lack says what is missing for the path to be complete, with statuses that speak for time t.
func (r *standing) lack(t time.Time) verdict.Verdict {
	if r.statuses == nil {
		return r.Verdict
	}
	result := verdict.Pass()
	for i, st := range r.statuses {
		switch cert := r.path[i]; {
		case !st.needed:
		case !st.known:
			result.Doubt(pki.CodeNoStatus, "%s", st.lack(cert))
		case !st.Revoked && !st.Fresh(t):
			result.Doubt(pki.CodeStaleStatus, "the status of %s is known only as of %s", cert.Name(), when(st.ThisUpdate))
		}
	}
	for _, reason := range r.Reasons {
		if reason.Code == codeFetch && result.Status != verdict.Valid || reason.Code == pki.CodeStaleStatus {
			result.Doubt(reason.Code, "%s", reason.Message)
		}
	}
	return result
}

// statusDue returns the time from which the signer's status must be, for the archive form: grace
// after the first time-stamp over the signature. It is zero if there is no such time-stamp.
func statusDue(sig *Signature, grace time.Duration) (due time.Time) {
	for _, t := range sig.Timestamps {
		if t.matched && t.Covers.Signature && (due.IsZero() || t.Token.Time.Before(due)) {
			due = t.Token.Time
		}
	}
	return afterGrace(sig, due, grace)
}

// afterGrace returns the time from which the signer's status must be, given the first proof that
// the signature exists.
func afterGrace(sig *Signature, due time.Time, grace time.Duration) time.Time {
	// A CA stops reporting on a certificate when it expires, so waiting near its end would lose all.
	// Nor does a signature that has reached archive form wait again.
	if due.IsZero() || sig.Signer == nil || sig.Signer.NotAfter.Before(due.Add(2*grace)) || stepOf(sig) == StepArchived {
		return due
	}
	return due.Add(grace)
}

func stepOf(sig *Signature) Step {
	switch {
	case slices.ContainsFunc(sig.Timestamps, (*Timestamp).IsArchive):
		return StepArchived
	case sig.StampsOnly, slices.ContainsFunc(sig.Timestamps, func(t *Timestamp) bool { return t.Kind == KindSignature || t.Kind == KindSigAndRefs }):
		return StepStamped
	}
	return StepSigned
}
