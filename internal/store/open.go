package store

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"

	"example.com/archived/internal/osfile"
)

// Open opens the archive in dir, whose lock the caller holds, on the given files. An index that
// is missing, damaged or out of step with the journal is rebuilt, and then the report is not nil.
// If the folder is read-only, or too full for that, the archive is opened for reading alone.
func Open(dir string, files Files, readLink LinkReader) (*Store, *RebuildReport, error) {
	s := &Store{Files: files, shared: &shared{indexPath: filepath.Join(dir, indexFile), readLink: readLink}}
	_, s.remote = files.(Remote)
	space, err := osfile.SpaceOf(dir)
	if err != nil {
		return nil, nil, err
	}
	var report *RebuildReport
	if err = files.Recover(); err == nil && space.Refusal == nil {
		report, err = s.load()
	}
	if disk, ok := errors.AsType[*osfile.DiskError](err); ok && space.Refusal == nil {
		space.Refusal = disk
	}
	if s.unwritable = space.Refusal; s.unwritable != nil && !errors.Is(err, ErrUnavailable) {
		report, err = s.loadElsewhere()
	}
	if err != nil {
		return nil, nil, errors.Join(err, s.Close())
	}
	return s, report, nil
}

// Unwritable returns why the archive was opened for reading alone, or nil. Notes can then still be
// changed, but last only until it is closed.
func (s *Store) Unwritable() error { return s.unwritable }

// Begin starts a batch.
func (s *Store) Begin() (Batch, error) {
	if s.unwritable != nil {
		return nil, s.unwritable
	}
	return s.Files.Begin()
}

func (s *Store) load() (*RebuildReport, error) {
	err := s.resume()
	if err == nil || errors.Is(err, fs.ErrPermission) || errors.Is(err, ErrUnavailable) || errors.As(err, new(*osfile.DiskError)) {
		return nil, err
	}
	return s.rebuildIndex()
}

// loadElsewhere works on a copy of the index among the system's temporary files, which has no name
// once it is open.
func (s *Store) loadElsewhere() (*RebuildReport, error) {
	_ = s.index.close()
	dir, err := os.MkdirTemp("", "archived-index-")
	if err != nil {
		return nil, fmt.Errorf("%w, and there is no other place for the index; name one in TMPDIR: %w", s.unwritable, err)
	}
	defer os.RemoveAll(dir)
	own := s.indexPath
	defer func() { s.indexPath = own }()
	s.index, s.indexPath = nil, filepath.Join(dir, indexFile)
	_ = copyFile(s.indexPath, own) // what is missing or incomplete is rebuilt
	return s.load()
}

func copyFile(to, from string) error {
	source, _, err := osfile.Open(from)
	if err != nil {
		return err
	}
	defer source.Close()
	target, err := osfile.Create(to, 0o600)
	if err != nil {
		return err
	}
	_, err = io.Copy(target, source)
	return errors.Join(err, target.Close())
}

// resume opens the index that is there and brings it up to date.
func (s *Store) resume() (err error) {
	if s.index, err = openIndex(s.indexPath); err != nil {
		return err
	}
	totals := s.index.totals()
	if totals.Version != indexVersion {
		return ErrIndexDamaged
	}
	digest, err := readSegmentDigest(s.Files, totals.Segment)
	if totals.Segment == 0 || err == nil && digest.Equal(totals.SegmentDigest) {
		return s.catchUp()
	}
	if errors.Is(err, ErrUnavailable) {
		return err
	}
	run := s.ForRun()
	foreign := run.foreignIndex(totals)
	if err := run.Outage(); err != nil {
		return err
	}
	if foreign {
		_ = s.index.close()
		s.index = nil // nothing that it knows is about this archive
		return ErrIndexDamaged
	}
	if err == nil {
		return ErrIndexDamaged
	}
	// The segment is lost or damaged, so the index knows more than the journal and is worth keeping.
	return s.catchUp()
}

// foreignIndex reports whether the index has followed another journal: that of another archive, or
// of a copy that has gone its own way.
func (s *Store) foreignIndex(totals Totals) bool {
	numbers, _ := segmentNumbers(s.Files)
	for i := len(numbers) - 1; i >= 0; i-- {
		if numbers[i] > totals.Segment {
			continue
		}
		if seg, err := readRawSegment(s.Files, numbers[i]); err == nil {
			foreign, _ := Read(s, func(tx *Tx) bool {
				sum, known := tx.get(segmentsBucket, numberKey(numbers[i]))
				return known && !seg.digest.Equal(Digest{seg.digest.Hash, sum})
			})
			return foreign
		}
	}
	return false
}
