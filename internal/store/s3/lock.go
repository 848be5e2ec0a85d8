package s3

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"strings"
	"time"

	"github.com/minio/minio-go/v7"
)

func (b *Bucket) lockMode() minio.RetentionMode {
	return minio.RetentionMode(strings.ToUpper(b.settings.Lock))
}

// lockEnd is when a lock ends that is set now. A clock that is far off cannot set one, since the
// server then refuses the request's signature.
func (b *Bucket) lockEnd() time.Time {
	return b.options.Clock().Add(b.settings.LockPeriod.Std()).UTC().Truncate(time.Second).Add(time.Second)
}

// lockOf reads a version's lock from its headers; the time is zero if it has none.
func lockOf(info minio.ObjectInfo) (mode string, until time.Time) {
	until, _ = time.Parse(time.RFC3339, info.Metadata.Get("X-Amz-Object-Lock-Retain-Until-Date"))
	return strings.ToLower(info.Metadata.Get("X-Amz-Object-Lock-Mode")), until
}

// lockVersion locks a version for the whole period from now. A longer lock is left alone.
func (b *Bucket) lockVersion(ctx context.Context, f stored) error {
	mode, until := b.lockMode(), b.lockEnd()
	err := b.api.PutObjectRetention(ctx, b.bucket, b.prefix+f.Path, minio.PutObjectRetentionOptions{Mode: &mode, RetainUntilDate: &until, VersionID: f.Version})
	if refused(err) {
		info, statErr := b.stat(f.Path, f.Version)
		if _, has := lockOf(info); statErr != nil || !has.Before(until) {
			return statErr
		}
	}
	if err != nil {
		return b.unavailable(fmt.Errorf("locking %s: %w", f.Path, err))
	}
	return nil
}

// lockRecord locks a record and the given files of it. One that is gone is an error only if fresh is
// set: later, that is a disposal or a matter for the audit.
func (b *Bucket) lockRecord(ctx context.Context, s summary, files []stored, fresh bool) error {
	until := b.lockEnd()
	if !fresh { // or else it was written with its lock
		files = append(slices.Clip(files), stored{Path: recordPath(s.Number), Version: s.Version})
	}
	err := each(ctx, files, func(_ int, f stored) error {
		if err := b.lockVersion(ctx, f); fresh || !errors.Is(err, fs.ErrNotExist) {
			return err
		}
		return nil
	})
	if err != nil {
		return err
	}
	return b.catalog.setLocked(s, until)
}

func (b *Bucket) extend(ctx context.Context, s summary, leaving func(path string) bool) error {
	r := &record{Number: s.Number, version: s.Version}
	if err := b.readRecord(r); err != nil {
		return err
	}
	var files []stored
	for _, f := range r.Files {
		e, err := b.catalog.entry(f.Path)
		if err != nil {
			return err
		}
		if slices.Contains(e.Versions, f.Version) && !leaving(f.Path) {
			files = append(files, f)
		}
	}
	return b.lockRecord(ctx, s, files, false)
}

// ExtendLocks gives the whole period again to every lock of which half has passed, except for the
// files that are leaving: those of disposed documents. A commit whose locks cannot be extended does
// not hold up the others.
func (b *Bucket) ExtendLocks(ctx context.Context, leaving func(path string) bool) error {
	if b.settings.Lock == "" {
		return nil
	}
	due := b.options.Clock().Add(b.settings.LockPeriod.Std() / 2)
	var first error
	err := b.catalog.walk(0, func(s summary) error {
		if s.Locked.After(due) {
			return nil
		}
		err := b.extend(ctx, s, leaving)
		if err == nil {
			return nil
		}
		first = cmp.Or(first, err)
		_, err = b.versions(recordPath(s.Number)) // is the server there at all?
		return cmp.Or(ctx.Err(), err)
	})
	return cmp.Or(first, err)
}

// LocksOverdue counts the commits whose locks are not known to last for another quarter of the period.
func (b *Bucket) LocksOverdue() (commits int, err error) {
	if b.settings.Lock == "" {
		return 0, nil
	}
	limit := b.options.Clock().Add(b.settings.LockPeriod.Std() / 4)
	err = b.catalog.walk(0, func(s summary) error {
		if s.Locked.Before(limit) {
			commits++
		}
		return nil
	})
	return commits, err
}
