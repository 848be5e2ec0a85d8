// Package pades verifies the signatures and document time-stamps of a PDF file (ISO 32000-1, clause
// 12.8; ETSI EN 319 142-1).
//
// A signature covers one revision, and a reader shows the last. So a signature is valid only if all
// that was added after it is more signatures, time-stamps and validation data. The file is streamed
// and never changed: its validation data is collected to be kept beside it.
// Start with [Verify] and [Collect].
package pades

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"example.com/archived/internal/pki/ltv"
	"example.com/archived/internal/pki/verdict"
)

// Kind is the [verdict.Report.Kind] of this format.
const Kind = "pades"

// KindDocument is the kind of a document time-stamp.
const KindDocument = "document"

// Limits on one file, besides those of package pdf.
const (
	// MaxSignatures counts document time-stamps too.
	MaxSignatures = 256
	// maxStructureTime limits parsing and comparing revisions. Hashing is not part of that.
	maxStructureTime = time.Minute
)

// Codes of the reasons that are particular to PDF.
const (
	// CodeByteRange is for a signature that does not cover all of its revision but its own value.
	CodeByteRange = "byte-range"
	// CodeBytesAdded is a note on every signature that does not cover the whole file.
	CodeBytesAdded = "bytes-added"
	// CodeChanged is for additions that are, or may be, more than signatures and validation data.
	CodeChanged = "changed-after-signing"
)

// ErrUnsigned is the answer for a file with no signature and no document time-stamp.
var ErrUnsigned = errors.New("the PDF is not signed")

var (
	errLimit   = errors.New("the PDF exceeds a limit")
	errTooMany = fmt.Errorf("%w: it has more than %d signatures", errLimit, MaxSignatures)
)

// Sniff reports whether a file that starts with head could be a PDF.
func Sniff(head []byte) bool { return headerOffset(head) >= 0 }

// headerOffset allows for the other bytes that readers accept before the header.
func headerOffset(head []byte) int {
	return bytes.Index(head[:min(len(head), 1024)], []byte("%PDF-"))
}

// Verify judges every signature and document time-stamp. A bad file is a verdict; an error is
// [ErrUnsigned], or means that r could not be read or that ctx ended.
func Verify(ctx context.Context, r io.ReaderAt, size int64, opts ltv.Options) (verdict.Report, error) {
	report := verdict.Report{Kind: Kind, At: opts.At}
	signers, err := read(ctx, r, size, opts)
	if errors.Is(err, errLimit) {
		report.Doubt("unsupported", "%v", err)
		return report, nil
	} else if err != nil {
		return report, err
	}
	for _, s := range signers {
		s.sig.Merge(s.later)
	}
	report, err = ltv.Validate(ctx, opts, signaturesOf(signers)...)
	report.Kind = Kind
	return report, err
}

// Collect gathers the validation data that the file lacks; see [ltv.Collect]. Errors are as for
// [Verify]. A signature is worth preserving whatever was added after it.
func Collect(ctx context.Context, r io.ReaderAt, size int64, o ltv.CollectOptions) (ltv.Collection, error) {
	signers, err := read(ctx, r, size, o.Options)
	if errors.Is(err, errLimit) {
		var why verdict.Verdict
		why.Doubt("unsupported", "%v", err)
		return ltv.Collection{Progress: ltv.Refused(why).Progress}, nil
	} else if err != nil {
		return ltv.Collection{}, err
	}
	return ltv.Collect(ctx, o, signaturesOf(signers)...)
}

func signaturesOf(signers []signer) []*ltv.Signature {
	sigs := make([]*ltv.Signature, len(signers))
	for i, s := range signers {
		sigs[i] = s.sig
	}
	return sigs
}
