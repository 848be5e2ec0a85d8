package integrity

import (
	"context"
	"errors"
	"io"
	"io/fs"
	"slices"
	"syscall"

	"example.com/archived/internal/parallel"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/store"
)

// An Opener opens a listed file. For one that is not there, the error is fs.ErrNotExist.
type Opener func(path string) (io.ReadCloser, error)

// Stored opens the files of an archive.
func Stored(files store.Files) Opener {
	return func(path string) (io.ReadCloser, error) { return files.Open(path) }
}

// Fault says what is wrong with a file; it is empty if nothing is.
type Fault string

// The usual faults. Any other is a read error.
const (
	Changed Fault = "changed"
	Missing Fault = "missing"
)

// FaultOf describes an error from opening or reading a listed file.
func FaultOf(err error) Fault {
	if errors.Is(err, fs.ErrNotExist) || errors.Is(err, syscall.ENOTDIR) {
		return Missing
	}
	if inPath, ok := errors.AsType[*fs.PathError](err); ok {
		err = inPath.Err
	}
	return Fault("unreadable: " + err.Error())
}

// Reader reads listed files.
type Reader struct {
	Open Opener
	// Progress, if set, is told of bytes as they are read, from several goroutines.
	Progress func(bytes int64)
}

// Check reads a file once and compares it with every digest in want. If all match and fresh is
// not zero, it also returns the digest of those same bytes under that hash.
func (r Reader) Check(ctx context.Context, path string, want []store.Digest, fresh pki.Hash) (store.Digest, Fault) {
	hashes := make([]pki.Hash, 0, len(want)+1)
	if fresh != 0 {
		hashes = append(hashes, fresh)
	}
	for _, d := range want {
		if !slices.Contains(hashes, d.Hash) {
			hashes = append(hashes, d.Hash)
		}
	}
	f, err := r.Open(path)
	if err != nil {
		return store.Digest{}, FaultOf(err)
	}
	defer f.Close()
	got, err := store.Pump(ctx, f, hashes, func(piece []byte) error {
		if r.Progress != nil {
			r.Progress(int64(len(piece)))
		}
		return nil
	})
	if err != nil {
		return store.Digest{}, FaultOf(err)
	}
	for _, d := range want {
		if !slices.ContainsFunc(got, d.Equal) {
			return store.Digest{}, Changed
		}
	}
	return got[0], ""
}

// Rehash returns the entries as a new link lists them (clause B.1), and the fault of each. One
// read checks the old hash and computes the new; a file that fails keeps its last good hash, so
// renewal never makes damage look sound.
func (r Reader) Rehash(ctx context.Context, entries []Entry, h pki.Hash) ([]Entry, []Fault, error) {
	renewed, faults := make([]Entry, len(entries)), make([]Fault, len(entries))
	err := parallel.For(ctx, len(entries), func(ctx context.Context, i int) error {
		e := entries[i]
		digest, fault := r.Check(ctx, e.File, []store.Digest{e.Digest}, h)
		if faults[i] = fault; fault == "" {
			renewed[i] = e.inherited(&digest)
		} else {
			renewed[i] = e.inherited(nil)
		}
		return ctx.Err() // an interrupted read is no fault of the file
	})
	return renewed, faults, err
}

// NoteFault records in the index what a read of a file found.
func NoteFault(tx *store.Tx, path string, fault Fault) {
	if fault == "" {
		store.Damage.Delete(tx, path)
	} else {
		store.Damage.Put(tx, path, string(fault))
	}
}
