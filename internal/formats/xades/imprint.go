package xades

import (
	"fmt"
	"hash"
	"slices"
	"strings"

	"github.com/beevik/etree"

	"example.com/archived/internal/c14n"
	"example.com/archived/internal/c14n/xmldoc"
	"example.com/archived/internal/formats/xades/dsig"
	"example.com/archived/internal/formats/xades/property"
	"example.com/archived/internal/pki"
)

// part is one piece of the input of a time-stamp: the output of a reference, or an element. The
// element goes in canonicalised, unless raw stands for it.
type part struct {
	reference *dsig.Reference
	element   *etree.Element
	raw       []byte
}

// layout is one reading of what a time-stamp covers.
type layout struct {
	parts  []part
	method c14n.Method
	// nodeSets, if set, canonicalise the output of references in place of method.
	nodeSets []c14n.Method
	// variant describes a layout that the standard does not have.
	variant string
}

func elementParts(elements ...*etree.Element) (parts []part) {
	for _, e := range elements {
		if e != nil {
			parts = append(parts, part{element: e})
		}
	}
	return parts
}

func referenceParts(refs []*dsig.Reference) (parts []part) {
	for _, r := range refs {
		parts = append(parts, part{reference: r})
	}
	return parts
}

// imprint hashes a layout. The reader and the writer both get their digests here.
func (s *signer) imprint(algorithm pki.Hash, l layout) ([]byte, error) {
	if l.nodeSets == nil {
		l.nodeSets = []c14n.Method{l.method}
	}
	h, parts := algorithm.New(), l.parts
	if n := len(s.References); len(parts) > n && slices.EqualFunc(parts[:n], s.References, func(p part, r *dsig.Reference) bool { return p.reference == r }) {
		// Every archive time-stamp starts so. Large content is read once for all of them.
		key := fmt.Sprint(algorithm, l.nodeSets)
		if saved := s.prefixes[key]; saved != nil {
			h = saved
		} else if err := s.write(h, parts[:n], l); err != nil {
			return nil, err
		}
		if cloner, ok := h.(hash.Cloner); ok {
			if saved, err := cloner.Clone(); err == nil {
				s.prefixes[key] = saved
			} else {
				delete(s.prefixes, key)
			}
		}
		parts = parts[n:]
	}
	err := s.write(h, parts, l)
	return h.Sum(nil), err
}

func (s *signer) write(h hash.Hash, parts []part, l layout) (err error) {
	for _, p := range parts {
		switch {
		case p.reference != nil:
			err = p.reference.Write(h, l.nodeSets...)
		case p.raw != nil:
			_, err = h.Write(p.raw)
		default:
			err = s.Canonicalize(h, p.element, l.method)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// signatureParts is the input of a SignatureTimeStamp (ETSI TS 101 903, clause 7.3).
func (s *signer) signatureParts() []part { return elementParts(s.Value) }

// referencesParts is the input of the time-stamps of clause 7.5, and of their versions 2 in
// EN 319 132-1, Annex A.1.5. earlier holds the unsigned properties that go before the time-stamp.
func (s *signer) referencesParts(name string, earlier []*etree.Element) []part {
	name, v2 := strings.CutSuffix(name, "V2")
	names := []string{"CompleteRevocationRefs", "AttributeRevocationRefs", "CompleteCertificateRefs", "AttributeCertificateRefs"}
	if v2 {
		names[2], names[3] = names[2]+"V2", names[3]+"V2"
	}
	if name == "RefsOnlyTimeStamp" {
		return elementParts(property.Named(earlier, names...)...)
	}
	return append(s.signatureParts(), elementParts(property.Named(earlier, append(names, "SignatureTimeStamp")...)...)...)
}

// archiveParts is the input of an ArchiveTimeStamp in the given namespace (clauses 7.7.1 and
// 8.2.1), over the given unsigned properties. Only that of 1.4.1 takes referenced objects again.
func (s *signer) archiveParts(namespace string, properties []*etree.Element) []part {
	parts := slices.Concat(referenceParts(s.References), elementParts(s.SignedInfo, s.Value, s.KeyInfo), elementParts(properties...))
	skipped := map[*etree.Element]bool{s.props.Qualifying.Parent(): true}
	if namespace != property.V141 {
		for _, r := range s.References {
			skipped[r.Target] = true
		}
	}
	for _, object := range s.Objects {
		if !skipped[object] {
			parts = append(parts, part{element: object})
		}
	}
	return parts
}

// dataParts is the input of an AllDataObjectsTimeStamp (clause 7.2.9).
func (s *signer) dataParts() []part {
	return referenceParts(slices.DeleteFunc(slices.Clone(s.References), func(r *dsig.Reference) bool { return r.Target == s.props.SignedHolder }))
}

// listedParts is what a time-stamp lists as its input, by Include elements (clause 7.1.4.3) or by
// the HashDataInfo elements of XAdES 1.1.1.
func (s *signer) listedParts(stamp *etree.Element) (parts []part, err error) {
	for _, entry := range property.Children(stamp, "Include", "HashDataInfo") {
		uri, ok := xmldoc.LookupAttr(entry, "URI")
		if !ok {
			uri = xmldoc.Attr(entry, "uri")
		}
		if !s.Budget.Spend(len(s.References)) {
			return nil, xmldoc.ErrWork
		}
		selected := s.Select(uri, entry)
		flag := xmldoc.Attr(entry, "referencedData")
		meansData := flag == "true" || flag == "1" || entry.Tag == "HashDataInfo" || stamp.Tag == "IndividualDataObjectsTimeStamp"
		i := slices.IndexFunc(s.References, func(r *dsig.Reference) bool {
			return meansData && r.Element == selected.Target || r.IsDetached() && r.HasURI && r.URI == uri
		})
		switch {
		case i >= 0:
			parts = append(parts, part{reference: s.References[i]})
		case selected.Err != nil:
			return nil, selected.Err
		case selected.Covers(selected.Target):
			parts = append(parts, part{reference: selected, element: selected.Target})
		default:
			parts = append(parts, part{reference: selected})
		}
	}
	return parts, nil
}

// layouts returns the readings of a time-stamp property, the standard one first. An error means
// that the reading which the property itself asks for is not among them.
func (s *signer) layouts(stamp *etree.Element, earlier []*etree.Element) (all []layout, err error) {
	method, err := dsig.MethodIn(stamp)
	if err != nil {
		return nil, err
	}
	if !s.Budget.Spend(len(s.References) + len(s.Objects) + len(earlier)) {
		return nil, xmldoc.ErrWork
	}
	add := func(variant string, parts []part) {
		if len(parts) == 0 {
			return
		}
		all = append(all, layout{parts: parts, method: method, variant: variant})
		if method.Version != c14n.Inclusive10 && slices.ContainsFunc(parts, func(p part) bool { return p.reference != nil }) {
			all = append(all,
				layout{parts, method, []c14n.Method{{}, method}, "signed data is canonicalised twice: as for its digest, and then by the time-stamp's method"},
				layout{parts, method, []c14n.Method{{}}, "signed data is canonicalised as for its digest, not by the time-stamp's method"})
		}
	}
	listed, err := s.listedParts(stamp)
	namespace := xmldoc.NamespaceOf(stamp)
	if namespace == property.V111 || namespace == property.V122 { // in which the list is the whole input
		add("", listed)
	}
	switch name := property.Name(stamp); name {
	case "AllDataObjectsTimeStamp":
		add("", s.dataParts())
	case "IndividualDataObjectsTimeStamp", "RefsOnlyTimeStamp", "RefsOnlyTimeStampV2":
		if name != "IndividualDataObjectsTimeStamp" {
			add("", s.referencesParts(name, earlier))
		}
		add("", listed)
	case "SignatureTimeStamp":
		add("", s.signatureParts())
		if octets, err := dsig.Base64(s.Value); err == nil && len(octets) > 0 {
			add("the imprint is over the decoded signature value, not over its element", []part{{element: s.Value, raw: octets}})
			add("the imprint is over the text of the signature value, not over its element", []part{{element: s.Value, raw: []byte(xmldoc.Text(s.Value))}})
		}
	case "ArchiveTimeStamp":
		add("", s.archiveParts(namespace, earlier))
		if len(listed) > 0 {
			var properties []*etree.Element
			for _, p := range listed {
				properties = append(properties, p.element)
			}
			add("", s.archiveParts(namespace, properties))
		}
	default:
		add("", s.referencesParts(name, earlier))
		if len(listed) > 0 {
			add("", append(s.signatureParts(), listed...))
		}
	}
	return all, err
}
