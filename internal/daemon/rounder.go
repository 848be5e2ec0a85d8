package daemon

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"example.com/archived/internal/integrity"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/verdict"
	"example.com/archived/internal/replica"
	"example.com/archived/internal/store"
	"example.com/archived/internal/upgrade"
)

type rounder struct {
	*session
	round
	spent atomic.Int64
	saved time.Time
}

func (r *rounder) save() error {
	r.Spent, r.saved = r.spent.Load(), r.Clock()
	return r.store.Update(func(tx *store.Tx) error {
		rounds.Put(tx, alertsOfRounds, r.round)
		return nil
	})
}

func (r *rounder) saveAtTimes() error {
	if r.Clock().Sub(r.saved).Abs() < roundSaves {
		return nil
	}
	return r.save()
}

func (r *rounder) run(ctx context.Context) error {
	set := r.replicas()
	set.Pace = replica.Paced(ctx, r.settings.Audit.MaxMiBPerSecond*(1<<20), func(n int64) { r.spent.Add(n) })
	for !r.At.Done() {
		part, err := set.Part(ctx, r.At)
		if err == nil {
			err = r.auditPart(ctx, set, part)
		}
		if err != nil {
			return err
		}
		r.At, r.Files = part.Next, 0
	}
	s, err := r.pacedSession(set)
	if err == nil {
		err = r.auditLinkage(ctx, s)
	}
	if err == nil {
		err = r.auditDumps(ctx, s)
	}
	for _, each := range set.Replicas {
		if err == nil && set.Refresh(ctx, each) != nil {
			r.skip(each.Name())
		}
	}
	if err != nil {
		return err
	}
	return ctx.Err()
}

// pacedSession is a new one each time, since keys and trust data change while a round lasts.
func (r *rounder) pacedSession(set *replica.Set) (*session, error) {
	s, err := r.service.Load().job(r.settings)
	if err == nil {
		s.store.Files = set.Pace(s.store.Files)
	}
	return s, err
}

func (r *rounder) skip(replicas ...string) {
	r.Skipped = append(r.Skipped, replicas...)
	slices.Sort(r.Skipped)
	r.Skipped = slices.Compact(r.Skipped)
}

func (r *rounder) auditPart(ctx context.Context, set *replica.Set, part *replica.Part) error {
	if r.End != part.Next.Number || r.Of != part.Len() {
		r.End, r.Files, r.Of = part.Next.Number, 0, part.Len()
	}
	if part.Head != nil && r.Files == 0 {
		if err := r.auditChain(ctx, set, part); err != nil {
			return err
		}
	}
	for r.Files < r.Of {
		to := min(r.Files+roundFiles, r.Of)
		found, skipped, err := set.Audit(ctx, part, r.Files, to)
		if err != nil {
			return err
		}
		for _, f := range found {
			r.Log.Error("a stored file is damaged; `archived verify --repair` mends it", "path", f.Path, "fault", string(f.Fault), "replica", f.Replica)
			if _, _, link := store.LinkNumber(f.Path); f.Replica == "" && (link || store.IsSegment(f.Path)) {
				r.fail(f.Path)
			}
		}
		r.skip(skipped...)
		r.Files, r.Damaged = to, r.Damaged+len(found)
		if err := r.saveAtTimes(); err != nil {
			return err
		}
	}
	return nil
}

// auditChain verifies the links. The files that they list are read as the part's.
func (r *rounder) auditChain(ctx context.Context, set *replica.Set, part *replica.Part) error {
	s, err := r.pacedSession(set)
	if err != nil {
		return err
	}
	verifier := integrity.Verifier{Reader: s.reader(), Want: func(integrity.Entry) bool { return false }}
	if verifier.Options, err = s.validation(); err != nil {
		return err
	}
	chain, err := verifier.Walk(ctx, part.Head.Path)
	if err != nil {
		return err
	}
	invalid := chain.Status == verdict.Invalid || part.Unlisted > 0
	for _, link := range chain.Links {
		// A segment that cannot be read is found as damage, and other hashes by auditLinkage.
		if head := link.Journal; head.Digest.Hash == pki.SHA256 {
			segment, err := store.ReadSegment(s.store, head.Segment)
			invalid = invalid || err == nil && !segment.Digest.Equal(head.Digest)
		}
	}
	if invalid && ctx.Err() == nil {
		r.fail(part.Head.Path)
	}
	return ctx.Err()
}

func (r *rounder) auditLinkage(ctx context.Context, s *session) error {
	totals, err := s.store.Totals()
	if err != nil {
		return err
	}
	found, err := s.store.CheckJournal(ctx, slices.DeleteFunc([]store.Head{totals.Sealed}, store.Head.IsZero), 0)
	if err == nil && !found.Sound() {
		r.fail("the journal")
	}
	return err
}

// auditDumps verifies the card dumps again, a few at a time, so that arrivals get their turn.
func (r *rounder) auditDumps(ctx context.Context, s *session) error {
	dumps, err := store.Read(s.store, func(tx *store.Tx) []store.ID { return upgrade.CardsAmong(tx, nil) })
	if err != nil {
		return err
	}
	for some := range slices.Chunk(slices.DeleteFunc(dumps, func(id store.ID) bool { return id <= r.Card }), 8*roundFiles) {
		err := s.withKeeper(ctx, nil, func(k *upgrade.Keeper) error {
			_, err := k.AuditCards(ctx, some)
			return err
		})
		if err != nil {
			r.Log.Warn("the card dumps could not be verified again", "error", err)
			return ctx.Err() // the findings on the files stand
		}
		r.Card = some[len(some)-1]
		if err := r.saveAtTimes(); err != nil {
			return err
		}
	}
	return nil
}

func (r *rounder) fail(what string) {
	r.Invalid = true
	r.Log.Error("the scheduled audit found something invalid", "what", what)
	r.setAlerts(alertsOfAudit, []verdict.Reason{alertChainInvalid})
}

func (r *rounder) finish(period time.Duration) error {
	act := store.Act{What: store.ActAudit, Outcome: "sound", Detail: fmt.Sprintf("scheduled, begun %s, %d files damaged", r.Start.Format(time.RFC3339), r.Damaged)}
	if r.Invalid {
		act.Outcome = verdict.Invalid.String()
	} else if r.Damaged > 0 {
		act.Outcome = "damage"
	}
	if len(r.Skipped) > 0 {
		act.Detail += "; not read in full: " + strings.Join(r.Skipped, ", ")
	}
	r.note(act)
	r.Log.Info("audited", "outcome", act.Outcome, "detail", act.Detail)
	return r.store.Update(func(tx *store.Tx) error {
		// What `verify` has found since the round began is the later word.
		if last, _ := lastRuns.Get(tx, alertsOfAudit); !r.Invalid && last.Before(r.Start.Truncate(time.Second)) {
			alerts.Delete(tx, alertsOfAudit)
		}
		lastRuns.Put(tx, alertsOfAudit, r.now().Truncate(time.Second))
		rounds.Put(tx, alertsOfRounds, round{Start: r.Start.Add(period)})
		return nil
	})
}
