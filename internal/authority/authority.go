// Package authority is the archive's built-in certification and time-stamping authority, so that
// an archive works with no set-up. It is self-issued and not qualified, and its names say so.
//
// Keys are made on first use and replaced before they, or their algorithms, run out. No file is
// ever changed or removed, so every root that signed anything stays known. An Authority is safe
// for concurrent use. Start with [Open].
package authority

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"time"

	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/tsp"
)

// Options are the settings that shape new certificates.
type Options struct {
	// Rehearsal marks every name as that of a rehearsal.
	Rehearsal bool
	// Calendar decides the algorithms; nil is the default calendar.
	Calendar *pki.Calendar
	// Lead is how long before a deadline renewal starts. Certificates last several times as long.
	Lead time.Duration
	// MayRollOver, if set, is asked before new keys are made. It must not use the Authority.
	MayRollOver func() error
}

// Authority is a set of roots, each with generations of a signer and a TSA under it.
type Authority struct {
	dir     string
	options Options

	mu sync.Mutex
	keyring
	// crls holds the last list of each root, so that one second's questions get one answer.
	crls map[*pki.Certificate]*pki.CRL
}

// Open reads the keys in dir. It creates nothing, and dir need not exist.
func Open(dir string, o Options) (*Authority, error) {
	ring, err := load(dir)
	if err != nil {
		return nil, err
	}
	return &Authority{dir: dir, options: o, keyring: ring, crls: map[*pki.Certificate]*pki.CRL{}}, nil
}

// Roots returns every root certificate that the authority has had, in the order in which they end.
func (a *Authority) Roots() []*pki.Certificate {
	a.mu.Lock()
	defer a.mu.Unlock()
	return slices.Clone(a.roots)
}

// Damaged returns an error for each file of the key folder whose contents could not be used. The
// authority carries on without them, with new keys if it must.
func (a *Authority) Damaged() []error {
	a.mu.Lock()
	defer a.mu.Unlock()
	return slices.Clone(a.damaged)
}

// Issued reports whether c is one of the authority's roots or was issued by one.
func (a *Authority) Issued(c *pki.Certificate) bool { return a.rootOf(c) != nil }

func (a *Authority) rootOf(c *pki.Certificate) *pki.Certificate {
	for _, root := range a.Roots() {
		if c != nil && c.IssuedBy(root) {
			return root
		}
	}
	return nil
}

// Signer returns the key for signing at now. Unless the signer's and the TSA's certificates end
// strictly after outlive, both are first replaced by ones that do.
func (a *Authority) Signer(now, outlive time.Time) (*pki.Signer, error) {
	g, err := a.current(now, outlive)
	return g.signer, err
}

// TimestampPolicy is the policy of the built-in TSA's tokens. It is anyPolicy, since the TSA
// follows no published policy and must not seem to.
const TimestampPolicy = "2.5.29.32.0"

// Stamper returns the built-in TSA, which reads the time from clock.
func (a *Authority) Stamper(clock func() time.Time) tsp.Stamper { return stamper{a, clock} }

type stamper struct {
	a     *Authority
	clock func() time.Time
}

func (s stamper) Stamp(ctx context.Context, h pki.Hash, digest []byte) (*tsp.Token, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	now := s.clock()
	g, err := s.a.current(now, time.Time{})
	if err != nil {
		return nil, err
	}
	token, err := tsp.Issue(g.tsa, tsp.Info{Policy: TimestampPolicy, Hash: h, Imprint: digest, Time: now})
	if err != nil {
		return nil, fmt.Errorf("the built-in time-stamp authority: %w", err)
	}
	return token, nil
}
