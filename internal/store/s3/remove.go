package s3

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"time"

	"github.com/minio/minio-go/v7"

	"example.com/archived/internal/store"
)

// Remove implements [store.Files]. It deletes every version, and never bypasses a lock: while one
// lasts, the error says until when.
func (b *Bucket) Remove(path string) error {
	if b.dir == "" {
		return errReadOnly
	}
	if !store.Removable(path) {
		return fmt.Errorf("%q is not the path of a document", path)
	}
	versions, markers, err := b.history(path)
	if err != nil {
		return err
	}
	for _, version := range versions {
		err = cmp.Or(err, b.deleteVersion(path, version))
	}
	for _, marker := range markers {
		if err == nil {
			err = b.deleteVersion(path, marker)
		}
	}
	if err == nil && len(versions) > 0 {
		if versions, err = b.versions(path); len(versions) > 0 {
			err = fmt.Errorf("%s still has a version of it", b.url)
		}
	}
	if err != nil {
		return err
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	if e, err := b.catalog.entry(path); err != nil || len(e.Versions) == 0 {
		return err
	}
	return b.appendNote([]string{path})
}

// deleteVersion deletes a version or a delete marker. One that is not there is no error.
func (b *Bucket) deleteVersion(path, version string) error {
	err := b.api.RemoveObject(b.ctx, b.bucket, b.prefix+path, minio.RemoveObjectOptions{VersionID: version})
	if answered(err, "NoSuchKey", "NoSuchVersion") {
		return nil
	}
	if refused(err) {
		if locked := b.checkUnlocked(path, version); locked != nil && !errors.Is(locked, fs.ErrNotExist) {
			return locked
		}
		// Not every server shows the lock of a version that is not the newest.
		return fmt.Errorf("the bucket refuses to delete it: %.200s", err.Error())
	}
	return b.unavailable(err)
}

// checkUnlocked says what keeps a version from being deleted.
func (b *Bucket) checkUnlocked(path, version string) error {
	info, err := b.stat(path, version)
	if err != nil {
		return err
	}
	if info.Metadata.Get("X-Amz-Object-Lock-Legal-Hold") == "ON" {
		return errors.New("the bucket has it under a legal hold")
	}
	if mode, until := lockOf(info); until.After(b.options.Clock()) {
		return fmt.Errorf("the bucket has it under a %s lock until %s", mode, until.UTC().Format(time.RFC3339))
	}
	return nil
}
