package pki

import (
	"slices"
	"strconv"
	"time"

	"example.com/archived/internal/ber"
)

// RevocationReason is a CRLReason (RFC 5280, Section 5.3.1).
type RevocationReason int

// Some of the reasons. Only the last two change how a revocation is read.
const (
	ReasonUnspecified   RevocationReason = 0
	ReasonKeyCompromise RevocationReason = 1
	ReasonSuperseded    RevocationReason = 4
	ReasonHold          RevocationReason = 6
	ReasonRemoveFromCRL RevocationReason = 8
)

var reasonNames = map[RevocationReason]string{
	0: "no reason given", 1: "key compromise", 2: "CA compromise", 3: "affiliation changed", 4: "superseded",
	5: "cessation of operation", 6: "on hold", 8: "removed from the CRL", 9: "privilege withdrawn", 10: "AA compromise",
}

func (r RevocationReason) String() string {
	if name, ok := reasonNames[r]; ok {
		return name
	}
	return "reason " + strconv.Itoa(int(r))
}

// parseReason reads an encoded CRLReason. A missing or unreadable one revokes all the same.
func parseReason(der []byte) RevocationReason {
	n, _ := ber.NewReader(der).Next(ber.Enumerated).Int()
	return RevocationReason(n)
}

// Revocation says whether, when and why a certificate was revoked or put on hold.
type Revocation struct {
	Revoked   bool
	RevokedAt time.Time
	Reason    RevocationReason
}

// RevokedBy reports whether the certificate was revoked or on hold at t.
func (r Revocation) RevokedBy(t time.Time) bool { return r.Revoked && !t.Before(r.RevokedAt) }

func (r Revocation) final() bool { return r.Revoked && r.Reason != ReasonHold }

// outweighs orders two revocations: a final one before a hold, then the earlier.
func (r Revocation) outweighs(other Revocation) bool {
	if r.final() != other.final() {
		return r.final()
	}
	return r.RevokedAt.Before(other.RevokedAt)
}

// Status is what one OCSP response, or one complete set of CRLs, says about a certificate.
type Status struct {
	Revocation
	// ThisUpdate is the time as of which the status is known, and NextUpdate, if not zero, the
	// time by which a newer one is promised. Issued is when the evidence was signed.
	ThisUpdate, NextUpdate, Issued time.Time
	// Evidence is all that shows the status: the CRLs or the response, their signers'
	// certificates, and the status of signers outside the certificate's own path.
	Evidence Data
	// Raw holds just the CRLs, or the BasicOCSPResponse, that speak about the certificate.
	Raw [][]byte
	// SignerEnd is the time before which Raw must be proven to have existed: the first expiry or
	// revocation among its signers' certificates, trust anchors apart. Zero means no such limit.
	SignerEnd time.Time
	// Algorithms are those of the signatures on Raw and on its signers' paths.
	Algorithms []Algorithm
}

// UndatedStatusLife is how long a status that names no next update counts as current.
const UndatedStatusLife = time.Hour

// Fresh reports whether the status speaks for time t: it is from t or later, or was still the
// current one at t.
func (s Status) Fresh(t time.Time) bool {
	if s.NextUpdate.IsZero() {
		return !t.After(s.ThisUpdate.Add(UndatedStatusLife))
	}
	return !t.After(s.ThisUpdate) || !t.After(s.NextUpdate)
}

// Since reports whether the status is known as of t or later. CRLs count in whole seconds, so one
// from the same second qualifies.
func (s Status) Since(t time.Time) bool { return !s.ThisUpdate.Before(t.Truncate(time.Second)) }

// StatusAt picks, from statuses sorted newest first, the one that decides about time t: one that
// shows the certificate revoked or on hold at t, else one that shows it revoked later, else the
// newest that is fresh. If there is none of these it returns the newest, and false.
func StatusAt(statuses []Status, t time.Time) (Status, bool) {
	if len(statuses) == 0 {
		return Status{}, false
	}
	newest := statuses[0]
	for _, decides := range []func(Status) bool{
		func(s Status) bool { return s.final() && s.RevokedBy(t) },
		// A hold can be lifted, so it counts only if it is the last word or is shown to span t.
		func(s Status) bool { return s.RevokedBy(t) && (s.Since(t) || s.Since(newest.ThisUpdate)) },
		func(s Status) bool { return s.final() },
		func(s Status) bool { return s.Fresh(t) },
	} {
		if i := slices.IndexFunc(statuses, decides); i >= 0 {
			return statuses[i], true
		}
	}
	return newest, false
}

// stamp writes a time for a message.
func stamp(t time.Time) string { return t.UTC().Format(time.RFC3339) }
