package replica

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"example.com/archived/internal/osfile"
	"example.com/archived/internal/store"
)

// Marker is what [store.ReplicaFile] says.
type Marker struct {
	Note string `json:"note"`
	// Archive is the folder of the archive that writes to it, and Replica its name in that one's settings.
	Archive store.Name `json:"archive"`
	Replica store.Name `json:"replica"`
}

const markerNote = "This is a replica. `archived recover --from THIS --archive NEW` makes an archive of it."

// ReadMarker returns nil for files that have no marker, or a damaged one.
func ReadMarker(files store.Files) (*Marker, error) {
	data, err := store.ReadFile(files, store.ReplicaFile, 1<<16)
	if errors.Is(err, store.ErrUnavailable) {
		return nil, err
	}
	if m := new(Marker); err == nil && json.Unmarshal(data, m) == nil && m.Archive != "" {
		return m, nil
	}
	return nil, nil
}

// mark makes the marker name this archive.
func (s *Set) mark(v *visit) error {
	want := Marker{markerNote, store.Name(s.Dir), store.Name(v.Name())}
	if v.marker != nil && *v.marker == want {
		return nil
	}
	data, err := json.MarshalIndent(want, "", "  ")
	if err == nil {
		_, err = v.Restore(store.ReplicaFile, bytes.NewReader(append(data, '\n')))
	}
	v.marker = &want
	return err
}

// rival reports whether the archive that writes to the replica is still there, and is not dir.
func (m *Marker) rival(dir string) bool {
	if m == nil || sameFolder(string(m.Archive), dir) {
		return false
	}
	_, err := os.Stat(filepath.Join(string(m.Archive), store.FormatFile))
	return err == nil
}

// copiedTo reports whether dir is not the replica that the marker was written to, which is still there.
func (m *Marker) copiedTo(dir string) bool {
	_, err := os.Stat(filepath.Join(string(m.Replica), store.ReplicaFile))
	return err == nil && dir != "" && !sameFolder(string(m.Replica), dir)
}

func sameFolder(a, b string) bool {
	first, err := os.Stat(a)
	if err != nil {
		return false
	}
	second, err := os.Stat(b)
	return err == nil && os.SameFile(first, second)
}

// checkOwner keeps a copy of the archive, which has its journal and its settings, from taking over
// its replica. A copy of the replica is free.
func (s *Set) checkOwner(ctx context.Context, v *visit) error {
	return patient{ctx: ctx, stalls: &v.stalls}.do(1, func() error {
		if m := v.marker; m.rival(s.Dir) && !m.copiedTo(v.Path) {
			return refuse("it belongs to the archive %s; if this one has replaced that, delete the replica's %s file", m.Archive, store.ReplicaFile)
		}
		return nil
	})
}

// Promote makes an archive of the folder that has this marker. It refuses the very replica that
// an archive is still writing to.
func (m *Marker) Promote(dir string) error {
	if sameFolder(string(m.Replica), dir) && m.rival(dir) {
		return fmt.Errorf("%s is a replica of %s, and a change would part it from that; change the archive, or make another with `archived recover`", dir, m.Archive)
	}
	if err := osfile.MkdirAll(filepath.Join(dir, store.InboxDir), 0o750); err != nil {
		return err
	}
	if err := osfile.Remove(filepath.Join(dir, store.ReplicaFile)); err != nil {
		return err
	}
	return osfile.Sync(dir)
}
