package xades

import (
	"encoding/base64"
	"fmt"
	"slices"
	"strings"

	"github.com/beevik/etree"

	"example.com/archived/internal/c14n"
	"example.com/archived/internal/c14n/xmldoc"
	"example.com/archived/internal/formats/xades/dsig"
	"example.com/archived/internal/formats/xades/property"
	"example.com/archived/internal/pki"
)

// markup builds new elements. Each declares the prefix that it needs, so no element that is in the
// file gains a declaration, which would change its canonical form.
type markup struct {
	text  strings.Builder
	doc   *xmldoc.Document
	scope *etree.Element   // the element that they go into
	open  []xmldoc.Binding // the prefixes of the elements being written
	stem  string           // of new Ids
	ids   map[string]bool
}

func (d *draft) markup() *markup {
	return d.markupIn(d.propertiesParent())
}

func (d *draft) markupIn(scope *etree.Element) *markup {
	stem := xmldoc.Attr(d.Element, "Id")
	if stem == "" || xmldoc.NameLen(stem) < len(stem) {
		stem = "Signature"
	}
	return &markup{doc: d.Doc, scope: scope, stem: stem, ids: map[string]bool{}}
}

// propertiesParent returns the innermost holder of unsigned properties that exists.
func (d *draft) propertiesParent() *etree.Element {
	if d.props.UnsignedHolder != nil {
		return d.props.UnsignedHolder
	}
	if e := property.Child(d.props.Qualifying, "UnsignedProperties"); e != nil {
		return e
	}
	return d.props.Qualifying
}

// appendProperties returns the edit that puts m after the unsigned properties. Missing holders take
// the prefix of their parent, so the scope that m was built for stays true.
func (d *draft) appendProperties(m *markup) xmldoc.Edit {
	parent, text := d.propertiesParent(), m.text.String()
	wrap := func(name string) {
		if parent.Space != "" {
			name = parent.Space + ":" + name
		}
		text = "<" + name + ">" + text + "</" + name + ">"
	}
	if parent == d.props.UnsignedHolder {
		return d.Doc.Append(parent, text)
	}
	if wrap("UnsignedSignatureProperties"); parent == d.props.Qualifying {
		wrap("UnsignedProperties")
	} else if others := parent.ChildElements(); len(others) > 0 {
		return d.Doc.Before(others[0], text)
	}
	return d.Doc.Append(parent, text)
}

// uris returns a reference to each element, or nil unless every one has an Id of its own.
func (d *draft) uris(elements ...*etree.Element) (uris []string) {
	for _, e := range elements {
		id := xmldoc.Attr(e, "Id")
		if found, _ := d.Doc.ByID(id); found != e || id == "" {
			return nil
		}
		uris = append(uris, "#"+id)
	}
	return uris
}

func prefixFor(namespace string) string {
	switch namespace {
	case dsig.Namespace:
		return "ds"
	case property.V141:
		return "xades141"
	}
	return "xades"
}

// element writes an element with attributes, given as name and value in turn, and what content writes.
func (m *markup) element(namespace, name string, content func(), attributes ...string) {
	binding := xmldoc.Binding{Prefix: prefixFor(namespace), URI: namespace}
	bound := xmldoc.Lookup(m.scope, binding.Prefix)
	for _, b := range m.open {
		if b.Prefix == binding.Prefix {
			bound = b.URI
		}
	}
	if bound != namespace {
		attributes = append([]string{"xmlns:" + binding.Prefix, namespace}, attributes...)
	}
	fmt.Fprintf(&m.text, "<%s:%s", binding.Prefix, name)
	for pair := range slices.Chunk(attributes, 2) {
		fmt.Fprintf(&m.text, ` %s="%s"`, pair[0], xmldoc.Escape(pair[1]))
	}
	if content == nil {
		m.text.WriteString("/>")
		return
	}
	m.text.WriteString(">")
	m.open = append(m.open, binding)
	content()
	m.open = m.open[:len(m.open)-1]
	fmt.Fprintf(&m.text, "</%s:%s>", binding.Prefix, name)
}

// identified writes an element with an Id that nothing in the file has.
func (m *markup) identified(namespace, name string, content func(), attributes ...string) {
	id := m.stem + name
	for n := 2; m.ids[id] || m.doc.HasID(id); n++ {
		id = fmt.Sprint(m.stem, name, n)
	}
	m.ids[id] = true
	if namespace != property.V111 || !strings.HasSuffix(name, "TimeStamp") { // which has no Id there
		attributes = append([]string{"Id", id}, attributes...)
	}
	m.element(namespace, name, content, attributes...)
}

func (m *markup) base64(data []byte) func() {
	return func() { m.text.WriteString(base64.StdEncoding.EncodeToString(data)) }
}

func (m *markup) timestamp(namespace, name string, method c14n.Method, includes []string, token []byte) {
	inner := namespace
	if namespace == property.V141 {
		inner = property.V132
	}
	m.identified(namespace, name, func() {
		for _, uri := range includes {
			switch namespace {
			case property.V111:
				m.element(inner, "HashDataInfo", nil, "uri", uri)
			case property.V122:
				m.element(inner, "Include", nil, "URI", uri)
			default:
				m.element(inner, "Include", nil, "URI", uri, "referencedData", "false")
			}
		}
		if namespace != property.V111 {
			m.element(dsig.Namespace, "CanonicalizationMethod", nil, "Algorithm", method.URI())
		}
		m.element(inner, "EncapsulatedTimeStamp", m.base64(token))
	})
}

func (m *markup) certificates(namespace string, data pki.Data) {
	m.identified(namespace, "CertificateValues", func() {
		for _, c := range data.Certificates {
			m.element(namespace, "EncapsulatedX509Certificate", m.base64(c.Raw))
		}
	})
}

func (m *markup) revocations(namespace string, data pki.Data) {
	m.identified(namespace, "RevocationValues", func() {
		if len(data.CRLs) > 0 {
			m.element(namespace, "CRLValues", func() {
				for _, crl := range data.CRLs {
					m.element(namespace, "EncapsulatedCRLValue", m.base64(crl.Raw))
				}
			})
		}
		if len(data.OCSP) > 0 {
			m.element(namespace, "OCSPValues", func() {
				for _, response := range data.OCSP {
					m.element(namespace, "EncapsulatedOCSPValue", m.base64(response.Full()))
				}
			})
		}
	})
}

// validationData writes one of the containers of XAdES 1.4.1, unless it would be empty.
func (m *markup) validationData(name string, data pki.Data) {
	if data.Len() == 0 {
		return
	}
	m.identified(property.V141, name, func() {
		if len(data.Certificates) > 0 {
			m.certificates(property.V132, data)
		}
		if len(data.CRLs)+len(data.OCSP) > 0 {
			m.revocations(property.V132, data)
		}
	})
}
