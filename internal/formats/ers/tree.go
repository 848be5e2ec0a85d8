package ers

import (
	"bytes"
	"slices"

	"example.com/archived/internal/pki"
)

// join hashes values in ascending order (Section 4.2, step 3).
func join(h pki.Hash, values ...[]byte) []byte {
	w := h.New()
	for _, value := range slices.SortedFunc(slices.Values(values), bytes.Compare) {
		w.Write(value)
	}
	return w.Sum(nil)
}

// rehashLeaf is the leaf of a file in a hash-tree renewal (Section 5.2, step 4): its digest, then
// the digest of all earlier chains.
func rehashLeaf(h pki.Hash, digest, chains []byte) []byte {
	return h.Sum(slices.Concat(digest, chains))
}

// tree is a binary hash tree: the leaves first, the root last. A node without a sibling moves up
// as it is. Verifiers differ over longer lists, but all fold pairs alike.
type tree [][][]byte

func newTree(h pki.Hash, leaves [][]byte) tree {
	t, w := tree{leaves}, h.New()
	sums := make([]byte, 0, len(leaves)*h.Size()) // of all inner nodes
	for level := leaves; len(level) > 1; level = t[len(t)-1] {
		above := make([][]byte, 0, (len(level)+1)/2)
		for ; len(level) > 1; level = level[2:] {
			low, high := inOrder(level[0], level[1])
			w.Reset()
			w.Write(low)
			w.Write(high)
			sums = w.Sum(sums)
			above = append(above, sums[len(sums)-h.Size():len(sums):len(sums)])
		}
		t = append(t, append(above, level...))
	}
	return t
}

func inOrder(a, b []byte) (low, high []byte) {
	if bytes.Compare(a, b) > 0 {
		return b, a
	}
	return a, b
}

func (t tree) root() []byte { return t[len(t)-1][0] }

// reduce returns the lists that lead from a leaf to the root (Section 4.2); none for a lone leaf.
func (t tree) reduce(leaf int) (lists [][][]byte) {
	for depth, level := range t {
		switch node := leaf >> depth; {
		case node^1 >= len(level):
		case lists == nil:
			low, high := inOrder(level[node], level[node^1])
			lists = [][][]byte{{low, high}}
		default:
			lists = append(lists, [][]byte{level[node^1]})
		}
	}
	return lists
}

// shape is a way to fold a reduced tree. The zero value is that of Section 4.3; the others bind the
// same leaves, and are written by products that follow BSI TR-03125.
type shape struct {
	// hashLone hashes a first list of one value, instead of carrying the value up as it is.
	hashLone bool
	// listed finds the value carried up already written into the next list.
	listed bool
}

var shapes = []shape{{}, {hashLone: true}, {listed: true}, {true, true}}

func (s shape) fold(h pki.Hash, lists [][][]byte) []byte {
	carried := lists[0][0]
	if len(lists[0]) > 1 || s.hashLone {
		carried = join(h, lists[0]...)
	}
	for _, list := range lists[1:] {
		if !s.listed || !holds(list, carried) {
			list = append(slices.Clip(list), carried)
		}
		carried = join(h, list...)
	}
	return carried
}

func holds(list [][]byte, value []byte) bool {
	return slices.ContainsFunc(list, func(v []byte) bool { return bytes.Equal(v, value) })
}
