package daemon

import (
	"context"
	"errors"
	"slices"
	"time"

	"example.com/archived/config"
	"example.com/archived/internal/authority"
	"example.com/archived/internal/evidence/trees"
	"example.com/archived/internal/integrity"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/remote"
	"example.com/archived/internal/pki/verdict"
	"example.com/archived/internal/renew"
	"example.com/archived/internal/store"
	"example.com/archived/internal/upgrade"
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

// renewer returns what makes and renews links. It tells warn what is wrong with one.
func (s *session) renewer(warn func(verdict.Reason)) (_ *renew.Renewer, err error) {
	r := &renew.Renewer{Sealer: s.lists(), Settings: s.tsaSettings(), After: s.after, Progress: s.progress, Workers: s.workers()}
	if r.Validation, err = s.validation(); err != nil {
		return nil, err
	}
	if r.Stamper, err = s.stamper(false); err != nil {
		return nil, err
	}
	if err = s.setSigner(r, warn); err != nil {
		return nil, err
	}
	r.Policy, _ = s.linkPolicy(r.Validation.Policies) // `status` says why there is none
	r.PolicyUnmet = warn
	if s.settings.Seal.EvidenceRecords {
		r.Planter = &trees.Planter{Sealer: r.Sealer, After: s.after, Warn: warn}
	}
	r.Signed = func(link *integrity.Link, signer *pki.Signer) {
		for code, path := range map[string][]*pki.Certificate{"signer-not-trusted": link.SignerPath, "tsa-not-trusted": link.TSAPath} {
			if builtIn, _ := authority.Recognise(path[0]); builtIn {
				continue
			}
			if _, trusted := pki.NewValidator(r.Validation.Trust, pki.Data{Certificates: path}).Path(path[0]); trusted.Has(pki.CodeNoAnchor) {
				warn(alert(code, "links cannot be verified until the root certificate above %s is in trust.anchors", path[0].Name()))
			}
		}
		if s.outsideTSA() {
			// Without the sample, the worst that happens is one more time-stamp.
			_ = s.store.Update(func(tx *store.Tx) error {
				renew.NoteSample(tx, link, signer, s.tsaSettings(), s.now())
				return nil
			})
		}
	}
	return r, nil
}

// cardsFirst is the longest that sealing waits for card dumps to be verified.
const cardsFirst = 3 * time.Second

// examineCards lets what proves a dump genuine go into the same link. If that cannot be done now,
// it goes into the next, and the fault is reported by the work on signed documents.
func (s *session) examineCards(ctx context.Context) {
	if s.settings.Cards.KeyFile == "" {
		return
	}
	if s.scheduled {
		var cancel func()
		ctx, cancel = context.WithTimeout(ctx, cardsFirst)
		defer cancel()
	}
	_ = s.withKeeper(ctx, nil, func(k *upgrade.Keeper) error { return k.ExamineCards(ctx) })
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
	if err := s.needClock(ctx); err != nil {
		totals, failed := s.store.Totals()
		return SealResult{Unsealed: totals.Unsealed, Failure: err.Error()}, failed
	}
	s.examineCards(ctx)
	var warned warnings
	sealer, err := s.renewer(warned.add)
	if err == nil {
		err = sealer.WatchSigner(ctx)
	}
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
		if service := s.service.Load(); service != nil {
			wake(service.toKeep)
			s.Log.Info("sealed", "link", link.Path, "files", link.Objects)
		}
	}
	if err := s.stockStorage(ctx); err != nil { // sealing may have made a key
		s.Log.Warn("the next renewal run tries again", "error", err)
	}
	result.Warnings = warned.list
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
