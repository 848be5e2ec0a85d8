package daemon

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"path"
	"strings"

	"example.com/archived/internal/pki/verdict"
	"example.com/archived/internal/replica"
	"example.com/archived/internal/store"
	"example.com/archived/internal/store/s3"
)

const alertsOfLocks = "locks"

// extendLocks is the part of a renewal run that keeps Object Locks from running out.
func (s *session) extendLocks(ctx context.Context) (failed []verdict.Reason, err error) {
	leaving, err := s.leaving()
	if err != nil {
		return nil, err
	}
	note := func(url string, err error) {
		if err != nil {
			failed = append(failed, alert("locks-not-extended", "the locks in %s could not be extended: %v", url, err))
		}
	}
	if s.bucket != nil {
		note(s.bucket.URL(), s.bucket.ExtendLocks(ctx, leaving))
	}
	set := s.replicas()
	for _, r := range set.Replicas {
		// One that is away or refused has an alert of its own, and must not fail the run.
		if r.Lock == "" || r.State().Problem.Code == replica.CodeRefused {
			continue
		}
		if bucket, err := set.Bucket(ctx, r); err == nil {
			note(r.URL, bucket.ExtendLocks(ctx, leaving))
		}
	}
	if ctx.Err() != nil {
		return nil, ctx.Err()
	}
	s.setAlerts(alertsOfLocks, failed)
	return failed, nil
}

// leaving tells the files whose locks are left to end: those of disposed documents, and trust data
// that is no longer in force, which is among the documents too.
func (s *session) leaving() (func(file string) bool, error) {
	open, err := store.Read(s.store, (*store.Tx).UnfinishedDisposals)
	disposed := map[string]bool{}
	for _, d := range open {
		for _, file := range d.Paths {
			disposed[file], disposed[store.AsideDir(file)] = true, true
		}
	}
	return func(file string) bool {
		if strings.HasPrefix(strings.TrimPrefix(file, store.DamagedDir+"/"), store.TrustDir+"/") {
			_, err := os.Stat(s.path(file))
			return errors.Is(err, fs.ErrNotExist)
		}
		return disposed[file] || disposed[path.Dir(file)]
	}, err
}

// addLocks warns of locks that renewal runs should have extended by now. It opens no replica.
func (s *session) addLocks(h *Health) error {
	buckets := []*s3.Bucket{s.bucket}
	for _, r := range s.replicas().Replicas {
		buckets = append(buckets, r.Connected())
	}
	for _, bucket := range buckets {
		if bucket == nil {
			continue
		}
		overdue, err := bucket.LocksOverdue()
		if err != nil {
			return err
		}
		if overdue > 0 {
			h.raise("locks-ending", "the locks of %d commits in %s may end soon; run `archived renew`", overdue, bucket.URL())
		}
	}
	return nil
}
