package ltv

import (
	"slices"
	"time"

	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/verdict"
)

const (
	// retryInterval is how long to wait when nothing tells when the missing data will exist.
	retryInterval = time.Hour
	// maxRetryInterval is the longest wait for a promised update: a responder may answer sooner.
	maxRetryInterval = 24 * time.Hour
	// giveUpAfter is how long after the signer's certificate has expired its status is still sought.
	giveUpAfter = 30 * 24 * time.Hour
)

// due reports whether a signer is to get an archive time-stamp at all.
func (u *upgrade) due(t *task) bool {
	if stepOf(t.original) != StepArchived {
		return true
	}
	if !u.Renew || u.RenewBefore.IsZero() {
		return u.Renew
	}
	end := u.deadline(t.judged)
	return !end.IsZero() && !end.Time.After(u.RenewBefore)
}

func awaitsContent(sig *Signature) bool {
	return sig.Status != verdict.Invalid && (len(sig.MissingContent) > 0 || sig.Has("content-missing"))
}

// decide settles what becomes of one signer in this run.
func (u *upgrade) decide(t *task) {
	j, now := t.judged, u.session.At
	sig := j.input
	lack, retryAt := u.lack(j, now)
	switch {
	case sig.NoUpgrade != "":
		t.State, t.Reasons = Impossible, []verdict.Reason{{Code: "cannot-extend", Message: sig.NoUpgrade}}
	case awaitsContent(sig):
		t.State, t.Reasons, t.MissingContent = Waiting, sig.Reasons, sig.MissingContent
	case !sig.Intact:
		t.State, t.Reasons = Impossible, j.Reasons
	case u.due(t) && (lack.Status == verdict.Valid || u.AllowIncomplete):
		t.State, t.Reasons, t.ready = Done, lack.Reasons, true
	case j.hopeless:
		t.State, t.Reasons = Impossible, j.Reasons
	case !u.due(t):
		t.State = Done
	case !j.Intact || sig.Status != verdict.Valid:
		t.State, t.Reasons = Impossible, j.Reasons
	case j.Status != verdict.Valid && sig.Signer != nil && now.After(sig.Signer.NotAfter.Add(giveUpAfter)):
		lack.Doubt("data-unobtainable", "the certificate of %s expired on %s, so what is missing is no longer expected", j.Signer, day(sig.Signer.NotAfter))
		t.State, t.Reasons = Impossible, lack.Reasons
	default:
		t.State, t.Reasons, t.RetryAt = Waiting, lack.Reasons, retryAt
	}
}

// lack says what keeps a signature from being complete, and when that may have changed.
func (u *upgrade) lack(j *judgement, now time.Time) (lack verdict.Verdict, retryAt time.Time) {
	lack, retryAt = verdict.Pass(), now.Add(retryInterval)
	if j.Status != verdict.Valid {
		lack = j.Verdict
		lack.Reasons = slices.DeleteFunc(slices.Clone(lack.Reasons), func(r verdict.Reason) bool { return r.Code == "policy-ignored" })
	}
	// The status of the newest authorities must be current when the next time-stamp covers it.
	for _, st := range j.stamps {
		if st.counts() && !st.covered && st.Kind != KindContent {
			lack.Merge(st.standing.lack(now))
		}
	}
	if j.input.Signer == nil || stepOf(j.input) == StepArchived {
		return lack, retryAt
	}
	// Once the certificate has expired no newer status will come, and what is held must do.
	leaf, due := j.standing.leaf(), statusDue(j.input, u.Grace)
	if due.IsZero() {
		due = afterGrace(j.input, u.sealed, u.Grace)
	}
	if leaf.known && !leaf.Revoked && !leaf.Since(due) && !now.After(j.input.Signer.NotAfter) {
		lack.Doubt(pki.CodeStaleStatus, "the status of %s is known as of %s; the archive form needs one issued from %s on", j.Signer, when(leaf.ThisUpdate), when(due))
		if leaf.NextUpdate.After(now) && leaf.NextUpdate.Before(now.Add(maxRetryInterval)) {
			retryAt = leaf.NextUpdate
		}
	}
	if due.After(now) {
		retryAt = due
	}
	return lack, retryAt
}

// newest returns the latest time-stamp that is intact and covers the signature, or nil.
func (j *judgement) newest() (newest *stamp) {
	for _, st := range j.stamps {
		if st.Intact && st.input.Covers.Signature && (newest == nil || st.Time.After(newest.Time)) {
			newest = st
		}
	}
	return newest
}

func (u *upgrade) deadline(j *judgement) verdict.Deadline {
	if newest := j.newest(); newest != nil {
		return u.session.stampEnd(newest, u.Calendar.PlanEnd)
	}
	return u.session.signerEnd(j, u.Calendar.PlanEnd)
}

func (u *upgrade) result() UpgradeResult {
	signers := make([]Progress, len(u.tasks))
	for i, t := range u.tasks {
		signers[i] = t.Progress
	}
	return Sum(signers, u.tokens)
}

// Sum returns the result for a file with these signers, for which so many tokens were obtained.
func Sum(signers []Progress, tokens int) UpgradeResult {
	steps, states := []Step{StepSigned, StepStamped, StepArchived}, []State{Waiting, Impossible, Done}
	r := UpgradeResult{Signers: signers, Changed: tokens > 0, Timestamps: tokens, Progress: Progress{Step: StepArchived, State: Done}}
	var all verdict.Verdict
	for _, t := range signers {
		r.Step = steps[min(slices.Index(steps, r.Step), slices.Index(steps, t.Step))]
		r.State = states[min(slices.Index(states, r.State), slices.Index(states, t.State))]
		if r.RetryAt.IsZero() || !t.RetryAt.IsZero() && t.RetryAt.Before(r.RetryAt) {
			r.RetryAt = t.RetryAt
		}
		all.Merge(verdict.Verdict{Reasons: t.Reasons})
		r.MissingContent = append(r.MissingContent, t.MissingContent...)
		if t.State != Impossible {
			r.Deadline = r.Deadline.Earlier(t.Deadline)
		}
	}
	r.Reasons = all.Reasons
	return r
}

// Refused is the result for a file that cannot be read as a signature.
func Refused(why verdict.Verdict) UpgradeResult {
	return UpgradeResult{Progress: Progress{Step: StepSigned, State: Impossible, Reasons: why.Reasons}}
}
