package xmldoc

import (
	"bytes"
	"fmt"
	"io"
	"strings"
)

// measuredFrom is the size from which a document is measured before it is read into memory.
const measuredFrom = 1 << 20

var (
	tooManyNodes      = fmt.Sprintf("more than %d nodes", MaxNodes)
	tooDeep           = fmt.Sprintf("elements nested more than %d deep", MaxDepth)
	tooManyAttributes = fmt.Sprintf("more than %d attributes on an element and its ancestors", MaxAttributes)
)

const noDoctype = "a DOCTYPE, which can change what is signed and name outside files"

func faultAt(kind error, line int, what string) error {
	return fmt.Errorf("%w: line %d: %s", kind, line, what)
}

// measure refuses a document beyond the limits without holding it, decoding it or building its
// tree. It never counts more than the parser does, and leaves all else to the parser.
func measure(r io.ReaderAt, size int64) error {
	if size > MaxSize {
		return ErrTooLarge
	} else if size < measuredFrom {
		return nil
	}
	var g gauge
	var enc encoding
	buffer := make([]byte, 64<<10)
	for at, line := int64(0), 1; at < size; at += int64(len(buffer)) {
		piece := buffer[:min(int64(len(buffer)), size-at)]
		if _, err := io.ReadFull(io.NewSectionReader(r, at, size-at), piece); err != nil {
			return err
		}
		if at == 0 {
			enc = sniff(string(piece[:3]))
		}
		piece = enc.narrow(piece)
		n, what, kind := g.scan(piece)
		if line += bytes.Count(piece[:n], []byte("\n")); kind != nil {
			return faultAt(kind, line, what)
		}
	}
	return nil
}

// narrow turns UTF-16 into one byte a unit, in place. All markup is ASCII, which every other
// accepted encoding stores as it is.
func (e encoding) narrow(piece []byte) []byte {
	if e.unit != 2 {
		return piece
	}
	low := 0
	if e.codec == utf16BE {
		low = 1
	}
	for i := range len(piece) / 2 {
		c := piece[2*i+low]
		if piece[2*i+1-low] != 0 {
			c = 0xff
		}
		piece[i] = c
	}
	return piece[:len(piece)/2]
}

// place is the kind of stretch that a gauge is in.
type place int

const (
	inText    place = iota
	inOpening       // after "<", until the kind of markup is known
	inStartTag
	inValue
	inOther // an end tag, a comment, a CDATA section or an instruction
)

// gauge counts a document that arrives in pieces.
type gauge struct {
	place place
	// opening is what has followed "<", and end what ends the value or the other markup.
	opening []byte
	end     string
	// run counts the bytes of the current stretch, and last has the two latest.
	run  int
	last [2]byte

	open                   []int // the number of attributes of each open element
	nodes, attributes, own int   // own are those of the current start tag
}

// scan returns how far it got, and the fault that it found there.
func (g *gauge) scan(piece []byte) (n int, what string, kind error) {
	for ; n < len(piece); n++ {
		if g.place == inText {
			skip := bytes.IndexByte(piece[n:], '<')
			if skip < 0 {
				g.run++
				return len(piece), "", nil
			}
			n, g.run = n+skip, g.run+skip
		}
		switch g.take(piece[n]); {
		case g.nodes > MaxNodes:
			return n, tooManyNodes, ErrLimit
		case g.attributes+g.own > MaxAttributes:
			return n, tooManyAttributes, ErrLimit
		case g.place == inStartTag && len(g.open) == MaxDepth:
			return n, tooDeep, ErrLimit
		case g.place == inOpening && string(g.opening) == "!DOCTYPE":
			return n, noDoctype, ErrUnsupported
		}
	}
	return n, "", nil
}

func (g *gauge) enter(p place, end string) { g.place, g.end, g.run = p, end, 0 }

func (g *gauge) take(c byte) {
	switch g.place {
	case inText:
		if g.run > 0 && len(g.open) > 0 {
			g.nodes++
		}
		g.place, g.opening = inOpening, g.opening[:0]
	case inOpening:
		g.identify(c)
	case inStartTag:
		g.startTag(c)
	case inValue:
		if c == g.end[0] {
			g.place = inStartTag
		}
	case inOther:
		if g.run++; c == '>' && g.run >= len(g.end) && strings.HasSuffix(string(g.last[:])+">", g.end) {
			if g.end == "]]>" && g.run > len(g.end) {
				g.nodes++
			}
			g.enter(inText, "")
		}
	}
	g.last = [2]byte{g.last[1], c}
}

func (g *gauge) identify(c byte) {
	switch g.opening = append(g.opening, c); {
	case string(g.opening) == "/":
		if top := len(g.open) - 1; top >= 0 {
			g.attributes, g.open = g.attributes-g.open[top], g.open[:top]
		}
		g.enter(inOther, ">")
	case string(g.opening) == "?":
		if len(g.open) > 0 { // the declaration is no node
			g.nodes++
		}
		g.enter(inOther, "?>")
	case string(g.opening) == "!--":
		g.nodes++
		g.enter(inOther, "-->")
	case string(g.opening) == "![CDATA[":
		g.enter(inOther, "]]>")
	case g.opening[0] != '!':
		g.place, g.nodes = inStartTag, g.nodes+1
	case len(g.opening) > len("!DOCTYPE"): // ill-formed, as the parser will say
		g.enter(inOther, ">")
	}
}

func (g *gauge) startTag(c byte) {
	switch c {
	case '"', '\'':
		g.nodes, g.own = g.nodes+1, g.own+1
		g.enter(inValue, string(rune(c)))
	case '>':
		if g.last[1] != '/' {
			g.attributes, g.open = g.attributes+g.own, append(g.open, g.own)
		}
		g.own = 0
		g.enter(inText, "")
	}
}
