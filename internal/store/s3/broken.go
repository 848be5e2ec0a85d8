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

// A server that has lost the bytes of one version answers with an error of its own, just as one
// that is down does. This file tells the two apart, so that one file cannot stop every run.

const (
	// maxBroken is how many versions may fail before that is taken for an outage of a part of the server.
	maxBroken = 10
	// maxNeighbours is how many other files are tried in search of one that can be read.
	maxNeighbours = 3
)

var errBroken = errors.New("the server fails on it, and not on other files")

// A serverFailure is an outage of which the server itself has told.
type serverFailure struct{ error }

func (e serverFailure) Unwrap() error { return e.error }

// failed reports whether the server has answered that it cannot do a request, and not for its load.
func failed(err error) bool {
	return minio.ToErrorResponse(err).StatusCode/100 == 5 && !answered(err, "SlowDown")
}

func isServerFailure(err error) bool { return errors.As(err, new(serverFailure)) }

// brokenVersions are those that failed when they were last opened.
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

// openStored is openVersion, but gives errBroken for a version on which the server fails twice
// over, while after each time it hands out a file of the same kind.
func (b *Bucket) openStored(path, version string) (f store.File, err error) {
	key := stored{Path: path, Version: version}
	for range 2 {
		if f, err = b.openVersion(path, version); err == nil {
			b.broken.forget(key)
		}
		if !isServerFailure(err) || !b.readsNeighbour(path) {
			return f, err
		}
	}
	if !b.broken.admit(key) {
		return nil, err
	}
	return nil, &fs.PathError{Op: "open", Path: path, Err: errBroken}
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
		f, err := b.openVersion(info.Key, info.VersionID)
		if err == nil {
			_, err = io.CopyN(io.Discard, f, 1)
			_ = f.Close()
		}
		if tried++; !isServerFailure(err) {
			return err == nil
		}
	}
	return false
}

func (b *Bucket) isBroken(path, version string) bool {
	f, err := b.openStored(path, version)
	if err == nil {
		_ = f.Close()
	}
	return errors.Is(err, errBroken)
}
