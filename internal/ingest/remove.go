package ingest

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"example.com/archived/internal/osfile"
	"example.com/archived/internal/store"
)

// leavingPrefix starts the name that a stored file has for an instant before it is deleted. The
// document's id follows, so a file that a crash leaves under this name is known again.
const leavingPrefix = ".archived-leaving-"

func leavingID(name string) (store.ID, bool) {
	id, ok := strings.CutPrefix(filepath.Base(name), leavingPrefix)
	if !ok {
		return 0, false
	}
	return store.ParseID(id)
}

// errInUse is the cause when a file cannot be deleted yet without a risk of losing bytes.
var errInUse = errors.New("it may still be written to")

// remove deletes a file from an inbox, provided that it is still in the state that was stored.
// ready decides, from what is known of its writers, whether the time has come.
func remove(inbox, path string, id store.ID, stored osfile.Stamp, ready func(f *os.File, writers osfile.Writers) bool) error {
	root, err := os.OpenRoot(inbox)
	if err != nil {
		return err
	}
	defer root.Close()
	f, _, err := osfile.OpenIn(root, path)
	if err != nil {
		return err
	}
	defer f.Close()
	// From here on a new writer is held up, so the state that is checked next is the final one.
	writers := osfile.Guard(f)
	if err := unchanged(f, stored); err != nil {
		return err
	}
	if writers == osfile.WritersPresent || !ready(f, writers) {
		return errInUse
	}

	// Deleting by name could hit a file that was put in its place just now. Renaming can be undone.
	aside := filepath.Join(filepath.Dir(path), leavingPrefix+id.String())
	if aside != filepath.Clean(path) {
		if _, err := root.Lstat(aside); !errors.Is(err, fs.ErrNotExist) {
			return errInUse // by a leftover, which is itself about to be taken in
		}
		if err := osfile.RenameIn(root, path, aside); err != nil {
			return err
		}
	}
	info, err := root.Lstat(aside)
	if err != nil {
		return err
	}
	now := osfile.StampOf(info)
	now.Changed = stored.Changed // the rename moved it
	if now == stored && (writers == osfile.WritersUnknown || osfile.Guarded(f)) {
		return osfile.RemoveIn(root, aside)
	}
	// A link never replaces a file. If the name is taken again, the file stays where it is, and the
	// next scan stores it under the right name.
	if root.Link(aside, path) == nil {
		_ = root.Remove(aside)
	}
	return ErrChanged
}
