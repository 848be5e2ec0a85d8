package daemon

import (
	"cmp"
	"context"
	"io"
	"io/fs"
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

// This file has the operations on signed documents.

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

// UpgradeRequest names a file of the caller's, and the candidates for its detached content.
type UpgradeRequest struct {
	File            string
	Content         []Candidate
	AllowIncomplete bool
}

// Candidate is a file of the caller's that a detached signature may cover.
type Candidate struct {
	Name  string
	Guess bool
}

var upgradeFile = define("upgrade", func(s *session, ctx context.Context, r UpgradeRequest) (result ltv.UpgradeResult, err error) {
	if !s.outsideTSA() { // the built-in root must exist to be trusted
		if _, err := s.roots(); err != nil {
			return result, err
		}
	}
	o, err := s.upgradeOptions()
	if err != nil {
		return result, err
	}
	o.Renew, o.AllowIncomplete = true, r.AllowIncomplete
	for _, c := range r.Content {
		o.Content = append(o.Content, ltv.Content{Name: c.Name, Guess: c.Guess, Open: func() (io.ReadCloser, error) {
			f, _, err := s.caller.Open(contentPrefix + c.Name)
			return f, err
		}})
	}
	f, info, err := s.caller.Open(r.File)
	if err != nil {
		return result, &UsageError{err}
	}
	defer f.Close()
	result, err = check.Upgrade(ctx, s.caller.Output, f, info.Size(), o)
	if err == nil && !result.Changed {
		_, err = io.Copy(s.caller.Output, io.NewSectionReader(f, 0, info.Size()))
	}
	if err == check.ErrNotUpgradable { //nolint:errorlint // returned as it is
		err = usage("%s: %w", r.File, err)
	}
	return result, err
})

// contentPrefix keeps the names of candidates apart from the name of the signature.
const contentPrefix = "\x00"

// Upgrade takes one file of the caller's as far towards archive form as can be done now, or adds
// its next archive time-stamp, with the archive's time-stamp authority and trust. It writes the
// file to w, changed or not. Without content, it looks for that beside the file.
func Upgrade(ctx context.Context, conn *Conn, file string, content []ltv.Content, allowIncomplete bool, w io.Writer) (ltv.UpgradeResult, error) {
	signature, err := check.ContentFile(file)
	if err != nil {
		return ltv.UpgradeResult{}, &UsageError{err}
	}
	if len(content) == 0 {
		var done func()
		content, done = check.ContentBeside(ctx, file)
		defer done()
	}
	request := UpgradeRequest{File: file, AllowIncomplete: allowIncomplete}
	offered := map[string]ltv.Content{file: signature}
	for _, c := range content {
		request.Content, offered[contentPrefix+c.Name] = append(request.Content, Candidate{c.Name, c.Guess}), c
	}
	return upgradeFile.Call(ctx, conn, request, Caller{Output: w, Open: func(name string) (*os.File, fs.FileInfo, error) {
		c, ok := offered[name]
		if !ok {
			return nil, nil, fs.ErrPermission
		}
		r, err := c.Open()
		f, isFile := r.(*os.File)
		if !isFile {
			return nil, nil, cmp.Or(err, fs.ErrInvalid)
		}
		info, err := f.Stat()
		return f, info, err
	}})
}
