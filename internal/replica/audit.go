package replica

import (
	"context"
	"errors"
	"io"

	"golang.org/x/time/rate"

	"example.com/archived/internal/store"
)

// Audit reads the files of a part from one number up to another, in every copy, and notes in the
// index which are damaged. It mends nothing. It also returns the replicas that were out of reach.
func (s *Set) Audit(ctx context.Context, p *Part, from, to int) (found []Finding, skipped []string, _ error) {
	items := p.items[from:to]
	found, err := s.ensure(ctx, s.own(), items)
	if err == nil {
		found, err = s.note(nil, items, found)
	}
	if err != nil {
		return nil, nil, err
	}
	for _, r := range s.Replicas {
		if r.failing() {
			skipped = append(skipped, r.name)
			continue
		}
		findings, err := s.auditReplica(ctx, r, p, items)
		if found = append(found, findings...); err != nil {
			skipped = append(skipped, r.name)
		}
	}
	return found, skipped, ctx.Err()
}

// failing reports whether the last Sync failed. An audit leaves it to Sync to try again, so that it
// does not wait for the replica at every step.
func (r *Replica) failing() bool { return r.State().Problem.Code != "" }

func (s *Set) auditReplica(ctx context.Context, r *Replica, p *Part, items []item) ([]Finding, error) {
	if err := s.reach(ctx, r, p); err != nil {
		return nil, err
	}
	v, err := s.look(ctx, r)
	if err != nil {
		return nil, err
	}
	findings, err := s.ensure(ctx, s.paced(v), items)
	if err == nil && len(findings) > 0 {
		// A disk that was taken out, or swapped for one that has less, is not a damaged one.
		if v, err = s.look(ctx, r); err == nil {
			err = s.locate(v)
		}
		if err == nil && v.last < min(p.segment, r.State().Segment) {
			err = errBlank
		}
	}
	if err != nil {
		return nil, err
	}
	return s.note(r, items, findings)
}

// reach makes sure that a replica has been given a part, so that what it lacks of it is damage.
func (s *Set) reach(ctx context.Context, r *Replica, p *Part) error {
	if r.State().Segment >= p.segment {
		return nil
	}
	unpaced := *s
	unpaced.Pace, unpaced.Progress = nil, nil
	return unpaced.Sync(ctx, r)
}

// FileCost is how many bytes opening a file counts for in a paced read, so that small files do not
// keep the disk seeking.
const FileCost = 16 << 10

// Paced returns a [Set.Pace] under which all copies together are read at no more than a rate. It
// tells spent of what it counts.
func Paced(ctx context.Context, bytesPerSecond float64, spent func(int64)) func(store.Files) store.Files {
	limiter := rate.NewLimiter(rate.Limit(bytesPerSecond), max(FileCost, int(min(bytesPerSecond/10, 1<<20))))
	wait := func(n int) error {
		spent(int64(n))
		for ; n > 0; n -= limiter.Burst() {
			if err := limiter.WaitN(ctx, min(n, limiter.Burst())); err != nil {
				return err
			}
		}
		return nil
	}
	return func(files store.Files) store.Files { return pacedFiles{files, wait} }
}

type pacedFiles struct {
	store.Files
	wait func(bytes int) error
}

func (p pacedFiles) Open(path string) (store.File, error) {
	if err := p.wait(FileCost); err != nil {
		return nil, err
	}
	f, err := p.Files.Open(path)
	if err != nil {
		return nil, err
	}
	return pacedFile{f, p.wait}, nil
}

type pacedFile struct {
	store.File
	wait func(bytes int) error
}

func (f pacedFile) after(n int, err error) (int, error) {
	if ended := f.wait(n); ended != nil && (err == nil || errors.Is(err, io.EOF)) {
		return n, ended
	}
	return n, err
}

func (f pacedFile) Read(p []byte) (int, error) { return f.after(f.File.Read(p)) }

func (f pacedFile) ReadAt(p []byte, offset int64) (int, error) {
	return f.after(f.File.ReadAt(p, offset))
}
