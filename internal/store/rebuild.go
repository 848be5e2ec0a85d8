package store

import (
	"cmp"
	"errors"
	"fmt"
	"hash/maphash"
	"io/fs"
	"maps"
	"slices"

	bolt "go.etcd.io/bbolt"
)

// A LinkReader describes a link, and the objects that it is the first to list, from the link's
// own bytes. A rebuild falls back on it where the journal is lost.
type LinkReader func(files Files, path string) (*Link, []*Object, error)

// RebuildReport says what a rebuild found.
type RebuildReport struct {
	Documents int `json:"documents"`
	Chains    int `json:"chains"`
	// Problems names each journal segment, link or stored file that could not be used, with the cause.
	Problems []string `json:"problems,omitempty"`
}

// rebuildChunk is how many records go into one transaction, which bounds the memory.
const rebuildChunk = 20_000

// Rebuild makes a new index from the files alone and puts it in place of the old one.
func (s *Store) Rebuild() (*RebuildReport, error) {
	s.commitMu.Lock()
	defer s.commitMu.Unlock()
	return s.rebuild()
}

func (s *Store) rebuild() (*RebuildReport, error) {
	if s.unwritable != nil {
		return nil, s.unwritable
	}
	if err := s.Recover(); err != nil {
		return nil, err
	}
	return s.rebuildIndex()
}

func (s *Store) rebuildIndex() (*RebuildReport, error) {
	r := &rebuilder{Store: s.ForRun(), links: map[uint64]*Link{}}
	err := s.replaceIndex(false, func(db *bolt.DB) error {
		r.db = db
		err := r.run()
		return cmp.Or(r.Outage(), err)
	})
	if err != nil {
		return nil, fmt.Errorf("rebuilding the index: %w", err)
	}
	return &r.report, nil
}

type rebuilder struct {
	*Store
	db     *bolt.DB
	report RebuildReport
	// links are applied after all objects, since a link may have to bring back objects first.
	links       map[uint64]*Link
	journalGaps bool

	queue  []func(*Tx)
	weight int
}

func (r *rebuilder) run() error {
	var before Totals
	if r.index != nil {
		before = r.index.totals()
	}
	if err := r.replayJournal(); err != nil {
		return err
	}
	if err := r.replayLinks(); err != nil {
		return err
	}
	err := r.do(rebuildChunk, func(tx *Tx) {
		r.keepJournalEnd(tx, before)
		r.report.Documents, r.report.Chains = tx.Documents, tx.Chains
	})
	if err != nil {
		return err
	}
	if err := r.reportStrays(); err != nil {
		return err
	}
	return r.keepDamageNotes()
}

// do queues a change of so many records, and applies the queue once it is long enough.
func (r *rebuilder) do(records int, change func(*Tx)) error {
	r.queue = append(r.queue, change)
	if r.weight += records + 1; r.weight < rebuildChunk {
		return nil
	}
	queue := r.queue
	r.queue, r.weight = nil, 0
	return transact(r.db, true, func(tx *Tx) error {
		for _, change := range queue {
			change(tx)
		}
		return nil
	})
}

func (r *rebuilder) problem(format string, args ...any) {
	r.report.Problems = append(r.report.Problems, fmt.Sprintf(format, args...))
}

func (r *rebuilder) replayJournal() error {
	numbers, err := segmentNumbers(r.Files)
	if err != nil {
		return err
	}
	var last uint64
	for _, number := range numbers {
		if number != last+1 {
			r.journalGaps = true
			r.problem("%s: missing (%d journal segments from there on)", segmentPath(last+1), number-last-1)
		}
		last = number
		seg, err := readSegment(r.Files, number)
		if errors.Is(err, ErrSegmentDamaged) {
			r.journalGaps = true
			r.problem("%v", err)
			seg = &segment{segmentHeader: segmentHeader{Number: number}}
			seg.digest, _ = readSegmentDigest(r.Files, number) // so that Open knows this index again
		} else if err != nil {
			return err
		}
		seg.readNames(r.Files)
		seg.events = slices.DeleteFunc(seg.events, func(e Event) bool {
			if e.Linked != nil {
				r.links[e.Linked.Number] = e.Linked
			}
			if e.Planted != nil && r.links[e.Planted.Link] != nil {
				r.links[e.Planted.Link].Tree = e.Planted.Tree
			}
			return e.Linked != nil
		})
		if err := r.do(len(seg.events), func(tx *Tx) { tx.apply(seg) }); err != nil {
			return err
		}
	}
	incomplete := r.journalGaps
	return r.do(0, func(tx *Tx) { tx.Incomplete = incomplete })
}

// keepJournalEnd goes on missing the last segments if only the old index still knows of them.
func (r *rebuilder) keepJournalEnd(tx *Tx, before Totals) {
	if before.Segment <= tx.Segment {
		return
	}
	r.problem("%s: missing (%d journal segments from there on); if the folder was put back to an earlier state on purpose, delete %s",
		segmentPath(tx.Segment+1), before.Segment-tx.Segment, indexFile)
	tx.Segment, tx.SegmentDigest, tx.Incomplete = before.Segment, before.SegmentDigest, true
	tx.LastObject, tx.LastLink = max(tx.LastObject, before.LastObject), max(tx.LastLink, before.LastLink)
}

func (r *rebuilder) replayLinks() error {
	unrecorded := map[uint64]string{}
	for path, err := range r.List(ChainsDir) {
		if err != nil {
			return err
		}
		if number, completed, ok := LinkNumber(path); ok && !completed && r.links[number] == nil {
			unrecorded[number] = path
			r.journalGaps = true
			r.problem("%s: not in the journal; it is indexed from its own list", path)
		}
	}
	numbers := slices.AppendSeq(slices.Collect(maps.Keys(r.links)), maps.Keys(unrecorded))
	slices.Sort(numbers)
	for _, number := range numbers {
		link, objects := r.links[number], []*Object(nil)
		if link == nil || r.journalGaps && len(link.Seals) > 0 {
			var err error
			if link, objects, err = r.fromLink(link, number, unrecorded[number]); err != nil {
				return err
			}
		}
		err := r.do(link.Objects, func(tx *Tx) {
			for _, o := range objects {
				if tx.Object(o.ID) == nil && !tx.buryAgain(o) {
					tx.addObject(o)
				}
			}
			tx.addLink(link)
			// The link's own segment came after the head that it seals. If that is lost, its number
			// stays free for it, so that audits miss it and it can be put back.
			if sealed := link.Journal; !sealed.IsZero() && sealed.Segment >= tx.Segment {
				tx.Segment, tx.SegmentDigest, tx.Incomplete = sealed.Segment+1, Digest{}, true
			}
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// fromLink reads a link to stand in for lost journal segments. A link that cannot be read is
// still indexed, so that every audit reports it.
func (r *rebuilder) fromLink(recorded *Link, number uint64, path string) (*Link, []*Object, error) {
	if recorded != nil {
		path = recorded.Path
	}
	link, objects, err := r.readLink(r.Files, path)
	if errors.Is(err, fs.ErrPermission) {
		return nil, nil, err
	}
	if err != nil {
		r.problem("%s: %v", path, err)
		link = &Link{Path: path}
	}
	link.Number = number
	for _, o := range objects {
		readName(r.Files, o)
	}
	if recorded == nil {
		return link, objects, nil
	}
	if !link.Digest.Equal(recorded.Digest) {
		objects = nil
	}
	return recorded, objects, nil
}

// maxStraysNamed keeps the report short when a whole batch has lost its record.
const maxStraysNamed = 20

// reportStrays names the stored files that the new index does not know. A document whose segment
// was lost before it was sealed leaves no other trace.
func (r *rebuilder) reportStrays() error {
	seed, known := maphash.MakeSeed(), map[uint64]bool{}
	err := transact(r.db, false, func(tx *Tx) error {
		for o := range tx.Objects(0) {
			known[maphash.String(seed, o.Path)] = true
		}
		for path := range tx.scan(disposedPathsBucket, nil, nil) {
			known[maphash.Bytes(seed, path)] = true
		}
		return nil
	})
	if err != nil {
		return err
	}
	strays := 0
	for path, err := range r.List(ObjectsDir) {
		if err != nil {
			r.problem("%v", err)
		} else if !known[maphash.String(seed, path)] {
			if strays++; strays <= maxStraysNamed {
				r.problem("%s: neither the journal nor a link knows it; if it is a document, move it into the inbox", Name(path))
			}
		}
	}
	if strays > maxStraysNamed {
		r.problem("and %d more such files", strays-maxStraysNamed)
	}
	return nil
}

// keepDamageNotes carries known damage over from the old index, if that can still be read:
// a rebuild repairs no file, so it should not make the archive look healthier.
func (r *rebuilder) keepDamageNotes() error {
	if r.index == nil {
		return nil
	}
	damage := map[string]string{}
	r.index.salvage(func(tx *Tx) { maps.Insert(damage, Damage.All(tx, "")) })
	return r.do(rebuildChunk, func(tx *Tx) {
		for _, path := range slices.Sorted(maps.Keys(damage)) {
			Damage.Put(tx, path, damage[path])
		}
	})
}
