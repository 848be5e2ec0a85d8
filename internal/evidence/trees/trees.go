// Package trees keeps an archive's evidence records (RFC 4998) as one time-stamped hash tree for
// each link, from which any file's record can be drawn.
//
// A tree takes its digests from its link, so it reads no document and covers nothing that the link
// does not. Links never wait for trees: one whose tree could not be made is stored without it, and
// gets it later. Start with [Planter] to make trees and with [Load] to draw records.
package trees

import (
	"cmp"
	"fmt"
	"slices"

	"example.com/archived/internal/formats/ers"
	"example.com/archived/internal/integrity"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/verdict"
	"example.com/archived/internal/store"
)

// maxSize is the largest tree file that is read.
const maxSize = 256 << 20

// CodeDamaged is the code of the reason for a tree file that is changed or missing.
const CodeDamaged = "tree-damaged"

// Load reads the trees of the given links, which may repeat. It leaves out each tree that is not
// what the journal says, with a reason.
func Load(files store.Files, links []*store.Link) (*ers.History, []verdict.Reason) {
	links = slices.SortedFunc(slices.Values(links), func(a, b *store.Link) int { return cmp.Compare(a.Number, b.Number) })
	history := new(ers.History)
	var damaged []verdict.Reason
	for _, link := range slices.CompactFunc(links, func(a, b *store.Link) bool { return a.Number == b.Number }) {
		if link.Tree == nil {
			continue
		}
		path := store.TreePath(link.Path)
		if batch, fault := read(files, path, link.Tree.Digest); fault == "" {
			history.Add(link.Number, batch)
		} else {
			damaged = append(damaged, verdict.Reason{Code: CodeDamaged, Message: fmt.Sprintf("%s is %s", path, fault)})
		}
	}
	return history, damaged
}

func read(files store.Files, path string, want store.Digest) (*ers.Batch, integrity.Fault) {
	data, err := store.ReadFile(files, path, maxSize)
	if err != nil {
		return nil, integrity.FaultOf(err)
	}
	batch, err := ers.ParseBatch(data)
	if err != nil || !want.Matches(data) {
		return nil, integrity.Changed
	}
	return batch, ""
}

// describe returns the journal's record of a tree.
func describe(batch *ers.Batch, data []byte, trust *pki.Trust) *store.Tree {
	signed := batch.Token.Check()
	pool := pki.NewValidator(trust, batch.Token.Data)
	var path pki.Path
	if signed.Certificate != nil {
		path = pool.Chain(signed.Certificate)
	}
	basis := store.Basis{Hash: batch.Hash}
	basis.TSA, basis.Ends = integrity.PathBasis(path, verdict.CauseTSA, nil)
	for _, a := range slices.Concat(signed.Algorithms, pool.Algorithms(path)) {
		if !slices.Contains(basis.Algorithms, a) {
			basis.Algorithms = append(basis.Algorithms, a)
		}
	}
	return &store.Tree{Digest: store.DigestOf(pki.SHA256, data), Time: batch.Token.Time, Basis: basis}
}

// found describes the tree file that lies beside a link, though the journal does not have it.
func found(files store.Files, link string) (*store.Tree, error) {
	data, err := store.ReadFile(files, store.TreePath(link), maxSize)
	if err != nil {
		return nil, err
	}
	batch, err := ers.ParseBatch(data)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", store.TreePath(link), err)
	}
	return describe(batch, data, nil), nil
}

// Recover is [integrity.Recover], and also finds the link's tree.
func Recover(files store.Files, path string) (*store.Link, []*store.Object, error) {
	link, objects, err := integrity.Recover(files, path)
	if err == nil {
		link.Tree, _ = found(files, path) // [Planter.CatchUp] reports one that is damaged
	}
	return link, objects, err
}
