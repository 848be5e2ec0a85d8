package daemon

import (
	"context"
	"time"

	"example.com/archived/config"
	"example.com/archived/internal/pki/verdict"
	"example.com/archived/internal/store"
	"example.com/archived/internal/upgrade"
)

func (v *service) now() time.Time { return v.Clock().Add(v.shift) }

func wake(signal chan struct{}) {
	select {
	case signal <- struct{}{}:
	default:
	}
}

const (
	// gather is how long arrivals share a link when time-stamps cost nothing.
	gather = 2 * time.Second
	// sealRetry is the wait after a failure that names no better time.
	sealRetry = 30 * time.Second
	idle      = time.Hour
)

// keepSealing seals a full link at once, and any other when its oldest file has waited long enough.
func (v *service) keepSealing(ctx context.Context, settings *config.Config) {
	var notBefore time.Time
	for {
		wait, full := v.untilSealing(settings)
		if full {
			wait = 0
		}
		if wait = max(wait, notBefore.Sub(v.now())); wait <= 0 {
			notBefore = v.sealOnce(ctx, settings, full)
			continue
		}
		select {
		case <-ctx.Done():
			return
		case <-v.toSeal:
		case <-time.After(wait):
		}
	}
}

func (v *service) untilSealing(settings *config.Config) (wait time.Duration, full bool) {
	interval := gather
	if len(settings.TSA) > 0 {
		interval = settings.Seal.Interval.Std()
	}
	wait = idle
	err := v.store.View(func(tx *store.Tx) error {
		if oldest := tx.UnsealedObjects(0, 1); len(oldest) > 0 {
			// A file from the future, after the clock was put back, must not wait until then.
			if wait = oldest[0].Stored.Add(interval).Sub(v.now()); wait > interval {
				wait = 0
			}
		}
		full = tx.Unsealed >= settings.Seal.MaxDocuments
		return nil
	})
	if err != nil {
		v.Log.Error("cannot tell what waits to be sealed", "error", err)
		return sealRetry, false
	}
	return wait, full
}

// sealOnce returns the time before which the next try should not come.
func (v *service) sealOnce(ctx context.Context, settings *config.Config, onlyFull bool) time.Time {
	var result SealResult
	s, err := v.job(settings)
	if err == nil {
		result, err = s.seal(ctx, onlyFull)
	}
	switch {
	case result.RetryAt.After(v.now()):
		return result.RetryAt
	case result.Failure != "" && result.RetryAt.IsZero() && len(settings.TSA) > 0:
		// The failure may have come after the time-stamp was bought, so it must not cost more of
		// them than sealing does.
		return v.now().Add(max(sealRetry, settings.Seal.Interval.Std()))
	case err != nil || result.Failure != "":
		return v.now().Add(sealRetry)
	}
	return time.Time{}
}

const (
	// keepEvery is short even when nothing is due, so that a changed key file is soon noticed.
	keepEvery = time.Minute
	// maxKeepPause is the longest pause after runs that lost time-stamps.
	maxKeepPause = 24 * time.Hour
)

// keepSigned judges and upgrades signed documents as they arrive, are sealed or fall due.
func (v *service) keepSigned(ctx context.Context, settings *config.Config) {
	var pause time.Duration
	for {
		result, err := v.keepOnce(ctx, settings)
		wait, woken := keepEvery, v.toKeep
		switch {
		case err != nil && result.Timestamps > 0:
			// On a full disk each run would buy time-stamps that it cannot keep.
			pause = min(max(4*pause, keepEvery), maxKeepPause)
			wait, woken = pause, nil
		case err == nil && !result.Next.IsZero():
			wait = min(max(result.Next.Sub(v.now()), time.Second), keepEvery)
		}
		if err == nil {
			pause = 0
		}
		select {
		case <-ctx.Done():
			return
		case <-woken:
		case <-time.After(wait):
		}
	}
}

func (v *service) keepOnce(ctx context.Context, settings *config.Config) (upgrade.Result, error) {
	s, err := v.job(settings)
	if err != nil {
		return upgrade.Result{}, err
	}
	result, err := s.keep(ctx, &warnings{tell: func(w verdict.Reason) { v.Log.Warn("upgrade", "code", w.Code, "message", w.Message) }})
	if result.Upgraded > 0 {
		v.Log.Info("upgraded", "documents", result.Upgraded, "timestamps", result.Timestamps)
		wake(v.toSeal)
	}
	return result, err
}

func (v *service) renewDue(ctx context.Context, settings *config.Config) {
	s, err := v.job(settings)
	if err != nil {
		v.Log.Error("renewal cannot start", "error", err)
		return
	}
	r, err := s.renew(ctx, RenewRequest{})
	if err != nil && ctx.Err() == nil && !isClockError(err) {
		s.setAlerts(alertsOfRenewal, []verdict.Reason{alert("renewal-failed", "renewal failed: %v", err)})
	}
	if r.Renewed > 0 {
		v.Log.Info("renewed", "chains", r.Renewed, "links", r.Links, "timestamps", r.Timestamps)
	}
	for _, warning := range r.Warnings {
		v.Log.Warn("renewal", "code", warning.Code, "message", warning.Message)
	}
	for _, path := range r.Damaged {
		v.Log.Error("a stored file is damaged and keeps its last good hash", "path", path)
	}
}
