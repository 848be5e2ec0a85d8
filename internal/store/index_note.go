package store

import (
	"encoding/json"
	"os"
	"path/filepath"

	"example.com/archived/internal/osfile"
)

// Reading a large index takes longer than a quick command may. So closing one that is sound leaves
// a note of the file's state, and opening goes by that while nothing has touched the file. Such an
// index stands where one that the service has had open for a while does: each record is checked
// when it is used, and [Store.Mend] reads the whole.
type indexNote struct {
	File             osfile.Stamp
	Transaction, Sum uint64
}

// largeIndex is the size from which an index gets a note. A smaller one is read in milliseconds.
var largeIndex int64 = 4 << 20

func notePath(indexPath string) string {
	return filepath.Join(filepath.Dir(indexPath), CacheDir, "index.json")
}

func (x *index) note() (indexNote, bool) {
	info, err := x.file.Stat()
	if err != nil || info.Size() < largeIndex {
		return indexNote{}, false
	}
	return indexNote{osfile.StampOf(info), x.last.transaction, x.last.totals.Sum}, true
}

// leaveNote may fail, or be undone by a power cut: then the next open reads the file.
func (x *index) leaveNote() {
	if x.file == nil {
		return
	}
	path := notePath(x.db.Path())
	note, large := x.note()
	if x.known() != nil || x.suspect() || !large {
		_ = os.Remove(path)
	} else if data, err := json.Marshal(note); err == nil && note != x.noted {
		_ = os.Mkdir(filepath.Dir(path), dirMode)
		_ = os.WriteFile(path, data, 0o640)
	}
}

// openNoted returns nil unless the index is as its note says.
func openNoted(path string) *index {
	x := new(index)
	data, err := os.ReadFile(notePath(path))
	if err != nil || json.Unmarshal(data, &x.noted) != nil {
		return nil
	}
	if info, err := os.Lstat(path); err != nil || osfile.StampOf(info) != x.noted.File {
		return nil
	}
	if err = x.open(path); err == nil {
		err = x.remember()
	}
	if now, _ := x.note(); err != nil || now != x.noted {
		// After a panic bbolt cannot be closed, and its mapping would keep the file locked.
		if x.file != nil {
			_ = Unlock(x.file)
			_ = x.file.Close()
		}
		return nil
	}
	x.unread.Store(true)
	return x
}

// Unread reports whether the index has not been read in full since it was opened.
func (s *Store) Unread() bool {
	s.indexMu.RLock()
	defer s.indexMu.RUnlock()
	return s.index.unread.Load()
}
