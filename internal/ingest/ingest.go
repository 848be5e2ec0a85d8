// Package ingest brings files into the archive. One read copies and hashes a file; it counts as
// stored only once its copy and its record are durable, and only then may it leave an inbox.
//
// [Intake.Store] stores a batch of files, [Walk] finds them, and [Watcher] does both for a folder
// that others write to.
package ingest

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"time"

	"example.com/archived/internal/osfile"
	"example.com/archived/internal/parallel"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/store"
)

// A batch ends at either limit, so that work becomes durable in steps and memory stays bounded.
const (
	MaxBatchFiles = 10_000
	MaxBatchBytes = 4 << 30
)

// Arrival is a file to be stored.
type Arrival struct {
	Path   string     // where it is now
	Name   store.Name // what the document will be called
	Source store.Name // the folder that it was found in
	// Replaces is the document that an earlier state of this file became.
	Replaces store.ID
	// Watched means that nobody asked for this very file, so it cannot undo a disposal.
	Watched bool
}

// Outcome is what became of an Arrival.
type Outcome struct {
	// Object is the document that now holds these bytes; nil if the file could not be read.
	Object *store.Object
	// Known is set when the archive had these bytes under this name already.
	Known bool
	// Stamp is the state of the file that was read.
	Stamp osfile.Stamp
	Err   error
}

// ErrChanged is the cause when a file changed while it was being read.
var ErrChanged = errors.New("it changed while it was being read")

// An Opener opens the path of an Arrival.
type Opener func(path string) (*os.File, fs.FileInfo, error)

// Intake stores files.
type Intake struct {
	Archive *store.Store
	Hash    pki.Hash
	Now     func() time.Time
	// IDsOnly keeps names out of stored paths, links and the journal.
	IDsOnly bool
	// Interesting says from a file's first bytes and size whether it is worth examining later.
	Interesting func(head []byte, size int64) bool
	// Progress is told of bytes as they are read, from several goroutines.
	Progress func(bytes int64)
}

// Store stores the arrivals as one batch and returns their outcomes, in order. A file that cannot
// be read, or has no room, does not hold up the others. An error means that the archive could not
// be written, and that no arrival may be taken as stored.
func (in *Intake) Store(ctx context.Context, open Opener, arrivals []Arrival) ([]Outcome, error) {
	// Files that an interrupted commit did store must be known, or they would be stored twice.
	if err := in.Archive.Settle(); err != nil {
		return nil, err
	}
	room, err := in.Archive.Allow()
	if err != nil {
		return nil, err
	}
	defer room.Release()
	copies, lastSeen, err := in.plan(arrivals, room)
	if err != nil {
		return nil, err
	}
	batch, err := in.Archive.Begin()
	if err != nil {
		return nil, fmt.Errorf("writing to the archive: %w", err)
	}
	defer batch.Close()
	err = parallel.For(ctx, len(copies), func(ctx context.Context, i int) error {
		// Neighbours share a folder, and a folder takes one new file at a time.
		return in.copy(ctx, open, batch, &copies[spread(i, len(copies))])
	})
	if err == nil {
		err = in.Archive.Commit(batch, in.Now(), func(tx *store.Tx) ([]store.Event, error) {
			return record(tx, batch, copies, lastSeen)
		})
	}
	if err != nil {
		return nil, fmt.Errorf("writing to the archive: %w", err)
	}
	outcomes := make([]Outcome, len(copies))
	for i := range copies {
		outcomes[i] = copies[i].Outcome
	}
	return outcomes, nil
}

// spread reorders 0 to n-1 so that consecutive numbers come from the two halves in turn.
func spread(i, n int) int { return i/2 + i%2*((n+1)/2) }

// A fileCopy is an arrival on its way in.
type fileCopy struct {
	Arrival
	Outcome
	target      string
	room        *store.Allowance
	namesakes   []*store.Object
	anyDisposed bool
}

// plan gives each arrival its place and the documents that it may repeat. It also returns the
// newest object that it saw.
func (in *Intake) plan(arrivals []Arrival, room *store.Allowance) (copies []fileCopy, lastSeen store.ID, err error) {
	placer := store.NewPlacer(in.Now())
	copies = make([]fileCopy, len(arrivals))
	err = in.Archive.View(func(tx *store.Tx) error {
		for i, a := range arrivals {
			copies[i] = fileCopy{Arrival: a, room: room, namesakes: tx.Named(a.Name), anyDisposed: tx.DisposedDocuments > 0}
			if in.IDsOnly {
				copies[i].target = placer.Number()
			} else {
				copies[i].target = placer.Place(a.Name)
			}
		}
		lastSeen = tx.LastObject
		return nil
	})
	return copies, lastSeen, err
}

// record numbers the new documents. It drops a copy whose twin came earlier in this batch, or in
// another batch since plan looked.
func record(tx *store.Tx, batch store.Batch, copies []fileCopy, lastSeen store.ID) ([]store.Event, error) {
	recent := map[store.Name][]*store.Object{}
	for o := range tx.Objects(lastSeen) {
		if o.VersionOf == 0 {
			recent[o.Name] = append(recent[o.Name], o)
		}
	}
	var events []store.Event
	id := tx.LastObject
	for i := range copies {
		c := &copies[i]
		if c.Object == nil || c.Known {
			continue
		}
		copied := c.Object
		for _, twin := range recent[c.Name] {
			if twin.Digest.Equal(c.Object.Digest) {
				c.Object, c.Known = twin, true
			}
		}
		if !c.Known && c.disposedMeanwhile(tx) {
			c.Object, c.Err = nil, ErrDisposed
		}
		if c.Object != copied {
			if err := drop(batch, copied); err != nil {
				return nil, err
			}
			continue
		}
		id++
		c.Object.ID = id
		recent[c.Name] = append(recent[c.Name], c.Object)
		events = append(events, store.Event{Stored: c.Object})
	}
	return events, nil
}
