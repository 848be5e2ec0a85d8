package replica

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"

	"example.com/archived/config"
	"example.com/archived/internal/integrity/integritytest"
	"example.com/archived/internal/osfile"
	"example.com/archived/internal/store"
)

// setOf returns the archive with one replica, as a process that has just started sees it.
func setOf(a *integritytest.Archive, path string) *Set {
	return &Set{
		Dir: a.Dir, Format: store.Format{Version: store.FormatVersion}, Store: a.Archive, Now: a.Now,
		Replicas: new(Tracker).Replicas(a.Dir, []config.Replica{{Path: path}}),
		Settings: func() ([]byte, map[string][]byte, error) { return nil, nil, nil },
	}
}

// atEachCall runs try with a disk that dies at the first call below dir, then at the second, and so
// on, each once lost and once landed. try calls mend before it looks at the outcome.
func atEachCall(t *testing.T, dir string, try func(mend func())) {
	t.Cleanup(func() { osfile.Intercept(func(_ osfile.Call, do func() error) error { return do() }) })
	for n, reached := int64(1), true; reached; n++ {
		for _, landed := range []bool{false, true} {
			var calls atomic.Int64
			var mended atomic.Bool
			osfile.Intercept(func(call osfile.Call, do func() error) error {
				if call.Op == osfile.OpSync || call.Op == osfile.OpSyncAll {
					do = func() error { return nil } // no power is cut here
				}
				if mended.Load() || !strings.HasPrefix(call.Path, dir) {
					return do()
				}
				switch at := calls.Add(1); {
				case at < n:
					return do()
				case at == n && landed:
					_ = do()
				}
				return syscall.EIO
			})
			try(func() { mended.Store(true) })
			if reached = calls.Load() >= n; t.Failed() || n == 1 && !reached {
				t.Fatalf("at call %d, landed %v", n, landed)
			}
		}
		if !reached {
			t.Logf("%d calls failed in turn", n-1)
		}
	}
}

// differing returns the archive's files that a folder has not got right.
func differing(t *testing.T, a *integritytest.Archive, folder string) (wrong, missing []string) {
	for _, top := range []string{"objects", "chains", "journal"} {
		paths, err := list(a.Archive, top)
		if err != nil || len(paths) == 0 {
			t.Fatal(top, err)
		}
		for _, path := range paths {
			if data, err := os.ReadFile(filepath.Join(folder, path)); err != nil {
				missing = append(missing, path)
			} else if !bytes.Equal(data, a.File(path)) {
				wrong = append(wrong, path)
			}
		}
	}
	return wrong, missing
}

func TestSyncSurvivesAFailureAtEachCall(t *testing.T) {
	a, disks := integritytest.New(t), t.TempDir()
	a.Add("a", "b")
	tries := 0
	atEachCall(t, disks, func(mend func()) {
		tries++
		path := fmt.Sprint(disks, "/", tries)
		_ = os.RemoveAll(filepath.Join(a.Dir, store.CacheDir))
		s := setOf(a, path)
		err := s.Sync(t.Context(), s.Replicas[0])
		mend()
		if wrong, missing := differing(t, a, path); len(wrong) > 0 || err == nil && len(missing) > 0 {
			t.Errorf("after %v: wrong %q, missing %q", err, wrong, missing)
		}
		s = setOf(a, path)
		err = s.Sync(t.Context(), s.Replicas[0])
		if wrong, missing := differing(t, a, path); err != nil || len(wrong)+len(missing) > 0 {
			t.Errorf("the next try: %v; wrong %q, missing %q", err, wrong, missing)
		}
	})
}

func TestRepairSurvivesAFailureAtEachCall(t *testing.T) {
	a, path := integritytest.New(t), t.TempDir()
	objects := a.Add("a", "b")
	repair := func() error {
		_, err := setOf(a, path).Repair(t.Context(), Repair{
			Hold: func(context.Context) (func(), error) { return func() {}, nil }, Found: func(Finding) {},
		})
		return err
	}
	if err := repair(); err != nil {
		t.Fatal(err)
	}
	atEachCall(t, a.Dir, func(mend func()) {
		a.Flip(objects[0].Path)
		a.Remove(objects[1].Path)
		rotten := a.File(objects[0].Path)
		_ = repair()
		mend()
		err := errors.Join(a.Archive.Settle(), repair())
		if wrong, missing := differing(t, a, path); err != nil || len(wrong)+len(missing) > 0 {
			t.Errorf("the next try: %v; wrong %q, missing %q", err, wrong, missing)
		}
		for _, o := range objects {
			if !o.Digest.Matches(a.File(o.Path)) {
				t.Errorf("%s is not mended", o.Path)
			}
		}
		if !bytes.Equal(a.File(store.AsideDir(objects[0].Path)+"/1"), rotten) {
			t.Error("the damaged bytes are lost")
		}
		a.Remove(store.DamagedDir)
	})
}

func TestSyncReadsOnlyWhatIsNew(t *testing.T) {
	a := integritytest.New(t)
	old := a.Add("a", "b")
	s := setOf(a, t.TempDir())
	if err := s.Sync(t.Context(), s.Replicas[0]); err != nil {
		t.Fatal(err)
	}
	fresh := a.Store("c")[0]
	segment := a.File(store.SegmentPath(s.Replicas[0].State().Segment + 1))
	a.Remove(old[0].Path)
	var read atomic.Int64
	s.Progress = func(n int64) { read.Add(n) }
	if err := s.Sync(t.Context(), s.Replicas[0]); err != nil || read.Load() != fresh.Size+int64(len(segment)) {
		t.Errorf("read %d bytes for a file of %d and a segment of %d: %v", read.Load(), fresh.Size, len(segment), err)
	}
}

// After a hash has been broken, other bytes can have the digest from the arrival.
func TestItemHasItsHashInTheNewestLinkToo(t *testing.T) {
	a := integritytest.New(t)
	o := a.Store("a")[0]
	a.Hashes = a.Hashes[1:]
	if _, err := a.SealWaiting(t.Context(), false); err != nil {
		t.Fatal(err)
	}
	p, err := setOf(a, t.TempDir()).Part(t.Context(), Cursor{Stage: stageChains})
	if err != nil {
		t.Fatal(err)
	}
	if it := p.items[len(p.items)-1]; it.path != o.Path || len(it.want) != 2 || it.want[1].Hash != a.Hashes[0] {
		t.Errorf("%+v", it)
	}
}
