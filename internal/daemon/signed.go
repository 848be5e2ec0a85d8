package daemon

import (
	"context"
	"os"
	"slices"
	"sync"

	"example.com/archived/config"
	"example.com/archived/internal/card"
	"example.com/archived/internal/check"
	"example.com/archived/internal/evidence"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/ltv"
	"example.com/archived/internal/pki/verdict"
	"example.com/archived/internal/store"
	"example.com/archived/internal/upgrade"
)

// This file has the operations on the signed documents in the archive.

// Examine judges the documents that have arrived and not been judged yet.
var Examine = define("examine", func(s *session, ctx context.Context, _ None) (None, error) {
	err := s.withKeeper(ctx, nil, func(k *upgrade.Keeper) error { return k.Examine(ctx) })
	if isClockError(err) {
		err = nil // they wait, and the alert says why
	}
	return false, err
})

// warnings gathers what work on several cores has to say, each thing once.
type warnings struct {
	mu   sync.Mutex
	list []verdict.Reason
	// tell, if set, hears of each at once.
	tell func(verdict.Reason)
}

func (w *warnings) add(warning verdict.Reason) {
	if w == nil {
		return
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	if !slices.Contains(w.list, warning) {
		if w.list = append(w.list, warning); w.tell != nil {
			w.tell(warning)
		}
	}
}

// withKeeper calls use once no other work on signed documents is under way.
func (s *session) withKeeper(ctx context.Context, warned *warnings, use func(*upgrade.Keeper) error) error {
	if err := s.keeping.enter(ctx); err != nil {
		return err
	}
	defer s.keeping.leave()
	if err := s.soundClock(); err != nil {
		return err
	}
	k, err := s.keeper()
	if err != nil {
		return err
	}
	k.Warn = warned.add
	return use(k)
}

// keep does all that is due for signed documents, and keeps the alert about that up to date.
func (s *session) keep(ctx context.Context, warned *warnings) (result upgrade.Result, err error) {
	err = s.withKeeper(ctx, warned, func(k *upgrade.Keeper) (err error) {
		result, err = k.Run(ctx)
		return err
	})
	if err == nil {
		s.setAlerts(alertsOfUpgrades, nil)
	} else if ctx.Err() == nil && !isClockError(err) {
		s.setAlerts(alertsOfUpgrades, []verdict.Reason{alert("upgrades-failed", "signed documents cannot be looked after: %v", err)})
	}
	return result, err
}

// auditCards verifies the card dumps among the given documents again, or with none given all.
func (s *session) auditCards(ctx context.Context, refs []string) (cards upgrade.Cards, err error) {
	documents, err := s.find(refs...)
	if err != nil {
		return cards, err
	}
	dumps, err := store.Read(s.store, func(tx *store.Tx) []store.ID { return upgrade.CardsAmong(tx, documents) })
	if err != nil || len(dumps) == 0 {
		return cards, err
	}
	err = s.withKeeper(ctx, nil, func(k *upgrade.Keeper) (err error) {
		cards, err = k.AuditCards(ctx, dumps)
		return err
	})
	return cards, err
}

func (s *session) keeper() (*upgrade.Keeper, error) {
	options, err := s.upgradeOptions()
	if err != nil {
		return nil, err
	}
	settings := s.settings
	k := &upgrade.Keeper{
		Archive: s.store, Now: s.now, Check: check.Options{Options: options.Options, Bundle: evidence.Check}, Upgrade: options,
		Hash: s.lists().Hash(), Lead: settings.Renew.Lead.Std(), Enabled: settings.Upgrade.Enabled, RenewSignatures: settings.Upgrade.Renew,
		TSASettings: s.tsaSettings(), Scheduled: s.scheduled, Markers: s.markers(),
	}
	var files [][]byte
	for _, file := range slices.Concat(settings.Trust.Anchors, settings.Trust.Policies) {
		data, _ := config.ReadFile(file) // read without fault a moment ago
		files = append(files, data)
	}
	if file := settings.Cards.KeyFile; file != "" {
		data, err := config.ReadFile(file)
		if err == nil {
			k.Check.Card.Keys, err = card.ParseKeys(data)
		}
		if err != nil {
			return nil, usage("cards.key_file: %s: %w", file, err)
		}
		files = append(files, data)
	}
	s.useWorkers(k)
	held, _ := s.holdings()
	k.Basis = fingerprint(files, held.Basis, pki.CalendarVersion, settings.Algorithms, settings.Upgrade, settings.Fetch, settings.Renew.Lead, settings.Renew.Grace, s.doubtsSettled())
	return k, nil
}

func (s *session) upgradeOptions() (o ltv.UpgradeOptions, err error) {
	if o.Options, err = s.validation(); err != nil {
		return o, err
	}
	if o.Stamper, err = s.stamper(true); err != nil {
		return o, err
	}
	lists := s.lists()
	o.Clock, o.Hash, o.Grace = s.now, lists.StampHash(lists.Hash()), s.settings.Renew.Grace.Std()
	o.ArchiveVersion = map[string]int{"v2": 2, "v3": 3}[s.settings.Upgrade.ArchiveTimestamp]
	if dir := s.settings.Upgrade.Schemas; dir != "" {
		o.Schemas = os.DirFS(dir)
	}
	return o, nil
}
