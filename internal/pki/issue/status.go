package issue

import (
	"math/big"
	"time"

	"example.com/archived/internal/ber"
	"example.com/archived/internal/pki"
)

// CRL describes a revocation list to be issued.
type CRL struct {
	// NextUpdate is left out if zero.
	ThisUpdate, NextUpdate time.Time
	// Number defaults to a count of seconds, which grows with ThisUpdate.
	Number *big.Int
	// ExpiredCertsFrom is as in [pki.CRL].
	ExpiredCertsFrom time.Time
	Entries          []Entry
	Extensions       []pki.Extension
}

// Entry is one revoked certificate.
type Entry struct {
	Serial     *big.Int
	RevokedAt  time.Time
	Reason     pki.RevocationReason
	Extensions []pki.Extension
}

// Sign issues the list (RFC 5280, Section 5.1).
func (l CRL) Sign(issuer *pki.Signer) (*pki.CRL, error) {
	if l.Number == nil {
		l.Number = big.NewInt(l.ThisUpdate.Unix() - time.Time{}.Unix())
	}
	extensions := append(authorityKeyID(issuer), pki.Extension{OID: pki.OIDCRLNumber, Value: ber.EncodeBigInt(l.Number)})
	if !l.ExpiredCertsFrom.IsZero() {
		extensions = append(extensions, pki.Extension{OID: pki.OIDExpiredCertsOnCRL, Value: generalized(l.ExpiredCertsFrom)})
	}
	var next, entries []byte
	if !l.NextUpdate.IsZero() {
		next = ber.EncodeTime(l.NextUpdate)
	}
	if len(l.Entries) > 0 {
		entries = ber.Seq(each(l.Entries, Entry.marshal)...)
	}
	der, err := issuer.SignStructure(ber.Seq(ber.EncodeInt(1), issuer.Scheme.Marshal(), issuer.Certificate().Subject.Raw,
		ber.EncodeTime(l.ThisUpdate), next, entries, tagged(0, append(extensions, l.Extensions...))))
	if err != nil {
		return nil, err
	}
	return pki.ParseCRL(der)
}

func (e Entry) marshal() []byte {
	extensions := each(e.Extensions, pki.Extension.Marshal)
	if e.Reason != pki.ReasonUnspecified {
		extensions = append(extensions, pki.Extension{OID: pki.OIDReasonCode, Value: reason(e.Reason)}.Marshal())
	}
	var list []byte
	if len(extensions) > 0 {
		list = ber.Seq(extensions...)
	}
	return ber.Seq(ber.EncodeBigInt(e.Serial), ber.EncodeTime(e.RevokedAt), list)
}

func reason(r pki.RevocationReason) []byte { return ber.Encode(ber.Enumerated, []byte{byte(r)}) }

func generalized(t time.Time) []byte { return ber.EncodeGeneralizedTime(t.Truncate(time.Second)) }

// OCSP describes a response about one certificate.
type OCSP struct {
	ID pki.CertID
	pki.Revocation
	// Unknown says that the responder does not know the certificate.
	Unknown bool
	// ThisUpdate is also the producedAt. NextUpdate and ArchiveCutoff are left out if zero.
	ThisUpdate, NextUpdate, ArchiveCutoff time.Time
	// Extensions belong to the single response.
	Extensions []pki.Extension
	// Embedded are certificates to send along.
	Embedded []*pki.Certificate
}

// Sign issues the response (RFC 6960, Section 4.2.1). The responder is identified by name, since
// the other form is a SHA-1 hash.
func (o OCSP) Sign(responder *pki.Signer) (*pki.OCSPResponse, error) {
	var next, embedded []byte
	if !o.NextUpdate.IsZero() {
		next = ber.Encode(ber.Context(0), generalized(o.NextUpdate))
	}
	if !o.ArchiveCutoff.IsZero() {
		o.Extensions = append([]pki.Extension{{OID: pki.OIDArchiveCutoff, Value: generalized(o.ArchiveCutoff)}}, o.Extensions...)
	}
	if len(o.Embedded) > 0 {
		embedded = ber.Encode(ber.Context(0), ber.Seq(each(o.Embedded, func(c *pki.Certificate) []byte { return c.Raw })...))
	}
	answer := ber.Seq(o.ID.Marshal(), o.status(), generalized(o.ThisUpdate), next, tagged(1, o.Extensions))
	basic, err := responder.SignStructure(ber.Seq(
		ber.Encode(ber.Context(1), responder.Certificate().Subject.Raw), generalized(o.ThisUpdate), ber.Seq(answer)), embedded)
	if err != nil {
		return nil, err
	}
	response, err := pki.ParseOCSP(basic)
	if err != nil {
		return nil, err
	}
	return pki.ParseOCSP(response.Full())
}

func (o OCSP) status() []byte {
	switch {
	case o.Unknown:
		return ber.Encode(ber.ContextPrimitive(2))
	case o.Revoked:
		return ber.Encode(ber.Context(1), generalized(o.RevokedAt), ber.Encode(ber.Context(0), reason(o.Reason)))
	}
	return ber.Encode(ber.ContextPrimitive(0))
}
