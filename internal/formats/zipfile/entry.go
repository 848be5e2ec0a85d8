package zipfile

import (
	"archive/zip"
	"bufio"
	"bytes"
	"compress/flate"
	"context"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"io/fs"
	"strings"
	"sync"
	"sync/atomic"

	"example.com/archived/internal/pki"
)

// Entry is one file or folder of an archive.
type Entry struct {
	// Name is the likeliest reading of the name: UTF-8 with forward slashes. It is only a label,
	// and may hold anything else.
	Name string
	// Size is that of the expanded entry.
	Size int64

	archive *Archive
	header  zip.FileHeader
	// start and data are the offsets of its header and its bytes, and stored is their number.
	start, data, stored int64

	// finished is set once it has been read to its end.
	finished atomic.Bool

	mu      sync.Mutex
	loaded  []byte
	digests map[pki.Hash][]byte
}

// RawName returns the bytes of the name as they are stored.
func (e *Entry) RawName() string { return e.header.Name }

// IsDir reports whether the entry is a folder. One that has bytes is a file, whatever its name.
func (e *Entry) IsDir() bool { return e.Size == 0 && strings.HasSuffix(e.Name, "/") }

// Plain reports whether the entry is stored as it is, with no compression and no extra fields.
func (e *Entry) Plain() bool {
	return e.header.Method == zip.Store && e.data == e.start+localSize+int64(len(e.header.Name))
}

// First reports whether the file starts with this entry.
func (e *Entry) First() bool { return e.start == 0 }

// String quotes the name for a message.
func (e *Entry) String() string { return fmt.Sprintf("%.200q", e.Name) }

// Open returns a reader of the expanded bytes. It fails with [ErrMalformed] instead of giving more
// than Size bytes, or of ending with a wrong size or checksum.
func (e *Entry) Open() (io.ReadCloser, error) {
	raw := &source{r: io.NewSectionReader(e.archive.r, e.data, e.stored)}
	switch {
	case e.header.Flags&flagEncrypted != 0:
		return nil, fmt.Errorf("%w: %s is encrypted", ErrUnsupported, e)
	case e.header.Method == zip.Store:
		return &checked{entry: e, source: raw, r: raw}, nil
	case e.header.Method == zip.Deflate:
		in := inflaters.Get().(*inflater)
		in.ahead.Reset(raw)
		err := in.r.(flate.Resetter).Reset(in.ahead, nil)
		return &checked{entry: e, source: raw, ahead: in.ahead, r: in.r, lent: in}, err
	}
	return nil, fmt.Errorf("%w: %s is compressed by method %d; only stored and deflated entries are read", ErrUnsupported, e, e.header.Method)
}

// source remembers a failure of the disk, which is not to be taken for damage in the file.
type source struct {
	r    io.Reader
	read int64
	err  error
}

func (s *source) Read(p []byte) (int, error) {
	n, err := s.r.Read(p)
	if s.read += int64(n); err != nil && !errors.Is(err, io.EOF) {
		s.err = err
	}
	return n, err
}

type checked struct {
	entry  *Entry
	source *source
	ahead  *bufio.Reader // between source and the decompressor, if there is one
	r      io.Reader
	size   int64
	crc    uint32
	lent   *inflater
}

// An inflater is used again, since making one costs more than reading a small entry.
type inflater struct {
	ahead *bufio.Reader
	r     io.Reader
}

var inflaters = sync.Pool{New: func() any {
	ahead := bufio.NewReader(nil)
	return &inflater{ahead, flate.NewReader(ahead)}
}}

func (c *checked) Close() error {
	if c.lent != nil {
		c.ahead.Reset(nil)
		inflaters.Put(c.lent)
	}
	c.lent, c.source.err = nil, fs.ErrClosed
	return nil
}

func (c *checked) Read(p []byte) (int, error) {
	if c.source.err != nil {
		return 0, c.source.err
	}
	e, before := c.entry, c.source.read
	n, err := c.r.Read(p)
	c.size, c.crc = c.size+int64(n), crc32.Update(c.crc, crc32.IEEETable, p[:n])
	switch ended := errors.Is(err, io.EOF); {
	case c.source.err != nil:
		return 0, c.source.err
	case !take(&e.archive.budget.work, max(int64(n), c.source.read-before)):
		return 0, fmt.Errorf("%w: its entries would have to be read too many times", ErrLimit)
	case c.size > e.Size || ended && c.size != e.Size:
		return 0, fmt.Errorf("%w: %s does not have the size that its header gives", ErrMalformed, e)
	case c.size == e.Size && c.crc != e.header.CRC32:
		return 0, fmt.Errorf("%w: %s does not match its checksum", ErrMalformed, e)
	case err != nil && !ended:
		return 0, fmt.Errorf("%w: %s cannot be expanded: %s", ErrMalformed, e, err.Error())
	case ended && c.ahead != nil && e.stored-c.source.read+int64(c.ahead.Buffered()) >= localSize:
		return 0, fmt.Errorf("%w: %s has room for another entry after its compressed data", ErrAmbiguous, e)
	case ended:
		e.finished.Store(true)
	}
	return n, err
}

// Head returns the first n bytes, or all of a shorter entry.
func (e *Entry) Head(n int64) ([]byte, error) {
	r, err := e.Open()
	if err != nil {
		return nil, err
	}
	defer r.Close()
	data := make([]byte, min(n, e.Size))
	if _, err = io.ReadFull(r, data); err == nil && n >= e.Size {
		_, err = io.Copy(io.Discard, r)
	}
	return data, err
}

// CheckLoad refuses in advance to hold entries of this total size in memory, of which e is the last.
func (e *Entry) CheckLoad(total int64) error {
	if total > e.archive.budget.mayLoad {
		return e.overload()
	}
	return nil
}

func (e *Entry) overload() error {
	return fmt.Errorf("%w: with %s, more than %d MiB would have to be held in memory", ErrLimit, e, e.archive.budget.mayLoad>>20)
}

// Bytes returns the whole entry, and keeps it. The caller must not change it.
func (e *Entry) Bytes() (data []byte, err error) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.loaded != nil {
		return e.loaded, nil
	}
	if !take(&e.archive.budget.loaded, e.Size) {
		return nil, e.overload()
	}
	if data, err = e.Head(e.Size); err != nil {
		return nil, err
	}
	e.loaded = data
	return data, nil
}

// CopyTo writes the expanded bytes to w, and stops if ctx ends.
func (e *Entry) CopyTo(ctx context.Context, w io.Writer) error {
	r, err := e.Open()
	if err != nil {
		return err
	}
	defer r.Close()
	return copyUntilDone(ctx, w, r, e.Size)
}

func copyUntilDone(ctx context.Context, w io.Writer, r io.Reader, size int64) error {
	const step = 8 << 20
	buffer := make([]byte, min(size+1, 256<<10))
	for ctx.Err() == nil {
		if n, err := io.CopyBuffer(w, io.LimitReader(r, step), buffer); err != nil || n < step {
			return err
		}
	}
	return ctx.Err()
}

// Digest returns the hash of the expanded bytes. Each is computed once.
func (e *Entry) Digest(ctx context.Context, h pki.Hash) ([]byte, error) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.digests[h] == nil {
		w := h.New()
		if err := e.CopyTo(ctx, w); err != nil {
			return nil, err
		}
		if e.digests == nil {
			e.digests = map[pki.Hash][]byte{}
		}
		e.digests[h] = w.Sum(nil)
	}
	return e.digests[h], nil
}

// smallEntry is the size up to which [Entry.ReaderAt] holds an entry in memory.
const smallEntry = 8 << 20

// entryReader lets [Open] see that a file is nested.
type entryReader struct {
	io.ReaderAt
	outer *Archive
}

// ReaderAt gives random access to the expanded bytes. A large entry is not held in memory: if it is
// compressed, it is expanded anew whenever a read goes far back, and if not, its checksum is not compared.
func (e *Entry) ReaderAt() (io.ReaderAt, error) {
	if e.Size <= smallEntry {
		data, err := e.Head(e.Size)
		return entryReader{bytes.NewReader(data), e.archive}, err
	}
	if _, err := e.Head(1); err != nil {
		return nil, err
	}
	if e.header.Method == zip.Store && e.stored == e.Size {
		return entryReader{io.NewSectionReader(e.archive.r, e.data, e.stored), e.archive}, nil
	}
	return entryReader{&rewinder{entry: e}, e.archive}, nil
}

// rewinder keeps the stretch that it expanded last, because parsers look back a little.
type rewinder struct {
	entry *Entry
	mu    sync.Mutex
	r     io.Reader
	// window holds the bytes from the offset start on.
	window []byte
	start  int64
}

func (w *rewinder) ReadAt(p []byte, offset int64) (n int, err error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	for n < len(p) {
		at := offset + int64(n)
		if at < 0 || at >= w.entry.Size {
			return n, io.EOF
		}
		if err := w.seek(at); err != nil {
			w.r = nil
			return n, err
		}
		n += copy(p[n:], w.window[at-w.start:])
	}
	return n, nil
}

// seek moves the window until it holds the byte at this offset.
func (w *rewinder) seek(at int64) (err error) {
	const half = 1 << 20
	if w.r == nil || at < w.start {
		if w.r, err = w.entry.Open(); err != nil {
			return err
		}
		w.window, w.start = make([]byte, 0, 2*half), 0
	}
	for at >= w.start+int64(len(w.window)) {
		if len(w.window) > half {
			w.window, w.start = append(w.window[:0], w.window[half:]...), w.start+half
		}
		have := int64(len(w.window))
		w.window = w.window[:min(have+half, w.entry.Size-w.start)]
		if _, err := io.ReadFull(w.r, w.window[have:]); err != nil {
			return err
		}
	}
	return nil
}
