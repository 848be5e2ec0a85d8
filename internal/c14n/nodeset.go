package c14n

import (
	"io"
	"slices"

	"github.com/beevik/etree"

	"example.com/archived/internal/c14n/xmldoc"
)

// A Filter decides whether a node stays in a node-set.
type Filter func(xmldoc.Node) (bool, error)

// NodeSet is an XPath node-set, described rather than listed: the subtree at Root, less what the
// other fields take away.
type NodeSet struct {
	// Root is an element, or the root node for a whole document.
	Root *etree.Element
	// NoComments leaves out every comment.
	NoComments bool
	// Without is a subtree that is left out, as the enveloped-signature transform does.
	Without *etree.Element
	// Filters must all keep a node.
	Filters []Filter
}

// Subtree returns the set of e and everything in it.
func Subtree(e *etree.Element) NodeSet { return NodeSet{Root: e} }

// Filtered returns the nodes of s that f keeps.
func (s NodeSet) Filtered(f Filter) NodeSet {
	s.Filters = append(slices.Clip(s.Filters), f)
	return s
}

// Contains reports whether n is in the set.
func (s NodeSet) Contains(n xmldoc.Node) (bool, error) {
	e := n.Element()
	if e == nil {
		e = n.Parent()
	}
	_, comment := n.Token.(*etree.Comment)
	if comment && s.NoComments || !xmldoc.Within(e, s.Root) || xmldoc.Within(e, s.Without) {
		return false, nil
	}
	return s.keeps(n)
}

func (s NodeSet) keeps(n xmldoc.Node) (bool, error) {
	for _, f := range s.Filters {
		if keep, err := f(n); !keep || err != nil {
			return false, err
		}
	}
	return true, nil
}

// KeepsAll reports whether the filters keep e and every node in it, comments and the subtrees at
// except aside.
func (s NodeSet) KeepsAll(e *etree.Element, except []*etree.Element, budget *xmldoc.Budget) (bool, error) {
	if len(s.Filters) == 0 {
		return true, nil
	}
	w := writer{set: s, budget: budget}
	all := w.keepsAll(e, xmldoc.ScopeOf(e.Parent()), except)
	return all, w.err
}

func (w *writer) keepsAll(e *etree.Element, scope xmldoc.Scope, except []*etree.Element) bool {
	if slices.Contains(except, e) {
		return true
	}
	scope = scope.Enter(e)
	if e.Parent() != nil && !w.keeps(xmldoc.Node{Token: e}) || len(w.namespaceNodes(e, scope)) < len(scope) {
		return false
	}
	for i, a := range e.Attr {
		if _, declares := xmldoc.Declares(a); !declares && !w.keeps(xmldoc.Node{Token: e, Kind: xmldoc.AttributeNode, Index: i}) {
			return false
		}
	}
	return !slices.ContainsFunc(e.Child, func(t etree.Token) bool {
		switch t := t.(type) {
		case *etree.Element:
			return !w.keepsAll(t, scope, except)
		case *etree.Comment:
			return false
		}
		return !w.keeps(xmldoc.Node{Token: t})
	})
}

// WriteText writes the text nodes of the set, in document order and with no escaping.
func (s NodeSet) WriteText(out io.Writer, budget *xmldoc.Budget) error {
	if xmldoc.Within(s.Root, s.Without) {
		return nil
	}
	return s.writeText(out, s.Root, budget)
}

func (s NodeSet) writeText(out io.Writer, t etree.Token, budget *xmldoc.Budget) error {
	switch t := t.(type) {
	case *etree.Element:
		if !budget.Spend(1 + len(t.Child)) {
			return xmldoc.ErrWork
		}
		if t == s.Without {
			return nil
		}
		for _, c := range t.Child {
			if err := s.writeText(out, c, budget); err != nil {
				return err
			}
		}
	case *etree.CharData:
		if keep, err := s.keeps(xmldoc.Node{Token: t}); !keep {
			return err
		}
		if !budget.SpendBytes(len(t.Data)) {
			return xmldoc.ErrWork
		}
		for text := t.Data; text != ""; { // in pieces, so that no writer copies all of a large text
			n, err := io.WriteString(out, text[:min(len(text), 32<<10)])
			if err != nil {
				return err
			}
			text = text[n:]
		}
	}
	return nil
}
