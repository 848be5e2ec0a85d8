package dsig

import (
	"bytes"
	"fmt"
	"io"
	"slices"

	"github.com/beevik/etree"

	"example.com/archived/internal/c14n"
	"example.com/archived/internal/c14n/xmldoc"
	"example.com/archived/internal/pki/ltv"
)

// Reference is a ds:Reference, resolved and compared with its digest.
type Reference struct {
	Element *etree.Element
	URI     string
	HasURI  bool
	Digest  ltv.Digest

	// Target is the element, or the root node, that a same-document URI selects. Transforms may
	// keep less than all of it: see [Reference.Covers].
	Target *etree.Element
	// Content is the detached file that was compared. Renamed says that only its digest fits the
	// reference, not its name.
	Content *ltv.Content
	Renamed bool
	// Err says why no digest could be computed; see [Record].
	Err     error
	Matches bool
	// Manifest holds the references of the ds:Manifest elements that this one signs.
	Manifest []*Reference

	file   *File
	output data
}

// CheckReferences sets s.References, and follows those that lead to manifests.
func (s *Signature) CheckReferences() {
	s.References = s.checkAll(s.SignedInfo, map[*etree.Element]bool{}, 0)
}

func (s *Signature) checkAll(list *etree.Element, seen map[*etree.Element]bool, depth int) (refs []*Reference) {
	for _, e := range Children(list, "Reference") {
		r := s.Check(e, s.contents)
		refs = append(refs, r)
		for _, manifest := range manifestsAt(r.Target) {
			if depth == maxManifestDepth {
				r.Err = fmt.Errorf("%w: manifests nested more than %d deep", xmldoc.ErrLimit, maxManifestDepth)
			} else if !seen[manifest] && r.Covers(manifest) {
				seen[manifest] = true
				r.Manifest = append(r.Manifest, s.checkAll(manifest, seen, depth+1)...)
			}
		}
		if s.references > MaxReferences {
			break
		}
	}
	return refs
}

// manifestsAt goes by what an element is, not by the Type that a reference claims for it.
func manifestsAt(target *etree.Element) []*etree.Element {
	switch {
	case Is(target, "Manifest"):
		return []*etree.Element{target}
	case Is(target, "Object"):
		return Children(target, "Manifest")
	}
	return nil
}

// AllReferences returns s.References, each followed by those of its manifests.
func (s *Signature) AllReferences() []*Reference { return flatten(nil, s.References) }

// WithManifest returns r, followed by the references of the manifests that it signs.
func (r *Reference) WithManifest() []*Reference { return flatten(nil, []*Reference{r}) }

func flatten(all, refs []*Reference) []*Reference {
	for _, r := range refs {
		all = flatten(append(all, r), r.Manifest)
	}
	return all
}

// Check resolves the ds:Reference e, looking for detached content among the given candidates.
func (f *File) Check(e *etree.Element, among *Contents) *Reference {
	r := &Reference{Element: e, file: f}
	r.URI, r.HasURI = xmldoc.LookupAttr(e, "URI")
	r.Digest, r.Err = DigestIn(e)
	f.references++
	switch {
	case f.references > MaxReferences:
		r.Err = fmt.Errorf("%w: more than %d references", xmldoc.ErrLimit, MaxReferences)
	case f.Err() != nil:
		r.Err = f.Err()
	case r.IsDetached() && r.Err == nil:
		r.Err = f.findDetached(r, among)
	case !r.IsDetached():
		if err := r.resolve(); err != nil {
			r.Err = err
		} else if r.Err == nil {
			r.Err = f.digest(r)
		}
	}
	return r
}

// Select resolves a same-document URI and runs the ds:Transforms inside holder. The result has no
// digest; it serves for [Reference.Write] and [Reference.Covers].
func (f *File) Select(uri string, holder *etree.Element) *Reference {
	r := &Reference{Element: holder, URI: uri, HasURI: true, file: f}
	if r.Err = r.resolve(); r.Err == nil {
		r.output, r.Err = f.transform(r.output, holder)
	}
	return r
}

func (r *Reference) resolve() error {
	set, err := r.file.Resolve(r.URI)
	r.Target, r.output = set.Root, data{doc: r.file.Doc, set: set, origin: set}
	return err
}

// digest transforms the input, which is in r.output, and compares the digest of the result.
func (f *File) digest(r *Reference) (err error) {
	if r.output, err = f.transform(r.output, r.Element); err != nil {
		r.output.origin = c14n.NodeSet{}
		return err
	}
	h := r.Digest.Hash.New()
	if err := f.asOctets(r.output, c14n.Method{})(h); err != nil {
		return err
	}
	r.Matches = bytes.Equal(h.Sum(nil), r.Digest.Value)
	return nil
}

// IsDetached reports whether r is about something outside the document.
func (r *Reference) IsDetached() bool { return !r.HasURI || !IsLocal(r.URI) }

// IsFiltered reports whether an XPath expression chose what r signs of its target or content.
func (r *Reference) IsFiltered() bool { return r.output.filtered }

// Write writes the output of the transforms. If that is a node-set, each of the methods
// canonicalises the result of the one before.
func (r *Reference) Write(w io.Writer, methods ...c14n.Method) error {
	if r.Err != nil {
		return r.Err
	}
	d := r.output
	for i := 0; i < len(methods) && r.output.octets == nil; i++ {
		nodes, err := r.file.asNodes(d)
		if err != nil {
			return err
		}
		d.octets = r.file.asOctets(nodes, methods[i])
	}
	return r.file.asOctets(d, c14n.Method{})(w)
}

// Covers reports whether the output of r holds e whole: every element, attribute, namespace, text
// and processing instruction in it, apart from the subtrees at except. It does not ask whether the
// digest matches. Comments are not counted, and a base64 transform covers no markup.
func (r *Reference) Covers(e *etree.Element, except ...*etree.Element) bool {
	set := r.output.origin
	switch {
	case e == nil || !xmldoc.Within(e, set.Root) || xmldoc.Within(e, set.Without):
		return false
	case xmldoc.Within(set.Without, e) && !slices.ContainsFunc(except, func(x *etree.Element) bool { return xmldoc.Within(set.Without, x) }):
		return false
	}
	whole, err := set.KeepsAll(e, except, r.file.Budget)
	return whole && err == nil
}

// Touches reports whether an element added to the content of e could change the output of r.
func (r *Reference) Touches(e *etree.Element) bool {
	if r.output.origin.Root == nil {
		return xmldoc.Within(e, r.Target)
	}
	in, err := r.output.origin.Contains(xmldoc.Node{Token: e})
	return in || err != nil
}

// String names, for a person, what r refers to.
func (r *Reference) String() string {
	switch {
	case r.Content != nil:
		return r.Content.Name
	case r.Target != nil:
		return Describe(r.Target)
	case !r.HasURI:
		return "the content of a reference without a URI"
	}
	return fmt.Sprintf("%.200q", unescape(r.URI))
}

// Describe names an element, or the root node, for a person.
func Describe(e *etree.Element) string {
	if e.Parent() == nil {
		return "the document"
	}
	for _, name := range []string{"Id", "ID", "id"} {
		if id := xmldoc.Attr(e, name); id != "" {
			return fmt.Sprintf("the element %.100s with the Id %.100q", e.FullTag(), id)
		}
	}
	return fmt.Sprintf("the element %.100s", e.FullTag())
}
