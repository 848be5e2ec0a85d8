package authority

import (
	"context"
	"fmt"
	"time"

	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/issue"
)

// statusLife is how long a CRL or OCSP response is declared current. The authority never revokes,
// so a long life costs nothing and lets an exported list serve OpenSSL for a while.
const statusLife = 365 * 24 * time.Hour

// Source returns the authority as a source of its own roots and of CRLs issued at clock(). It has
// nothing on other certificates.
func (a *Authority) Source(clock func() time.Time) pki.Source { return source{a, clock} }

type source struct {
	a     *Authority
	clock func() time.Time
}

func (s source) Issuers(_ context.Context, c *pki.Certificate) ([]*pki.Certificate, error) {
	if root := s.a.rootOf(c); root != nil {
		return []*pki.Certificate{root}, nil
	}
	return nil, nil
}

func (s source) Status(_ context.Context, c, _ *pki.Certificate, _ time.Time) (pki.Data, error) {
	if !s.a.Issued(c) {
		return pki.Data{}, nil
	}
	crl, err := s.a.CRL(c, s.clock())
	if err != nil {
		return pki.Data{}, err
	}
	return pki.Data{CRLs: []*pki.CRL{crl}}, nil
}

// CRL returns the list, issued at now, that covers c. It covers expired certificates too.
func (a *Authority) CRL(c *pki.Certificate, now time.Time) (*pki.CRL, error) {
	signer, err := a.statusSigner(c, now)
	if err != nil {
		return nil, err
	}
	root := signer.Certificate()
	a.mu.Lock()
	defer a.mu.Unlock()
	if last := a.crls[root]; last != nil && last.ThisUpdate.Equal(now.Truncate(time.Second)) {
		return last, nil
	}
	crl, err := issue.CRL{ThisUpdate: now, NextUpdate: nextUpdate(now), ExpiredCertsFrom: root.NotBefore}.Sign(signer)
	if err == nil {
		a.crls[root] = crl
	}
	return crl, err
}

// OCSP returns the root's own answer about c, produced at now, also when c has expired.
func (a *Authority) OCSP(c *pki.Certificate, now time.Time) (*pki.OCSPResponse, error) {
	signer, err := a.statusSigner(c, now)
	if err != nil {
		return nil, err
	}
	root := signer.Certificate()
	return issue.OCSP{
		ID: pki.NewCertID(signer.Scheme.Hash, c, root), ThisUpdate: now, NextUpdate: nextUpdate(now), ArchiveCutoff: root.NotBefore,
	}.Sign(signer)
}

func nextUpdate(now time.Time) time.Time { return plus(now, int64(statusLife/time.Second)) }

func (a *Authority) statusSigner(c *pki.Certificate, now time.Time) (*pki.Signer, error) {
	root := a.rootOf(c)
	if root == nil {
		return nil, fmt.Errorf("the built-in authority did not issue the certificate of %s", c.Name())
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	switch key := a.rootKey(root); {
	case !root.ValidAt(now):
		return nil, fmt.Errorf("the built-in root of %s is valid only from %s to %s, and gives no status outside that time",
			c.Name(), root.NotBefore.Format(time.DateOnly), root.NotAfter.Format(time.DateOnly))
	case key == nil:
		return nil, fmt.Errorf("the key of the built-in root of %s is missing: restore %s from a backup", c.Name(), a.dir)
	default:
		return a.withBestHash(key), nil
	}
}
