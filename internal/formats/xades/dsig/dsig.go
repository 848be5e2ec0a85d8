// Package dsig does the core validation of XML Signature 1.1: it resolves references, runs their
// transforms, compares digests and checks the signature value. It also tells exactly which nodes
// and files a reference covers.
//
// It loads nothing from an address: detached content comes only from the caller. Whether a key
// deserves trust is not asked here. Start with [NewFile] and [File.Signature].
package dsig

import (
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/beevik/etree"

	"example.com/archived/internal/c14n"
	"example.com/archived/internal/c14n/xmldoc"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/verdict"
)

// Namespace is that of XML Signature, usually with the prefix "ds".
const Namespace = "http://www.w3.org/2000/09/xmldsig#"

// Limits on one file.
const (
	// MaxReferences counts those in manifests too.
	MaxReferences = 100_000
	// MaxTransforms is for one reference.
	MaxTransforms = 16
	// maxManifestDepth limits manifests that refer to manifests.
	maxManifestDepth = 8
)

var (
	errUnsupported = errors.New("not supported")
	errNotBase64   = errors.New("not base64")
)

// File is a document whose signatures are being checked. It is not safe for concurrent use.
type File struct {
	Doc *xmldoc.Document
	// Budget is the work that may still be spent on the file.
	Budget *xmldoc.Budget

	ctx        context.Context
	contents   *Contents
	paidFor    map[*content]bool // those whose size has been added to the budget
	references int
	err        error
}

// NewFile prepares to check the signatures in doc.
func NewFile(ctx context.Context, doc *xmldoc.Document, contents *Contents) *File {
	return &File{Doc: doc, ctx: ctx, Budget: xmldoc.NewBudget(len(doc.File())), contents: contents, paidFor: map[*content]bool{}}
}

// Err returns the first failure that is not the document's fault: detached content could not be
// read, or the context ended. After one, no finding can be relied on.
func (f *File) Err() error {
	if f.err != nil {
		return f.err
	}
	return f.ctx.Err()
}

// Canonicalize writes e and all within it.
func (f *File) Canonicalize(w io.Writer, e *etree.Element, m c14n.Method) error {
	return m.Write(w, c14n.Subtree(e), f.Budget)
}

// Record turns the reason why something could not be computed into a finding.
func Record(in *verdict.Integrity, what string, err error) {
	switch {
	case errors.Is(err, xmldoc.ErrDuplicateID), errors.Is(err, errAmbiguous):
		in.Break("ambiguous-reference", "%s is ambiguous: %v", what, err)
	case errors.Is(err, xmldoc.ErrMalformed), errors.Is(err, errNotBase64):
		in.Break("digest-mismatch", "%s is not what was signed: it is %v", what, err)
	case errors.Is(err, xmldoc.ErrNoID), errors.Is(err, errNoTarget):
		in.Skip("reference-not-found", "%s is not in the file: %v", what, err)
	case errors.Is(err, ErrContentMissing):
		in.Skip("content-missing", "%s cannot be checked: %v", what, err)
	case errors.Is(err, xmldoc.ErrLimit):
		in.Skip(pki.CodeTooComplex, "%s cannot be checked: %v", what, err)
	default:
		in.Skip("unsupported-algorithm", "%s cannot be checked: %v", what, err)
	}
}

// Signature is one ds:Signature.
type Signature struct {
	*File
	// KeyInfo may be nil, and so may the others in a malformed signature.
	Element, SignedInfo, Value, KeyInfo *etree.Element
	Objects                             []*etree.Element
	// References are those of SignedInfo. They are set by [Signature.CheckReferences].
	References []*Reference
}

// Signature finds the parts of the ds:Signature element e, and checks nothing yet.
func (f *File) Signature(e *etree.Element) *Signature {
	return &Signature{
		File: f, Element: e, SignedInfo: Child(e, "SignedInfo"), Value: Child(e, "SignatureValue"),
		KeyInfo: Child(e, "KeyInfo"), Objects: Children(e, "Object"),
	}
}

// Malformed says what keeps s from having one meaning, or returns "".
func (s *Signature) Malformed() string {
	for _, name := range []string{"SignedInfo", "SignatureValue", "KeyInfo"} {
		if n := len(Children(s.Element, name)); n > 1 || n == 0 && name != "KeyInfo" {
			return fmt.Sprintf("the signature has %d ds:%s elements instead of one", n, name)
		}
	}
	if Child(s.SignedInfo, "Reference") == nil {
		return "the signature has no ds:Reference, so it signs nothing"
	}
	return ""
}

// Is reports whether e is the named element of XML Signature.
func Is(e *etree.Element, name string) bool { return xmldoc.Is(e, Namespace, name) }

// Child is [xmldoc.Child] in [Namespace].
func Child(e *etree.Element, path ...string) *etree.Element {
	return xmldoc.Child(e, Namespace, path...)
}

// Children is [xmldoc.Children] in [Namespace].
func Children(e *etree.Element, name string) []*etree.Element {
	return xmldoc.Children(e, Namespace, name)
}
