package pki

import (
	"crypto"
	"crypto/rand"
	"crypto/rsa"
	"errors"
	"fmt"

	"example.com/archived/internal/ber"
)

// Signer is a private key with its certificates.
type Signer struct {
	Key    crypto.Signer
	Scheme Scheme
	// Chain starts with the key's own certificate.
	Chain []*Certificate
}

// Certificate returns the key's own certificate.
func (s *Signer) Certificate() *Certificate { return s.Chain[0] }

// Sign signs message, and verifies the result against the certificate: some hardware returns a
// wrong value and no error.
func (s *Signer) Sign(message []byte) ([]byte, error) {
	if len(s.Chain) == 0 {
		return nil, errors.New("the signing key has no certificate")
	}
	return s.Scheme.Sign(s.Key, s.Certificate().PublicKey, message)
}

// Sign signs message with key, and verifies the result with public.
func (s Scheme) Sign(key crypto.Signer, public *PublicKey, message []byte) ([]byte, error) {
	if err := public.fits(s); err != nil {
		return nil, fmt.Errorf("signing with %s: %w", s, err)
	}
	input, opts := message, crypto.SignerOpts(crypto.Hash(0))
	switch s.Family {
	case RSAPKCS1:
		input = digestInfo(s.Hash, null, s.Hash.Sum(message))
	case RSAPSS:
		input, opts = s.Hash.Sum(message), &rsa.PSSOptions{Hash: s.Hash.Crypto(), SaltLength: s.SaltLength}
	case DSA, ECDSA:
		input, opts = s.Hash.Sum(message), s.Hash.Crypto()
	}
	signature, err := key.Sign(rand.Reader, input, opts)
	if err != nil {
		return nil, fmt.Errorf("signing with %s: %w", s, err)
	}
	if _, err := public.Verify(s, message, signature); err != nil {
		return nil, fmt.Errorf("the key made a signature that its certificate does not verify: %w", err)
	}
	if s.Plain {
		return toPlain(signature, (public.Bits+7)/8), nil
	}
	return signature, nil
}

// toPlain turns a verified ASN.1 signature value into r‖s.
func toPlain(signature []byte, width int) []byte {
	r, s, ok := splitSequence(signature)
	if !ok {
		return signature
	}
	return append(r.FillBytes(make([]byte, width)), s.FillBytes(make([]byte, width))...)
}

// SignStructure wraps tbs as certificates, CRLs and OCSP responses are wrapped: followed by the
// algorithm, the signature, and any further fields.
func (s *Signer) SignStructure(tbs []byte, further ...[]byte) ([]byte, error) {
	public, err := NewPublicKey(s.Key.Public())
	if err != nil {
		return nil, err
	}
	signature, err := s.Scheme.Sign(s.Key, public, tbs)
	if err != nil {
		return nil, err
	}
	return ber.Seq(append([][]byte{tbs, s.Scheme.Marshal(), ber.EncodeBits(signature)}, further...)...), nil
}
