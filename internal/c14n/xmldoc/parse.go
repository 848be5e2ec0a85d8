package xmldoc

import (
	"fmt"
	"strings"

	"github.com/beevik/etree"
)

// parser builds the tree in one pass, without recursion.
type parser struct {
	doc        *Document
	text       string
	pos        int
	parent     *etree.Element
	open       []int    // the spans of the elements that are not closed yet
	run        []string // character data since the last node; it becomes one text node
	nodes      int
	attributes int // on the open elements
}

func (p *parser) fail(kind error, format string, args ...any) error {
	return faultAt(kind, 1+strings.Count(p.text[:p.pos], "\n"), fmt.Sprintf(format, args...))
}

func (p *parser) malformed(format string, args ...any) error {
	if p.pos == len(p.text) {
		return p.fail(ErrMalformed, "the file ends too early")
	}
	return p.fail(ErrMalformed, format, args...)
}

func (p *parser) take(prefix string) bool {
	found := strings.HasPrefix(p.text[p.pos:], prefix)
	if found {
		p.pos += len(prefix)
	}
	return found
}

// until takes the text before end, and end itself. Without end it takes the rest of the file.
func (p *parser) until(end string) (string, bool) {
	text, rest, found := strings.Cut(p.text[p.pos:], end)
	p.pos = len(p.text) - len(rest)
	return text, found
}

func (p *parser) space() bool {
	start := p.pos
	for p.pos < len(p.text) && IsSpace(rune(p.text[p.pos])) {
		p.pos++
	}
	return p.pos > start
}

// name takes a qualified name, or returns "".
func (p *parser) name() string {
	rest := p.text[p.pos:]
	n := NameLen(rest)
	if n > 0 && n < len(rest) && rest[n] == ':' {
		if local := NameLen(rest[n+1:]); local > 0 {
			n += 1 + local
		}
	}
	p.pos += n
	return rest[:n]
}

func (p *parser) document() error {
	if bad := firstBadChar(p.text); bad >= 0 {
		p.pos = bad
		if p.text[bad] < ' ' {
			return p.malformed("the control character %#02x is not allowed", p.text[bad])
		}
		return p.malformed("byte %#02x is not a character in %s; was the file saved in another encoding?", p.text[bad], p.doc.enc.name)
	}
	version, _, length := declared(p.text)
	if version != "1.0" {
		return p.fail(ErrUnsupported, "version %s; Canonical XML is defined for version 1.0 only", version)
	}
	for p.pos = length; p.pos < len(p.text); {
		if err := p.next(); err != nil {
			return err
		}
		if p.nodes > MaxNodes {
			return p.fail(ErrLimit, "%s", tooManyNodes)
		}
	}
	if len(p.open) > 0 || len(p.doc.spans) == 0 {
		return p.malformed("no complete root element")
	}
	return nil
}

func (p *parser) next() error {
	if p.text[p.pos] != '<' {
		return p.characters()
	}
	if len(p.open) > 0 && p.take("<![CDATA[") {
		text, closed := p.until("]]>")
		if !closed {
			return p.malformed("unclosed CDATA section")
		}
		p.addText(foldLineEnds(text))
		return nil
	}
	if len(p.run) > 0 {
		p.parent.CreateText(strings.Join(p.run, ""))
		p.run = p.run[:0]
	}
	switch {
	case p.take("</"):
		return p.endTag()
	case p.take("<!--"):
		return p.comment()
	case p.take("<?"):
		return p.instruction()
	case p.take("<!DOCTYPE"):
		return p.fail(ErrUnsupported, "%s", noDoctype)
	}
	return p.startTag()
}

func (p *parser) addText(text string) {
	if text != "" {
		p.run = append(p.run, text)
		p.nodes++
	}
}

func (p *parser) characters() error {
	if len(p.open) == 0 {
		if !p.space() {
			return p.malformed("text outside the root element")
		}
		return nil
	}
	stored, _, _ := strings.Cut(p.text[p.pos:], "<")
	if strings.Contains(stored, "]]>") {
		return p.malformed(`"]]>" in text`)
	}
	text, ok := expand(foldLineEnds(stored))
	if !ok {
		return p.malformed("an unknown entity or a bad character reference")
	}
	p.pos += len(stored)
	p.addText(text)
	return nil
}

func (p *parser) comment() error {
	text, _ := p.until("--")
	if !p.take(">") {
		return p.malformed(`"--" in a comment`)
	}
	p.parent.CreateComment(foldLineEnds(text))
	p.nodes++
	return nil
}

func (p *parser) instruction() error {
	target := p.name()
	if target == "" || strings.Contains(target, ":") || strings.EqualFold(target, "xml") {
		return p.malformed("a bad or misplaced XML declaration or processing instruction")
	}
	spaced := p.space()
	text, closed := p.until("?>")
	if !closed || text != "" && !spaced {
		return p.malformed("a bad processing instruction")
	}
	p.parent.CreateProcInst(target, foldLineEnds(text))
	p.nodes++
	return nil
}

func (p *parser) startTag() error {
	start := p.pos
	p.pos++
	name := p.name()
	switch {
	case name == "":
		return p.malformed(`no element name after "<"`)
	case len(p.open) == 0 && len(p.doc.spans) > 0:
		return p.fail(ErrMalformed, "a second root element")
	case len(p.open) == MaxDepth:
		return p.fail(ErrLimit, "%s", tooDeep)
	}
	e := p.parent.CreateElement(name)
	p.parent = e
	p.nodes++
	p.open = append(p.open, len(p.doc.spans))
	p.doc.spans = append(p.doc.spans, span{element: e, start: start})
	for {
		spaced, at := p.space(), p.pos
		if empty := p.take("/>"); empty || p.take(">") {
			if p.doc.spans[len(p.doc.spans)-1].content = p.pos; empty {
				p.close(at)
			}
			p.doc.recordIDs(e)
			return p.checkNamespaces(e)
		}
		if !spaced {
			return p.malformed("a bad start tag of %.80q", name)
		}
		if err := p.attribute(e); err != nil {
			return err
		}
	}
}

func (p *parser) attribute(e *etree.Element) error {
	name := p.name()
	p.space()
	assigned := p.take("=")
	p.space()
	if name == "" || !assigned || !p.take(`"`) && !p.take(`'`) {
		return p.malformed("a bad attribute of %.80q", e.FullTag())
	}
	stored, closed := p.until(p.text[p.pos-1 : p.pos])
	value, ok := expand(foldAttributeSpace(stored))
	if !closed || !ok || strings.Contains(stored, "<") {
		return p.malformed("a bad value of the attribute %.80q", name)
	}
	before := len(e.Attr)
	if e.CreateAttr(name, value); len(e.Attr) == before {
		return p.malformed("the attribute %.80q is given twice", name)
	}
	p.nodes++
	if p.attributes++; p.attributes > MaxAttributes {
		return p.fail(ErrLimit, "%s", tooManyAttributes)
	}
	return nil
}

// checkNamespaces applies the constraints of Namespaces in XML 1.0.
func (p *parser) checkNamespaces(e *etree.Element) error {
	if e.Space != "" && Lookup(e, e.Space) == "" {
		return p.fail(ErrMalformed, "the prefix %.80q is not declared", e.Space)
	}
	for i, a := range e.Attr {
		if prefix, ok := Declares(a); ok {
			if prefix == "xmlns" || (prefix == "xml") != (a.Value == XMLNamespace) || prefix != "" && a.Value == "" {
				return p.fail(ErrMalformed, "the namespace declaration %.80q is not allowed", a.FullKey())
			}
			continue
		}
		if a.Space == "" {
			continue
		}
		uri := Lookup(e, a.Space)
		if uri == "" {
			return p.fail(ErrMalformed, "the prefix %.80q is not declared", a.Space)
		}
		for _, b := range e.Attr[:i] {
			if b.Key == a.Key && AttrNamespace(e, b) == uri {
				return p.fail(ErrMalformed, "the attribute %.80q is given twice", a.FullKey())
			}
		}
	}
	return nil
}

func (p *parser) endTag() error {
	at := p.pos - len("</")
	name := p.name()
	p.space()
	prefix, local, qualified := strings.Cut(name, ":")
	if !qualified {
		prefix, local = "", name
	}
	if len(p.open) == 0 || prefix != p.parent.Space || local != p.parent.Tag || !p.take(">") {
		return p.malformed("the end tag %.80q does not close the open element", name)
	}
	p.close(at)
	return nil
}

// close ends the innermost open element, whose end tag or "/>" lies between at and p.pos.
func (p *parser) close(at int) {
	s := &p.doc.spans[p.open[len(p.open)-1]]
	s.closing, s.end = at, p.pos
	p.open = p.open[:len(p.open)-1]
	p.attributes -= len(p.parent.Attr)
	p.parent = p.parent.Parent()
}
