package evidence

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"io/fs"

	"example.com/archived/internal/check"
	"example.com/archived/internal/formats/zipfile"
	"example.com/archived/internal/pki/ltv"
)

var errTooLarge = errors.New("it is too large")

// Check judges a bundle. It is the function for [check.Options].Bundle.
func Check(ctx context.Context, bundle *zipfile.Archive, opts ltv.Options) (check.Report, error) {
	data, err := bundle.Entry(manifestFile).Bytes()
	if err != nil {
		return check.Report{}, err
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
	return verify(ctx, b, opts)
}
