// Package upgrade looks after the signed documents of an archive. It judges each on arrival, takes
// its signatures step by step to archive form, and adds the next archive time-stamp in time. For a
// PDF or a card dump it keeps what a later verifier needs beside the document.
//
// Each result is a new file, sealed like any other. What comes next follows from the newest
// version's bytes, so a run can stop anywhere. Start with [Keeper].
package upgrade

import (
	"cmp"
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
	// Markers keep a document that ends the process from doing so for ever.
	Markers Markers
	// Workers, if set, are offered the judging of what arrives.
	Workers Workers

	// reading is held exclusively for a document that the process has died over.
	reading sync.RWMutex

	mu      sync.Mutex
	result  Result
	audited Cards
	// tsaDown, once set, keeps the rest of the run from asking for time-stamps.
	tsaDown *outage
	ceiling *ceiling
	// newBasis says that this run found Basis changed.
	newBasis bool
}

// Result is what a run did.
type Result struct {
	// Upgraded counts the documents that got a new version or attachment.
	Upgraded   int
	Timestamps int
	// Waiting counts the documents that were looked at and need a later run.
	Waiting int
	// Next is when a document falls due next; zero if none is scheduled. A document that waits only
	// to be sealed does not count.
	Next time.Time
}

// batchSize is how many documents share one commit.
const batchSize = 200

// purpose is what a visit does besides judging.
type purpose int

const (
	// toAudit adds no file.
	toAudit purpose = iota
	// toExamine buys no time-stamp.
	toExamine
	toExtend
)

// Examine judges the documents that have not been judged yet, and those for which content or a UID
// has arrived. It buys no time-stamp.
func (k *Keeper) Examine(ctx context.Context) error { return k.examine(ctx, nil) }

// ExamineCards is the part of Examine that belongs before sealing: what proves a dump genuine
// goes into the same link as the dump.
func (k *Keeper) ExamineCards(ctx context.Context) error {
	if k.Check.Card.Keys == nil {
		return nil
	}
	return k.examine(ctx, k.mayBeCard)
}

func (k *Keeper) examine(ctx context.Context, only func(*store.Object) bool) error {
	if err := k.examineFresh(ctx, only); err != nil {
		return err
	}
	supplied, err := k.offerArrivals(ctx)
	if err != nil {
		return err
	}
	for ids := range slices.Chunk(supplied, batchSize) {
		if err := k.visit(ctx, ids, only, toExamine); err != nil {
			return err
		}
	}
	return nil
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
		if err := k.visit(ctx, ids, only, toExamine); err != nil {
			return err
		}
	}
}

// Run examines what is new, and takes every document that is due as far as it can go now.
func (k *Keeper) Run(ctx context.Context) (Result, error) {
	err := k.noticeNewBasis(ctx)
	if err == nil {
		err = k.Examine(ctx)
	}
	if err != nil {
		return k.result, err
	}
	start := k.Now()
	ids, err := store.Read(k.Archive, func(tx *store.Tx) []store.ID {
		return slices.DeleteFunc(k.due(tx, start), func(id store.ID) bool { return awaitsSeal(tx, id) })
	})
	k.result.Waiting = 0
	k.Upgrade.Source = &growthWatch{Source: k.Upgrade.Source, documents: len(ids), warn: k.Warn}
	for ids := range slices.Chunk(ids, batchSize) {
		if ids, err = k.postpone(ids); err == nil {
			err = k.visit(ctx, ids, nil, toExtend)
		}
		if err != nil {
			break
		}
	}
	if err == nil {
		k.result.Next, err = store.Read(k.Archive, func(tx *store.Tx) time.Time { return nextDue(tx, start) })
	}
	return k.result, err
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
	k.newBasis = true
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

// visit works on some documents, and commits what came of it even if it was cut short: time-stamps
// may have been paid for.
func (k *Keeper) visit(ctx context.Context, ids []store.ID, only func(*store.Object) bool, p purpose) error {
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
	w := &work{Keeper: k, purpose: p, batch: batch, placer: store.NewPlacer(k.Now())}
	each := func(do step) error {
		return parallel.For(ctx, len(documents), func(ctx context.Context, i int) error { return k.guarded(do)(ctx, documents[i]) })
	}
	if err = w.judgeElsewhere(ctx, documents); err == nil {
		err = each(w.judgeFirst)
	}
	if err == nil {
		err = w.findContent(ctx, documents)
	}
	if err == nil {
		err = each(w.advance)
	}
	finished := slices.DeleteFunc(documents, func(d *document) bool { return !d.finished })
	k.warnOfCrashes(finished)
	return cmp.Or(w.commit(finished), err, ctx.Err())
}

func (k *Keeper) reader() integrity.Reader {
	return integrity.Reader{Open: integrity.Stored(k.Archive)}
}
