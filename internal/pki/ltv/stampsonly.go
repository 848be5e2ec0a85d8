package ltv

import "example.com/archived/internal/pki/verdict"

// judgeStampsOnly judges content by its time-stamps (RFC 4998, Section 5.3). With no signer to
// fall back on, one that does not match is a failure, and one that does not count is a gap.
func (s *session) judgeStampsOnly(j *judgement) {
	j.StampsOnly = true
	for _, st := range j.stamps {
		switch {
		case st.Status == verdict.Invalid:
			j.Fail("timestamp-broken", "%s is not intact: %s", st, st.why())
		case st.Has(codeLapsed):
			j.Doubt(codeLapsed, "%s was not renewed in time: %s", st, st.why())
		case st.Intact && !st.counts():
			j.hopeless = j.hopeless || st.standing.hopeless
			for _, r := range st.faults {
				j.Doubt(r.Code, "%s proves nothing: %s", st, r.Message)
			}
		}
	}
	s.reportStamps(j)
	proof := s.earliest(contentOf(j.input))
	if proof != nil && j.input.Intact {
		j.ProvenTime = proof.Time
	} else if j.Status == verdict.Valid {
		j.Doubt("not-checked", "no time-stamp was shown to cover the content")
	}
	j.hopeless = j.hopeless || j.Status == verdict.Invalid || j.Has(codeLapsed)
	if !j.Intact {
		return
	}
	// The proof of the oldest time-stamp is the one worth keeping.
	var covers []cover
	for _, st := range s.stamps {
		covers = append(covers, cover{st, extend(covers, tokenOf(st.input), s.stampEnd(st, s.Calendar.End))})
		if contentOf(j.input)(st.reach) {
			j.ProtectedUntil = covers[len(covers)-1].until
		}
	}
}
