package xades

import (
	"slices"

	"github.com/beevik/etree"

	"example.com/archived/internal/c14n/xmldoc"
	"example.com/archived/internal/formats/xades/dsig"
)

// Coverage returns the tree that was checked, and what tells whether a matching reference of the
// first signature signs an element of it whole.
func (f *File) Coverage() (*xmldoc.Document, func(*etree.Element) bool) {
	s := f.signers[0]
	return f.doc, func(e *etree.Element) bool {
		return slices.ContainsFunc(s.AllReferences(), func(r *dsig.Reference) bool { return r.Matches && r.Covers(e, s.Element) })
	}
}
