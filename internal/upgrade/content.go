package upgrade

import (
	"cmp"
	"context"
	"slices"
	"time"

	"example.com/archived/internal/check"
	"example.com/archived/internal/parallel"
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
