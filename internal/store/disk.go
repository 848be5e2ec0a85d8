package store

import (
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"iter"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"

	"example.com/archived/internal/osfile"
)

const (
	dirMode  = 0o750
	fileMode = 0o440
	// committedSuffix marks a staging folder whose content is durable and must be moved into place.
	committedSuffix = ".committed"
)

// Disk keeps files in a folder. A batch is staged in a folder under tmp that mirrors the final
// paths; renaming that folder is the point of no return.
type Disk struct {
	root string
	mu   sync.Mutex // held while files move into place
	// anchored is set once the root is known to be durable.
	anchored bool
	// stuck are the committed folders that Recover could not finish, as on a read-only snapshot.
	// Their files are read where they are.
	stuck atomic.Pointer[[]string]
}

// OpenDisk opens an archive folder whose lock the caller holds, and discards the batches that an
// earlier process left uncommitted.
func OpenDisk(root string) (*Disk, error) {
	d := &Disk{root: root}
	if space, _ := osfile.SpaceOf(root); space.Refusal != nil {
		return d, nil
	}
	if err := osfile.MkdirAll(d.abs(tmpDir), dirMode); errors.As(err, new(*osfile.DiskError)) {
		return d, nil // it can still be read, and Begin tries again
	} else if err != nil {
		return nil, err
	}
	entries, err := os.ReadDir(d.abs(tmpDir))
	for _, e := range entries {
		if !strings.HasSuffix(e.Name(), committedSuffix) {
			err = errors.Join(err, osfile.RemoveAll(d.abs(tmpDir+"/"+e.Name())))
		}
	}
	return d, err
}

func (d *Disk) abs(path string) string { return d.root + "/" + path }

func (d *Disk) tempName(prefix string) string { return d.abs(tmpDir + "/" + prefix + rand.Text()[:12]) }

// Open implements Files.
func (d *Disk) Open(path string) (File, error) {
	if !fs.ValidPath(path) {
		return nil, &fs.PathError{Op: "open", Path: path, Err: fs.ErrNotExist}
	}
	f, err := osfile.OpenReader(d.abs(path))
	for _, staged := range d.stuckFolders() {
		if errors.Is(err, fs.ErrNotExist) {
			if found, failed := osfile.OpenReader(staged + "/" + path); failed == nil {
				return found, nil
			}
		}
	}
	if err != nil {
		return nil, err
	}
	return f, nil
}

func (d *Disk) stuckFolders() []string {
	if stuck := d.stuck.Load(); stuck != nil {
		return *stuck
	}
	return nil
}

// List implements Files.
func (d *Disk) List(dir string) iter.Seq2[string, error] {
	return func(yield func(string, error) bool) {
		more := true
		for _, root := range append([]string{d.root}, d.stuckFolders()...) {
			top := root + "/" + dir
			_ = filepath.WalkDir(top+"/", func(path string, e fs.DirEntry, err error) error {
				if errors.Is(err, fs.ErrNotExist) || err == nil && e.IsDir() {
					return nil
				}
				if more = more && yield(dir+strings.TrimPrefix(path, filepath.Clean(top)), err); !more {
					return fs.SkipAll
				}
				return nil
			})
		}
	}
}

// Recover implements Files.
func (d *Disk) Recover() error {
	d.mu.Lock()
	defer d.mu.Unlock()
	entries, err := os.ReadDir(d.abs(tmpDir))
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	var committed []string
	for _, e := range entries {
		if strings.HasSuffix(e.Name(), committedSuffix) {
			committed = append(committed, d.abs(tmpDir+"/"+e.Name()))
		}
	}
	defer func() { d.stuck.Store(&committed) }()
	for ; len(committed) > 0; committed = committed[1:] {
		if err := d.publish(committed[0], true); err != nil {
			return fmt.Errorf("finishing an interrupted write: %w", err)
		}
	}
	return nil
}

// publish moves a committed staging folder into place. It can be repeated after a crash, with
// again set.
func (d *Disk) publish(staged string, again bool) error {
	if err := d.anchor(); err != nil {
		return err
	}
	// The commit must be durable before any part of it is.
	if err := osfile.Sync(d.abs(tmpDir)); err != nil {
		return err
	}
	if err := merge(staged, d.root, again); err != nil {
		return err
	}
	return osfile.RemoveAll(staged)
}

// anchor syncs what a process may have made just before it died: tmp and FORMAT, and in a new
// archive the folder itself.
func (d *Disk) anchor() (err error) {
	if d.anchored {
		return nil
	}
	if segments, _ := os.ReadDir(d.abs(JournalDir)); len(segments) == 0 {
		err = osfile.SyncUp(d.root)
	} else {
		err = osfile.Sync(d.root)
	}
	d.anchored = err == nil
	return err
}

// merge moves the entries of one folder into another, a whole subfolder at a time where the
// target does not have it yet.
func merge(from, to string, again bool) error {
	entries, err := os.ReadDir(from)
	if err != nil {
		return err
	}
	moved := false
	for _, e := range entries {
		source, target := from+"/"+e.Name(), to+"/"+e.Name()
		_, err := os.Lstat(target)
		switch {
		case errors.Is(err, fs.ErrNotExist):
			moved = true
			err = osfile.Rename(source, target)
		case err == nil && e.IsDir():
			err = merge(source, target, again)
		case err == nil:
			err = &fs.PathError{Op: "store", Path: target, Err: fs.ErrExist}
		}
		if err != nil {
			return err
		}
	}
	// An earlier try may have moved something and failed to sync it.
	if moved || again {
		return osfile.Sync(to)
	}
	return nil
}

// conflict returns an error if merge would meet an existing file.
func conflict(from, to string) error {
	entries, err := os.ReadDir(from)
	if err != nil {
		return err
	}
	for _, e := range entries {
		target := to + "/" + e.Name()
		info, err := os.Stat(target)
		switch {
		case errors.Is(err, fs.ErrNotExist):
			err = nil
		case err == nil && e.IsDir() && info.IsDir():
			err = conflict(from+"/"+e.Name(), target)
		case err == nil:
			err = &fs.PathError{Op: "store", Path: target, Err: fs.ErrExist}
		}
		if err != nil {
			return err
		}
	}
	return nil
}
