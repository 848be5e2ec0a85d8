package c14n

import (
	"regexp"
	"slices"
	"strings"

	"github.com/beevik/etree"

	"example.com/archived/internal/c14n/xmldoc"
)

// inherit adds to w.attrs the xml:* attributes that e takes from its ancestors because its parent
// is not in the set (Section 2.4 of Canonical XML 1.0 and 1.1). The nearest ancestor that is in
// the set is output.
func (w *writer) inherit(e, output *etree.Element) {
	var seen []string
	for holder := e; holder != nil && w.spend(1+len(holder.Attr)); holder = holder.Parent() {
		for _, a := range holder.Attr {
			if a.Space != "xml" || slices.Contains(seen, a.Key) {
				continue
			}
			seen = append(seen, a.Key)
			if holder != e && (w.method.Version == Inclusive10 || a.Key == "lang" || a.Key == "space") {
				w.attrs = append(w.attrs, attribute{xmldoc.XMLNamespace, "xml", a.Key, a.Value})
			}
		}
	}
	if w.method.Version == Inclusive11 {
		w.fixBase(e, output)
	}
}

// fixBase joins the xml:base of e with those of the omitted ancestors directly above it.
func (w *writer) fixBase(e, output *etree.Element) {
	base, have := xmlBase(e)
	joined := false
	for omitted := e.Parent(); omitted != output; omitted = omitted.Parent() {
		outer, ok := xmlBase(omitted)
		if !ok || !w.spend(len(outer)+len(base)) {
			continue
		}
		if have {
			outer = joinURI(outer, base)
		}
		base, have, joined = outer, true, true
	}
	if !joined {
		return
	}
	w.attrs = slices.DeleteFunc(w.attrs, func(a attribute) bool { return a.prefix == "xml" && a.name == "base" })
	if base != "" {
		w.attrs = append(w.attrs, attribute{xmldoc.XMLNamespace, "xml", "base", base})
	}
}

func xmlBase(e *etree.Element) (string, bool) {
	if a := e.SelectAttr("xml:base"); a != nil {
		return a.Value, true
	}
	return "", false
}

// uriParts captures scheme, authority, path and query with their delimiters (RFC 3986, Appendix B).
var uriParts = regexp.MustCompile(`^([^:/?#]+:)?(//[^/?#]*)?([^?#]*)(\?[^#]*)?`)

// joinURI is join-URI-References of Canonical XML 1.1: RFC 3986, Section 5.2.2, for a base that
// may itself be relative. Package net/url would re-escape the text and drop leading "../".
func joinURI(base, ref string) string {
	const scheme, authority, path, query = 1, 2, 3, 4
	b, r := uriParts.FindStringSubmatch(base), uriParts.FindStringSubmatch(ref)
	switch {
	case r[scheme] != "":
		return r[scheme] + r[authority] + removeDots(r[path]) + r[query]
	case r[authority] != "":
		return b[scheme] + r[authority] + removeDots(r[path]) + r[query]
	case r[path] == "" && r[query] == "":
		return b[0]
	case r[path] == "":
		return b[scheme] + b[authority] + b[path] + r[query]
	}
	folder := b[path][:strings.LastIndex(b[path], "/")+1]
	switch {
	case r[path][0] == '/':
		folder = ""
	case b[path] == folder+"..", b[path] == "" && b[authority] != "":
		folder = b[path] + "/"
	}
	return b[scheme] + b[authority] + removeDots(folder+r[path]) + r[query]
}

// removeDots is RFC 3986, Section 5.2.4, as Canonical XML 1.1 changes it: a relative path keeps
// its leading "../", and doubled slashes become one.
func removeDots(path string) string {
	root, folder := "", false
	if strings.HasPrefix(path, "/") {
		root = "/"
	}
	var kept []string
	for segment := range strings.SplitSeq(path, "/") {
		folder = segment == "" || segment == "." || segment == ".."
		switch {
		case segment == ".." && len(kept) > 0 && kept[len(kept)-1] != "..":
			kept = kept[:len(kept)-1]
		case segment == ".." && root == "", !folder:
			kept = append(kept, segment)
		}
	}
	if folder && len(kept) > 0 {
		kept = append(kept, "")
	}
	return root + strings.Join(kept, "/")
}
