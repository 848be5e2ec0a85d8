package xmldoc

import "strings"

// measuredFrom is the size from which a document is measured before it is parsed.
const measuredFrom = 1 << 20

func (p *parser) tooManyNodes() error { return p.fail(ErrLimit, "more than %d nodes", MaxNodes) }

func (p *parser) tooDeep() error {
	return p.fail(ErrLimit, "elements nested more than %d deep", MaxDepth)
}

func (p *parser) tooManyAttributes() error {
	return p.fail(ErrLimit, "more than %d attributes on an element and its ancestors", MaxAttributes)
}

// measure refuses a document beyond the limits without building its tree, which would take many
// times its size. It never counts more than the parser does, and leaves all else to the parser.
func measure(text string) error {
	p := parser{text: text}
	var open []int // the number of attributes of each open element
	for {
		before, found := p.until("<")
		if !found {
			return nil
		}
		if before != "" && len(open) > 0 {
			p.nodes++
		}
		switch {
		case p.take("/"):
			if len(open) > 0 {
				p.attributes, open = p.attributes-open[len(open)-1], open[:len(open)-1]
			}
			p.until(">")
		case p.take("![CDATA["):
			if data, _ := p.until("]]>"); data != "" {
				p.nodes++
			}
		case p.take("!--"):
			p.until("-->")
			p.nodes++
		case p.take("?"):
			if p.until("?>"); len(open) > 0 { // the declaration is no node
				p.nodes++
			}
		case p.take("!"):
			return nil
		case len(open) == MaxDepth:
			return p.tooDeep()
		default:
			attributes, empty := p.skipStartTag()
			if p.nodes += 1 + attributes; p.attributes+attributes > MaxAttributes {
				return p.tooManyAttributes()
			}
			if !empty {
				p.attributes, open = p.attributes+attributes, append(open, attributes)
			}
		}
		if p.nodes > MaxNodes {
			return p.tooManyNodes()
		}
	}
}

func (p *parser) skipStartTag() (attributes int, empty bool) {
	for {
		i := strings.IndexAny(p.text[p.pos:], `>"'`)
		if i < 0 {
			p.pos = len(p.text)
			return attributes, true
		}
		if p.pos += i + 1; p.text[p.pos-1] == '>' {
			return attributes, p.text[p.pos-2] == '/'
		}
		p.until(p.text[p.pos-1 : p.pos])
		attributes++
	}
}
