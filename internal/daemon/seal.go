package daemon

import (
	"context"
	"errors"
	"slices"
	"time"

	"example.com/archived/config"
	"example.com/archived/internal/evidence/trees"
	"example.com/archived/internal/integrity"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/remote"
	"example.com/archived/internal/pki/verdict"
	"example.com/archived/internal/renew"
	"example.com/archived/internal/store"
)

// Seal seals what is stored and waiting, without regard to the batching interval.
var Seal = define("seal", func(s *session, ctx context.Context, _ None) (SealResult, error) { return s.seal(ctx, false) })

// SealResult is what came of sealing.
type SealResult struct {
	Links, Timestamps int
	// Sealed and Unsealed count files.
	Sealed, Unsealed int
	// Failure is why some stay unsealed, and RetryAt when it is worth trying again, if that is known.
	Failure string
	RetryAt time.Time
	// Warnings say what is wrong with links that were made.
	Warnings []verdict.Reason
}

// lists returns a Sealer that can say which hash to use, and no more.
func (s *session) lists() *integrity.Sealer {
	sealer := &integrity.Sealer{
		Archive: s.store, Now: s.now, Lead: s.settings.Renew.Lead.Std(), MaxDocuments: s.settings.Seal.MaxDocuments,
		Hashes: slices.Concat([]pki.Hash{s.settings.ListHash()}, config.ListHashes),
	}
	sealer.Validation.Calendar = s.calendar
	return sealer
}

// sealer returns a Sealer that can make links. It tells warn what is wrong with one.
func (s *session) sealer(warn func(verdict.Reason)) (*integrity.Sealer, error) {
	sealer := s.lists()
	own, err := s.authority()
	if err != nil {
		return nil, err
	}
	if sealer.Validation, err = s.validation(); err != nil {
		return nil, err
	}
	if sealer.Stamper, err = s.stamper(false); err != nil {
		return nil, err
	}
	sealer.Signer = func(outlive time.Time) (*pki.Signer, error) { return own.Signer(s.now(), outlive) }
	if s.settings.Seal.EvidenceRecords {
		sealer.Planter = &trees.Planter{Sealer: sealer, After: s.after, Warn: warn}
	}
	sealer.Signed = func(link *integrity.Link, signer *pki.Signer) {
		if !s.outsideTSA() {
			return
		}
		validator := pki.NewValidator(sealer.Validation.Trust, pki.Data{Certificates: link.TSAPath})
		if _, trusted := validator.Path(link.TSAPath[0]); trusted.Has(pki.CodeNoAnchor) {
			warn(alert("tsa-not-trusted", "the time-stamps of %s cannot be verified until its root certificate is in trust.anchors", link.TSAPath[0].Name()))
		}
		// Without the sample, the worst that happens is one more time-stamp.
		_ = s.store.Update(func(tx *store.Tx) error {
			renew.NoteSample(tx, link, signer, s.tsaSettings(), s.now())
			return nil
		})
	}
	return sealer, nil
}

func (s *session) tsaSettings() string { return fingerprint(s.settings.TSA) }

// seal returns an error only for wrong settings or an ended ctx. Any other failure leaves the
// files stored, and is part of the result.
func (s *session) seal(ctx context.Context, onlyFull bool) (result SealResult, err error) {
	if err := s.sealing.enter(ctx); err != nil {
		return result, err
	}
	defer s.sealing.leave()
	if totals, err := s.store.Totals(); err != nil || totals.Unsealed == 0 {
		return result, err
	}
	sealer, err := s.sealer(func(warning verdict.Reason) {
		if !slices.Contains(result.Warnings, warning) {
			result.Warnings = append(result.Warnings, warning)
		}
	})
	if err != nil {
		s.setAlerts(alertsOfSealing, []verdict.Reason{alert("sealing-failed", "files are stored but cannot be sealed: %v", err)})
		return result, err
	}
	links, failure := sealer.SealWaiting(ctx, onlyFull)
	if ctx.Err() != nil {
		return result, ctx.Err()
	}
	for _, link := range links {
		result.Links, result.Sealed = result.Links+1, result.Sealed+link.Objects
		result.Timestamps += link.Timestamps()
		if s.service.Load() != nil {
			s.Log.Info("sealed", "link", link.Path, "files", link.Objects)
		}
	}
	raised := result.Warnings
	if failure != nil {
		result.Failure = failure.Error()
		if unavailable, ok := errors.AsType[*remote.UnavailableError](failure); ok {
			result.RetryAt = unavailable.RetryAt
			failure = errors.Join(unavailable.Causes...) // without the time, so that it stays one alert
		}
		raised = append(slices.Clip(raised), alert("sealing-failed", "files are stored but not sealed: %v", failure))
	}
	s.setAlerts(alertsOfSealing, raised)
	totals, err := s.store.Totals()
	result.Unsealed = totals.Unsealed
	return result, err
}
