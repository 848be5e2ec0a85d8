package trustlist

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"example.com/archived/internal/c14n/xmldoc"
	"example.com/archived/internal/formats/xades"
	"example.com/archived/internal/formats/xades/dsig"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/ltv"
	"example.com/archived/internal/pki/verdict"
)

// Kind is the [verdict.Report.Kind] of this format.
const Kind = "trusted-list"

// maxKeys limits the certificates in a signature that are tried as its signer.
const maxKeys = 16

// Causes for which a file is refused.
var (
	ErrNotList = errors.New("it is not a trusted list")
	ErrSigner  = errors.New("its signer is not one of those who may sign it")
)

// Sniff reports whether a file that starts with head could be a list.
func Sniff(head []byte) bool {
	// Without its zero bytes, UTF-16 has the name as ASCII does.
	return xades.Sniff(head) && bytes.Contains(bytes.ReplaceAll(head, []byte{0}, nil), []byte("TrustServiceStatusList"))
}

func open(data []byte) (*xmldoc.Document, *List, error) {
	if len(data) > MaxSize {
		return nil, nil, fmt.Errorf("a trusted list is at most %d MiB", MaxSize>>20)
	}
	doc, err := xmldoc.Parse(string(data))
	if err != nil {
		return nil, nil, fmt.Errorf("%w: %w", ErrNotList, err)
	}
	l, err := parse(doc.Root())
	if err != nil {
		return nil, nil, err
	}
	return doc, l, nil
}

// Read returns a list whose signature is intact and covers all of it.
func Read(ctx context.Context, data []byte) (*List, error) {
	doc, l, err := open(data)
	if err == nil {
		err = l.checkSignature(ctx, doc)
	}
	if err != nil {
		return nil, err
	}
	return l, nil
}

// Reread is for bytes that [Read] has accepted before. It does not look at the signature.
func Reread(data []byte) (*List, error) {
	_, l, err := open(data)
	return l, err
}

// checkSignature follows clause 5.7.1 and Annex B: one signature, enveloped in the list.
func (l *List) checkSignature(ctx context.Context, doc *xmldoc.Document) error {
	elements := dsig.Children(doc.Root(), "Signature")
	if len(elements) != 1 {
		return fmt.Errorf("a list has one signature, and this has %d", len(elements))
	}
	file := dsig.NewFile(ctx, doc, dsig.NewContents(nil, nil))
	s := file.Signature(elements[0])
	if why := s.Malformed(); why != "" {
		return fmt.Errorf("its signature is malformed: %s", why)
	}
	value, err := s.ReadValue()
	if err != nil {
		return fmt.Errorf("its signature cannot be checked: %w", err)
	}
	candidates := s.KeyData().Certificates
	for _, c := range candidates[:min(len(candidates), maxKeys)] {
		if _, err := value.Verify(c.PublicKey); err == nil {
			l.signer, l.algorithms = c, value.Scheme.Algorithms(c.PublicKey)
		}
	}
	if l.signer == nil {
		return errors.New("its signature does not match")
	}
	covered := false
	s.CheckReferences()
	for _, r := range s.References {
		if r.Err != nil {
			return fmt.Errorf("its signature cannot be checked: %w", r.Err)
		}
		if !r.Matches {
			return errors.New("it has changed since it was signed")
		}
		covered, l.algorithms = covered || r.Covers(doc.Root(), s.Element), append(l.algorithms, r.Digest.Hash.Algorithm())
	}
	if !covered {
		return errors.New("its signature does not cover all of it")
	}
	return file.Err()
}

// SignedBy returns nil if a list from [Read] was signed with the key of one of the signers, whose
// certificate was valid when the list was issued, and by algorithms that could be relied on at t.
func (l *List) SignedBy(signers []*pki.Certificate, calendar *pki.Calendar, t time.Time) error {
	signers = slices.DeleteFunc(slices.Clone(signers), func(c *pki.Certificate) bool { return l.signer == nil || !c.PublicKey.Equal(l.signer.PublicKey) })
	switch {
	case len(signers) == 0:
		return ErrSigner
	case !slices.ContainsFunc(signers, func(c *pki.Certificate) bool { return c.ValidAt(l.Issued) }):
		return fmt.Errorf("%w: the certificate of %s was not valid on %s", ErrSigner, signers[0].Name(), l.Issued.Format(time.DateOnly))
	}
	for _, a := range l.algorithms {
		if !calendar.Accepts(a, t) {
			return fmt.Errorf("its signature uses %s, which can no longer be relied on", a)
		}
	}
	return nil
}

// Verify judges a list as a signed file, and describes it. The summary is nil if it cannot be read.
// The error is [ErrNotList], or that of ctx.
func Verify(ctx context.Context, data []byte, opts ltv.Options) (verdict.Report, *Summary, error) {
	doc, l, unusable := open(data)
	if errors.Is(unusable, ErrNotList) {
		return verdict.Report{}, nil, unusable
	}
	var summary *Summary
	if unusable == nil {
		summary, unusable = &l.Summary, l.checkSignature(ctx, doc)
	}
	report, err := xades.Verify(ctx, bytes.NewReader(data), int64(len(data)), opts)
	if errors.Is(err, xades.ErrNotSigned) {
		report, err = verdict.Report{At: opts.At}, nil
	}
	report.Kind = Kind
	switch {
	case unusable != nil:
		report.Doubt("trusted-list-unusable", "the list cannot be used: %v", unusable)
	case !l.NextUpdate.IsZero() && opts.At.After(l.NextUpdate):
		report.Note("trusted-list-stale", "the list was to be replaced by %s", l.NextUpdate.Format(time.DateOnly))
	}
	return report, summary, err
}
