package xades

import (
	"fmt"
	"slices"
	"strings"

	"github.com/beevik/etree"

	"example.com/archived/internal/c14n"
	"example.com/archived/internal/c14n/xmldoc"
	"example.com/archived/internal/formats/xades/dsig"
	"example.com/archived/internal/formats/xades/property"
)

// isOwnPart reports whether r is about the signature's own machinery rather than about data.
func (s *signer) isOwnPart(r *dsig.Reference) bool {
	if r.Target == nil || r.Target == s.Element || !xmldoc.Within(r.Target, s.Element) {
		return len(r.Manifest) > 0
	}
	return len(r.Manifest) > 0 || xmldoc.Within(r.Target, s.KeyInfo) || xmldoc.Within(r.Target, s.props.Qualifying) ||
		dsig.Is(r.Target, "SignatureProperties") || dsig.Is(r.Target, "SignatureProperty")
}

// describe says for a person what is signed, and notes what is in the file and is not.
func (s *signer) describe() {
	labels := s.labels()
	signed := map[*etree.Element]bool{}
	some := false
	for _, top := range s.References {
		for _, r := range top.WithManifest() {
			whole := !r.IsFiltered() || r.Covers(r.Target, s.reading.elements...)
			signed[r.Target] = signed[r.Target] || whole
			if s.isOwnPart(r) {
				continue
			}
			if r.Err == nil && !whole && isEmpty(r) {
				s.sig.Note("partly-signed", "an XPath transform leaves nothing of %s to be signed", r)
				continue
			}
			if r.Content != nil {
				for counter := s; counter.parent != nil && r.Content.Taken != nil; counter = counter.parent {
					counter.sig.SignsEntries = true
				}
				if r.Content.Take(r.Renamed); !whole {
					s.sig.Note("partly-signed", "an XPath transform chooses what is signed of %s", r)
				}
			}
			if some = true; r.Err == nil {
				s.sig.Covers = append(s.sig.Covers, coverage(r, whole)+labels["#"+xmldoc.Attr(top.Element, "Id")])
			}
		}
	}
	if !some {
		s.sig.Doubt("nothing-signed", "the signature covers no data, only its own properties")
	} else if s.parent == nil && s.sig.Intact {
		if e := s.firstUnsigned(s.Doc.Top(), signed); e != nil {
			s.sig.Note("partly-signed", "the signature does not cover all of the file: not %s, for one", dsig.Describe(e))
		}
	}
}

func coverage(r *dsig.Reference, whole bool) string {
	switch {
	case !whole:
		return "a part of " + r.String() + ", chosen by XPath"
	case r.Target != nil && r.Target.Parent() == nil:
		return "the whole document"
	}
	return r.String()
}

type counter int64

func (c *counter) Write(p []byte) (int, error) {
	*c += counter(len(p))
	return len(p), nil
}

func isEmpty(r *dsig.Reference) bool {
	var n counter
	return r.Write(&n, c14n.Method{}) == nil && n == 0
}

// labels returns the signer's own words for each data object, by the URI of its reference.
func (s *signer) labels() map[string]string {
	labels := map[string]string{}
	for _, format := range property.Named(s.props.Signed, "DataObjectFormat") {
		var words []string
		for _, e := range property.Children(format, "Description", "MimeType") {
			if text := strings.Join(strings.Fields(xmldoc.Text(e)), " "); text != "" {
				words = append(words, text)
			}
		}
		if uri := xmldoc.Attr(format, "ObjectReference"); len(words) > 0 && uri != "#" {
			labels[uri] = fmt.Sprintf(" (%.200s)", strings.Join(words, ", "))
		}
	}
	return labels
}

// firstUnsigned returns an element within e whose content is not signed, or nil. Mere wrappers,
// the parts of this signature and other signatures as a whole do not count.
func (s *signer) firstUnsigned(e *etree.Element, signed map[*etree.Element]bool) *etree.Element {
	inside := e.ChildElements()
	switch {
	case e == s.Element:
		inside = slices.DeleteFunc(inside, func(x *etree.Element) bool { return x == s.SignedInfo || x == s.Value || x == s.KeyInfo })
	case signed[e] && xmldoc.Within(s.Element, e):
		return s.firstUnsigned(s.Element, signed)
	case signed[e] || e == s.props.Qualifying || slices.Contains(s.reading.elements, e) && !xmldoc.Within(s.Element, e):
		return nil
	case xmldoc.Text(e) != "" || len(inside) == 0 || !s.Budget.Spend(len(e.Child)):
		return e
	}
	for _, child := range inside {
		if found := s.firstUnsigned(child, signed); found != nil {
			return found
		}
	}
	return nil
}

// whyFrozen says why nothing can be added to the signature, or returns "".
func (s *signer) whyFrozen() string {
	place := s.props.UnsignedHolder
	if place == nil {
		place = s.props.Qualifying
	}
	if place == nil {
		return "it is a plain XML signature, which has no place for time-stamps"
	}
	for _, other := range s.reading.all {
		if other != s && xmldoc.Within(s.Element, other.Element) {
			return "it lies inside another signature, whose archive time-stamp covers it as it is"
		}
		if slices.ContainsFunc(other.AllReferences(), func(r *dsig.Reference) bool { return r.Touches(place) }) {
			return "a signature in the file covers it as it is, and would break if anything were added"
		}
	}
	return ""
}
