package daemon

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"example.com/archived/config"
	"example.com/archived/internal/integrity"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/verdict"
	"example.com/archived/internal/replica"
	"example.com/archived/internal/store"
	"example.com/archived/internal/upgrade"
)

// A round is one pass of the scheduled audit over every file of every copy.
type round struct {
	// Start is when it began, or while it waits, when it will.
	Start   time.Time `json:"start"`
	Running bool      `json:"running"`
	// At is the part under way. Files of it are done, if it still ends at End and has Of.
	At    replica.Cursor `json:"at"`
	End   uint64         `json:"end"`
	Files int            `json:"files"`
	Of    int            `json:"of"`
	// Card is the last card dump that was verified again.
	Card store.ID `json:"card"`

	// Spent is how much of the rate it has used.
	Spent   int64    `json:"spent"`
	Damaged int      `json:"damaged"`
	Invalid bool     `json:"invalid"`
	Skipped []string `json:"skipped,omitempty"`
}

// rounds has the current round under its only key. After a rebuild of the index it starts over.
var rounds = store.NewNotes[round]("rounds")

const (
	alertsOfRounds = "rounds"
	// firstRoundAfter spares a service that has just been set up.
	firstRoundAfter = time.Hour
	roundRetry      = time.Minute
	// A round is saved this often, and only after so many more files.
	roundSaves = 5 * time.Second
	roundFiles = 32
)

// keepAuditing starts a round once in each period.
func (v *service) keepAuditing(ctx context.Context, settings *config.Config) {
	for settings.Audit.Period > 0 && ctx.Err() == nil {
		wait := roundRetry
		if s, err := v.job(settings); err == nil && s.needClock(ctx) == nil {
			var raised []verdict.Reason
			if wait, err = s.auditWhenDue(ctx); err != nil {
				wait, raised = roundRetry, []verdict.Reason{alert("audit-failed", "the scheduled audit cannot go on: %v", err)}
			}
			if ctx.Err() == nil {
				s.setAlerts(alertsOfRounds, raised)
			}
		}
		_ = sleep(ctx, min(wait, idle))
	}
}

// auditWhenDue returns how long to wait before it is called again.
func (s *session) auditWhenDue(ctx context.Context) (time.Duration, error) {
	period := s.settings.Audit.Period.Std()
	r := &rounder{session: s}
	err := s.store.View(func(tx *store.Tx) error {
		r.round, _ = rounds.Get(tx, alertsOfRounds)
		return nil
	})
	switch wait := r.Start.Sub(s.now()); {
	case err != nil:
		return 0, err
	case r.Running:
	case r.Start.IsZero() || wait > period: // the period was shortened, or the clock put back
		r.Start = s.now().Add(min(period/10, firstRoundAfter))
		return 0, r.save()
	case wait > 0:
		return wait, nil
	default:
		if err := s.distrustIndex(); err != nil {
			return 0, err
		}
		r.round = round{Start: s.now(), Running: true}
	}
	r.spent.Store(r.Spent)
	if err := r.save(); err != nil {
		return 0, err
	}
	s.setAlerts(alertsOfRounds, nil)
	if err := r.run(ctx); err != nil {
		_ = r.save() // or else a few seconds are done again
		return 0, err
	}
	return 0, r.finish(period)
}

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

// RoundState is how the scheduled audit stands.
type RoundState struct {
	// Start is when the round under way began, or else when the next is due.
	Start   time.Time `json:"start,omitzero"`
	Running bool      `json:"running"`
	// Progress is an estimate, from 0 to 1.
	Progress float64 `json:"progress"`
	// NeedsSeconds is how long a round takes at the allowed rate, and Fits whether the period allows that.
	PeriodSeconds int64 `json:"period_seconds"`
	NeedsSeconds  int64 `json:"needs_seconds"`
	Fits          bool  `json:"fits"`
}

func (s *session) addRound(h *Health) error {
	audit := s.settings.Audit
	if audit.Period == 0 {
		return nil
	}
	return s.store.View(func(tx *store.Tx) error {
		r, _ := rounds.Get(tx, alertsOfRounds)
		files := int64(tx.LastObject) + int64(tx.NameFiles) + 4*int64(tx.LastLink) + 2*int64(tx.Segment)
		cost := float64(tx.Bytes+files*replica.FileCost) * float64(1+len(h.Replicas))
		needs, period := cost/(audit.MaxMiBPerSecond*(1<<20)), audit.Period.Std()
		h.Round = &RoundState{
			Start: r.Start.UTC().Truncate(time.Second), Running: r.Running, Progress: min(float64(r.Spent)/max(cost, 1), 0.99),
			PeriodSeconds: int64(period.Seconds()), NeedsSeconds: int64(needs), Fits: needs <= period.Seconds(),
		}
		switch {
		case !h.Round.Fits:
			h.raise("audit-too-slow", "the scheduled audit cannot read everything within audit.period; lengthen that, or raise audit.max_mib_per_second to at least %.2f",
				cost/period.Seconds()/(1<<20)+0.005)
		case h.Serving && r.Running && h.At.Sub(r.Start) > period+overdueAfter:
			h.raise("audit-too-slow", "the scheduled audit that began on %s has taken longer than audit.period", r.Start.Format(time.DateOnly))
		}
		return nil
	})
}
