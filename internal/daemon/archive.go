// Package daemon holds the operations on an archive, and the service that runs them unattended.
//
// Each operation is an [Op]. A command calls it through a [Conn], which either opens the archive
// itself or, if the service has it open, goes through the control socket; the same code runs
// either way. [Serve] is the service.
package daemon

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"

	"example.com/archived/config"
	"example.com/archived/internal/evidence/trees"
	"example.com/archived/internal/osfile"
	"example.com/archived/internal/pki/remote"
	"example.com/archived/internal/queue"
	"example.com/archived/internal/store"
)

// Setup says which archive to open, and how.
type Setup struct {
	// Dir is the archive's folder.
	Dir string
	// Create makes the archive if there is none; Rehearsal makes it one whose clock can be set.
	Create, Rehearsal bool
	// Adopt lets an empty archive carry on with the one that its bucket holds.
	Adopt bool
	Overrides
	// Clock is the real time.
	Clock func() time.Time
	// Uptime, unless nil, is the time since the machine started, against which Clock may jump.
	Uptime func() time.Duration
	Log    *slog.Logger
	// Version is the program's, which its workers must have too.
	Version string
}

// Overrides are the global flags. They go with each call, so they hold beside a running service.
type Overrides struct {
	// ConfigFile is an absolute path, or empty for the settings that the archive was opened with.
	ConfigFile string
	Offline    bool
	// Now, unless zero, sets the clock.
	Now time.Time

	// inForce, unless nil, stands for the settings file.
	inForce *config.Config
}

// UsageError is a failure that lies in the request or the settings, not in the archive.
type UsageError struct{ Err error }

func (e *UsageError) Error() string { return e.Err.Error() }
func (e *UsageError) Unwrap() error { return e.Err }

func usage(format string, args ...any) error { return &UsageError{fmt.Errorf(format, args...)} }

// archive is an archive that this process has open.
type archive struct {
	Setup
	format store.Format
	store  *store.Store
	lock   *os.File
	storage
	// rebuilt is set if opening had to rebuild the index.
	rebuilt *store.RebuildReport
	created bool

	// These are each held by one run at a time. keeping is for the work on signed documents.
	sealing, renewing, keeping turnstile
	shelved                    shelved
	// service is set while Serve runs.
	service atomic.Pointer[service]

	clock  clockWatch
	copies copies

	// coordinator is shared by all calls, so that each need not find out that the workers are gone.
	coordinator queue.Coordinator

	// tokensMu is held while the tokens are changed.
	tokensMu sync.Mutex

	mu sync.Mutex
	// tsas are shared by all calls with the same settings, so that they share one budget.
	tsas    *remote.TSAs
	tsasKey string
}

// A turnstile is a mutex that one can stop waiting for.
type turnstile chan struct{}

func (t turnstile) enter(ctx context.Context) error {
	select {
	case t <- struct{}{}:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (t turnstile) leave() { <-t }

// open opens an archive, or returns store.ErrLocked. It is of use until ctx ends.
func open(ctx context.Context, setup Setup) (_ *archive, err error) {
	if setup.Dir, err = filepath.Abs(setup.Dir); err != nil {
		return nil, err
	}
	a := &archive{Setup: setup, sealing: make(turnstile, 1), renewing: make(turnstile, 1), keeping: make(turnstile, 1)}
	a.interrupt = ctx.Done()
	if err := a.prepare(); err != nil {
		return nil, err
	}
	if a.lock, err = store.Lock(a.Dir); err != nil {
		return nil, err
	}
	if err := a.load(); err != nil {
		return nil, errors.Join(err, a.closeStorage(), a.lock.Close())
	}
	return a, nil
}

// prepare makes sure that there is a folder to lock, and changes nothing if the call is bound to fail.
func (a *archive) prepare() error {
	_, err := store.ReadFormat(a.Dir)
	switch {
	case err == nil:
		return nil
	case !errors.Is(err, store.ErrNoArchive):
		return &UsageError{err}
	case !a.Create:
		return usage("%w; `archived init` makes one, and --archive names another folder", err)
	case !a.Now.IsZero() && !a.Rehearsal:
		return errNotRehearsal
	}
	if _, err := a.readSettings(a.ConfigFile); err != nil {
		return err
	}
	if err := store.CanCreate(a.Dir); err != nil {
		return &UsageError{err}
	}
	if err := a.checkOwner(a.Dir); err != nil && !errors.Is(err, os.ErrNotExist) {
		return err
	}
	return osfile.MkdirAll(a.Dir, 0o750)
}

var errNotRehearsal = usage("--now would put a false time into real evidence; it needs an archive made with `archived init --rehearsal`")

func (a *archive) load() (err error) {
	a.format, err = store.ReadFormat(a.Dir)
	if a.created = errors.Is(err, store.ErrNoArchive) && a.Create; a.created {
		a.format, err = store.Format{Version: store.FormatVersion, Rehearsal: a.Rehearsal}, nil
	} else if err == nil {
		err = a.checkOwner(a.path(store.FormatFile))
	}
	if err == nil {
		err = a.openStorage()
	}
	if err != nil {
		return err
	}
	if a.created {
		if err := store.Create(a.Dir, a.Rehearsal, config.Example); err != nil {
			return fmt.Errorf("creating the archive: %w", err)
		}
	}
	files, err := a.files()
	if err != nil {
		return err
	}
	if a.store, a.rebuilt, err = store.Open(a.Dir, files, trees.Recover); err != nil {
		return err
	}
	a.logRebuild(a.rebuilt)
	return nil
}

// checkOwner keeps root from leaving files in a service's archive that the service cannot read.
func (a *archive) checkOwner(path string) error {
	info, err := os.Stat(path)
	if err != nil {
		return err
	}
	if owner := osfile.Owner(info); os.Geteuid() == 0 && owner != 0 {
		if space, _ := osfile.SpaceOf(a.Dir); space.Refusal != nil {
			return nil // nothing can be left on a read-only disk
		}
		return usage("%s belongs to user %d and its service is not running; start the service, or run this as that user: sudo -u '#%d' archived …", a.Dir, owner, owner)
	}
	return nil
}

func (a *archive) close() error {
	return errors.Join(a.store.Close(), a.closeStorage(), a.lock.Close())
}

func (a *archive) path(name ...string) string {
	return filepath.Join(append([]string{a.Dir}, name...)...)
}

// readSettings reads the named file, or else the archive's own, which need not exist. If it is a
// symbolic link, relative paths in it are taken from where the file really is.
func (a *archive) readSettings(file string) (*config.Config, error) {
	optional := file == ""
	if optional {
		file = a.path(store.SettingsFile)
	}
	if info, err := os.Lstat(file); err == nil && info.Mode()&os.ModeSymlink != 0 {
		file, optional = resolve(file), false // a link that leads nowhere must not mean the defaults
	}
	data, err := os.ReadFile(file)
	if err != nil && (!optional || !errors.Is(err, os.ErrNotExist)) {
		return nil, usage("reading the settings: %w", err)
	}
	settings, err := config.Parse(file, data)
	if err != nil {
		return nil, &UsageError{err}
	}
	return settings, nil
}
