package authority

import (
	"errors"
	"fmt"
	"sync"
	"time"

	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/issue"
)

// Lifetimes are in seconds, since a root's can exceed what a time.Duration holds.
const (
	minLeafLife   = 5 * 36525 * 864 // five years
	leadsPerLeaf  = 4
	leavesPerRoot = 6
	// backdate allows for an outside TSA whose clock lags ours.
	backdate = time.Hour
)

// lastInstant is the latest time that a certificate can state.
var lastInstant = time.Date(9999, 12, 31, 23, 59, 59, 0, time.UTC)

// A generation is a signer and a TSA that start and end together.
type generation struct{ signer, tsa *pki.Signer }

func (g generation) end() time.Time { return g.signer.Certificate().NotAfter }

func (a *Authority) leafLife() int64 {
	return max(minLeafLife, leadsPerLeaf*int64(a.options.Lead/time.Second))
}

// notBefore starts a rehearsal's certificates long ago, so that they also suit an outside TSA,
// whose clock is not the rehearsed one.
func (a *Authority) notBefore(now time.Time) time.Time {
	start, longAgo := now.Add(-backdate), time.Date(2000, 1, 1, 0, 0, 0, 0, time.UTC)
	if a.options.Rehearsal && longAgo.Before(start) {
		return longAgo
	}
	return start
}

func plus(t time.Time, seconds int64) time.Time {
	return time.Unix(min(t.Unix()+seconds, lastInstant.Unix()), 0).UTC()
}

// rollingOver keeps two Authority values on one folder from each making a root at the same time.
var rollingOver sync.Mutex

// current returns the generation to use at now, making one if none will do.
func (a *Authority) current(now, outlive time.Time) (generation, error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if g, ok := a.pick(now, outlive); ok {
		return g, a.syncKeys()
	}
	rollingOver.Lock()
	defer rollingOver.Unlock()
	// Another Authority may have rolled over, and keys may have been lost, since the last reading.
	err := a.reload()
	if g, ok := a.pick(now, outlive); ok && err == nil {
		return g, a.syncKeys()
	}
	if err == nil && a.options.MayRollOver != nil {
		err = a.options.MayRollOver()
	}
	var g generation
	if err == nil {
		g, err = a.rollOver(now, outlive)
	}
	if err != nil {
		return generation{}, fmt.Errorf("making new keys for the built-in authority: %w", err)
	}
	return g, nil
}

// pick returns the longest-lived generation that is fit for use at now.
func (a *Authority) pick(now, outlive time.Time) (best generation, found bool) {
	for _, g := range a.generations {
		root := a.rootKey(g.signer.Chain[1])
		fit := root != nil && g.signer.Certificate().ValidAt(now) && g.end().After(outlive) &&
			!g.end().Before(plus(now, a.leafLife()/2)) && !a.outdated(root)
		if fit && (!found || g.end().After(best.end())) {
			best, found = g, true
		}
	}
	return best, found
}

func (a *Authority) rollOver(now, outlive time.Time) (g generation, err error) {
	start, end := a.notBefore(now), plus(now, a.leafLife())
	if !end.After(outlive) {
		end = plus(outlive, 1)
	}
	if !end.After(outlive) || now.After(end) {
		return g, errors.New("no certificate can last beyond the year 9999")
	}
	root, err := a.rootFor(now, end)
	if err != nil {
		return g, err
	}
	leaf := issue.Certificate{NotBefore: start, NotAfter: end, KeyUsage: pki.DigitalSignature | pki.NonRepudiation}
	if g.signer, err = a.certify("signer", leaf, root); err != nil {
		return g, err
	}
	leaf.ExtKeyUsage = []string{pki.PurposeTimestamp}
	if g.tsa, err = a.certify("time-stamps", leaf, root); err != nil {
		return g, err
	}
	if err := a.saveGeneration(g); err != nil {
		return g, err
	}
	a.generations = append(a.generations, g)
	return g, nil
}

// rootFor returns a root that is valid from now until end, making one if there is none.
func (a *Authority) rootFor(now, end time.Time) (*pki.Signer, error) {
	for _, root := range a.rootKeys {
		if c := root.Certificate(); c.ValidAt(now) && c.ValidAt(end) && !a.outdated(root) {
			return root, nil
		}
	}
	rootEnd := plus(now, leavesPerRoot*a.leafLife())
	if rootEnd.Before(end) {
		rootEnd = plus(end, a.leafLife())
	}
	root, err := a.certify("root", issue.Certificate{
		NotBefore: a.notBefore(now), NotAfter: rootEnd, IsCA: true, KeyUsage: pki.CertSign | pki.CRLSign,
	}, nil)
	if err != nil {
		return nil, err
	}
	// The root is on disk before anything that it signs. A crash after this leaves it for next time.
	if err := a.saveRoot(root); err != nil {
		return nil, err
	}
	a.addRoot(root.Certificate())
	a.rootKeys = append(a.rootKeys, root)
	return root, nil
}

// certify makes a key of the same suite as root, and its certificate; with no root, a new root.
func (a *Authority) certify(role string, template issue.Certificate, root *pki.Signer) (*pki.Signer, error) {
	chosen := bestSuite(a.options.Calendar, suites)
	if root != nil {
		chosen = suiteOf(root)
	}
	key, err := chosen.generate()
	if err != nil {
		return nil, err
	}
	s := &pki.Signer{Key: key, Scheme: chosen.scheme}
	if root == nil {
		root = s
	}
	template.Key, template.Subject = key.Public(), a.name(role)
	c, err := template.Sign(root)
	if err != nil {
		return nil, err
	}
	s.Chain = append([]*pki.Certificate{c}, root.Chain...)
	return s, nil
}
