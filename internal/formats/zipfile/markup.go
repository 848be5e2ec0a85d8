package zipfile

import (
	"bytes"
	"context"
	"fmt"
)

// maxMarkup limits the tags and attributes in all the XML entries that are parsed. Each takes far
// more memory and time than its few bytes, which compress to almost nothing.
const maxMarkup = 2_000_000

// CountMarkup counts an XML entry against maxMarkup, before it is parsed. Call it once.
func (e *Entry) CountMarkup(ctx context.Context) error {
	return e.CopyTo(ctx, markupCounter{e.archive.budget})
}

type markupCounter struct{ *budget }

func (c markupCounter) Write(p []byte) (int, error) {
	if !take(&c.markup, int64(bytes.Count(p, []byte("<"))+bytes.Count(p, []byte("=")))) {
		return 0, fmt.Errorf("%w: its XML has more than %d tags and attributes", ErrLimit, maxMarkup)
	}
	return len(p), nil
}
