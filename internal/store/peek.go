package store

import (
	"path/filepath"
	"runtime/debug"
	"time"

	bolt "go.etcd.io/bbolt"

	"example.com/archived/internal/osfile"
)

// Unopened returns a Store without files or index, whose every View fails.
func Unopened(dir string) *Store {
	s := &Store{shared: &shared{indexPath: filepath.Join(dir, indexFile), index: new(index)}}
	s.index.damage.Store(&indexDamage{what: "it has not been opened"})
	return s
}

// Peek opens only the index of the archive in dir, whose lock the caller holds, and only for
// [Store.View]. It writes nothing, so the index may lack the last commits before a crash.
func Peek(dir string) (_ *Store, err error) {
	defer recoverDamage(&err, debug.SetPanicOnFault(true))
	s := &Store{shared: &shared{indexPath: filepath.Join(dir, indexFile), index: new(index)}}
	f, _, err := osfile.Open(s.indexPath)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	state, damage := checkPages(f)
	if damage != nil {
		return nil, damage
	}
	if state.totals.Version != indexVersion {
		return nil, ErrIndexDamaged
	}
	if s.index.db, err = bolt.Open(s.indexPath, 0, &bolt.Options{ReadOnly: true, Timeout: time.Second}); err != nil {
		return nil, err
	}
	return s, nil
}
