package trust

import (
	"errors"
	"strings"
)

// Contents names all that a [Holdings] was made from, so that another process can make the same.
type Contents struct {
	Register Register
	Sources  []Source
}

// Contents returns what h was made from. [Holdings.File] gives the files.
func (h *Holdings) Contents() Contents { return h.contents }

// File returns the file of the shelf that has this SHA-256, in hex.
func (h *Holdings) File(sum string) ([]byte, error) { return h.shelf.read(Record{SHA256: sum}) }

// Load makes the holdings from the files that fetch gives by their SHA-256. It fails unless it
// has them all.
func (c Contents) Load(fetch func(sum string) ([]byte, error)) (*Holdings, error) {
	h := Shelf{fetch: fetch}.Load(c.Register, c.Sources)
	if len(h.Damaged) > 0 {
		return nil, errors.New(strings.Join(h.Damaged, "; "))
	}
	return h, nil
}
