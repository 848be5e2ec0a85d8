package pki

import (
	"context"
	"errors"
	"time"
)

// Source supplies validation data that a file lacks. Nothing it returns is trusted. A source that
// has nothing on a certificate returns no data and no error; one that tried and failed says why,
// and may return data all the same.
type Source interface {
	// Issuers returns certificates that may have issued cert.
	Issuers(ctx context.Context, cert *Certificate) ([]*Certificate, error)
	// Status returns revocation data on cert, issued after the given time if that can be had.
	// It must be called only for certificates that chain to an anchor.
	Status(ctx context.Context, cert, issuer *Certificate, after time.Time) (Data, error)
}

// Sources asks each source in turn, until one has what is wanted.
type Sources []Source

// Issuers implements [Source].
func (all Sources) Issuers(ctx context.Context, cert *Certificate) ([]*Certificate, error) {
	var found []*Certificate
	var failures []error
	for _, s := range all {
		more, err := s.Issuers(ctx, cert)
		found, failures = union(found, more), append(failures, err)
		for _, issuer := range more {
			if cert.IssuedBy(issuer) {
				return found, nil
			}
		}
	}
	return found, errors.Join(failures...)
}

// Status implements [Source].
func (all Sources) Status(ctx context.Context, cert, issuer *Certificate, after time.Time) (Data, error) {
	var found Data
	var failures []error
	for _, s := range all {
		more, err := s.Status(ctx, cert, issuer, after)
		found.Merge(more)
		failures = append(failures, err)
		if more.Len() > 0 && found.Answers(cert, issuer, after) == nil {
			return found, nil
		}
	}
	return found, errors.Join(failures...)
}
