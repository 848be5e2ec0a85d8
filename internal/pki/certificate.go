package pki

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"math/big"
	"slices"
	"time"

	"example.com/archived/internal/ber"
)

// maxCertificateSize limits the encoding of one certificate.
const maxCertificateSize = 256 << 10

// maxCachedCertificate keeps unusually large certificates out of the cache.
const maxCachedCertificate = 8 << 10

// Certificate is an X.509 certificate (RFC 5280, Section 4). Do not change one: equal encodings
// may share a value.
type Certificate struct {
	Raw []byte
	signed
	Version             int // 1, 2 or 3
	Serial              *big.Int
	Issuer, Subject     Name
	NotBefore, NotAfter time.Time
	PublicKey           *PublicKey
	Extensions          []Extension

	SubjectKeyID, AuthorityKeyID []byte
	IsCA                         bool
	// KeyUsage has every bit set if the certificate does not restrict it.
	KeyUsage KeyUsage
	// ExtKeyUsage and Policies are dotted object identifiers.
	ExtKeyUsage, Policies []string
	// These are addresses as the certificate gives them, of any scheme, and not to be trusted.
	IssuerURLs, OCSPURLs, CRLURLs, DeltaCRLURLs []string

	constraints
	altNames           []generalName
	distributionPoints []distributionPoint
	// defects are extensions that had to be understood and were not.
	defects []string
}

// KeyUsage is the set of purposes of RFC 5280, Section 4.2.1.3, in the order of its first byte.
type KeyUsage uint8

// The key usages that concern signatures.
const (
	DigitalSignature KeyUsage = 0x80
	NonRepudiation   KeyUsage = 0x40
	CertSign         KeyUsage = 0x04
	CRLSign          KeyUsage = 0x02
)

// Extended key usages.
const (
	PurposeTimestamp = "1.3.6.1.5.5.7.3.8"
	PurposeOCSP      = "1.3.6.1.5.5.7.3.9"
)

// ParseCertificate reads one certificate. It tolerates what old CAs wrote: encodings that are not
// DER, negative serial numbers, any string type, repeated extensions, and keys or algorithms that
// it does not know. Whatever of that matters is reported when the certificate is used.
func ParseCertificate(der []byte) (*Certificate, error) {
	if len(der) > maxCertificateSize {
		return nil, fmt.Errorf("a certificate is larger than %d bytes", maxCertificateSize)
	}
	if c, ok := certificates.get(sha256.Sum256(der)); ok {
		return c, nil
	}
	// A copy, so that the cache does not keep alive the document that der points into.
	c := &Certificate{Raw: bytes.Clone(der)}
	if err := c.parse(); err != nil {
		return nil, fmt.Errorf("not a readable certificate: %w", err)
	}
	if len(der) <= maxCachedCertificate {
		certificates.put(c.id, c)
	}
	return c, nil
}

func (c *Certificate) parse() error {
	outer := ber.NewReader(c.Raw)
	envelope := outer.Enter(ber.Sequence)
	r := c.read(envelope, c.Raw)
	c.Version = 1
	if version := r.Inside(r.Optional(ber.Context(0))); version.More() {
		c.Version += version.Int()
	}
	c.Serial = r.BigInt()
	c.readInnerAlgorithm(r)
	c.Issuer = readName(r)
	validity := r.Enter(ber.Sequence)
	c.NotBefore, c.NotAfter = validity.Time(), validity.Time()
	c.Subject = readName(r)
	key, err := ParsePublicKey(r.Next(ber.Sequence).Raw)
	r.Fail(err)
	c.PublicKey = key
	r.Optional(ber.ContextPrimitive(1)) // the unique identifiers play no part in validation
	r.Optional(ber.ContextPrimitive(2))
	c.Extensions = readTaggedExtensions(r, 3)
	if err := finish(r, envelope, outer); err != nil {
		return err
	}
	c.interpretExtensions()
	return nil
}

// finish reports the first error of readers that share one, or else an element that any has left.
func finish(readers ...*ber.Reader) error {
	for _, r := range readers {
		if err := r.End(); err != nil {
			return err
		}
	}
	return nil
}

// ParseCertificates reads every certificate in PEM, DER or bare base64 data, or in a certs-only
// CMS message. It is an error if there is none.
func ParseCertificates(data []byte) ([]*Certificate, error) {
	var d Data
	if err := d.Add(data); err != nil {
		return nil, err
	}
	if len(d.Certificates) == 0 {
		return nil, errors.New("no certificate found")
	}
	return d.Certificates, nil
}

// Name returns a short name of the subject for people. It is safe to print.
func (c *Certificate) Name() string {
	if name := c.Subject.Short(); name != "" {
		return name
	}
	return fmt.Sprintf("certificate %.40s", c.Serial.Text(16))
}

// Equal reports whether both have the same encoding.
func (c *Certificate) Equal(other *Certificate) bool {
	return c == other || c != nil && other != nil && c.id == other.id
}

// Extension returns the first extension with this identifier.
func (c *Certificate) Extension(oid string) (Extension, bool) {
	return findExtension(c.Extensions, oid)
}

// ValidAt reports whether t lies in the validity period, which includes both ends.
func (c *Certificate) ValidAt(t time.Time) bool {
	return !t.Before(c.NotBefore) && !t.Truncate(time.Second).After(c.NotAfter)
}

// CanSign reports whether the key usage allows signing documents.
func (c *Certificate) CanSign() bool { return c.KeyUsage&(DigitalSignature|NonRepudiation) != 0 }

// CanTimestamp reports whether the certificate is that of a time-stamping unit, whose key is reserved
// for the purpose (RFC 3161, Section 2.3). The holder of an all-purpose one could backdate at will.
func (c *Certificate) CanTimestamp() bool {
	other := func(purpose string) bool { return purpose != PurposeTimestamp }
	return c.CanSign() && len(c.ExtKeyUsage) > 0 && !slices.ContainsFunc(c.ExtKeyUsage, other)
}

// SelfIssued reports whether subject and issuer have the same name, as in a root or in the
// certificate that links a CA's old and new keys.
func (c *Certificate) SelfIssued() bool { return c.Subject.Equal(c.Issuer) }

// IssuedBy reports whether c names issuer and bears its signature.
func (c *Certificate) IssuedBy(issuer *Certificate) bool {
	return c.Issuer.Equal(issuer.Subject) && c.VerifyWith(issuer.PublicKey) == nil
}

// sameEntity reports whether both certify the same name and key.
func (c *Certificate) sameEntity(other *Certificate) bool {
	return c.Subject.Equal(other.Subject) && c.PublicKey.Equal(other.PublicKey)
}
