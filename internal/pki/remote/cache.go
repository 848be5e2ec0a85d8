package remote

import (
	"cmp"
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"example.com/archived/internal/pki"
)

// How long the cache is believed, and how large it grows.
const (
	issuerMaxAge = 30 * 24 * time.Hour
	statusMaxAge = time.Hour
	// A large answer is not fetched again for a second per restBytes, even if it does not suffice,
	// and an address that timed out or sent too much is left alone for failureRest.
	restBytes   = 64 << 10
	failureRest = 5 * time.Minute

	memoryLimit = 64 << 20
	diskLimit   = 1 << 30
	// entryOverhead is what each entry counts for, besides its bytes.
	entryOverhead = 4 << 10
	cacheSuffix   = ".cached"
)

// entry is the last answer from an address. It is as untrusted as when it arrived.
type entry struct {
	data    pki.Data
	size    int64
	fetched time.Time
	// failure is the last request's, if that was a costly one.
	failure  error
	failedAt time.Time
	// version changes with each request, and grows with time.
	version uint64
}

func within(now, start time.Time, d time.Duration) bool {
	return !now.Before(start) && now.Sub(start) < d
}

// resting reports whether it is too soon to ask again.
func (e entry) resting(now time.Time) bool {
	return e.failure != nil && within(now, e.failedAt, failureRest) ||
		within(now, e.fetched, time.Duration(e.size/restBytes)*time.Second)
}

// current reports whether the answer is young, and no CRL in it has been superseded.
func (e entry) current(now time.Time, maxAge time.Duration) bool {
	return e.failure == nil && within(now, e.fetched, maxAge) && !slices.ContainsFunc(e.data.CRLs, func(l *pki.CRL) bool {
		return !l.NextUpdate.IsZero() && now.After(l.NextUpdate)
	})
}

func cacheKey(kind, address string, body []byte) string {
	return fmt.Sprintf("%x", sha256.Sum256(fmt.Appendf(nil, "%s %q %x", kind, address, body)))
}

// cache keeps answers in memory and, given a folder, on disk. Trouble with the disk only costs a
// new download, so it is not reported.
type cache struct {
	dir     string
	maxSize int64

	mu      sync.Mutex
	entries map[string]entry
	held    int64
	version uint64
	// untilPrune is how many more bytes may be written before the folder is trimmed.
	untilPrune int64
}

func newCache(dir string, maxSize int64) *cache {
	return &cache{dir: dir, maxSize: maxSize, entries: map[string]entry{}}
}

func (c *cache) path(key string) string { return filepath.Join(c.dir, key+cacheSuffix) }

func (c *cache) get(key string) entry {
	c.mu.Lock()
	defer c.mu.Unlock()
	e, ok := c.entries[key]
	if ok || c.dir == "" {
		return e
	}
	// Read under the lock, so that many callers make one copy of a large CRL.
	info, err := os.Stat(c.path(key))
	if err != nil || readData(c.path(key), info, c.maxSize, &e.data) != nil {
		return entry{}
	}
	e.size, e.fetched = info.Size(), info.ModTime()
	c.hold(key, e)
	return e
}

// update records the outcome of a request that was to replace old, and returns what is then known.
func (c *cache) update(key string, old entry, raw []byte, err error, now time.Time) (entry, error) {
	e := entry{size: int64(len(raw)), fetched: now}
	if err == nil {
		err = e.data.Add(raw)
	}
	if err != nil {
		e, e.failure = old, nil
		if errors.Is(err, ErrTimeout) || errors.Is(err, ErrTooLarge) {
			e.failure, e.failedAt = err, now
		}
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if err != nil && e.failure == nil {
		return e, err
	}
	c.version++
	e.version = c.version
	c.hold(key, e)
	if err == nil && c.dir != "" && replaceFile(c.path(key), raw, now) == nil {
		if c.untilPrune -= e.size + entryOverhead; c.untilPrune < 0 {
			c.untilPrune = diskLimit / 16
			prune(c.dir, diskLimit)
		}
	}
	return e, err
}

// hold keeps e in memory, and drops the oldest others if that makes too much.
func (c *cache) hold(key string, e entry) {
	drop := func(key string) {
		if old, ok := c.entries[key]; ok {
			c.held -= old.size + entryOverhead
			delete(c.entries, key)
		}
	}
	drop(key)
	if c.held += e.size + entryOverhead; c.held > memoryLimit {
		byAge := func(a, b string) int { return cmp.Compare(c.entries[a].version, c.entries[b].version) }
		for _, other := range slices.SortedFunc(maps.Keys(c.entries), byAge) {
			if c.held > memoryLimit*7/8 {
				drop(other)
			}
		}
	}
	c.entries[key] = e
}

// prune removes the oldest cached files beyond limit bytes.
func prune(dir string, limit int64) {
	entries, _ := os.ReadDir(dir)
	var files []fs.FileInfo
	for _, e := range entries {
		if info, err := e.Info(); err == nil && filepath.Ext(e.Name()) == cacheSuffix {
			files = append(files, info)
		}
	}
	slices.SortFunc(files, func(a, b fs.FileInfo) int { return b.ModTime().Compare(a.ModTime()) })
	for _, info := range files {
		if limit -= info.Size() + entryOverhead; limit < 0 {
			_ = os.Remove(filepath.Join(dir, info.Name()))
		}
	}
}

// replaceFile writes a file that readers see whole or not at all. It does not sync: these files
// can be lost.
func replaceFile(path string, data []byte, modified time.Time) error {
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		return err
	}
	f, err := os.CreateTemp(filepath.Dir(path), ".new-*"+cacheSuffix)
	if err != nil {
		return err
	}
	defer os.Remove(f.Name())
	_, err = f.Write(data)
	if err := errors.Join(err, f.Close(), os.Chtimes(f.Name(), modified, modified)); err != nil {
		return err
	}
	return os.Rename(f.Name(), path)
}
