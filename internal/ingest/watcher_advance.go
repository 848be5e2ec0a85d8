package ingest

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"slices"
	"time"

	"example.com/archived/internal/osfile"
	"example.com/archived/internal/store"
)

// largeFile is the size from which a file goes into the second lane, so that it does not hold up
// small ones.
const largeFile = 64 << 20

// maxRetry is the longest wait before a file that could not be stored is tried again.
const maxRetry = 10 * time.Second

// A lane stores one batch at a time.
type lane struct {
	busy  bool
	names []string
	bytes int64
}

func (l *lane) full() bool {
	return l.busy || len(l.names) >= MaxBatchFiles || l.bytes >= MaxBatchBytes
}

type laneResult struct {
	lane     int
	outcomes []Outcome
	err      error
}

// advance takes each file that is due one step further, and starts the lanes that have work.
func (w *Watcher) advance(ctx context.Context, done chan<- laneResult) {
	now := w.Now()
	var due, gone []string
	for name, t := range w.files {
		if !t.busy && !t.due.IsZero() && !t.due.After(now) {
			due = append(due, name)
		}
	}
	slices.Sort(due)
	for _, name := range due {
		if ctx.Err() != nil {
			return
		}
		t := w.files[name]
		step := w.enqueue
		if t.stored {
			step = w.takeOut
		}
		if step(name, t) {
			delete(w.files, name)
			if w.Move && t.document != 0 {
				gone = append(gone, name)
			}
		}
	}
	w.forget(gone)
	for i := range w.lanes {
		if l := &w.lanes[i]; !l.busy && len(l.names) > 0 {
			l.busy = true
			arrivals := w.arrivals(l.names)
			go func() {
				outcomes, err := w.Store(ctx, w.open, arrivals)
				done <- laneResult{i, outcomes, err}
			}()
		}
	}
}

// open finds the folder anew each time, since a share may have been mounted again.
func (w *Watcher) open(name string) (*os.File, fs.FileInfo, error) {
	root, err := os.OpenRoot(w.Path)
	if err != nil {
		return nil, nil, err
	}
	defer root.Close()
	return osfile.OpenIn(root, name)
}

func (w *Watcher) retryLater(name string, t *tracked, reason string) {
	w.hold(name, t, reason)
	t.due = w.Now().Add(min(w.Scan, maxRetry))
}

// enqueue puts a file into a lane if it has settled. It reports whether the file is gone.
func (w *Watcher) enqueue(name string, t *tracked) (gone bool) {
	l := &w.lanes[0]
	if t.stamp.Size >= largeFile {
		l = &w.lanes[1]
	}
	if l.full() {
		return false
	}
	f, info, err := w.open(name)
	if errors.Is(err, fs.ErrNotExist) || errors.Is(err, osfile.ErrNotRegular) {
		return true
	}
	if err != nil {
		w.retryLater(name, t, Cause(err))
		return false
	}
	defer f.Close()
	switch stamp := osfile.StampOf(info); {
	case stamp != t.stamp:
		w.restart(t, stamp)
	case osfile.Guard(f) == osfile.WritersPresent && w.Now().Sub(t.since) < w.Hold:
		w.hold(name, t, "it is still open for writing")
		t.due = w.Now().Add(w.Settle)
	default:
		t.busy, t.held = true, ""
		l.names = append(l.names, name)
		l.bytes += stamp.Size
	}
	return false
}

func (w *Watcher) arrivals(names []string) []Arrival {
	arrivals := make([]Arrival, len(names))
	for i, name := range names {
		a := Arrival{Path: name, Name: store.Name(name), Source: store.Name(w.Path), Replaces: w.files[name].document, Watched: true}
		if id, ok := leavingID(name); ok && w.Move {
			if o, _ := store.Read(w.Archive, func(tx *store.Tx) *store.Object { return tx.Object(id) }); o != nil {
				a.Name = o.Name
			}
		}
		arrivals[i] = a
	}
	return arrivals
}

// finish takes in what a lane has stored.
func (w *Watcher) finish(result laneResult) {
	names := w.lanes[result.lane].names
	w.lanes[result.lane] = lane{}
	for _, name := range names {
		t := w.files[name]
		t.busy, t.blocked, t.due = false, "", w.Now().Add(min(w.Scan, maxRetry))
		if result.err != nil && !errors.Is(result.err, context.Canceled) {
			t.blocked = result.err.Error()
		}
	}
	if result.err != nil {
		return
	}
	var stored []string
	for i, name := range names {
		switch t, outcome := w.files[name], result.outcomes[i]; {
		case errors.Is(outcome.Err, ErrChanged):
			w.restart(t, outcome.Stamp)
		case errors.Is(outcome.Err, ErrDisposed):
			w.hold(name, t, outcome.Err.Error())
			t.due = time.Time{}
		case errors.As(outcome.Err, new(*store.NoRoomError)):
			t.held, t.blocked = "the disk has no room for it", outcome.Err.Error()
		case outcome.Err != nil:
			w.retryLater(name, t, Cause(outcome.Err))
		default:
			if outcome.Stamp != t.stamp {
				w.restart(t, outcome.Stamp)
			}
			t.document, t.stored, t.due = outcome.Object.ID, true, t.since.Add(w.Settle)
			stored = append(stored, name)
		}
	}
	w.updateSightings(stored, func(tx *store.Tx, name string) {
		if t := w.files[name]; !tx.Disposed(t.document) {
			sightings.Put(tx, w.sightingKey(name), sighting{t.stamp, t.document})
		}
	})
}

// takeOut ends the watcher's work on a stored file, which in an inbox means deleting it. It
// reports whether that is done.
func (w *Watcher) takeOut(name string, t *tracked) (done bool) {
	if !w.Move {
		// An event that came while the file was in a lane has been passed over.
		info, err := os.Lstat(w.Path + "/" + name)
		if err != nil || osfile.StampOf(info) == t.stamp {
			return true
		}
		w.restart(t, osfile.StampOf(info))
		return false
	}
	var wait time.Duration
	reason := "it is stored, but still open for writing"
	err := remove(w.Path, name, t.document, t.stamp, func(f *os.File, writers osfile.Writers) bool {
		switch {
		case writers == osfile.WritersUnknown:
			wait, reason = w.Hold, ""
		case looksUnfinished(f, t.stamp.Size):
			wait, reason = w.Linger, ""
		}
		return w.Now().Sub(t.since) >= wait
	})
	switch {
	case err == nil || errors.Is(err, fs.ErrNotExist) || errors.Is(err, osfile.ErrNotRegular):
		return true
	case errors.Is(err, ErrChanged):
		w.restart(t, osfile.Stamp{Inode: t.stamp.Inode})
	case errors.Is(err, errInUse) && reason == "":
		t.held = "it is stored, and stays a while in case its writer comes back"
		t.due = t.since.Add(wait)
	case errors.Is(err, errInUse):
		w.retryLater(name, t, reason)
	default:
		w.retryLater(name, t, "it is stored, but cannot be deleted: "+Cause(err))
	}
	return false
}

func (w *Watcher) forget(names []string) {
	w.updateSightings(names, func(tx *store.Tx, name string) { sightings.Delete(tx, w.sightingKey(name)) })
}

// updateSightings may fail without harm: a file with no sighting is compared with its copy.
func (w *Watcher) updateSightings(names []string, change func(tx *store.Tx, name string)) {
	if len(names) == 0 {
		return
	}
	err := w.Archive.Update(func(tx *store.Tx) error {
		for _, name := range names {
			change(tx, name)
		}
		return nil
	})
	if err != nil {
		w.Log.Warn("cannot note which files were seen", "folder", w.Path, "error", err)
	}
}
