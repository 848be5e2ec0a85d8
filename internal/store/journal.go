package store

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"path"
	"strconv"
	"strings"
	"time"

	"example.com/archived/internal/pki"
)

// maxSegmentSize is far above the largest segment that a batch can produce.
const maxSegmentSize = 256 << 20

// A segment is one write-once file of the journal: a header line, one line for each event, and
// a last line with the digest of all before it.
type segment struct {
	segmentHeader
	events []Event
	digest Digest
}

type segmentHeader struct {
	Number   uint64    `json:"segment"`
	Time     time.Time `json:"time"`
	By       Actor     `json:"by,omitzero"`
	Previous Digest    `json:"previous,omitzero"`
}

type segmentTrailer struct {
	Digest Digest `json:"digest"`
}

func segmentPath(number uint64) string {
	return fmt.Sprintf("%s/%03d/%06d.jsonl", JournalDir, number/1000, number)
}

func segmentNumber(file string) (uint64, bool) {
	number, err := strconv.ParseUint(strings.TrimSuffix(path.Base(file), ".jsonl"), 10, 64)
	return number, err == nil && file == segmentPath(number)
}

// encode returns the segment's file and sets its digest.
func (s *segment) encode() ([]byte, error) {
	var buf bytes.Buffer
	enc := json.NewEncoder(&buf)
	enc.SetEscapeHTML(false)
	if err := enc.Encode(s.segmentHeader); err != nil {
		return nil, err
	}
	for i := range s.events {
		if err := enc.Encode(s.events[i].forJournal()); err != nil {
			return nil, err
		}
	}
	s.digest = DigestOf(pki.SHA256, buf.Bytes())
	err := enc.Encode(segmentTrailer{s.digest})
	return buf.Bytes(), err
}

// ErrSegmentDamaged is the cause when a segment was read but cannot be believed.
var ErrSegmentDamaged = errors.New("it does not match its own digest")

func readSegment(files Files, number uint64) (*segment, error) {
	raw, err := readRawSegment(files, number)
	if err != nil {
		return nil, err
	}
	events, err := raw.decode()
	if err != nil {
		return nil, err
	}
	return &segment{raw.segmentHeader, events, raw.digest}, nil
}

// Events returns what one segment of the journal holds.
func (s *Store) Events(number uint64) (Origin, []Event, error) {
	seg, err := readSegment(s.Files, number)
	if err != nil {
		return Origin{Segment: number}, nil, err
	}
	return seg.origin(), seg.events, nil
}

// readSegmentDigest returns the digest in a segment's last line, without reading the rest.
func readSegmentDigest(files Files, number uint64) (Digest, error) {
	f, err := files.Open(segmentPath(number))
	if err != nil {
		return Digest{}, err
	}
	defer f.Close()
	tail := make([]byte, min(f.Size(), 256))
	if _, err := f.ReadAt(tail, f.Size()-int64(len(tail))); err != nil {
		return Digest{}, err
	}
	digest, _, err := splitTrailer(tail)
	return digest, err
}

func splitTrailer(data []byte) (digest Digest, body []byte, err error) {
	last := bytes.LastIndexByte(bytes.TrimSuffix(data, []byte("\n")), '\n') + 1
	var trailer segmentTrailer
	err = json.Unmarshal(data[last:], &trailer)
	return trailer.Digest, data[:last], err
}
