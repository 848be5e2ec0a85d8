package replica

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"iter"
	"sync"
	"time"

	"example.com/archived/internal/store"
)

// A call on a hung mount never returns and cannot be interrupted. So each call on a replica runs on
// a goroutine of its own, which is left behind if it takes too long.

const (
	// readPatience lets a sleeping disk spin up.
	readPatience = 20 * time.Second
	// Writing may wait so many times as long, and a file that is written in one call gets one more
	// period for every slowBytes of its size.
	writeFactor = 15
	slowBytes   = 4 << 20
	// lastChance is how long a call may still take once its context has ended.
	lastChance = 2 * time.Second
)

type stalledError struct{}

func (stalledError) Error() string { return "it does not answer" }
func (stalledError) Unwrap() error { return store.ErrUnavailable }

// stalls counts the calls that were left behind. While there is one, no other is made.
type stalls struct {
	// patience, unless zero, stands for readPatience.
	patience time.Duration

	mu    sync.Mutex
	count int
	// then is the tidying up that must wait for them.
	then []func() error
}

// putOff reports whether calls are stuck. If so, tidy, unless nil, is called when the last returns.
func (s *stalls) putOff(tidy func() error) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.count > 0 && tidy != nil {
		s.then = append(s.then, tidy)
	}
	return s.count > 0
}

func (s *stalls) leaveBehind(wait func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.count++
	go func() {
		wait()
		s.mu.Lock()
		defer s.mu.Unlock()
		for s.count == 1 && len(s.then) > 0 {
			tidy := s.then[0]
			s.then = s.then[1:]
			s.mu.Unlock()
			_ = tidy()
			s.mu.Lock()
		}
		s.count--
	}()
}

// patient is a replica's files, of which no call takes for ever.
type patient struct {
	ctx context.Context
	*stalls
	files store.Files
}

// ask returns what call does, unless that takes more than so many periods of patience.
func ask[T any](p patient, periods int64, call func() (T, error)) (value T, err error) {
	if p.putOff(nil) {
		return value, stalledError{}
	}
	var got T
	done := make(chan error, 1)
	go func() {
		var err error
		defer func() {
			if cause := recover(); cause != nil {
				err = fmt.Errorf("a fault in the program: %v", cause)
			}
			done <- err
		}()
		got, err = call()
	}()
	patience := p.patience
	if patience == 0 {
		patience = readPatience
	}
	timer := time.NewTimer(time.Duration(periods) * patience)
	defer timer.Stop()
	for ended := p.ctx.Done(); ; {
		select {
		case err := <-done:
			return got, err
		case <-ended:
			ended = nil
			timer.Reset(lastChance)
		case <-timer.C:
			p.leaveBehind(func() {
				if <-done == nil {
					if open, ok := any(got).(io.Closer); ok {
						_ = open.Close()
					}
				}
			})
			return value, stalledError{}
		}
	}
}

func (p patient) do(periods int64, call func() error) error {
	_, err := ask(p, periods, func() (struct{}, error) { return struct{}{}, call() })
	return err
}

// tidy is for what must not run beside a call that was left behind, but must still run.
func (p patient) tidy(call func() error) error {
	if p.putOff(call) {
		return stalledError{}
	}
	return p.do(writeFactor, call)
}

func (p patient) Open(path string) (store.File, error) {
	f, err := ask(p, 1, func() (store.File, error) { return p.files.Open(path) })
	if err != nil {
		return nil, err
	}
	return &patientFile{File: f, p: p}, nil
}

func (p patient) List(dir string) iter.Seq2[string, error] {
	return func(yield func(string, error) bool) {
		next, stop := iter.Pull2(p.files.List(dir))
		defer func() { _ = p.tidy(func() error { stop(); return nil }) }()
		for {
			paths, err := ask(p, writeFactor, func() ([]string, error) { return page(next) })
			for _, path := range paths {
				if !yield(path, nil) {
					return
				}
			}
			if err == nil && len(paths) == 0 || err != nil && (!yield("", err) || ends(err)) {
				return
			}
		}
	}
}

// page returns the next part of a listing, so that one of any length fits in memory.
func page(next func() (string, error, bool)) (paths []string, _ error) {
	for len(paths) < partFiles {
		path, err, more := next()
		if err != nil || !more {
			return paths, err
		}
		paths = append(paths, path)
	}
	return paths, nil
}

func list(files store.Files, dir string) (paths []string, _ error) {
	for path, err := range files.List(dir) {
		if err != nil {
			return paths, err
		}
		paths = append(paths, path)
	}
	return paths, nil
}

func (p patient) Begin() (store.Batch, error) {
	batch, err := ask(p, writeFactor, p.files.Begin)
	if err != nil {
		return nil, err
	}
	return patientBatch{batch, p}, nil
}

func (p patient) Remove(path string) error {
	return p.do(writeFactor, func() error { return p.files.Remove(path) })
}

func (p patient) Restore(path string, content io.Reader) (string, error) {
	periods := int64(writeFactor)
	if sized, ok := content.(interface{ Size() int64 }); ok {
		periods += sized.Size() / slowBytes
	}
	return ask(p, periods, func() (string, error) { return p.files.Restore(path, content) })
}

func (p patient) Recover() error { return p.do(writeFactor, p.files.Recover) }

// patientFile reads into a buffer of its own, which a call that was left behind may fill later.
type patientFile struct {
	store.File
	p       patient
	buf     []byte
	stalled bool
}

func (f *patientFile) Read(into []byte) (int, error) {
	if f.stalled {
		return 0, stalledError{}
	}
	size := min(int64(len(into)), f.Size()+1)
	if int64(len(f.buf)) < size {
		f.buf = make([]byte, size)
	}
	buf := f.buf[:size]
	n, err := ask(f.p, 1, func() (int, error) { return f.File.Read(buf) })
	f.stalled = errors.Is(err, stalledError{})
	return copy(into, buf[:n]), err
}

func (f *patientFile) ReadAt(into []byte, offset int64) (int, error) {
	buf := make([]byte, len(into))
	n, err := ask(f.p, 1, func() (int, error) { return f.File.ReadAt(buf, offset) })
	return copy(into, buf[:n]), err
}

func (f *patientFile) Close() error { return f.p.tidy(f.File.Close) }

type patientBatch struct {
	batch store.Batch
	p     patient
}

func (b patientBatch) Create(path string) (io.WriteCloser, error) {
	w, err := ask(b.p, writeFactor, func() (io.WriteCloser, error) { return b.batch.Create(path) })
	if err != nil {
		return nil, err
	}
	return patientWriter{w, b.p}, nil
}

func (b patientBatch) Drop(path string) error {
	return b.p.do(writeFactor, func() error { return b.batch.Drop(path) })
}

func (b patientBatch) Sync() error   { return b.p.do(writeFactor, b.batch.Sync) }
func (b patientBatch) Commit() error { return b.p.do(writeFactor, b.batch.Commit) }

func (b patientBatch) Close() {
	_ = b.p.tidy(func() error {
		b.batch.Close()
		return nil
	})
}

type patientWriter struct {
	w io.WriteCloser
	p patient
}

func (w patientWriter) Write(piece []byte) (int, error) {
	piece = bytes.Clone(piece)
	return ask(w.p, writeFactor, func() (int, error) { return w.w.Write(piece) })
}

func (w patientWriter) Close() error { return w.p.tidy(w.w.Close) }
