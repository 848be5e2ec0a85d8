package daemon

import (
	"context"
	"time"

	"example.com/archived/config"
	"example.com/archived/internal/clock"
	"example.com/archived/internal/pki/verdict"
	"example.com/archived/internal/replica"
	"example.com/archived/internal/store"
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
		_ = clock.Sleep(ctx, min(wait, idle))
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
