package s3

import (
	"cmp"
	"crypto/rand"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"slices"
	"strings"
	"sync"

	"example.com/archived/internal/store"
)

type batch struct {
	bucket *Bucket
	id     string
	log    *batchLog
	// repair lets the batch add a version to a committed path.
	repair bool

	mu      sync.Mutex
	uploads map[string]*upload
	failed  error
	// untidy is set while the bucket may have something of this batch that is not committed and locked.
	untidy, litter, closed bool
}

// Begin implements [store.Files].
func (b *Bucket) Begin() (store.Batch, error) { return b.begin() }

func (b *Bucket) begin() (*batch, error) {
	if b.dir == "" {
		return nil, errReadOnly
	}
	last, err := b.catalog.last()
	if err != nil {
		return nil, err
	}
	id := rand.Text()
	log, err := createLog(b.dir, id, last.Number)
	if err != nil {
		return nil, err
	}
	return &batch{bucket: b, id: id, log: log, uploads: map[string]*upload{}}, nil
}

func (b *batch) noteFailure(err error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.failed = cmp.Or(b.failed, err)
}

// failure returns the first error of any upload, after which the batch cannot be committed.
func (b *batch) failure() error {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.failed
}

func exists(path string) error { return &fs.PathError{Op: "store", Path: path, Err: fs.ErrExist} }

// checkNew returns an error if a path is committed and not lost.
func (b *Bucket) checkNew(path string) error {
	e, err := b.catalog.entry(path)
	if err != nil || len(e.Versions) == 0 {
		return err
	}
	there, err := b.versions(path)
	if slices.ContainsFunc(there, func(v string) bool { return slices.Contains(e.Versions, v) }) {
		return exists(path)
	}
	return err
}

func (b *batch) Create(path string) (io.WriteCloser, error) {
	if !validPath(path) {
		return nil, fmt.Errorf("%q is not a path inside the archive", path)
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.failed != nil {
		return nil, b.failed
	}
	if b.uploads[path] != nil {
		return nil, exists(path)
	}
	if err := b.log.add(logLine{Path: path}); err != nil {
		return nil, err
	}
	b.uploads[path], b.untidy = newUpload(b, path), true
	return b.uploads[path], nil
}

// wait returns when the server has a closed file, or never will.
func (u *upload) wait() error {
	if u.part != nil {
		return fmt.Errorf("%s is still being written", u.Path)
	}
	<-u.done
	return u.err
}

func (b *batch) Drop(path string) error {
	b.mu.Lock()
	u := b.uploads[path]
	b.mu.Unlock()
	if u == nil {
		return notExist(path)
	}
	if err := u.wait(); err != nil {
		return err
	}
	err := b.bucket.deleteVersion(path, u.Version)
	b.mu.Lock()
	defer b.mu.Unlock()
	delete(b.uploads, path)
	b.litter = b.litter || err != nil // for Close; it is never part of the archive
	return nil
}

func (b *batch) Sync() error {
	for _, u := range b.uploads {
		if err := u.wait(); err != nil {
			return err
		}
	}
	return b.failure()
}

// Commit locks the files only after the record, so that nothing uncommitted is ever locked. After a
// crash in between, Recover locks them.
func (b *batch) Commit() error {
	if err := b.Sync(); err != nil || len(b.uploads) == 0 {
		return err
	}
	r := record{Batch: b.id}
	for u := range maps.Values(b.uploads) {
		r.Files = append(r.Files, u.stored)
	}
	slices.SortFunc(r.Files, func(a, b stored) int { return strings.Compare(a.Path, b.Path) })
	err := b.commit(r)
	if b.untidy = err != nil; b.untidy {
		b.leaveToRecover()
	}
	return err
}

func (b *batch) commit(r record) error {
	bucket := b.bucket
	bucket.mu.Lock()
	s, err := bucket.appendRecord(r, func() error {
		for _, f := range r.Files {
			if b.repair {
				break
			}
			if err := bucket.checkNew(f.Path); err != nil {
				return err
			}
		}
		return b.log.add(logLine{Committing: true})
	})
	bucket.mu.Unlock()
	if err != nil || bucket.settings.Lock == "" {
		return err
	}
	return bucket.lockRecord(bucket.ctx, s, r.Files, true)
}

// leaveToRecover ends the batch, and hands its log over.
func (b *batch) leaveToRecover() {
	b.closed = true
	b.log.close()
	b.bucket.mu.Lock()
	defer b.bucket.mu.Unlock()
	b.bucket.unsettled = append(b.bucket.unsettled, b.id)
}

func (b *batch) Close() {
	b.noteFailure(fs.ErrClosed) // so that nothing more is sent
	for _, u := range b.uploads {
		_ = u.Close()
		<-u.done
	}
	b.uploads = nil
	switch {
	case !b.untidy && !b.litter:
		b.log.close()
		b.log.remove()
		return
	case !b.closed:
		b.leaveToRecover()
	}
	_ = b.bucket.Recover() // or else the next one does it
}
