package store

import (
	"errors"
	"iter"
	"sync/atomic"
)

// ErrUnavailable is the cause when the storage as a whole gives no answer: its server cannot be
// reached, or refuses the credentials. That says nothing about any file, so it ends the run and is
// never recorded as damage.
var ErrUnavailable = errors.New("the storage is unavailable")

// Remote is Files on another machine: they can be unavailable, and take no room on the archive's disk.
type Remote interface {
	Files
	// URL says where they are.
	URL() string
}

// ForRun returns the same archive for one run of work. Once a read has met [ErrUnavailable], every
// use of it fails with that error, so nothing that the run concludes from the failed read is kept.
func (s *Store) ForRun() *Store {
	if !s.remote {
		return s
	}
	run := *s
	run.run = &runFiles{Files: s.Files}
	run.Files = run.run
	return &run
}

// Outage returns the error that has ended this run, or nil. See [Store.ForRun].
func (s *Store) Outage() error {
	if s.run == nil {
		return nil
	}
	return s.run.outage()
}

// runFiles remembers the first read that found the storage unavailable.
type runFiles struct {
	Files
	first atomic.Pointer[error]
}

func (f *runFiles) outage() error {
	if err := f.first.Load(); err != nil {
		return *err
	}
	return nil
}

func (f *runFiles) note(err error) error {
	if errors.Is(err, ErrUnavailable) {
		first := err
		f.first.CompareAndSwap(nil, &first)
	}
	return err
}

func (f *runFiles) Open(path string) (File, error) {
	if err := f.outage(); err != nil {
		return nil, err
	}
	file, err := f.Files.Open(path)
	if err != nil {
		return nil, f.note(err)
	}
	return runFile{file, f}, nil
}

func (f *runFiles) List(dir string) iter.Seq2[string, error] {
	return func(yield func(string, error) bool) {
		for path, err := range f.Files.List(dir) {
			if !yield(path, f.note(err)) {
				return
			}
		}
	}
}

type runFile struct {
	File
	run *runFiles
}

func (f runFile) Read(p []byte) (int, error) {
	n, err := f.File.Read(p)
	return n, f.run.note(err)
}

func (f runFile) ReadAt(p []byte, offset int64) (int, error) {
	n, err := f.File.ReadAt(p, offset)
	return n, f.run.note(err)
}
