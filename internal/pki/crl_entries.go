package pki

import (
	"bytes"
	"errors"
	"slices"

	"example.com/archived/internal/ber"
)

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
