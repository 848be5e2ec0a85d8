package store_test

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
	"time"

	"golang.org/x/sync/errgroup"

	"example.com/archived/internal/store"
	"example.com/archived/internal/store/s3"
	"example.com/archived/internal/store/s3/s3test"
)

func TestDiskKeepsTheContract(t *testing.T) {
	testContract(t, func(t *testing.T) func() (store.Files, error) {
		dir := t.TempDir()
		return func() (store.Files, error) { return store.OpenDisk(dir) }
	})
}

func TestBucketKeepsTheContract(t *testing.T) {
	server := s3test.Start(t)
	testContract(t, func(t *testing.T) func() (store.Files, error) {
		bucket := server.Versioned(t)
		bucket.URL += "/a/prefix"
		return func() (store.Files, error) {
			b, err := s3.Open(bucket.Bucket, s3.Options{Cache: t.TempDir(), Clock: time.Now})
			if err == nil {
				t.Cleanup(func() { _ = b.Close() })
			}
			return b, err
		}
	})
}

// contract is one case's Files.
type contract struct {
	*testing.T
	store.Files
}

func (c contract) must(err error) {
	c.Helper()
	if err != nil {
		c.Fatal(err)
	}
}

// begin starts a batch with files given as path and content in turn.
func (c contract) begin(files ...string) store.Batch {
	c.Helper()
	batch, err := c.Begin()
	c.must(err)
	for file := range slices.Chunk(files, 2) {
		c.must(store.Put(batch, file[0], []byte(file[1])))
	}
	return batch
}

func (c contract) commit(files ...string) error {
	batch := c.begin(files...)
	defer batch.Close()
	return batch.Commit()
}

func (c contract) lacks(path string) {
	c.Helper()
	if _, err := c.Open(path); !errors.Is(err, fs.ErrNotExist) {
		c.Errorf("opening %q: %v, want that it does not exist", path, err)
	}
}

// snapshot returns every file with its content.
func (c contract) snapshot() map[string]string {
	c.Helper()
	all := map[string]string{}
	for _, dir := range []string{"objects", "chains", "damaged"} {
		for path, err := range c.List(dir) {
			c.must(err)
			data, err := store.ReadFile(c, path, 1<<30)
			c.must(err)
			all[path] = string(data)
		}
	}
	return all
}

// testContract runs each case on a new place. What a case returns is all that must then be there,
// also after the place is opened afresh.
func testContract(t *testing.T, place func(*testing.T) (open func() (store.Files, error))) {
	for name, run := range map[string]func(contract) map[string]string{
		"a batch appears at its commit": func(c contract) map[string]string {
			batch := c.begin("objects/a", "one", "chains/b", "")
			defer batch.Close()
			c.must(batch.Sync())
			c.lacks("objects/a")
			if got := c.snapshot(); len(got) > 0 {
				c.Errorf("listed before the commit: %v", got)
			}
			c.must(batch.Commit())
			return map[string]string{"objects/a": "one", "chains/b": ""}
		},
		"a closed batch leaves its paths free": func(c contract) map[string]string {
			batch := c.begin("objects/a", "one", "objects/b", "two")
			c.must(batch.Sync())
			batch.Close()
			c.must(c.commit("objects/a", "again"))
			return map[string]string{"objects/a": "again"}
		},
		"a dropped file is left out": func(c contract) map[string]string {
			batch := c.begin("objects/a", "one", "objects/b", "two", "objects/c", "three")
			defer batch.Close()
			c.must(batch.Drop("objects/a"))
			c.must(batch.Sync())
			c.must(batch.Drop("objects/b"))
			c.must(store.Put(batch, "objects/b", []byte("again")))
			c.must(batch.Commit())
			return map[string]string{"objects/b": "again", "objects/c": "three"}
		},
		"a file is never replaced": func(c contract) map[string]string {
			late := c.begin("objects/a", "late", "objects/b", "two")
			c.must(late.Sync())
			c.must(c.commit("objects/a", "one"))
			for _, err := range []error{late.Commit(), c.commit("objects/c", "three", "objects/a", "one")} {
				if !errors.Is(err, fs.ErrExist) {
					c.Errorf("commit over a file: %v", err)
				}
			}
			late.Close()
			c.must(c.Recover())
			return map[string]string{"objects/a": "one"}
		},
		"paths stay inside and are kept exactly": func(c contract) map[string]string {
			batch, want := c.begin(), map[string]string{}
			defer batch.Close()
			for _, path := range []string{"../x", "/x", "objects/../x", "objects//x", ""} {
				c.lacks(path)
				if _, err := batch.Create(path); err == nil {
					c.Errorf("%q was created", path)
				}
			}
			for _, name := range []string{"a", "a.p7s", "a b+c", " edge ", "50%25 & <more>?#", "žiadosť/č. 1;=@.pdf", strings.Repeat("n", 255)} {
				want["objects/"+name] = name
				c.must(store.Put(batch, "objects/"+name, []byte(name)))
			}
			c.must(store.Put(batch, "objects-not/a", nil))
			c.must(batch.Commit())
			return want
		},
		"many files are written at once": func(c contract) map[string]string {
			batch, want := c.begin(), map[string]string{}
			defer batch.Close()
			var writers errgroup.Group
			for i := range 60 {
				path := fmt.Sprintf("objects/%d/%d", i%3, i)
				want[path] = path
				writers.Go(func() error { return store.Put(batch, path, []byte(path)) })
			}
			c.must(writers.Wait())
			c.must(batch.Commit())
			return want
		},
		"a large file reads at any offset": func(c contract) map[string]string {
			data := make([]byte, 17<<20+3)
			_, _ = rand.NewChaCha8([32]byte{}).Read(data)
			c.must(c.commit("objects/large", string(data), "objects/small", "some text"))
			small, err := c.Open("objects/small")
			c.must(err)
			defer small.Close()
			c.must(iotest.TestReader(struct {
				io.Reader
				io.ReaderAt
			}{small, small}, []byte("some text")))
			f, err := c.Open("objects/large")
			c.must(err)
			defer f.Close()
			for _, at := range []int{len(data) - 10, 0, 256<<10 - 1, 16<<20 - 5, 5, len(data)} {
				got, want := make([]byte, 1<<20), data[at:min(at+1<<20, len(data))]
				n, err := f.ReadAt(got, int64(at))
				if !bytes.Equal(got[:n], want) || errors.Is(err, io.EOF) != (n < len(got)) || f.Size() != int64(len(data)) {
					c.Errorf("at %d of %d: %d bytes, %v", at, f.Size(), n, err)
				}
			}
			return map[string]string{"objects/large": string(data), "objects/small": "some text"}
		},
		"only documents are removed": func(c contract) map[string]string {
			c.must(c.commit("objects/a", "one", "objects/a.p7s", "two", "objects/c", "three", "chains/d", "four"))
			for _, path := range []string{"objects/a", "objects/a", "objects/never", "objects/c"} {
				c.must(c.Remove(path))
				c.lacks(path)
			}
			if c.Remove("chains/d") == nil {
				c.Error("a link was removed")
			}
			c.must(c.commit("objects/c", "again"))
			return map[string]string{"objects/a.p7s": "two", "objects/c": "again", "chains/d": "four"}
		},
		"a restore keeps what it replaces": func(c contract) map[string]string {
			c.must(c.commit("objects/a", "one"))
			if _, err := c.Restore("objects/a", io.MultiReader(strings.NewReader("half"), iotest.ErrReader(io.ErrUnexpectedEOF))); err == nil {
				c.Error("restored from a reader that failed")
			}
			for _, step := range [][3]string{{"objects/a", "two", "damaged/objects/a/1"}, {"objects/a", "three", "damaged/objects/a/2"}, {"objects/b", "new", ""}} {
				if aside, err := c.Restore(step[0], strings.NewReader(step[1])); aside != step[2] || err != nil {
					c.Errorf("restoring %v: %q, %v", step, aside, err)
				}
			}
			return map[string]string{"objects/a": "three", "objects/b": "new", "damaged/objects/a/1": "one", "damaged/objects/a/2": "two"}
		},
	} {
		t.Run(name, func(t *testing.T) {
			open := place(t)
			var want map[string]string
			for round := range 2 {
				files, err := open()
				c := contract{t, files}
				if c.must(err); round == 0 {
					want = run(c)
				}
				if got := c.snapshot(); !maps.Equal(got, want) {
					t.Errorf("opening %d: holds %.40q, want %.40q", round+1, got, want)
				}
			}
		})
	}
}
