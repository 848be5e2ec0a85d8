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
	for path, err := range files.List(JournalDir) {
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
