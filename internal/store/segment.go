package store

import (
	"bytes"
	"encoding/json"
	"fmt"
)

// Segment is a file of the journal that matches its own digest, in any copy of an archive.
type Segment struct {
	// Digest is the one in its last line, and Previous the one that it gives for the segment before.
	Digest, Previous Digest
	// Data is the whole file.
	Data []byte

	raw *rawSegment
}

// SegmentPath returns where the segment with this number is stored.
func SegmentPath(number uint64) string { return segmentPath(number) }

// ReadSegment reads one segment. If that cannot be believed, the cause is [ErrSegmentDamaged].
func ReadSegment(files Files, number uint64) (*Segment, error) {
	raw, err := readRawSegment(files, number)
	if err != nil {
		return nil, err
	}
	return &Segment{raw.digest, raw.Previous, raw.data, raw}, nil
}

// Events returns what the segment records.
func (s *Segment) Events() ([]Event, error) { return s.raw.decode() }

func (s *rawSegment) decode() (events []Event, _ error) {
	for dec := json.NewDecoder(bytes.NewReader(s.events)); dec.More(); {
		var e Event
		if dec.Decode(&e) != nil || e.Linked != nil && !e.Linked.plausible() {
			return nil, fmt.Errorf("%s: %w", segmentPath(s.Number), ErrSegmentDamaged)
		}
		events = append(events, e)
	}
	return events, nil
}

// LastSegment returns the highest number among the segments that are there; 0 if there is none.
func LastSegment(files Files) (uint64, error) {
	numbers, err := segmentNumbers(files)
	if len(numbers) == 0 {
		return 0, err
	}
	return numbers[len(numbers)-1], err
}
