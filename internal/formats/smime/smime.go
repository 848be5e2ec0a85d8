// Package smime verifies and upgrades signed mail (RFC 8551): multipart/signed and opaque, at the
// top of a message, among its parts or in a forwarded message. The signed part is taken from the
// raw bytes, and a message is valid only if signatures cover all of its parts. The signatures
// themselves are left to package cades. Start with [Verify] and [Upgrade].
package smime

import (
	"bytes"
	"context"
	"errors"
	"io"
	"strings"

	"example.com/archived/internal/formats/cades"
	"example.com/archived/internal/pki/ltv"
	"example.com/archived/internal/pki/verdict"
)

// Kind is the [verdict.Report.Kind] of this format.
const Kind = "smime"

// ErrNotSigned is the answer for a message that has no S/MIME part.
var ErrNotSigned = errors.New("the message has no S/MIME signature")

// Sniff reports whether a file that starts with head could be a MIME message.
func Sniff(head []byte) bool {
	head = skipFilePrefix(head)
	if !headerLine.Match(head[:min(len(head), 80)]) {
		return false
	}
	fields := 0
	for l := range bytes.Lines(head) {
		name := headerLine.FindSubmatch(l)
		switch {
		case name == nil && l[0] != ' ' && l[0] != '\t' && bytes.HasSuffix(l, []byte("\n")):
			return false // the header has ended without a type
		case name == nil:
		case bytes.EqualFold(name[1], []byte("content-type")):
			return true
		default:
			fields++
		}
	}
	return fields > 0 // the relays' headers may fill all of head
}

// Verify judges every signature of a message. An error is [ErrNotSigned], or means that r could
// not be read.
func Verify(ctx context.Context, r io.ReaderAt, size int64, opts ltv.Options) (verdict.Report, error) {
	m, err := read(r, size)
	if errors.Is(err, errLimit) {
		return verdict.Report{Kind: Kind, At: opts.At, Verdict: tooLarge(err)}, nil
	} else if err != nil {
		return verdict.Report{}, err
	}
	report := verdict.Report{Kind: Kind, At: opts.At, Verdict: verdict.Pass(), Intact: len(m.signatures) > 0}
	if err := verifyAll(ctx, &report, m.signatures, opts, false); err != nil {
		return verdict.Report{}, err
	}
	if m.encrypted {
		report.Merge(encrypted())
	}
	if m.ambiguous {
		report.Doubt("ambiguous-message", "a part states its type or encoding twice, so mail programs may show something other than what is signed")
	}
	if len(m.signatures) == 0 {
		return report, nil
	}
	if len(m.unsigned) > 0 {
		report.Doubt("unsigned-parts", "only part of the message is signed; no signature covers: %s", strings.Join(verdict.Shorten(m.unsigned), ", "))
	}
	report.Note("unsigned-headers", "the outer mail headers, such as From, Subject and Date, are not signed")
	return report, nil
}

func tooLarge(err error) (v verdict.Verdict) {
	v.Doubt("too-large", "%v", err)
	return v
}

func encrypted() (v verdict.Verdict) {
	v.Doubt("encrypted", "the message is encrypted, so a signature inside cannot be seen; save it decrypted")
	return v
}

// Contents describes the documents in a MIME envelope, and says whether it has a signature.
// It returns nothing for one that exceeds a limit.
func Contents(r io.ReaderAt, size int64) (documents []string, signed bool, err error) {
	m, err := walkAll(r, size)
	if errors.Is(err, errLimit) {
		return nil, false, nil
	} else if err != nil {
		return nil, false, err
	}
	for _, s := range m.signatures {
		documents = append(documents, s.covers...)
	}
	return verdict.Shorten(append(documents, m.unsigned...)), len(m.signatures) > 0, nil
}

// verifyAll adds signatures, and those within them, to report. proven tells that a valid
// time-stamped signature around them shows that they existed at opts.At, and protects them since.
func verifyAll(ctx context.Context, report *verdict.Report, signatures []*signature, opts ltv.Options, proven bool) error {
	for _, s := range signatures {
		one, err := s.verify(ctx, opts)
		if err != nil {
			return err
		}
		report.Merge(one.Verdict)
		report.Intact = report.Intact && one.Intact
		report.Signatures = append(report.Signatures, one.Signatures...)
		if !proven {
			report.ProtectedUntil = report.ProtectedUntil.Earlier(one.ProtectedUntil)
		}
		inner, innerProven := opts, proven
		for _, signer := range one.Signatures {
			binds := signer.Status == verdict.Valid && !signer.Has("content-hash-ended")
			if binds && !signer.ProvenTime.IsZero() && signer.ProvenTime.Before(inner.At) {
				inner.At, innerProven = signer.ProvenTime, true
			}
		}
		if err := verifyAll(ctx, report, s.inner, inner, innerProven); err != nil {
			return err
		}
	}
	return nil
}

func (s *signature) verify(ctx context.Context, opts ltv.Options) (verdict.Report, error) {
	if !s.fault.Intact {
		return verdict.Report{Verdict: s.fault.Verdict}, nil
	}
	opts, converted, err := s.withContent(ctx, opts)
	if err != nil {
		return verdict.Report{}, err
	}
	report, err := cades.Verify(ctx, bytes.NewReader(s.body.data), int64(len(s.body.data)), opts)
	if converted {
		report.Note("line-ends", "the message was saved with other line ends than the CR LF with which it was signed")
	}
	for i := range report.Signatures {
		report.Signatures[i].Covers = verdict.Shorten(s.covers)
	}
	return report, err
}
