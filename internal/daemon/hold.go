package daemon

import (
	"context"
	"slices"
	"time"

	"example.com/archived/internal/store"
)

// HoldRequest places or lifts a hold on documents.
type HoldRequest struct {
	Documents []string
	Reason    string
	// Number is the hold to lift. It may be zero where a document has only one.
	Number uint64
}

// DocumentHold is a hold on one document. The segment of its origin is its number.
type DocumentHold struct {
	ID   string `json:"id"`
	Name string `json:"name"`
	store.Held
}

// PlaceHold forbids the disposal of documents, and returns their holds.
var PlaceHold = define("hold", func(s *session, _ context.Context, r HoldRequest) (List[DocumentHold], error) {
	return s.changeHolds(r, func(_ *store.Tx, hold *store.Hold) (store.Event, error) { return store.Event{Held: hold}, nil })
})

// ReleaseHold lifts one hold from each document, and returns those that they still have.
var ReleaseHold = define("release", func(s *session, _ context.Context, r HoldRequest) (List[DocumentHold], error) {
	return s.changeHolds(r, func(tx *store.Tx, release *store.Hold) (store.Event, error) {
		holds := slices.DeleteFunc(tx.Holds(release.Document), func(h store.Held) bool { return r.Number != 0 && h.Segment != r.Number })
		switch len(holds) {
		case 0:
			return store.Event{}, usage("%s has no such hold; `archived hold` lists them", release.Document)
		case 1:
			release.Lifts = holds[0].Segment
			return store.Event{Released: release}, nil
		}
		return store.Event{}, usage("%s has %d holds; say which with --hold, as `archived hold` lists them", release.Document, len(holds))
	})
})

// ListHolds returns every hold in force.
var ListHolds = define("holds", func(s *session, _ context.Context, _ None) (List[DocumentHold], error) {
	return store.Read(s.store, func(tx *store.Tx) List[DocumentHold] { return holdsOf(tx, tx.HeldDocuments()) })
})

func (s *session) changeHolds(r HoldRequest, change func(*store.Tx, *store.Hold) (store.Event, error)) (_ List[DocumentHold], err error) {
	if r.Reason, err = reasonText(r.Reason); err != nil {
		return nil, err
	}
	var ids []store.ID
	err = s.store.Append(s.now(), func(tx *store.Tx) (events []store.Event, _ error) {
		for _, ref := range r.Documents {
			o, err := findOne(tx, ref)
			if err != nil {
				return nil, err
			}
			if slices.Contains(ids, o.ID) {
				continue
			}
			event, err := change(tx, &store.Hold{Document: o.ID, Reason: r.Reason})
			if err != nil {
				return nil, err
			}
			ids, events = append(ids, o.ID), append(events, event)
		}
		return events, nil
	})
	if err != nil {
		return nil, err
	}
	return store.Read(s.store, func(tx *store.Tx) List[DocumentHold] { return holdsOf(tx, ids) })
}

func holdsOf(tx *store.Tx, ids []store.ID) (all []DocumentHold) {
	for _, id := range ids {
		name := ""
		if o := tx.Object(id); o != nil {
			name = o.Name.String()
		}
		for _, h := range tx.Holds(id) {
			all = append(all, DocumentHold{id.String(), name, h})
		}
	}
	return all
}

// Keeping is what stands in the way of a document's disposal.
type Keeping struct {
	Holds         []store.Held `json:"holds,omitempty"`
	RetainedUntil time.Time    `json:"retained_until,omitzero"`
}

func (s *session) keepingOf(o *store.Object) (Keeping, error) {
	retention, err := s.retention()
	if err != nil {
		return Keeping{}, err
	}
	return store.Read(s.store, func(tx *store.Tx) Keeping { return Keeping{tx.Holds(o.ID), retention(o)} })
}
