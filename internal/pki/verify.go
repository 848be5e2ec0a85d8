package pki

import (
	"bytes"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/rsa"
	"crypto/subtle"
	"encoding/binary"
	"errors"
	"fmt"
	"math/big"

	"example.com/archived/internal/ber"
	"example.com/archived/internal/pki/legacy"
)

// Verify checks a signature over message. An error is [ErrMismatch] or [ErrUnsupported].
// A value that binds the same bytes in a vendor's own encoding passes, and variant describes it.
func (k *PublicKey) Verify(s Scheme, message, signature []byte) (variant string, err error) {
	if err := k.fits(s); err != nil {
		return "", err
	}
	if key, ok := k.key.(ed25519.PublicKey); ok {
		return "", mismatchUnless(ed25519.Verify(key, message, signature))
	}
	return k.VerifyDigest(s, s.Hash.Sum(message), signature)
}

// VerifyDigest is [PublicKey.Verify] for a message already hashed with s.Hash. Ed25519, which
// needs the message itself, is unsupported here.
func (k *PublicKey) VerifyDigest(s Scheme, digest, signature []byte) (variant string, err error) {
	if err := k.fits(s); err != nil {
		return "", err
	}
	if s.Family != Ed25519 && len(digest) != s.Hash.Size() {
		return "", fmt.Errorf("%w: the digest is not one of %s", ErrMismatch, s.Hash)
	}
	switch key := k.key.(type) {
	case *rsa.PublicKey:
		return verifyRSA(key, s, digest, signature)
	case *legacy.DSAKey:
		return verifyPair(s, signature, key.Q, func(r, s *big.Int) bool { return key.Verify(digest, r, s) })
	case *ecdsa.PublicKey:
		return verifyPair(s, signature, key.Params().N, func(r, s *big.Int) bool { return ecdsa.Verify(key, digest, r, s) })
	}
	return "", fmt.Errorf("%s over a digest is %w", s, ErrUnsupported)
}

func (k *PublicKey) fits(s Scheme) error {
	switch {
	case k.unusable != nil:
		return k.unusable
	case k.lacksParameters():
		return fmt.Errorf("a DSA key without its issuer's parameters is %w", ErrUnsupported)
	case s.Family == 0, s.Hash == 0 && s.Family != Ed25519:
		return fmt.Errorf("the signature algorithm is %w", ErrUnsupported)
	}
	var fits bool
	switch k.key.(type) {
	case *rsa.PublicKey:
		fits = s.Family == RSAPSS || s.Family == RSAPKCS1 && !k.pssOnly // RFC 4055, Section 1.2
	case *legacy.DSAKey:
		fits = s.Family == DSA
	case *ecdsa.PublicKey:
		fits = s.Family == ECDSA
	case ed25519.PublicKey:
		fits = s.Family == Ed25519
	}
	if !fits {
		return fmt.Errorf("%w: the key is not one for %s", ErrMismatch, s.Family)
	}
	return nil
}

func mismatchUnless(ok bool) error {
	if !ok {
		return ErrMismatch
	}
	return nil
}

func verifyRSA(key *rsa.PublicKey, s Scheme, digest, signature []byte) (variant string, err error) {
	if short := key.Size() - len(signature); short > 0 {
		variant, signature = "an RSA value without its leading zeros", append(make([]byte, short), signature...)
	}
	switch {
	case s.Family == RSAPKCS1:
		// With no hash named, the library compares the whole DigestInfo that it is given.
		err = rsa.VerifyPKCS1v15(key, 0, digestInfo(s.Hash, null, digest), signature)
		if err != nil && rsa.VerifyPKCS1v15(key, 0, digestInfo(s.Hash, nil, digest), signature) == nil {
			return "an RSA DigestInfo without the NULL parameter", nil
		}
	case s.maskHash() == s.Hash && s.SaltLength > 0:
		err = rsa.VerifyPSS(key, s.Hash.Crypto(), digest, signature, &rsa.PSSOptions{SaltLength: s.SaltLength})
	default:
		err = verifyUnusualPSS(key, s, digest, signature)
	}
	switch {
	case errors.Is(err, rsa.ErrVerification):
		return "", ErrMismatch
	case err != nil:
		return "", fmt.Errorf("the RSA key is %w: %w", ErrUnsupported, err)
	}
	return variant, nil
}

func digestInfo(h Hash, params, digest []byte) []byte {
	return ber.Seq(marshalAlgorithm(h.OID(), params), ber.Encode(ber.OctetString, digest))
}

// verifyUnusualPSS follows RFC 8017, Sections 8.1.2 and 9.1.2, for the two forms that the standard
// library cannot express: an empty salt, and a mask made with another hash.
func verifyUnusualPSS(key *rsa.PublicKey, s Scheme, digest, signature []byte) error {
	value, bits := new(big.Int).SetBytes(signature), key.N.BitLen()-1
	size := (bits + 7) / 8
	padding := size - s.Hash.Size() - s.SaltLength - 2
	if key.E < 3 || s.SaltLength < 0 || padding < 0 || len(signature) != key.Size() || value.Cmp(key.N) >= 0 {
		return rsa.ErrVerification
	}
	if value.Exp(value, big.NewInt(int64(key.E)), key.N); value.BitLen() > bits {
		return rsa.ErrVerification
	}
	encoded := value.FillBytes(make([]byte, size))
	block, seed := encoded[:size-s.Hash.Size()-1], encoded[size-s.Hash.Size()-1:size-1]
	for counter, rest := uint32(0), block; len(rest) > 0; counter++ {
		mask := s.maskHash().Sum(binary.BigEndian.AppendUint32(bytes.Clone(seed), counter))
		rest = rest[subtle.XORBytes(rest, rest, mask):]
	}
	block[0] &= 0xff >> (8*size - bits)
	salt, padded := bytes.CutPrefix(block, append(make([]byte, padding), 1))
	if !padded || encoded[size-1] != 0xbc || !bytes.Equal(seed, s.Hash.Sum(bytes.Join([][]byte{make([]byte, 8), digest, salt}, nil))) {
		return rsa.ErrVerification
	}
	return nil
}

// verifyPair checks a DSA or ECDSA value, in either encoding of its two integers.
func verifyPair(scheme Scheme, signature []byte, order *big.Int, verify func(r, s *big.Int) bool) (variant string, err error) {
	if r, s, ok := splitSequence(signature); ok && verify(r, s) {
		switch {
		case scheme.Plain:
			return "an ASN.1 signature value where r‖s belongs", nil
		case !bytes.Equal(signature, ber.Seq(ber.EncodeBigInt(r), ber.EncodeBigInt(s))):
			return "a signature value that is not in DER", nil
		}
		return "", nil
	}
	half, width := len(signature)/2, (order.BitLen()+7)/8
	if len(signature)%2 != 0 || half > width+1 ||
		!verify(new(big.Int).SetBytes(signature[:half]), new(big.Int).SetBytes(signature[half:])) {
		return "", ErrMismatch
	}
	if !scheme.Plain {
		return "r‖s where an ASN.1 signature value belongs", nil
	}
	return "", nil
}

func splitSequence(signature []byte) (r, s *big.Int, ok bool) {
	outer := ber.NewReader(signature)
	pair := outer.Enter(ber.Sequence)
	r, s = unsigned(pair), unsigned(pair)
	return r, s, pair.End() == nil && outer.End() == nil
}
