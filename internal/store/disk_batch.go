package store

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"os"
	"path"
	"sync"
	"sync/atomic"

	"example.com/archived/internal/osfile"
)

const (
	// syncAllFrom is the number of files and folders from which one sync of the whole file system
	// is cheaper than one for each.
	syncAllFrom = 32
	// writeAhead is how much of a large file gathers before the disk is asked to start on it.
	writeAhead = 4 << 20
	// filesAhead is the same for small files, which are cheaper to write out together.
	filesAhead = 1000
)

type diskBatch struct {
	disk *Disk
	// dir is the staging folder. It stays open so that a sync through it reports every write error
	// since the batch began.
	dir *os.File

	created atomic.Int64
	writing atomic.Bool // the files so far are being written out

	mu       sync.Mutex
	made     map[string]bool // folders that exist
	unsynced map[string]bool // files and folders
	// spoilt is set when a file could not be dropped, and must not be committed with the others.
	spoilt error
}

// Begin implements Files.
func (d *Disk) Begin() (Batch, error) {
	name := d.tempName("batch-")
	if err := osfile.MkdirAll(name, dirMode); err != nil {
		return nil, err
	}
	dir, err := os.Open(name)
	if err != nil {
		return nil, err
	}
	return &diskBatch{disk: d, dir: dir, made: map[string]bool{}, unsynced: map[string]bool{}}, nil
}

func (b *diskBatch) abs(name string) string { return b.dir.Name() + "/" + name }

func (b *diskBatch) Create(name string) (io.WriteCloser, error) {
	if !fs.ValidPath(name) {
		return nil, fmt.Errorf("%q is not a path inside the archive", name)
	}
	if err := b.prepare(name); err != nil {
		return nil, err
	}
	f, err := osfile.Create(b.abs(name), fileMode)
	if err != nil {
		return nil, err
	}
	if b.created.Add(1)%filesAhead == 0 && b.writing.CompareAndSwap(false, true) {
		go func() {
			defer b.writing.Store(false)
			osfile.WriteAll(b.dir.Name())
		}()
	}
	return &diskWriter{f: f}, nil
}

// prepare makes the folders above a new file and notes all that will need a sync.
func (b *diskBatch) prepare(name string) error {
	b.mu.Lock()
	defer b.mu.Unlock()
	dir := path.Dir(name)
	if !b.made[dir] {
		if err := osfile.MkdirAll(b.abs(dir), dirMode); err != nil {
			return err
		}
		b.made[dir] = true
	}
	b.unsynced[name] = true
	for ; !b.unsynced[dir]; dir = path.Dir(dir) {
		b.unsynced[dir] = true
	}
	return nil
}

func (b *diskBatch) Drop(name string) error {
	err := osfile.RemoveAll(b.abs(name)) // its Create may have failed
	b.mu.Lock()
	defer b.mu.Unlock()
	delete(b.unsynced, name)
	if dir := path.Dir(name); b.made[dir] {
		b.unsynced[dir] = true
	}
	if err != nil {
		b.spoilt = err
	}
	return err
}

func (b *diskBatch) Sync() error {
	if b.spoilt != nil {
		return b.spoilt
	}
	err := errors.ErrUnsupported
	if len(b.unsynced) >= syncAllFrom {
		err = osfile.SyncAll(b.dir)
	}
	if errors.Is(err, errors.ErrUnsupported) {
		for name := range maps.Keys(b.unsynced) {
			if err = osfile.Sync(b.abs(name)); err != nil {
				return err
			}
		}
		err = nil
	}
	if err == nil {
		clear(b.unsynced)
	}
	return err
}

func (b *diskBatch) Commit() error {
	if err := b.Sync(); err != nil {
		return err
	}
	b.disk.mu.Lock()
	defer b.disk.mu.Unlock()
	if err := conflict(b.dir.Name(), b.disk.root); err != nil {
		return err
	}
	committed := b.dir.Name() + committedSuffix
	if err := osfile.Rename(b.dir.Name(), committed); err != nil {
		return err
	}
	return b.disk.publish(committed, false)
}

func (b *diskBatch) Close() {
	_ = b.dir.Close()
	// What cannot be removed now is removed when the archive is next opened.
	_ = osfile.RemoveAll(b.dir.Name())
}

// diskWriter keeps the disk busy while a large file is still being copied.
type diskWriter struct {
	f                osfile.File
	written, started int64
}

func (w *diskWriter) Write(p []byte) (int, error) {
	n, err := w.f.Write(p)
	w.written += int64(n)
	if w.written-w.started >= writeAhead {
		w.f.StartWriting(w.started, w.written-w.started)
		w.started = w.written
	}
	return n, err
}

func (w *diskWriter) Close() error { return w.f.Close() }
