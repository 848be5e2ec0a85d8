package daemon

import (
	"context"
	"maps"
	"slices"

	"golang.org/x/sync/semaphore"

	"example.com/archived/internal/integrity"
	"example.com/archived/internal/parallel"
	"example.com/archived/internal/pki/verdict"
	"example.com/archived/internal/store"
)

type auditedChain struct {
	head *store.Link
	// objects and links limit the audit to some documents' own ancestry; nil means the whole chain.
	objects []*store.Object
	links   []*store.Link

	verdict.Verdict
	files  []integrity.FileReport
	walked []*integrity.LinkReport
}

// expectations returns the links that the journal puts in the chain, by number, and the objects
// that they must prove, by path.
func (a *auditor) expectations(c *auditedChain) (links map[uint64]*store.Link, paths map[string]store.ID, err error) {
	links, paths = map[uint64]*store.Link{}, map[string]store.ID{}
	if c.objects != nil {
		for _, link := range c.links {
			links[link.Number] = link
		}
		for _, o := range c.objects {
			paths[o.Path] = o.ID
		}
		return links, paths, nil
	}
	paths = make(map[string]store.ID, c.head.Objects)
	err = a.store.View(func(tx *store.Tx) error {
		for _, link := range tx.Chain(c.head) {
			links[link.Number] = link
			for id, path := range tx.Paths(link.Seals) {
				paths[path] = id
			}
		}
		return nil
	})
	return links, paths, err
}

// auditedAtOnce is how many objects the chains under audit may have together. It bounds the memory,
// however many cores there are; each chain spreads its files over all of them.
const auditedAtOnce = 40_000

func (a *auditor) auditChains(ctx context.Context) error {
	room := semaphore.NewWeighted(auditedAtOnce)
	return parallel.For(ctx, len(a.chains), func(ctx context.Context, i int) error {
		weight := int64(min(a.chains[i].head.Objects, auditedAtOnce))
		if err := room.Acquire(ctx, weight); err != nil {
			return err
		}
		defer room.Release(weight)
		return a.auditChain(ctx, a.chains[i])
	})
}

func (a *auditor) auditChain(ctx context.Context, c *auditedChain) error {
	links, paths, err := a.expectations(c)
	if err != nil {
		return err
	}
	v := a.verifier
	if c.objects != nil {
		v.Want = func(e integrity.Entry) bool { return paths[e.File] != 0 }
		v.Follow = func(path string) bool {
			number, _, _ := store.LinkNumber(path)
			return links[number] != nil
		}
	}
	chain, err := v.Walk(ctx, c.head.Path)
	if err != nil {
		return err
	}
	if err := a.settleDisposed(c, chain, paths); err != nil {
		return err
	}
	c.Verdict, c.walked = chain.Verdict, chain.Links
	if c.objects == nil { // an audit of the whole archive keeps every link's report to its end
		for _, link := range c.walked {
			link.Signatures = nil
		}
	}
	if !a.auditLinks(ctx, c, links) {
		// What a damaged list says is no finding about any file, and it may name some that never were.
		return a.auditIDs(ctx, slices.Sorted(maps.Values(paths)))
	}
	for _, link := range chain.Links {
		a.record(integrity.Entry{File: link.Path}, link.Fault)
	}
	if err := v.CheckFiles(ctx, chain.Claims); err != nil {
		return err
	}
	for _, claim := range chain.Claims {
		delete(paths, claim.File)
		a.record(claim.Entry, claim.Fault)
		if claim.Fault == "" && chain.Intact {
			c.MergeBriefly(claim.Gaps())
		}
		if c.objects != nil {
			c.files = append(c.files, v.Report(claim))
		}
	}
	if len(paths) > 0 && c.Status != verdict.Invalid {
		c.Fail("not-listed", "%s does not list %d files that the index has as sealed by it", c.head.Path, len(paths))
	}
	return ctx.Err()
}

// auditLinks compares the links with the journal, and reports whether the newest is as written.
// No signature covers every byte of its own file, and no list names a link as first written.
func (a *auditor) auditLinks(ctx context.Context, c *auditedChain, links map[uint64]*store.Link) (headSound bool) {
	headSound = true
	for _, number := range slices.Sorted(maps.Keys(links)) {
		link := links[number]
		fault := integrity.Changed
		if link.Digest.Hash != 0 {
			_, fault = a.verifier.Check(ctx, link.Path, []store.Digest{link.Digest}, 0)
		}
		if a.record(integrity.Entry{File: link.Path}, fault); fault != "" {
			broken := verdict.Pass()
			broken.Fail(integrity.CodeLinkChanged, "%s: the link is %s", link.Path, fault)
			c.MergeBriefly(broken)
			headSound = headSound && number != c.head.Number
		}
		if link.Tree != nil {
			_, fault := a.verifier.Check(ctx, store.TreePath(link.Path), []store.Digest{link.Tree.Digest}, 0)
			a.record(integrity.Entry{File: store.TreePath(link.Path)}, fault)
		}
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	a.result.Links += len(links)
	return headSound
}

// auditIDs is auditObjects, a page at a time.
func (a *auditor) auditIDs(ctx context.Context, ids []store.ID) error {
	for page := range slices.Chunk(ids, auditedAtOnce/4) {
		objects, err := store.Read(a.store, func(tx *store.Tx) (objects []*store.Object) {
			for _, id := range page {
				if o := tx.Object(id); o != nil { // or else it was disposed of meanwhile
					objects = append(objects, o)
				}
			}
			return objects
		})
		if err == nil {
			err = a.auditObjects(ctx, objects)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// auditObjects compares files that no sound link lists with the digests from their arrival.
func (a *auditor) auditObjects(ctx context.Context, objects []*store.Object) error {
	read := func(i int) integrity.Read { return integrity.Read{Entry: integrity.EntryOf(objects[i])} }
	return a.verifier.CheckAll(ctx, len(objects), read, func(i int, _ store.Digest, fault integrity.Fault) { a.record(read(i).Entry, fault) })
}
