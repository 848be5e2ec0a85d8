// Package c14n writes Canonical XML 1.0 and 1.1 and Exclusive XML Canonicalization 1.0, with or
// without comments, of any node-set of a document read by package xmldoc.
//
// Output is streamed and its cost is charged to a budget. Start with [Method.Write].
package c14n

import (
	"bufio"
	"bytes"
	"io"
	"strings"
	"sync"

	"github.com/beevik/etree"

	"example.com/archived/internal/c14n/xmldoc"
)

// Version is one of the three algorithms.
type Version uint8

// The algorithms.
const (
	Inclusive10 Version = iota
	Inclusive11
	Exclusive
)

// Method is an algorithm with its parameters. The zero value is Canonical XML 1.0 without
// comments, the default of XML Signature.
type Method struct {
	Version  Version
	Comments bool
	// Prefixes is the InclusiveNamespaces list of the exclusive form; "" is the default namespace.
	Prefixes []string
}

// ExclusiveURI names the exclusive form, and is the namespace of its parameter.
const ExclusiveURI = "http://www.w3.org/2001/10/xml-exc-c14n#"

var methods = map[string]Method{
	"http://www.w3.org/TR/2001/REC-xml-c14n-20010315":              {Version: Inclusive10},
	"http://www.w3.org/TR/2001/REC-xml-c14n-20010315#WithComments": {Version: Inclusive10, Comments: true},
	"http://www.w3.org/2006/12/xml-c14n11":                         {Version: Inclusive11},
	"http://www.w3.org/2006/12/xml-c14n11#WithComments":            {Version: Inclusive11, Comments: true},
	ExclusiveURI:                  {Version: Exclusive},
	ExclusiveURI + "WithComments": {Version: Exclusive, Comments: true},
}

// MethodOf reads a ds:CanonicalizationMethod or ds:Transform element, and reports whether its
// algorithm is a canonicalisation that we know.
func MethodOf(e *etree.Element) (Method, bool) {
	m, ok := methods[xmldoc.Attr(e, "Algorithm")]
	if m.Version == Exclusive {
		list := xmldoc.Attr(xmldoc.Child(e, ExclusiveURI, "InclusiveNamespaces"), "PrefixList")
		for prefix := range strings.FieldsFuncSeq(list, xmldoc.IsSpace) {
			if prefix == "#default" {
				prefix = ""
			}
			m.Prefixes = append(m.Prefixes, prefix)
		}
	}
	return m, ok
}

// URI returns the identifier of the algorithm.
func (m Method) URI() string {
	for uri, known := range methods {
		if known.Version == m.Version && known.Comments == m.Comments {
			return uri
		}
	}
	return ""
}

var buffers = sync.Pool{New: func() any { return bufio.NewWriter(nil) }}

// Write writes the canonical form of set to out.
func (m Method) Write(out io.Writer, set NodeSet, budget *xmldoc.Budget) error {
	buffer := buffers.Get().(*bufio.Writer)
	buffer.Reset(out)
	defer func() {
		buffer.Reset(nil)
		buffers.Put(buffer)
	}()
	w := writer{method: m, set: set, budget: budget, out: buffer}
	w.start()
	if w.err != nil {
		return w.err
	}
	return buffer.Flush()
}

// Bytes returns the canonical form of set.
func (m Method) Bytes(set NodeSet, budget *xmldoc.Budget) ([]byte, error) {
	var b bytes.Buffer
	err := m.Write(&b, set, budget)
	return b.Bytes(), err
}
