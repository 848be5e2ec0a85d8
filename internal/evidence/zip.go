package evidence

import (
	"archive/zip"
	"cmp"
	"context"
	"fmt"
	"io"
	"maps"
	"slices"

	"example.com/archived/internal/pki"
	"example.com/archived/internal/store"
)

func (e *Export) writeZIP(ctx context.Context, w io.Writer) error {
	z := zip.NewWriter(w)
	create := func(name string, method uint16) (io.Writer, error) {
		header := &zip.FileHeader{Name: name, Method: method, Modified: e.manifest.Created}
		header.SetMode(0o644)
		return z.CreateHeader(header)
	}
	for _, name := range slices.Sorted(maps.Keys(e.extra)) {
		entry, err := create(name, zip.Deflate)
		if err == nil {
			_, err = entry.Write(e.extra[name])
		}
		if err != nil {
			return err
		}
	}
	for _, name := range slices.Sorted(maps.Keys(e.records)) {
		entry, err := create(name, zip.Deflate)
		if err == nil {
			_, err = entry.Write(e.records[name]())
		}
		if err = cmp.Or(err, ctx.Err()); err != nil {
			return err
		}
	}
	// Documents are stored as they are: most are compressed already, and a reader's guard against
	// ZIP bombs must not refuse one that happens to shrink a thousandfold.
	for _, name := range slices.Sorted(maps.Keys(e.stored)) {
		entry, err := create(name, zip.Store)
		if err == nil {
			err = e.copy(ctx, entry, name)
		}
		if err != nil {
			return err
		}
	}
	return z.Close()
}

// copy hashes the file once more, so that the bytes in the bundle are those that the report judged.
func (e *Export) copy(ctx context.Context, w io.Writer, path string) error {
	f, err := e.Archive.Open(path)
	if err != nil {
		return err
	}
	defer f.Close()
	want := e.stored[path]
	got, err := store.Pump(ctx, f, []pki.Hash{want.Hash}, func(piece []byte) error {
		e.Progress(int64(len(piece)))
		_, err := w.Write(piece)
		return err
	})
	if err == nil && !got[0].Equal(want) {
		err = fmt.Errorf("%s changed while it was being exported", path)
	}
	return err
}
