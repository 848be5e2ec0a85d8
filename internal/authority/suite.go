package authority

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"slices"
	"time"

	"example.com/archived/internal/pki"
)

// A suite is a kind of key with the scheme in which it signs.
type suite struct {
	scheme pki.Scheme
	bits   int
}

// suites is the order of preference. SHA-256 is absent: it is the default for documents, and its
// end should not end the authority too.
var suites = func() (all []suite) {
	hashes := []pki.Hash{pki.SHA384, pki.SHA512, pki.SHA3_384, pki.SHA3_512}
	for _, bits := range []int{384, 521} {
		for _, h := range hashes {
			all = append(all, suite{pki.Scheme{Family: pki.ECDSA, Hash: h}, bits})
		}
	}
	for _, bits := range []int{3072, 4096} {
		for _, h := range hashes {
			all = append(all, suite{pki.PSS(h), bits})
		}
	}
	return append(all, suite{pki.Scheme{Family: pki.Ed25519, Hash: pki.SHA512}, 256})
}()

func (s suite) generate() (crypto.Signer, error) {
	switch {
	case s.scheme.Family == pki.RSAPSS:
		return rsa.GenerateKey(rand.Reader, s.bits)
	case s.scheme.Family == pki.Ed25519:
		_, key, err := ed25519.GenerateKey(rand.Reader)
		return key, err
	case s.bits == 521:
		return ecdsa.GenerateKey(elliptic.P521(), rand.Reader)
	}
	return ecdsa.GenerateKey(elliptic.P384(), rand.Reader)
}

// suiteOf describes an existing key.
func suiteOf(s *pki.Signer) suite { return suite{s.Scheme, s.Certificate().PublicKey.Bits} }

// end returns the time by which the suite must be given up.
func (s suite) end(calendar *pki.Calendar) time.Time {
	end := lastInstant
	for _, a := range s.scheme.Algorithms(&pki.PublicKey{Bits: s.bits}) {
		if t := calendar.PlanEnd(a); !t.IsZero() && t.Before(end) {
			end = t
		}
	}
	return end
}

// bestSuite returns the first of those that last longest.
func bestSuite(calendar *pki.Calendar, among []suite) suite {
	return slices.MaxFunc(among, func(a, b suite) int { return a.end(calendar).Compare(b.end(calendar)) })
}

// outdated reports whether a new key would last longer than s, by the calendar.
func (a *Authority) outdated(s *pki.Signer) bool {
	calendar := a.options.Calendar
	end := suiteOf(s).end(calendar)
	return end.Before(lastInstant) && end.Before(bestSuite(calendar, suites).end(calendar))
}

// withBestHash returns s with the longest-lasting scheme that its key can sign in, so that an old
// root's status information outlives the hash in its certificate.
func (a *Authority) withBestHash(s *pki.Signer) *pki.Signer {
	own := suiteOf(s)
	among := []suite{own}
	for _, other := range suites {
		if other.scheme.Family == own.scheme.Family && other.bits == own.bits {
			among = append(among, other)
		}
	}
	return &pki.Signer{Key: s.Key, Scheme: bestSuite(a.options.Calendar, among).scheme, Chain: s.Chain}
}
