package s3

import (
	"errors"
	"io"
	"io/fs"
	"strings"
	"sync"

	"github.com/minio/minio-go/v7"

	"example.com/archived/internal/store"
)

// A server that has lost the bytes of one version answers with an error of its own, or hangs up where
// it meets the damage, just as one that is down does. This file tells the two apart, so that one file
// cannot stop every run.

const (
	// maxBroken is how many versions may fail before that is taken for an outage of a part of the server.
	maxBroken = 10
	// maxNeighbours is how many other files are tried in search of one that can be read.
	maxNeighbours = 3
)

var errBroken = errors.New("the server fails on it, and not on other files")

// A serverFailure is an outage of which the server itself has told, by an error or by an answer that
// it will not finish.
type serverFailure struct{ error }

func (e serverFailure) Unwrap() error { return e.error }

// failed reports whether the server has answered that it cannot do a request, and not for its load.
func failed(err error) bool {
	return minio.ToErrorResponse(err).StatusCode/100 == 5 && !answered(err, "SlowDown")
}

func isServerFailure(err error) bool { return errors.As(err, new(serverFailure)) }

// brokenVersions are those that failed since they were last opened.
type brokenVersions struct {
	mu  sync.Mutex
	set map[stored]bool
}

// admit reports whether there is room for one more.
func (v *brokenVersions) admit(f stored) bool {
	v.mu.Lock()
	defer v.mu.Unlock()
	if v.set == nil {
		v.set = map[stored]bool{}
	}
	if len(v.set) < maxBroken {
		v.set[f] = true
	}
	return v.set[f]
}

func (v *brokenVersions) forget(f stored) {
	v.mu.Lock()
	defer v.mu.Unlock()
	delete(v.set, f)
}

// judge makes a request for a version. It gives errBroken if the server fails on that twice over,
// while after each time it hands out a file of the same kind.
func (b *Bucket) judge(key stored, request func() error) (err error) {
	for range 2 {
		if err = request(); !isServerFailure(err) || !b.readsNeighbour(key.Path) {
			return err
		}
	}
	if !b.broken.admit(key) {
		return err
	}
	return &fs.PathError{Op: "read", Path: key.Path, Err: errBroken}
}

// openStored is openVersion with every request judged, for a server may fail at any place in a file.
func (b *Bucket) openStored(path, version string) (store.File, error) {
	f := judgedFile{bucket: b, key: stored{Path: path, Version: version}}
	if err := b.judge(f.key, func() (err error) {
		f.File, err = b.openVersion(path, version)
		return err
	}); err != nil {
		return nil, err
	}
	b.broken.forget(f.key)
	return f, nil
}

type judgedFile struct {
	store.File
	bucket *Bucket
	key    stored
}

// Read can be repeated because a stream that fails has not moved.
func (f judgedFile) Read(p []byte) (n int, err error) {
	err = f.bucket.judge(f.key, func() (err error) {
		n, err = f.File.Read(p)
		return err
	})
	return n, err
}

func (f judgedFile) ReadAt(p []byte, offset int64) (n int, err error) {
	err = f.bucket.judge(f.key, func() (err error) {
		n, err = f.File.ReadAt(p, offset)
		return err
	})
	return n, err
}

// readsNeighbour reports whether another file below the same top folder can be read.
func (b *Bucket) readsNeighbour(path string) bool {
	top, _, _ := strings.Cut(path, "/")
	tried := 0
	for info, err := range b.listVersions(top+"/", "") {
		if err != nil || tried == maxNeighbours {
			break
		}
		if info.Key == path || info.IsDeleteMarker || info.Size == 0 {
			continue
		}
		err := b.readEnds(info.Key, info.VersionID)
		if tried++; !isServerFailure(err) {
			return err == nil
		}
	}
	return false
}

// readEnds reads the first and the last byte of a version, the last by a request for a range.
func (c *client) readEnds(path, version string) error {
	f, err := c.openVersion(path, version)
	if err != nil {
		return err
	}
	defer f.Close()
	if _, err := io.CopyN(io.Discard, f, 1); err != nil {
		return err
	}
	_, err = f.ReadAt(make([]byte, 1), f.Size()-1)
	return err
}

func (b *Bucket) isBroken(path, version string) bool {
	f, err := b.openStored(path, version)
	if err == nil {
		defer f.Close()
		_, err = io.Copy(io.Discard, f)
	}
	return errors.Is(err, errBroken)
}
