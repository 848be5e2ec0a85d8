package daemon

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"sync"
	"time"

	"example.com/archived/config"
	"example.com/archived/internal/clock"
	"example.com/archived/internal/ingest"
	"example.com/archived/internal/osfile"
	"example.com/archived/internal/renew"
	"example.com/archived/internal/store"
)

// Hooks connect the service to the process around it.
type Hooks struct {
	// Reload asks for the settings to be read again.
	Reload <-chan os.Signal
	// Configured is told of the settings each time they take effect.
	Configured func(*config.Config)
	// Notify tells the service manager of a state, as sd_notify(3) words it.
	Notify func(state string)
	// Watchdog, unless zero, is how often the service manager wants a sign of life.
	Watchdog time.Duration
	// Front answers HTTP, if the settings ask for that.
	Front Front
}

// service is the part of an archive that works unasked.
type service struct {
	*archive
	shift time.Duration
	// toSeal wakes the sealer, and toKeep the work on signed documents.
	toSeal, toKeep chan struct{}
	// restart has the jobs started anew, under these settings.
	restart chan *config.Config

	mu       sync.Mutex
	watchers []*ingest.Watcher
}

// Serve watches, seals, renews and answers commands until ctx ends. It then finishes or abandons
// the work under way; either leaves the archive whole.
func Serve(ctx context.Context, setup Setup, hooks Hooks) error {
	for {
		space, _ := osfile.SpaceOf(setup.Dir) // the folder may not be there yet
		a, err := openOrFind(ctx, setup)
		if err != nil {
			hooks.Front.Close()
			return err
		}
		if err = a.serve(ctx, setup, hooks, space); err != nil || ctx.Err() != nil {
			hooks.Front.Close()
			return errors.Join(err, a.close())
		}
		_ = a.close() // it has stood by, and written nothing
	}
}

func (a *archive) serve(ctx context.Context, setup Setup, hooks Hooks, space osfile.Space) error {
	first, err := a.newSession(setup.Overrides, Caller{}, false)
	if err != nil {
		return err
	}
	if err := a.readIndex("serve"); err != nil {
		return err
	}
	if err := first.guard(ctx, "serve", nil); err != nil {
		return err
	}
	v := &service{archive: a, shift: first.shift, toSeal: make(chan struct{}, 1), toKeep: make(chan struct{}, 1), restart: make(chan *config.Config)}
	a.service.Store(v)
	listener, err := v.takeCalls(first.settings)
	if err != nil && (a.store.Unwritable() != nil || errors.As(err, new(*osfile.DiskError))) {
		return v.standBy(ctx, hooks, first.settings, err, space)
	}
	if err != nil {
		return err
	}
	if err := v.configureFront(ctx, hooks.Front, first.settings); err != nil {
		return errors.Join(err, listener.Close())
	}
	hooks.Configured(first.settings)
	stop := v.start(ctx, first.settings)
	var answering sync.WaitGroup
	answering.Go(func() { a.answer(ctx, listener) })
	a.Log.Info("serving", "archive", a.Dir, "inbox", a.path(store.InboxDir), "authority", first.authorityText(), "rehearsal", a.format.Rehearsal)
	hooks.Notify("READY=1")
	if hooks.Watchdog > 0 {
		answering.Go(func() { v.keepAlive(ctx, hooks) })
	}
	for {
		select {
		case <-hooks.Reload:
			stop = v.reload(ctx, hooks, stop)
		case settings := <-v.restart:
			stop()
			stop = v.start(ctx, settings)
		case <-ctx.Done():
			hooks.Notify("STOPPING=1")
			stop()
			answering.Wait()
			a.Log.Info("stopped")
			return nil
		}
	}
}

// takeCalls makes the control socket, if the service can work under these settings.
func (v *service) takeCalls(settings *config.Config) (*net.UnixListener, error) {
	if err := v.store.Unwritable(); err != nil {
		return nil, err
	}
	if err := v.admit(settings); err != nil {
		return nil, err
	}
	listener, err := v.listen()
	if err != nil {
		return nil, fmt.Errorf("making the control socket: %w", osfile.Blame(v.path(store.RunDir), err))
	}
	return listener, nil
}

// reload puts new settings in force, unless they have a mistake.
func (v *service) reload(ctx context.Context, hooks Hooks, stop func()) func() {
	hooks.Notify("RELOADING=1")
	defer hooks.Notify("READY=1")
	settings, err := v.readSettings(v.ConfigFile)
	if err == nil {
		err = v.admit(settings)
	}
	if err == nil {
		err = v.configureFront(ctx, hooks.Front, settings)
	}
	if err != nil {
		v.Log.Error("the settings were not reloaded; the old ones stay in force", "error", err)
		return stop
	}
	stop()
	hooks.Configured(settings)
	defer v.Log.Info("reloaded the settings")
	return v.start(ctx, settings)
}

// keepAlive reports life for as long as the index answers.
func (v *service) keepAlive(ctx context.Context, hooks Hooks) {
	for {
		if totals, err := v.store.Totals(); err == nil {
			hooks.Notify(fmt.Sprintf("WATCHDOG=1\nSTATUS=%d documents, %d unsealed, %d chains", totals.Documents, totals.Unsealed, totals.Chains))
		} else if errors.Is(err, store.ErrIndexDamaged) {
			hooks.Notify("WATCHDOG=1\nSTATUS=rebuilding the index")
		}
		if clock.Sleep(ctx, hooks.Watchdog/3) != nil {
			return
		}
	}
}

// admit finds the mistakes that reading the settings alone cannot.
func (v *service) admit(settings *config.Config) error {
	s, err := v.job(settings)
	if err != nil {
		return err
	}
	if _, err := s.renewer(nil); err != nil {
		return err
	}
	if _, err := s.signedSources(); err != nil {
		return err
	}
	if _, err := s.keeper(); err != nil {
		return err
	}
	if err := osfile.MkdirAll(v.path(store.InboxDir), 0o750); err != nil {
		return err
	}
	return v.watchesApart(settings)
}

// job returns a session for work that nobody asked for.
func (v *service) job(settings *config.Config) (*session, error) {
	s, err := v.sessionWith(settings)
	if err == nil {
		s.scheduled = true
	}
	return s, err
}

// start runs the jobs under one set of settings, and returns what stops them and waits.
func (v *service) start(ctx context.Context, settings *config.Config) (stop func()) {
	ctx, cancel := context.WithCancel(ctx)
	var jobs sync.WaitGroup
	var watchers []*ingest.Watcher
	for _, watch := range append([]config.Watch{{Path: v.path(store.InboxDir), Move: true}}, settings.Watch...) {
		w := v.newWatcher(settings, watch)
		watchers = append(watchers, w)
		jobs.Go(func() { w.Run(ctx) })
	}
	v.mu.Lock()
	v.watchers = watchers
	v.mu.Unlock()
	jobs.Go(func() { v.watchClock(ctx, settings) })
	jobs.Go(func() { v.watchDisk(ctx, settings) })
	jobs.Go(func() { v.keepSealing(ctx, settings) })
	jobs.Go(func() { v.keepSigned(ctx, settings) })
	jobs.Go(func() { v.keepReplicas(ctx, settings) })
	jobs.Go(func() { v.keepAuditing(ctx, settings) })
	jobs.Go(func() { renew.Schedule(ctx, settings.Trust.Schedule, v.Log, func() { v.refreshLists(ctx, settings) }) })
	jobs.Go(func() { renew.Schedule(ctx, settings.Renew.Schedule, v.Log, func() { v.renewDue(ctx, settings) }) })
	return func() {
		cancel()
		jobs.Wait()
	}
}
