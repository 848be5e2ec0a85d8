package xades

import (
	"context"
	"slices"
	"strings"

	"github.com/beevik/etree"

	"example.com/archived/internal/c14n/xmldoc"
	"example.com/archived/internal/formats/xades/dsig"
	"example.com/archived/internal/pki/verdict"
)

// CodeWrapper is the reason given for a file that [File.IsWrapper].
const CodeWrapper = "wrapper"

// compoundNamespace starts the namespaces of DITEC's compound container. NBÚ's format standard,
// clause E.3, gives them and nothing of its structure.
const compoundNamespace = "http://www.ditec.sk/ep/signature_formats/xades_zep_data_signatures/"

// maxLifted limits the markup that is parsed again to try signatures outside their wrapper.
const maxLifted = 16 << 20

func (f *File) isCompound() bool {
	root := f.doc.Root()
	return root.Tag == "DataSignatures" || strings.HasPrefix(xmldoc.NamespaceOf(root), compoundNamespace)
}

// IsWrapper reports whether the file is a compound container, or other XML around whole signature
// files. Its own rules are not known, so it is not extended.
func (f *File) IsWrapper() bool {
	return f.isCompound() || slices.ContainsFunc(f.signers, func(s *signer) bool {
		holder := s.Element.Parent()
		return holder != f.doc.Root() && (holder.Tag == "DataEnvelope" || holder.Tag == "XAdESSignatures")
	})
}

func wrapperVerdict() verdict.Verdict {
	v := verdict.Pass()
	v.Note(CodeWrapper, "the file wraps signatures in XML whose rules are not known; they are verified where they stand, and the file is never changed")
	return v
}

// excuseWrapped turns "invalid" into "indeterminate" for a signature that was made elsewhere and
// then wrapped. It inherits namespaces and neighbours there, which fail it just as tampering would.
func (f *File) excuseWrapped(ctx context.Context) {
	wrapper, room := f.IsWrapper(), maxLifted
	for _, s := range f.signers {
		switch {
		case s.sig.Intact || s.Element == f.doc.Root():
			continue
		case f.verifiesLifted(ctx, s, &room):
			s.sig.Doubt("wrapped-signature", "it does not verify where it stands, but its digests and value match once it is taken out of the XML around it; save it on its own and check that")
		case wrapper || s.isSelfContained():
			s.sig.Doubt("wrapped-signature", "it does not verify where it stands; the XML around it may be the cause, so it cannot be called invalid")
		default:
			continue
		}
		s.sig.Status = verdict.Indeterminate
	}
}

// isSelfContained reports whether s signs only what is inside it, and so is a document of its own.
func (s *signer) isSelfContained() bool {
	return len(s.References) > 0 && !slices.ContainsFunc(s.AllReferences(), func(r *dsig.Reference) bool {
		return r.Target == nil || !xmldoc.Within(r.Target, s.Element)
	})
}

// verifiesLifted reports whether s is intact in the document that it, or an element around it,
// makes on its own.
func (f *File) verifiesLifted(ctx context.Context, s *signer, room *int) bool {
	for e := s.Element; e != f.doc.Root(); e = e.Parent() {
		source := f.doc.Source(e)
		if *room -= len(source); *room < 0 {
			return false
		}
		doc, err := xmldoc.Parse(source)
		if err != nil {
			continue // it uses a prefix from further out
		}
		// With no detached content, so that a trial takes nothing for signed.
		r, err := (&File{options: f.options, contents: dsig.NewContents(nil, nil)}).read(ctx, doc)
		if err == nil && r.check() == nil && slices.ContainsFunc(r.signers, func(lifted *signer) bool {
			return lifted.sig.Intact && xmldoc.Text(lifted.Value) == xmldoc.Text(s.Value)
		}) {
			return true
		}
	}
	return false
}

// describeWrapper adds what concerns a wrapper as a whole.
func (f *File) describeWrapper(report *verdict.Report) {
	if !f.IsWrapper() {
		return
	}
	report.Merge(wrapperVerdict())
	referenced := map[*etree.Element]bool{}
	for _, s := range f.signers {
		for _, r := range s.AllReferences() {
			referenced[r.Target] = true
		}
	}
	var unsigned []string
	for _, e := range dsig.Children(f.doc.Root(), "Object") {
		if !referenced[e] && !referenced[f.doc.Top()] {
			unsigned = append(unsigned, dsig.Describe(e))
		}
	}
	if len(unsigned) > 0 {
		report.Doubt("unsigned-entries", "no signature covers %s", strings.Join(verdict.Shorten(unsigned), ", "))
	}
}
