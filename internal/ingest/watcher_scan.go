package ingest

import (
	"context"
	"errors"
	"io/fs"
	"time"

	"example.com/archived/internal/osfile"
	"example.com/archived/internal/store"
)

// maxPending bounds the memory for a folder of any size: a scan stops there and is repeated.
const maxPending = 5 * MaxBatchFiles

// sighting is the state in which a watched file was stored. It spares a share from being read
// again at every scan; where it is lost, the file is compared with its stored copy instead.
type sighting struct {
	Stamp    osfile.Stamp
	Document store.ID
}

var sightings = store.NewNotes[sighting]("sightings")

func (w *Watcher) sightingKey(name string) string { return w.Path + "\x00" + name }

// look scans the whole folder if it is time, and otherwise only what events point to.
func (w *Watcher) look(ctx context.Context) {
	var changed map[string]bool
	var rescan bool
	if w.hints != nil {
		changed, rescan = w.hints.take()
	}
	if rescan || !w.Now().Before(w.nextScan) || w.overflow && w.State().Pending < MaxBatchFiles {
		w.scanAll(ctx)
		w.nextScan = w.Now().Add(w.Scan)
		return
	}
	for name := range changed {
		w.scan(ctx, name, func(Found) {})
	}
}

func (w *Watcher) scanAll(ctx context.Context) {
	w.overflow = false
	empty, away := true, ""
	present := map[string]bool{}
	w.scan(ctx, ".", func(f Found) {
		if f.Name == "." {
			away = Cause(f.Err)
		}
		empty = false
		if w.files[f.Name] != nil {
			present[f.Name] = true
		}
	})
	if ctx.Err() != nil {
		return
	}
	// A share that is not mounted looks like an empty folder.
	if empty && !w.Move && w.hadFiles() {
		away = "it is empty, although files were stored from it"
	}
	switch {
	case away != "" && w.away == "":
		w.Log.Error("source is unavailable; nothing in the archive changes", "folder", w.Path, "reason", away)
	case away == "" && w.away != "":
		w.Log.Info("source is available again", "folder", w.Path)
	}
	w.away = away
	for name, t := range w.files {
		if !present[name] && t.due.IsZero() && !w.overflow {
			delete(w.files, name)
		}
	}
}

func (w *Watcher) hadFiles() bool {
	had, _ := store.Read(w.Archive, func(tx *store.Tx) bool {
		for range sightings.All(tx, w.sightingKey("")) {
			return true
		}
		return false
	})
	return had
}

// scan starts tracking what is new or changed at or below a name.
func (w *Watcher) scan(ctx context.Context, start string, each func(Found)) {
	room := maxPending - w.State().Pending
	for f := range Walk(w.Path, start, w.enter) {
		if ctx.Err() != nil {
			return
		}
		if f.Name != "." && w.note(f) {
			room--
		}
		each(f)
		if room <= 0 {
			w.overflow = true
			return
		}
	}
}

func (w *Watcher) enter(name string, _ fs.FileInfo) bool {
	if w.hints != nil {
		if err := w.hints.watch(name); err != nil && !errors.Is(err, fs.ErrNotExist) && !errors.Is(err, fs.ErrPermission) {
			w.withoutEvents(err)
		}
	}
	return true
}

// note takes in one observation, and reports whether it adds a file to be stored.
func (w *Watcher) note(f Found) bool {
	t := w.files[f.Name]
	if f.Err != nil {
		if t == nil {
			t = new(tracked)
			w.files[f.Name] = t
		}
		if !t.busy {
			t.stamp, t.due, t.stored = osfile.Stamp{}, time.Time{}, false
			w.hold(f.Name, t, Cause(f.Err))
		}
		return false
	}
	stamp := osfile.StampOf(f.Info)
	if t != nil {
		if !t.busy && t.stamp != stamp {
			w.restart(t, stamp)
		}
		return false
	}
	// If the index cannot be read, the file counts as new, and storing it reports the fault.
	last, _ := store.Read(w.Archive, func(tx *store.Tx) sighting {
		last, _ := sightings.Get(tx, w.sightingKey(f.Name))
		return last
	})
	if !w.Move && last.Stamp == stamp {
		return false
	}
	t = &tracked{stamp: last.Stamp, document: last.Document}
	w.restart(t, stamp)
	w.files[f.Name] = t
	return true
}

// restart begins the wait for a file to settle in a new state.
func (w *Watcher) restart(t *tracked, stamp osfile.Stamp) {
	if w.Move && stamp.Inode != t.stamp.Inode {
		t.document = 0 // in an inbox, another file of the same name is no later state of this one
	}
	now := w.Now()
	t.stamp, t.since, t.due, t.stored, t.held = stamp, now, now.Add(w.Settle), false, ""
}

// Cause returns an error's message without the path, which the reader has already.
func Cause(err error) string {
	var inPath *fs.PathError
	if errors.As(err, &inPath) {
		return inPath.Err.Error()
	}
	return err.Error()
}
