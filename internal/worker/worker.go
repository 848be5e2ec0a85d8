package worker

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"example.com/archived/config"
	"example.com/archived/internal/integrity"
	"example.com/archived/internal/queue"
	"example.com/archived/internal/store"
	"example.com/archived/internal/store/s3"
	"example.com/archived/internal/upgrade"
)

// Worker does jobs. It only ever reads the archive.
type Worker struct {
	// Bucket has the files if its URL is set, and else the folder Dir.
	Bucket config.Bucket
	Dir    string
	Log    *slog.Logger
	// Interrupt, unless nil, is closed when the process is to end.
	Interrupt <-chan struct{}

	// rules holds only the newest, since trusted lists take much memory once parsed.
	rules, data memory

	mu     sync.Mutex
	bucket *s3.Bucket
}

// Close ends the use of the storage.
func (w *Worker) Close() error {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.bucket == nil {
		return nil
	}
	return w.bucket.Close()
}

// files returns the storage, if it is the coordinator's own. A copy will not do: that a file is
// sound there says nothing of the archive.
func (w *Worker) files(place Place) (_ store.Files, err error) {
	ours := strings.TrimSuffix(w.Bucket.URL, "/")
	if theirs := strings.TrimSuffix(place.Bucket, "/"); theirs != ours {
		return nil, fmt.Errorf("the worker reads %s, but the archive's files are in %s", cmp.Or(ours, w.Dir), cmp.Or(theirs, "a folder"))
	}
	if ours == "" {
		disk := store.DiskAt(w.Dir)
		witness, err := disk.Open(place.Witness)
		if err != nil {
			return nil, fmt.Errorf("%s is not the coordinator's folder, or is not mounted, or is a stale copy: a file just put there is %s", w.Dir, integrity.FaultOf(err))
		}
		return disk, witness.Close()
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.bucket == nil {
		if w.bucket, err = s3.Open(w.Bucket, s3.Options{Log: w.Log, Interrupt: w.Interrupt}); err != nil {
			return nil, err
		}
	}
	return w.bucket, nil
}

// sealed reports whether a path is of the kind that links list. The folder's keys are not.
func sealed(path string) bool {
	top, _, _ := strings.Cut(path, "/")
	return fs.ValidPath(path) && slices.Contains([]string{store.ObjectsDir, store.ChainsDir}, top)
}

// Do is for [queue.Worker]. A file that it cannot read gets no answer, never a fault.
func (w *Worker) Do(ctx context.Context, taken *queue.Job) ([]byte, error) {
	j, err := decode[job](taken.Body)
	if err != nil {
		return nil, fmt.Errorf("the job cannot be read: %w", err)
	}
	files, err := w.files(j.Place)
	if err != nil {
		return nil, err
	}
	open := func(path string) (store.File, error) {
		if taken.Read(0); !sealed(path) {
			return nil, errors.New("it is neither a document nor a link")
		}
		return files.Open(path)
	}
	var r result
	add := func(path string, it item, err error) error {
		if ctx.Err() != nil || errors.Is(err, store.ErrUnavailable) {
			return cmp.Or(ctx.Err(), err)
		}
		if r.Items = append(r.Items, it); err != nil {
			w.Log.Warn("left a file to the coordinator", "path", path, "error", err)
		}
		return nil
	}
	reader := integrity.Reader{Open: func(path string) (io.ReadCloser, error) { return open(path) }, Progress: taken.Read}
	for _, f := range j.Files {
		digests, err := reader.Digests(ctx, f.Path, f.Hashes)
		if err := add(f.Path, item{Digests: digests}, err); err != nil {
			return nil, err
		}
	}
	if len(j.Arrivals) == 0 {
		return encode(r)
	}
	options, err := (&asker{job: taken, memory: &w.rules}).rules(ctx, j.Rules)
	if err != nil {
		return nil, fmt.Errorf("getting the coordinator's trust: %w", err)
	}
	for _, a := range j.Arrivals {
		source := &asker{job: taken, memory: &w.data, keep: maxKept}
		options.Source = source
		finding, err := judge(a, open, taken, func(f io.ReaderAt) (*upgrade.Finding, error) { return a.Judge(ctx, f, options, j.At) })
		if broken := source.broken.Load(); broken != nil {
			finding, err = nil, *broken
		}
		if err := add(a.Path, item{Finding: finding}, err); err != nil {
			return nil, err
		}
	}
	return r.encodeWithin(taken.Room())
}

// judge returns no finding if any read failed, whatever a parser made of that.
func judge(a upgrade.Arrival, open func(string) (store.File, error), taken *queue.Job, do func(io.ReaderAt) (*upgrade.Finding, error)) (finding *upgrade.Finding, err error) {
	f, err := open(a.Path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	watched := &watchedFile{File: f, job: taken}
	defer func() {
		if cause := recover(); cause != nil {
			finding, err = nil, fmt.Errorf("archived failed while reading it: %v", cause)
		} else if failure := watched.failure.Load(); failure != nil {
			finding, err = nil, *failure
		}
	}()
	return do(watched)
}

// watchedFile counts what is read, and remembers a failure.
type watchedFile struct {
	store.File
	job     *queue.Job
	failure atomic.Pointer[error]
}

func (f *watchedFile) ReadAt(p []byte, offset int64) (int, error) {
	n, err := f.File.ReadAt(p, offset)
	if f.job.Read(int64(n)); err != nil && err != io.EOF { //nolint:errorlint // only this very error is the end of a file
		failure := err
		f.failure.Store(&failure)
	}
	return n, err
}

// encodeWithin leaves the largest reports to the coordinator until the rest fit in one message.
func (r result) encodeWithin(room int) ([]byte, error) {
	for {
		data, err := encode(r)
		if err != nil || len(data) <= room {
			return data, err
		}
		largest, most := -1, 0
		for i, it := range r.Items {
			if one, _ := encode(it); it.Finding != nil && len(one) > most {
				largest, most = i, len(one)
			}
		}
		if largest < 0 {
			return data, nil
		}
		r.Items[largest] = item{}
	}
}
