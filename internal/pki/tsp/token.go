// Package tsp reads, checks and issues time-stamp tokens (RFC 3161).
//
// A token that parses proves nothing yet: [Token.Check] tells whether its signature holds, and the
// caller decides whether the imprint is the right one and the authority is trusted.
// Start with [Parse], or with [Issue] to act as an authority.
package tsp

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math/big"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"example.com/archived/internal/ber"
	"example.com/archived/internal/cms"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/cmssig"
	"example.com/archived/internal/pki/verdict"
)

// OIDTSTInfo is the content type of a token.
const OIDTSTInfo = "1.2.840.113549.1.9.16.1.4"

// Stamper obtains time-stamps.
type Stamper interface {
	// Stamp returns a token over digest, which was made with h. The token's signature, imprint and
	// nonce have been checked, and its Signer is set and embedded.
	Stamp(ctx context.Context, h pki.Hash, digest []byte) (*Token, error)
}

// Info is what a token asserts: its TSTInfo.
type Info struct {
	Policy  string // a dotted object identifier
	Hash    pki.Hash
	Imprint []byte
	Time    time.Time
	// Accuracy is how far the true time may lie from Time; zero if the token does not say.
	Accuracy time.Duration
	Serial   *big.Int
	Nonce    *big.Int // nil if absent
	// OmitCertificates makes [Issue] embed none, as for a request without certReq.
	OmitCertificates bool
}

// Token is a parsed time-stamp token. It is immutable.
type Token struct {
	Info
	Raw []byte
	// Signer is the authority's certificate; nil if the token does not hold it.
	Signer *pki.Certificate
	// Data is all validation data in the token, that in its unsigned attributes too.
	Data pki.Data
	// Unsigned are the token's own unsigned attributes.
	Unsigned cms.Attributes

	signerInfo *cms.Signer
	content    []byte
	sound      atomic.Pointer[cmssig.Result] // a check that passed with the token's own certificates
	critical   []string                      // extensions, of which we understand none
}

// Parse reads a token in DER or BER. It checks no signature.
func Parse(der []byte) (*Token, error) {
	sd, err := cms.Parse(der)
	switch {
	case err != nil:
		return nil, err
	case sd.ContentType != OIDTSTInfo || sd.Detached:
		return nil, fmt.Errorf("not a time-stamp token: its content is of type %s", sd.ContentType)
	case len(sd.Signers) != 1:
		return nil, fmt.Errorf("a time-stamp token has one signer, and this one has %d", len(sd.Signers))
	}
	t := &Token{Raw: der, signerInfo: sd.Signers[0], Unsigned: sd.Signers[0].Unsigned}
	t.content = make([]byte, sd.ContentSize)
	if _, err := io.ReadFull(sd.Content(), t.content); err != nil {
		return nil, err
	}
	if err := t.readInfo(); err != nil {
		return nil, fmt.Errorf("in the TSTInfo: %w", err)
	}
	t.Data = cmssig.StoredData(sd)
	t.Data.Merge(cmssig.SignerData(t.signerInfo))
	t.Signer = cmssig.Find(t.signerInfo, t.Data.Certificates)
	return t, nil
}

// readInfo follows RFC 3161, Section 2.4.2.
func (t *Token) readInfo() error {
	r := ber.NewReader(t.content).Enter(ber.Sequence)
	if version := r.Int(); version != 1 {
		r.Fail(fmt.Errorf("version %d is not supported", version))
	}
	t.Policy = r.OID()
	imprint := r.Enter(ber.Sequence)
	hash, err := pki.ParseHash(imprint.Next(ber.Sequence).Raw)
	r.Fail(err)
	t.Hash, t.Imprint = hash, imprint.Octets()
	t.Serial, t.Time = r.BigInt(), r.Time()
	if t.Time.IsZero() {
		r.Fail(errors.New("it has no time"))
	}
	t.Accuracy = readAccuracy(r.Optional(ber.Sequence).Reader())
	r.Optional(ber.Boolean) // ordering
	if r.Peek() == ber.Integer {
		t.Nonce = r.BigInt()
	}
	r.Optional(ber.Context(0)) // the authority's name, for which its certificate speaks
	for _, e := range r.Inside(r.Optional(ber.Context(1))).Rest() {
		in := r.Inside(e)
		if oid := in.OID(); in.Peek() == ber.Boolean && in.Bool() {
			t.critical = append(t.critical, oid)
		}
	}
	return r.End()
}

// readAccuracy takes a field that is absent or cannot be read as zero.
func readAccuracy(r *ber.Reader) time.Duration {
	field := func(tag ber.Tag) time.Duration {
		n, _ := r.Optional(tag).Int()
		return time.Duration(max(n, 0))
	}
	return field(ber.Integer)*time.Second + field(ber.ContextPrimitive(0))*time.Millisecond + field(ber.ContextPrimitive(1))*time.Microsecond
}

// Check verifies the token's signature, and that its certificate is one for time-stamping. The
// certificate is looked for in the token, then among others.
func (t *Token) Check(others ...*pki.Certificate) cmssig.Result {
	if r := t.sound.Load(); r != nil {
		return *r
	}
	r := cmssig.Verify(t.signerInfo, cmssig.Bytes(OIDTSTInfo, t.content), slices.Concat(t.Data.Certificates, others))
	if r.Certificate != nil && !r.Certificate.CanTimestamp() { // RFC 3161, Section 2.3
		r.Doubt("not-a-tsa", "the certificate of %s is not one for time-stamping", r.Certificate.Name())
	}
	if len(r.Named) == 0 {
		r.Doubt("tsa-not-named", "the token does not name its certificate in a signed attribute")
	}
	for _, oid := range t.critical {
		r.Doubt("unsupported-extension", "the token has the unknown critical extension %s", oid)
	}
	if r.Status == verdict.Valid && r.Certificate == t.Signer {
		r.Algorithms = slices.Clip(r.Algorithms)
		t.sound.Store(&r)
	}
	return r
}

// Verify is [Token.Check] for a token fresh from an authority: any doubt is an error. It returns
// the token with its Signer set and embedded.
func (t *Token) Verify(others ...*pki.Certificate) (*Token, error) {
	r := t.Check(others...)
	if r.Status != verdict.Valid {
		reasons := make([]string, len(r.Reasons))
		for i, reason := range r.Reasons {
			reasons[i] = reason.Message
		}
		return nil, fmt.Errorf("the time-stamp token is refused: %s", strings.Join(reasons, "; "))
	}
	if t.Signer != nil && t.Signer.Equal(r.Certificate) {
		return t, nil
	}
	return t.WithData(pki.Data{Certificates: []*pki.Certificate{r.Certificate}})
}

// WithData returns the token with more validation data, which its signature does not cover.
// Revocation data goes into an attribute, where tools that know only PKCS #7 tolerate OCSP.
func (t *Token) WithData(data pki.Data) (*Token, error) {
	if data.Len() == 0 {
		return t, nil
	}
	return t.edit(func(sd *cms.SignedData) error {
		if len(data.CRLs)+len(data.OCSP) > 0 {
			if err := cmssig.AddRevocationValues(sd.Signers[0], data); err != nil {
				return err
			}
		}
		return cmssig.Store(sd, pki.Data{Certificates: data.Certificates})
	})
}

// WithAttribute returns the token with one more unsigned attribute.
func (t *Token) WithAttribute(oid string, value []byte) (*Token, error) {
	return t.edit(func(sd *cms.SignedData) error { return sd.Signers[0].AddUnsigned(oid, value) })
}

func (t *Token) edit(change func(*cms.SignedData) error) (*Token, error) {
	sd, err := cms.Parse(t.Raw)
	if err != nil {
		return nil, err
	}
	if err := change(sd); err != nil {
		return nil, err
	}
	der, err := sd.Bytes()
	if err != nil {
		return nil, err
	}
	return Parse(der)
}
