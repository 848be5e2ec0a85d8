package pades

import (
	"cmp"
	"slices"
	"strconv"

	"example.com/archived/internal/formats/pades/pdf"
)

// role is the place of a value in the document, which decides what signing may do to it.
type role uint8

const (
	fixed role = iota // nothing may change
	free              // anything may: it has no bearing on what the document shows
	trailer
	catalog
	info
	form
	page
	field        // a signature field or widget that is signed in the later revision
	growing      // a list of fields or annotations, which may gain those of signatures
	resources    // the form's default resources, which may gain kinds
	resourceKind // such as its fonts, which may gain entries
	store        // the security store, where anything may change
	metadata     // the XMP stream, which signing software writes anew
)

// roleOf returns the role of the entry under a key in a dictionary with the given role.
func roleOf(parent role, key string) role {
	is := func(keys ...string) bool { return slices.Contains(keys, key) }
	switch {
	case parent == trailer && is("Root"):
		return catalog
	case parent == trailer && is("Info"):
		return info
	case parent == catalog && is("AcroForm"):
		return form
	case parent == catalog && is("DSS"):
		return store
	case parent == catalog && is("Metadata"):
		return metadata
	case parent == form && is("Fields"), parent == page && is("Annots"):
		return growing
	case parent == form && is("DR"):
		return resources
	case parent == resources:
		return resourceKind
	case parent == trailer && !is("Encrypt"),
		parent == catalog && is("Extensions", "Version"),
		parent == info && is("ModDate", "Producer"),
		parent == form && is("SigFlags", "DA"),
		parent == field && is("V", "AP", "AS", "DA", "DR", "F", "Ff", "Lock", "M", "MK", "P"):
		return free
	}
	return fixed
}

// redraws reports whether a reader draws other fields than signatures anew, by the form's defaults
// (ISO 32000-1, clause 12.7.2).
func redraws(r *pdf.Revision, form pdf.Dict) bool {
	return pdf.True(r.Resolve(form["NeedAppearances"])) &&
		slices.ContainsFunc(r.Array(form["Fields"]), func(v pdf.Value) bool { return r.Name(r.Dict(v)["FT"]) != "Sig" })
}

// place names the entry under a key of p for a person.
func place(p pair, r role, key string) string {
	switch {
	case r == info:
		return "the document information"
	case r == form:
		return "the form"
	case p.role == page && key == "Annots":
		return "the annotations of a page"
	case p.role == catalog:
		return "the catalogue's entry " + strconv.QuoteToASCII(key[:min(len(key), 40)])
	}
	return p.where
}

// withoutNewFields returns the list less the signature fields and widgets that it has gained.
func (c *comparison) withoutNewFields(before, after pdf.Array) pdf.Array {
	had := map[pdf.Ref]bool{}
	for _, v := range before {
		if ref, ok := v.(pdf.Ref); ok {
			had[ref] = true
		}
	}
	return slices.DeleteFunc(slices.Clone(after), func(v pdf.Value) bool {
		ref, ok := v.(pdf.Ref)
		// A widget that was there before and is listed once more would be shown in a new place.
		isNew := ok && !had[ref] && c.before.Object(ref) == nil && c.isSignatureField(c.after.Object(ref), 0)
		c.signs = c.signs || isNew
		return isNew
	})
}

func (c *comparison) isSignatureField(o *pdf.Object, depth int) bool {
	if o == nil || depth > 2 {
		return false
	}
	dict, _ := o.Value.(pdf.Dict)
	kind := cmp.Or(c.after.Name(dict["FT"]), c.after.Name(c.after.Dict(dict["Parent"])["FT"]))
	if kids := c.after.Array(dict["Kids"]); len(kids) > 0 {
		if kind != "" && kind != "Sig" || len(kids) > MaxSignatures {
			return false
		}
		kind = "Sig"
		if slices.ContainsFunc(kids, func(kid pdf.Value) bool { return !c.isSignatureField(c.after.Object(kid), depth+1) }) {
			return false
		}
	}
	subtype := c.after.Name(dict["Subtype"])
	return kind == "Sig" && (subtype == "" || subtype == "Widget") && dict["A"] == nil && dict["AA"] == nil && c.admitsWidget(o)
}

// admitsWidget reports whether a signature's widget may appear. One with an area can hide or add
// anything on its page, so a signer must answer for it by signing this revision or a later one;
// anyone can have a time-stamp made.
func (c *comparison) admitsWidget(o *pdf.Object) bool {
	dict, _ := o.Value.(pdf.Dict)
	rect := c.after.Array(dict["Rect"])
	same := func(i, j int) bool { return sameScalar(c.after.Resolve(rect[i]), c.after.Resolve(rect[j])) }
	if dict["Rect"] == nil || len(rect) == 4 && (same(0, 2) || same(1, 3)) {
		return true
	}
	// Offsets cannot tell which is later: a revision's section may lie in bytes that were signed before.
	if s := c.fields[o.Number]; s == nil || s.isStamp() || !slices.Contains(c.revisions[:s.revision+1], c.after) {
		return false
	}
	c.Note("appearance-added", "a later signature is drawn on a page, where it may cover some of what was signed before")
	return true
}
