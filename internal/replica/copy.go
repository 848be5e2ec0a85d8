package replica

import (
	"context"
	"errors"
	"hash"
	"io"
	"slices"
	"sync"

	"example.com/archived/internal/integrity"
	"example.com/archived/internal/parallel"
	"example.com/archived/internal/store"
)

// An item is a file that every copy must have.
type item struct {
	path string
	// want are its digests. With none, no copy of it can be believed.
	want []store.Digest
	// document is zero for links, trees and segments.
	document store.ID
	// unvouched is the number of a segment for which only its own digest speaks. It is no better
	// than another that can say the same.
	unvouched uint64
}

// Finding is a file that was not sound in one copy.
type Finding struct {
	Path string `json:"path"`
	// Replica names the copy; it is empty for the archive's own.
	Replica string          `json:"replica,omitempty"`
	Fault   integrity.Fault `json:"fault"`
	// From is the replica, or the archive, from which it was mended; empty if it was not.
	From string `json:"from,omitempty"`
	// Aside is where that copy keeps the damaged bytes.
	Aside string `json:"aside,omitempty"`

	// own is what is wrong with the archive's own file, if that was tried as a source.
	own integrity.Fault
}

// A source is a copy to take files from.
type source struct {
	name string
	store.Files
}

func (s *Set) own() source { return source{s.Dir, s.paced(s.Store)} }

var errChanged = errors.New("it does not match its digest")

func faultOf(err error) integrity.Fault {
	if errors.Is(err, errChanged) {
		return integrity.Changed
	}
	return integrity.FaultOf(err)
}

// checked reads a file, and ends with an error instead of io.EOF unless it had the right bytes.
type checked struct {
	store.File
	ctx      context.Context
	want     []store.Digest
	states   []hash.Hash
	progress func(int64)
}

// A readError is a failure of the file being read, as against the one being written.
type readError struct{ error }

func (e readError) Unwrap() error { return e.error }

func (c *checked) Read(p []byte) (int, error) {
	n, err := c.File.Read(p)
	for _, state := range c.states {
		state.Write(p[:n])
	}
	if c.progress != nil {
		c.progress(int64(n))
	}
	if err == nil {
		return n, c.ctx.Err()
	}
	if !errors.Is(err, io.EOF) {
		return n, readError{err}
	}
	for i, state := range c.states {
		if !c.want[i].Equal(store.Digest{Hash: c.want[i].Hash, Sum: state.Sum(nil)}) {
			return n, readError{errChanged}
		}
	}
	return n, io.EOF
}

// sized hides all of a file but what a checked read needs.
type sized interface {
	io.Reader
	Size() int64
}

// read hands use the content of an item in one copy.
func (s *Set) read(ctx context.Context, files store.Files, it item, use func(io.Reader) error) error {
	if len(it.want) == 0 {
		use = func(io.Reader) error { return readError{errChanged} }
	}
	return s.stream(ctx, files, it.path, it.want, use)
}

// stream is read for a file that must have the given digests, if any.
func (s *Set) stream(ctx context.Context, files store.Files, path string, want []store.Digest, use func(io.Reader) error) error {
	f, err := files.Open(path)
	if err != nil {
		return readError{err}
	}
	defer f.Close()
	c := &checked{File: f, ctx: ctx, want: want, progress: s.Progress}
	for _, d := range want {
		c.states = append(c.states, d.Hash.New())
	}
	return use(struct{ sized }{c})
}

// check returns what is wrong with an item in one copy.
func (s *Set) check(ctx context.Context, files store.Files, it item) (integrity.Fault, error) {
	err := s.read(ctx, files, it, func(r io.Reader) error {
		_, err := store.Pump(ctx, r, nil, nil)
		return err
	})
	if errors.Is(err, errChanged) && it.unvouched != 0 {
		if other, err := soundSegment(files, it.unvouched); other != nil || err != nil {
			return "", err
		}
	}
	if err == nil || ends(err) {
		return "", err
	}
	return faultOf(err), ctx.Err()
}

// ensure checks the items in a copy, and mends each that is not sound from the first source that
// has it right. Those that were missing appear together. With no sources it changes nothing.
func (s *Set) ensure(ctx context.Context, target store.Files, items []item, sources ...source) ([]Finding, error) {
	var batch store.Batch
	begin := sync.OnceValues(func() (_ store.Batch, err error) {
		batch, err = target.Begin()
		return batch, err
	})
	defer func() {
		if batch != nil {
			batch.Close()
		}
	}()
	findings := make([]Finding, len(items))
	err := parallel.For(ctx, len(items), func(ctx context.Context, i int) (err error) {
		f := &findings[i]
		if f.Fault, err = s.check(ctx, target, items[i]); err != nil || f.Fault == "" {
			return err
		}
		f.Path = items[i].path
		return s.mend(ctx, f, items[i], sources, func(content io.Reader) (err error) {
			if f.Fault == integrity.Missing {
				return put(ctx, begin, f.Path, content)
			}
			f.Aside, err = target.Restore(f.Path, content)
			return err
		})
	})
	if err == nil && slices.ContainsFunc(findings, func(f Finding) bool { return f.Fault == integrity.Missing && f.From != "" }) {
		err = batch.Commit()
	}
	if err != nil {
		return nil, err
	}
	return slices.DeleteFunc(findings, func(f Finding) bool { return f.Fault == "" }), nil
}

// mend offers write one source after another, until it has had the right bytes.
func (s *Set) mend(ctx context.Context, f *Finding, it item, sources []source, write func(io.Reader) error) error {
	for _, from := range sources {
		err := s.read(ctx, from, it, write)
		if err == nil {
			f.From = from.name
			return nil
		}
		own := from.name == s.Dir
		if _, bad := errors.AsType[readError](err); !bad || own && ends(err) {
			return err
		}
		if own {
			f.own = faultOf(err)
		}
	}
	return ctx.Err()
}

// put adds a file to a batch, unless reading it fails.
func put(ctx context.Context, begin func() (store.Batch, error), path string, content io.Reader) error {
	batch, err := begin()
	if err != nil {
		return err
	}
	w, err := batch.Create(path)
	if err != nil {
		return err
	}
	_, err = store.Pump(ctx, content, nil, func(piece []byte) error {
		_, err := w.Write(piece)
		return err
	})
	if failed := w.Close(); failed != nil {
		return failed
	}
	if err != nil {
		if failed := batch.Drop(path); failed != nil {
			return failed
		}
	}
	return err
}
