// Package xades verifies and upgrades XAdES signatures of versions 1.1.1 to 1.4.1 (ETSI TS 101 903,
// EN 319 132-1), the Slovak XAdES_ZEP among them, and verifies plain XML signatures. A file may
// hold any number of them, under any root element.
//
// It computes digests and imprints and leaves all questions of trust to package ltv. It uses only
// those properties that the signature's own references cover, and an upgrade splices new bytes
// into the file's own encoding. Start with [Verify] and [Upgrade]; containers start with [Open].
package xades

import (
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/beevik/etree"

	"example.com/archived/internal/c14n/xmldoc"
	"example.com/archived/internal/formats/xades/dsig"
	"example.com/archived/internal/pki/ltv"
	"example.com/archived/internal/pki/verdict"
)

// Kind is the [verdict.Report.Kind] of this format.
const Kind = "xades"

// Limits on one file, besides those of packages xmldoc and dsig.
const (
	MaxSigners    = 256 // countersignatures included
	MaxTimestamps = 1024
	// maxKeys is how many certificates are tried for one signature value.
	maxKeys = 16
)

// ErrNotSigned is the error for well-formed XML that holds no ds:Signature.
var ErrNotSigned = errors.New("the XML holds no signature")

// Verify judges every signature in an XML file. A bad file is a verdict. An error is
// [ErrNotSigned], or means that r or a detached content could not be read, or that ctx ended.
func Verify(ctx context.Context, r io.ReaderAt, size int64, opts ltv.Options) (verdict.Report, error) {
	f, why, err := Open(ctx, r, size, ltv.UpgradeOptions{Options: opts})
	if f == nil {
		return verdict.Report{Kind: Kind, At: opts.At, Verdict: why}, err
	}
	return f.Validate(ctx)
}

// File is a signed XML file that has been read and checked. It is an [ltv.File], so that a
// container can judge or upgrade it together with others. It is not safe for concurrent use.
type File struct {
	options  ltv.UpgradeOptions
	contents *dsig.Contents
	schemas  *dsig.Contents // listed on first use
	doc      *xmldoc.Document
	signers  []*signer // as of the latest check, which is nil after an edit

	pending map[int]ltv.Additions // by signer, until its archive time-stamp is added
	notes   verdict.Verdict       // about the edits
}

// Open reads a file and checks its digests, signature values and imprints; for that it needs only
// o.Options. For a bad file it returns nil, and the verdict says why. Errors are as for [Verify].
func Open(ctx context.Context, r io.ReaderAt, size int64, o ltv.UpgradeOptions) (*File, verdict.Verdict, error) {
	f := &File{options: o, contents: dsig.NewContents(o.Content, o.Beside), pending: map[int]ltv.Additions{}}
	var err error
	if f.doc, err = xmldoc.Read(r, size); err == nil {
		_, err = f.Signatures(ctx)
	}
	var why verdict.Verdict
	switch {
	case err == nil:
		return f, why, nil
	case errors.Is(err, xmldoc.ErrMalformed):
		why.Fail("malformed", "%v", err)
	case xmldoc.IsFault(err):
		why.Doubt("unsupported", "%v", err)
	default:
		return nil, why, err
	}
	return nil, why, nil
}

// Validate judges the signatures with the options that the file was opened with.
func (f *File) Validate(ctx context.Context) (verdict.Report, error) {
	sigs, err := f.Signatures(ctx)
	if err != nil {
		return verdict.Report{}, err
	}
	f.excuseWrapped(ctx)
	report, err := ltv.Validate(ctx, f.options.Options, sigs...)
	report.Kind = Kind
	f.describeWrapper(&report)
	return report, err
}

// Signatures returns the signatures in document order, with countersignatures inside their own.
func (f *File) Signatures(ctx context.Context) ([]*ltv.Signature, error) {
	if f.signers == nil {
		r, err := f.read(ctx, f.doc)
		if err != nil {
			return nil, err
		}
		if err := r.check(); err != nil {
			return nil, err
		}
		f.signers = r.signers
	}
	sigs := make([]*ltv.Signature, len(f.signers))
	for i, s := range f.signers {
		sigs[i] = s.sig
	}
	return sigs, nil
}

// reading is one pass over one version of the document.
type reading struct {
	*dsig.File
	options  ltv.Options
	signers  []*signer        // those that are not countersignatures
	all      []*signer        // in document order
	elements []*etree.Element // the ds:Signature of each of all
	tokens   int
}

// read finds the signatures in doc, and checks nothing yet.
func (f *File) read(ctx context.Context, doc *xmldoc.Document) (*reading, error) {
	r := &reading{File: dsig.NewFile(ctx, doc, f.contents), options: f.options.Options}
	references := 0
	for e := range xmldoc.Subtree(doc.Root()) {
		if dsig.Is(e, "Reference") {
			if references++; references > dsig.MaxReferences {
				return nil, fmt.Errorf("%w: more than %d references", xmldoc.ErrLimit, dsig.MaxReferences)
			}
		}
		if !dsig.Is(e, "Signature") {
			continue
		}
		if len(r.all) == MaxSigners {
			return nil, fmt.Errorf("%w: more than %d signatures", xmldoc.ErrLimit, MaxSigners)
		}
		s := newSigner(r, e)
		if s.parent = r.countersigned(e); s.parent == nil {
			r.signers = append(r.signers, s)
		} else {
			s.parent.counters = append(s.parent.counters, s)
		}
		r.all, r.elements = append(r.all, s), append(r.elements, e)
	}
	if len(r.all) == 0 {
		return nil, ErrNotSigned
	}
	return r, nil
}

// check fills in the sig of every signer.
func (r *reading) check() error {
	for _, s := range r.all {
		s.check()
	}
	for _, s := range r.all { // only now, because a time-stamp may cover the data of another signer
		s.checkStamps()
	}
	if r.tokens > MaxTimestamps {
		return fmt.Errorf("%w: more than %d time-stamps", xmldoc.ErrLimit, MaxTimestamps)
	}
	for _, s := range r.all {
		s.finish()
	}
	return r.Err()
}
