package xpath

import (
	"errors"
	"math"
	"strings"
	"unicode/utf8"

	"example.com/archived/internal/c14n/xmldoc"
)

// function is one of the core library (XPath 1.0, Section 4), or here().
type function struct {
	min, max               int // arguments
	takesNodes, givesNodes bool
	run                    func(call) value
}

// call is one use of a function.
type call struct {
	*evaluator
	focus
	args []value
}

func (c call) text(i int) string    { return c.toString(c.args[i]) }
func (c call) number(i int) float64 { return c.toNumber(c.args[i]) }

var functions = map[string]function{
	"last":          {run: func(c call) value { return float64(c.size) }},
	"position":      {run: func(c call) value { return float64(c.position) }},
	"count":         {min: 1, max: 1, takesNodes: true, run: func(c call) value { return float64(len(c.args[0].(nodes))) }},
	"id":            {min: 1, max: 1, givesNodes: true, run: id},
	"here":          {givesNodes: true, run: func(c call) value { return nodes{{Token: c.Here}} }},
	"local-name":    ofFirstNode(func(_ *evaluator, n xmldoc.Node) string { return localName(n) }),
	"namespace-uri": ofFirstNode((*evaluator).namespaceURI),
	"name":          ofFirstNode(qualifiedName),

	"string":           {max: 1, run: func(c call) value { return c.text(0) }},
	"concat":           {min: 2, max: MaxLength, run: concat},
	"starts-with":      {min: 2, max: 2, run: func(c call) value { return strings.HasPrefix(c.text(0), c.text(1)) }},
	"contains":         {min: 2, max: 2, run: func(c call) value { return strings.Contains(c.text(0), c.text(1)) }},
	"substring-before": {min: 2, max: 2, run: substringBefore},
	"substring-after":  {min: 2, max: 2, run: substringAfter},
	"substring":        {min: 2, max: 3, run: substring},
	"string-length":    {max: 1, run: func(c call) value { return float64(utf8.RuneCountInString(c.text(0))) }},
	"normalize-space":  {max: 1, run: func(c call) value { return strings.Join(strings.FieldsFunc(c.text(0), xmldoc.IsSpace), " ") }},
	"translate":        {min: 3, max: 3, run: translate},

	"boolean": {min: 1, max: 1, run: func(c call) value { return toBool(c.args[0]) }},
	"not":     {min: 1, max: 1, run: func(c call) value { return !toBool(c.args[0]) }},
	"true":    {run: func(call) value { return true }},
	"false":   {run: func(call) value { return false }},
	"lang":    {min: 1, max: 1, run: lang},

	"number":  {max: 1, run: func(c call) value { return c.number(0) }},
	"sum":     {min: 1, max: 1, takesNodes: true, run: sum},
	"floor":   {min: 1, max: 1, run: func(c call) value { return math.Floor(c.number(0)) }},
	"ceiling": {min: 1, max: 1, run: func(c call) value { return math.Ceil(c.number(0)) }},
	"round":   {min: 1, max: 1, run: func(c call) value { return round(c.number(0)) }},
}

func ofFirstNode(name func(*evaluator, xmldoc.Node) string) function {
	return function{max: 1, takesNodes: true, run: func(c call) value {
		if set := c.args[0].(nodes); len(set) > 0 {
			return c.charged(name(c.evaluator, set[0]))
		}
		return ""
	}}
}

func qualifiedName(_ *evaluator, n xmldoc.Node) string {
	prefix, local := nameOf(n)
	if prefix == "" {
		return local
	}
	return prefix + ":" + local
}

// id fails on an Id that two elements have: picking one would let a forger choose.
func id(c call) value {
	var lists []string
	if set, ok := c.args[0].(nodes); ok {
		for _, n := range set {
			lists = append(lists, c.stringValue(n))
		}
	} else {
		lists = append(lists, c.text(0))
	}
	var found nodes
	for name := range strings.FieldsFuncSeq(strings.Join(lists, " "), xmldoc.IsSpace) {
		if e, err := c.Document.ByID(name); err == nil {
			found = append(found, xmldoc.Node{Token: e})
		} else if errors.Is(err, xmldoc.ErrDuplicateID) && c.err == nil {
			c.err = err
		}
	}
	return c.sorted(found)
}

func concat(c call) value {
	var b strings.Builder
	for i := range c.args {
		b.WriteString(c.text(i))
	}
	return b.String()
}

func substringBefore(c call) value {
	if before, _, found := strings.Cut(c.text(0), c.text(1)); found {
		return before
	}
	return ""
}

func substringAfter(c call) value {
	_, after, _ := strings.Cut(c.text(0), c.text(1))
	return after
}

func substring(c call) value {
	first, end, position := round(c.number(1)), math.Inf(1), 0.0
	if len(c.args) == 3 {
		end = first + round(c.number(2))
	}
	return strings.Map(func(r rune) rune {
		if position++; position >= first && position < end {
			return r
		}
		return -1
	}, c.text(0))
}

func translate(c call) value {
	to := []rune(c.text(2))
	table := map[rune]rune{}
	for i, r := range []rune(c.text(1)) {
		if _, seen := table[r]; seen {
			continue
		}
		if table[r] = -1; i < len(to) {
			table[r] = to[i]
		}
	}
	return strings.Map(func(r rune) rune {
		if replacement, ok := table[r]; ok {
			return replacement
		}
		return r
	}, c.text(0))
}

func lang(c call) value {
	wanted, language := strings.ToLower(c.text(0))+"-", ""
	selfAndAncestors(c.node, func(n xmldoc.Node) bool {
		if e := n.Element(); e != nil && e.SelectAttr("xml:lang") != nil {
			language = strings.ToLower(c.charged(e.SelectAttr("xml:lang").Value)) + "-"
		}
		return language == "" && c.spend(1)
	})
	return strings.HasPrefix(language, wanted)
}

func sum(c call) value {
	total := 0.0
	for _, n := range c.args[0].(nodes) {
		total += parseNumber(c.stringValue(n))
	}
	return total
}

// round takes a half upwards, also below zero.
func round(n float64) float64 {
	if n-math.Floor(n) >= 0.5 {
		return math.Ceil(n)
	}
	return math.Floor(n)
}
