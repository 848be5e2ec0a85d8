package pkitest

import (
	"cmp"
	"fmt"
	"math/big"
	"slices"
	"sync"
	"time"

	"example.com/archived/internal/ber"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/issue"
)

// CA is a certification authority.
type CA struct {
	*pki.Signer
	// Responder signs OCSP responses: the CA's own Signer, or one from [CA.NewResponder]. While it
	// is nil the CA publishes CRLs only.
	Responder *pki.Signer
	// Period, if set, makes the CA publish status only at multiples of it (24 hours: at midnight
	// UTC). Otherwise status is issued when asked for, with its next update a day later.
	Period time.Duration
	// KeepsExpired keeps expired certificates on record, and says so. Otherwise they are dropped.
	KeepsExpired bool
	// Padding is a number of made-up entries to add to each CRL.
	Padding int

	p    *PKI
	path string // of its addresses on the server

	mu      sync.Mutex
	revoked []revoked
	last    *pki.CRL
}

type revoked struct {
	issue.Entry
	expires time.Time
}

// NewRoot adds a root CA.
func (p *PKI) NewRoot(name string, options ...Option) *CA { return p.newCA(nil, name, options) }

// NewCA issues a subordinate CA.
func (ca *CA) NewCA(name string, options ...Option) *CA { return ca.p.newCA(ca, name, options) }

func (p *PKI) newCA(parent *CA, name string, options []Option) *CA {
	template := issue.Certificate{IsCA: true, KeyUsage: pki.CertSign | pki.CRLSign}
	ca := &CA{p: p, Signer: p.certify(parent, name, 100, template, options)}
	p.mu.Lock()
	defer p.mu.Unlock()
	ca.path = fmt.Sprintf("/ca%d", len(p.cas))
	p.cas = append(p.cas, ca)
	ca.route(p.mux)
	return ca
}

// NewSigner issues a certificate for signing documents.
func (ca *CA) NewSigner(name string, options ...Option) *pki.Signer {
	return ca.p.certify(ca, name, 2, issue.Certificate{KeyUsage: pki.DigitalSignature | pki.NonRepudiation}, options)
}

// NewResponder issues a certificate for signing OCSP responses, and makes it the CA's Responder.
func (ca *CA) NewResponder(name string, options ...Option) *pki.Signer {
	template := issue.Certificate{KeyUsage: pki.DigitalSignature, ExtKeyUsage: []string{pki.PurposeOCSP}}
	ca.Responder = nil // its own status is on the CRL
	ca.Responder = ca.p.certify(ca, name, 2, template, options)
	return ca.Responder
}

// NoCheck exempts a responder from revocation checking.
var NoCheck = Extension(pki.OIDOCSPNoCheck, false, ber.Encode(ber.Null))

// Revoke records that c is revoked as of the given time, which may be past. Status for an earlier
// time does not show it.
func (ca *CA) Revoke(c *pki.Certificate, at time.Time, reason pki.RevocationReason) {
	ca.Release(c)
	ca.mu.Lock()
	defer ca.mu.Unlock()
	ca.revoked = append(ca.revoked, revoked{issue.Entry{Serial: c.Serial, RevokedAt: at, Reason: reason}, c.NotAfter})
}

// Release takes c off the record, as when a hold is lifted.
func (ca *CA) Release(c *pki.Certificate) {
	ca.mu.Lock()
	defer ca.mu.Unlock()
	ca.revoked = slices.DeleteFunc(ca.revoked, func(r revoked) bool { return r.Serial.Cmp(c.Serial) == 0 })
	if ca.Period == 0 { // a periodic list, once out, stays as it is
		ca.last = nil
	}
}

func (ca *CA) lastIssue() time.Time { return ca.p.Now().Truncate(ca.Period) }

// record returns what the CA has on record at a time, with the promises that go with it.
func (ca *CA) record(at time.Time) issue.CRL {
	l := issue.CRL{ThisUpdate: at, NextUpdate: at.Add(cmp.Or(ca.Period, 24*time.Hour))}
	if ca.KeepsExpired {
		l.ExpiredCertsFrom = ca.Certificate().NotBefore
	}
	for _, r := range ca.revoked {
		if !r.RevokedAt.After(at) && (ca.KeepsExpired || !at.After(r.expires)) {
			l.Entries = append(l.Entries, r.Entry)
		}
	}
	return l
}

// CRL returns the list issued at the given time.
func (ca *CA) CRL(at time.Time) *pki.CRL {
	ca.mu.Lock()
	defer ca.mu.Unlock()
	l := ca.record(at)
	if ca.last != nil && ca.last.ThisUpdate.Equal(at.Truncate(time.Second)) && ca.last.ExpiredCertsFrom.Equal(l.ExpiredCertsFrom) {
		return ca.last
	}
	for i := range ca.Padding {
		serial := new(big.Int).Lsh(big.NewInt(int64(i+1)), 100)
		l.Entries = append(l.Entries, issue.Entry{Serial: serial, RevokedAt: at, Reason: pki.ReasonSuperseded})
	}
	ca.last = must(l.Sign(ca.Signer))
	return ca.last
}

// OCSP returns the response about c produced at the given time, by the Responder or else the CA.
func (ca *CA) OCSP(c *pki.Certificate, at time.Time) *pki.OCSPResponse {
	return ca.answer(pki.NewCertID(pki.SHA1, c, ca.Certificate()), at)
}

func (ca *CA) answer(id pki.CertID, at time.Time) *pki.OCSPResponse {
	ca.mu.Lock()
	defer ca.mu.Unlock()
	l, responder := ca.record(at), cmp.Or(ca.Responder, ca.Signer)
	o := issue.OCSP{
		ID: id, Unknown: !id.NamesIssuer(ca.Certificate()), Embedded: responder.Chain[:1],
		ThisUpdate: at, NextUpdate: l.NextUpdate, ArchiveCutoff: l.ExpiredCertsFrom,
	}
	for _, e := range l.Entries {
		if e.Serial.Cmp(id.Serial) == 0 {
			o.Revocation = pki.Revocation{Revoked: true, RevokedAt: e.RevokedAt, Reason: e.Reason}
		}
	}
	return must(o.Sign(responder))
}
