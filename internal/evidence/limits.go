package evidence

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"example.com/archived/internal/formats/zipfile"
	"example.com/archived/internal/store"
)

// Limits on one export. They bound its memory, and keep it within what [Check] reads.
const (
	// MaxFiles counts the documents with their versions and attachments.
	MaxFiles = 20_000
	// MaxBytes leaves a tenth of what a ZIP file may hold for the evidence.
	MaxBytes = zipfile.MaxExpanded / 10 * 9
	// maxLinkBytes is for all links together, which are held in memory.
	maxLinkBytes = 256 << 20
	// maxValidationData is for the validation data and policies together.
	maxValidationData = 256 << 20
	// maxPolicies is as many as a verification reads.
	maxPolicies = 256
)

// ErrTooMuch is wrapped by the error for an export beyond a limit.
var ErrTooMuch = errors.New("export it in parts, by --folder or by --from and --to")

func tooMuch(limit int64, what string) error {
	return fmt.Errorf("the selection has more than %d %s, which is too much for one file: %w", limit, what, ErrTooMuch)
}

// Fits returns an error if the files are too many or too large for one export.
func Fits(files int, bytes int64) error {
	switch {
	case files > MaxFiles:
		return tooMuch(MaxFiles, "documents and later versions")
	case bytes > MaxBytes:
		return tooMuch(MaxBytes>>30, "GiB")
	}
	return nil
}

func fitsObjects(objects []*store.Object) error {
	var bytes int64
	for _, o := range objects {
		bytes += o.Size
	}
	return Fits(len(objects), bytes)
}

// names lists the entries so far, in order.
func (e *Export) names() []string {
	return slices.Concat(slices.Sorted(maps.Keys(e.stored)), slices.Sorted(maps.Keys(e.records)), slices.Sorted(maps.Keys(e.extra)))
}

// readable returns an error if a reader would refuse the bundle.
func (e *Export) readable() error {
	// Beside its name, an entry takes at most this much of the directory.
	const headerSize = 46 + 28 + 9
	names := slices.Concat(e.names(), describingFiles)
	var directory, loose, policies int
	for _, name := range names {
		directory, loose = directory+headerSize+len(name), loose+len(e.extra[name])
		if strings.HasPrefix(name, policiesDir) {
			policies++
		}
	}
	switch {
	case len(names) > zipfile.MaxEntries:
		return tooMuch(zipfile.MaxEntries, "files, links and records")
	case directory > zipfile.MaxDirectory:
		return tooMuch(zipfile.MaxDirectory>>20, "MiB of file names")
	case loose > maxValidationData:
		return tooMuch(maxValidationData>>20, "MiB of validation data")
	case policies > maxPolicies:
		return tooMuch(maxPolicies, "signature policies")
	}
	return nil
}
