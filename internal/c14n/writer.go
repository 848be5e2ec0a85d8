package c14n

import (
	"bufio"
	"cmp"
	"slices"
	"strings"

	"github.com/beevik/etree"

	"example.com/archived/internal/c14n/xmldoc"
)

// writer walks one node-set as Canonical XML 1.0, Section 2.3, describes. The first error sticks
// and ends the walk.
type writer struct {
	method Method
	set    NodeSet
	budget *xmldoc.Budget
	out    *bufio.Writer
	err    error

	listed map[string]bool  // method.Prefixes
	used   []xmldoc.Binding // exclusive form: the prefixes that output ancestors use, innermost last
	attrs  []attribute      // scratch space for one element
	decls  []xmldoc.Binding // likewise
}

// ancestry is what an element needs to know about those above it.
type ancestry struct {
	scope  xmldoc.Scope   // in force at the parent
	output *etree.Element // the nearest ancestor in the set
	shown  xmldoc.Scope   // its namespace nodes that are in the set
}

type attribute struct{ uri, prefix, name, value string }

func (w *writer) start() {
	if xmldoc.Within(w.set.Root, w.set.Without) {
		return
	}
	if len(w.method.Prefixes) > 0 && w.spend(len(w.method.Prefixes)) {
		w.listed = map[string]bool{}
		for _, prefix := range w.method.Prefixes {
			w.listed[prefix] = true
		}
	}
	if parent := w.set.Root.Parent(); parent != nil {
		w.element(w.set.Root, ancestry{scope: xmldoc.ScopeOf(parent)})
		return
	}
	// Outside the document element, a line feed parts each node from that element.
	before, after := "", "\n"
	for _, t := range w.set.Root.Child {
		if e, ok := t.(*etree.Element); ok {
			w.element(e, ancestry{})
			before, after = after, before
		} else {
			w.leaf(t, before, after)
		}
	}
}

func (w *writer) spend(steps int) bool {
	if w.err == nil && !w.budget.Spend(steps) {
		w.err = xmldoc.ErrWork
	}
	return w.err == nil
}

func (w *writer) keeps(n xmldoc.Node) (keep bool) {
	if w.spend(1) {
		keep, w.err = w.set.keeps(n)
	}
	return keep
}

func (w *writer) write(parts ...string) {
	for _, s := range parts {
		if w.err == nil && !w.budget.SpendBytes(len(s)) {
			w.err = xmldoc.ErrWork
		}
		if w.err == nil {
			_, w.err = w.out.WriteString(s)
		}
	}
}

type escapes [256]string

var (
	inText      = &escapes{'&': "&amp;", '<': "&lt;", '>': "&gt;", '\r': "&#xD;"}
	inAttribute = &escapes{'&': "&amp;", '<': "&lt;", '"': "&quot;", '\t': "&#x9;", '\n': "&#xA;", '\r': "&#xD;"}
)

func (w *writer) escape(text string, table *escapes) {
	plain := 0
	for i := 0; i < len(text); i++ {
		if escaped := table[text[i]]; escaped != "" {
			if !w.spend(1) {
				return
			}
			w.write(text[plain:i], escaped)
			plain = i + 1
		}
	}
	w.write(text[plain:])
}

func (w *writer) name(prefix, local string) {
	if prefix != "" {
		w.write(prefix, ":")
	}
	w.write(local)
}

func (w *writer) attribute(prefix, local, value string) {
	w.write(" ")
	w.name(prefix, local)
	w.write(`="`)
	w.escape(value, inAttribute)
	w.write(`"`)
}

func (w *writer) leaf(t etree.Token, before, after string) {
	if !w.keeps(xmldoc.Node{Token: t}) {
		return
	}
	switch t := t.(type) {
	case *etree.CharData:
		w.escape(t.Data, inText)
	case *etree.Comment:
		if w.method.Comments && !w.set.NoComments {
			w.write(before, "<!--", t.Data, "-->", after)
		}
	case *etree.ProcInst:
		w.write(before, "<?", t.Target)
		if t.Inst != "" {
			w.write(" ", t.Inst)
		}
		w.write("?>", after)
	}
}

// element writes e. If e is not in the set, those of its namespace nodes, attributes and
// descendants that are in it are written all the same.
func (w *writer) element(e *etree.Element, up ancestry) {
	if e == w.set.Without || !w.spend(len(e.Attr)+len(up.scope)/4) {
		return
	}
	visible := w.keeps(xmldoc.Node{Token: e})
	up.scope = up.scope.Enter(e)
	shown := w.namespaceNodes(e, up.scope)
	w.collectAttributes(e, up, visible)
	outer := len(w.used)
	w.collectDeclarations(e, shown, up.shown, visible)

	if visible {
		w.write("<")
		w.name(e.Space, e.Tag)
	}
	for _, d := range w.decls {
		if d.Prefix == "" {
			w.attribute("", "xmlns", d.URI)
		} else {
			w.attribute("xmlns", d.Prefix, d.URI)
		}
	}
	for _, a := range w.attrs {
		w.attribute(a.prefix, a.name, a.value)
	}
	if visible {
		w.write(">")
		up.output, up.shown = e, shown
	}
	for _, t := range e.Child {
		if c, ok := t.(*etree.Element); ok {
			w.element(c, up)
		} else {
			w.leaf(t, "", "")
		}
	}
	if visible {
		w.write("</")
		w.name(e.Space, e.Tag)
		w.write(">")
	}
	w.used = w.used[:outer]
}

// namespaceNodes returns the namespace nodes of e that are in the set.
func (w *writer) namespaceNodes(e *etree.Element, scope xmldoc.Scope) xmldoc.Scope {
	if len(w.set.Filters) == 0 {
		return scope
	}
	return slices.DeleteFunc(slices.Clone(scope), func(b xmldoc.Binding) bool {
		return !w.keeps(xmldoc.Node{Token: e, Kind: xmldoc.NamespaceNode, Prefix: b.Prefix})
	})
}

// collectAttributes fills w.attrs, sorted by namespace and then by local name.
func (w *writer) collectAttributes(e *etree.Element, up ancestry, visible bool) {
	w.attrs = w.attrs[:0]
	for i, a := range e.Attr {
		if _, declares := xmldoc.Declares(a); declares || !w.keeps(xmldoc.Node{Token: e, Kind: xmldoc.AttributeNode, Index: i}) {
			continue
		}
		uri := ""
		if a.Space == "xml" {
			uri = xmldoc.XMLNamespace
		} else if a.Space != "" {
			uri = up.scope.URI(a.Space)
		}
		w.attrs = append(w.attrs, attribute{uri, a.Space, a.Key, a.Value})
	}
	if visible && up.output != e.Parent() && w.method.Version != Exclusive {
		w.inherit(e, up.output)
	}
	slices.SortFunc(w.attrs, func(a, b attribute) int {
		return cmp.Or(strings.Compare(a.uri, b.uri), strings.Compare(a.name, b.name))
	})
}

// collectDeclarations fills w.decls, sorted by prefix. An empty URI stands for xmlns="".
func (w *writer) collectDeclarations(e *etree.Element, shown, above xmldoc.Scope, visible bool) {
	w.decls = w.decls[:0]
	inclusive := func(prefix string) bool { return w.method.Version != Exclusive || w.listed[prefix] }
	if visible && inclusive("") && shown.URI("") == "" && above.URI("") != "" {
		w.decls = append(w.decls, xmldoc.Binding{})
	}
	if !slices.Equal(shown, above) {
		for _, b := range shown {
			if inclusive(b.Prefix) && above.URI(b.Prefix) != b.URI {
				w.decls = append(w.decls, b)
			}
		}
	}
	if w.method.Version != Exclusive || !visible {
		return
	}
	w.use(e.Space, shown)
	for _, a := range w.attrs {
		if a.prefix != "" {
			w.use(a.prefix, shown)
		}
	}
	slices.SortFunc(w.decls, func(a, b xmldoc.Binding) int { return strings.Compare(a.Prefix, b.Prefix) })
}

// use declares a visibly utilised prefix, unless the nearest output ancestor that utilises it has
// the same namespace node (Exclusive XML Canonicalization, Section 3).
func (w *writer) use(prefix string, shown xmldoc.Scope) {
	if w.listed[prefix] {
		return
	}
	b, previous := xmldoc.Binding{Prefix: prefix, URI: shown.URI(prefix)}, ""
	for _, u := range slices.Backward(w.used) {
		if u.Prefix == prefix {
			previous = u.URI
			break
		}
	}
	if b.URI == previous {
		return
	}
	w.used = append(w.used, b)
	if b.URI != "" || prefix == "" {
		w.decls = append(w.decls, b)
	}
}
