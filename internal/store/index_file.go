package store

import (
	"cmp"
	"errors"
	"io/fs"
	"os"
	"runtime/debug"
	"sync"
	"sync/atomic"
	"time"

	bolt "go.etcd.io/bbolt"

	"example.com/archived/internal/osfile"
)

// index is an open index file. It is checked in full when it is opened (but see indexNote), when
// something else has written to it, and when a transaction has met damage; once that fails, it
// answers nothing more.
type index struct {
	db   *bolt.DB // nil if the pages were too damaged to open
	file *os.File // the one that db uses

	// seen is the file as we left it; nil while we are writing.
	seen   atomic.Pointer[indexStamp]
	damage atomic.Pointer[indexDamage]
	// noted is the note that it was opened by, and unread is set until it has been checked in full.
	noted  indexNote
	unread atomic.Bool

	mu sync.Mutex // held while writing or checking
	// last is what the file must hold.
	last indexState
}

type indexStamp struct{ size, modified int64 }

type indexState struct {
	transaction uint64
	totals      Totals
}

// openIndex opens an index that is there. With damage it returns both an index and an error.
func openIndex(path string) (*index, error) {
	if x := openNoted(path); x != nil {
		return x, nil
	}
	f, _, err := osfile.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	x := new(index)
	var damage *indexDamage
	if x.last, damage = checkPages(f); damage == nil || damage.readable {
		if err := x.open(path); err != nil {
			return nil, err
		}
	}
	if damage != nil {
		x.damage.Store(damage)
		return x, damage
	}
	return x, nil
}

// newIndex starts an index that nothing reads before it is given to install.
func newIndex(path string) (*index, error) {
	if err := osfile.RemoveAll(path); err != nil {
		return nil, err
	}
	x := new(index)
	if err := x.open(path); err != nil {
		_ = osfile.RemoveAll(path)
		return nil, err
	}
	x.db.NoSync = true
	return x, nil
}

func (x *index) open(path string) (err error) {
	defer recoverDamage(&err, debug.SetPanicOnFault(true))
	x.db, err = bolt.Open(path, 0o600, &bolt.Options{
		Timeout: time.Second,
		// A large mapping spares writers from waiting for readers while the file grows.
		InitialMmapSize: 1 << 30,
		OpenFile: func(name string, flag int, mode fs.FileMode) (_ *os.File, err error) {
			x.file, err = os.OpenFile(name, flag, mode)
			return x.file, err
		},
	})
	if err != nil {
		return osfile.Blame(path, err)
	}
	x.db.AllocSize = 1 << 20
	x.seen.Store(new(x.stamp()))
	return nil
}

// install makes a new index durable under the given name.
func (x *index) install(path string) error {
	x.db.NoSync = false
	if err := x.remember(); err != nil {
		return err
	}
	if err := osfile.Do(osfile.Call{Op: osfile.OpCommit, Path: x.db.Path()}, x.db.Sync); err != nil {
		return err
	}
	return osfile.Rename(x.db.Path(), path)
}

func (x *index) stamp() indexStamp {
	info, err := x.file.Stat()
	if err != nil {
		return indexStamp{}
	}
	return indexStamp{info.Size(), info.ModTime().UnixNano()}
}

// remember notes what a write has left, whether or not it succeeded.
func (x *index) remember() error {
	defer func() { x.seen.Store(new(x.stamp())) }()
	return transact(x.db, false, func(tx *Tx) error {
		x.last = indexState{uint64(tx.tx.ID()), tx.Totals}
		return nil
	})
}

// suspect reports whether something else may have written to the file.
func (x *index) suspect() bool {
	seen := x.seen.Load()
	return seen != nil && *seen != x.stamp()
}

// check returns the damage, if there is any. It reads the whole file if asked to, or if that is suspect.
func (x *index) check(whole bool) error {
	if whole || x.damage.Load() == nil && x.suspect() {
		x.mu.Lock()
		defer x.mu.Unlock()
		return x.checkLocked(whole)
	}
	return x.known()
}

func (x *index) checkLocked(whole bool) error {
	if x.damage.Load() == nil && (whole || x.suspect()) {
		stamp := x.stamp()
		found, damage := checkPages(x.file)
		if (damage == nil || damage.readable) && (found.transaction != x.last.transaction || damage == nil && found.totals.Sum != x.last.totals.Sum) {
			damage = &indexDamage{what: "another file was copied over it"}
		}
		x.damage.Store(damage)
		x.seen.Store(&stamp)
		x.unread.Store(false)
	}
	return x.known()
}

func (x *index) known() error {
	if damage := x.damage.Load(); damage != nil {
		return damage
	}
	return nil
}

func (x *index) view(fn func(*Tx) error) error {
	if err := x.check(false); err != nil {
		return err
	}
	err := transact(x.db, false, fn)
	if errors.Is(err, ErrIndexDamaged) {
		_ = x.check(true) // for the next caller; a panic in fn looks the same, and is no damage
	}
	return err
}

func (x *index) update(fn func(*Tx) error) error {
	x.mu.Lock()
	defer x.mu.Unlock()
	if err := x.checkLocked(false); err != nil {
		return err
	}
	before := x.seen.Swap(nil)
	err := transact(x.db, true, fn)
	if errors.Is(err, ErrIndexDamaged) {
		if x.seen.Store(before); x.checkLocked(true) != nil {
			return err
		}
	}
	return cmp.Or(err, x.remember())
}

// salvage calls fn on as much of the index as can safely be read. Records may be missing from what
// it sees, but none is changed.
func (x *index) salvage(fn func(*Tx)) {
	_ = x.check(true)
	if damage := x.damage.Load(); damage == nil || damage.readable {
		_ = transact(x.db, false, func(tx *Tx) error {
			fn(tx)
			return nil
		})
	}
}

func (x *index) totals() Totals {
	x.mu.Lock()
	defer x.mu.Unlock()
	return x.last.totals
}

func (x *index) close() error {
	if x == nil || x.db == nil {
		return nil
	}
	if x.leaveNote(); x.known() != nil {
		// A panic inside bbolt may have left its locks held, and Close would wait for them.
		go x.db.Close()
		return nil
	}
	return x.db.Close()
}

// replaceIndex has fill write a new index, and puts that in place of the old one. The caller holds
// commitMu. With still set, nothing uses the old index meanwhile.
func (s *Store) replaceIndex(still bool, fill func(*bolt.DB) error) error {
	if still {
		s.indexMu.Lock()
		defer s.indexMu.Unlock()
	}
	temp := s.indexPath + ".new"
	x, err := newIndex(temp)
	if err != nil {
		return err
	}
	if err = fill(x.db); err == nil {
		err = x.install(s.indexPath)
	}
	if err != nil {
		_ = x.close()
		_ = osfile.RemoveAll(temp)
		return osfile.Blame(temp, err)
	}
	if !still {
		s.indexMu.Lock()
		defer s.indexMu.Unlock()
	}
	_ = s.index.close() // its file is gone
	s.index = x
	return osfile.Sync(s.dir())
}

// Mend rebuilds the index if it is damaged, and then the report is not nil. With whole it reads the
// whole file to find out, which also finds rot that no transaction has met yet.
func (s *Store) Mend(whole bool) (*RebuildReport, error) {
	check := func(whole bool) error {
		s.indexMu.RLock()
		defer s.indexMu.RUnlock()
		return s.index.check(whole)
	}
	if s.Files == nil || check(whole) == nil { // a Store from Peek mends nothing
		return nil, nil
	}
	s.commitMu.Lock()
	defer s.commitMu.Unlock()
	if check(false) == nil { // another caller was quicker
		return nil, nil
	}
	return s.rebuild()
}
