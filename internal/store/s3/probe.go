package s3

import (
	"context"

	"example.com/archived/config"
)

// Probe checks with a few reads what [Open] checks for a writer. It returns the bucket's
// [Bucket.ID], which is empty if nothing is there yet, or if the first record cannot be read.
func Probe(ctx context.Context, settings config.Bucket) (id string, err error) {
	b, err := Open(settings, Options{Interrupt: ctx.Done()})
	if err != nil {
		return "", err
	}
	defer b.Close()
	if err := b.checkBucket(); err != nil {
		return "", err
	}
	versions, err := b.versions(recordPath(1))
	if err != nil || len(versions) == 0 {
		return "", err
	}
	first := &record{Number: 1, version: versions[0]}
	err = b.readRecord(first)
	return first.Store, err
}
