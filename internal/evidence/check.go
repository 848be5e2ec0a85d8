package evidence

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"

	"example.com/archived/internal/check"
	"example.com/archived/internal/formats/zipfile"
	"example.com/archived/internal/pki/ltv"
	"example.com/archived/internal/store"
)

// maxManifestValues leaves 25 for each of [MaxFiles].
const maxManifestValues = 500_000

var errTooLarge = errors.New("it is too large")

// Check judges a bundle. It is the function for [check.Options].Bundle.
func Check(ctx context.Context, bundle *zipfile.Archive, opts ltv.Options) (check.Report, error) {
	data, err := bundle.Entry(manifestFile).Bytes()
	if err != nil {
		return check.Report{}, err
	}
	// Decoding turns the three bytes of an empty member into a hundred.
	if bytes.Count(data, []byte(",")) > maxManifestValues {
		return check.Report{}, fmt.Errorf("%w: %s has more than %d values", zipfile.ErrLimit, manifestFile, maxManifestValues)
	}
	var b contents
	var refusal check.Report
	switch err := json.Unmarshal(data, &b.manifest); {
	case b.Format == bundleFormat && b.Version > bundleVersion:
		refusal.Doubt("unsupported", "the bundle has version %d, and this program knows only %d: install a newer archived", b.Version, bundleVersion)
		return refusal, nil
	case err != nil || b.Format != bundleFormat:
		refusal.Doubt("malformed", "%s is not the manifest of a bundle", manifestFile)
		return refusal, nil
	}
	for _, entry := range bundle.Files() {
		b.names = append(b.names, entry.Name)
	}
	b.Open = func(name string) (io.ReadCloser, error) {
		if entry := bundle.Entry(name); entry != nil {
			return entry.Open()
		}
		return nil, fs.ErrNotExist
	}
	b.openAt = func(name string) (store.File, error) {
		entry := bundle.Entry(name)
		if entry == nil {
			return nil, fs.ErrNotExist
		}
		r, err := entry.ReaderAt()
		return section{io.NewSectionReader(r, 0, entry.Size)}, err
	}
	return verify(ctx, b, opts)
}

// section is a document of a bundle. A container among them gets limits of its own, as it had in
// the archive, so that its verdict does not depend on what else was exported.
type section struct{ *io.SectionReader }

func (section) Close() error { return nil }
