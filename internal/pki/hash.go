package pki

import (
	"crypto"
	"fmt"
	"hash"
	"strings"

	// These register themselves with package crypto.
	_ "crypto/md5"
	_ "crypto/sha1"
	_ "crypto/sha256"
	_ "crypto/sha3"
	_ "crypto/sha512"
)

// Hash is a digest algorithm. The zero value is none, and cannot compute anything.
type Hash uint8

// The digest algorithms that can be computed. The [Calendar] says what each is worth.
//
//nolint:revive // the SHA-3 names are those of package crypto
const (
	MD5 Hash = iota + 1
	SHA1
	RIPEMD160
	SHA224
	SHA256
	SHA384
	SHA512
	SHA3_224
	SHA3_256
	SHA3_384
	SHA3_512
)

var hashes = [...]struct {
	name, oid string
	crypto    crypto.Hash
}{
	{name: "none"},
	MD5:       {"md5", "1.2.840.113549.2.5", crypto.MD5},
	SHA1:      {"sha1", "1.3.14.3.2.26", crypto.SHA1},
	RIPEMD160: {"ripemd160", "1.3.36.3.2.1", crypto.RIPEMD160},
	SHA224:    {"sha224", "2.16.840.1.101.3.4.2.4", crypto.SHA224},
	SHA256:    {"sha256", "2.16.840.1.101.3.4.2.1", crypto.SHA256},
	SHA384:    {"sha384", "2.16.840.1.101.3.4.2.2", crypto.SHA384},
	SHA512:    {"sha512", "2.16.840.1.101.3.4.2.3", crypto.SHA512},
	SHA3_224:  {"sha3-224", "2.16.840.1.101.3.4.2.7", crypto.SHA3_224},
	SHA3_256:  {"sha3-256", "2.16.840.1.101.3.4.2.8", crypto.SHA3_256},
	SHA3_384:  {"sha3-384", "2.16.840.1.101.3.4.2.9", crypto.SHA3_384},
	SHA3_512:  {"sha3-512", "2.16.840.1.101.3.4.2.10", crypto.SHA3_512},
}

var withoutSeparators = strings.NewReplacer("-", "", "_", "")

// HashByName finds a digest algorithm by name, in any letter case, with or without a hyphen.
func HashByName(name string) (Hash, bool) {
	name = withoutSeparators.Replace(name)
	for h := MD5; h <= SHA3_512; h++ {
		if strings.EqualFold(name, withoutSeparators.Replace(hashes[h].name)) {
			return h, true
		}
	}
	return 0, false
}

// HashByOID finds a digest algorithm by its dotted object identifier.
func HashByOID(oid string) (Hash, bool) {
	for h := MD5; h <= SHA3_512; h++ {
		if hashes[h].oid == oid {
			return h, true
		}
	}
	return 0, false
}

// ParseHash reads the AlgorithmIdentifier of a digest. Some vendors put a signature algorithm
// there, which names its digest just as well.
func ParseHash(algorithmIdentifier []byte) (Hash, error) {
	oid, _, err := parseAlgorithm(algorithmIdentifier)
	if err != nil {
		return 0, err
	}
	if h, ok := HashByOID(oid); ok {
		return h, nil
	}
	if s, ok := SchemeByOID(oid); ok && s.Hash != 0 && s.Family != Ed25519 {
		return s.Hash, nil
	}
	return 0, fmt.Errorf("digest algorithm %s is %w", oid, ErrUnsupported)
}

func (h Hash) String() string { return hashes[h].name }

// OID returns the dotted object identifier.
func (h Hash) OID() string { return hashes[h].oid }

// Crypto returns the standard library's name for h.
func (h Hash) Crypto() crypto.Hash { return hashes[h].crypto }

// New starts a digest.
func (h Hash) New() hash.Hash { return h.Crypto().New() }

// Size returns the length of a digest in bytes.
func (h Hash) Size() int { return h.Crypto().Size() }

// Sum returns the digest of data.
func (h Hash) Sum(data []byte) []byte {
	d := h.New()
	d.Write(data)
	return d.Sum(nil)
}

// Algorithm returns the key under which the calendar lists h.
func (h Hash) Algorithm() Algorithm { return Algorithm{Name: h.String()} }

// Marshal returns the AlgorithmIdentifier, without parameters (RFC 5754, Section 2).
func (h Hash) Marshal() []byte { return marshalAlgorithm(h.OID(), nil) }

// MarshalText writes the name; for the zero value, nothing.
func (h Hash) MarshalText() ([]byte, error) {
	if h == 0 {
		return nil, nil
	}
	return []byte(h.String()), nil
}

// UnmarshalText reads a name that [HashByName] knows; empty text gives the zero value.
func (h *Hash) UnmarshalText(text []byte) error {
	found, ok := HashByName(string(text))
	if !ok && len(text) > 0 {
		return fmt.Errorf("unknown hash %q: use sha256, sha384, sha512, sha3-256, sha3-384 or sha3-512", text)
	}
	*h = found
	return nil
}
