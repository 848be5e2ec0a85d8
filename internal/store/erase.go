package store

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path"
	"runtime/debug"
	"strings"

	bolt "go.etcd.io/bbolt"

	"example.com/archived/internal/osfile"
)

// Removable reports whether a path can be that of a document's file, of a replica's outdated
// trust data, or of bytes that were set aside from either. Nothing else is ever removed.
func Removable(name string) bool {
	top, _, below := strings.Cut(strings.TrimPrefix(name, DamagedDir+"/"), "/")
	return fs.ValidPath(name) && below && (top == ObjectsDir || top == NamesDir || top == TrustDir)
}

// Remove implements Files. It also removes the folders that this leaves empty, since their names
// are part of the document's.
func (d *Disk) Remove(name string) error {
	top, _, _ := strings.Cut(name, "/")
	if !Removable(name) {
		return fmt.Errorf("%q is not the path of a document", name)
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	if err := osfile.Remove(d.abs(name)); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	dir := path.Dir(name)
	for ; dir != top; dir = path.Dir(dir) {
		info, err := os.Lstat(d.abs(dir))
		if err == nil && (!info.IsDir() || osfile.Remove(d.abs(dir)) != nil) {
			break
		}
	}
	// A folder may be gone although its removal failed, or by an earlier try that did not sync.
	for ; ; dir = path.Dir(dir) {
		if err := osfile.Sync(d.abs(dir)); !errors.Is(err, fs.ErrNotExist) || dir == "." {
			return err
		}
	}
}

// compactChunk is how many bytes go into one transaction, which bounds the memory.
const compactChunk = 16 << 20

// Compact replaces the index with a copy of what is in use. Deleted records otherwise stay in the
// file's free pages.
func (s *Store) Compact() error {
	s.commitMu.Lock()
	defer s.commitMu.Unlock()
	err := s.replaceIndex(true, func(db *bolt.DB) (err error) {
		if err := s.index.check(true); err != nil {
			return err
		}
		defer recoverDamage(&err, debug.SetPanicOnFault(true))
		return bolt.Compact(db, s.index.db, compactChunk)
	})
	if err != nil {
		return fmt.Errorf("rewriting the index: %w", err)
	}
	return nil
}
