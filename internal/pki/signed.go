package pki

import (
	"crypto/sha256"
	"fmt"
	"sync"

	"example.com/archived/internal/ber"
)

// signed is the envelope that certificates, CRLs and OCSP responses share.
type signed struct {
	// Scheme is the algorithm of the issuer's signature; zero if it is unknown.
	Scheme Scheme
	// TBS holds the bytes that are signed, and Signature the value.
	TBS, Signature []byte

	unverifiable error
	id           fingerprint
}

// read consumes the three fields of the envelope and returns a reader of the signed part.
func (s *signed) read(r *ber.Reader, whole []byte) *ber.Reader {
	tbs := r.Next(ber.Sequence)
	s.TBS, s.id = tbs.Raw, sha256.Sum256(whole)
	s.Scheme, s.unverifiable = ParseScheme(r.Next(ber.Sequence).Raw, 0)
	if value := r.Next(ber.BitString).Body; len(value) > 0 && value[0] == 0 {
		s.Signature = value[1:]
	} else {
		s.unverifiable = fmt.Errorf("%w: its value is not whole bytes", ErrMismatch)
	}
	return r.Inside(tbs)
}

// readInnerAlgorithm consumes the signed copy of the algorithm, which must agree with the
// unsigned one (RFC 5280, Sections 4.1.1.2 and 5.1.1.2).
func (s *signed) readInnerAlgorithm(tbs *ber.Reader) {
	if inner, _ := ParseScheme(tbs.Next(ber.Sequence).Raw, 0); inner != s.Scheme && s.unverifiable == nil {
		s.unverifiable = fmt.Errorf("%w: two different algorithms are named for it", ErrMismatch)
	}
}

// VerifyWith checks the signature with the issuer's key. The error is as for [PublicKey.Verify].
func (s *signed) VerifyWith(key *PublicKey) error {
	if s.unverifiable != nil {
		return s.unverifiable
	}
	pair := [2]fingerprint{s.id, key.id}
	err, known := verifications.get(pair)
	if !known {
		_, err = key.Verify(s.Scheme, s.TBS, s.Signature)
		verifications.put(pair, err)
	}
	return err
}

// Files from one CA repeat the same certificates and CRLs, so the process remembers them by
// content. Neither cache holds a verdict, which depends on time and trust.
var (
	verifications = cache[[2]fingerprint, error]{limit: 8192}
	certificates  = cache[fingerprint, *Certificate]{limit: 512}
)

// cache keeps at most twice limit entries: when the young half fills, the old half is dropped.
type cache[K comparable, V any] struct {
	limit      int
	mu         sync.Mutex
	young, old map[K]V
}

func (c *cache[K, V]) get(key K) (V, bool) {
	c.mu.Lock()
	value, young := c.young[key]
	aged, old := c.old[key]
	c.mu.Unlock()
	if !young && old {
		c.put(key, aged)
		return aged, true
	}
	return value, young
}

func (c *cache[K, V]) put(key K, value V) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.young == nil || len(c.young) >= c.limit {
		c.young, c.old = map[K]V{}, c.young
	}
	c.young[key] = value
}
