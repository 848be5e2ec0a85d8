package s3

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"example.com/archived/internal/store"
)

const logSuffix = ".batch"

// A batchLog says, ahead of each step, what a batch may have left in the bucket. It is not synced:
// its loss costs no file, and the next ExtendLocks sets any lock that is lacking.
type batchLog struct{ f *os.File }

type logLine struct {
	// After, in the first line, is the last record before the batch began.
	After uint64 `json:"after,omitempty"`
	// Path is about to be uploaded, in parts if Multipart has the id of that.
	Path      string `json:"path,omitempty"`
	Multipart string `json:"multipart,omitempty"`
	// Committing means that the record is about to be sent.
	Committing bool `json:"committing,omitempty"`
}

func createLog(dir, id string, after uint64) (*batchLog, error) {
	f, err := os.OpenFile(filepath.Join(dir, id+logSuffix), os.O_WRONLY|os.O_CREATE|os.O_EXCL|os.O_APPEND, 0o640)
	if err != nil {
		return nil, err
	}
	l := &batchLog{f}
	if err := l.add(logLine{After: after}); err != nil {
		l.close()
		l.remove()
		return nil, err
	}
	return l, nil
}

func (l *batchLog) add(line logLine) error { return json.NewEncoder(l.f).Encode(line) }
func (l *batchLog) close()                 { _ = l.f.Close() }
func (l *batchLog) remove()                { _ = os.Remove(l.f.Name()) }

// leftBatches returns the ids of the batches that an earlier process did not finish.
func leftBatches(dir string) (ids []string, err error) {
	entries, err := os.ReadDir(dir)
	for _, e := range entries {
		if id, ok := strings.CutSuffix(e.Name(), logSuffix); ok {
			ids = append(ids, id)
		}
	}
	return ids, err
}

// settle locks a batch that was committed, and deletes what it uploaded in vain. The caller holds
// b.mu and has caught up.
func (b *Bucket) settle(id string) error {
	name := filepath.Join(b.dir, id+logSuffix)
	data, err := os.ReadFile(name)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	if err != nil {
		return err
	}
	var all logLine
	var uploads []logLine
	for text := range bytes.Lines(data) {
		var line logLine
		if json.Unmarshal(text, &line) == nil && line.Path != "" {
			uploads = append(uploads, line)
		}
		all.After, all.Committing = max(all.After, line.After), all.Committing || line.Committing
	}
	s, doubt, err := b.findBatch(id, all.After)
	if err == nil && s.Number == 0 && all.Committing {
		// Its record may still be on its way. An empty one takes the number that it would need.
		if err = b.appendNote(nil); err == nil {
			s, doubt, err = b.findBatch(id, all.After)
		}
	}
	if err == nil && s.Number != 0 && b.settings.Lock != "" {
		err = b.extend(b.ctx, s, func(string) bool { return false })
	}
	if err != nil {
		return err
	}
	if s.Number != 0 || !doubt {
		if err := b.sweep(id, uploads); err != nil {
			b.options.Log.Warn("uploads that were never committed stay in the bucket for now", "bucket", b.url, "error", err)
			return nil // the log stays, for the next process
		}
	}
	return os.Remove(name)
}

// sweep deletes the versions that carry a batch's token and that no record names.
func (b *Bucket) sweep(id string, uploads []logLine) error {
	// A refusal, as under a bucket's default retention, does not keep the others.
	refusals := make([]error, len(uploads))
	err := each(b.ctx, uploads, func(i int, u logLine) error {
		if u.Multipart != "" {
			if err := b.api.AbortMultipartUpload(b.ctx, b.bucket, b.prefix+u.Path, u.Multipart); !answered(err, "NoSuchUpload") {
				return b.unavailable(err)
			}
			return nil
		}
		e, err := b.catalog.entry(u.Path)
		if err != nil {
			return err
		}
		there, err := b.versions(u.Path)
		if err != nil {
			return err
		}
		vain, err := b.withToken(u.Path, slices.DeleteFunc(there, func(v string) bool { return slices.Contains(e.Versions, v) }), id+"-")
		for _, version := range vain {
			if refusals[i] = b.deleteVersion(u.Path, version); errors.Is(refusals[i], store.ErrUnavailable) {
				return refusals[i]
			}
		}
		return err
	})
	return cmp.Or(err, cmp.Or(refusals...))
}
