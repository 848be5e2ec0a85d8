package store

import (
	"context"
	"io/fs"
	"slices"

	"example.com/archived/internal/pki"
)

// JournalCheck is what a read of the whole journal found.
type JournalCheck struct {
	// Segments is the number of the last segment.
	Segments uint64
	// Faults says what is wrong with each segment that cannot be used, by its path.
	Faults map[string]error
	// Unlinked are the segments that name another predecessor than the one before them. Restarts
	// name none, because it was lost when they were written.
	Unlinked, Restarts []string
	// Confirmed and Refuted are the given heads that the journal has, and has not. One that lies at
	// or behind a fault may be in neither.
	Confirmed, Refuted []Head
}

// Sound reports whether nothing is wrong.
func (c *JournalCheck) Sound() bool { return len(c.Faults)+len(c.Unlinked)+len(c.Refuted) == 0 }

// maxMissingNamed bounds the segments that are named of one gap.
const maxMissingNamed = 1000

type journalCheck struct {
	JournalCheck
	files    Files
	heads    map[uint64][]Head
	running  map[pki.Hash]Head
	previous Digest
}

func newJournalCheck(files Files, heads []Head) *journalCheck {
	c := &journalCheck{files: files, heads: map[uint64][]Head{}, running: map[pki.Hash]Head{}}
	c.Faults = map[string]error{}
	for _, head := range heads {
		c.heads[head.Segment] = append(c.heads[head.Segment], head)
		c.running[head.Digest.Hash] = Head{Digest: Digest{Hash: head.Digest.Hash}}
	}
	return c
}

// CheckJournal reads every segment, follows their linkage, and compares them with the heads. The
// journal must reach as far as the index says, and at least to the segment atLeast.
func (s *Store) CheckJournal(ctx context.Context, heads []Head, atLeast uint64) (*JournalCheck, error) {
	totals, err := s.Totals()
	if err != nil {
		return nil, err
	}
	numbers, err := segmentNumbers(s.Files)
	if err != nil {
		return nil, err
	}
	if last := (Head{totals.Segment, totals.SegmentDigest}); !last.IsZero() {
		heads = append(slices.Clip(heads), last)
	}
	c := newJournalCheck(s.Files, heads)
	for _, number := range append(numbers, max(totals.Segment, atLeast)) {
		for n := c.Segments + 1; n < number && n <= c.Segments+maxMissingNamed; n++ {
			c.lose(n, fs.ErrNotExist)
		}
		if number > c.Segments && ctx.Err() == nil {
			c.read(number)
		}
	}
	for _, head := range heads {
		if head.Segment > c.Segments {
			c.Refuted = append(c.Refuted, head)
		}
	}
	return &c.JournalCheck, ctx.Err()
}

// lose takes note of a segment that cannot be used. Only SHA-256 can go on after it.
func (c *journalCheck) lose(number uint64, cause error) {
	c.Faults[segmentPath(number)], c.previous = cause, Digest{}
	clear(c.running)
	c.running[pki.SHA256] = Head{Digest: Digest{Hash: pki.SHA256}}
}

func (c *journalCheck) read(number uint64) {
	c.Segments = number
	s, err := readRawSegment(c.files, number)
	switch {
	case err != nil:
		c.lose(number, err)
		return
	case number > 1 && s.Previous.Hash == 0:
		c.Restarts = append(c.Restarts, segmentPath(number))
	case c.previous.Hash != 0 && !s.Previous.Equal(c.previous):
		c.Unlinked = append(c.Unlinked, segmentPath(number))
	}
	c.previous = s.digest
	for h, head := range c.running {
		c.running[h] = head.next(s)
	}
	for _, want := range c.heads[number] {
		if got, known := c.running[want.Digest.Hash]; known && got.Digest.Equal(want.Digest) {
			c.Confirmed = append(c.Confirmed, want)
		} else if known {
			c.Refuted = append(c.Refuted, want)
		}
	}
}
