package upgrade

import (
	"context"
	"reflect"
	"slices"
	"time"

	"example.com/archived/internal/check"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/ltv"
	"example.com/archived/internal/pki/verdict"
	"example.com/archived/internal/store"
)

// Record is an examination in full. It names signers, so it is kept in the index alone.
type Record struct {
	Report verdict.Report
	At     time.Time
	// Obstacles say why the upgrade is no further.
	Obstacles []verdict.Reason
	// Failures counts the attempts in a row that ended in an error.
	Failures int `json:",omitempty"`
}

var records = store.NewNotes[Record]("records")

// Record returns the full record of a document that has been examined. If a rebuild of the index
// has lost that, the document is judged afresh.
func (k *Keeper) Record(ctx context.Context, o *store.Object) (record Record, err error) {
	var d *document
	err = k.Archive.View(func(tx *store.Tx) error {
		var kept bool
		if record, kept = records.Get(tx, o.ID.String()); !kept {
			d = k.loadOne(tx, o)
		}
		return nil
	})
	if err != nil || d == nil {
		return record, err
	}
	err = k.guarded(k.judgeFirst)(ctx, d)
	return Record{Report: d.report.Report, At: k.Now()}, err
}

func codes(reasons []verdict.Reason) []string {
	var all []string
	for _, r := range reasons {
		all = append(all, r.Code)
	}
	slices.Sort(all)
	return slices.Compact(all)
}

// examination returns what the journal is to say of the document.
func (d *document) examination() *store.Examination {
	if d.fault != "" && d.before != nil {
		e := *d.before
		e.Next = d.next
		return &e
	}
	e := &store.Examination{Document: d.original.ID, Kind: d.report.Kind, Next: d.next.UTC()}
	if d.fault != "" {
		e.Kind, e.Codes = check.KindUnknown, []string{"unreadable"}
		return e
	}
	e.Verdict, e.Intact, e.Codes, e.Signers = d.report.Status, d.report.Intact, codes(d.report.Reasons), len(d.report.Signatures)
	e.Step, e.State, e.Obstacles = string(d.progress.Step), string(d.progress.State), codes(d.progress.Reasons)
	e.RenewBy, e.ProtectedUntil = unnamed(d.progress.Deadline), unnamed(d.report.ProtectedUntil)
	for _, o := range d.content {
		e.Content = append(e.Content, o.ID)
	}
	return e
}

func unnamed(d verdict.Deadline) verdict.Deadline {
	if d.IsZero() {
		return verdict.Deadline{}
	}
	return verdict.Deadline{Time: time.Unix(d.Time.Unix(), 0).UTC(), Cause: d.Cause}
}

// news reports whether an examination says more than that it was made. Only news enters the journal.
func news(before, now *store.Examination) bool {
	if before == nil {
		return true
	}
	same := *now
	same.At, same.Next = before.At, before.Next
	return !reflect.DeepEqual(&same, before)
}

// commit makes the new files and findings durable, and then schedules each document.
func (w *work) commit(documents []*document) error {
	err := w.Archive.Commit(w.batch, w.Now(), func(tx *store.Tx) (events []store.Event, _ error) {
		id := tx.LastObject
		for _, d := range documents {
			for _, o := range d.added {
				id++
				o.ID = id
				events = append(events, store.Event{Stored: o})
			}
			if e := d.examination(); len(d.added) > 0 || news(d.before, e) {
				e.At = time.Time{} // the segment has it
				events = append(events, store.Event{Examined: e})
			}
		}
		return events, nil
	})
	if err != nil || len(documents) == 0 {
		return err
	}
	return w.Archive.Update(func(tx *store.Tx) error {
		for _, d := range documents {
			w.note(tx, d)
		}
		if w.purpose == toExtend {
			ceilings.Delete(tx, ceilingKey)
		}
		if w.ceiling != nil {
			ceilings.Put(tx, ceilingKey, *w.ceiling)
		}
		return nil
	})
}

func (w *work) note(tx *store.Tx, d *document) {
	id := d.original.ID
	tx.Reschedule(id, d.next.UTC())
	if len(d.added) > 0 {
		w.result.Upgraded++
	}
	if w.purpose == toAudit {
		w.audited.count(d)
	}
	if d.fault != "" {
		eager.Put(tx, id.String(), id)
		return
	}
	if d.report.Kind != check.KindUnknown || d.report.Has("pgp-not-verified") || d.report.Has(check.CodeCrashed) {
		records.Put(tx, id.String(), Record{d.report.Report, w.Now(), d.progress.Reasons, d.failures})
	}
	if wanted.Delete(tx, id.String()); !d.wants.empty() {
		wanted.Put(tx, id.String(), d.wants)
	}
	waiting := d.progress.State == ltv.Waiting
	if waiting {
		w.result.Waiting++
	}
	// New trust anchors make everything due by themselves.
	mayClear := waiting && !d.next.IsZero() && !slices.Contains(codes(d.progress.Reasons), pki.CodeNoAnchor)
	mayClear = mayClear || d.contentDamaged || d.lacksStatus() && !d.next.IsZero()
	if eager.Delete(tx, id.String()); mayClear {
		eager.Put(tx, id.String(), id)
	}
}
