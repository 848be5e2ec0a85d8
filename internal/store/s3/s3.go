// Package s3 keeps an archive's files in a versioned S3 bucket, each under its own path.
//
// An upload counts only once a record under commits/ names its version id. Records are numbered and
// written conditionally, and of each only the oldest version is read. So a batch appears whole, two
// writers cannot both commit one path, and no later version or delete marker changes what is read.
// A local catalog caches the records. Start with [Open].
package s3

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"iter"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"example.com/archived/config"
	"example.com/archived/internal/store"
)

// Options say how a bucket is opened.
type Options struct {
	// Cache is a folder of the archive whose lock the caller holds. Without one the bucket is
	// read-only, and keeps nothing on this machine after Close.
	Cache string
	// Offline makes Open fail.
	Offline bool
	// Clock is the real time, from which locks are counted. A writer needs it.
	Clock func() time.Time
	Log   *slog.Logger
	// Interrupt, unless nil, is closed when the process is to end. Requests then have a few seconds
	// left, and the next process finishes what they leave, as it would after a crash.
	Interrupt <-chan struct{}

	// pageSize and partSize, unless zero, replace the usual ones.
	pageSize int
	partSize int64
}

// Bucket implements [store.Files]. It is safe for concurrent use.
type Bucket struct {
	*client
	options  Options
	settings config.Bucket
	dir      string // of the catalog and of the batches' logs; empty if read-only
	catalog  *catalog
	// slots bounds the uploads under way, and with them the memory and disk that they hold.
	slots  chan struct{}
	broken brokenVersions

	// mu is held while records are read or written.
	mu sync.Mutex
	// unsettled are the ids of batches that ended with work left for Recover.
	unsettled []string
}

// inParallel is how many requests one task has under way.
const inParallel = 16

var errReadOnly = errors.New("the bucket is open for reading only")

// Open connects to a bucket and checks that it can keep what the settings promise.
func Open(settings config.Bucket, options Options) (_ *Bucket, err error) {
	if options.Offline {
		return nil, fmt.Errorf("%w: %s is reached over the network, which --offline forbids", store.ErrUnavailable, settings.URL)
	}
	if options.Log == nil {
		options.Log = slog.New(slog.DiscardHandler)
	}
	b := &Bucket{options: options, settings: settings, slots: make(chan struct{}, inParallel)}
	if b.client, err = dial(settings, options.pageSize); err != nil {
		return nil, fmt.Errorf("%s: %w", settings.URL, err)
	}
	go b.hangUpAfter(options.Interrupt)
	if err := b.start(); err != nil {
		return nil, errors.Join(err, b.Close())
	}
	return b, nil
}

func (b *Bucket) start() (err error) {
	if b.options.Cache == "" {
		if _, err := b.versions(recordPath(1)); err != nil {
			return err
		}
		b.catalog, err = temporaryCatalog()
		return err
	}
	if err := b.checkBucket(); err != nil {
		return err
	}
	name := sha256.Sum256([]byte(strings.TrimSuffix(b.settings.URL, "/")))
	b.dir = filepath.Join(b.options.Cache, fmt.Sprintf("s3-%x", name[:6]))
	if err := os.MkdirAll(b.dir, 0o750); err != nil {
		return err
	}
	if b.catalog, err = openCatalog(filepath.Join(b.dir, "catalog.db")); err != nil {
		return err
	}
	if b.unsettled, err = leftBatches(b.dir); err != nil {
		return err
	}
	if err := b.Recover(); err != nil {
		return err
	}
	return b.checkUnused()
}

func (b *Bucket) checkBucket() error {
	versioning, err := b.api.GetBucketVersioning(b.ctx, b.bucket)
	if err != nil && !answered(err, "NotImplemented", "VersioningNotConfigured") {
		return b.unavailable(err)
	}
	if !versioning.Enabled() {
		return fmt.Errorf("%s: the bucket does not keep versions; turn its versioning on", b.url)
	}
	if b.settings.Lock == "" {
		return nil
	}
	enabled, _, _, _, err := b.api.GetObjectLockConfig(b.ctx, b.bucket)
	if err != nil && !answered(err, "NotImplemented", "ObjectLockConfigurationNotFoundError") {
		return b.unavailable(err)
	}
	if enabled != "Enabled" {
		return fmt.Errorf("%s: the settings ask for a lock, but the bucket has no Object Lock; turn it on, or use a bucket made with it", b.url)
	}
	return nil
}

// checkUnused refuses a bucket that has a journal but no records, which would look empty.
func (b *Bucket) checkUnused() error {
	if last, err := b.catalog.last(); err != nil || last.Number > 0 {
		return err
	}
	for _, err := range b.listVersions("journal/", "") {
		if err != nil {
			return err
		}
		return fmt.Errorf("%s has a journal but nothing under %s/, so other means put it there; download it, and use it as a folder", b.url, recordsDir)
	}
	return nil
}

// URL implements [store.Remote].
func (b *Bucket) URL() string { return b.url }

// ID tells this bucket's content from any other. It is empty until the first commit.
func (b *Bucket) ID() (string, error) {
	last, err := b.catalog.last()
	return last.Store, err
}

// Close ends all requests. Batches must be closed first.
func (b *Bucket) Close() error {
	b.hangUp()
	if b.catalog == nil {
		return nil
	}
	return b.catalog.close()
}

// List implements [store.Files]. It yields what was committed, whatever else the bucket holds.
func (b *Bucket) List(dir string) iter.Seq2[string, error] {
	return func(yield func(string, error) bool) {
		if b.dir == "" {
			if err := b.Recover(); err != nil {
				yield("", err)
				return
			}
		}
		for after := ""; ; {
			paths, err := b.catalog.paths(dir+"/", after)
			if err != nil {
				yield("", err)
			}
			if len(paths) == 0 {
				return
			}
			for _, after = range paths {
				if !yield(after, nil) {
					return
				}
			}
		}
	}
}

// Recover implements [store.Files]. It also learns what other writers have committed.
func (b *Bucket) Recover() error {
	b.mu.Lock()
	defer b.mu.Unlock()
	if err := b.catchUp(); err != nil {
		return err
	}
	for len(b.unsettled) > 0 {
		if err := b.settle(b.unsettled[0]); err != nil {
			return fmt.Errorf("finishing an interrupted write: %w", err)
		}
		b.unsettled = b.unsettled[1:]
	}
	return nil
}

// Reread takes in every record again, which brings back whatever rot has taken from the catalog.
func (b *Bucket) Reread() error {
	b.mu.Lock()
	defer b.mu.Unlock()
	var last summary
	return b.catalog.walk(0, func(s summary) (err error) {
		last, err = b.takeIn(last, []*record{{Number: s.Number, version: s.Version}})
		return err
	})
}

// each calls fn for all items, several at a time, until one fails.
func each[T any](ctx context.Context, items []T, fn func(i int, item T) error) error {
	group, stop := errgroup.WithContext(ctx)
	group.SetLimit(inParallel)
	for i, item := range items {
		group.Go(func() error {
			if err := stop.Err(); err != nil {
				return err
			}
			return fn(i, item)
		})
	}
	return group.Wait()
}
