package pki

import (
	"bytes"
	"errors"
	"fmt"
	"math/big"
	"slices"

	"example.com/archived/internal/ber"
)

// AttributeCertificate certifies the roles of a holder (RFC 5755, Section 4.1). The embedded
// Certificate has the fields that both kinds share, so that its revocation is checked alike; it has
// an empty subject and key.
type AttributeCertificate struct {
	Certificate
	// Attributes is the encoded SEQUENCE OF Attribute.
	Attributes []byte

	holderIssuer, holderNames []generalName
	holderSerial              *big.Int
}

// ParseAttributeCertificate reads an attribute certificate of version 2.
func ParseAttributeCertificate(der []byte) (*AttributeCertificate, error) {
	if len(der) > maxCertificateSize {
		return nil, fmt.Errorf("an attribute certificate is larger than %d bytes", maxCertificateSize)
	}
	a := &AttributeCertificate{Certificate: Certificate{Raw: bytes.Clone(der), PublicKey: &PublicKey{unusable: ErrUnsupported}}}
	outer := ber.NewReader(a.Raw)
	envelope := outer.Enter(ber.Sequence)
	r := a.read(envelope, a.Raw)
	a.Version = r.Int() + 1
	holder := r.Enter(ber.Sequence)
	if base := holder.Inside(holder.Optional(ber.Context(0))); base.More() {
		a.holderIssuer, a.holderSerial = readGeneralNames(base.Enter(ber.Sequence)), base.BigInt()
	}
	a.holderNames = readGeneralNames(holder.Inside(holder.Optional(ber.Context(1))))
	a.Issuer = readName(r.Enter(ber.Context(0)).Enter(ber.Sequence).Enter(ber.Context(formDirectory)))
	a.readInnerAlgorithm(r)
	a.Serial = r.BigInt()
	validity := r.Enter(ber.Sequence)
	a.NotBefore, a.NotAfter = validity.Time(), validity.Time()
	a.Attributes = r.Next(ber.Sequence).Raw
	r.Optional(ber.BitString) // issuerUniqueID
	a.Extensions = readExtensions(r.Inside(r.Optional(ber.Sequence)))
	err := finish(r, envelope, outer)
	if a.interpretExtensions(); err == nil && len(a.defects) > 0 {
		err = errors.New("it has " + a.defects[0])
	}
	if err != nil {
		return nil, fmt.Errorf("not a readable attribute certificate: %w", err)
	}
	return a, nil
}

// HeldBy reports whether the holder is the subject of c (RFC 5755, Section 4.2.2).
func (a *AttributeCertificate) HeldBy(c *Certificate) bool {
	if a.holderSerial != nil {
		return a.holderSerial.Cmp(c.Serial) == 0 && slices.Contains(a.holderIssuer, directoryName(c.Issuer))
	}
	return anyInCommon(a.holderNames, append([]generalName{directoryName(c.Subject)}, c.altNames...))
}

// AttributeAuthority returns the certificate whose key signed a, or nil.
func (v *Validator) AttributeAuthority(a *AttributeCertificate) *Certificate {
	for _, c := range v.named(a.Issuer, a.AuthorityKeyID) {
		if v.verify(&a.signed, v.Key(c)) == nil {
			return c
		}
	}
	return nil
}
