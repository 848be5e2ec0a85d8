package store

import (
	"bytes"
	"fmt"
	"io"
	"iter"
)

// Files keeps write-once files under "/"-separated paths.
type Files interface {
	// Open returns a file for reading. A path that leaves the archive does not exist.
	Open(path string) (File, error)
	// List yields the path of every file below dir, in no promised order.
	List(dir string) iter.Seq2[string, error]
	// Begin starts a batch. Several may be open at once.
	Begin() (Batch, error)
	// Remove durably deletes a file of a disposed document. One that is not there is no error.
	Remove(path string) error
	// Restore puts content at a path, atomically and durably. Whatever was there is first kept in
	// a new file below [AsideDir] of the path, which is returned; "" means that nothing was there.
	// If reading content fails, nothing changes. Only a repair may call it.
	Restore(path string, content io.Reader) (aside string, err error)
	// Recover finishes every commit that had passed its point of no return.
	Recover() error
}

// File is a stored file, open for reading.
type File interface {
	io.ReadCloser
	io.ReaderAt
	Size() int64
}

// Batch is a set of new files that appear together or not at all. Create and Drop may be called
// from several goroutines.
type Batch interface {
	// Create starts a file, which must be closed before Commit.
	Create(path string) (io.WriteCloser, error)
	// Drop takes a file out of the batch again.
	Drop(path string) error
	// Sync does the slow part of Commit for the files so far, so that Commit is quick.
	Sync() error
	// Commit returns nil only once the files would survive a power cut, and never replaces a file.
	// After an error, Files.Recover leaves either all of them or none.
	Commit() error
	// Close discards the batch unless it was committed.
	Close()
}

// Put adds a small file to a batch.
func Put(b Batch, path string, data []byte) error {
	w, err := b.Create(path)
	if err != nil {
		return err
	}
	if _, err := w.Write(data); err != nil {
		_ = w.Close()
		return err
	}
	return w.Close()
}

// ReadFile returns a whole file, unless it is larger than limit.
func ReadFile(files Files, path string, limit int64) ([]byte, error) {
	f, err := files.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	if f.Size() > limit {
		return nil, fmt.Errorf("%s is larger than %d bytes", path, limit)
	}
	buf := bytes.NewBuffer(make([]byte, 0, f.Size()+bytes.MinRead))
	_, err = buf.ReadFrom(f)
	return buf.Bytes(), err
}
