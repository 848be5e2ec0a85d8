package daemon

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"example.com/archived/config"
	"example.com/archived/internal/osfile"
	"example.com/archived/internal/replica"
	"example.com/archived/internal/store"
	"example.com/archived/internal/store/s3"
)

// Recover makes the archive that setup names from replicas, which it does not change, and audits
// it. With no folders in from, they are the replicas in setup's settings file. A call that was
// interrupted can be repeated.
func Recover(ctx context.Context, setup Setup, from []string, caller Caller) (_ Audit, err error) {
	if setup.Dir, err = filepath.Abs(setup.Dir); err != nil {
		return Audit{}, err
	}
	if _, err := store.ReadFormat(setup.Dir); err != nil && !errors.Is(err, store.ErrNoArchive) {
		return Audit{}, &UsageError{err}
	}
	sources, err := recoverySources(setup, from)
	if err != nil {
		return Audit{}, err
	}
	var tracker replica.Tracker
	defer func() { err = errors.Join(err, tracker.Close()) }()
	set := &replica.Set{Dir: setup.Dir, Replicas: tracker.Replicas(setup.Dir, sources), Buckets: s3.Options{Offline: setup.Offline, Log: setup.Log, Interrupt: ctx.Done()}}
	origin, err := set.Origin(ctx)
	if err != nil {
		return Audit{}, &UsageError{err}
	}
	if err := beginRecovery(setup, origin); err != nil {
		return Audit{}, err
	}
	setup.Create, setup.Rehearsal, setup.ConfigFile = true, origin.Format.Rehearsal, ""
	a, err := open(ctx, setup)
	if err != nil {
		return Audit{}, err
	}
	defer func() { err = errors.Join(err, a.close()) }()
	s, err := a.newSession(setup.Overrides, caller, false)
	if err != nil {
		return Audit{}, err
	}
	set.Format, set.Store, set.Now, set.Progress = origin.Format, s.store, s.now, s.progress
	files := 0
	problems, err := set.Recover(ctx, replica.Repair{Hold: s.holdDisposals, Found: func(replica.Finding) { files++ }})
	if err != nil {
		return Audit{}, fmt.Errorf("the recovery is not finished, and the same command goes on with it: %w", err)
	}
	if err := errors.Join(osfile.Remove(a.path(store.RecoveringFile)), osfile.Sync(a.Dir)); err != nil {
		return Audit{}, err
	}
	// A session that has seen the keys and the trust data which have now come.
	if s, err = a.newSession(setup.Overrides, caller, false); err != nil {
		return Audit{}, err
	}
	s.note(store.Act{What: "recovery", Detail: fmt.Sprintf("%d files from %s", files, store.Name(sources[0].Name()))})
	audit, err := s.audit(ctx, AuditRequest{})
	for _, problem := range problems[:min(len(problems), maxPathsNoted)] {
		audit.Doubt("unaccounted", "%s", problem)
	}
	return audit, err
}

func recoverySources(setup Setup, from []string) (sources []config.Replica, _ error) {
	for _, path := range from {
		path, err := filepath.Abs(path)
		if err != nil {
			return nil, err
		}
		sources = append(sources, config.Replica{Path: path})
	}
	if sources == nil && setup.ConfigFile != "" {
		settings, err := (&archive{Setup: setup}).readSettings(setup.ConfigFile)
		if err != nil {
			return nil, err
		}
		sources = settings.Replicas
	}
	if sources == nil {
		return nil, usage("name the replica with --from, or give --config a settings file with a [[replica]]")
	}
	return sources, nil
}

// beginRecovery marks the folder, and gives it the replica's settings unless it has its own.
func beginRecovery(setup Setup, origin replica.Origin) error {
	a := &archive{Setup: setup}
	if _, err := os.Stat(a.path(store.RecoveringFile)); err == nil {
		return nil
	}
	if _, err := store.ReadFormat(a.Dir); !errors.Is(err, store.ErrNoArchive) {
		return usage("%s is an archive already; `archived verify --repair` mends it, and --archive names a new folder to recover into", a.Dir)
	}
	if err := store.CanCreate(a.Dir); err != nil {
		return &UsageError{err}
	}
	if err := a.checkOwner(a.Dir); err != nil && !errors.Is(err, os.ErrNotExist) {
		return err
	}
	if err := osfile.MkdirAll(a.Dir, 0o750); err != nil {
		return err
	}
	if _, err := os.Lstat(a.path(store.SettingsFile)); err != nil && origin.Settings != nil {
		if err := osfile.WriteDurably(a.path(store.SettingsFile), origin.Settings, 0o640); err != nil {
			return err
		}
	}
	return osfile.WriteDurably(a.path(store.RecoveringFile), []byte("This archive is not whole yet. Run `archived recover` again.\n"), 0o640)
}

// needRecovered keeps a part of an archive from passing for the whole.
func (a *archive) needRecovered() error {
	if _, err := os.Lstat(a.path(store.RecoveringFile)); err == nil {
		return usage("the recovery of %s was interrupted; run `archived recover` again", a.Dir)
	}
	return nil
}
