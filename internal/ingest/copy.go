package ingest

import (
	"bytes"
	"context"
	"errors"
	"io"
	"os"
	"slices"
	"time"

	"example.com/archived/internal/osfile"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/store"
)

// copy reads one arrival into the batch. Trouble with the arrival goes into its outcome; trouble
// with the archive is returned, and ends the batch.
func (in *Intake) copy(ctx context.Context, open Opener, batch store.Batch, c *fileCopy) error {
	source, info, err := open(c.Path)
	if err != nil {
		c.Err = err
		return nil
	}
	defer source.Close()
	c.Stamp = osfile.StampOf(info)

	if twin := in.twin(ctx, source, c); twin != nil {
		if c.Err = unchanged(source, c.Stamp); c.Err == nil {
			c.Object, c.Known = twin, true
			in.Progress(twin.Size)
		}
		return nil
	}

	if c.Err = in.refuseDisposed(ctx, source, c); c.Err != nil {
		return ctx.Err()
	}

	if c.Err = c.room.Claim(c.Stamp.Size); c.Err != nil {
		return nil
	}
	w, err := batch.Create(c.target)
	if err != nil {
		return err
	}
	o := &store.Object{
		Name: c.Name, Path: c.target, Source: c.Source, Supersedes: c.Replaces,
		Modified: representable(info.ModTime()),
	}
	var writeErr error
	// One byte more than expected is enough to see that the file grew.
	digests, readErr := store.Pump(ctx, io.LimitReader(source, c.Stamp.Size+1), []pki.Hash{in.Hash}, func(piece []byte) error {
		if o.Size == 0 {
			o.Examine = in.Interesting(piece, c.Stamp.Size)
		}
		o.Size += int64(len(piece))
		in.Progress(int64(len(piece)))
		_, writeErr = w.Write(piece)
		return writeErr
	})
	if err := errors.Join(writeErr, w.Close(), ctx.Err()); err != nil {
		return err
	}
	switch {
	case readErr != nil:
		c.Err = readErr
	case o.Size != c.Stamp.Size:
		c.Err = ErrChanged
	default:
		c.Err = unchanged(source, c.Stamp)
	}
	if c.Err != nil {
		return batch.Drop(c.target)
	}
	o.Digest = digests[0]
	c.Object = o
	if in.IDsOnly {
		return store.HideName(batch, o, in.Hash)
	}
	return nil
}

// representable returns a file's time in whole seconds, or none if RFC 3339 cannot express it.
func representable(t time.Time) time.Time {
	if t = t.UTC().Truncate(time.Second); t.Year() < 1 || t.Year() > 9999 {
		return time.Time{}
	}
	return t
}

func unchanged(f *os.File, before osfile.Stamp) error {
	info, err := f.Stat()
	if err == nil && osfile.StampOf(info) != before {
		err = ErrChanged
	}
	return err
}

// twin returns a document of the same name whose stored copy has the same bytes. The bytes are
// compared, and not just digests: the arrival may be about to be deleted, so a stored copy that
// has rotted, or a collision in an old hash, must not pass for it.
func (in *Intake) twin(ctx context.Context, source *os.File, c *fileCopy) *store.Object {
	for _, o := range slices.Backward(c.namesakes) {
		if o.Size == c.Stamp.Size && in.sameBytes(ctx, source, o) {
			return o
		}
	}
	return nil
}

func (in *Intake) sameBytes(ctx context.Context, source *os.File, o *store.Object) bool {
	stored, err := in.Archive.Open(o.Path)
	if err != nil {
		return false
	}
	defer stored.Close()
	var theirs []byte
	var offset int64
	digests, err := store.Pump(ctx, stored, []pki.Hash{o.Digest.Hash}, func(piece []byte) error {
		theirs = slices.Grow(theirs[:0], len(piece))[:len(piece)]
		if _, err := source.ReadAt(theirs, offset); err != nil || !bytes.Equal(piece, theirs) {
			return ErrChanged
		}
		offset += int64(len(piece))
		return nil
	})
	return err == nil && digests[0].Equal(o.Digest)
}
