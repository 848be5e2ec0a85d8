package upgrade

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"time"

	"example.com/archived/internal/check"
	"example.com/archived/internal/parallel"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/store"
)

// Content is found by its digest. The index has one digest for each file, so for a signature that
// uses another hash files must be read, and that is bounded.
const (
	// Of the files that were there first, the nearest in the order of arrival are read.
	maxRehashFiles = 10_000
	maxRehashBytes = 4 << 30
	// Files that come later are read for this long.
	rehashFor = 90 * 24 * time.Hour
	// maxNamesakes is how many documents of one name or digest are tried.
	maxNamesakes = 8
)

// wants is what a document is waiting for.
type wants struct {
	Document store.ID
	Digests  []store.Digest `json:",omitempty"`
	Names    []store.Name   `json:",omitempty"`
	// Since is when the search began, and Searched the newest object that it has covered.
	Since    time.Time
	Searched store.ID
	// Found have arrived and are yet to be tried.
	Found []store.ID `json:",omitempty"`
}

var wanted = store.NewNotes[wants]("wanted")

func (w wants) empty() bool { return len(w.Digests)+len(w.Names) == 0 }

func wantsOf(report check.Report, names []string) (w wants) {
	for _, s := range report.Signatures {
		for _, text := range s.MissingContent {
			var d store.Digest
			if d.UnmarshalText([]byte(text)) == nil {
				w.Digests = append(w.Digests, d)
			}
		}
	}
	slices.Sort(names)
	for _, name := range slices.Compact(names) {
		w.Names = append(w.Names, store.Name(name))
	}
	return w
}

func distance(a, b store.ID) store.ID { return max(a, b) - min(a, b) }

// findContent looks for what the documents lack, and judges them again with what it finds: first
// by name, which is cheap, and then by digest, in one pass for all of them.
func (w *work) findContent(ctx context.Context, documents []*document) error {
	searching := slices.DeleteFunc(slices.Clone(documents), func(d *document) bool { return d.wants.empty() })
	if len(searching) == 0 {
		return nil
	}
	found := map[store.ID][]store.ID{}
	earlier := map[store.ID]wants{}
	var newest store.ID
	err := w.Archive.View(func(tx *store.Tx) error {
		newest = tx.LastObject
		for _, d := range searching {
			id := d.original.ID
			earlier[id], _ = wanted.Get(tx, id.String())
			found[id] = earlier[id].Found
			for _, name := range d.wants.Names {
				namesakes := tx.Named(name)
				slices.SortFunc(namesakes, func(a, b *store.Object) int { return cmp.Compare(distance(a.ID, id), distance(b.ID, id)) })
				for _, o := range namesakes[:min(len(namesakes), maxNamesakes)] {
					found[id] = append(found[id], o.ID)
				}
			}
		}
		return nil
	})
	if err == nil {
		err = w.tryContent(ctx, searching, found)
	}
	if err != nil {
		return err
	}
	var unsearched []wants
	for _, d := range searching {
		if id := d.original.ID; len(d.wants.Digests) > 0 && earlier[id].Searched == 0 {
			unsearched = append(unsearched, wants{Document: id, Digests: d.wants.Digests})
		}
	}
	if found, err = w.searchBack(ctx, unsearched); err == nil {
		err = w.tryContent(ctx, searching, found)
	}
	for _, d := range searching {
		before := earlier[d.original.ID]
		d.contentDamaged = !d.wants.empty() && slices.ContainsFunc(d.content, func(o *store.Object) bool {
			_, fault := w.reader().Check(ctx, o.Path, []store.Digest{o.Digest}, 0)
			return fault != ""
		})
		d.wants.Document, d.wants.Since, d.wants.Searched = d.original.ID, cmp.Or(before.Since, w.Now()), cmp.Or(before.Searched, newest)
	}
	return err
}

// tryContent judges each document again that has new candidates.
func (w *work) tryContent(ctx context.Context, documents []*document, found map[store.ID][]store.ID) error {
	return parallel.For(ctx, len(documents), func(ctx context.Context, i int) error {
		d := documents[i]
		had := len(d.content)
		err := w.Archive.View(func(tx *store.Tx) error {
			for _, id := range found[d.original.ID] {
				known := id == d.original.ID || slices.ContainsFunc(d.content, func(o *store.Object) bool { return o.ID == id })
				if o := tx.Object(id); o != nil && !known {
					d.content = append(d.content, o)
				}
			}
			return nil
		})
		if err != nil || len(d.content) == had {
			return err
		}
		return w.guarded(w.judgeStored)(ctx, d)
	})
}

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
