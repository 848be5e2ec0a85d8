package store

import (
	"bytes"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"example.com/archived/internal/pki"
)

var noon = time.Date(2027, 1, 15, 12, 0, 0, 0, time.UTC)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func openStore(t *testing.T, dir string) (*Store, *RebuildReport) {
	t.Helper()
	disk, err := OpenDisk(dir)
	must(t, err)
	s, report, err := Open(dir, disk, func(Files, string) (*Link, []*Object, error) { return nil, nil, errors.ErrUnsupported })
	must(t, err)
	t.Cleanup(func() { _ = s.Close() })
	return s, report
}

// stage begins a batch with one document, whose content is its name.
func stage(t *testing.T, s *Store, name Name) (Batch, func(*Tx) ([]Event, error)) {
	t.Helper()
	batch, err := s.Begin()
	must(t, err)
	o := &Object{Name: name, Path: NewPlacer(noon).Place(name), Size: int64(len(name)), Digest: DigestOf(pki.SHA256, []byte(name)), Source: "/in\xff"}
	must(t, Put(batch, o.Path, []byte(name)))
	return batch, func(tx *Tx) ([]Event, error) {
		o.ID = tx.LastObject + 1
		return []Event{{Stored: o}}, nil
	}
}

func add(t *testing.T, s *Store, name Name) {
	t.Helper()
	batch, describe := stage(t, s, name)
	defer batch.Close()
	must(t, s.Commit(batch, noon, describe))
}

// objects returns what the index has, after checking that the folder has just the same.
func objects(t *testing.T, s *Store) []*Object {
	t.Helper()
	all, err := Read(s, func(tx *Tx) []*Object { return slices.Collect(tx.Objects(0)) })
	must(t, err)
	files := 0
	for _, err := range s.List(ObjectsDir) {
		must(t, err)
		files++
	}
	for _, o := range all {
		if data, err := ReadFile(s, o.Path, 100); err != nil || !o.Digest.Matches(data) {
			t.Errorf("%s: %q, %v", o.Path, data, err)
		}
	}
	if files != len(all) {
		t.Errorf("%d files for %d objects", files, len(all))
	}
	return all
}

func TestStoredFileIsNeverReplaced(t *testing.T) {
	s, _ := openStore(t, t.TempDir())
	add(t, s, "a")
	batch, describe := stage(t, s, "b")
	defer batch.Close()
	must(t, Put(batch, objects(t, s)[0].Path, []byte("other")))
	if err := s.Commit(batch, noon, describe); !errors.Is(err, fs.ErrExist) || len(objects(t, s)) != 1 {
		t.Errorf("got %v", err)
	}
	if _, err := batch.Create("../outside"); err == nil {
		t.Error("a file was made outside the archive")
	}
	if _, err := s.Open("objects/../index.db"); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("a path with dots: %v", err)
	}
}

func TestIndexIsOnlyACache(t *testing.T) {
	dir, otherDir := t.TempDir(), t.TempDir()
	indexOf := func(dir string, names ...Name) []byte {
		s, _ := openStore(t, dir)
		for _, name := range names {
			add(t, s, name)
		}
		must(t, s.Close())
		data, err := os.ReadFile(filepath.Join(dir, indexFile))
		must(t, err)
		return data
	}
	foreign, stale, current := indexOf(otherDir, "x"), indexOf(dir, "first"), indexOf(dir, "100% \xff\n", "first")
	s, _ := openStore(t, dir)
	want := objects(t, s)
	must(t, s.Close())
	for name, index := range map[string][]byte{
		"empty": nil, "junk": bytes.Repeat([]byte("junk"), 8192), "cut short": current[:2*os.Getpagesize()], "stale": stale, "another archive's": foreign,
	} {
		must(t, os.WriteFile(filepath.Join(dir, indexFile), index, 0o600))
		s, report := openStore(t, dir)
		if got := objects(t, s); !reflect.DeepEqual(got, want) || report != nil && len(report.Problems) > 0 {
			t.Errorf("%s: %+v, %+v", name, got, report)
		}
		must(t, s.Close())
	}
}

func TestRebuildNamesADocumentThatLostItsRecord(t *testing.T) {
	dir := t.TempDir()
	s, _ := openStore(t, dir)
	add(t, s, "kept")
	add(t, s, "orphan")
	orphan := objects(t, s)[1].Path
	must(t, os.Remove(filepath.Join(dir, segmentPath(2))))
	if report, err := s.Rebuild(); err != nil || len(report.Problems) != 2 || !strings.Contains(report.Problems[1], orphan) {
		t.Errorf("%+v, %v", report, err)
	}
}

func TestFolderIsGuarded(t *testing.T) {
	dir := t.TempDir()
	lock, err := Lock(dir)
	must(t, err)
	defer lock.Close()
	if _, err := Lock(dir); !errors.Is(err, ErrLocked) {
		t.Errorf("a second lock: %v", err)
	}
	must(t, os.MkdirAll(filepath.Join(dir, tmpDir, "somebody's"), 0o750))
	if CanCreate(dir) == nil {
		t.Error("an archive may be made over somebody's files")
	}
	must(t, os.WriteFile(filepath.Join(dir, FormatFile), []byte(formatPrefix+"999\n"), 0o640))
	if _, err := ReadFormat(dir); err == nil || !strings.Contains(err.Error(), "newer") {
		t.Errorf("a later format: %v", err)
	}
}

func TestOnlyOurOwnLeftoversAreNoObstacleToCreation(t *testing.T) {
	own, err := filepath.Rel("/root", DiskAt("/root").tempName("restore-"))
	must(t, err)
	for name, free := range map[string]bool{own: true, own + committedSuffix: true, "tmp/restore-notes": false, "objects/" + filepath.Base(own): false} {
		dir := t.TempDir()
		must(t, os.MkdirAll(filepath.Join(dir, name), 0o750))
		if err := CanCreate(dir); (err == nil) != free {
			t.Errorf("%s: %v", name, err)
		}
	}
}
