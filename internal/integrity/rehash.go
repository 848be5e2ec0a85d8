package integrity

import (
	"context"
	"errors"
	"io"
	"io/fs"
	"syscall"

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

// Rehash returns the entries as a new link lists them (clause B.1), and the fault of each. One
// read checks the old hash and computes the new; a file that fails keeps its last good hash, so
// renewal never makes damage look sound.
func (r Reader) Rehash(ctx context.Context, entries []Entry, h pki.Hash) ([]Entry, []Fault, error) {
	renewed, faults := make([]Entry, len(entries)), make([]Fault, len(entries))
	err := r.CheckAll(ctx, len(entries), func(i int) Read { return Read{Entry: entries[i], Fresh: h} },
		func(i int, fresh store.Digest, fault Fault) {
			if faults[i] = fault; fault == "" {
				renewed[i] = entries[i].inherited(&fresh)
			} else {
				renewed[i] = entries[i].inherited(nil)
			}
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
