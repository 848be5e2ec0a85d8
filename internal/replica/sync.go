package replica

import (
	"context"
	"errors"
	"slices"

	"example.com/archived/internal/integrity"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/store"
)

// A step of a replica's catching up ends with the segment that takes it past either of these.
const (
	stepFiles = 2000
	stepBytes = 256 << 20
)

// Sync gives a replica all that the archive has by now, and takes disposed documents out of it. It
// reads only what is new. Its failure is also kept as the replica's [State.Problem].
func (s *Set) Sync(ctx context.Context, r *Replica) error { return s.sync(ctx, r, false) }

// Refresh is [Set.Sync] that also rereads the replica's keys, trust data and settings, and looks
// again for the files of every disposed document.
func (s *Set) Refresh(ctx context.Context, r *Replica) error { return s.sync(ctx, r, true) }

func (s *Set) sync(ctx context.Context, r *Replica, thorough bool) error {
	started := s.Now()
	totals, err := s.Store.Totals()
	for next, first, done := uint64(0), true, false; err == nil && !done; first = false {
		// The replica is let go between steps, so that a disposal need not wait for all of them.
		err = s.change(ctx, r, func(v *visit) (err error) {
			if first {
				if err := s.start(v, thorough); err != nil {
					return err
				}
			}
			if next = max(next, v.last+1); next <= totals.Segment {
				if next, err = s.step(ctx, v, next, totals.Segment); err != nil {
					return err
				}
			}
			if done = next > totals.Segment; done {
				return s.eraseDisposed(v)
			}
			return nil
		})
	}
	switch {
	case err == nil:
		r.change(func(state *State) {
			state.Object, state.InStep, state.Problem = max(state.Object, totals.LastObject), started, State{}.Problem
		})
	case ctx.Err() == nil:
		r.change(func(state *State) { state.Problem = r.problem(err) })
	}
	return err
}

// start goes before the segments, so that a link never arrives without the root that it needs.
func (s *Set) start(v *visit, thorough bool) error {
	if thorough {
		v.change(func(state *State) { state.Erased, state.Disposed, state.Loose = 0, 0, "" })
	}
	return s.giveLoose(v)
}

// step copies some segments with their files, and returns the number to go on with. A file that
// the archive has not got right is left out, and noted as damaged in both.
func (s *Set) step(ctx context.Context, v *visit, next, last uint64) (uint64, error) {
	var items []item
	var size int64
	var object store.ID
	reached := v.last
	for ; next <= last && len(items) < stepFiles && size < stepBytes; next++ {
		segment, err := soundSegment(s.Store, next)
		if err != nil {
			return 0, err
		}
		items = append(items, segmentItem(next, segment, false))
		if segment == nil {
			continue
		}
		if theirs, err := soundSegment(v, next); err != nil {
			return 0, err
		} else if theirs != nil && !theirs.Digest.Equal(segment.Digest) {
			return 0, errForked(next)
		}
		events, err := segment.Events()
		if err != nil {
			return 0, err
		}
		for _, e := range events {
			if e.Stored != nil {
				size, object = size+e.Stored.Size, max(object, e.Stored.ID)
			}
			brought, err := s.itemsOfEvent(ctx, e)
			if err != nil {
				return 0, err
			}
			items = append(items, brought...)
		}
		reached = next
	}
	items, err := s.withoutDisposed(items)
	if err != nil {
		return 0, err
	}
	findings, err := s.ensure(ctx, v, items, s.own())
	if err != nil {
		return 0, err
	}
	v.change(func(state *State) { state.Segment, state.Object = reached, max(state.Object, object) })
	_, err = s.note(v.Replica, items, findings)
	return next, err
}

// segmentItem takes nil for a segment of which no sound copy is known.
func segmentItem(number uint64, segment *store.Segment, vouched bool) item {
	it := item{path: store.SegmentPath(number)}
	if segment != nil {
		it.want = []store.Digest{store.DigestOf(pki.SHA256, segment.Data)}
	}
	if !vouched {
		it.unvouched = number
	}
	return it
}

func (s *Set) withoutDisposed(items []item) ([]item, error) {
	return store.Read(s.Store, func(tx *store.Tx) []item {
		return slices.DeleteFunc(items, func(it item) bool { return it.document != 0 && tx.Disposed(it.document) })
	})
}

// itemsOfEvent returns the files that were committed with an event.
func (s *Set) itemsOfEvent(ctx context.Context, e store.Event) ([]item, error) {
	switch {
	case e.Stored != nil:
		return itemsOfObject(e.Stored), nil
	case e.Planted != nil:
		link, err := store.Read(s.Store, func(tx *store.Tx) *store.Link { return tx.Link(e.Planted.Link) })
		if link == nil || e.Planted.Tree == nil {
			return nil, err
		}
		return []item{itemOf(store.TreePath(link.Path), 0, e.Planted.Tree.Digest)}, err
	case e.Linked == nil:
		return nil, nil
	case len(e.Linked.Renews) == 0:
		return itemsOfLink(e.Linked), nil
	}
	// Only the link's own list has the digests of the completed links that came with it. If it is
	// damaged, that is noted, and the repair brings them.
	items := itemsOfLink(e.Linked)
	entries, err := s.entries(ctx, e.Linked, s.own())
	for _, entry := range entries {
		if entry.Role() == integrity.RolePrevious {
			items = append(items, itemOf(entry.File, 0, entry.Digest))
		}
	}
	if errors.Is(err, errNoCopy) {
		err = nil
	}
	return items, err
}
