package ingest

import (
	"bytes"
	"context"
	"errors"
	"io"
	"log/slog"
	"os"
	"runtime"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"example.com/archived/internal/store"
)

const moment = 20 * time.Millisecond

// watch runs a watcher on the desk's folder until the test ends or stop is called.
func (d *desk) watch(rules Folder) (w *Watcher, stop func()) {
	rules.Path, rules.Settle, rules.Scan, rules.Notify = d.folder, moment, moment, true
	w = &Watcher{Folder: rules, Archive: d.Archive, Store: d.Store, Now: time.Now, Log: slog.New(slog.DiscardHandler)}
	ctx, cancel := context.WithCancel(d.t.Context())
	var running sync.WaitGroup
	running.Go(func() { w.Run(ctx) })
	stop = func() { cancel(); running.Wait() }
	d.t.Cleanup(stop)
	return w, stop
}

func (d *desk) await(what string, done func() bool) {
	d.t.Helper()
	for start := time.Now(); !done(); time.Sleep(moment / 2) {
		if time.Since(start) > time.Minute {
			d.t.Fatalf("still waiting for %s", what)
		}
	}
}

func (d *desk) awaitDocument(document string) {
	d.t.Helper()
	d.await(document, func() bool { return slices.Contains(d.documents(), document) })
}

func (d *desk) gone(name string) bool {
	_, err := os.Lstat(d.path(name))
	return err != nil
}

func TestShareIsLeftAloneAndAChangeIsANewDocument(t *testing.T) {
	d := newDesk(t)
	d.write("a", "one")
	before, err := os.Stat(d.path("a"))
	must(t, err)
	_, stop := d.watch(Folder{})
	d.awaitDocument("a=one")
	stop()

	d.write("a", "two") // of the same size, and with its time put back
	must(t, os.Chtimes(d.path("a"), before.ModTime(), before.ModTime()))
	d.watch(Folder{})
	d.awaitDocument("a=two")
	d.want("a=one", "a=two")
	if first := d.objects()[0]; first.SupersededBy != 2 || d.gone("a") {
		t.Errorf("%+v; gone: %v", first, d.gone("a"))
	}
}

func TestLinksAndSpecialFilesAreReportedNotFollowed(t *testing.T) {
	d, outside := newDesk(t), newDesk(t)
	must(t, os.Symlink(outside.write("secret", "x").Path, d.path("file")))
	must(t, os.Symlink(outside.folder, d.path("folder")))
	must(t, syscall.Mkfifo(d.path("pipe"), 0o644))
	d.write("plain", "1")
	w, _ := d.watch(Folder{Move: true})
	d.await("the plain file to leave", func() bool { return d.gone("plain") && len(w.State().Waiting) == 3 })
	d.want("plain=1")
	want := []Waiting{{"file", ErrSymlink.Error()}, {"folder", ErrSymlink.Error()}, {"pipe", ErrSpecial.Error()}}
	if got := w.State().Waiting; !slices.Equal(got, want) || outside.gone("secret") {
		t.Errorf("%v", got)
	}
}

func TestCrashWhileLeavingTheInboxDoublesNothing(t *testing.T) {
	d := newDesk(t)
	d.store(d.write("a", "1"), d.write("b", "2"), d.write("c", "3"))
	must(t, os.Rename(d.path("b"), d.path(leavingPrefix+"doc-000002")))
	must(t, os.Rename(d.write("c", "3 and more").Path, d.path(leavingPrefix+"doc-000003")))
	d.watch(Folder{Move: true})
	d.await("an empty inbox", func() bool { left, _ := os.ReadDir(d.folder); return len(left) == 0 })
	d.want("a=1", "b=2", "c=3", "c=3 and more")
}

// divertedFiles hands the writes of every file called "diverted" to a function.
type divertedFiles struct {
	store.Files
	write func([]byte) (int, error)
}

type divertedBatch struct {
	store.Batch
	write func([]byte) (int, error)
}

type divertedWriter struct {
	io.WriteCloser
	write func([]byte) (int, error)
}

func (f divertedFiles) Begin() (store.Batch, error) {
	batch, err := f.Files.Begin()
	return divertedBatch{batch, f.write}, err
}

func (b divertedBatch) Create(path string) (io.WriteCloser, error) {
	w, err := b.Batch.Create(path)
	if strings.HasSuffix(path, "/diverted") {
		w = divertedWriter{w, b.write}
	}
	return w, err
}

func (w divertedWriter) Write(p []byte) (int, error) { return w.write(p) }

func TestFileStaysWhileTheArchiveCannotBeWritten(t *testing.T) {
	d := newDesk(t)
	d.Archive.Files = divertedFiles{d.Archive.Files, func([]byte) (int, error) { return 0, syscall.EIO }}
	d.write("diverted", "1")
	w, _ := d.watch(Folder{Move: true})
	d.await("the fault to show", func() bool { return w.State().Blocked != "" })
	d.want()
	must(t, os.Rename(d.path("diverted"), d.path("a")))
	d.await("work to resume", func() bool { return d.gone("a") && w.State().Blocked == "" })
	d.want("a=1")
}

// The copy of the large file is thrown away and stopped early; a benchmark stores all of one.
func TestVeryLargeFileStreamsWhileSmallOnesFlow(t *testing.T) {
	const size, enough = 5 << 30, 256 << 20
	d := newDesk(t)
	var copied atomic.Int64
	release := make(chan struct{})
	d.Archive.Files = divertedFiles{d.Archive.Files, func(p []byte) (int, error) {
		if copied.Add(int64(len(p))) < enough {
			return len(p), nil
		}
		<-release
		return 0, errors.New("enough")
	}}
	must(t, os.Truncate(d.write("diverted", "").Path, size))
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	d.watch(Folder{Move: true})
	defer close(release)
	d.await("the large file to be under way", func() bool { return copied.Load() >= enough })
	if runtime.ReadMemStats(&after); after.TotalAlloc-before.TotalAlloc > enough/8 {
		t.Errorf("%d bytes were allocated to copy %d", after.TotalAlloc-before.TotalAlloc, enough)
	}
	d.write("small", "1")
	d.await("the small file to pass", func() bool { return d.gone("small") })
	if d.want("small=1"); d.gone("diverted") {
		t.Error("the large file left before it was stored")
	}
}

func TestLooksUnfinished(t *testing.T) {
	zeros := string(make([]byte, 8192))
	for content, want := range map[string]bool{
		"": true, "text": false, "text" + zeros: true, zeros + "text": false,
		"%PDF-1.7 half": true, "%PDF-1.7 %%EOF\n": false, "%PDF-1.7 %%EOF" + zeros: true,
		"PK\x03\x04 half": true, "PK\x03\x04 PK\x05\x06 comment": false,
		"\x30\x82\x00\x05four": true, "\x30\x82\x00\x04four": false,
	} {
		if got := looksUnfinished(bytes.NewReader([]byte(content)), int64(len(content))); got != want {
			t.Errorf("%.20q of %d bytes: %v", content, len(content), got)
		}
	}
}
