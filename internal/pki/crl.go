package pki

import (
	"bytes"
	"errors"
	"fmt"
	"math/big"
	"slices"
	"time"

	"example.com/archived/internal/ber"
)

// CRL is a certificate revocation list of version 1 or 2 (RFC 5280, Section 5). Its entries stay
// in Raw and are scanned for each question, so a long list costs no more memory than its bytes.
type CRL struct {
	Raw []byte
	signed
	Issuer Name
	// NextUpdate is zero if the list gives none.
	ThisUpdate, NextUpdate time.Time
	// Number is nil if the list has none. BaseNumber is set only in a delta CRL.
	Number, BaseNumber *big.Int
	// ExpiredCertsFrom, if set, promises that entries are kept for certificates that expired at or
	// after it (ITU-T X.509, expiredCertsOnCRL).
	ExpiredCertsFrom time.Time
	AuthorityKeyID   []byte
	Extensions       []Extension
	// Len is the number of entries.
	Len int

	scope   crlScope
	entries []byte
	// defect is what makes the whole list unusable.
	defect string
}

// crlScope is the issuing distribution point (RFC 5280, Section 5.2.5).
type crlScope struct {
	raw                                          []byte
	names                                        []generalName
	reasons                                      reasonSet
	onlyUsers, onlyCAs, onlyAttributes, indirect bool
}

// ParseCRL reads one CRL. The result points into der.
func ParseCRL(der []byte) (*CRL, error) {
	l := &CRL{Raw: der, scope: crlScope{reasons: allReasons}}
	outer := ber.NewReader(der)
	envelope := outer.Enter(ber.Sequence)
	r := l.read(envelope, der)
	r.Optional(ber.Integer)
	l.readInnerAlgorithm(r)
	l.Issuer, l.ThisUpdate = readName(r), r.Time()
	if tag := r.Peek(); tag == ber.UTCTime || tag == ber.GeneralizedTime {
		l.NextUpdate = r.Time()
	}
	l.entries = r.Optional(ber.Sequence).Body
	l.Extensions = readTaggedExtensions(r, 0)
	if finish(r, envelope, outer) == nil {
		l.interpretExtensions()
		r.Fail(l.checkEntries())
	}
	if r.Err() != nil {
		return nil, fmt.Errorf("not a readable CRL: %w", r.Err())
	}
	return l, nil
}

func (l *CRL) interpretExtensions() {
	for _, e := range l.Extensions {
		r := ber.NewReader(e.Value)
		switch e.OID {
		case OIDCRLNumber:
			l.Number = r.BigInt()
		case OIDDeltaCRLIndicator:
			l.BaseNumber = r.BigInt()
		case OIDIssuingDistribution:
			l.readScope(r, e.Value)
		case OIDExpiredCertsOnCRL:
			l.ExpiredCertsFrom = r.Time()
		case OIDAuthorityKeyID:
			l.AuthorityKeyID = readAuthorityKeyID(r)
		case OIDIssuerAltName, OIDFreshestCRL, OIDAuthorityInfoAccess:
		default:
			r.Fail(ErrUnsupported)
		}
		if r.Err() != nil && (e.Critical || e.OID == OIDDeltaCRLIndicator || e.OID == OIDIssuingDistribution) {
			l.defect = fmt.Sprintf("its extension %s cannot be processed (%v)", e.OID, r.Err())
		}
	}
}

func (l *CRL) readScope(r *ber.Reader, raw []byte) {
	if l.scope.raw != nil && !bytes.Equal(l.scope.raw, raw) {
		r.Fail(errors.New("it has two values"))
	}
	r = r.Enter(ber.Sequence)
	flag := func(n byte) bool {
		return slices.ContainsFunc(r.Optional(ber.ContextPrimitive(n)).Body, func(b byte) bool { return b != 0 })
	}
	l.scope = crlScope{
		raw:       raw,
		names:     readPointName(r.Inside(r.Optional(ber.Context(0))), directoryName(l.Issuer)),
		onlyUsers: flag(1), onlyCAs: flag(2), reasons: readReasons(r, 3), indirect: flag(4), onlyAttributes: flag(5),
	}
	r.Fail(r.End())
}

// reasonsFor returns the revocation reasons for which the list speaks about c; none if c is
// outside its scope (RFC 5280, Section 6.3.3, steps b and d).
func (l *CRL) reasonsFor(c *Certificate) (reasons reasonSet) {
	s := l.scope
	if s.onlyAttributes || s.onlyUsers && c.IsCA || s.onlyCAs && !c.IsCA {
		return 0
	}
	// The last paragraph of that section: a CRL from the certificate's issuer is also tried as if
	// a distribution point bore the issuer's name.
	implied := distributionPoint{names: []generalName{directoryName(c.Issuer)}, reasons: allReasons}
	for _, p := range append(slices.Clip(c.distributionPoints), implied) {
		issuerFits := l.Issuer.Equal(c.Issuer)
		if p.crlIssuers != nil {
			issuerFits = s.indirect && slices.Contains(p.crlIssuers, directoryName(l.Issuer))
		}
		names := p.names
		if names == nil {
			names = p.crlIssuers
		}
		if issuerFits && (s.names == nil || anyInCommon(s.names, names)) {
			reasons |= p.reasons & s.reasons
		}
	}
	return reasons
}

// Concerns reports whether c lies within the list's scope. It checks no signature.
func (l *CRL) Concerns(c *Certificate) bool { return l.reasonsFor(c) != 0 }

// updates reports whether l is a delta that can be laid over base (RFC 5280, Section 5.2.4).
func (l *CRL) updates(base *CRL) bool {
	return l.BaseNumber != nil && base.BaseNumber == nil && l.Number != nil && base.Number != nil &&
		l.Issuer.Equal(base.Issuer) && bytes.Equal(l.scope.raw, base.scope.raw) &&
		l.BaseNumber.Cmp(base.Number) <= 0 && l.Number.Cmp(base.Number) > 0
}

func (l *CRL) String() string {
	return fmt.Sprintf("the CRL of %s from %s", l.Issuer.Short(), stamp(l.ThisUpdate))
}
