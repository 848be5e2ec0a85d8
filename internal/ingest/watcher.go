package ingest

import (
	"cmp"
	"context"
	"log/slog"
	"slices"
	"sync"
	"time"

	"example.com/archived/internal/osfile"
	"example.com/archived/internal/store"
)

// Folder is a watched folder and the rules for it.
type Folder struct {
	Path string
	// Move deletes a file once it is stored. Otherwise the folder is never written to.
	Move bool
	// Settle is how long a file must be unchanged before it is read.
	Settle time.Duration
	// Linger and Hold are how long a stored file must be unchanged before it is deleted: Linger if
	// it looks cut short, Hold if the system cannot say who has it open. A file that stays open for
	// writing is stored after Hold, and not deleted.
	Linger, Hold time.Duration
	// Scan is the time between full scans; with Notify, change events start smaller ones.
	Scan   time.Duration
	Notify bool
}

// Watcher stores what appears in a folder.
type Watcher struct {
	Folder
	Archive *store.Store
	// Store is [Intake.Store], or something that calls it.
	Store func(context.Context, Opener, []Arrival) ([]Outcome, error)
	Now   func() time.Time
	Log   *slog.Logger

	// Only the goroutine of Run touches these.
	files    map[string]*tracked
	hints    *hints
	lanes    [2]lane
	nextScan time.Time
	overflow bool   // the last scan left files for later
	away     string // why the folder cannot be used, if it cannot
	blocked  string // why the archive cannot be written, if it cannot
	noEvents bool   // the lack of change events has been logged

	mu    sync.Mutex
	state State
}

// State is what a watcher has not finished, and why.
type State struct {
	Folder string `json:"folder"`
	Move   bool   `json:"move"`
	// Unavailable is why the folder cannot be read; Blocked is why the archive cannot be written.
	Unavailable string `json:"unavailable,omitempty"`
	Blocked     string `json:"blocked,omitempty"`
	// Pending counts the files in progress. Waiting lists, up to a limit, those that are held up.
	Pending int       `json:"pending"`
	Waiting []Waiting `json:"waiting,omitempty"`
}

// Waiting is a file that is held up.
type Waiting struct {
	Name   string `json:"name"`
	Reason string `json:"reason"`
}

const maxWaitingListed = 100

// tracked is a file between its first sight and the end of the watcher's interest in it.
type tracked struct {
	stamp osfile.Stamp
	since time.Time // when it was first seen in this state
	due   time.Time // when to look at it next; zero for never, until it changes
	// document is what it became when it was last stored; stored says that it was this very state.
	document store.ID
	stored   bool
	busy     bool // in a lane
	held     string
	// blocked is why the archive did not take it at the last try.
	blocked string
}

// Run watches until ctx ends.
func (w *Watcher) Run(ctx context.Context) {
	w.files = map[string]*tracked{}
	if w.Notify && !osfile.Remote(w.Path) {
		var err error
		if w.hints, err = newHints(w.Path); err != nil {
			w.withoutEvents(err)
		} else {
			defer w.hints.close()
		}
	}
	done := make(chan laneResult)
	tick := time.NewTicker(min(max(min(w.Settle, w.Scan)/4, 5*time.Millisecond), 250*time.Millisecond))
	defer tick.Stop()
	for {
		w.look(ctx)
		w.advance(ctx, done)
		w.publish()
		select {
		case <-tick.C:
		case result := <-done:
			w.finish(result)
		case <-ctx.Done():
			for i := range w.lanes {
				for w.lanes[i].busy {
					w.finish(<-done) // what was stored must be noted, or a later change would not supersede it
				}
			}
			return
		}
	}
}

func (w *Watcher) withoutEvents(err error) {
	if !w.noEvents {
		w.Log.Warn("no change events; new files are found by the periodic scan", "folder", w.Path, "error", err)
	}
	w.noEvents = true
}

// hold notes why a file is held up, and logs that once.
func (w *Watcher) hold(name string, t *tracked, reason string) {
	if t.held != reason {
		w.Log.Warn("file is waiting", "folder", w.Path, "name", name, "reason", reason)
	}
	t.held = reason
}

func (w *Watcher) publish() {
	state := State{Folder: w.Path, Move: w.Move, Unavailable: w.away}
	for name, t := range w.files {
		if t.held != "" {
			state.Waiting = append(state.Waiting, Waiting{store.Name(name).String(), t.held})
		}
		if t.blocked != "" {
			state.Blocked = max(state.Blocked, t.blocked)
		}
		if !t.stored && !t.due.IsZero() {
			state.Pending++
		}
	}
	if state.Blocked != "" && w.blocked == "" {
		w.Log.Error("intake has stopped; the files stay where they are and will be tried again", "folder", w.Path, "error", state.Blocked)
	} else if state.Blocked == "" && w.blocked != "" {
		w.Log.Info("intake goes on", "folder", w.Path)
	}
	w.blocked = state.Blocked
	slices.SortFunc(state.Waiting, func(a, b Waiting) int { return cmp.Compare(a.Name, b.Name) })
	state.Waiting = state.Waiting[:min(len(state.Waiting), maxWaitingListed)]
	w.mu.Lock()
	defer w.mu.Unlock()
	w.state = state
}

// State may be called from any goroutine.
func (w *Watcher) State() State {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.state
}
