package pki

import (
	"crypto"
	"crypto/ed25519"
	"crypto/rsa"
	"crypto/sha256"
	"crypto/x509"
	"errors"
	"fmt"
	"math/big"

	"example.com/archived/internal/ber"
	"example.com/archived/internal/pki/legacy"
)

// Limits on key sizes, which bound the work of one verification.
const (
	maxKeyBits         = 16384 // RSA and DSA moduli
	maxDSASubgroupBits = 512
)

// PublicKey is a key that verifies signatures. One of an unknown kind can still be held and
// compared; only verifying with it fails, with [ErrUnsupported].
type PublicKey struct {
	// Raw is the SubjectPublicKeyInfo, and Value the content of its BIT STRING.
	Raw, Value []byte
	// Bits is the size of the modulus or the curve.
	Bits int

	key      crypto.PublicKey
	unusable error
	pssOnly  bool
	id       fingerprint
}

// A fingerprint identifies bytes in memory. It is never stored, and no evidence rests on it.
type fingerprint = [sha256.Size]byte

// NewPublicKey converts a key of the standard library.
func NewPublicKey(key crypto.PublicKey) (*PublicKey, error) {
	spki, err := x509.MarshalPKIXPublicKey(key)
	if err != nil {
		return nil, err
	}
	return ParsePublicKey(spki)
}

// ParsePublicKey reads a SubjectPublicKeyInfo (RFC 5280, Section 4.1.2.7).
func ParsePublicKey(spki []byte) (*PublicKey, error) {
	r := ber.NewReader(spki).Enter(ber.Sequence)
	oid, params, err := parseAlgorithm(r.Next(ber.Sequence).Raw)
	r.Fail(err)
	k := &PublicKey{Raw: spki, Value: r.Bits(), id: sha256.Sum256(spki)}
	if err := r.End(); err != nil {
		return nil, fmt.Errorf("public key: %w", err)
	}
	switch oid {
	case oidRSA, oidPSS, "2.5.8.1.1":
		k.pssOnly = oid == oidPSS
		err = k.readRSA()
	case oidDSA, "1.3.14.3.2.12":
		err = k.readDSA(params)
	case oidEC:
		err = k.readECDSA(params)
	case oidEd25519:
		if k.key, k.Bits = ed25519.PublicKey(k.Value), 256; len(k.Value) != ed25519.PublicKeySize {
			err = errors.New("an Ed25519 key of the wrong length")
		}
	default:
		err = fmt.Errorf("algorithm %s", oid)
	}
	if err != nil {
		k.key, k.unusable = nil, fmt.Errorf("the public key is %w: %w", ErrUnsupported, err)
	}
	return k, nil
}

// Crypto returns the key as the standard library has it, or nil if it is of an unknown kind.
func (k *PublicKey) Crypto() crypto.PublicKey { return k.key }

// Equal reports whether both are the same key, however they are encoded.
func (k *PublicKey) Equal(other *PublicKey) bool {
	if k.id == other.id {
		return true
	}
	key, ok := k.key.(interface{ Equal(crypto.PublicKey) bool })
	return ok && key.Equal(other.key)
}

// BelongsTo reports whether k is the public half of private.
func (k *PublicKey) BelongsTo(private crypto.Signer) bool {
	public, err := NewPublicKey(private.Public())
	return err == nil && k.Equal(public)
}

// unsigned reads an INTEGER that cannot be negative, although some writers omit its sign byte.
func unsigned(r *ber.Reader) *big.Int { return new(big.Int).SetBytes(r.Next(ber.Integer).Body) }

func (k *PublicKey) readRSA() error {
	r := ber.NewReader(k.Value).Enter(ber.Sequence)
	n, e := unsigned(r), unsigned(r)
	k.key, k.Bits = &rsa.PublicKey{N: n, E: int(e.Int64())}, n.BitLen()
	if k.Bits > maxKeyBits || e.BitLen() > 31 {
		r.Fail(fmt.Errorf("an RSA modulus over %d bits or exponent over 31 bits", maxKeyBits))
	}
	return r.End()
}

func (k *PublicKey) readDSA(params ber.Element) error {
	r := ber.NewReader(k.Value)
	key := &legacy.DSAKey{Y: unsigned(r)}
	k.key = key
	if params.Tag != ber.Sequence {
		return r.Err()
	}
	domain := r.Inside(params)
	key.P, key.Q, key.G = unsigned(domain), unsigned(domain), unsigned(domain)
	k.Bits = key.P.BitLen()
	if q := key.Q.BitLen(); k.Bits > maxKeyBits || q > maxDSASubgroupBits || q < 160 || key.G.Cmp(key.P) >= 0 {
		r.Fail(errors.New("DSA parameters out of range"))
	}
	return r.Err()
}

// lacksParameters reports whether k is a DSA key that uses its issuer's parameters
// (RFC 3279, Section 2.3.2).
func (k *PublicKey) lacksParameters() bool {
	key, ok := k.key.(*legacy.DSAKey)
	return ok && key.P == nil
}

// inherit returns k with the DSA parameters of issuer, or k itself if that has none.
func (k *PublicKey) inherit(issuer *PublicKey) *PublicKey {
	from, ok := issuer.key.(*legacy.DSAKey)
	if !ok || from.P == nil {
		return k
	}
	whole := *k
	whole.key = &legacy.DSAKey{P: from.P, Q: from.Q, G: from.G, Y: k.key.(*legacy.DSAKey).Y}
	whole.Bits, whole.id = issuer.Bits, sha256.Sum256(append(k.id[:], issuer.id[:]...))
	return &whole
}

func (k *PublicKey) readECDSA(params ber.Element) error {
	curve, err := parseCurve(params)
	if err != nil {
		return err
	}
	key, err := curve.Key(k.Value)
	if err != nil {
		return err
	}
	k.key, k.Bits = key, key.Params().BitSize
	return nil
}

// parseCurve reads a curve given by name or by its parameters (RFC 3279, Section 2.3.5).
func parseCurve(params ber.Element) (*legacy.Curve, error) {
	r := ber.NewReader(params.Raw)
	if params.Tag == ber.OID {
		oid := r.OID()
		if curve := legacy.CurveByOID(oid); curve != nil {
			return curve, nil
		}
		return nil, fmt.Errorf("curve %s", oid)
	}
	r = r.Enter(ber.Sequence)
	r.Int()
	field := r.Enter(ber.Sequence)
	field.OID()
	prime := unsigned(field)
	equation := r.Enter(ber.Sequence)
	a, b := new(big.Int).SetBytes(equation.Octets()), new(big.Int).SetBytes(equation.Octets())
	generator := r.Octets()
	if curve := legacy.CurveByParameters(prime, a, b, unsigned(r), generator); curve != nil && r.Err() == nil {
		return curve, nil
	}
	return nil, errors.New("a curve whose parameters are those of no known curve")
}
