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

// rawEntry is an entry, sliced but not decoded, so that scanning allocates nothing.
type rawEntry struct {
	serial, reason []byte
	date           ber.Element
	// issuer is the certificateIssuer extension in force: the entry's own or an earlier one.
	issuer []byte
	// critical is the identifier of a critical extension that we do not know.
	critical ber.Element
}

var errEntry = errors.New("an entry is malformed")

// scan calls visit for each entry. The entry is valid only during the call.
func (l *CRL) scan(visit func(*rawEntry)) error {
	var e rawEntry
	for rest := l.entries; len(rest) > 0; {
		var whole, serial, extensions ber.Element
		var err error
		if whole, rest, err = ber.Cut(rest); err != nil {
			return err
		}
		serial, fields, err := ber.Cut(whole.Body)
		if err != nil || whole.Tag != ber.Sequence || serial.Tag != ber.Integer {
			return errEntry
		}
		e = rawEntry{serial: serial.Body, issuer: e.issuer}
		if e.date, fields, err = ber.Cut(fields); err == nil && len(fields) > 0 {
			extensions, err = ber.Parse(fields)
		}
		if err != nil || e.readExtensions(extensions.Body) != nil {
			return errEntry
		}
		visit(&e)
	}
	return nil
}

// The contents of the identifiers of entry extensions (RFC 5280, Section 5.3).
const (
	rawReasonCode        = "\x55\x1d\x15"
	rawHoldInstruction   = "\x55\x1d\x17"
	rawInvalidityDate    = "\x55\x1d\x18"
	rawCertificateIssuer = "\x55\x1d\x1d"
)

func (e *rawEntry) readExtensions(list []byte) error {
	for len(list) > 0 {
		extension, rest, err := ber.Cut(list)
		if err != nil {
			return err
		}
		id, fields, err := ber.Cut(extension.Body)
		if err != nil {
			return err
		}
		value, fields, err := ber.Cut(fields)
		critical := false
		if value.Tag == ber.Boolean {
			critical = !bytes.Equal(value.Body, []byte{0})
			value, _, err = ber.Cut(fields)
		}
		if err != nil || value.Tag != ber.OctetString {
			return errEntry
		}
		switch string(id.Body) {
		case rawReasonCode:
			e.reason = value.Body
		case rawCertificateIssuer:
			e.issuer = value.Body
		case rawHoldInstruction, rawInvalidityDate:
		default:
			if critical {
				e.critical = id
			}
		}
		list = rest
	}
	return nil
}

// checkEntries counts the entries. RFC 5280, Section 5.3: one critical entry extension that
// cannot be processed rules out the list for every certificate.
func (l *CRL) checkEntries() error {
	return l.scan(func(e *rawEntry) {
		l.Len++
		switch {
		case l.defect != "":
		case e.critical.Present():
			oid, _ := e.critical.OID()
			l.defect = "an entry has the unknown critical extension " + oid
		case e.issuer != nil && !l.scope.indirect:
			l.defect = "an entry names its issuer although the list is not indirect"
		}
	})
}

// lookup returns what the list says about c; the zero value if c is not on it.
func (l *CRL) lookup(c *Certificate) (found Revocation, err error) {
	serial, _ := ber.Parse(ber.EncodeBigInt(c.Serial))
	scanErr := l.scan(func(e *rawEntry) {
		if err != nil || !bytes.Equal(trimInteger(e.serial), serial.Body) {
			return
		}
		var entry Revocation
		if entry, err = l.decode(e, c.Issuer); entry.Revoked && (!found.Revoked || entry.outweighs(found)) {
			found = entry
		}
	})
	return found, errors.Join(scanErr, err)
}

// decode reads an entry, if it is one for a certificate of this issuer.
func (l *CRL) decode(e *rawEntry, issuer Name) (Revocation, error) {
	issuers := []generalName{directoryName(l.Issuer)}
	if e.issuer != nil {
		r := ber.NewReader(e.issuer)
		if issuers = readGeneralNames(r.Enter(ber.Sequence)); r.Err() != nil {
			return Revocation{}, r.Err()
		}
	}
	if !slices.Contains(issuers, directoryName(issuer)) {
		return Revocation{}, nil
	}
	date, err := e.date.Time()
	return Revocation{Revoked: true, RevokedAt: date, Reason: parseReason(e.reason)}, err
}

// trimInteger drops the padding of an INTEGER's contents.
func trimInteger(b []byte) []byte {
	for len(b) > 1 && (b[0] == 0 && b[1] < 0x80 || b[0] == 0xff && b[1] >= 0x80) {
		b = b[1:]
	}
	return b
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
