package s3

import (
	"errors"
	"io"
	"net/http"
	"strconv"
	"strings"
	"testing"
	"time"

	"example.com/archived/internal/store"
	"example.com/archived/internal/store/s3/s3test"
)

func TestFailureIsTheFilesOnlyIfOthersCanBeRead(t *testing.T) {
	for name, c := range map[string]struct {
		failing string
		before  int
		want    error
	}{
		"one file":     {"/objects/a", 0, errBroken},
		"all its kind": {"/objects/", 0, store.ErrUnavailable},
		"one too many": {"/objects/a", maxBroken, store.ErrUnavailable},
	} {
		t.Run(name, func(t *testing.T) {
			s := newSite(t, 0)
			b := s.open(t.TempDir())
			s.must(commit(b, files{"objects/a": "one", "objects/b": "two", "journal/1": "three"}))
			for i := range c.before {
				b.broken.admit(stored{Path: strconv.Itoa(i)})
			}
			s.proxy.Set(s3test.Always(s3test.Fail, "versionId=", c.failing))
			if _, err := b.Open("objects/a"); !errors.Is(err, c.want) {
				t.Errorf("got %v, want %v", err, c.want)
			}
			s.proxy.Set(nil)
			s.reads(b, files{"objects/a": "one"})
		})
	}
}

// MinIO finds rot in a large object only after it has begun to answer, and then hangs up.
func TestAnswerThatAlwaysBreaksOffAtOnePlace(t *testing.T) {
	// onResuming cuts the answers for a path, and gives another fault to requests for their rest.
	onResuming := func(fault s3test.Fault, path string) func(*http.Request) s3test.Fault {
		return func(r *http.Request) s3test.Fault {
			if r.Header.Get("Range") != "" {
				return s3test.Always(fault, "versionId=", path)(r)
			}
			return s3test.Always(s3test.Cut, "versionId=", path)(r)
		}
	}
	for name, c := range map[string]struct {
		rule func(*http.Request) s3test.Fault
		want error
	}{
		"one file":                  {onResuming(s3test.Cut, "/objects/a"), errBroken},
		"one file, with an error":   {onResuming(s3test.Fail, "/objects/a"), errBroken},
		"one file, without answer":  {onResuming(s3test.Lose, "/objects/a"), store.ErrUnavailable},
		"every file":                {onResuming(s3test.Cut, "/objects/"), store.ErrUnavailable},
		"every file, with an error": {onResuming(s3test.Fail, "/objects/"), store.ErrUnavailable},
	} {
		t.Run(name, func(t *testing.T) {
			s := newSite(t, 0)
			b := s.open(t.TempDir())
			s.must(commit(b, files{"objects/a": "one", "objects/b": "two"}))
			s.proxy.Set(c.rule)
			if _, err := store.ReadFile(b, "objects/a", 10); !errors.Is(err, c.want) || errors.Is(err, io.ErrUnexpectedEOF) {
				t.Errorf("got %v, want %v", err, c.want)
			}
			s.proxy.Set(nil)
			s.reads(b, files{"objects/a": "one"})
		})
	}
}

func TestVersionThatBreaksOffIsReplaced(t *testing.T) {
	s := newSite(t, time.Hour)
	b, want := s.open(t.TempDir()), files{"objects/a": "one", "objects/b": "two"}
	s.must(commit(b, want))
	s.proxy.Set(s3test.Always(s3test.Cut, "GET", s.Versions(t, "objects/a")[0].VersionID))
	f, err := b.Open("objects/a")
	s.must(err)
	defer f.Close()
	if _, err := f.ReadAt(make([]byte, 1), 2); !errors.Is(err, errBroken) {
		t.Errorf("reading at an offset: %v", err)
	}
	if aside, err := b.Restore("objects/a", strings.NewReader("one")); err != nil || aside != "" {
		t.Fatalf("set aside %q, %v", aside, err)
	}
	s.reads(b, want)
}

func TestRecordOnWhichTheServerFailsIsNamedAndNotPassedOver(t *testing.T) {
	s := newSite(t, 0)
	s.must(commit(s.open(t.TempDir()), files{"objects/a": "one"}))
	s.proxy.Set(s3test.Always(s3test.Fail, "versionId=", recordPath(1)))
	_, err := Open(s.Bucket.Bucket, Options{Cache: t.TempDir()})
	if s.fails(err, recordPath(1)); !errors.Is(err, store.ErrUnavailable) {
		t.Errorf("got %v", err)
	}
}
