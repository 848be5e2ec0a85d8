// Package pkitest is a public-key infrastructure for tests, with a clock of its own: CAs, signers,
// time-stamp authorities, CRLs and OCSP at any simulated time. It serves them in process and on
// loopback, and misbehaves on request. Any failure of its own ends the test. Start with [New]:
//
//	p := pkitest.New(t, pkitest.Date(2030, 1, 1))
//	signer, tsa := p.Root.NewSigner("Signer"), p.Root.NewTSA("TSA")
//	p.Advance(24 * time.Hour)
//	p.Root.Revoke(signer.Certificate(), p.Now(), pki.ReasonKeyCompromise)
//	// p.Trust() are the anchors, p is a pki.Source, and tsa is a tsp.Stamper.
package pkitest

import (
	"context"
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"net/http"
	"slices"
	"sync"
	"testing"
	"time"

	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/issue"
)

// Date returns midnight UTC of a day.
func Date(year int, month time.Month, day int) time.Time {
	return time.Date(year, month, day, 0, 0, 0, 0, time.UTC)
}

// PKI is a clock and the authorities that live by it. Its methods are safe for concurrent use;
// set the exported fields of its parts only while no request is under way.
type PKI struct {
	// Root is the first root CA.
	Root *CA
	// Tick is how far the clock moves on each time a token is issued; by default it stands still.
	Tick time.Duration

	t  testing.TB
	mu sync.Mutex
	// These are guarded by mu.
	now       time.Time
	cas       []*CA
	mux       *http.ServeMux
	url       string
	stop      func()
	intercept Interceptor
	requests  map[string]int
}

// New returns a PKI with one root, whose clock stands at start.
func New(t testing.TB, start time.Time, options ...Option) *PKI {
	p := &PKI{t: t, now: start, mux: http.NewServeMux(), requests: map[string]int{}}
	p.Root = p.NewRoot("Test Root", options...)
	return p
}

// Now reads the clock.
func (p *PKI) Now() time.Time { return p.Advance(0) }

// Set moves the clock to t.
func (p *PKI) Set(t time.Time) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.now = t
}

// Advance moves the clock on by d and returns the new time.
func (p *PKI) Advance(d time.Duration) time.Time {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.now = p.now.Add(d)
	return p.now
}

func (p *PKI) authorities() []*CA {
	p.mu.Lock()
	defer p.mu.Unlock()
	return slices.Clone(p.cas)
}

// Trust returns every root as an anchor.
func (p *PKI) Trust() *pki.Trust {
	var roots []*pki.Certificate
	for _, ca := range p.authorities() {
		roots = append(roots, ca.Chain[len(ca.Chain)-1])
	}
	return pki.NewTrust(roots...)
}

func (p *PKI) issuerOf(c *pki.Certificate) *CA {
	for _, ca := range p.authorities() {
		if c.IssuedBy(ca.Certificate()) {
			return ca
		}
	}
	return nil
}

// Issuers implements [pki.Source].
func (p *PKI) Issuers(_ context.Context, c *pki.Certificate) ([]*pki.Certificate, error) {
	if ca := p.issuerOf(c); ca != nil {
		return ca.Chain[:1], nil
	}
	return nil, nil
}

// Status implements [pki.Source]: an OCSP response if the CA has a Responder, else its current CRL.
func (p *PKI) Status(_ context.Context, c, _ *pki.Certificate, _ time.Time) (pki.Data, error) {
	switch ca := p.issuerOf(c); {
	case ca == nil:
		return pki.Data{}, nil
	case ca.Responder != nil && !ca.Responder.Certificate().Equal(c):
		return pki.Data{OCSP: []*pki.OCSPResponse{ca.OCSP(c, ca.lastIssue())}}, nil
	default:
		return pki.Data{CRLs: []*pki.CRL{ca.CRL(ca.lastIssue())}}, nil
	}
}

// must ends the test on an error. It panics, since it may run in a server's goroutine.
func must[T any](value T, err error) T {
	if err != nil {
		panic("pkitest: " + err.Error())
	}
	return value
}

// Spec describes a key and its certificate before they are made.
type Spec struct {
	issue.Certificate
	// Private defaults to a new P-256 key.
	Private crypto.Signer
	// Scheme is how the key will sign; by default, the usual way with SHA-256.
	Scheme pki.Scheme
}

// An Option changes a [Spec].
type Option func(*Spec)

// Valid sets the validity period. The default starts an hour before the clock, and lasts 100 years
// for a CA, 10 for a TSA and 2 for any other certificate.
func Valid(from, until time.Time) Option {
	return func(s *Spec) { s.NotBefore, s.NotAfter = from, until }
}

// Until sets the end of the validity period.
func Until(end time.Time) Option { return func(s *Spec) { s.NotAfter = end } }

// Key sets the private key.
func Key(key crypto.Signer) Option { return func(s *Spec) { s.Private = key } }

// Hash sets the hash with which the key will sign.
func Hash(h pki.Hash) Option { return func(s *Spec) { s.Scheme.Hash = h } }

// Extension adds an extension.
func Extension(oid string, critical bool, value []byte) Option {
	return func(s *Spec) {
		s.Extensions = append(s.Extensions, pki.Extension{OID: oid, Critical: critical, Value: value})
	}
}

// RSA makes the key a new RSA key.
func RSA(bits int) Option {
	return func(s *Spec) { s.Private = must(rsa.GenerateKey(rand.Reader, bits)) }
}

// Curve makes the key a new ECDSA key.
func Curve(curve elliptic.Curve) Option {
	return func(s *Spec) { s.Private = must(ecdsa.GenerateKey(curve, rand.Reader)) }
}

// certify makes a key and its certificate; with no issuer, a self-signed one.
func (p *PKI) certify(issuer *CA, name string, years int, template issue.Certificate, options []Option) *pki.Signer {
	now := p.Now()
	spec := Spec{Certificate: template, Scheme: pki.Scheme{Hash: pki.SHA256}}
	spec.Subject = issue.Name(pki.Attribute{OID: pki.OIDOrganization, Value: "Test"}, pki.Attribute{OID: pki.OIDCommonName, Value: name})
	spec.NotBefore, spec.NotAfter = now.Add(-time.Hour), now.AddDate(years, 0, 0)
	if issuer != nil {
		issuer.addAddresses(&spec)
	}
	for _, option := range options {
		option(&spec)
	}
	if spec.Private == nil {
		Curve(elliptic.P256())(&spec)
	}
	if spec.Key = spec.Private.Public(); spec.Scheme.Family == 0 {
		spec.Scheme = must(pki.SchemeFor(spec.Key, spec.Scheme.Hash))
	}
	s := &pki.Signer{Key: spec.Private, Scheme: spec.Scheme}
	signer := s
	if issuer != nil {
		signer = issuer.Signer
	}
	s.Chain = append([]*pki.Certificate{must(spec.Sign(signer))}, signer.Chain...)
	return s
}
