package dsig

import (
	"errors"
	"fmt"
	"net/url"
	"strings"

	"github.com/beevik/etree"

	"example.com/archived/internal/c14n"
	"example.com/archived/internal/c14n/xmldoc"
	"example.com/archived/internal/c14n/xpath"
)

var (
	errNoTarget  = errors.New("the XPointer selects no element")
	errAmbiguous = errors.New("the XPointer selects more than one node")
)

// IsLocal reports whether uri is a same-document reference.
func IsLocal(uri string) bool { return uri == "" || uri[0] == '#' }

func unescape(uri string) string {
	if plain, err := url.PathUnescape(uri); err == nil {
		return plain
	}
	return uri
}

// Resolve returns the nodes that a same-document URI means (XML Signature, Section 4.4.3.3).
// Only the XPointer forms keep comments.
func (f *File) Resolve(uri string) (set c14n.NodeSet, err error) {
	fragment := unescape(strings.TrimPrefix(uri, "#"))
	switch {
	case !IsLocal(uri):
		err = fmt.Errorf("a reference to another file, %.200q, is %w here", uri, errUnsupported)
	case uri == "":
		set = c14n.NodeSet{Root: f.Doc.Top(), NoComments: true}
	case strings.HasPrefix(fragment, "xpointer(") || strings.HasPrefix(fragment, "xmlns("):
		set.Root, err = f.xpointer(fragment)
	default:
		set.NoComments = true
		if set.Root, err = f.Doc.ByID(uri[1:]); errors.Is(err, xmldoc.ErrNoID) {
			set.Root, err = f.Doc.ByID(fragment)
		}
	}
	return set, err
}

// xpointer evaluates parts of the xmlns() and xpointer() schemes from the left, until one selects
// something (XPointer Framework, Section 3.3).
func (f *File) xpointer(pointer string) (*etree.Element, error) {
	if len(pointer) > xpath.MaxLength {
		return nil, fmt.Errorf("%w: an XPointer is longer than %d bytes", xmldoc.ErrLimit, xpath.MaxLength)
	}
	bindings := etree.NewElement("bindings")
	for pointer != "" {
		scheme, body, rest, ok := pointerPart(pointer)
		if pointer = rest; !ok || scheme != "xmlns" && scheme != "xpointer" {
			return nil, fmt.Errorf("this form of XPointer is %w", errUnsupported)
		}
		if scheme == "xmlns" {
			prefix, uri, _ := strings.Cut(body, "=")
			bindings.CreateAttr("xmlns:"+strings.TrimSpace(prefix), strings.TrimSpace(uri))
			continue
		}
		x, err := xpath.Compile(body, xpath.Context{Document: f.Doc, Namespaces: xmldoc.ScopeOf(bindings), Budget: f.Budget})
		if err != nil {
			return nil, err
		}
		switch found, err := x.Select(); {
		case err != nil:
			return nil, err
		case len(found) > 1:
			return nil, errAmbiguous
		case len(found) == 1 && found[0].Element() != nil:
			return found[0].Element(), nil
		}
	}
	return nil, errNoTarget
}

// pointerPart takes "scheme(body)" off the front. In the body, parentheses are balanced or escaped by "^".
func pointerPart(pointer string) (scheme, body, rest string, ok bool) {
	scheme, rest, _ = strings.Cut(pointer, "(")
	var text []byte
	for i, depth := 0, 1; i < len(rest); i++ {
		switch rest[i] {
		case '^':
			i = min(i+1, len(rest)-1)
		case '(':
			depth++
		case ')':
			if depth--; depth == 0 {
				return scheme, string(text), strings.TrimLeft(rest[i+1:], xmldoc.Space), true
			}
		}
		text = append(text, rest[i])
	}
	return "", "", "", false
}
