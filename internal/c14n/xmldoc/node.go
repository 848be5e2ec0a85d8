package xmldoc

import (
	"fmt"

	"github.com/beevik/etree"
)

// Kind tells the nodes that etree has no token for from the rest. The order is document order.
type Kind uint8

// The kinds of [Node].
const (
	TokenNode Kind = iota // the root, an element, text, a comment or a processing instruction
	NamespaceNode
	AttributeNode
)

// Node is a node of the XPath data model (XPath 1.0, Section 5). Nodes compare with ==.
type Node struct {
	// Token is the node itself, or the element that owns an attribute or namespace node.
	Token etree.Token
	Kind  Kind
	// Index is the place of an attribute in the Attr of its element.
	Index int
	// Prefix is the name of a namespace node.
	Prefix string
}

// Parent returns the parent of n, or nil for the root.
func (n Node) Parent() *etree.Element {
	if n.Kind != TokenNode {
		return n.Token.(*etree.Element)
	}
	return n.Token.Parent()
}

// Element returns n if it is an element or the root, and otherwise nil.
func (n Node) Element() *etree.Element {
	if e, ok := n.Token.(*etree.Element); ok && n.Kind == TokenNode {
		return e
	}
	return nil
}

// The work allowed for one file. Without a bound, a small file could ask for hours of
// canonicalisation or XPath.
const (
	// BaseSteps are free. A step is one node visited, which is slow, so no file buys more than maxSteps.
	BaseSteps    = 4_000_000
	stepsPerByte = 8
	maxSteps     = 24_000_000

	// Text is copied and hashed once for each signature and time-stamp over it. Beyond baseBytes,
	// input may be handled manyPasses times as far as maxBytes go, and any input fewPasses times.
	baseBytes  = 128 << 20
	maxBytes   = 1 << 30
	manyPasses = 256
	fewPasses  = 64
)

// ErrWork is returned once a [Budget] is used up.
var ErrWork = fmt.Errorf("%w: its references and transforms ask for too much work", ErrLimit)

// Budget counts the work that is spent on one file. Once it is used up, it stays so.
type Budget struct {
	input, steps, bytes int64
	over                bool
}

// NewBudget returns the budget for a file of size bytes.
func NewBudget(size int) *Budget { return &Budget{input: int64(size)} }

// Allow adds the share of size more bytes of input, such as a detached document.
func (b *Budget) Allow(size int) { b.input += int64(size) }

// Spend takes steps from the budget and reports whether it had them.
func (b *Budget) Spend(steps int) bool {
	b.steps += int64(steps)
	b.over = b.over || b.steps > min(BaseSteps+stepsPerByte*b.input, maxSteps)
	return !b.over
}

// SpendBytes is [Budget.Spend] for text that is only copied or hashed.
func (b *Budget) SpendBytes(n int) bool {
	b.bytes += int64(n)
	b.over = b.over || b.bytes > max(min(baseBytes+manyPasses*b.input, maxBytes), fewPasses*b.input)
	return !b.over
}
