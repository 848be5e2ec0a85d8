package xmldoc

import (
	"iter"
	"slices"
	"strings"

	"github.com/beevik/etree"
)

// The functions here match names by namespace URI, where etree's own match by prefix or not at
// all. Those that search take a nil element and find nothing in it, so calls can be chained.

// XMLNamespace is the namespace of the prefix "xml".
const XMLNamespace = "http://www.w3.org/XML/1998/namespace"

// Declares reports whether a is a namespace declaration, and of which prefix.
func Declares(a etree.Attr) (prefix string, ok bool) {
	if a.Space == "xmlns" {
		return a.Key, true
	}
	return "", a.Space == "" && a.Key == "xmlns"
}

// Lookup returns the namespace that prefix has at e, or "". The default namespace has the prefix "".
func Lookup(e *etree.Element, prefix string) string {
	if prefix == "xml" {
		return XMLNamespace
	}
	for ; e != nil; e = e.Parent() {
		for _, a := range e.Attr {
			if declared, ok := Declares(a); ok && declared == prefix {
				return a.Value
			}
		}
	}
	return ""
}

// NamespaceOf returns the namespace of the name of e.
func NamespaceOf(e *etree.Element) string { return Lookup(e, e.Space) }

// AttrNamespace returns the namespace of the name of a, an attribute of e.
func AttrNamespace(e *etree.Element, a etree.Attr) string {
	if a.Space == "" {
		return ""
	}
	return Lookup(e, a.Space)
}

// Is reports whether e has this namespace and local name.
func Is(e *etree.Element, namespace, name string) bool {
	return e != nil && e.Tag == name && NamespaceOf(e) == namespace
}

// Elements returns the child elements of e.
func Elements(e *etree.Element) []*etree.Element {
	if e == nil {
		return nil
	}
	return e.ChildElements()
}

// Children returns the child elements of e that have this name.
func Children(e *etree.Element, namespace, name string) []*etree.Element {
	return slices.DeleteFunc(Elements(e), func(c *etree.Element) bool { return !Is(c, namespace, name) })
}

// Child follows a path of names down from e, taking the first match at each step, or returns nil.
func Child(e *etree.Element, namespace string, path ...string) *etree.Element {
	if e == nil || len(path) == 0 {
		return e
	}
	for c := range e.ChildElementsSeq() {
		if Is(c, namespace, path[0]) {
			return Child(c, namespace, path[1:]...)
		}
	}
	return nil
}

// Subtree yields e and every element within it, in document order.
func Subtree(e *etree.Element) iter.Seq[*etree.Element] {
	return func(yield func(*etree.Element) bool) {
		if e != nil {
			walk(e, yield)
		}
	}
}

func walk(e *etree.Element, yield func(*etree.Element) bool) bool {
	if !yield(e) {
		return false
	}
	for _, t := range e.Child {
		if c, ok := t.(*etree.Element); ok && !walk(c, yield) {
			return false
		}
	}
	return true
}

// Within reports whether e is ancestor or lies inside it.
func Within(e, ancestor *etree.Element) bool {
	for ; e != nil; e = e.Parent() {
		if e == ancestor {
			return true
		}
	}
	return false
}

// LookupAttr returns the value of the attribute that has this name and no prefix.
func LookupAttr(e *etree.Element, name string) (value string, ok bool) {
	if e == nil {
		return "", false
	}
	for _, a := range e.Attr {
		if a.Key == name && a.Space == "" {
			return a.Value, true
		}
	}
	return "", false
}

// Attr is [LookupAttr] with "" for an absent attribute.
func Attr(e *etree.Element, name string) string {
	value, _ := LookupAttr(e, name)
	return value
}

// Text returns all the text directly inside e, without white space at its ends. An unsigned
// comment in the middle of a value therefore cannot cut it short.
func Text(e *etree.Element) string {
	if e == nil {
		return ""
	}
	var parts []string
	for _, t := range e.Child {
		if text, ok := t.(*etree.CharData); ok {
			parts = append(parts, text.Data)
		}
	}
	return strings.Trim(strings.Join(parts, ""), Space)
}

// A Binding gives a prefix its namespace.
type Binding struct{ Prefix, URI string }

// Scope holds the bindings in force at an element, sorted by prefix, without that of "xml".
// A Scope is never changed, so elements that declare nothing share their parent's.
type Scope []Binding

// ScopeOf returns the bindings in force at e.
func ScopeOf(e *etree.Element) Scope {
	if e == nil {
		return nil
	}
	return ScopeOf(e.Parent()).Enter(e)
}

// Enter returns the scope of e, given that s is the scope of its parent.
func (s Scope) Enter(e *etree.Element) Scope {
	shared := true
	for _, a := range e.Attr {
		prefix, ok := Declares(a)
		if !ok || prefix == "xml" || s.URI(prefix) == a.Value {
			continue
		}
		if shared {
			s, shared = slices.Clone(s), false
		}
		switch i, found := s.find(prefix); {
		case !found:
			s = slices.Insert(s, i, Binding{prefix, a.Value})
		case a.Value == "":
			s = slices.Delete(s, i, i+1)
		default:
			s[i].URI = a.Value
		}
	}
	return s
}

// URI returns the namespace of prefix, or "".
func (s Scope) URI(prefix string) string {
	if i, found := s.find(prefix); found {
		return s[i].URI
	}
	return ""
}

func (s Scope) find(prefix string) (int, bool) {
	return slices.BinarySearchFunc(s, prefix, func(b Binding, p string) int { return strings.Compare(b.Prefix, p) })
}
