package replica

import (
	"context"
	"errors"
	"sync"

	"example.com/archived/config"
	"example.com/archived/internal/store"
	"example.com/archived/internal/store/s3"
)

// bucket is a replica on an S3 server.
type bucket struct {
	set *Set
	*Replica
}

// A connection is a replica's bucket, which stays open until its Tracker is closed.
type connection struct {
	mu       sync.Mutex
	open     *s3.Bucket
	settings config.Bucket
}

// connect opens the bucket on first use, and again when its settings have changed.
func (b bucket) connect() (*s3.Bucket, error) {
	options, c := b.set.Buckets, &b.connection
	if options.Offline {
		return s3.Open(b.Bucket, options) // which says why not
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.open != nil && c.settings == b.Bucket {
		return c.open, nil
	}
	if err := c.hangUp(); err != nil {
		return nil, err
	}
	open, err := s3.Open(b.Bucket, options)
	if err != nil {
		return nil, err
	}
	// A reader then sees nothing that is not committed.
	if err := open.Recover(); err != nil {
		return nil, errors.Join(err, open.Close())
	}
	c.open, c.settings = open, b.Bucket
	return open, nil
}

func (c *connection) hangUp() (err error) {
	if c.open != nil {
		err, c.open = c.open.Close(), nil
	}
	return err
}

func (b bucket) read() (store.Files, error) { return b.write() }

// begin has nothing to do: a bucket is never made, and one that was emptied does not open.
func (b bucket) begin() error { return nil }

func (b bucket) write() (writable, error) {
	open, err := b.connect()
	if err != nil {
		return nil, err
	}
	return keptOpen{open}, nil
}

type keptOpen struct{ store.Files }

func (keptOpen) Close() error { return nil }

// Bucket returns the open bucket of a replica that is in one.
func (s *Set) Bucket(ctx context.Context, r *Replica) (*s3.Bucket, error) {
	if _, err := s.look(ctx, r); err != nil && !errors.Is(err, errBlank) {
		return nil, err
	}
	return bucket{s, r}.connect()
}

// Connected returns a replica's bucket if that is open, and otherwise nil. It does not wait.
func (r *Replica) Connected() *s3.Bucket {
	if !r.connection.mu.TryLock() {
		return nil
	}
	defer r.connection.mu.Unlock()
	return r.connection.open
}

// Close closes the buckets.
func (t *Tracker) Close() (err error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, r := range t.known {
		if r.connection.mu.TryLock() { // or else a call that was left behind is still opening it
			err = errors.Join(err, r.connection.hangUp())
			r.connection.mu.Unlock()
		}
	}
	return err
}

// StockStorage gives the bucket that is the archive's own storage the loose files that a replica
// gets, so that it is enough for a recovery. own stands for that bucket.
func (s *Set) StockStorage(ctx context.Context, own *Replica) error {
	select {
	case own.writing <- struct{}{}:
		defer func() { <-own.writing }()
	case <-ctx.Done():
		return ctx.Err()
	}
	return s.giveLoose(&visit{Replica: own, Files: s.Store})
}

// TakeStock fetches those files into the folder of an archive that carries on with a bucket.
func TakeStock(dir string, from *s3.Bucket) error {
	_, err := (&Set{Dir: dir, recovering: true}).takeLoose(source{from.URL(), from})
	return err
}
