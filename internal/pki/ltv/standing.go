package ltv

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/sigpolicy"
	"example.com/archived/internal/pki/verdict"
)

const codeFetch = "fetch-failed"

// lateStatus is the gap between a signature's time-stamp and its revocation data from which the report on
// its archive form shows it.
const lateStatus = 14 * 24 * time.Hour

// standing is the judgement of one certificate along one path.
type standing struct {
	verdict.Verdict
	// remark holds notes that are worth making only if the standing is good.
	remark verdict.Verdict
	// hopeless is set if no further validation data can improve it.
	hopeless bool
	// leafRevoked is set if the certificate itself was revoked, for good, in time to matter.
	leafRevoked bool
	path        pki.Path
	// statuses has one entry for each certificate of an anchored path.
	statuses []status
}

// status is what is known about the revocation of one certificate.
type status struct {
	pki.Status
	needed, known bool
	refused       []string // why other revocation data was not used
}

func (st status) lack(cert *pki.Certificate) string {
	message := "there is no usable revocation data on the certificate of " + cert.Name()
	if len(st.refused) > 0 {
		message += " (" + strings.Join(st.refused, "; ") + ")"
	}
	return message
}

// lose records a fault that no further validation data can cure.
func (r *standing) lose(code, format string, args ...any) {
	r.hopeless = true
	r.Doubt(code, format, args...)
}

// revoked is indeterminate and not invalid: the key may have been used before it was revoked
// (ETSI EN 319 102-1, REVOKED_NO_POE).
func (r *standing) revoked(cert *pki.Certificate, st status, why string) {
	if st.Reason == pki.ReasonHold {
		r.Doubt(pki.CodeOnHold, "the certificate of %s was put on hold on %s, %s", cert.Name(), when(st.RevokedAt), why)
	} else {
		r.leafRevoked = r.leafRevoked || cert.Equal(r.path[0])
		r.lose(pki.CodeRevoked, "the certificate of %s was revoked on %s (%s), %s", cert.Name(), when(st.RevokedAt), st.Reason, why)
	}
}

func (r *standing) leaf() status {
	if len(r.statuses) == 0 {
		return status{}
	}
	return r.statuses[0]
}

// knownSince reports whether every status of the path is known, and the leaf's as of t or later.
func (r *standing) knownSince(t time.Time) bool {
	return !slices.ContainsFunc(r.statuses, func(st status) bool { return st.needed && !st.known }) &&
		(!r.leaf().needed || r.leaf().Since(t))
}

// outdated reports whether a status on the path had been superseded by t.
func (r *standing) outdated(t time.Time) bool {
	return slices.ContainsFunc(r.statuses, func(st status) bool { return st.known && !st.Revoked && !st.Fresh(t) })
}

// bestPath returns a path on which judge finds cert itself revoked, since no other path undoes
// that; else the first that is valid; else one that more data could mend; else the first.
func (s *session) bestPath(cert *pki.Certificate, judge func(pki.Path) standing) standing {
	var all []standing
	for _, path := range s.pool.Paths(cert) {
		result := judge(path)
		if result.leafRevoked {
			return result
		}
		all = append(all, result)
	}
	if i := slices.IndexFunc(all, func(r standing) bool { return r.Status == verdict.Valid }); i >= 0 {
		for _, r := range all[i].remark.Reasons {
			all[i].Note(r.Code, "%s", r.Message)
		}
		return all[i]
	}
	if len(all) == 0 {
		path, why := s.pool.Path(cert)
		return standing{Verdict: why, path: path}
	}
	return all[max(0, slices.IndexFunc(all, func(r standing) bool { return r.leaf().Revoked || !r.hopeless }))]
}

// fetchAndJudge asks the source for what the paths of cert lack, and judges them again.
func (s *session) fetchAndJudge(cert *pki.Certificate, since time.Time, judge func(pki.Path) standing) standing {
	err := s.pool.FetchIssuers(s.ctx, s.Source, cert)
	if path := s.bestPath(cert, judge).path; s.pool.Anchored(path) {
		err = s.pool.FetchStatus(s.ctx, s.Source, path, since)
	}
	result := s.bestPath(cert, judge)
	if err != nil {
		result.Note(codeFetch, "validation data on %s could not be fetched: %s", cert.Name(), strings.ReplaceAll(err.Error(), "\n", "; "))
	}
	return result
}

// judgePath does RFC 5280, Section 6 for a key that was used at t, revocation apart.
func (s *session) judgePath(path pki.Path, use pki.ServiceKind, t time.Time) standing {
	result := standing{Verdict: s.pool.Check(path, pki.Constraints{}), path: path, statuses: make([]status, len(path))}
	if len(path) == 1 {
		// An anchor is exempt from its validity period as an issuer, but not as a signer.
		result.Merge(pki.Path{path[0], path[0]}.ValidAt(t))
	}
	result.Merge(path.ValidAt(t))
	result.Merge(s.Trust.Admits(path, use, t))
	for _, a := range s.ended(s.pool.Algorithms(path), t) {
		result.Doubt(codeAlgorithm, "the certification path of %s uses %s, %s", path[0].Name(), a, s.whyEnded(a))
	}
	result.hopeless = result.Status != verdict.Valid
	return result
}

// status finds the status of the i-th certificate of a path that decides about time t, and
// records it. Good news counts only if it is proven to be from a time when its own signer and
// algorithms could be relied on (ETSI EN 319 102-1, clause 5.6.2.2). Bad news always counts.
func (s *session) status(r *standing, i int, t time.Time) status {
	all, refused := s.pool.Statuses(r.path[i:])
	result := status{needed: true, refused: slices.Clip(refused)}
	var usable []pki.Status
	for _, st := range all {
		if end := s.statusEnd(st); !st.RevokedBy(t) && passed(end, s.existed(statusOf(st))) {
			result.refused = append(result.refused, fmt.Sprintf("that of %s rests on %s, which ended on %s, and no time-stamp that counts covers it",
				when(st.ThisUpdate), end.Subject, when(end.Time)))
		} else {
			usable = append(usable, st)
		}
	}
	result.Status, _ = pki.StatusAt(usable, t)
	result.known = len(usable) > 0
	r.statuses[i] = result
	return result
}

// signerStanding judges the signer's certificate at the best signature time.
func (s *session) signerStanding(sig *Signature, best time.Time) standing {
	judge := func(path pki.Path) standing { return s.judgeSignerPath(sig, path, best) }
	result, since := s.bestPath(sig.Signer, judge), best
	if s.earliest(signatureOf(sig)) == nil {
		since = s.At.Add(-clockSkew)
	} else if due := statusDue(sig, s.grace); due.After(since) && !due.After(s.At.Add(clockSkew)) {
		since = due
	}
	if s.Source == nil || !sig.Intact || result.hopeless || result.Status == verdict.Valid && result.knownSince(since) {
		return result
	}
	return s.fetchAndJudge(sig.Signer, since, judge)
}

func (s *session) judgeSignerPath(sig *Signature, path pki.Path, best time.Time) standing {
	result := s.judgePath(path, pki.IssuesCertificates, best)
	// RFC 5035, Section 5.4: further entries limit the certificates that validation may use.
	for _, cert := range path[1:max(1, len(path)-1)] {
		if len(sig.NamedPath) > 1 && !slices.ContainsFunc(sig.NamedPath, func(d Digest) bool { return d.Matches(cert.Raw) }) {
			result.Doubt("path-not-named", "the certificate of %s is not on the path that the signature names", cert.Name())
		}
	}
	why := "and nothing proves that the signature is older"
	proof := s.earliest(signatureOf(sig))
	if proof != nil {
		why = "before the signature's time-stamp of " + when(proof.Time)
	}
	for i, cert := range path {
		if !path[i:].NeedsStatus() {
			continue
		}
		switch st := s.status(&result, i, best); {
		case !st.Revoked && s.waivesStatus(sig, sigpolicy.Rules.SignerPaths, i):
			result.remark.Note("policy-waives-status", "the policy asks for no revocation check on the certificate of %s", cert.Name())
		case !st.known:
			result.Doubt(pki.CodeNoStatus, "%s", st.lack(cert))
		case st.RevokedBy(best):
			result.revoked(cert, st, why)
		case st.RevokedBy(s.surelyExisted(signatureOf(sig))):
			result.revoked(cert, st, "within the accuracy of the signature's time-stamp of "+when(best))
		case st.Revoked && st.Reason != pki.ReasonHold:
			result.remark.Note("revoked-later", "the certificate of %s was revoked on %s, after the signature is proven to have existed", cert.Name(), when(st.RevokedAt))
		case !st.Fresh(best): // ETSI EN 319 102-1, clause 5.2.5
			result.Doubt(pki.CodeStaleStatus, "the status of %s is known only as of %s, which is too long before %s", cert.Name(), when(st.ThisUpdate), when(best))
		case i == 0 && proof != nil && !st.Since(best):
			result.remark.Note("status-predates-timestamp", "the status of %s is from %s: current at the time-stamp, but issued before it", cert.Name(), when(st.ThisUpdate))
		case i == 0 && proof != nil && stepOf(sig) == StepArchived && st.ThisUpdate.Sub(best) > lateStatus:
			result.remark.Note("status-issued-late", "the status of %s was issued %d days after the time-stamp, so a suspension in between would not show", cert.Name(), st.ThisUpdate.Sub(best)/(24*time.Hour))
		}
	}
	return result
}
