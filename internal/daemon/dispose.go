package daemon

import (
	"context"
	"errors"
	"fmt"
	"path"
	"slices"
	"strings"
	"time"

	"example.com/archived/config"
	"example.com/archived/internal/store"
)

// DisposeRequest names the documents to dispose of.
type DisposeRequest struct {
	Documents []string
	Reason    string
	// DryRun only says what would be removed, and what forbids it.
	DryRun bool
	// DamagedJournal goes on although a lost part of the journal may have had a hold.
	DamagedJournal bool
}

func (r DisposeRequest) forecast() bool { return r.DryRun }

// DisposalPlan is what the disposal of one document takes.
type DisposalPlan struct {
	ID    string   `json:"id"`
	Name  string   `json:"name"`
	Paths []string `json:"paths"`
	Bytes int64    `json:"bytes"`
	// ContentOf are the signatures that cannot be verified without it.
	ContentOf []string `json:"content_of,omitempty"`
	// Obstacles are the holds and the retention period that forbid it.
	Obstacles List[string] `json:"obstacles"`
}

// Disposals is what came of a request. If any plan has an obstacle, nothing was done.
type Disposals struct {
	Plans    List[DisposalPlan] `json:"documents"`
	Refused  bool               `json:"refused"`
	Disposed List[Disposal]     `json:"disposed"`
}

// Dispose removes documents for good: all that are named, or none. The caller has asked the user.
var Dispose = define("dispose", func(s *session, ctx context.Context, r DisposeRequest) (result Disposals, err error) {
	if r.Reason, err = reasonText(r.Reason); err != nil {
		return result, err
	}
	retention, err := s.retention()
	if err != nil {
		return result, err
	}
	if !r.DryRun {
		if err := s.needVouchedClock(ctx); err != nil {
			return result, err
		}
		leave, err := s.alone(ctx)
		if err != nil {
			return result, err
		}
		defer leave()
	}
	if err := s.distrustIndex(); err != nil {
		return result, err
	}
	if err := s.needWholeJournal(ctx, r); err != nil {
		return result, err
	}
	decide := func(tx *store.Tx) (events []store.Event, err error) {
		result, events, err = s.planDisposal(tx, r, retention)
		return events, err
	}
	if r.DryRun {
		err := s.store.View(func(tx *store.Tx) error {
			_, err := decide(tx)
			return err
		})
		return result, err
	}
	// The decision and its record are one step, so no hold can come between them. A crash after it
	// leaves an unfinished disposal, never a file that is gone without a record.
	if err := s.store.Append(s.now(), decide); err != nil || result.Refused {
		return result, err
	}
	if err = s.order(result.Plans); err == nil {
		result.Disposed, err = s.carryOut(ctx, false)
	}
	if err != nil {
		return result, fmt.Errorf("the disposal is on record but not finished: %w; `archived dispose --pending` finishes it", err)
	}
	return result, nil
})

// alone waits until nothing is renewing, sealing or upgrading, and keeps it so. Such work would
// take a file that goes meanwhile for a damaged one, or add a version to it.
func (s *session) alone(ctx context.Context) (leave func(), err error) {
	var entered []turnstile
	leave = func() {
		for _, t := range entered {
			t.leave()
		}
	}
	for _, t := range []turnstile{s.renewing, s.sealing, s.keeping} {
		if err := t.enter(ctx); err != nil {
			leave()
			return nil, err
		}
		entered = append(entered, t)
	}
	return leave, nil
}

const indexIncomplete = "the index was built while a part of the journal was lost, and may lack documents and holds; run `archived reindex`"

func (s *session) needWholeJournal(ctx context.Context, r DisposeRequest) error {
	if r.DamagedJournal {
		return nil
	}
	totals, err := s.store.Totals()
	if err != nil {
		return err
	}
	found, err := s.store.CheckJournal(ctx, slices.DeleteFunc([]store.Head{totals.Sealed}, store.Head.IsZero), 0)
	if err == nil && !found.Sound() {
		err = errors.New("the journal is damaged, so a hold may have been lost; put back what `archived verify` names and run `archived reindex`, or else give --damaged-journal")
	}
	if err == nil && totals.Incomplete {
		err = errors.New(indexIncomplete)
	}
	return err
}

// retentionEnd returns when a document may first be disposed of; zero if at any time.
type retentionEnd func(*store.Object) time.Time

// retention heeds the archive's own settings as well as those of this call, so that --config
// cannot shorten a period.
func (s *session) retention() (retentionEnd, error) {
	all := []config.Retention{s.settings.Retention}
	for _, file := range slices.Compact([]string{"", s.ConfigFile}) {
		settings, err := s.readSettings(file)
		if err != nil {
			return nil, err
		}
		all = append(all, settings.Retention)
	}
	return func(o *store.Object) (end time.Time) {
		// The folder that was added or watched is no part of the name, and may be what a rule names.
		names := []string{string(o.Name), path.Join(string(o.Source), string(o.Name))}
		if o.NameFile != nil && names[0] == o.ID.String() { // its name file is lost
			names = []string{""}
		}
		for _, r := range all {
			for _, name := range names {
				if t := r.Until(name, o.Stored); t.After(end) {
					end = t
				}
			}
		}
		return end
	}, nil
}

func (s *session) planDisposal(tx *store.Tx, r DisposeRequest, retention retentionEnd) (result Disposals, events []store.Event, _ error) {
	places := map[store.ID]int{}
	for _, ref := range r.Documents {
		o, err := findOne(tx, ref)
		if err != nil {
			return result, nil, err
		}
		if id, ok := store.ParseID(ref); ok && id != o.ID && tx.Object(id) != nil {
			return result, nil, usage("%s belongs to %s, and only a whole document can be disposed of", id, o.ID)
		}
		if _, seen := places[o.ID]; seen {
			continue
		}
		plan := DisposalPlan{ID: o.ID.String(), Name: o.Name.String(), Obstacles: obstacles(tx.Holds(o.ID), retention(o), s.now())}
		for _, part := range append([]*store.Object{o}, tx.Versions(o)...) {
			plan.Paths, plan.Bytes = append(plan.Paths, part.Files()...), plan.Bytes+part.Size
		}
		places[o.ID], result.Plans = len(result.Plans), append(result.Plans, plan)
		result.Refused = result.Refused || len(plan.Obstacles) > 0
		events = append(events, store.Event{Disposed: &store.Disposal{Document: o.ID, Reason: r.Reason, Size: o.Size, Digest: o.Digest}})
	}
	for e := range tx.Examinations(0) {
		_, goesToo := places[e.Document]
		for _, id := range e.Content {
			i, ok := places[id]
			if !ok || goesToo {
				continue
			}
			plan := &result.Plans[i]
			plan.ContentOf = append(plan.ContentOf, e.Document.String())
			var retained time.Time
			if signature := tx.Object(e.Document); signature != nil {
				retained = retention(signature)
			}
			for _, why := range obstacles(tx.Holds(e.Document), retained, s.now()) {
				plan.Obstacles, result.Refused = append(plan.Obstacles, fmt.Sprintf("it is the signed content of %s, which must stay: %s", e.Document, why)), true
			}
		}
	}
	if result.Refused {
		return result, nil, nil
	}
	if r.DamagedJournal {
		events = append(events, store.Event{Did: &store.Act{What: "override", Detail: "disposal without a check of the journal"}})
	}
	return result, events, nil
}

func obstacles(holds []store.Held, retained, now time.Time) (all []string) {
	for _, h := range holds {
		all = append(all, fmt.Sprintf("it is on hold since %s (hold %d, by %s): %s", h.At.Format(time.DateOnly), h.Segment, h.By, h.Reason))
	}
	if retained.Equal(config.Forever) {
		all = append(all, "its retention period has no end")
	} else if now.Before(retained) {
		all = append(all, "its retention period lasts until "+retained.Format(time.RFC3339))
	}
	return all
}

// maxReason is the most bytes in the reason for a hold, a release or a disposal.
const maxReason = 1000

func reasonText(reason string) (string, error) {
	if reason = strings.TrimSpace(reason); reason == "" || len(reason) > maxReason {
		return "", usage("--reason must say why, in at most %d bytes; the journal keeps it for good, so it should name no person", maxReason)
	}
	return reason, nil
}

// errDisposed answers whoever asks for a disposed document.
func errDisposed(d *store.Disposed) error {
	return usage("%s was disposed of on %s by %s: %s", d.Document, d.At.Format(time.DateOnly), d.By, d.Reason)
}
