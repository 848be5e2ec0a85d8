package ingest

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"syscall"
	"testing"
	"time"

	"example.com/archived/internal/osfile"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/store"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// desk is an archive, and a folder to take files from.
type desk struct {
	*Intake
	t           *testing.T
	dir, folder string
}

func newDesk(t *testing.T) *desk {
	d := &desk{t: t, dir: t.TempDir(), folder: t.TempDir()}
	disk, err := store.OpenDisk(d.dir)
	must(t, err)
	archive, _, err := store.Open(d.dir, disk, nil)
	must(t, err)
	t.Cleanup(func() { must(t, archive.Close()) })
	d.Intake = &Intake{
		Archive: archive, Hash: pki.SHA256, Now: time.Now,
		Interesting: func([]byte, int64) bool { return false }, Progress: func(int64) {},
	}
	return d
}

func (d *desk) path(name string) string { return filepath.Join(d.folder, name) }

func (d *desk) write(name, content string) Arrival {
	d.t.Helper()
	must(d.t, os.MkdirAll(filepath.Dir(d.path(name)), 0o755))
	must(d.t, os.WriteFile(d.path(name), []byte(content), 0o644))
	return Arrival{Path: d.path(name), Name: store.Name(name)}
}

func (d *desk) store(arrivals ...Arrival) []Outcome {
	d.t.Helper()
	outcomes, err := d.Store(d.t.Context(), osfile.Open, arrivals)
	must(d.t, err)
	return outcomes
}

func (d *desk) objects() []*store.Object {
	d.t.Helper()
	all, err := store.Read(d.Archive, func(tx *store.Tx) []*store.Object { return slices.Collect(tx.Objects(0)) })
	must(d.t, err)
	return all
}

// documents returns "name=content" for each document, from the stored bytes.
func (d *desk) documents() (all []string) {
	d.t.Helper()
	for _, o := range d.objects() {
		data, err := store.ReadFile(d.Archive, o.Path, 1<<20)
		must(d.t, err)
		all = append(all, string(o.Name)+"="+string(data))
	}
	return all
}

func (d *desk) want(documents ...string) {
	d.t.Helper()
	if got := d.documents(); !slices.Equal(got, documents) {
		d.t.Fatalf("the archive has %q, want %q", got, documents)
	}
}

func TestOnlyTheSameBytesUnderTheSameNameAreKnown(t *testing.T) {
	d := newDesk(t)
	a, b, empty := d.write("a", "one"), d.write("b", "one"), d.write("empty", "")
	if outcomes := d.store(a, b, a, empty); outcomes[0].Known || !outcomes[2].Known || outcomes[2].Object.ID != 1 {
		t.Errorf("%+v", outcomes)
	}
	d.store(d.write("a", "two"), empty)
	d.store(d.write("a", "one"))
	d.want("a=one", "b=one", "empty=", "a=two")
}

func TestSimultaneousArrivalsAreNotDoubled(t *testing.T) {
	d := newDesk(t)
	arrivals := []Arrival{d.write("a", "1"), d.write("b", "2")}
	var all sync.WaitGroup
	for range 4 {
		all.Go(func() {
			if _, err := d.Store(t.Context(), osfile.Open, arrivals); err != nil {
				t.Error(err)
			}
		})
	}
	all.Wait()
	d.want("a=1", "b=2")
}

func TestRottenCopyDoesNotPassForTheArrival(t *testing.T) {
	d := newDesk(t)
	stored := filepath.Join(d.dir, d.store(d.write("a", "good"))[0].Object.Path)
	must(t, os.Chmod(stored, 0o644))
	must(t, os.WriteFile(stored, []byte("g00d"), 0o644))
	d.store(d.write("a", "good"))
	d.store(d.write("a", "g00d"))
	d.want("a=g00d", "a=good", "a=g00d")
}

func TestTroubleWithOneFileSparesTheOthers(t *testing.T) {
	d := newDesk(t)
	arrivals := []Arrival{d.write("grows", "1"), d.write("shrinks", "123"), {Path: d.path("gone"), Name: "gone"}, d.write("calm", "1")}
	outcomes, err := d.Store(t.Context(), func(path string) (*os.File, fs.FileInfo, error) {
		f, info, err := osfile.Open(path)
		if err == nil && path != d.path("calm") {
			err = os.WriteFile(path, []byte("12"), 0o644)
		}
		return f, info, err
	}, arrivals)
	must(t, err)
	for i, want := range []error{ErrChanged, ErrChanged, fs.ErrNotExist, nil} {
		if !errors.Is(outcomes[i].Err, want) {
			t.Errorf("%s: %v, want %v", arrivals[i].Name, outcomes[i].Err, want)
		}
	}
	d.want("calm=1")
}

func TestRemoveSparesWhatWasNotStored(t *testing.T) {
	for name, meddle := range map[string]func(*desk){
		"written to": func(d *desk) { // without waiting for the lease, as a write to a share would come
			if f, err := os.OpenFile(d.path("a"), os.O_WRONLY|syscall.O_NONBLOCK, 0); err == nil {
				_, err = f.WriteString("longer")
				must(d.t, errors.Join(err, f.Close()))
			}
		},
		"replaced": func(d *desk) { must(d.t, os.Rename(d.write("b", "new").Path, d.path("a"))) },
	} {
		d := newDesk(t)
		stored := d.store(d.write("a", "old"))[0]
		err := remove(d.folder, "a", stored.Object.ID, stored.Stamp, func(*os.File, osfile.Writers) bool { meddle(d); return true })
		if left, _ := os.ReadDir(d.folder); !errors.Is(err, ErrChanged) || len(left) != 1 || left[0].Name() != "a" {
			t.Errorf("%s at the last moment: %v, leaving %v", name, err, left)
		}
	}
}
