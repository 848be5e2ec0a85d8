// Package pdf reads the objects of a PDF file (ISO 32000-1, clause 7), revision by revision.
//
// pdfcpu parses each object and decodes each stream. Finding them is done here, because pdfcpu's
// reader loads a whole file into memory, keeps only its last revision and repairs what it finds
// broken. This package reads only what is asked for and repairs nothing. Start with [New].
package pdf

import (
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/pdfcpu/pdfcpu/pkg/pdfcpu/types"
)

// Limits on one file. Page contents and images are never parsed, so they do not count.
const (
	MaxRevisions = 1000
	// MaxObjects limits the entries of all cross-reference sections together.
	MaxObjects = 2_000_000
	// MaxObjectSize limits an object without its stream data, and MaxNesting its depth.
	MaxObjectSize = 16 << 20
	MaxNesting    = 64
	// MaxStreamSize limits a stream that is decoded, both before and after, and maxDecoded all of them.
	MaxStreamSize = 64 << 20
	maxDecoded    = 128 << 20
	// maxParsed limits the memory of all objects that are parsed, as [weight] reckons it, and maxBytes
	// all that is read or decoded.
	maxParsed = 128 << 20
	maxBytes  = 512 << 20
)

type (
	// Value is any value; null is nil.
	Value = types.Object
	// Dict is a dictionary, whose keys have no slash.
	Dict = types.Dict
	// Array is an array.
	Array = types.Array
	// Ref is an indirect reference.
	Ref = types.IndirectRef
)

// Space is the white space of clause 7.2.2.
const Space = "\x00\t\n\f\r "

// File is a PDF file. Its methods answer with zero values for what they cannot read, and
// [File.Fault] then says why. It is not safe for concurrent use.
type File struct {
	ctx  context.Context
	r    io.ReaderAt
	Size int64

	objects map[int64]*Object
	packs   map[*Object][]*Object
	// unparsed spares trying an object again, which takes long if it is large.
	unparsed map[int64]error
	// loading holds the objects being read, so that none can depend on itself.
	loading                map[int64]bool
	spent, parsed, entries int64
	decoded                int64
	// full is set once an object did not fit in maxParsed.
	full           bool
	fault, readErr error
}

// New returns a file of which nothing is read yet. Parsing stops when ctx ends.
func New(ctx context.Context, r io.ReaderAt, size int64) *File {
	return &File{
		ctx: ctx, r: r, Size: size,
		objects: map[int64]*Object{}, packs: map[*Object][]*Object{}, unparsed: map[int64]error{}, loading: map[int64]bool{},
	}
}

// Fault returns the first thing found wrong with the file since the last call.
func (f *File) Fault() error {
	err := f.fault
	f.fault = nil
	return err
}

// ReadErr returns the first error of the underlying reader, after which nothing can be relied on.
func (f *File) ReadErr() error { return f.readErr }

func (f *File) failf(format string, args ...any) {
	if f.fault == nil {
		f.fault = fmt.Errorf(format, args...)
	}
}

// ErrStructure is the fault of a file that has used up maxBytes.
var ErrStructure = fmt.Errorf("its structure is larger than %d MiB", maxBytes>>20)

// Exhausted reports whether objects went unread because of maxBytes or maxParsed.
func (f *File) Exhausted() bool { return f.full || f.spent > maxBytes }

// spend counts bytes against maxBytes, and reports whether work may go on.
func (f *File) spend(n int64) bool {
	if f.spent += n; f.spent > maxBytes {
		f.failf("%w", ErrStructure)
		return false
	}
	if f.ctx.Err() != nil {
		f.failf("%w", context.Cause(f.ctx))
		return false
	}
	return true
}

// Read returns n bytes from the given offset, or as many as the file has there.
func (f *File) Read(offset, n int64) []byte {
	if n = min(n, f.Size-offset); offset < 0 || n <= 0 || !f.spend(n) {
		return nil
	}
	data := make([]byte, n)
	if !f.fill(data, offset) {
		return nil
	}
	return data
}

func (f *File) fill(data []byte, offset int64) bool {
	n, err := f.r.ReadAt(data, offset)
	if n == len(data) {
		return true
	}
	if errors.Is(err, io.EOF) {
		err = io.ErrUnexpectedEOF
	}
	if f.failf("%w", err); f.readErr == nil {
		f.readErr = err
	}
	return false
}

// contain turns a panic in pdfcpu into an error.
func contain(call func() error) (err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("the PDF library failed: %v", cause)
		}
	}()
	return call()
}
