package integrity

import (
	"context"
	"errors"
	"slices"

	"example.com/archived/internal/parallel"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/store"
)

// Reader reads listed files.
type Reader struct {
	Open Opener
	// Progress, if set, is told of bytes as they are read, from several goroutines.
	Progress func(bytes int64)
	// Workers, if set, are offered the reads of [Reader.CheckAll].
	Workers Workers
}

// Read is the job of a rehash or an audit for one file.
type Read struct {
	Entry
	// Want are the digests that the file must have; nil means that of the entry.
	Want []store.Digest
	// Fresh, unless zero, is a hash to compute from the same bytes.
	Fresh pki.Hash
}

// Workers read files in other processes.
type Workers interface {
	// Digests returns, for each read, what [Reader.Digests] gave a worker for [Read.Hashes], or nil
	// if no worker could tell. An error means that ctx ended.
	Digests(ctx context.Context, reads []Read) ([][]store.Digest, error)
}

func (r Read) wanted() []store.Digest {
	if r.Want == nil {
		return []store.Digest{r.Digest}
	}
	return r.Want
}

// Hashes returns the hashes to compute, each once and the fresh one first.
func (r Read) Hashes() []pki.Hash {
	hashes := make([]pki.Hash, 0, 2)
	if r.Fresh != 0 {
		hashes = append(hashes, r.Fresh)
	}
	for _, d := range r.wanted() {
		if !slices.Contains(hashes, d.Hash) {
			hashes = append(hashes, d.Hash)
		}
	}
	return hashes
}

// Matches reports whether got has every digest that is wanted.
func (r Read) Matches(got []store.Digest) bool {
	return !slices.ContainsFunc(r.wanted(), func(d store.Digest) bool { return !slices.ContainsFunc(got, d.Equal) })
}

// Digests reads a file once and returns its digest under each of the hashes. It is all that a
// worker does for a [Read].
func (r Reader) Digests(ctx context.Context, path string, hashes []pki.Hash) ([]store.Digest, error) {
	f, err := r.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	return store.Pump(ctx, f, hashes, func(piece []byte) error {
		if r.Progress != nil {
			r.Progress(int64(len(piece)))
		}
		return nil
	})
}

// check does a read in this process. An error is one that says nothing about the file.
func (r Reader) check(ctx context.Context, read Read) (store.Digest, Fault, error) {
	got, err := r.Digests(ctx, read.File, read.Hashes())
	switch {
	case err != nil && (ctx.Err() != nil || errors.Is(err, store.ErrUnavailable)):
		return store.Digest{}, "", err
	case err != nil:
		return store.Digest{}, FaultOf(err), nil
	case !read.Matches(got):
		return store.Digest{}, Changed, nil
	}
	return got[0], "", nil
}

// Check reads a file once, in this process, and compares it with every digest in want. If all match
// and fresh is not zero, it also returns the digest of those same bytes under that hash. To Check, an
// interrupted read and unavailable storage are faults; what is to be recorded needs [Reader.CheckAll].
func (r Reader) Check(ctx context.Context, path string, want []store.Digest, fresh pki.Hash) (store.Digest, Fault) {
	digest, fault, err := r.check(ctx, Read{Entry: Entry{File: path}, Want: want, Fresh: fresh})
	if err != nil {
		fault = FaultOf(err)
	}
	return digest, fault
}

// CheckAll does n reads and tells found of each once, from several goroutines: the fault, or else
// the fresh digest. An error means that ctx ended or that the storage is unavailable.
//
// Workers are believed only that a file is sound. Every other file is read in this process, so a
// fault is always its own finding.
func (r Reader) CheckAll(ctx context.Context, n int, read func(i int) Read, found func(i int, fresh store.Digest, fault Fault)) error {
	pace := new(pace)
	r.Open = pace.watch(r.Open)
	here := func(ctx context.Context, i int) error {
		digest, fault, err := r.check(ctx, read(i))
		if err == nil {
			found(i, digest, fault)
		}
		return err
	}
	if r.Workers == nil || n == 0 {
		return pace.run(ctx, n, here)
	}
	reads := make([]Read, n)
	for i := range reads {
		reads[i] = read(i)
	}
	told, err := r.Workers.Digests(ctx, reads)
	if err != nil {
		return err
	}
	return parallel.For(ctx, n, func(ctx context.Context, i int) error {
		if !reads[i].Matches(told[i]) {
			return here(ctx, i)
		}
		found(i, told[i][0], "")
		return nil
	})
}
