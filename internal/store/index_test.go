package store

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"testing"
	"time"

	"example.com/archived/internal/testenv"
)

// fill adds documents in one commit, and puts every seventh on hold.
func fill(t *testing.T, s *Store, prefix string, n int) {
	t.Helper()
	must(t, s.Append(noon, func(tx *Tx) (events []Event, _ error) {
		for i := range n {
			o := &Object{ID: tx.LastObject + ID(i) + 1, Name: Name(fmt.Sprint(prefix, i)), Path: fmt.Sprint("objects/", prefix, i), Digest: tx.SegmentDigest}
			if events = append(events, Event{Stored: o}); i%7 == 0 {
				events = append(events, Event{Held: &Hold{Document: o.ID, Reason: "a lawsuit"}})
			}
		}
		return events, nil
	}))
}

// answers asks the index about each document in every way, by key as well as by scan.
func answers(s *Store) ([]any, error) {
	return Read(s, func(tx *Tx) []any {
		all := []any{tx.Documents, tx.LastObject, tx.Segment, slices.Collect(tx.Objects(0)), tx.HeldDocuments(), tx.UnsealedObjects(0, 1000)}
		for id := range tx.LastObject + 1 {
			if o := tx.Object(id); o != nil {
				all = append(all, o, tx.Named(o.Name), tx.Holds(id))
			}
		}
		return all
	})
}

// filledArchive returns an archive, and its index after each of several commits.
func filledArchive(t *testing.T, prefix string, commits int) (dir string, indexes [][]byte) {
	dir = t.TempDir()
	s, _ := openStore(t, dir)
	add(t, s, Name(prefix))
	for i := range commits {
		fill(t, s, fmt.Sprint(prefix, i, "-"), 50)
		data, err := os.ReadFile(filepath.Join(dir, indexFile))
		must(t, err)
		// The file grows in large steps, and damage to its unused end would test nothing.
		page := os.Getpagesize()
		indexes = append(indexes, data[:(len(bytes.TrimRight(data, "\x00"))+page-1)/page*page])
	}
	must(t, s.Close())
	return dir, indexes
}

// overwrite changes a file in place, as cp does.
func overwrite(t *testing.T, path string, data []byte, modified time.Time) {
	t.Helper()
	must(t, os.WriteFile(path, data, 0o600))
	must(t, os.Chtimes(path, modified, modified))
}

func TestDamagedIndexIsNeverBelieved(t *testing.T) {
	dir, own := filledArchive(t, "own", 4)
	_, others := filledArchive(t, "other", 6)
	path, sound, page := filepath.Join(dir, indexFile), own[len(own)-1], os.Getpagesize()
	s, _ := openStore(t, dir)
	want, err := answers(s)
	must(t, err)
	must(t, s.Close())

	rng := rand.New(rand.NewPCG(8, 3))
	somePage := func(data []byte) []byte { return data[rng.IntN(len(data)/page)*page:][:page] }
	flip := func(data []byte) { data[rng.IntN(len(data))] ^= 1 << rng.IntN(8) }
	damages := map[string]func([]byte) []byte{
		"a bit anywhere":        func(data []byte) []byte { flip(data); return data },
		"a bit in a page's top": func(data []byte) []byte { flip(somePage(data)[:64]); return data },
		"a bit in a key": func(data []byte) []byte {
			key := [][]byte{holdsBucket, namesBucket, pairKey(ID(2), uint64(2)), numberKey(ID(1 + rng.IntN(200)))}[rng.IntN(4)]
			for rest := data; ; rest = rest[1:] {
				i := bytes.Index(rest, key)
				if i < 0 {
					break
				}
				rest = rest[i:]
				flip(rest[:len(key)])
			}
			return data
		},
		"a zeroed page": func(data []byte) []byte { clear(somePage(data)); return data },
		"an older page": func(data []byte) []byte {
			older := own[rng.IntN(len(own)-1)]
			at := rng.IntN(len(older)/page) * page
			copy(data[at:at+page], older[at:])
			return data
		},
		"cut short":         func(data []byte) []byte { return data[:rng.IntN(len(data))] },
		"an older copy":     func([]byte) []byte { return own[rng.IntN(len(own)-1)] },
		"another archive's": func([]byte) []byte { return others[rng.IntN(len(others))] },
	}
	tried, rebuilt := 0, 0
	for _, name := range slices.Sorted(maps.Keys(damages)) {
		for round := range testenv.Faults(6, 300) {
			damaged := damages[name](bytes.Clone(sound))
			when := []string{"closed", "written to while open", "rotten while open"}[round%3]
			var report *RebuildReport
			if overwrite(t, path, sound, noon); when == "closed" {
				overwrite(t, path, damaged, noon)
				s, report = openStore(t, dir)
			} else if s, _ = openStore(t, dir); when == "written to while open" {
				overwrite(t, path, damaged, noon.Add(time.Second))
				if got, err := answers(s); !errors.Is(err, ErrIndexDamaged) && !reflect.DeepEqual(got, want) {
					t.Fatalf("%s, %s, round %d: a wrong answer, %v", name, when, round, err)
				}
				report, err = s.Mend(false)
			} else {
				overwrite(t, path, damaged, noon)
				report, err = s.Mend(true)
			}
			must(t, err)
			if got, err := answers(s); err != nil || !reflect.DeepEqual(got, want) || report != nil && len(report.Problems) > 0 {
				t.Fatalf("%s, %s, round %d: a wrong answer, %v, %+v", name, when, round, err, report)
			}
			// A wrong list of free pages shows only in what is written next.
			must(t, s.Update(func(tx *Tx) error { Damage.Put(tx, "objects/x", "changed"); return nil }))
			if again, err := s.Mend(true); again != nil || err != nil {
				t.Fatalf("%s, %s, round %d: damaged again, %v", name, when, round, err)
			}
			must(t, s.Close())
			must(t, os.Remove(path))
			if tried++; report != nil {
				rebuilt++
			}
		}
	}
	t.Logf("%d damaged indexes, %d rebuilt; the others caught up or were hit in unused bytes", tried, rebuilt)
}

func TestRebuildKeepsWhatADamagedIndexStillKnows(t *testing.T) {
	dir := t.TempDir()
	s, _ := openStore(t, dir)
	add(t, s, "first")
	add(t, s, "second")
	must(t, s.Update(func(tx *Tx) error { Damage.Put(tx, "objects/x", "changed"); return nil }))
	must(t, s.Close())
	data, err := os.ReadFile(filepath.Join(dir, indexFile))
	must(t, err)
	overwrite(t, filepath.Join(dir, indexFile), bytes.ReplaceAll(data, []byte("first"), []byte("fir5t")), noon)
	must(t, os.Remove(filepath.Join(dir, segmentPath(2))))
	s, report := openStore(t, dir)
	must(t, s.View(func(tx *Tx) error {
		if fault, _ := Damage.Get(tx, "objects/x"); report == nil || fault != "changed" || tx.Segment != 2 || !tx.Incomplete {
			t.Errorf("%q, %+v, %+v", fault, tx.Totals, report)
		}
		return nil
	}))
}
