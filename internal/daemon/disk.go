package daemon

import (
	"context"
	"errors"
	"slices"
	"time"

	"example.com/archived/config"
	"example.com/archived/internal/clock"
	"example.com/archived/internal/osfile"
	"example.com/archived/internal/pki/verdict"
	"example.com/archived/internal/store"
)

// This file is about the archive's own disk: when it is full or read-only, and when the index on
// it is damaged.

const (
	codeDiskFull     = "disk-full"
	codeDiskReadOnly = "disk-read-only"

	// diskPoll is how often the service looks at the disk, and indexPoll how often it reads the
	// whole index.
	diskPoll  = time.Second
	indexPoll = time.Hour
)

// disk measures the disk. Its alerts are not notes, since a full disk could not keep them.
func (s *session) disk() (room store.Room, raised []verdict.Reason, err error) {
	if room, err = s.store.Room(); err != nil {
		return room, nil, err
	}
	full := room.Fits(0)
	if errors.As(s.store.Unwritable(), new(*osfile.DiskError)) {
		full = s.store.Unwritable()
	}
	switch {
	case room.ReadOnly != "":
		raised = append(raised, alert(codeDiskReadOnly, "%s; nothing is stored, sealed or renewed until that changes", room.ReadOnly))
	case full != nil:
		raised = append(raised, alert(codeDiskFull, "%v; new files wait where they are until there is room", full))
	}
	return room, raised, nil
}

func (s *session) addDisk(h *Health) (err error) {
	var raised []verdict.Reason
	h.Disk, raised, err = s.disk()
	h.Alerts = append(raised, h.Alerts...) // first, as it may be the cause of the others
	return err
}

// watchDisk logs when the disk's state changes, mends the index, and starts the jobs anew once the
// disk is well again, so that what failed meanwhile does not wait for its schedule.
func (v *service) watchDisk(ctx context.Context, settings *config.Config) {
	trouble := ""
	for polls := 1; clock.Sleep(ctx, diskPoll) == nil; polls++ {
		s, err := v.job(settings)
		if err == nil && polls%int(indexPoll/diskPoll) == 0 {
			err = v.mendIndex(true)
		}
		if err != nil {
			v.Log.Error("the index cannot be used", "error", err)
			_ = clock.Sleep(ctx, time.Minute)
			continue
		}
		room, raised, err := s.disk()
		switch {
		case err != nil:
		case len(raised) > 0 && raised[0].Code != trouble:
			trouble = raised[0].Code
			v.Log.Error("alert", "code", trouble, "message", raised[0].Message)
		// The margin keeps a disk that hovers about the reserve from restarting the jobs again and again.
		case len(raised) == 0 && trouble != "" && room.Fits(room.Reserve/8) == nil:
			v.Log.Info("the disk can be written again", "disk", room.Disk)
			select {
			case v.restart <- settings:
			case <-ctx.Done():
			}
			return
		}
	}
}

// mendIndex rebuilds the index if it has been damaged since it was opened.
func (a *archive) mendIndex(whole bool) error {
	report, err := a.store.Mend(whole)
	a.logRebuild(report)
	return err
}

// distrustIndex is for work that acts on what the index lacks. A command has just read the whole
// index, but the service may have done that long ago.
func (s *session) distrustIndex() error { return s.mendIndex(s.service.Load() != nil) }

// quickOps must answer at once when there is nothing to do. Each record that they use is checked,
// the chains are counted, and replication goes by the journal.
var quickOps = []string{"status", "show", "renew", "replicate"}

// readIndex checks the whole index before any other operation, unless opening has.
func (a *archive) readIndex(op string) error {
	return a.mendIndex(a.store.Unread() && !slices.Contains(quickOps, op))
}

func (a *archive) logRebuild(r *store.RebuildReport) {
	if r == nil || r.Documents == 0 && len(r.Problems) == 0 {
		return
	}
	a.Log.Warn("the index was missing or damaged, and has been rebuilt", "documents", r.Documents)
	for _, problem := range r.Problems {
		a.Log.Warn("while rebuilding the index", "problem", problem)
	}
}

// standBy is what the service does in place of failing to start on a disk that it cannot write. It
// answers HTTP, and returns when it is worth starting again. It has no control socket, so it lets
// go of the lock and commands open the archive themselves. first is the disk as it was before.
func (v *service) standBy(ctx context.Context, hooks Hooks, settings *config.Config, cause error, first osfile.Space) error {
	if err := v.store.Detach(cause); err != nil {
		return err
	}
	if err := store.Unlock(v.lock); err != nil {
		return err
	}
	if err := v.configureFront(ctx, hooks.Front, settings); err != nil {
		return err
	}
	hooks.Configured(settings)
	v.Log.Error("the archive cannot be written; the service waits, and starts by itself when it can", "archive", v.Dir, "error", cause)
	hooks.Notify("READY=1\nSTATUS=waiting: " + cause.Error())
	poll := diskPoll
	if hooks.Watchdog > 0 {
		poll = min(poll, hooks.Watchdog/3)
	}
	// A quota that has been raised does not show in the free space.
	anyway := time.After(10 * time.Minute)
	for {
		select {
		case <-ctx.Done():
			hooks.Notify("STOPPING=1")
			return nil
		case <-hooks.Reload:
			return nil
		case <-anyway:
			return nil
		case <-time.After(poll):
		}
		hooks.Notify("WATCHDOG=1")
		now, err := osfile.SpaceOf(v.Dir)
		if err == nil && now.Refusal == nil && (first.Refusal != nil || now.Free > first.Free+1<<20) {
			return nil
		}
	}
}
