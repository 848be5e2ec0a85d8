package pki

import (
	"context"
	"errors"
	"fmt"
	"math/big"
	"slices"
	"time"

	"example.com/archived/internal/ber"
	"example.com/archived/internal/pki/verdict"
)

// maxFetches limits the requests made to a source for one path.
const maxFetches = 32

// FetchIssuers asks src for missing issuers until c leads to an anchor or nothing more can be
// had. An error tells why the source failed; finding nothing is no error. A nil src does nothing.
func (v *Validator) FetchIssuers(ctx context.Context, src Source, c *Certificate) error {
	var failures []error
	var asked []*Certificate
	for src != nil && len(v.Paths(c)) == 0 && len(asked) < maxFetches {
		// The top of the chain first; a lower certificate may yet name a cross-certificate.
		unasked := difference(v.search(c).longest, asked)
		if len(unasked) == 0 {
			return errors.Join(failures...)
		}
		next := unasked[len(unasked)-1]
		issuers, err := src.Issuers(ctx, next)
		asked, failures = append(asked, next), append(failures, err)
		v.Add(Data{Certificates: issuers})
	}
	return nil
}

// FetchStatus asks src about every certificate of an anchored path that lacks a status from
// `after` or later, and about responders and CRL signers whose own status is needed. An error
// tells why the source failed where data is still missing. A nil src does nothing.
func (v *Validator) FetchStatus(ctx context.Context, src Source, path Path, after time.Time) error {
	if src == nil || !v.Anchored(path) {
		return nil
	}
	f := fetch{v: v, src: src}
	var failures []error
	for i := range slices.Backward(path) {
		failures = append(failures, f.status(ctx, path[i:], after))
	}
	return errors.Join(failures...)
}

type fetch struct {
	v     *Validator
	src   Source
	asked []*Certificate
}

func (f *fetch) status(ctx context.Context, path Path, after time.Time) error {
	settled := func() bool {
		_, missing := f.v.settle(path, after)
		return missing == nil
	}
	if !path.NeedsStatus() || settled() || slices.ContainsFunc(f.asked, path[0].Equal) || len(f.asked) >= maxFetches {
		return nil
	}
	f.asked = append(f.asked, path[0])
	data, err := f.src.Status(ctx, path[0], path[1], after)
	f.v.Add(data)
	if !settled() {
		err = errors.Join(err, f.crlSigners(ctx, data.CRLs))
	}
	for _, signer := range f.v.inquire(path).unchecked {
		err = errors.Join(err, f.status(ctx, signer, time.Time{}))
	}
	if settled() {
		return nil
	}
	return err
}

// crlSigners asks for the signers that are not at hand, as that of an indirect CRL seldom is.
func (f *fetch) crlSigners(ctx context.Context, lists []*CRL) (err error) {
	for _, l := range lists {
		issued := l.asIssued()
		if len(issued.IssuerURLs) == 0 || len(f.asked) >= maxFetches || slices.ContainsFunc(f.v.named(l.Issuer, nil), issued.IssuedBy) {
			continue
		}
		f.asked = append(f.asked, issued)
		signers, failure := f.src.Issuers(ctx, issued)
		f.v.Add(Data{Certificates: signers})
		if i := slices.IndexFunc(signers, issued.IssuedBy); i >= 0 {
			failure = f.v.FetchIssuers(ctx, f.src, signers[i])
		}
		err = errors.Join(err, failure)
	}
	return err
}

// asIssued returns as much of a certificate as [Source.Issuers] needs to find the signer of l
// (RFC 5280, Section 5.2.7).
func (l *CRL) asIssued() *Certificate {
	c := &Certificate{signed: l.signed, Serial: new(big.Int), Issuer: l.Issuer, Subject: l.Issuer, AuthorityKeyID: l.AuthorityKeyID}
	if e, ok := findExtension(l.Extensions, OIDAuthorityInfoAccess); ok {
		c.readAccess(ber.NewReader(e.Value))
	}
	return c
}

// settle picks the status to keep for the first certificate of path: a revocation, else the
// smallest that is recent enough. Failing both it returns the newest, if any, and what is missing.
func (v *Validator) settle(path Path, after time.Time) (Status, *verdict.Reason) {
	statuses, refused := v.Statuses(path)
	if len(statuses) == 0 {
		reason := noStatus(path[0], refused)
		return Status{}, &reason
	}
	if i := slices.IndexFunc(statuses, Status.final); i >= 0 {
		return statuses[i], nil
	}
	best := statuses[0]
	if !best.Since(after) {
		message := fmt.Sprintf("the status of %s is known only as of %s, not since %s", path[0].Name(), stamp(best.ThisUpdate), stamp(after))
		if best.NextUpdate.After(after) {
			message += "; the next is due by " + stamp(best.NextUpdate)
		}
		return best, &verdict.Reason{Code: CodeStaleStatus, Message: message}
	}
	for _, s := range statuses {
		if s.Since(after) && s.Revoked == best.Revoked && s.size() < best.size()/2 {
			best = s
		}
	}
	return best, nil
}

func (s Status) size() (bytes int) {
	for _, raw := range s.Raw {
		bytes += len(raw)
	}
	return bytes
}

// Evidence returns what must be kept to validate path offline: its certificates, and for each one
// status from `after` or later, or its revocation. Where there is no such status, the newest is
// included and missing says so.
func (v *Validator) Evidence(path Path, after time.Time) (data Data, missing []verdict.Reason) {
	data.Merge(Data{Certificates: path})
	if !v.Anchored(path) && len(path) > 0 {
		_, result := v.Path(path[0])
		return data, result.Reasons
	}
	for i := range path {
		if !path[i:].NeedsStatus() {
			continue
		}
		s, reason := v.settle(path[i:], after)
		if data.Merge(s.Evidence); reason != nil {
			missing = append(missing, *reason)
		}
	}
	return data, missing
}

// Answers reports whether d settles the status of c as of `after` or later, taking issuer on
// trust, and if not, why. Sources use it to decide whether to look further.
func (d Data) Answers(c, issuer *Certificate, after time.Time) error {
	if _, missing := NewValidator(NewTrust(issuer), d).settle(Path{c, issuer}, after); missing != nil {
		return errors.New(missing.Message)
	}
	return nil
}
