package ingest

import (
	"errors"
	"path/filepath"
	"sync"

	"github.com/fsnotify/fsnotify"
)

// maxHints is the number of changed names beyond which a full scan is the cheaper way.
const maxHints = 20_000

// hints gathers the names that the kernel says have changed below a root. They only say where to
// look sooner: events get lost, and a network share sends none.
type hints struct {
	root   string
	notify *fsnotify.Watcher

	mu     sync.Mutex
	names  map[string]bool
	rescan bool
}

func newHints(root string) (*hints, error) {
	notify, err := fsnotify.NewWatcher()
	if err != nil {
		return nil, err
	}
	h := &hints{root: root, notify: notify, names: map[string]bool{}}
	go h.drain()
	return h, nil
}

// drain never waits for anything but the kernel, whose queue is short. It ends on close.
func (h *hints) drain() {
	for {
		name := "."
		select {
		case event, open := <-h.notify.Events:
			if !open {
				return
			}
			if rel, err := filepath.Rel(h.root, event.Name); err == nil && filepath.IsLocal(rel) {
				name = rel
			}
			if name != "." && (event.Op == fsnotify.Remove || event.Op == fsnotify.Rename) {
				continue
			}
		case _, open := <-h.notify.Errors: // such as an overflow: anything may have changed
			if !open {
				return
			}
		}
		h.mu.Lock()
		if name == "." || len(h.names) >= maxHints {
			h.rescan = true
		} else {
			h.names[name] = true
		}
		h.mu.Unlock()
	}
}

// watch asks for events from one folder. It must come before the folder is read, or a file that
// arrives in between is missed.
func (h *hints) watch(name string) error {
	err := h.notify.Add(filepath.Join(h.root, name))
	if errors.Is(err, fsnotify.ErrClosed) {
		return nil
	}
	return err
}

// take returns what has changed since the last call.
func (h *hints) take() (names map[string]bool, rescan bool) {
	h.mu.Lock()
	defer h.mu.Unlock()
	names, rescan = h.names, h.rescan
	h.names, h.rescan = map[string]bool{}, false
	return names, rescan
}

func (h *hints) close() { _ = h.notify.Close() }
