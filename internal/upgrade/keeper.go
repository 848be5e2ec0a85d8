// Package upgrade looks after the signed documents of an archive. It judges each on arrival, takes
// its signatures step by step to archive form, and adds the next archive time-stamp in time. For a
// PDF or a card dump it keeps what a later verifier needs beside the document.
//
// Each result is a new file, sealed like any other. What comes next follows from the newest
// version's bytes, so a run can stop anywhere. Start with [Keeper].
package upgrade

import (
	"context"
	"slices"
	"sync"
	"time"

	"example.com/archived/internal/check"
	"example.com/archived/internal/integrity"
	"example.com/archived/internal/parallel"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/ltv"
	"example.com/archived/internal/pki/verdict"
	"example.com/archived/internal/store"
)

// Keeper does one run of that work. Only one may be at work on an archive at a time.
type Keeper struct {
	Archive *store.Store
	Now     func() time.Time
	// Check is what documents are judged by. Upgrade adds the means to extend them.
	Check   check.Options
	Upgrade ltv.UpgradeOptions
	// Hash is for the digests of new files.
	Hash pki.Hash
	Lead time.Duration
	// Enabled allows upgrades, and RenewSignatures also later archive time-stamps.
	Enabled, RenewSignatures bool
	// Basis identifies all that verdicts depend on besides the documents and the time. When it
	// changes, every signed document is looked at again.
	Basis string
	// TSASettings identifies the time-stamp authorities in use.
	TSASettings string
	// Scheduled says that nobody asked for this run.
	Scheduled bool
	// Warn is told at once of what an admin should know.
	Warn func(verdict.Reason)

	mu     sync.Mutex
	result Result
	// tsaDown, once set, keeps the rest of the run from asking for time-stamps.
	tsaDown *outage
	ceiling *ceiling
}

// Result is what a run did.
type Result struct {
	// Upgraded counts the documents that got a new version or attachment.
	Upgraded   int
	Timestamps int
	// Waiting counts the documents that were looked at and need a later run.
	Waiting int
}

// batchSize is how many documents share one commit.
const batchSize = 200

// Examine judges the documents that have not been judged yet. It buys no time-stamp.
func (k *Keeper) Examine(ctx context.Context) error { return k.examineFresh(ctx, nil) }

// ExamineCards is the part of Examine that belongs before sealing: what proves a dump genuine
// goes into the same link as the dump.
func (k *Keeper) ExamineCards(ctx context.Context) error {
	if k.Check.Card.Keys == nil {
		return nil
	}
	return k.examineFresh(ctx, k.mayBeCard)
}

func (k *Keeper) examineFresh(ctx context.Context, only func(*store.Object) bool) error {
	if err := k.Archive.Settle(); err != nil {
		return err
	}
	for after := store.ID(0); ; {
		ids, err := store.Read(k.Archive, func(tx *store.Tx) (ids []store.ID) {
			for id := range tx.Fresh(after) {
				if ids = append(ids, id); len(ids) == batchSize {
					break
				}
			}
			return ids
		})
		if err != nil || len(ids) == 0 {
			return err
		}
		after = ids[len(ids)-1]
		if err := k.visit(ctx, ids, only, false); err != nil {
			return err
		}
	}
}

// Run examines what is new, and takes every document that is due as far as it can go now.
func (k *Keeper) Run(ctx context.Context) (Result, error) {
	for _, step := range []func(context.Context) error{k.noticeNewBasis, k.Examine, k.offerArrivals} {
		if err := step(ctx); err != nil {
			return k.result, err
		}
	}
	ids, err := store.Read(k.Archive, k.due)
	if err != nil {
		return k.result, err
	}
	k.Upgrade.Source = &growthWatch{Source: k.Upgrade.Source, documents: len(ids), warn: k.Warn}
	for ids := range slices.Chunk(ids, batchSize) {
		if err := k.visit(ctx, ids, nil, true); err != nil {
			return k.result, err
		}
	}
	return k.result, nil
}

// eager holds the documents that wait for a trust service. A run by hand tries them at once,
// since whoever starts it may know that the service is back.
var eager = store.NewNotes[store.ID]("eager")

func (k *Keeper) due(tx *store.Tx) []store.ID {
	var ids []store.ID
	now := k.Now()
	for id, next := range tx.Scheduled() {
		if next.After(now) {
			break
		}
		ids = append(ids, id)
	}
	if !k.Scheduled {
		for _, id := range eager.All(tx, "") {
			ids = append(ids, id)
		}
	}
	if last, ok := ceilings.Get(tx, ceilingKey); ok && last.Settings == k.TSASettings {
		k.ceiling = &last
	}
	slices.Sort(ids)
	return slices.Compact(ids)
}

// NextDue returns when a run next has something to do; zero if nothing is scheduled.
func NextDue(tx *store.Tx) time.Time {
	for _, next := range tx.Scheduled() {
		return next
	}
	return time.Time{}
}

// Forecast says what Run would do if every trust service answered.
func (k *Keeper) Forecast() (Result, error) {
	return store.Read(k.Archive, func(tx *store.Tx) (r Result) {
		for _, id := range k.due(tx) {
			e := tx.Examination(id)
			stamps := 0
			switch {
			case e == nil || !k.Enabled || e.State == string(ltv.Impossible) || !check.Upgradable(e.Kind) || !e.Intact:
			case e.Step == string(ltv.StepSigned) && k.Upgrade.Grace == 0:
				stamps = 2
			case e.Step != string(ltv.StepArchived) || k.renewalDue(e) && k.renewalHelps(e):
				stamps = 1
			}
			if stamps > 0 {
				r.Upgraded, r.Timestamps = r.Upgraded+1, r.Timestamps+stamps*e.Signers
			}
		}
		return r
	})
}

var bases = store.NewNotes[string]("basis")

// noticeNewBasis makes every signed document due if the trust anchors, the calendar or the card
// keys have changed. After a rebuild of the index that is not known, so it does then too.
func (k *Keeper) noticeNewBasis(ctx context.Context) error {
	const key, chunk = "last", 10_000
	last, err := store.Read(k.Archive, func(tx *store.Tx) string {
		last, _ := bases.Get(tx, key)
		return last
	})
	if err != nil || last == k.Basis {
		return err
	}
	for after, more := store.ID(0), true; more && err == nil; {
		err = k.Archive.Update(func(tx *store.Tx) error {
			var ids []store.ID
			for e := range tx.Examinations(after) {
				if after = e.Document; e.Kind != check.KindUnknown {
					ids = append(ids, e.Document)
				}
				if len(ids) == chunk {
					break
				}
			}
			for _, id := range ids {
				tx.Reschedule(id, k.Now())
			}
			if more = len(ids) == chunk; !more {
				bases.Put(tx, key, k.Basis)
			}
			return ctx.Err()
		})
	}
	return err
}

// visit works on some documents, and commits what came of it even if ctx has ended meanwhile:
// time-stamps may have been paid for.
func (k *Keeper) visit(ctx context.Context, ids []store.ID, only func(*store.Object) bool, extend bool) error {
	documents, err := k.load(ids)
	if err != nil {
		return err
	}
	if only != nil {
		documents = slices.DeleteFunc(documents, func(d *document) bool { return !only(d.original) })
	}
	if len(documents) == 0 {
		return nil
	}
	batch, err := k.Archive.Begin()
	if err != nil {
		return err
	}
	defer batch.Close()
	w := &work{Keeper: k, batch: batch, placer: store.NewPlacer(k.Now())}
	each := func(step func(context.Context, *document) error) error {
		return parallel.For(ctx, len(documents), func(ctx context.Context, i int) error { return step(ctx, documents[i]) })
	}
	err = each(w.judgeFirst)
	if err == nil {
		err = w.findContent(ctx, documents)
	}
	if err == nil {
		err = each(func(ctx context.Context, d *document) error { return w.advance(ctx, d, extend) })
	}
	if err != nil && ctx.Err() == nil {
		return err
	}
	if err := w.commit(slices.DeleteFunc(documents, func(d *document) bool { return !d.finished })); err != nil {
		return err
	}
	return ctx.Err()
}

func (k *Keeper) reader() integrity.Reader {
	return integrity.Reader{Open: integrity.Stored(k.Archive)}
}
