package cades

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/ltv"
	"example.com/archived/internal/pki/verdict"
)

// openSingle reads an attached signature with one signer.
func openSingle(ctx context.Context, signature []byte, opts ltv.Options) (*signer, error) {
	f, err := open(ctx, bytes.NewReader(signature), int64(len(signature)), opts)
	switch {
	case err != nil:
		return nil, err
	case f.sd.Detached:
		return nil, errors.New("the signature is detached")
	case len(f.signers) != 1:
		return nil, fmt.Errorf("the signature has %d signers instead of one", len(f.signers))
	}
	return f.signers[0], nil
}

// Complete adds to an attached signature with one signer the paths and revocation data of the
// signer (as certificate-values and revocation-values; issued since the time-stamp) and of each
// time-stamp authority (inside its token; current at opts.At). missing says what could not be had.
// It may be called again on its own result, and returns the same bytes if there is nothing to add.
func Complete(ctx context.Context, signature []byte, opts ltv.Options) (completed []byte, missing []verdict.Reason, err error) {
	s, err := openSingle(ctx, signature, opts)
	if err != nil {
		return nil, nil, err
	}
	if s.sig.NoUpgrade != "" {
		return nil, nil, errors.New(s.sig.NoUpgrade)
	}
	add, missing, err := ltv.Gather(ctx, s.sig, opts)
	if err != nil {
		return nil, nil, err
	}
	if err := s.addValues(s.Signer, add); err != nil {
		return nil, nil, err
	}
	if completed, err = s.file.sd.Bytes(); err != nil {
		return nil, nil, err
	}
	after, err := openSingle(ctx, completed, opts)
	if err == nil && after.sig.Matching() < s.sig.Matching() {
		err = errors.New("a signature or time-stamp no longer matches")
	}
	if err != nil {
		return nil, nil, fmt.Errorf("%w: %w", ltv.ErrUnsafe, err)
	}
	return completed, missing, nil
}

// Description is what a signature says of itself, with no verdict on it.
type Description struct {
	Content []byte
	// Signature is the signature value.
	Signature []byte
	// SignerPath and TSAPath start with the leaf, and go as far as they can be built.
	SignerPath, TSAPath []*pki.Certificate
	// Time and Token are those of the earliest signature time-stamp; zero if there is none.
	Time  time.Time
	Token []byte
	// Algorithms are all that the signature, the token, its imprint and both paths rest on.
	Algorithms []pki.Algorithm
	Policy     *PolicyID
	// PolicyEnd is the end of that policy, if the signature carries it.
	PolicyEnd time.Time
}

// Describe reads an attached signature with one signer. It uses no network and judges nothing:
// a signature that does not match is described all the same.
func Describe(signature []byte, opts ltv.Options) (*Description, error) {
	s, err := openSingle(context.Background(), signature, opts)
	if err != nil {
		return nil, err
	}
	d := &Description{Signature: s.Signature, Policy: s.sig.Policy, PolicyEnd: s.policyEnd(), Content: make([]byte, s.file.sd.ContentSize)}
	if _, err := io.ReadFull(s.file.sd.Content(), d.Content); err != nil {
		return nil, err
	}
	pool := pki.NewValidator(opts.Trust, s.sig.Held())
	pool.Add(opts.Data)
	d.SignerPath = d.restOn(pool, s.sig.Signer, s.sig.Algorithms)
	var first *stamp
	for _, t := range s.stamps {
		if t.oid == oidSignatureStamp && t.Token != nil && (first == nil || t.Token.Time.Before(first.Token.Time)) {
			first = t
		}
	}
	if first != nil {
		signed := first.Token.Check(pool.Data().Certificates...)
		d.Time, d.Token = first.Token.Time, first.Token.Raw
		d.TSAPath = d.restOn(pool, signed.Certificate, append(signed.Algorithms, first.Token.Hash.Algorithm()))
	}
	return d, nil
}

// restOn records the algorithms of one signature and of its path, which it returns.
func (d *Description) restOn(pool *pki.Validator, cert *pki.Certificate, algorithms []pki.Algorithm) (path pki.Path) {
	if cert != nil {
		path = pool.Chain(cert)
	}
	for _, a := range slices.Concat(algorithms, pool.Algorithms(path)) {
		if !slices.Contains(d.Algorithms, a) {
			d.Algorithms = append(d.Algorithms, a)
		}
	}
	return path
}
