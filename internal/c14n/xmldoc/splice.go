package xmldoc

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/beevik/etree"
)

// span locates an element in the text. Its content starts at content, and its end tag, or its "/>",
// at closing.
type span struct {
	element                      *etree.Element
	start, content, closing, end int
}

func (d *Document) span(e *etree.Element) span {
	return d.spans[slices.IndexFunc(d.spans, func(s span) bool { return s.element == e })]
}

// An Edit replaces one stretch of a document. Its markup is UTF-8, whatever the file's encoding.
type Edit struct {
	from, to int
	markup   string
}

// Source returns the markup of e, an element of d, as the file has it.
func (d *Document) Source(e *etree.Element) string {
	s := d.span(e)
	return d.text[s.start:s.end]
}

// Append puts markup at the end of the content of e.
func (d *Document) Append(e *etree.Element, markup string) Edit {
	s := d.span(e)
	if d.text[s.closing] == '/' {
		return Edit{s.closing, s.end, ">" + markup + "</" + e.FullTag() + ">"}
	}
	return Edit{s.closing, s.closing, markup}
}

// Replace puts markup in place of the content of e.
func (d *Document) Replace(e *etree.Element, markup string) Edit {
	edit := d.Append(e, markup)
	edit.from = min(edit.from, d.span(e).content)
	return edit
}

// Before puts markup in front of e.
func (d *Document) Before(e *etree.Element, markup string) Edit {
	s := d.span(e)
	return Edit{s.start, s.start, markup}
}

// Remove takes e out.
func (d *Document) Remove(e *etree.Element) Edit {
	s := d.span(e)
	return Edit{s.start, s.end, ""}
}

// Splice returns the document that results from the edits. The new markup is stored in the
// file's own encoding, and every other byte of the file stays as it is.
func (d *Document) Splice(edits ...Edit) (*Document, error) {
	edits = slices.Clone(edits)
	slices.SortStableFunc(edits, func(a, b Edit) int { return cmp.Compare(a.from, b.from) })
	parts := []string{d.raw[:d.enc.mark]}
	rest, pos := d.raw[d.enc.mark:], 0
	for _, e := range edits {
		if e.from < pos {
			return nil, errors.New("two edits of an XML document overlap")
		}
		markup, err := d.enc.encode(e.markup)
		if err != nil {
			return nil, fmt.Errorf("writing XML in %s: %w", d.enc.name, err)
		}
		kept := d.enc.storedLen(d.text[pos:e.from])
		parts = append(parts, rest[:kept], markup)
		rest, pos = rest[kept+d.enc.storedLen(d.text[e.from:e.to]):], e.to
	}
	return Parse(strings.Join(append(parts, rest), ""))
}

// Escape makes text safe as an attribute value or as content, in every encoding.
func Escape(text string) string {
	var b strings.Builder
	for _, r := range text {
		if r < ' ' || r > '~' || strings.ContainsRune(`<>&"'`, r) {
			fmt.Fprintf(&b, "&#x%X;", r)
		} else {
			b.WriteRune(r)
		}
	}
	return b.String()
}
