package replica

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"example.com/archived/internal/osfile"
	"example.com/archived/internal/store"
)

// folder is a replica on a file system.
type folder struct {
	set *Set
	*Replica
}

func (f folder) read() (store.Files, error) {
	path := resolve(f.Path)
	for _, other := range append([]string{f.set.Dir, filepath.Join(f.set.Dir, store.InboxDir)}, f.set.Watched...) {
		if overlap(path, resolve(other)) {
			return nil, refuse("it overlaps %s; a replica must lie apart from the archive and from watched folders", other)
		}
	}
	// The others' links are not followed, since one that hangs must not take this one with it.
	for _, other := range f.set.Replicas {
		if other.Path != "" && other.tracked != f.tracked && within(path, other.Path) {
			return nil, refuse("it lies in the replica %s", other.Path)
		}
	}
	if _, err := os.ReadDir(path); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	return store.DiskAt(path), nil
}

// resolve follows the links in as much of a path as is there.
func resolve(path string) string {
	if resolved, err := filepath.EvalSymlinks(path); err == nil {
		return resolved
	}
	if parent := filepath.Dir(path); parent != path {
		return filepath.Join(resolve(parent), filepath.Base(path))
	}
	return path
}

func within(path, dir string) bool {
	rel, err := filepath.Rel(dir, path)
	return err == nil && filepath.IsLocal(rel)
}

func overlap(a, b string) bool { return within(a, b) || within(b, a) }

// begin makes the folder on first use alone. Later it takes an empty one for a new disk, unless
// that is the bare mount point of a disk which is away.
func (f folder) begin() error {
	if known := f.State().Mount; known != "" {
		if _, err := os.Stat(f.Path); err != nil || osfile.MountPoint(f.Path) != string(known) {
			return fmt.Errorf("%w If it is gone for good, `archived replicate --afresh` makes a new one", errBlank)
		}
	}
	if err := store.CanCreate(f.Path); err != nil && !f.interrupted() {
		return refuse("it holds files of its own, and no %s file", store.ReplicaFile)
	}
	if err := osfile.MkdirAll(f.Path, 0o750); err != nil {
		return err
	}
	return osfile.Sync(filepath.Dir(f.Path))
}

// interrupted reports whether the folder was taken, but its first file never arrived.
func (f folder) interrupted() bool {
	state := f.State()
	return state.Mount != "" && state.Segment == 0
}

func (f folder) write() (writable, error) {
	path := resolve(f.Path)
	if _, err := os.Lstat(filepath.Join(path, store.InboxDir)); err == nil {
		if _, err := store.ReadFormat(path); !errors.Is(err, store.ErrNoArchive) {
			return nil, refuse("it has an inbox, so it is an archive in its own right")
		}
	}
	lock, err := store.Lock(path)
	if err != nil {
		return nil, err
	}
	mount := store.Name(osfile.MountPoint(path))
	f.change(func(s *State) { s.Mount = mount })
	disk, err := store.OpenDisk(path)
	if err != nil {
		return nil, errors.Join(err, lock.Close())
	}
	return lockedFolder{disk, lock}, nil
}

type lockedFolder struct {
	store.Files
	lock *os.File
}

func (f lockedFolder) Close() error { return f.lock.Close() }

// Remove also deletes the index that a command on the replica may have left, since that has the
// document's name.
func (f lockedFolder) Remove(path string) error {
	if err := store.RemoveIndex(f.lock.Name()); err != nil {
		return err
	}
	return f.Files.Remove(path)
}
