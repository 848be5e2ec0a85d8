package replica

import (
	"context"
	"errors"
	"io"
	"slices"
	"strings"

	"example.com/archived/internal/integrity"
	"example.com/archived/internal/pki/ltv"
	"example.com/archived/internal/store"
)

// This file says what an archive must hold, a part at a time, so that memory does not grow with it.

// Cursor is a place in a pass over all files. Its zero value is the start.
type Cursor struct {
	Stage int `json:"stage"`
	// Number is the last object or chain that is done, or the lowest segment.
	Number uint64 `json:"number"`
	// Want is the digest that that segment gives for the one before it.
	Want store.Digest `json:"want,omitzero"`
}

// The stages. Unsealed files come before the chains, so that one which is sealed meanwhile is not
// passed over; a chain that is renewed meanwhile comes again under its new number.
const (
	stageJournal = iota
	stageUnsealed
	stageChains
	stageDone
)

// Done reports whether the pass is over.
func (c Cursor) Done() bool { return c.Stage >= stageDone }

// Part is some of the archive's files.
type Part struct {
	// Head is set if they are those of one chain. Unlisted counts its files that the link lacks.
	Head     *store.Link
	Unlisted int
	// Next is where the pass goes on.
	Next Cursor

	items []item
	// segment is how far the journal had come when the part was made.
	segment uint64
}

// Len returns the number of files.
func (p *Part) Len() int { return len(p.items) }

// partFiles is the size of a part that is no chain.
const partFiles = 500

// Part returns the part at a cursor.
func (s *Set) Part(ctx context.Context, at Cursor) (*Part, error) {
	sources := []source{s.own()}
	for _, r := range s.Replicas {
		if r.failing() {
			continue
		}
		if v, err := s.look(ctx, r); err == nil {
			sources = append(sources, source{r.name, s.paced(v)})
		}
	}
	return s.part(ctx, at, sources)
}

func (s *Set) part(ctx context.Context, at Cursor, sources []source) (*Part, error) {
	p := &Part{Next: Cursor{Stage: at.Stage + 1}}
	var totals store.Totals
	err := s.Store.View(func(tx *store.Tx) error {
		totals, p.segment = tx.Totals, tx.Segment
		switch at.Stage {
		case stageUnsealed:
			for _, o := range tx.UnsealedObjects(store.ID(at.Number), partFiles) {
				p.items, p.Next = append(p.items, itemsOfObject(o)...), Cursor{Stage: at.Stage, Number: uint64(o.ID)}
			}
		case stageChains:
			for number := at.Number + 1; number <= tx.LastLink && p.Head == nil; number++ {
				if link := tx.Link(number); link != nil && link.Next == 0 {
					p.Head, p.items, p.Next = link, itemsOfChain(tx, link), Cursor{Stage: at.Stage, Number: number}
				}
			}
		}
		return nil
	})
	switch {
	case err != nil:
	case p.Head != nil:
		err = s.addSealed(ctx, p, sources)
	case at.Stage == stageJournal:
		if at.Number == 0 {
			at = Cursor{Number: totals.Segment + 1, Want: totals.SegmentDigest}
		}
		err = journalPart(p, at, sources, sources[:1])
	}
	return p, err
}

// journalPart goes backwards, since each segment vouches for the one before. Where none does, or no
// source has the one that it names, the first sound copy among the trusted is taken.
func journalPart(p *Part, at Cursor, sources, trusted []source) error {
	for at.Number > 1 && len(p.items) < partFiles {
		at.Number--
		segment, err := findSegment(sources, at.Number, func(s *store.Segment) bool { return s.Digest.Equal(at.Want) })
		vouched := segment != nil
		if err == nil && !vouched {
			segment, err = findSegment(trusted, at.Number, func(*store.Segment) bool { return true })
		}
		if err != nil {
			return err
		}
		p.items, at.Want = append(p.items, segmentItem(at.Number, segment, vouched)), store.Digest{}
		if segment != nil {
			at.Want = segment.Previous
		}
	}
	if p.Next = at; at.Number <= 1 {
		p.Next = Cursor{Stage: stageUnsealed}
	}
	return nil
}

// findSegment takes the archive's own copy as the first source, and passes over a replica that fails.
func findSegment(sources []source, number uint64, right func(*store.Segment) bool) (*store.Segment, error) {
	for i, from := range sources {
		segment, err := soundSegment(from, number)
		if err != nil && i == 0 {
			return nil, err
		}
		if segment != nil && right(segment) {
			return segment, nil
		}
	}
	return nil, nil
}

func itemOf(path string, document store.ID, digest store.Digest) item {
	it := item{path: path, document: document}
	it.add(digest)
	return it
}

func (it *item) add(digest store.Digest) {
	if digest.Hash != 0 && !slices.ContainsFunc(it.want, digest.Equal) {
		it.want = append(it.want, digest)
	}
}

func itemsOfObject(o *store.Object) []item {
	items := []item{itemOf(o.Path, o.Document(), o.Digest)}
	if o.NameFile != nil {
		items = append(items, itemOf(store.NamePath(o), o.Document(), *o.NameFile))
	}
	return items
}

func itemsOfLink(link *store.Link) []item {
	items := []item{itemOf(link.Path, 0, link.Digest)}
	if link.Tree != nil {
		items = append(items, itemOf(store.TreePath(link.Path), 0, link.Tree.Digest))
	}
	return items
}

// itemsOfChain returns what the index knows of a chain, which leaves out disposed documents.
func itemsOfChain(tx *store.Tx, head *store.Link) (items []item) {
	for _, link := range tx.Chain(head) {
		items = append(items, itemsOfLink(link)...)
		for id := range link.Seals.All() {
			if o := tx.Object(id); o != nil {
				items = append(items, itemsOfObject(o)...)
			}
		}
	}
	return items
}

// addSealed holds each file to its hash in the newest link as well as to the one from its arrival,
// which may be under an algorithm that has since ended. It also adds the completed links.
func (s *Set) addSealed(ctx context.Context, p *Part, sources []source) error {
	entries, err := s.entries(ctx, p.Head, sources...)
	if errors.Is(err, errNoCopy) {
		return nil // the check of the link itself reports that
	}
	unlisted := map[string]int{}
	for i, it := range p.items {
		if it.document != 0 && !strings.HasPrefix(it.path, store.NamesDir+"/") {
			unlisted[it.path] = i
		}
	}
	for _, e := range entries {
		if i, known := unlisted[e.File]; known {
			p.items[i].add(e.Digest)
			delete(unlisted, e.File)
		} else if _, completed, _ := store.LinkNumber(e.File); completed {
			p.items = append(p.items, itemOf(e.File, 0, e.Digest))
		}
	}
	p.Unlisted = len(unlisted)
	return err
}

var errNoCopy = errors.New("no copy of it is sound")

// entries returns the list of a link, from the first source that has the link as it was written.
func (s *Set) entries(ctx context.Context, link *store.Link, sources ...source) ([]integrity.Entry, error) {
	var der []byte
	var found Finding
	err := s.mend(ctx, &found, itemOf(link.Path, 0, link.Digest), sources, func(content io.Reader) (err error) {
		if der, err = io.ReadAll(io.LimitReader(content, integrity.MaxLinkSize+1)); len(der) > integrity.MaxLinkSize {
			return readError{errChanged}
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	if found.From != "" {
		if parsed, err := integrity.ParseLink(der, ltv.Options{}); err == nil {
			return parsed.Entries, nil
		}
	}
	return nil, errNoCopy
}
