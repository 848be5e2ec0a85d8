// Package replica keeps second copies of an archive, and mends one copy from another.
//
// A replica has the layout of an archive, and its own journal says how far it has come: each
// segment appears there together with the files that it brought. No byte is taken from any copy
// unless it matches its digest, so damage never spreads. Start with [Set.Sync] and [Set.Repair].
package replica

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"sync"
	"time"

	"example.com/archived/config"
	"example.com/archived/internal/osfile"
	"example.com/archived/internal/pki/verdict"
	"example.com/archived/internal/store"
	"example.com/archived/internal/store/s3"
)

// Set is an archive with its replicas.
type Set struct {
	// Dir is the archive's folder, as an absolute path.
	Dir      string
	Format   store.Format
	Store    *store.Store
	Replicas []*Replica
	Now      func() time.Time
	// Buckets says how replicas in buckets are opened.
	Buckets s3.Options
	// Watched are the folders from which the archive takes files.
	Watched []string
	// Settings returns what [config.Portable] makes of the archive's settings.
	Settings func() (settings []byte, files map[string][]byte, err error)
	// Progress, if set, is told of bytes as they are read, from several goroutines.
	Progress func(bytes int64)
	// Pace, if set, slows down the reading of a copy.
	Pace func(store.Files) store.Files

	// recovering makes a replica the archive's own, whatever archive it was made from, and leaves
	// it as it is.
	recovering bool
}

// Replica is one second copy.
type Replica struct {
	config.Replica
	*tracked
}

// State is what was last seen of a replica. It only saves work: the replica itself has the last word.
type State struct {
	// Segment is the last segment that it has, and Object the last object in those.
	Segment uint64   `json:"segment"`
	Object  store.ID `json:"object"`
	// InStep is when it last had everything.
	InStep time.Time `json:"in_step,omitzero"`
	// Problem is why the last try failed.
	Problem verdict.Reason `json:"problem,omitzero"`
	// Mount is the mount point below which its folder was last written.
	Mount store.Name `json:"mount,omitempty"`
	// Erased is the segment up to which disposals have reached it. Disposed is how many disposals
	// the archive had at the time, and Kept how many of them have files in it still.
	Erased   uint64 `json:"erased"`
	Disposed int    `json:"disposed"`
	Kept     int    `json:"kept"`
	// Loose identifies the keys, trust data and settings that it was last given.
	Loose string `json:"loose,omitempty"`
}

// The codes of a [State.Problem].
const (
	CodeAway    = "replica-away"
	CodeRefused = "replica-refused"
	CodeAhead   = "replica-ahead"
)

// A refusal is why a replica that is there must not be written to.
type refusal struct{ code, message string }

func (r *refusal) Error() string { return r.message }

func refuse(format string, args ...any) error {
	return &refusal{CodeRefused, fmt.Sprintf(format, args...)}
}

func (r *Replica) problem(err error) verdict.Reason {
	if refused, ok := errors.AsType[*refusal](err); ok {
		return verdict.Reason{Code: refused.code, Message: fmt.Sprintf("the replica %s is left as it is: %v", r.Name(), refused)}
	}
	return verdict.Reason{Code: CodeAway, Message: fmt.Sprintf("the replica %s cannot be brought up to date: %s", r.Name(), cause(err))}
}

// cause leaves out the path in an error, which is often a temporary one, so that a lasting fault
// keeps one wording.
func cause(err error) string {
	if inPath, ok := errors.AsType[*os.PathError](err); ok {
		err = inPath.Err
	} else if inLink, ok := errors.AsType[*os.LinkError](err); ok {
		err = inLink.Err
	}
	return err.Error()
}

// Tracker remembers the replicas of one open archive. Its zero value is ready for use.
type Tracker struct {
	mu     sync.Mutex
	file   string
	states map[string]State
	known  map[string]*tracked

	saving sync.Mutex
}

// tracked is what all users of a replica share.
type tracked struct {
	tracker *Tracker
	name    string
	// writing is held by one writer at a time.
	writing chan struct{}
	stalls
	connection connection
}

// Replicas returns the replicas that the settings name, for the archive in dir.
func (t *Tracker) Replicas(dir string, settings []config.Replica) (replicas []*Replica) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.known == nil && len(settings) > 0 {
		// It is no part of the index, whose rebuilding must not make a replica look new.
		t.file, t.known = filepath.Join(dir, store.CacheDir, "replicas.json"), map[string]*tracked{}
		if data, err := os.ReadFile(t.file); err != nil || json.Unmarshal(data, &t.states) != nil || t.states == nil {
			t.states = map[string]State{}
		}
	}
	seen := map[string]bool{}
	for _, c := range settings {
		name := store.Name(c.Name()).String()
		if t.known[name] == nil {
			t.known[name] = &tracked{tracker: t, name: name, writing: make(chan struct{}, 1)}
		}
		if !seen[name] {
			seen[name], replicas = true, append(replicas, &Replica{c, t.known[name]})
		}
	}
	return replicas
}

// State returns what was last seen of the replica, without touching it.
func (r *tracked) State() State {
	r.tracker.mu.Lock()
	defer r.tracker.mu.Unlock()
	return r.tracker.states[r.name]
}

// Forget lets the next [Set.Sync] take whatever is at the replica's place as it would on first use.
func (r *tracked) Forget() { r.change(func(s *State) { *s = State{} }) }

// change alters the state. A full disk must not stop replication, so it may stay in memory.
func (r *tracked) change(alter func(*State)) {
	t := r.tracker
	t.saving.Lock()
	defer t.saving.Unlock()
	t.mu.Lock()
	before := t.states[r.name]
	after := before
	alter(&after)
	t.states[r.name] = after
	data, err := json.Marshal(t.states)
	t.mu.Unlock()
	if err == nil && after != before && os.MkdirAll(filepath.Dir(t.file), 0o750) == nil {
		_ = osfile.WriteDurably(t.file, data, 0o640)
	}
}

// paced returns a copy for reading.
func (s *Set) paced(files store.Files) store.Files {
	if s.Pace == nil {
		return files
	}
	return s.Pace(files)
}
