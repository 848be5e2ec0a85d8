package daemon

import (
	"context"
	"errors"
	"io/fs"
	"slices"
	"time"

	"example.com/archived/internal/ingest"
	"example.com/archived/internal/replica"
	"example.com/archived/internal/store"
)

const codeDisposalPending = "disposal-pending"

// Disposal is the record of a disposed document.
type Disposal struct {
	ID string `json:"id"`
	store.Origin
	Reason string       `json:"reason"`
	Paths  List[string] `json:"paths"`
	// Sealed is set once a link proves the record.
	Sealed bool `json:"sealed"`
	// Pending are the files that could not be removed. Remaining are those that an audit found.
	Pending   []store.PendingCopy `json:"pending,omitempty"`
	Remaining []string            `json:"remaining,omitempty"`
}

func disposalOf(d *store.Disposed, sealedTo uint64) Disposal {
	return Disposal{ID: d.Document.String(), Origin: d.Origin, Reason: d.Reason, Paths: d.Paths, Sealed: d.Segment <= sealedTo, Pending: d.Pending}
}

// FinishDisposals removes what is left of disposed documents: after a crash, under a lock that has
// since ended, or brought back with a backup.
var FinishDisposals = define("finish-disposals", func(s *session, ctx context.Context, _ None) (Disposals, error) {
	leave, err := s.alone(ctx)
	if err != nil {
		return Disposals{}, err
	}
	defer leave()
	done, err := s.carryOut(ctx, true)
	return Disposals{Disposed: done}, err
})

// resumeDisposals is the part of a renewal run that finishes disposals. `status` shows what it
// could not.
func (s *session) resumeDisposals(ctx context.Context) {
	open, err := store.Read(s.store, (*store.Tx).UnfinishedDisposals)
	if err != nil || len(open) == 0 {
		return
	}
	leave, err := s.alone(ctx)
	if err != nil {
		return
	}
	defer leave()
	if _, err := s.carryOut(ctx, false); err != nil {
		s.Log.Warn("cannot finish a disposal", "error", err)
	}
}

// remaining returns the files of a disposed document that are still there, if only as damaged bytes.
func (s *session) remaining(d *store.Disposed) []string {
	return slices.DeleteFunc(slices.Clone(d.Paths), func(path string) bool {
		for _, err := range s.store.List(store.AsideDir(path)) {
			if err == nil {
				return false
			}
		}
		f, err := s.store.Open(path)
		if err == nil {
			_ = f.Close()
		}
		return errors.Is(err, fs.ErrNotExist)
	})
}

// carryOut takes each unfinished disposal as far as it goes, and with search also each finished one
// whose files are back. Every step can be repeated.
func (s *session) carryOut(ctx context.Context, search bool) (done []Disposal, err error) {
	if err := s.store.Settle(); err != nil {
		return nil, err
	}
	var sealedTo uint64
	open, err := store.Read(s.store, func(tx *store.Tx) []*store.Disposed {
		if sealedTo = tx.Sealed.Segment; search {
			return slices.Collect(tx.Disposals())
		}
		return tx.UnfinishedDisposals()
	})
	if err != nil {
		return nil, err
	}
	var events []store.Event
	clean := false
	finished := func(d *store.Disposed) bool { return d.Removed && len(d.Pending) == 0 }
	open = slices.DeleteFunc(open, func(d *store.Disposed) bool { return finished(d) && len(s.remaining(d)) == 0 })
	staying := s.removeEverywhere(ctx, open)
	for _, d := range open {
		pending := staying[d.Document]
		if !d.Removed || finished(d) || !slices.Equal(pending, d.Pending) { // another vain try is no event
			events = append(events, store.Event{Removed: &store.Removal{Document: d.Document, Pending: pending}})
			clean = true
		}
		d.Pending = pending
		done = append(done, disposalOf(d, sealedTo))
	}
	if !clean {
		return done, nil
	}
	if err := s.cleanIndex(); err != nil {
		return done, err
	}
	return done, s.store.Append(s.now(), func(*store.Tx) ([]store.Event, error) { return events, nil })
}

// removeEverywhere is the one way in which a disposal reaches stored bytes. It returns the copies
// that stay for now.
func (s *session) removeEverywhere(ctx context.Context, disposals []*store.Disposed) map[store.ID][]store.PendingCopy {
	pending := map[store.ID][]store.PendingCopy{}
	for _, d := range disposals {
		pending[d.Document] = replica.EraseFiles(s.store, d.Paths)
	}
	for id, copies := range s.replicas().Erase(ctx, disposals) {
		pending[id] = append(pending[id], copies...)
	}
	return pending
}

// order lets the disposals that a user has just asked for reach the replicas at once.
func (s *session) order(plans []DisposalPlan) error {
	return s.store.Update(func(tx *store.Tx) error {
		for _, plan := range plans {
			id, _ := store.ParseID(plan.ID)
			replica.Order(tx, id)
		}
		return nil
	})
}

// cleanIndex removes the traces that are not kept under a document's id or path, has signatures
// that lost their content judged again, and leaves no deleted record in the file.
func (s *session) cleanIndex() error {
	err := s.store.Update(func(tx *store.Tx) error {
		ingest.ForgetDisposed(tx)
		var bereft []store.ID
		for e := range tx.Examinations(0) {
			if slices.ContainsFunc(e.Content, tx.Disposed) {
				bereft = append(bereft, e.Document)
			}
		}
		for _, id := range bereft {
			tx.Reschedule(id, s.now().Truncate(time.Second))
		}
		return nil
	})
	if err != nil {
		return err
	}
	return s.store.Compact()
}

// JournalState is what `status` says of the journal and of disposals.
type JournalState struct {
	// Head is for noting elsewhere, and for `verify --head`.
	Head store.Head `json:"head,omitzero"`
	// Sealed is the last segment that a link seals.
	Sealed   uint64 `json:"journal_sealed"`
	Disposed int    `json:"disposed"`
	Held     int    `json:"held"`
}

func (s *session) addJournal(ctx context.Context, h *Health) error {
	var sealed store.Head
	err := s.store.View(func(tx *store.Tx) error {
		sealed, h.Sealed, h.Disposed, h.Held = tx.Sealed, tx.Sealed.Segment, tx.DisposedDocuments, len(tx.HeldDocuments())
		if open := tx.UnfinishedDisposals(); len(open) > 0 {
			h.raise(codeDisposalPending, "%d disposals are not finished, such as that of %s; run `archived dispose --pending`", len(open), open[0].Document)
		}
		return nil
	})
	if err == nil {
		h.Head, err = s.store.Head(ctx, sealed.Digest.Hash)
	}
	return err
}
