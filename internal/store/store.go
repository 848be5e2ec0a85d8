// Package store keeps an archive's write-once files, the journal that says what they are, and the
// index that is a cache of the journal.
//
// There is one way to change an archive: [Store.Commit] makes a batch of files and the journal
// segment that describes them appear together. The index follows; if a crash comes in between, it
// catches up from the journal. Start with [Open].
package store

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"sync"
	"time"

	"example.com/archived/internal/osfile"
)

// Store is an open archive. It is safe for concurrent use.
type Store struct {
	Files
	*shared
	run        *runFiles // nil unless from ForRun
	actor      Actor
	reserveMiB int64
}

// shared is the same for every actor.
type shared struct {
	indexPath string
	readLink  LinkReader
	remote    bool

	commitMu sync.Mutex   // orders the journal
	indexMu  sync.RWMutex // held exclusively only to swap in a rebuilt index
	index    *index

	unwritable error
	claims     claims
}

func (s *shared) dir() string { return filepath.Dir(s.indexPath) }

// catchUp applies the segments that were committed but did not reach the index.
func (s *Store) catchUp() error {
	s = s.ForRun() // a name that could not be read must not pass for a lost one
	for {
		totals, err := s.Totals()
		if err != nil {
			return err
		}
		next, err := readSegment(s.Files, totals.Segment+1)
		if errors.Is(err, fs.ErrNotExist) {
			return nil
		}
		if err != nil {
			return err
		}
		next.readNames(s.Files)
		if err := s.applySegment(next); err != nil {
			return err
		}
	}
}

func (s *Store) applySegment(seg *segment) error {
	return s.Update(func(tx *Tx) error {
		tx.apply(seg)
		return nil
	})
}

// Scratch returns an empty file on the archive's disk, which has no name and goes when it is closed.
func (s *Store) Scratch() (*os.File, error) {
	if s.unwritable != nil {
		return nil, s.unwritable
	}
	f, err := os.CreateTemp(filepath.Join(s.dir(), tmpDir), "scratch-")
	if err != nil {
		return nil, osfile.Blame(s.dir(), err)
	}
	_ = os.Remove(f.Name()) // or else when the archive is next opened
	return f, nil
}

// Close closes the index.
func (s *Store) Close() error {
	s.indexMu.Lock()
	defer s.indexMu.Unlock()
	return s.index.close()
}

// View calls fn with a read-only view of the index. fn should be quick, and must not use s.
func (s *Store) View(fn func(*Tx) error) error {
	if err := s.Outage(); err != nil {
		return err
	}
	s.indexMu.RLock()
	defer s.indexMu.RUnlock()
	return s.index.view(fn)
}

// Update is View for changing [Notes].
func (s *Store) Update(fn func(*Tx) error) error {
	if err := s.Outage(); err != nil {
		return err
	}
	s.indexMu.RLock()
	defer s.indexMu.RUnlock()
	return osfile.Do(osfile.Call{Op: osfile.OpCommit, Path: s.indexPath}, func() error { return s.index.update(fn) })
}

// Read returns what fn finds in the index.
func Read[T any](s *Store, fn func(*Tx) T) (found T, err error) {
	err = s.View(func(tx *Tx) error {
		found = fn(tx)
		return nil
	})
	return found, err
}

// Totals returns the archive's counters.
func (s *Store) Totals() (Totals, error) { return Read(s, func(tx *Tx) Totals { return tx.Totals }) }

// Commit makes the batch durable together with the events that describe it. describe sees the
// archive as it is just before, with no other commit in between, so it can take the next ids and
// numbers; it may still change the batch. If it returns no events, nothing is committed.
//
// After an error the commit may yet have happened. The next Commit, or Open, finds out.
func (s *Store) Commit(batch Batch, now time.Time, describe func(*Tx) ([]Event, error)) error {
	if err := batch.Sync(); err != nil {
		return err
	}
	s.commitMu.Lock()
	defer s.commitMu.Unlock()
	if err := s.settle(); err != nil {
		return err
	}
	var seg segment
	err := s.View(func(tx *Tx) (err error) {
		seg.segmentHeader = segmentHeader{Number: tx.Segment + 1, Time: now.UTC().Truncate(time.Second), By: s.actor, Previous: tx.SegmentDigest}
		seg.events, err = describe(tx)
		return err
	})
	if err != nil || len(seg.events) == 0 {
		return err
	}
	data, err := seg.encode()
	if err != nil {
		return err
	}
	if err := Put(batch, segmentPath(seg.Number), data); err != nil {
		return err
	}
	if err := batch.Commit(); err != nil {
		return err
	}
	// A crash here leaves a segment that the index lacks; catchUp finds it by its number.
	if err := s.applySegment(&seg); err != nil {
		return fmt.Errorf("updating the index: %w", err)
	}
	return nil
}

// Settle brings the index in step with the files after a Commit that failed.
func (s *Store) Settle() error {
	s.commitMu.Lock()
	defer s.commitMu.Unlock()
	return s.settle()
}

func (s *Store) settle() error {
	if s.unwritable != nil {
		return nil // Open has caught up, and nothing is committed after that
	}
	if err := s.Recover(); err != nil {
		return err
	}
	return s.catchUp()
}
