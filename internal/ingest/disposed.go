package ingest

import (
	"context"
	"errors"
	"io"
	"os"
	"slices"

	"example.com/archived/internal/pki"
	"example.com/archived/internal/store"
)

// ErrDisposed is the cause when a watched folder holds the bytes of a disposed document.
var ErrDisposed = errors.New("its content was disposed of, so it is not stored again; delete it here, or store it on purpose with `archived add`")

// refuseDisposed returns ErrDisposed for such a file, before any of it is copied.
func (in *Intake) refuseDisposed(ctx context.Context, source *os.File, c *fileCopy) error {
	if !c.Watched || !c.anyDisposed {
		return nil
	}
	disposed, err := store.Read(in.Archive, func(tx *store.Tx) []store.Digest { return tx.DisposedDigests(c.Stamp.Size) })
	if err != nil || len(disposed) == 0 {
		return err
	}
	var hashes []pki.Hash
	for _, d := range disposed {
		if !slices.Contains(hashes, d.Hash) {
			hashes = append(hashes, d.Hash)
		}
	}
	digests, err := store.Pump(ctx, io.NewSectionReader(source, 0, c.Stamp.Size), hashes, nil)
	for _, d := range digests {
		if slices.ContainsFunc(disposed, d.Equal) {
			return ErrDisposed
		}
	}
	return err
}

// disposedMeanwhile catches a disposal that came while the file was being copied.
func (c *fileCopy) disposedMeanwhile(tx *store.Tx) bool {
	return c.Watched && tx.DisposedDocuments > 0 && slices.ContainsFunc(tx.DisposedDigests(c.Object.Size), c.Object.Digest.Equal)
}

// drop takes a copy out of the batch again.
func drop(batch store.Batch, o *store.Object) error {
	for _, path := range o.Files() {
		if err := batch.Drop(path); err != nil {
			return err
		}
	}
	return nil
}

// ForgetDisposed deletes the sightings of disposed documents, which hold their names.
func ForgetDisposed(tx *store.Tx) {
	var keys []string
	for key, seen := range sightings.All(tx, "") {
		if tx.Disposed(seen.Document) {
			keys = append(keys, key)
		}
	}
	for _, key := range keys {
		sightings.Delete(tx, key)
	}
}
