package store

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"strconv"
	"strings"

	"example.com/archived/internal/pki"
)

// Head stands for the journal from its start to one segment. As text it reads "42:sha256:9f86…".
//
// Under SHA-256, with which segments name one another, it is that segment's own digest. Under any
// other hash H it owes nothing to SHA-256: it is H(the head before ‖ the segment's file).
type Head struct {
	Segment uint64
	Digest  Digest
}

// IsZero reports whether h stands for nothing.
func (h Head) IsZero() bool { return h.Digest.Hash == 0 }

func (h Head) String() string {
	if h.IsZero() {
		return ""
	}
	return strconv.FormatUint(h.Segment, 10) + ":" + h.Digest.String()
}

// MarshalText implements encoding.TextMarshaler.
func (h Head) MarshalText() ([]byte, error) { return []byte(h.String()), nil }

// UnmarshalText implements encoding.TextUnmarshaler.
func (h *Head) UnmarshalText(text []byte) error {
	number, digest, _ := strings.Cut(string(text), ":")
	segment, err := strconv.ParseUint(number, 10, 48)
	if err != nil || segment == 0 || h.Digest.UnmarshalText([]byte(digest)) != nil {
		return fmt.Errorf("%.200q is not a journal head; `archived status` prints one, such as 42:sha256:9f86…", text)
	}
	h.Segment = segment
	return nil
}

// next returns the head after one more segment.
func (h Head) next(s *rawSegment) Head {
	if h.Digest.Hash == pki.SHA256 {
		return Head{s.Number, s.digest}
	}
	state := h.Digest.Hash.New()
	state.Write(h.Digest.Sum)
	state.Write(s.data)
	return Head{s.Number, Digest{h.Digest.Hash, state.Sum(nil)}}
}

// sealedBucket holds, under the name of each hash, the latest Head that a link has sealed with it.
var sealedBucket = []byte("sealed")

func (tx *Tx) addSeal(head Head) {
	if head.IsZero() {
		return
	}
	key, old := []byte(head.Digest.Hash.String()), Head{}
	if tx.getJSON(sealedBucket, key, &old); head.Segment >= old.Segment {
		tx.putJSON(sealedBucket, key, head)
	}
	if head.Segment >= tx.Sealed.Segment {
		tx.Sealed = head
	}
}

// Head returns the journal's head under a hash. If the segments that this takes are damaged, it
// returns the one under SHA-256, which the index has: damage is never hashed afresh, and does not
// hold up sealing.
func (s *Store) Head(ctx context.Context, h pki.Hash) (Head, error) {
	var last Head
	var sealed []Head
	err := s.View(func(tx *Tx) error {
		last = Head{tx.Segment, tx.SegmentDigest}
		for _, data := range tx.scan(sealedBucket, nil, nil) {
			sealed = append(sealed, Head{})
			decodeJSON(data, &sealed[len(sealed)-1])
		}
		return nil
	})
	if err != nil || last.IsZero() || h == pki.SHA256 || h == 0 {
		return last, err
	}
	c := newJournalCheck(s.Files, append(sealed, last))
	c.running[h] = Head{Digest: Digest{Hash: h}}
	if i := slices.IndexFunc(sealed, func(head Head) bool { return head.Digest.Hash == h }); i >= 0 {
		c = newJournalCheck(s.Files, []Head{last})
		c.running[h], c.Segments = sealed[i], sealed[i].Segment
	}
	for c.Segments < last.Segment && c.Sound() && ctx.Err() == nil {
		c.read(c.Segments + 1)
	}
	if !c.Sound() {
		return last, ctx.Err()
	}
	return c.running[h], ctx.Err()
}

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

// rawSegment is a segment that matches its own digest, with its events still unread.
type rawSegment struct {
	segmentHeader
	digest       Digest
	data, events []byte
}

func readRawSegment(files Files, number uint64) (*rawSegment, error) {
	data, err := ReadFile(files, segmentPath(number), maxSegmentSize)
	if err != nil {
		return nil, err
	}
	digest, body, err := splitTrailer(data)
	header, events, _ := bytes.Cut(body, []byte("\n"))
	s := &rawSegment{digest: digest, data: data, events: events}
	// The last line has one spelling, so that every byte of the file counts.
	if err != nil || string(data[len(body):]) != `{"digest":"`+digest.String()+"\"}\n" || digest.Hash != pki.SHA256 || !digest.Matches(body) ||
		json.Unmarshal(header, &s.segmentHeader) != nil || s.Number != number {
		return nil, fmt.Errorf("%s: %w", segmentPath(number), ErrSegmentDamaged)
	}
	return s, nil
}

// IsSegment reports whether path is that of a journal segment.
func IsSegment(path string) bool {
	_, ok := segmentNumber(path)
	return ok
}

// segmentNumbers returns the numbers of the segments that are there, in order.
func segmentNumbers(files Files) ([]uint64, error) {
	var numbers []uint64
	for path, err := range files.List(journalDir) {
		if err != nil && !errors.Is(err, fs.ErrNotExist) {
			return nil, err
		}
		if number, ok := segmentNumber(path); ok {
			numbers = append(numbers, number)
		}
	}
	slices.Sort(numbers)
	return numbers, nil
}
