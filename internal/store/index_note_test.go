package store

import (
	"bytes"
	"encoding/json"
	"errors"
	"os"
	"path/filepath"
	"reflect"
	"testing"

	"example.com/archived/internal/osfile"
)

func TestLargeIndexIsOpenedByItsNote(t *testing.T) {
	defer func(size int64) { largeIndex = size }(largeIndex)
	largeIndex = 0
	dir, _ := filledArchive(t, "own", 4)
	path := filepath.Join(dir, indexFile)
	s, report := openStore(t, dir)
	want, err := answers(s)
	if err != nil || report != nil || !s.Unread() {
		t.Fatalf("an untouched index: %v, rebuilt %v, unread %v", err, report, s.Unread())
	}
	if report, err = s.Mend(true); err != nil || report != nil || s.Unread() {
		t.Fatalf("reading it: %v, rebuilt %v, unread %v", err, report, s.Unread())
	}
	must(t, s.Close())

	// damage changes the file; as rot, it leaves the file's state and the note in agreement.
	damage := func(rot bool, change func([]byte) []byte) {
		data, err := os.ReadFile(path)
		must(t, err)
		overwrite(t, path, change(data), noon)
		if !rot {
			return
		}
		var note indexNote
		data, err = os.ReadFile(notePath(path))
		must(t, errors.Join(err, json.Unmarshal(data, &note)))
		info, err := os.Stat(path)
		must(t, err)
		note.File = osfile.StampOf(info)
		data, err = json.Marshal(note)
		must(t, errors.Join(err, os.WriteFile(notePath(path), data, 0o600)))
	}
	record := func(data []byte) []byte {
		return bytes.ReplaceAll(data, []byte("objects/own2-7"), []byte("objects/own2-8"))
	}
	pages := func(data []byte) []byte { clear(data[2*os.Getpagesize():]); return data }
	rebuilt := func(when string) {
		t.Helper()
		s, report := openStore(t, dir)
		if got, err := answers(s); err != nil || report == nil || !reflect.DeepEqual(got, want) {
			t.Fatalf("%s: %v, rebuilt %v", when, err, report)
		}
		must(t, s.Close())
	}
	damage(false, record)
	rebuilt("written to")
	damage(true, pages)
	rebuilt("rot that opening meets")

	damage(true, record)
	s, _ = openStore(t, dir)
	if _, err := answers(s); !errors.Is(err, ErrIndexDamaged) {
		t.Fatalf("a rotten record is believed: %v", err)
	}
	must(t, s.Close())
	rebuilt("rot that a command has met")
}
