package xpath

import (
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/beevik/etree"

	"example.com/archived/internal/c14n/xmldoc"
)

// value is a bool, a float64, a string or nodes.
type value any

// nodes is a node-set in document order.
type nodes []xmldoc.Node

func attributeOf(n xmldoc.Node) *etree.Attr { return &n.Parent().Attr[n.Index] }

// nameOf returns the prefix and the local part of a node's name.
func nameOf(n xmldoc.Node) (prefix, local string) {
	switch n.Kind {
	case xmldoc.AttributeNode:
		return attributeOf(n).Space, attributeOf(n).Key
	case xmldoc.NamespaceNode:
		return "", n.Prefix
	}
	switch t := n.Token.(type) {
	case *etree.Element:
		return t.Space, t.Tag
	case *etree.ProcInst:
		return "", t.Target
	}
	return "", ""
}

func localName(n xmldoc.Node) string {
	_, local := nameOf(n)
	return local
}

func (ev *evaluator) namespaceURI(n xmldoc.Node) string {
	ev.spend(1)
	if n.Kind == xmldoc.AttributeNode {
		return xmldoc.AttrNamespace(n.Parent(), *attributeOf(n))
	}
	if e := n.Element(); e != nil {
		return xmldoc.NamespaceOf(e)
	}
	return ""
}

// stringValue is the string-value of XPath 1.0, Section 5.
func (ev *evaluator) stringValue(n xmldoc.Node) string {
	switch n.Kind {
	case xmldoc.AttributeNode:
		return ev.charged(attributeOf(n).Value)
	case xmldoc.NamespaceNode:
		return ev.charged(xmldoc.Lookup(n.Parent(), n.Prefix))
	}
	switch t := n.Token.(type) {
	case *etree.Comment:
		return ev.charged(t.Data)
	case *etree.ProcInst:
		return ev.charged(t.Inst)
	}
	var parts []string
	subtree(n, func(d xmldoc.Node) bool {
		if text, ok := d.Token.(*etree.CharData); ok {
			parts = append(parts, ev.charged(text.Data))
		}
		return ev.spend(1)
	})
	return strings.Join(parts, "")
}

// charged returns text after paying for it. The price is high, because functions copy their
// arguments and the budget must bound that memory too.
func (ev *evaluator) charged(text string) string {
	if !ev.spend(1 + len(text)/2) {
		return ""
	}
	return text
}

func toBool(v value) bool {
	switch v := v.(type) {
	case nodes:
		return len(v) > 0
	case string:
		return v != ""
	case float64:
		return v != 0 && !math.IsNaN(v)
	}
	return v.(bool)
}

func (ev *evaluator) toString(v value) string {
	switch v := v.(type) {
	case nodes:
		if len(v) == 0 {
			return ""
		}
		return ev.stringValue(v[0])
	case bool:
		return strconv.FormatBool(v)
	case float64:
		return formatNumber(v)
	}
	return ev.charged(v.(string))
}

func (ev *evaluator) toNumber(v value) float64 {
	switch v := v.(type) {
	case float64:
		return v
	case bool:
		if v {
			return 1
		}
		return 0
	}
	return parseNumber(ev.toString(v))
}

var number = regexp.MustCompile(`^-?(?:\d+(?:\.\d*)?|\.\d+)$`)

func parseNumber(text string) float64 {
	if text = strings.Trim(text, xmldoc.Space); !number.MatchString(text) {
		return math.NaN()
	}
	n, _ := strconv.ParseFloat(text, 64) // out of range gives an infinity, as XPath wants
	return n
}

func formatNumber(n float64) string {
	switch {
	case n == 0:
		return "0"
	case math.IsInf(n, 1):
		return "Infinity"
	case math.IsInf(n, -1):
		return "-Infinity"
	}
	return strconv.FormatFloat(n, 'f', -1, 64)
}

var arithmetic = map[string]func(a, b float64) float64{
	"+":   func(a, b float64) float64 { return a + b },
	"-":   func(a, b float64) float64 { return a - b },
	"*":   func(a, b float64) float64 { return a * b },
	"div": func(a, b float64) float64 { return a / b },
	"mod": math.Mod,
}

// operate compiles a binary operator (XPath 1.0, Sections 3.4 and 3.5).
func (ev *evaluator) operate(operator string, left, right expr) expr {
	calculate := arithmetic[operator]
	return expr{local: left.local || right.local, eval: func(f focus) value {
		ev.spend(1)
		switch a := left.eval(f); {
		case operator == "or":
			return toBool(a) || toBool(right.eval(f))
		case operator == "and":
			return toBool(a) && toBool(right.eval(f))
		case calculate != nil:
			return calculate(ev.toNumber(a), ev.toNumber(right.eval(f)))
		default:
			return ev.compare(operator, a, right.eval(f))
		}
	}}
}

func has[T value](a, b value) bool {
	_, first := a.(T)
	_, second := b.(T)
	return first || second
}

func (ev *evaluator) compare(operator string, a, b value) bool {
	equality := operator == "=" || operator == "!="
	if has[bool](a, b) && (equality || has[nodes](a, b)) {
		a, b = ev.toNumber(toBool(a)), ev.toNumber(toBool(b))
	}
	if set, ok := a.(nodes); ok {
		return slices.ContainsFunc(set, func(n xmldoc.Node) bool { return ev.spend(1) && ev.compare(operator, ev.stringValue(n), b) })
	}
	if set, ok := b.(nodes); ok {
		return slices.ContainsFunc(set, func(n xmldoc.Node) bool { return ev.spend(1) && ev.compare(operator, a, ev.stringValue(n)) })
	}
	if equality && !has[float64](a, b) {
		return (a == b) == (operator == "=")
	}
	switch x, y := ev.toNumber(a), ev.toNumber(b); operator {
	case "=":
		return x == y
	case "!=":
		return x != y
	case "<":
		return x < y
	case "<=":
		return x <= y
	case ">":
		return x > y
	default:
		return x >= y
	}
}
