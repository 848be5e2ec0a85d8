package pki

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"example.com/archived/internal/pki/verdict"
)

// maxStatusSteps limits the signers, and the pairs of CRLs, that are examined for one question.
const maxStatusSteps = 4096

// maxRefusals limits the reasons that are kept for data that was not used.
const maxRefusals = 8

type statusResult struct {
	usable  []Status
	refused []string
	// unchecked are the paths of signers whose own status is wanting.
	unchecked []Path
}

// inquiry is the search for the status of the first certificate of a path.
type inquiry struct {
	v    *Validator
	path Path
	statusResult
}

// Statuses returns every usable statement on the revocation of the first certificate of path,
// newest first, and the reasons why other data that concerns it was refused.
//
// A usable statement is within its scope and its records, and is signed by a key that may speak
// for the CA and whose own path and status were sound when it signed. Whether the statement is
// recent enough, and is proven to be older than [Status.SignerEnd], is for the caller to judge.
func (v *Validator) Statuses(path Path) (usable []Status, refused []string) {
	r := v.inquire(path)
	return r.usable, r.refused
}

// Exhausted reports whether a limit has made the validator pass over data. A status that was not
// found may then be a revocation that is at hand.
func (v *Validator) Exhausted() bool { return v.exhausted }

func (v *Validator) inquire(path Path) statusResult {
	if len(path) < 2 {
		return statusResult{}
	}
	key := path.key()
	if r, ok := v.statuses[key]; ok {
		return r
	}
	if slices.ContainsFunc(v.pending, path[0].Equal) || len(v.pending) >= MaxPathLength {
		v.cuts++
		return statusResult{}
	}
	outermost, cuts := len(v.pending) == 0, v.cuts
	if outermost {
		v.steps = 0
	}
	q := &inquiry{v: v, path: path}
	v.pending = append(v.pending, path[0])
	q.readOCSP()
	q.readCRLs()
	v.pending = v.pending[:len(v.pending)-1]
	if v.exhausted { // what was passed over may be the revocation
		q.usable, q.refused = nil, []string{"there is too much revocation data to examine"}
	}
	slices.SortStableFunc(q.usable, func(a, b Status) int { return b.ThisUpdate.Compare(a.ThisUpdate) })
	// An inner result that met a cycle holds only for the question that was being asked.
	if outermost || v.cuts == cuts {
		v.statuses[key] = q.statusResult
	}
	return q.statusResult
}

func (p Path) key() string {
	var key strings.Builder
	for _, c := range p {
		key.Write(c.id[:])
	}
	return key.String()
}

// spend takes one step from the budget, and reports whether there was one.
func (v *Validator) spend() bool {
	v.steps++
	v.exhausted = v.exhausted || v.steps > maxStatusSteps
	return !v.exhausted
}

func (q *inquiry) refuse(what fmt.Stringer, why error) {
	if len(q.refused) < maxRefusals {
		q.refused = appendNew(q.refused, fmt.Sprintf("%s is not used: %v", what, why))
	}
}

// noStatus is the reason given for a certificate without any usable status.
func noStatus(c *Certificate, refused []string) verdict.Reason {
	const shown = 3
	message := "no usable revocation data for " + c.Name()
	if len(refused) > 0 {
		message += ": " + strings.Join(refused[:min(len(refused), shown)], "; ")
	}
	return verdict.Reason{Code: CodeNoStatus, Message: message}
}

// covers checks that "not revoked" means something for the certificate. A CA may drop a revoked
// certificate from its records once that has expired (RFC 5280, Section 3.3), so later silence
// proves nothing unless the CA promises to remember.
func (q *inquiry) covers(s Status, remembersFrom time.Time) error {
	remembersFrom = earliest(remembersFrom, q.v.trust.remembersFrom(q.path[1], s.ThisUpdate))
	switch c := q.path[0]; {
	case s.Revoked:
	case !s.Fresh(c.NotBefore):
		return errors.New("it is older than the certificate")
	case s.ThisUpdate.After(c.NotAfter) && (remembersFrom.IsZero() || remembersFrom.After(c.NotAfter)):
		return errors.New("it was issued after the certificate expired, and does not promise to list expired certificates")
	}
	return nil
}

func (q *inquiry) readOCSP() {
	c, issuer := q.path[0], q.path[1]
	for _, o := range q.v.data.OCSP {
		for _, a := range o.answers {
			if !a.id.names(c, issuer) || !q.v.spend() {
				continue
			}
			if s, err := q.fromOCSP(o, a); err != nil {
				q.refuse(o, err)
			} else {
				q.usable = append(q.usable, s)
			}
		}
	}
}

func (q *inquiry) fromOCSP(o *OCSPResponse, a ocspAnswer) (Status, error) {
	s := Status{
		Revocation: a.Revocation, ThisUpdate: a.thisUpdate, NextUpdate: a.nextUpdate, Issued: o.ProducedAt,
		Evidence: Data{OCSP: []*OCSPResponse{o}}, Raw: [][]byte{o.Basic},
	}
	if a.unknown {
		return s, errors.New("the responder does not know the certificate")
	}
	remembersFrom, err := o.interpret(a, q.path[0])
	if err = cmp.Or(err, q.covers(s, remembersFrom)); err != nil {
		return s, err
	}
	err = q.authenticate(&s, &o.signed, q.responders(o), q.orListed(q.responderPaths))
	return s, err
}
