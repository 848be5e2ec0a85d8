// Package xpath evaluates XPath 1.0 as XML Signature needs it: the whole language but for
// variables, with the function here(). All work is charged to a budget, so no expression can run
// for long. Start with [Compile].
package xpath

import (
	"errors"
	"fmt"

	"github.com/beevik/etree"

	"example.com/archived/internal/c14n/xmldoc"
)

// Limits on one expression.
const (
	// MaxLength is the longest expression, in bytes.
	MaxLength = 8 << 10
	// maxNesting is the deepest nesting of parentheses, predicates and calls.
	maxNesting = 64
)

// ErrExpression is wrapped by the error for an expression that cannot be evaluated.
var ErrExpression = errors.New("bad XPath expression")

// Context is what an expression is evaluated in.
type Context struct {
	Document *xmldoc.Document
	// Namespaces binds the prefixes of the expression.
	Namespaces xmldoc.Scope
	// Here is the value of here() (XML Signature, Section 6.6.3), an element of Document, or nil.
	Here   *etree.Element
	Budget *xmldoc.Budget
}

// Expr is a compiled expression. It is not safe for concurrent use.
type Expr struct {
	root expr
	eval *evaluator
	last struct { // the element for which Test last evaluated the expression, and the answer
		element *etree.Element
		result  bool
	}
}

// Compile parses an expression and checks its types.
func Compile(text string, c Context) (*Expr, error) {
	if len(text) > MaxLength {
		return nil, fmt.Errorf("%w: an XPath expression is longer than %d bytes", xmldoc.ErrLimit, MaxLength)
	}
	p := parser{evaluator: &evaluator{Context: c}, rest: text}
	p.advance()
	root := p.expression()
	if p.token != "" {
		p.fail("unexpected %.40q", p.token)
	}
	if p.err != nil {
		return nil, p.err
	}
	return &Expr{root: root, eval: p.evaluator}, nil
}

// Select evaluates the expression at the root node and returns its nodes in document order.
func (x *Expr) Select() ([]xmldoc.Node, error) {
	if !x.root.nodeSet {
		return nil, fmt.Errorf("%w: it does not select nodes", ErrExpression)
	}
	found := x.root.eval(focus{x.eval.top(), 1, 1}).(nodes)
	return found, x.eval.err
}

// Test evaluates the expression at n, as a boolean.
func (x *Expr) Test(n xmldoc.Node) (bool, error) {
	if x.root.local {
		return toBool(x.root.eval(focus{n, 1, 1})) && x.eval.err == nil, x.eval.err
	}
	// The usual filters look only at the elements around a node, and so have one answer for an
	// element and for its attributes, namespaces and text.
	e := n.Element()
	if e == nil {
		e = n.Parent()
	}
	if e != x.last.element {
		x.last.element, x.last.result = e, toBool(x.root.eval(focus{xmldoc.Node{Token: e}, 1, 1}))
	}
	return x.last.result && x.eval.err == nil, x.eval.err
}

// focus is the context node, position and size.
type focus struct {
	node           xmldoc.Node
	position, size int
}

// expr is a compiled sub-expression. Without variables, its type is known before it runs.
type expr struct {
	eval    func(focus) value
	nodeSet bool
	// local is set if the value at a leaf node may differ from the value at its parent element.
	local bool
}

// evaluator holds what the sub-expressions share. The first error sticks; after it every axis is
// empty, so evaluation ends at once.
type evaluator struct {
	Context
	order map[etree.Token]int // document order, built on first use
	err   error
}

func (ev *evaluator) top() xmldoc.Node { return xmldoc.Node{Token: ev.Document.Top()} }

func (ev *evaluator) spend(steps int) bool {
	if ev.err == nil && !ev.Budget.Spend(steps) {
		ev.err = xmldoc.ErrWork
	}
	return ev.err == nil
}
