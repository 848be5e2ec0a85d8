package pki

import (
	"cmp"
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/rsa"
	"fmt"

	"example.com/archived/internal/ber"
)

// Family is a kind of signature, apart from its hash.
type Family uint8

// The signature families that can be verified.
const (
	RSAPKCS1 Family = iota + 1
	RSAPSS
	DSA
	ECDSA
	Ed25519
)

var familyNames = []string{"none", "rsa-pkcs1", "rsa-pss", "dsa", "ecdsa", "ed25519"}

func (f Family) String() string { return familyNames[f] }

// Scheme is a signature algorithm with all its parameters.
type Scheme struct {
	Family Family
	// Hash digests the message. For Ed25519 it is SHA-512, which that algorithm applies itself.
	Hash Hash
	// Plain says that a DSA or ECDSA value is r‖s, as in XML, not an ASN.1 sequence.
	Plain bool
	// MGFHash and SaltLength belong to RSAPSS. A zero MGFHash means Hash.
	MGFHash    Hash
	SaltLength int
}

// PSS returns RSA-PSS in its usual form: one hash throughout, and a salt as long as its digest.
func PSS(h Hash) Scheme { return Scheme{Family: RSAPSS, Hash: h, MGFHash: h, SaltLength: h.Size()} }

// SchemeFor returns the customary scheme for signing with a key and a hash.
func SchemeFor(key crypto.PublicKey, h Hash) (Scheme, error) {
	switch key.(type) {
	case *rsa.PublicKey:
		return Scheme{Family: RSAPKCS1, Hash: h}, nil
	case *ecdsa.PublicKey:
		return Scheme{Family: ECDSA, Hash: h}, nil
	case ed25519.PublicKey:
		return Scheme{Family: Ed25519, Hash: SHA512}, nil
	}
	return Scheme{}, fmt.Errorf("signing with a key of type %T is %w", key, ErrUnsupported)
}

const (
	oidRSA     = "1.2.840.113549.1.1.1"
	oidMGF1    = "1.2.840.113549.1.1.8"
	oidPSS     = "1.2.840.113549.1.1.10"
	oidDSA     = "1.2.840.10040.4.1"
	oidEC      = "1.2.840.10045.2.1"
	oidEd25519 = "1.3.101.112"

	arcPKCS1 = "1.2.840.113549.1.1."
	arcNIST  = "2.16.840.1.101.3.4.3."
	arcPlain = "0.4.0.127.0.7.1.1.4.1." // BSI TR-03111
)

// schemeOIDs lists the identifier that we write for a scheme before any alias of it.
var schemeOIDs = []struct {
	oid    string
	family Family
	hash   Hash
	plain  bool
}{
	{arcPKCS1 + "11", RSAPKCS1, SHA256, false},
	{arcPKCS1 + "12", RSAPKCS1, SHA384, false},
	{arcPKCS1 + "13", RSAPKCS1, SHA512, false},
	{arcPKCS1 + "14", RSAPKCS1, SHA224, false},
	{arcPKCS1 + "5", RSAPKCS1, SHA1, false},
	{arcPKCS1 + "4", RSAPKCS1, MD5, false},
	{arcNIST + "13", RSAPKCS1, SHA3_224, false},
	{arcNIST + "14", RSAPKCS1, SHA3_256, false},
	{arcNIST + "15", RSAPKCS1, SHA3_384, false},
	{arcNIST + "16", RSAPKCS1, SHA3_512, false},
	{"1.3.36.3.3.1.2", RSAPKCS1, RIPEMD160, false},
	{"1.3.14.3.2.29", RSAPKCS1, SHA1, false},
	{oidRSA, RSAPKCS1, 0, false},
	{"2.5.8.1.1", RSAPKCS1, 0, false}, // the older name of an RSA key, from X.509

	{"1.2.840.10045.4.1", ECDSA, SHA1, false},
	{"1.2.840.10045.4.3.1", ECDSA, SHA224, false},
	{"1.2.840.10045.4.3.2", ECDSA, SHA256, false},
	{"1.2.840.10045.4.3.3", ECDSA, SHA384, false},
	{"1.2.840.10045.4.3.4", ECDSA, SHA512, false},
	{arcNIST + "9", ECDSA, SHA3_224, false},
	{arcNIST + "10", ECDSA, SHA3_256, false},
	{arcNIST + "11", ECDSA, SHA3_384, false},
	{arcNIST + "12", ECDSA, SHA3_512, false},
	{oidEC, ECDSA, 0, false},
	{arcPlain + "1", ECDSA, SHA1, true},
	{arcPlain + "2", ECDSA, SHA224, true},
	{arcPlain + "3", ECDSA, SHA256, true},
	{arcPlain + "4", ECDSA, SHA384, true},
	{arcPlain + "5", ECDSA, SHA512, true},
	{arcPlain + "6", ECDSA, RIPEMD160, true},
	{arcPlain + "8", ECDSA, SHA3_224, true},
	{arcPlain + "9", ECDSA, SHA3_256, true},
	{arcPlain + "10", ECDSA, SHA3_384, true},
	{arcPlain + "11", ECDSA, SHA3_512, true},

	{"1.2.840.10040.4.3", DSA, SHA1, false},
	{"1.3.14.3.2.27", DSA, SHA1, false},
	{arcNIST + "1", DSA, SHA224, false},
	{arcNIST + "2", DSA, SHA256, false},
	{arcNIST + "3", DSA, SHA384, false},
	{arcNIST + "4", DSA, SHA512, false},
	{arcNIST + "5", DSA, SHA3_224, false},
	{arcNIST + "6", DSA, SHA3_256, false},
	{arcNIST + "7", DSA, SHA3_384, false},
	{arcNIST + "8", DSA, SHA3_512, false},
	{oidDSA, DSA, 0, false},

	{oidEd25519, Ed25519, SHA512, false},
}

// SchemeByOID returns what an identifier says without its parameters. Hash is zero if it names only
// a kind of key, or RSA-PSS.
func SchemeByOID(oid string) (Scheme, bool) {
	if oid == oidPSS {
		return Scheme{Family: RSAPSS}, true
	}
	for _, row := range schemeOIDs {
		if row.oid == oid {
			return Scheme{Family: row.family, Hash: row.hash, Plain: row.plain}, true
		}
	}
	return Scheme{}, false
}

// ParseScheme reads the AlgorithmIdentifier of a signature. CMS may name only the kind of key
// there (RFC 3370, Section 3.2); digest then supplies the hash.
func ParseScheme(algorithmIdentifier []byte, digest Hash) (Scheme, error) {
	oid, params, err := parseAlgorithm(algorithmIdentifier)
	if err != nil {
		return Scheme{}, err
	}
	if oid == oidPSS {
		return parsePSS(params)
	}
	s, ok := SchemeByOID(oid)
	if s.Hash = cmp.Or(s.Hash, digest); !ok || s.Hash == 0 {
		return Scheme{}, fmt.Errorf("signature algorithm %s is %w", oid, ErrUnsupported)
	}
	return s, nil
}

// parsePSS reads RSASSA-PSS-params (RFC 4055, Section 3.1).
func parsePSS(params ber.Element) (Scheme, error) {
	s := PSS(SHA1)
	r := ber.NewReader(params.Raw).Enter(ber.Sequence)
	hash := func(from *ber.Reader) Hash {
		h, err := ParseHash(from.Any().Raw)
		r.Fail(err)
		return h
	}
	if field := r.Inside(r.Optional(ber.Context(0))); field.More() {
		s.Hash = hash(field)
	}
	if field := r.Inside(r.Optional(ber.Context(1))); field.More() {
		mask := field.Enter(ber.Sequence)
		if oid := mask.OID(); oid != oidMGF1 {
			r.Fail(fmt.Errorf("mask function %s is %w", oid, ErrUnsupported))
		}
		s.MGFHash = hash(mask)
	}
	if field := r.Inside(r.Optional(ber.Context(2))); field.More() {
		s.SaltLength = field.Int()
	}
	if field := r.Inside(r.Optional(ber.Context(3))); field.More() && field.Int() != 1 || s.SaltLength < 0 {
		r.Fail(fmt.Errorf("this salt length or trailer is %w", ErrUnsupported))
	}
	if err := r.End(); err != nil {
		return Scheme{}, fmt.Errorf("RSA-PSS parameters: %w", err)
	}
	return s, nil
}

// Marshal returns the AlgorithmIdentifier, or nil for a combination that has none.
func (s Scheme) Marshal() []byte {
	if s.Family == RSAPSS {
		return marshalAlgorithm(oidPSS, ber.Seq(
			ber.Encode(ber.Context(0), marshalAlgorithm(s.Hash.OID(), null)),
			ber.Encode(ber.Context(1), marshalAlgorithm(oidMGF1, marshalAlgorithm(s.maskHash().OID(), null))),
			ber.Encode(ber.Context(2), ber.EncodeInt(int64(s.SaltLength)))))
	}
	for _, row := range schemeOIDs {
		switch {
		case row.family != s.Family, row.plain != s.Plain, row.hash != s.Hash && s.Family != Ed25519:
		case s.Family == RSAPKCS1:
			return marshalAlgorithm(row.oid, null)
		default:
			return marshalAlgorithm(row.oid, nil)
		}
	}
	return nil
}

func (s Scheme) maskHash() Hash { return cmp.Or(s.MGFHash, s.Hash) }

func (s Scheme) String() string {
	if s.Family == Ed25519 {
		return s.Family.String()
	}
	return s.Family.String() + " with " + s.Hash.String()
}

// Algorithm returns the key under which the calendar lists signatures made with s and key.
func (s Scheme) Algorithm(key *PublicKey) Algorithm {
	if s.Family == Ed25519 {
		return Algorithm{Name: s.Family.String()}
	}
	return Algorithm{Name: s.Family.String(), Bits: key.Bits}
}

// Algorithms returns everything that such a signature rests on: [Scheme.Algorithm] and the hash.
func (s Scheme) Algorithms(key *PublicKey) []Algorithm {
	if s.Family == Ed25519 {
		return []Algorithm{s.Algorithm(key), SHA512.Algorithm()}
	}
	return []Algorithm{s.Algorithm(key), s.Hash.Algorithm()}
}

var null = ber.Encode(ber.Null)

func parseAlgorithm(der []byte) (oid string, params ber.Element, err error) {
	r := ber.NewReader(der).Enter(ber.Sequence)
	oid = r.OID()
	if r.More() {
		params = r.Any()
	}
	if err := r.End(); err != nil {
		return "", params, fmt.Errorf("algorithm identifier: %w", err)
	}
	return oid, params, nil
}

func marshalAlgorithm(oid string, params []byte) []byte { return ber.Seq(ber.EncodeOID(oid), params) }
