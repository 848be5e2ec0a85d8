package xpath

import (
	"cmp"
	"slices"
	"strings"

	"github.com/beevik/etree"

	"example.com/archived/internal/c14n/xmldoc"
)

// visit is given each node of an axis, and returns false to end the walk.
type visit func(xmldoc.Node) bool

// axis is one of the thirteen of XPath 1.0, Section 2.2. A reverse axis walks against document order.
type axis struct {
	walk      func(xmldoc.Node, visit) bool
	reverse   bool
	principal xmldoc.Kind
}

var axes = map[string]axis{
	"self":               {walk: func(n xmldoc.Node, v visit) bool { return v(n) }},
	"child":              {walk: children},
	"descendant":         {walk: descendants},
	"descendant-or-self": {walk: subtree},
	"parent":             {walk: func(n xmldoc.Node, v visit) bool { return n.Parent() == nil || v(parent(n)) }},
	"ancestor":           {walk: ancestors, reverse: true},
	"ancestor-or-self":   {walk: selfAndAncestors, reverse: true},
	"following-sibling":  {walk: followingSiblings},
	"preceding-sibling":  {walk: precedingSiblings, reverse: true},
	"following":          {walk: following},
	"preceding":          {walk: preceding, reverse: true},
	"attribute":          {walk: attributes, principal: xmldoc.AttributeNode},
	"namespace":          {walk: namespaces, principal: xmldoc.NamespaceNode},
}

func parent(n xmldoc.Node) xmldoc.Node { return xmldoc.Node{Token: n.Parent()} }

func forward(tokens []etree.Token, v visit) bool {
	return !slices.ContainsFunc(tokens, func(t etree.Token) bool { return !v(xmldoc.Node{Token: t}) })
}

func backward(tokens []etree.Token, v visit) bool {
	for _, t := range slices.Backward(tokens) {
		if !v(xmldoc.Node{Token: t}) {
			return false
		}
	}
	return true
}

func children(n xmldoc.Node, v visit) bool {
	return n.Element() == nil || forward(n.Element().Child, v)
}

func descendants(n xmldoc.Node, v visit) bool {
	return children(n, func(c xmldoc.Node) bool { return subtree(c, v) })
}

func subtree(n xmldoc.Node, v visit) bool { return v(n) && descendants(n, v) }

func subtreeBackward(n xmldoc.Node, v visit) bool {
	each := func(c xmldoc.Node) bool { return subtreeBackward(c, v) }
	return (n.Element() == nil || backward(n.Element().Child, each)) && v(n)
}

func ancestors(n xmldoc.Node, v visit) bool {
	return n.Parent() == nil || selfAndAncestors(parent(n), v)
}

func selfAndAncestors(n xmldoc.Node, v visit) bool { return v(n) && ancestors(n, v) }

func hasSiblings(n xmldoc.Node) bool { return n.Kind == xmldoc.TokenNode && n.Parent() != nil }

func followingSiblings(n xmldoc.Node, v visit) bool {
	return !hasSiblings(n) || forward(n.Parent().Child[n.Token.Index()+1:], v)
}

func precedingSiblings(n xmldoc.Node, v visit) bool {
	return !hasSiblings(n) || backward(n.Parent().Child[:n.Token.Index()], v)
}

func following(n xmldoc.Node, v visit) bool {
	if n.Kind != xmldoc.TokenNode && !descendants(parent(n), v) {
		return false
	}
	return selfAndAncestors(n, func(a xmldoc.Node) bool {
		return followingSiblings(a, func(s xmldoc.Node) bool { return subtree(s, v) })
	})
}

func preceding(n xmldoc.Node, v visit) bool {
	return selfAndAncestors(n, func(a xmldoc.Node) bool {
		return precedingSiblings(a, func(s xmldoc.Node) bool { return subtreeBackward(s, v) })
	})
}

func attributes(n xmldoc.Node, v visit) bool {
	if n.Element() == nil {
		return true
	}
	for i, a := range n.Element().Attr {
		if _, declares := xmldoc.Declares(a); !declares && !v(xmldoc.Node{Token: n.Token, Kind: xmldoc.AttributeNode, Index: i}) {
			return false
		}
	}
	return true
}

func namespaces(n xmldoc.Node, v visit) bool {
	if n.Element() == nil || n.Parent() == nil {
		return true
	}
	prefixes := []string{"xml"}
	for _, b := range xmldoc.ScopeOf(n.Element()) {
		prefixes = append(prefixes, b.Prefix)
	}
	slices.Sort(prefixes)
	return !slices.ContainsFunc(prefixes, func(prefix string) bool {
		return !v(xmldoc.Node{Token: n.Token, Kind: xmldoc.NamespaceNode, Prefix: prefix})
	})
}

func anyNode(xmldoc.Node) bool { return true }

func is[T etree.Token](n xmldoc.Node) bool {
	_, ok := n.Token.(T)
	return ok
}

var nodeTypes = map[string]func(xmldoc.Node) bool{
	"node":                   anyNode,
	"text":                   is[*etree.CharData],
	"comment":                is[*etree.Comment],
	"processing-instruction": is[*etree.ProcInst],
}

// step is one location step.
type step struct {
	axis       axis
	test       func(xmldoc.Node) bool
	predicates []expr
	// enclosing is set if the step finds only elements that are or enclose the context node.
	enclosing bool
}

// follow takes a step from each of the nodes.
func (ev *evaluator) follow(s step, from nodes) nodes {
	var all, found nodes
	collect := func(n xmldoc.Node) bool {
		if s.test(n) {
			found = append(found, n)
		}
		return ev.spend(1)
	}
	for _, n := range from {
		if !ev.spend(1) {
			return nil
		}
		found = found[:0]
		s.axis.walk(n, collect)
		kept := ev.filter(found, s.predicates)
		if s.axis.reverse {
			slices.Reverse(kept)
		}
		if len(from) == 1 {
			return kept
		}
		if all = append(all, kept...); len(all) > xmldoc.MaxNodes {
			ev.err = xmldoc.ErrWork
		}
	}
	return ev.sorted(all)
}

// filter applies predicates to nodes that are in the order of their axis.
func (ev *evaluator) filter(found nodes, predicates []expr) nodes {
	for _, predicate := range predicates {
		var kept nodes
		for i, n := range found {
			if !ev.spend(1) {
				return nil
			}
			v := predicate.eval(focus{n, i + 1, len(found)})
			if position, isNumber := v.(float64); isNumber && position == float64(i+1) || !isNumber && toBool(v) {
				kept = append(kept, n)
			}
		}
		found = kept
	}
	return found
}

// sorted puts nodes in document order and drops repeats.
func (ev *evaluator) sorted(found nodes) nodes {
	if len(found) < 2 {
		return found
	}
	if ev.order == nil {
		ev.order = map[etree.Token]int{}
		subtree(ev.top(), func(n xmldoc.Node) bool {
			ev.order[n.Token] = len(ev.order)
			return ev.spend(1)
		})
	}
	slices.SortFunc(found, func(a, b xmldoc.Node) int {
		if !ev.spend(1) {
			return 0
		}
		return cmp.Or(ev.order[a.Token]-ev.order[b.Token], cmp.Compare(a.Kind, b.Kind), a.Index-b.Index, strings.Compare(a.Prefix, b.Prefix))
	})
	return slices.Compact(found)
}
