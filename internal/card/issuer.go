package card

import (
	"errors"
	"fmt"
	"slices"

	"example.com/archived/internal/pki"
)

// pointSize is the length of an uncompressed point on P-192: 04, X, Y.
const pointSize = 49

// spkiPrefix is a SubjectPublicKeyInfo for secp192r1 (RFC 5480, Section 2), up to the point.
var spkiPrefix = []byte{
	0x30, 0x49, 0x30, 0x13,
	0x06, 0x07, 0x2A, 0x86, 0x48, 0xCE, 0x3D, 0x02, 0x01, // id-ecPublicKey
	0x06, 0x08, 0x2A, 0x86, 0x48, 0xCE, 0x3D, 0x03, 0x01, 0x01, // secp192r1
	0x03, 0x32, 0x00,
}

// issuerKey is the public key of a card issuer.
type issuerKey struct {
	point Hex
	key   *pki.PublicKey
}

func parseIssuerKey(point Hex) (issuerKey, error) {
	if len(point) != pointSize || point[0] != 0x04 {
		return issuerKey{}, fmt.Errorf("a public key is %d bytes that start with 04; this one has %d", pointSize, len(point))
	}
	key, err := pki.ParsePublicKey(slices.Concat(spkiPrefix, point))
	if err != nil || key.Crypto() == nil {
		return issuerKey{}, errors.New("the public key is not a point on P-192; check it for a mistyped digit")
	}
	return issuerKey{point, key}, nil
}

func (k issuerKey) verifies(message, signature []byte) bool {
	variant, err := k.key.Verify(pki.Scheme{Family: pki.ECDSA, Hash: pki.SHA1, Plain: true}, message, signature)
	return err == nil && variant == ""
}
