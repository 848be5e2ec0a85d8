package xpath

import (
	"fmt"
	"regexp"
	"slices"
	"strings"

	"example.com/archived/internal/c14n/xmldoc"
)

// parser compiles by recursive descent. The grammar tells operator names from element names, so
// tokens are plain strings. After an error the token stays "", which ends every loop.
type parser struct {
	*evaluator
	token, rest string
	depth       int
}

func (p *parser) fail(format string, args ...any) {
	if p.err == nil {
		p.err = fmt.Errorf("%w: %s", ErrExpression, fmt.Sprintf(format, args...))
	}
	p.token, p.rest = "", ""
}

// symbol matches every token but a name (XPath 1.0, Section 3.7).
var symbol = regexp.MustCompile(`^(?:"[^"]*"|'[^']*'|\d+(?:\.\d*)?|\.\d+|\.\.|::|//|!=|<=|>=|[-()\[\].@,/|+=<>*])`)

func (p *parser) advance() {
	text := strings.TrimLeft(p.rest, xmldoc.Space)
	n := xmldoc.NameLen(text)
	switch {
	case n == 0:
		n = len(symbol.FindString(text))
	case strings.HasPrefix(text[n:], ":*"):
		n += 2
	case strings.HasPrefix(text[n:], ":") && xmldoc.NameLen(text[n+1:]) > 0:
		n += 1 + xmldoc.NameLen(text[n+1:])
	}
	p.token, p.rest = text[:n], text[n:]
	if n == 0 && text != "" {
		p.fail("cannot read %.40q", text)
	}
}

func (p *parser) take(token string) bool {
	found := p.token == token
	if found {
		p.advance()
	}
	return found
}

func (p *parser) expect(token string) {
	if !p.take(token) {
		p.fail("%q is missing", token)
	}
}

func (p *parser) atName() bool    { return xmldoc.NameLen(p.token) > 0 }
func (p *parser) atLiteral() bool { return p.token != "" && (p.token[0] == '"' || p.token[0] == '\'') }

func (p *parser) followedBy(text string) bool {
	return strings.HasPrefix(strings.TrimLeft(p.rest, xmldoc.Space), text)
}

func (p *parser) literal() string {
	text := p.token[1 : len(p.token)-1]
	p.advance()
	return text
}

func (p *parser) needNodes(x expr) {
	if !x.nodeSet {
		p.fail("a node-set is needed")
	}
}

func constant(v value) expr { return expr{eval: func(focus) value { return v }} }

func (p *parser) expression() expr {
	defer func() { p.depth-- }()
	if p.depth++; p.depth > maxNesting {
		p.fail("nested more than %d deep", maxNesting)
	}
	return p.binary(precedence)
}

// precedence lists the binary operators, loosest first.
var precedence = [][]string{{"or"}, {"and"}, {"=", "!="}, {"<", "<=", ">", ">="}, {"+", "-"}, {"*", "div", "mod"}}

func (p *parser) binary(levels [][]string) expr {
	if len(levels) == 0 {
		return p.unary()
	}
	left := p.binary(levels[1:])
	for slices.Contains(levels[0], p.token) {
		operator := p.token
		p.advance()
		left = p.operate(operator, left, p.binary(levels[1:]))
	}
	return left
}

func (p *parser) unary() expr {
	if p.take("-") {
		return p.operate("*", constant(-1.0), p.unary())
	}
	x := p.path()
	for p.take("|") {
		left, right := x, p.path()
		p.needNodes(left)
		p.needNodes(right)
		x = expr{nodeSet: true, local: left.local || right.local, eval: func(f focus) value {
			return p.sorted(slices.Concat(left.eval(f).(nodes), right.eval(f).(nodes)))
		}}
	}
	return x
}

// path reads PathExpr: a location path, or a primary expression with predicates and steps.
func (p *parser) path() expr {
	start, isPrimary := p.primary()
	var steps []step
	switch {
	case isPrimary:
		start = p.filtered(start)
	case p.token == "/" || p.token == "//":
		start = expr{nodeSet: true, eval: func(focus) value { return nodes{p.top()} }}
		if p.take("/") {
			if !p.atName() && !slices.Contains([]string{"*", "@", ".", ".."}, p.token) {
				return start
			}
			steps = append(steps, p.step())
		}
	default:
		steps = append(steps, p.step())
		start = expr{nodeSet: true, local: !steps[0].enclosing, eval: func(f focus) value { return nodes{f.node} }}
	}
	for p.token == "/" || p.token == "//" {
		if p.token == "//" {
			steps = append(steps, step{axis: axes["descendant-or-self"], test: anyNode})
		}
		p.advance()
		steps = append(steps, p.step())
	}
	if len(steps) == 0 {
		return start
	}
	p.needNodes(start)
	return expr{nodeSet: true, local: start.local, eval: func(f focus) value {
		found := start.eval(f).(nodes)
		for _, s := range steps {
			found = p.follow(s, found)
		}
		return found
	}}
}

func (p *parser) primary() (x expr, ok bool) {
	switch digits := strings.TrimPrefix(p.token, "."); {
	case p.take("("):
		x = p.expression()
		p.expect(")")
	case p.atLiteral():
		x = constant(p.literal())
	case digits != "" && digits[0] >= '0' && digits[0] <= '9':
		x = constant(parseNumber(p.token))
		p.advance()
	case p.atName() && p.followedBy("(") && nodeTypes[p.token] == nil:
		x = p.call()
	default:
		return x, false
	}
	return x, true
}

func (p *parser) filtered(x expr) expr {
	predicates := p.predicates()
	if len(predicates) == 0 {
		return x
	}
	p.needNodes(x)
	return expr{nodeSet: true, local: x.local, eval: func(f focus) value {
		return p.filter(x.eval(f).(nodes), predicates)
	}}
}

func (p *parser) predicates() (list []expr) {
	for p.take("[") {
		list = append(list, p.expression())
		p.expect("]")
	}
	return list
}

func (p *parser) step() step {
	name := "child"
	switch {
	case p.take("."):
		return step{axis: axes["self"], test: anyNode}
	case p.take(".."):
		return step{axis: axes["parent"], test: anyNode}
	case p.take("@"):
		name = "attribute"
	case p.atName() && p.followedBy("::"):
		name = p.token
		p.advance()
		p.advance()
	}
	a, known := axes[name]
	if !known {
		p.fail("unknown axis %.40q", name)
	}
	s := step{axis: a}
	if nodeTypes[p.token] != nil && p.followedBy("(") {
		s.test = p.typeTest()
	} else {
		s.test, s.enclosing = p.nameTest(a.principal), name == "ancestor-or-self"
	}
	s.predicates = p.predicates()
	return s
}

func (p *parser) typeTest() func(xmldoc.Node) bool {
	name := p.token
	test := nodeTypes[name]
	p.advance()
	p.expect("(")
	defer p.expect(")")
	if name != "processing-instruction" || !p.atLiteral() {
		return test
	}
	target := p.literal()
	return func(n xmldoc.Node) bool { return test(n) && localName(n) == target }
}

func (p *parser) nameTest(principal xmldoc.Kind) func(xmldoc.Node) bool {
	name := p.token
	if !p.atName() && name != "*" {
		p.fail("a name is missing before %.40q", name)
	}
	p.advance()
	uri, local := "", name
	if prefix, rest, qualified := strings.Cut(name, ":"); qualified {
		if uri, local = p.Namespaces.URI(prefix), rest; prefix == "xml" {
			uri = xmldoc.XMLNamespace
		} else if uri == "" {
			p.fail("the prefix %.40q is not declared", prefix)
		}
	}
	return func(n xmldoc.Node) bool {
		if n.Kind != principal || principal == xmldoc.TokenNode && (n.Element() == nil || n.Parent() == nil) {
			return false
		}
		return name == "*" || (local == "*" || localName(n) == local) && p.namespaceURI(n) == uri
	}
}

func (p *parser) call() expr {
	name := p.token
	fn, known := functions[name]
	if !known || name == "here" && p.Here == nil {
		p.fail("the function %.40q is not available", name)
	}
	p.advance()
	p.expect("(")
	var args []expr
	for more := p.token != ")"; more && p.err == nil; more = p.take(",") {
		args = append(args, p.expression())
	}
	p.expect(")")
	if len(args) == 0 && fn.min == 0 && fn.max == 1 { // such a function defaults to the context node
		args = append(args, expr{nodeSet: true, local: true, eval: func(f focus) value { return nodes{f.node} }})
	}
	if len(args) < fn.min || len(args) > fn.max {
		p.fail("%.40s() is given %d arguments", name, len(args))
	} else if fn.takesNodes {
		p.needNodes(args[0])
	}
	local := slices.ContainsFunc(args, func(x expr) bool { return x.local })
	return expr{nodeSet: fn.givesNodes, local: local, eval: func(f focus) value {
		p.spend(1)
		values := make([]value, len(args))
		for i, arg := range args {
			values[i] = arg.eval(f)
		}
		return fn.run(call{p.evaluator, f, values})
	}}
}
