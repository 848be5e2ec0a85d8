package upgrade

import (
	"cmp"
	"context"
	"maps"
	"slices"

	"example.com/archived/internal/pki"
	"example.com/archived/internal/store"
)

// matcher tells which documents want a digest.
type matcher struct {
	byDigest map[string][]store.ID
	hashes   []pki.Hash
	// hits counts the files found for each digest.
	hits map[string]int
}

func (m *matcher) add(w wants, rehash bool) {
	if m.byDigest == nil {
		m.byDigest, m.hits = map[string][]store.ID{}, map[string]int{}
	}
	for _, d := range w.Digests {
		m.byDigest[string(d.Sum)] = append(m.byDigest[string(d.Sum)], w.Document)
		if rehash && !slices.Contains(m.hashes, d.Hash) {
			m.hashes = append(m.hashes, d.Hash)
		}
	}
}

// wanting returns the documents that want a file with this digest, unless they have enough copies.
func (m *matcher) wanting(d store.Digest) []store.ID {
	ids := m.byDigest[string(d.Sum)]
	if len(ids) == 0 || m.hits[string(d.Sum)] == maxNamesakes {
		return nil
	}
	m.hits[string(d.Sum)]++
	return ids
}

// wantingRehashed is wanting for the hashes of o that the index lacks, for which it reads o.
func (m *matcher) wantingRehashed(ctx context.Context, files store.Files, o *store.Object) (ids []store.ID) {
	hashes := slices.DeleteFunc(slices.Clone(m.hashes), func(h pki.Hash) bool { return h == o.Digest.Hash })
	if len(hashes) == 0 {
		return ids
	}
	f, err := files.Open(o.Path)
	if err != nil {
		return ids // an audit reports it
	}
	defer f.Close()
	digests, _ := store.Pump(ctx, f, hashes, nil)
	for _, d := range digests {
		ids = append(ids, m.wanting(d)...)
	}
	return ids
}

// eachObject calls visit for the objects after the given one, a page at a time, so that no view
// of the index stays open while files are read.
func (k *Keeper) eachObject(ctx context.Context, after store.ID, visit func(*store.Object)) error {
	const pageSize = 10_000
	for {
		page, err := store.Read(k.Archive, func(tx *store.Tx) (page []*store.Object) {
			for o := range tx.Objects(after) {
				if page = append(page, o); len(page) == pageSize {
					break
				}
			}
			return page
		})
		if err != nil || len(page) == 0 {
			return err
		}
		for _, o := range page {
			if err := ctx.Err(); err != nil {
				return err
			}
			visit(o)
			after = o.ID
		}
	}
}

// searchBack looks for the digests among all that the archive holds.
func (k *Keeper) searchBack(ctx context.Context, all []wants) (map[store.ID][]store.ID, error) {
	found := map[store.ID][]store.ID{}
	if len(all) == 0 {
		return found, nil
	}
	var m matcher
	for _, w := range all {
		m.add(w, true)
	}
	gap := func(o *store.Object) store.ID { // the documents are in order, and mostly came together
		return min(distance(o.ID, all[0].Document), distance(o.ID, all[len(all)-1].Document))
	}
	take := func(o *store.Object, ids []store.ID) {
		for _, id := range ids {
			found[id] = append(found[id], o.ID)
		}
	}
	var near []*store.Object
	err := k.eachObject(ctx, 0, func(o *store.Object) {
		if take(o, m.wanting(o.Digest)); gap(o) <= maxRehashFiles/2 && o.VersionOf == 0 {
			near = append(near, o)
		}
	})
	slices.SortStableFunc(near, func(a, b *store.Object) int { return cmp.Compare(gap(a), gap(b)) })
	room := int64(maxRehashBytes)
	for _, o := range near {
		if err != nil || ctx.Err() != nil || room <= 0 {
			break
		}
		room -= o.Size
		take(o, m.wantingRehashed(ctx, k.Archive, o))
	}
	return found, cmp.Or(err, ctx.Err())
}

// offerArrivals makes each waiting document due whose content may have come since the last
// run, and returns these.
func (k *Keeper) offerArrivals(ctx context.Context) ([]store.ID, error) {
	var m matcher
	waiting, byName := map[store.ID]wants{}, map[store.Name][]store.ID{}
	var from, to store.ID
	err := k.Archive.View(func(tx *store.Tx) error {
		from, to = tx.LastObject, tx.LastObject
		for _, w := range wanted.All(tx, "") {
			waiting[w.Document], from = w, min(from, w.Searched)
			m.add(w, k.Now().Sub(w.Since) < rehashFor)
			for _, name := range w.Names {
				byName[name] = append(byName[name], w.Document)
			}
		}
		return nil
	})
	if err != nil || from == to {
		return nil, err
	}
	woken := map[store.ID]bool{}
	err = k.eachObject(ctx, from, func(o *store.Object) {
		if o.VersionOf != 0 || o.ID > to {
			return
		}
		for _, id := range slices.Concat(m.wanting(o.Digest), m.wantingRehashed(ctx, k.Archive, o), byName[o.Name]) {
			if w := waiting[id]; o.ID > w.Searched {
				w.Found = append(w.Found, o.ID)
				waiting[id], woken[id] = w, true
			}
		}
	})
	if err = cmp.Or(err, ctx.Err()); err != nil {
		return nil, err
	}
	return slices.Sorted(maps.Keys(woken)), k.Archive.Update(func(tx *store.Tx) error {
		for _, id := range slices.Sorted(maps.Keys(waiting)) {
			w := waiting[id]
			w.Searched = to
			if wanted.Put(tx, id.String(), w); woken[id] {
				tx.Reschedule(id, k.Now())
			}
		}
		return nil
	})
}
