// Package zipfile reads ZIP files from strangers, and writes new versions of them.
//
// It refuses a file whose headers and directory could show programs different entries, and checks
// its limits before it expands anything. No entry is ever written to the file system. The directory
// is read here because archive/zip neither tells where an entry lies nor compares its two headers.
// Start with [Open].
package zipfile

import (
	"archive/zip"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"sync"
	"sync/atomic"

	"example.com/archived/internal/pki/verdict"
)

// Limits on a ZIP file, together with all that are nested in it.
const (
	MaxEntries = 200_000
	// MaxDirectory limits the central directory, in bytes.
	MaxDirectory = 64 << 20
	// MaxExpanded limits the sum of the entries' sizes.
	MaxExpanded = 1 << 40
	// Beyond FreeExpansion bytes, the entries may be at most maxRatio times the size of the file.
	FreeExpansion = 1 << 30
	maxRatio      = 200
	// MaxNesting is how many ZIP files may lie one inside the other.
	MaxNesting = 4
	// MaxLoaded limits the bytes that [Entry.Bytes] holds in memory. Beyond FreeLoaded, they may be
	// at most loadRatio times the size of the file.
	MaxLoaded  = 240 << 20
	FreeLoaded = 64 << 20
	loadRatio  = 20
	// An entry is read once for each signature or time-stamp over it. All those reads together may
	// yield freeWork bytes, or workRatio times the size of the file if that is more.
	freeWork  = 3 << 29
	workRatio = 2 * maxRatio
)

// Every error that is the file's fault wraps one of these.
var (
	ErrMalformed   = errors.New("the ZIP file is damaged")
	ErrAmbiguous   = errors.New("programs may read this ZIP file differently")
	ErrUnsupported = errors.New("unsupported ZIP file")
	ErrLimit       = errors.New("the ZIP file exceeds a limit")
)

// Refusal turns an error that is the file's fault into a verdict.
func Refusal(err error) (v verdict.Verdict, ok bool) {
	switch {
	case errors.Is(err, ErrMalformed):
		v.Fail("malformed", "%v", err)
	case errors.Is(err, ErrAmbiguous):
		v.Doubt("ambiguous-container", "%v", err)
	case errors.Is(err, ErrUnsupported):
		v.Doubt("unsupported", "%v", err)
	case errors.Is(err, ErrLimit):
		v.Doubt("too-large", "%v", err)
	}
	return v, len(v.Reasons) > 0
}

// Sniff reports whether a file that starts with head is a ZIP file with at least one entry.
func Sniff(head []byte) bool { return bytes.HasPrefix(head, []byte(localMagic)) }

// Archive is an open ZIP file. Its entries may be read concurrently.
type Archive struct {
	// Entries are in the order of the directory, folders included.
	Entries []*Entry
	Comment string
	// Slack counts the bytes of the file that belong to no entry and no header.
	Slack int64

	r      io.ReaderAt
	depth  int
	budget *budget
	byName map[string]*Entry

	indexOnce sync.Once
	byReading map[string][]*Entry
}

// budget is what is left of the limits. Nested files draw on that of the outermost.
type budget struct {
	entries, expanded, loaded, markup, work atomic.Int64
	mayLoad                                 int64 // what loaded started from
}

func newBudget(size int64) *budget {
	size = min(size, MaxExpanded)
	b := &budget{mayLoad: min(MaxLoaded, max(FreeLoaded, loadRatio*size))}
	b.entries.Store(MaxEntries)
	b.expanded.Store(min(MaxExpanded, max(FreeExpansion, maxRatio*size)))
	b.loaded.Store(b.mayLoad)
	b.markup.Store(maxMarkup)
	b.work.Store(max(freeWork, workRatio*size))
	return b
}

// take subtracts n from what is left, if there is that much.
func take(left *atomic.Int64, n int64) bool {
	if left.Add(-n) < 0 {
		left.Add(n)
		return false
	}
	return true
}

// Open reads the directory of the size bytes of r, and goes on using r. If r came from
// [Entry.ReaderAt], the file counts as nested.
//
// With [ErrAmbiguous] or [ErrLimit] the archive may be returned too, so that the caller can tell
// from the names what kind of file was refused. Its entries cannot be read.
func Open(r io.ReaderAt, size int64) (*Archive, error) {
	a := &Archive{r: r, depth: 1, budget: newBudget(size)}
	if inner, ok := r.(entryReader); ok {
		a.depth, a.budget = inner.outer.depth+1, inner.outer.budget
	}
	if a.depth > MaxNesting {
		return nil, fmt.Errorf("%w: ZIP files are nested more than %d deep", ErrLimit, MaxNesting)
	}
	dir, err := a.readDirectory(size)
	if err != nil {
		return nil, err
	}
	for _, step := range []func() error{a.checkExpansion, a.checkNames, func() error { return a.locate(dir.offset) }} {
		if err := step(); err != nil {
			a.budget = &budget{}
			return a, err
		}
	}
	return a, nil
}

func (a *Archive) checkExpansion() error {
	for _, e := range a.Entries {
		if !take(&a.budget.expanded, e.Size) {
			return fmt.Errorf("%w: its entries expand to more than %d GiB and %d times its own size, or to more than %d TiB",
				ErrLimit, FreeExpansion>>30, maxRatio, MaxExpanded>>40)
		}
	}
	return nil
}

// Files returns the entries that are not folders.
func (a *Archive) Files() (files []*Entry) {
	for _, e := range a.Entries {
		if !e.IsDir() {
			files = append(files, e)
		}
	}
	return files
}

// Remarks reports what the file holds besides its entries, and entries that are unsafe to unpack.
func (a *Archive) Remarks() verdict.Verdict {
	v := verdict.Pass()
	if a.Slack > 0 {
		v.Note("trailing-data", "%d bytes of the ZIP file belong to no entry; nothing covers them", a.Slack)
	}
	if i := slices.IndexFunc(a.Entries, (*Entry).Escapes); i >= 0 {
		v.Doubt("unsafe-entry", "%s is a symbolic link or leads out of the container; unpack it with care", a.Entries[i])
	}
	return v
}

// CheckUnread reads those entries to their end that nobody has, and whose header gives no size. A
// program that goes through the file from its start looks for the next entry where their compressed
// data ends, so one could hide there.
func (a *Archive) CheckUnread(ctx context.Context) error {
	for _, e := range a.Entries {
		open := e.header.Method == zip.Deflate && e.header.Flags&(flagDescriptor|flagEncrypted) == flagDescriptor
		if open && e.stored >= localSize && !e.finished.Load() {
			if err := e.CopyTo(ctx, io.Discard); err != nil {
				return err
			}
		}
	}
	return nil
}

// readAt returns n bytes of the file. Running off its end is the file's fault.
func (a *Archive) readAt(offset int64, n int) ([]byte, error) {
	data := make([]byte, n)
	_, err := io.ReadFull(io.NewSectionReader(a.r, offset, int64(n)), data)
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		err = fmt.Errorf("%w: a header lies beyond its end", ErrMalformed)
	}
	return data, err
}
