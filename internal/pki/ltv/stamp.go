package ltv

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/sigpolicy"
	"example.com/archived/internal/pki/verdict"
)

const (
	codeVariant      = "vendor-variant"
	codeLapsed       = "lapsed"
	codeTSAUnknown   = "tsa-status-unknown"
	codeTSAWithdrawn = "tsa-service-withdrawn"
	codeTSAAsOf      = "tsa-status-as-of"
)

// stamp is the judgement of one time-stamp.
type stamp struct {
	verdict.Timestamp
	input *Timestamp
	owner *Signature
	reach reach
	// algorithms are those of the imprint and of the token's signature.
	algorithms []pki.Algorithm
	standing   standing // of the authority's certificate
	// covered is set if a newer time-stamp that counts covers this one.
	covered bool
	// breaksPolicy is set if it can never count under the signature policy.
	breaksPolicy bool
	// faults are the reasons that keep it from counting.
	faults []verdict.Reason
}

// counts reports whether the time-stamp is proof of existence for what it covers.
func (st *stamp) counts() bool { return st.Status == verdict.Valid }

func (st *stamp) String() string {
	if st.Time.IsZero() {
		return "a time-stamp of kind " + st.Kind
	}
	return fmt.Sprintf("the %s time-stamp of %s", st.Kind, when(st.Time))
}

func (st *stamp) why() string {
	var messages []string
	for _, r := range st.faults {
		if r.Code != codeVariant && r.Code != codeLapsed {
			messages = append(messages, r.Message)
		}
	}
	return strings.Join(messages, "; ")
}

func (st *stamp) take(v verdict.Verdict) {
	if st.Merge(v); v.Status != verdict.Valid {
		st.faults = append(st.faults, v.Reasons...)
	}
}

// judgeStamps judges every time-stamp, from the newest to the oldest, each at the time for which
// the newer ones prove it (ETSI EN 319 102-1, clause 5.6.3.4).
func (s *session) judgeStamps() {
	for _, top := range s.sigs {
		top.walk(func(sig *Signature) {
			for _, t := range sig.Timestamps {
				st := &stamp{input: t, owner: sig, reach: reachOf(sig, t), Timestamp: verdict.Timestamp{Kind: t.Kind, Verdict: verdict.Pass()}}
				if t.Token != nil {
					st.Time = t.Token.Time
				}
				s.stamps = append(s.stamps, st)
			}
		})
	}
	slices.SortStableFunc(s.stamps, func(a, b *stamp) int {
		return cmp.Or(b.Time.Compare(a.Time), cmp.Compare(len(b.reach.stamps), len(a.reach.stamps)))
	})
	for _, st := range s.stamps {
		if s.ctx.Err() != nil {
			st.Doubt("not-checked", "the validation was interrupted")
		} else if s.judgeStamp(st); st.counts() {
			s.proofs = append(s.proofs, st)
		}
	}
}

func (s *session) judgeStamp(st *stamp) {
	t := st.input
	computed := t.Integrity
	if computed.Intact && !t.matched {
		computed.Break("imprint-mismatch", "its imprint is not the digest of what it should cover")
	} else if !computed.Intact && computed.Status == verdict.Valid {
		computed.Doubt("not-checked", "its imprint was not checked")
	}
	if st.take(computed.Verdict); t.Token == nil {
		return
	}
	signed := t.Token.Check(s.pool.Data().Certificates...)
	st.take(signed.Verdict)
	st.Intact = computed.Intact && signed.Intact
	if signed.Certificate == nil {
		return
	}
	st.Authority = signed.Certificate.Name()
	st.algorithms = slices.Concat([]pki.Algorithm{t.Token.Hash.Algorithm()}, t.Algorithms, signed.Algorithms)
	st.covered = s.earliest(tokenOf(t)) != nil
	if st.Intact {
		st.standing = s.authorityStanding(st, signed.Certificate)
		st.take(st.standing.Verdict)
		st.Qualification = s.Trust.Qualification(st.standing.path, pki.IssuesTimestamps, st.Time)
		s.judgeStampPolicy(st)
	}
}

func (s *session) authorityStanding(st *stamp, cert *pki.Certificate) standing {
	proven := s.existed(tokenOf(st.input))
	judge := func(path pki.Path) standing { return s.judgeAuthority(st, path, proven) }
	result := s.bestPath(cert, judge)
	// The newest time-stamps need today's status. Older ones need one that was current when they were
	// covered, as long as that can be had: a forger would embed one from before the revocation.
	var since time.Time
	outdated := st.covered && cert.ValidAt(s.At) && result.outdated(proven)
	if outdated {
		since = proven
	} else if !st.covered {
		since = s.At.Add(-clockSkew)
	}
	if s.Source == nil || result.hopeless || result.Status == verdict.Valid && result.knownSince(since) && !outdated {
		return result
	}
	return s.fetchAndJudge(cert, since, judge)
}

// judgeAuthority judges a time-stamp whose token is proven to have existed at the given time.
func (s *session) judgeAuthority(st *stamp, path pki.Path, proven time.Time) standing {
	result := s.judgePath(path, pki.IssuesTimestamps, st.Time)
	if s.Trust.Admits(path, pki.IssuesTimestamps, proven).Status != verdict.Valid {
		result.remark.Note(codeTSAWithdrawn, "the service of %s was approved at the time of its time-stamp, but no longer on %s", path[0].Name(), when(proven))
	}
	for _, a := range s.ended(st.algorithms, st.Time) {
		result.lose(codeAlgorithm, "it uses %s, %s", a, s.whyEnded(a))
	}
	if st.Time.After(s.At.Add(clockSkew)) {
		result.Doubt("timestamp-in-future", "it is later than the validation time")
	}
	if end := endOf(path, slices.Concat(st.algorithms, s.pool.Algorithms(path)), s.Calendar.End, verdict.CauseTSA); result.Status == verdict.Valid && passed(end, proven) {
		code := codeAlgorithm
		if end.Cause == verdict.CauseTSA {
			code = pki.CodeExpired
		}
		result.lose(code, "it rests on %s, which ended on %s, and no later time-stamp that counts covers it from before then", end.Subject, when(end.Time))
		result.lose(codeLapsed, "it was not renewed in time")
	}
	for i, cert := range path {
		if !path[i:].NeedsStatus() {
			continue
		}
		if status := s.status(&result, i, proven); status.Revoked || !s.waivesStatus(st.owner, sigpolicy.Rules.TimestampPaths, i) {
			s.judgeAuthorityStatus(&result, st, cert, status, proven)
		}
	}
	return result
}

// judgeAuthorityStatus is more lenient than the rule for signers, because a file cannot hold its
// authority's status of a later time than its own. While the certificate is current, the status can
// still be asked for; once it is not, the file must hold one.
func (s *session) judgeAuthorityStatus(result *standing, st *stamp, cert *pki.Certificate, status status, proven time.Time) {
	switch {
	case status.RevokedBy(s.surelyExisted(tokenOf(st.input))):
		result.revoked(cert, status, "and nothing proves that the time-stamp is older")
	case status.known && !status.Since(proven):
		result.remark.Note(codeTSAAsOf, "the status of %s is known as of %s", cert.Name(), when(status.ThisUpdate))
	case status.known:
	case cert.ValidAt(s.At) && !s.pool.Exhausted():
		result.remark.Note(codeTSAUnknown, "%s; it is relied on until it expires on %s", status.lack(cert), when(cert.NotAfter))
	default:
		result.Doubt(pki.CodeNoStatus, "%s", status.lack(cert))
	}
}
