package ltv

import (
	"slices"
	"time"

	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/verdict"
)

// calendar gives the end of an algorithm: [pki.Calendar.End] or [pki.Calendar.PlanEnd].
type calendar func(pki.Algorithm) time.Time

// endOf returns the first end among the algorithms and the certificates below the anchor.
func endOf(path pki.Path, algorithms []pki.Algorithm, end calendar, cause string) (first verdict.Deadline) {
	for _, cert := range path[:min(len(path), max(1, len(path)-1))] {
		first = first.Earlier(verdict.Deadline{Time: cert.NotAfter, Cause: cause, Subject: cert.Name()})
	}
	for _, a := range algorithms {
		if t := end(a); !t.IsZero() {
			d := verdict.Deadline{Time: t, Cause: verdict.CauseSignature, Subject: a.String()}
			if a.IsHash() {
				d.Cause = verdict.CauseHash
			}
			first = first.Earlier(d)
		}
	}
	return first
}

// passed reports whether d had come by t. A certificate includes its last second; an algorithm
// does not include its end date.
func passed(d verdict.Deadline, t time.Time) bool {
	if d.Cause == verdict.CauseHash || d.Cause == verdict.CauseSignature {
		return !t.Before(d.Time)
	}
	return !d.IsZero() && t.After(d.Time)
}

// later is the opposite of [verdict.Deadline.Earlier].
func later(a, b verdict.Deadline) verdict.Deadline {
	if a.Earlier(b) == a {
		return b
	}
	return a
}

func (s *session) statusEnd(st pki.Status) verdict.Deadline {
	end := endOf(nil, st.Algorithms, s.Calendar.End, "")
	if !st.SignerEnd.IsZero() {
		end = end.Earlier(verdict.Deadline{Time: st.SignerEnd, Cause: verdict.CauseStatus, Subject: "the signer of the revocation data"})
	}
	return end
}

// stampEnd returns when a time-stamp stops counting unless another covers it.
func (s *session) stampEnd(st *stamp, end calendar) verdict.Deadline {
	path := st.standing.path
	first := endOf(path, slices.Concat(st.algorithms, s.pool.Algorithms(path)), end, verdict.CauseTSA)
	for i, status := range st.standing.statuses {
		if status.Revoked {
			first = first.Earlier(verdict.Deadline{Time: status.RevokedAt, Cause: verdict.CauseRevoked, Subject: path[i].Name()})
		}
	}
	return first
}

func (s *session) signerEnd(j *judgement, end calendar) verdict.Deadline {
	return endOf(j.standing.path, slices.Concat(j.input.Algorithms, s.pool.Algorithms(j.standing.path)), end, verdict.CauseSigner)
}

// cover is a time-stamp with the time until which it, or what covers it, counts.
type cover struct {
	*stamp
	until verdict.Deadline
}

// coveredUntil returns how long the time-stamps made before own was passed keep o proven.
func coveredUntil(covers []cover, o object, own verdict.Deadline) (until verdict.Deadline, covered bool) {
	for _, c := range covers {
		if o(c.reach) && !passed(own, c.Time) {
			if covered {
				until = later(until, c.until)
			} else {
				until, covered = c.until, true
			}
		}
	}
	return until, covered
}

// extend moves the deadline of o out as far as time-stamps carry it.
func extend(covers []cover, o object, own verdict.Deadline) verdict.Deadline {
	if until, covered := coveredUntil(covers, o, own); covered {
		return later(own, until)
	}
	return own
}

// protectedUntil returns when the proof in the file ends if nothing is added. For a signature that
// is not valid it takes every intact time-stamp at its word, so that a lapse shows its date.
func (s *session) protectedUntil(j *judgement) verdict.Deadline {
	valid := j.standing.Status == verdict.Valid && !j.hopeless
	var covers []cover
	for _, st := range s.stamps {
		if st.counts() || st.Intact && !valid {
			covers = append(covers, cover{st, extend(covers, tokenOf(st.input), s.stampEnd(st, s.Calendar.End))})
		}
	}
	end := s.signerEnd(j, s.Calendar.End)
	// From the first time-stamp on, the proof rests on the authority and no longer on the signer.
	if until, covered := coveredUntil(covers, signatureOf(j.input), end); covered {
		end = until
	}
	if content := extend(covers, contentOf(j.input), endOf(nil, j.input.hashes(), s.Calendar.End, "")); !passed(content, s.At) {
		end = end.Earlier(content)
	}
	held := j.input.Held()
	for _, st := range j.standing.statuses {
		if st.known && pick(held, st.Raw...).Len() > 0 {
			end = end.Earlier(extend(covers, statusOf(st.Status), s.statusEnd(st.Status)))
		}
	}
	return end
}
