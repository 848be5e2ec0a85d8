package replica

import (
	"context"
	"slices"
	"strings"

	"example.com/archived/internal/store"
)

// ordered holds, under a document's id, the segment of a disposal that was asked for through this
// program. Whoever can write to the archive's folder can forge a record, and a replica is there to
// outlast that, so any other disposal reaches it only once a link seals the record.
var ordered = store.NewNotes[uint64]("disposal-ordered")

// Order notes that a user has just disposed of a document.
func Order(tx *store.Tx, document store.ID) {
	if d := tx.Disposal(document); d != nil {
		ordered.Put(tx, document.String(), d.Segment)
	}
}

func believed(tx *store.Tx, d *store.Disposed) bool {
	segment, _ := ordered.Get(tx, d.Document.String())
	return d.Segment <= tx.Sealed.Segment || segment == d.Segment
}

const causeUnsealed = "no link seals the disposal yet"

// EraseFiles removes a disposed document's files from one copy, with the damaged bytes that repairs
// set aside from them. It returns what stays.
func EraseFiles(files store.Files, paths []string) (pending []store.PendingCopy) {
	for _, path := range paths {
		aside, err := list(files, store.AsideDir(path))
		if err != nil {
			pending = append(pending, store.PendingCopy{Path: store.AsideDir(path), Cause: cause(err)})
		}
		slices.Sort(aside)
		for _, path := range append(aside, path) {
			if err := files.Remove(path); err != nil {
				pending = append(pending, store.PendingCopy{Path: path, Cause: cause(err)})
			}
		}
	}
	return pending
}

// Erase takes disposed documents out of every replica, and returns what stays of each.
func (s *Set) Erase(ctx context.Context, disposals []*store.Disposed) map[store.ID][]store.PendingCopy {
	pending := map[store.ID][]store.PendingCopy{}
	for _, r := range s.Replicas {
		erased := r.State().Erased
		todo := slices.DeleteFunc(slices.Clone(disposals), func(d *store.Disposed) bool { return d.Segment <= erased })
		keep := func(d *store.Disposed, copies []store.PendingCopy) {
			for _, c := range copies {
				pending[d.Document] = append(pending[d.Document], store.PendingCopy{Path: r.name + "/" + c.Path, Cause: c.Cause})
			}
		}
		if len(todo) == 0 {
			continue
		}
		err := s.change(ctx, r, func(v *visit) error {
			for _, d := range todo {
				keep(d, s.erase(v, d))
			}
			return nil
		})
		for _, d := range todo {
			if err != nil {
				keep(d, staying(d.Paths, "the replica is out of reach"))
			}
		}
	}
	return pending
}

// Settled reports whether a disposal is on record as pending in the replica, and no longer is.
func (r *Replica) Settled(d *store.Disposed) bool {
	return d.Segment <= r.State().Erased &&
		slices.ContainsFunc(d.Pending, func(c store.PendingCopy) bool { return strings.HasPrefix(c.Path, r.name+"/") })
}

func staying(paths []string, cause string) (pending []store.PendingCopy) {
	for _, path := range paths {
		pending = append(pending, store.PendingCopy{Path: path, Cause: cause})
	}
	return pending
}

func (s *Set) erase(v *visit, d *store.Disposed) []store.PendingCopy {
	if ok, _ := store.Read(s.Store, func(tx *store.Tx) bool { return believed(tx, d) }); ok {
		return EraseFiles(v, d.Paths)
	}
	return staying(slices.DeleteFunc(slices.Clone(d.Paths), func(path string) bool {
		there, err := exists(v, path)
		aside, _ := list(v, store.AsideDir(path))
		return err == nil && !there && len(aside) == 0
	}), causeUnsealed)
}

// eraseDisposed carries out the disposals that a replica has missed.
func (s *Set) eraseDisposed(v *visit) error {
	state := v.State()
	var totals store.Totals
	var todo []*store.Disposed
	err := s.Store.View(func(tx *store.Tx) error {
		if totals = tx.Totals; tx.DisposedDocuments == state.Disposed && state.Kept == 0 {
			return nil
		}
		for d := range tx.Disposals() {
			if d.Segment > state.Erased {
				todo = append(todo, d)
			}
		}
		return nil
	})
	if err != nil {
		return err
	}
	erased, kept := totals.Segment, 0
	for _, d := range todo {
		if len(s.erase(v, d)) > 0 {
			erased, kept = min(erased, d.Segment-1), kept+1
		}
	}
	v.change(func(state *State) { state.Erased, state.Disposed, state.Kept = erased, totals.DisposedDocuments, kept })
	return nil
}
