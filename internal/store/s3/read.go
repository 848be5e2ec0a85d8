package s3

import (
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/minio/minio-go/v7"

	"example.com/archived/internal/clock"
	"example.com/archived/internal/store"
)

// Open implements [store.Files].
func (b *Bucket) Open(path string) (store.File, error) {
	if !validPath(path) {
		return nil, notExist(path)
	}
	find := b.catalog.entry
	if b.dir == "" {
		find = b.findAsReader
	}
	e, err := find(path)
	if err != nil {
		return nil, err
	}
	version, _, err := b.choose(path, e, false)
	if err != nil {
		return nil, err
	}
	return b.openStored(path, version)
}

// findAsReader spares a reader the records for as long as every path that it is asked for has just
// one version. Workers are asked only for committed files, and check what they read.
func (b *Bucket) findAsReader(path string) (entry, error) {
	there, err := b.versions(path)
	if err != nil || len(there) == 0 {
		return entry{}, err
	}
	if len(there) == 1 {
		if last, err := b.catalog.last(); err != nil || last.Number == 0 {
			return entry{Versions: there}, err
		}
		if e, err := b.catalog.entry(path); err != nil || slices.Equal(e.Versions, there) {
			return e, err
		}
	}
	if err := b.Recover(); err != nil {
		return entry{}, err
	}
	return b.catalog.entry(path)
}

// A condition is what reading a version has shown.
type condition int

const (
	unproven condition = iota // it was not read, or has other bytes
	sound
	failing // the server failed on it
)

// choose returns the version of a path that counts: the first that has the bytes first committed,
// which is then sound, or else the newest that was recorded. So a repair wins over damage, and
// nothing wins over a sound file, even while the server fails on that. A lone version is read only if thorough is set.
func (b *Bucket) choose(path string, e entry, thorough bool) (version string, found condition, err error) {
	if len(e.Versions) == 1 && !thorough {
		return e.Versions[0], unproven, nil
	}
	for _, v := range e.Versions {
		digest := sha256.New()
		switch err := b.copyVersion(digest, path, v); {
		case errors.Is(err, fs.ErrNotExist):
		case isServerFailure(err):
			version, found = v, failing
		case err != nil:
			return "", unproven, err
		case hex.EncodeToString(digest.Sum(nil)) == e.SHA256:
			return v, sound, nil
		case found != failing:
			version = v
		}
	}
	if version == "" {
		return "", unproven, notExist(path)
	}
	return version, found, nil
}

func (c *client) copyVersion(to io.Writer, path, version string) error {
	f, err := c.openVersion(path, version)
	if err != nil {
		return err
	}
	defer f.Close()
	_, err = io.Copy(to, f)
	return err
}

// ReadAt fetches a window at a time. One that continues another is twice as large.
const (
	minWindow, maxWindow = 256 << 10, 4 << 20
	windowsKept          = 4
)

// A file is one version of an object. Read streams it; ReadAt has requests of its own.
type file struct {
	stream
	size int64

	mu      sync.Mutex
	windows []window // the one last used comes last
}

type window struct {
	start int64
	data  []byte
}

func (w window) end() int64 { return w.start + int64(len(w.data)) }

func (c *client) openVersion(path, version string) (store.File, error) {
	body, info, _, err := c.api.GetObject(c.ctx, c.bucket, c.prefix+path, minio.GetObjectOptions{VersionID: version})
	if err != nil {
		return nil, c.explain(err, path, version)
	}
	if info.VersionID != version || info.Size < 0 {
		_ = body.Close()
		return nil, c.unavailable(fmt.Errorf("it did not answer with version %s of %s", version, path))
	}
	return &file{stream: stream{client: c, path: path, version: version, end: info.Size, body: body}, size: info.Size}, nil
}

func (f *file) Size() int64 { return f.size }

func (f *file) ReadAt(p []byte, offset int64) (n int, err error) {
	if offset < 0 {
		return 0, &fs.PathError{Op: "read", Path: f.path, Err: fs.ErrInvalid}
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	for n < len(p) {
		at := offset + int64(n)
		if at >= f.size {
			return n, io.EOF
		}
		w, err := f.windowAt(at)
		if err != nil {
			return n, err
		}
		n += copy(p[n:], w.data[at-w.start:])
	}
	return n, nil
}

func (f *file) windowAt(at int64) (window, error) {
	start, length := at-at%minWindow, int64(minWindow)
	for i, w := range f.windows {
		if w.start <= at && at < w.end() {
			f.windows = append(slices.Delete(f.windows, i, i+1), w)
			return w, nil
		}
		if w.end() == start {
			length = min(2*int64(len(w.data)), maxWindow)
		}
	}
	w := window{start, make([]byte, min(length, f.size-start))}
	s := &stream{client: f.client, path: f.path, version: f.version, at: start, end: w.end()}
	defer s.Close()
	if _, err := io.ReadFull(s, w.data); err != nil {
		return window{}, err
	}
	if len(f.windows) == windowsKept {
		f.windows = slices.Delete(f.windows, 0, 1)
	}
	f.windows = append(f.windows, w)
	return w, nil
}

// resumePause is how much the pause grows between requests that bring no byte.
const resumePause = 100 * time.Millisecond

// A stream reads a range of one version, and goes on where a broken connection left it.
type stream struct {
	client        *client
	path, version string
	at, end       int64
	body          io.ReadCloser
}

func (s *stream) Read(p []byte) (n int, err error) {
	if s.at >= s.end {
		return 0, io.EOF
	}
	p = p[:min(int64(len(p)), s.end-s.at)]
	for try := range tries {
		if s.body == nil {
			_ = clock.Sleep(s.client.ctx, time.Duration(try-1)*resumePause)
			if err := s.request(); err != nil {
				return 0, err
			}
		}
		if n, err = s.body.Read(p); err != nil {
			_ = s.Close()
		}
		if s.at += int64(n); n > 0 || err == nil {
			return n, nil
		}
	}
	outage := s.client.unavailable(fmt.Errorf("reading %s at byte %d: %w", s.path, s.at, err))
	if errors.Is(err, io.ErrUnexpectedEOF) {
		return 0, serverFailure{outage}
	}
	return 0, outage
}

func (s *stream) request() error {
	c, options := s.client, minio.GetObjectOptions{VersionID: s.version}
	span := fmt.Sprintf("%d-%d", s.at, s.end-1)
	options.Set("Range", "bytes="+span)
	body, _, header, err := c.api.GetObject(c.ctx, c.bucket, c.prefix+s.path, options)
	if err != nil {
		return c.explain(err, s.path, s.version)
	}
	// A server may answer a request for the whole file without naming a range.
	if got := header.Get("Content-Range"); !strings.HasPrefix(got, "bytes "+span+"/") && (got != "" || s.at > 0) {
		_ = body.Close()
		return c.unavailable(fmt.Errorf("it did not answer with bytes %s of %s", span, s.path))
	}
	s.body = body
	return nil
}

func (s *stream) Close() error {
	if s.body != nil {
		_ = s.body.Close() // whatever was read is good
		s.body = nil
	}
	return nil
}
