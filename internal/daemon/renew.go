package daemon

import (
	"cmp"
	"context"
	"slices"
	"time"

	"example.com/archived/config"
	"example.com/archived/internal/integrity"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/verdict"
	"example.com/archived/internal/renew"
	"example.com/archived/internal/store"
	"example.com/archived/internal/upgrade"
)

// RenewRequest shapes a renewal run.
type RenewRequest struct {
	DryRun, Force, AllowIncomplete bool
	// Hash names the hash of the new lists; empty lets the archive choose.
	Hash string
}

func (r RenewRequest) forecast() bool { return r.DryRun }

// Renewal is what a run did, or in a dry run what it would do.
type Renewal struct {
	At     time.Time `json:"at"`
	DryRun bool      `json:"dry_run"`
	// Renewed counts chains, and Links the new links that took them over.
	Renewed int `json:"renewed"`
	Links   int `json:"links"`
	// Upgraded counts the signed documents that got a new version, and Waiting those that need a later run.
	Upgraded int `json:"upgraded"`
	Waiting  int `json:"waiting"`
	// Sealed counts the files that were waiting for their first link.
	Sealed     int                `json:"sealed"`
	Timestamps int                `json:"timestamps"`
	Due        List[renew.Expiry] `json:"due"`
	// NextDeadline is the first deadline after the run.
	NextDeadline *time.Time `json:"next_deadline"`
	// Damaged are the paths that keep their last good hash.
	Damaged List[string] `json:"damaged"`
	// Alerts say what is due and was not done; Warnings what was done with a flaw.
	Alerts   List[verdict.Reason] `json:"alerts"`
	Warnings List[verdict.Reason] `json:"warnings"`
}

// Renew does what is due: it renews chains, upgrades signatures, and seals what is waiting.
var Renew = define("renew", (*session).renew)

func (s *session) renew(ctx context.Context, request RenewRequest) (Renewal, error) {
	r, err := s.renewEvidence(ctx, request)
	if request.DryRun || ctx.Err() != nil {
		return r, err
	}
	// Locks must not run out because something else fails.
	stockErr := s.stockStorage(ctx)
	failed, lockErr := s.extendLocks(ctx)
	r.Alerts = append(r.Alerts, failed...)
	return r, cmp.Or(err, stockErr, lockErr)
}

func (s *session) renewEvidence(ctx context.Context, request RenewRequest) (Renewal, error) {
	r := Renewal{At: s.now().Truncate(time.Second), DryRun: request.DryRun}
	options := renew.Options{DryRun: request.DryRun, Force: request.Force, AllowIncomplete: request.AllowIncomplete, Scheduled: s.scheduled}
	var err error
	if options.Hash, err = s.listHash(request.Hash); err != nil {
		return r, err
	}
	warned := &warnings{tell: s.tell}
	renewer, err := s.renewer(warned.add)
	if err != nil {
		return r, err
	}
	if !request.DryRun {
		if err := s.needClock(ctx); err != nil {
			return r, err
		}
		s.resumeDisposals(ctx)
		if err := s.renewing.enter(ctx); err != nil {
			return r, err
		}
		defer s.renewing.leave()
	}
	result, err := renewer.Run(ctx, options)
	if err != nil {
		return r, err
	}
	r.Renewed, r.Links, r.Timestamps, r.Due = result.Renewed, result.Links, result.Timestamps, result.Due
	r.Alerts, r.Warnings = result.Alerts, result.Warnings
	for _, d := range result.Damaged {
		r.Damaged = append(r.Damaged, d.Path)
	}
	if err := s.plantOwed(ctx, renewer.Sealer, request, &r); err != nil {
		return r, err
	}
	if !request.DryRun {
		s.setAlerts(alertsOfRenewal, r.Alerts)
	}
	if !s.scheduled { // the service has jobs of its own for these
		if err := s.sealAndUpgrade(ctx, &r, warned); err != nil {
			return r, err
		}
	}
	r.Warnings = append(r.Warnings, warned.list...)
	next, err := store.Read(s.store, func(tx *store.Tx) integrity.Deadlines { return renew.Earliest(renew.Chains(tx, s.calendar)) })
	r.NextDeadline = timeOf(next.Plan)
	return r, err
}

// sealAndUpgrade seals what waits, takes the signed documents further, and seals their new versions.
func (s *session) sealAndUpgrade(ctx context.Context, r *Renewal, warned *warnings) error {
	if err := s.sealToo(ctx, r, warned); err != nil {
		return err
	}
	var result upgrade.Result
	var err error
	if r.DryRun {
		var k *upgrade.Keeper
		if k, err = s.keeper(); err == nil {
			result, err = k.Forecast()
		}
		r.Timestamps += s.stampsToSeal(result.Upgraded)
	} else {
		result, err = s.keep(ctx, warned)
	}
	r.Upgraded, r.Waiting, r.Timestamps = result.Upgraded, result.Waiting, r.Timestamps+result.Timestamps
	if err != nil || r.DryRun || r.Upgraded == 0 {
		return err
	}
	return s.sealToo(ctx, r, warned)
}

// stampsToSeal returns how many time-stamps it takes to seal so many files.
func (s *session) stampsToSeal(files int) int {
	most := s.settings.Seal.MaxDocuments
	return (files + most - 1) / most * s.stampsPerLink()
}

func (s *session) sealToo(ctx context.Context, r *Renewal, warned *warnings) error {
	if r.DryRun {
		totals, err := s.store.Totals()
		r.Sealed, r.Timestamps = totals.Unsealed, r.Timestamps+s.stampsToSeal(totals.Unsealed)
		return err
	}
	sealed, err := s.seal(ctx, false)
	r.Sealed, r.Timestamps = r.Sealed+sealed.Sealed, r.Timestamps+sealed.Timestamps
	for _, warning := range sealed.Warnings {
		warned.add(warning)
	}
	if sealed.Failure != "" {
		r.Alerts = append(r.Alerts, alert("sealing-failed", "%d files are stored but not sealed: %s", sealed.Unsealed, sealed.Failure))
	}
	return err
}

// listHash returns the hash that a name stands for, if new lists may use it; zero for no name.
func (s *session) listHash(name string) (pki.Hash, error) {
	if name == "" {
		return 0, nil
	}
	h, _ := pki.HashByName(name)
	if !slices.Contains(config.ListHashes, h) {
		return 0, usage("--hash %q: choose one of %s", name, config.ListHashNames)
	}
	if !s.lists().Lasts(h) {
		return 0, usage("--hash %s: it is retired on %s, so the new links would be due at once", h, s.calendar.PlanEnd(h.Algorithm()).Format(time.DateOnly))
	}
	return h, nil
}
