package dsig

import (
	"fmt"
	"io"
	"strings"

	"github.com/beevik/etree"

	"example.com/archived/internal/c14n"
	"example.com/archived/internal/c14n/xmldoc"
	"example.com/archived/internal/c14n/xpath"
)

// The transforms besides canonicalisation.
const (
	TransformBase64    = Namespace + "base64"
	transformEnveloped = Namespace + "enveloped-signature"
	transformXPath     = "http://www.w3.org/TR/1999/REC-xpath-19991116"
	transformFilter2   = "http://www.w3.org/2002/06/xmldsig-filter2"
)

// octets writes the same bytes each time it is called, so that they need not be held.
type octets func(io.Writer) error

// data is what a transform takes and gives (XML Signature, Section 4.4.3.2): octets, or else a
// node-set of doc.
type data struct {
	octets octets
	doc    *xmldoc.Document
	set    c14n.NodeSet

	// origin is what the data still holds of the signature's own document, markup included.
	origin c14n.NodeSet
	// filtered says that an XPath expression chose among the nodes.
	filtered bool
}

// asOctets returns the data itself, or its canonical form by m if it is a node-set.
func (f *File) asOctets(d data, m c14n.Method) octets {
	if d.octets != nil {
		return d.octets
	}
	return func(w io.Writer) error { return m.Write(w, d.set, f.Budget) }
}

// asNodes parses the data if it is octets.
func (f *File) asNodes(d data) (data, error) {
	if d.octets == nil {
		return d, nil
	}
	var text xmlBuffer
	if err := d.octets(&text); err != nil {
		return d, err
	}
	const stepsPerNode, passes = 4, 4 // what parsing costs, next to writing
	source := text.text.String()
	if !f.Budget.Spend(stepsPerNode*(strings.Count(source, "<")+strings.Count(source, "="))) || !f.Budget.SpendBytes(passes*len(source)) {
		return d, xmldoc.ErrWork
	}
	doc, err := xmldoc.Parse(source)
	if err != nil {
		return d, err
	}
	d.octets, d.doc, d.set = nil, doc, c14n.Subtree(doc.Top())
	return d, nil
}

// xmlBuffer collects a document, and refuses early what cannot be parsed anyway.
type xmlBuffer struct{ text strings.Builder }

func (b *xmlBuffer) Write(p []byte) (int, error) {
	const enoughToTell = 1024
	if b.text.Len() == 0 && len(p) >= enoughToTell && !xmldoc.Sniff(p) {
		return 0, xmldoc.ErrMalformed
	}
	if b.text.Len()+len(p) > xmldoc.MaxSize {
		return 0, xmldoc.ErrTooLarge
	}
	return b.text.Write(p)
}

// transform runs the ds:Transforms inside holder.
func (f *File) transform(d data, holder *etree.Element) (_ data, err error) {
	steps := xmldoc.Elements(Child(holder, "Transforms"))
	if len(steps) > MaxTransforms {
		return d, fmt.Errorf("%w: more than %d transforms", xmldoc.ErrLimit, MaxTransforms)
	}
	for _, step := range steps {
		if d, err = f.apply(d, step); err != nil {
			return d, err
		}
	}
	return d, nil
}

func (f *File) apply(d data, step *etree.Element) (_ data, err error) {
	algorithm := xmldoc.Attr(step, "Algorithm")
	if algorithm == TransformBase64 { // XML Signature, Section 6.6.2
		text := d.octets
		if text == nil {
			text = func(w io.Writer) error { return d.set.WriteText(w, f.Budget) }
		}
		return data{octets: decoded(text), filtered: d.filtered}, nil
	}
	method, canonical := c14n.MethodOf(step)
	if !canonical && algorithm != transformEnveloped && algorithm != transformXPath && algorithm != transformFilter2 {
		return d, unsupported("transform", step)
	}
	if d, err = f.asNodes(d); err != nil {
		return d, err
	}
	var filter c14n.Filter
	switch algorithm {
	case transformEnveloped:
		if d.doc != f.Doc { // the signature is not in it
			return d, nil
		}
		d.set.Without = enclosingSignature(step)
	case transformXPath:
		filter, err = f.xpathFilter(d.doc, step)
	case transformFilter2:
		filter, err = f.filter2(d.doc, step)
	default:
		d.octets = f.asOctets(d, method)
		return d, nil
	}
	if filter != nil {
		d.set, d.filtered = d.set.Filtered(filter), true
	}
	if d.origin = d.set; d.doc != f.Doc {
		d.origin = c14n.NodeSet{} // nodes of a copy cannot be traced back
	}
	return d, err
}

func enclosingSignature(e *etree.Element) *etree.Element {
	for e != nil && !Is(e, "Signature") {
		e = e.Parent()
	}
	return e
}

// compile prepares the expression that is the text of e for use on doc.
func (f *File) compile(doc *xmldoc.Document, e *etree.Element) (*xpath.Expr, error) {
	c := xpath.Context{Document: doc, Namespaces: xmldoc.ScopeOf(e), Budget: f.Budget}
	if doc == f.Doc {
		c.Here = e
	}
	return xpath.Compile(xmldoc.Text(e), c)
}

// xpathFilter follows XML Signature, Section 6.6.3.
func (f *File) xpathFilter(doc *xmldoc.Document, step *etree.Element) (c14n.Filter, error) {
	x, err := f.compile(doc, Child(step, "XPath"))
	if err != nil {
		return nil, err
	}
	return x.Test, nil
}

var setOperations = map[string]func(kept, selected bool) bool{
	"intersect": func(kept, selected bool) bool { return kept && selected },
	"subtract":  func(kept, selected bool) bool { return kept && !selected },
	"union":     func(kept, selected bool) bool { return kept || selected },
}

// filter2 follows XML-Signature XPath Filter 2.0, Section 3.4.
func (f *File) filter2(doc *xmldoc.Document, step *etree.Element) (c14n.Filter, error) {
	type operation struct {
		combine  func(kept, selected bool) bool
		subtrees map[xmldoc.Node]bool
	}
	var operations []operation
	for _, e := range xmldoc.Elements(step) {
		op := operation{setOperations[xmldoc.Attr(e, "Filter")], map[xmldoc.Node]bool{}}
		if op.combine == nil || !xmldoc.Is(e, transformFilter2, "XPath") {
			return nil, unsupported("form of the transform", step)
		}
		x, err := f.compile(doc, e)
		if err != nil {
			return nil, err
		}
		selected, err := x.Select()
		if err != nil {
			return nil, err
		}
		for _, n := range selected {
			op.subtrees[n] = true
		}
		operations = append(operations, op)
	}
	return func(n xmldoc.Node) (bool, error) {
		kept := true
		for _, op := range operations {
			selected, steps := op.subtrees[n], 1
			for e := n.Parent(); e != nil && !selected; e, steps = e.Parent(), steps+1 {
				selected = op.subtrees[xmldoc.Node{Token: e}]
			}
			if kept = op.combine(kept, selected); !f.Budget.Spend(steps) {
				return false, xmldoc.ErrWork
			}
		}
		return kept, nil
	}, nil
}
