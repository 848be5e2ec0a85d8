package s3

import (
	"crypto/sha256"
	"encoding/pem"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"math/rand/v2"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/iotest"
	"time"

	"github.com/minio/minio-go/v7"
	bolt "go.etcd.io/bbolt"

	"example.com/archived/config"
	"example.com/archived/internal/store"
	"example.com/archived/internal/store/s3/s3test"
)

// A site is one bucket behind a proxy, on a server of its own.
type site struct {
	*testing.T
	s3test.Bucket
	server *s3test.Server
	proxy  *s3test.Proxy
}

// newSite makes a bucket with locks of that period, or with none for zero.
func newSite(t *testing.T, period time.Duration) *site {
	t.Parallel()
	s := &site{T: t, server: s3test.Start(t)}
	s.proxy = s.server.Proxy(t, false)
	s.renew(period)
	return s
}

func (s *site) renew(period time.Duration) {
	if period == 0 {
		s.Bucket = s.proxy.Before(s.server.Versioned(s.T))
	} else {
		s.Bucket = s.proxy.Before(s.server.Locked(s.T, period))
	}
}

func (s *site) must(err error) {
	s.Helper()
	if err != nil {
		s.Fatal(err)
	}
}

func (s *site) fails(err error, text string) {
	s.Helper()
	if err == nil || !strings.Contains(err.Error(), text) {
		s.Errorf("got %v, want an error with %q", err, text)
	}
}

// open opens the bucket with short pages and the smallest parts. Without a cache it is read-only.
func (s *site) open(cache string) *Bucket {
	s.Helper()
	b, err := Open(s.Bucket.Bucket, Options{Cache: cache, Clock: time.Now, pageSize: 4, partSize: 5 << 20})
	s.must(err)
	s.Cleanup(func() { _ = b.Close() })
	return b
}

type files = map[string]string

func stage(b *Bucket, content files) (store.Batch, error) {
	batch, err := b.Begin()
	for _, path := range slices.Sorted(maps.Keys(content)) {
		if err == nil {
			err = store.Put(batch, path, []byte(content[path]))
		}
	}
	return batch, err
}

func commit(b *Bucket, content files) error {
	batch, err := stage(b, content)
	if batch != nil {
		defer batch.Close()
	}
	if err != nil {
		return err
	}
	return batch.Commit()
}

func (s *site) reads(b *Bucket, want files) {
	s.Helper()
	for path, content := range want {
		if data, err := store.ReadFile(b, path, 1<<30); err != nil || string(data) != content {
			s.Errorf("%s: got %.20q, %v; want %.20q", path, data, err, content)
		}
	}
}

func (s *site) list(b *Bucket) (paths []string) {
	s.Helper()
	for _, dir := range []string{"journal", "objects"} {
		for path, err := range b.List(dir) {
			s.must(err)
			paths = append(paths, path)
		}
	}
	return paths
}

// holds checks what b has, and so do a writer that has lost its folder, and a worker.
func (s *site) holds(b *Bucket, want files) {
	s.Helper()
	for i, view := range []*Bucket{b, s.open(s.TempDir()), s.open("")} {
		s.reads(view, want)
		if got := s.list(view); !slices.Equal(got, slices.Sorted(maps.Keys(want))) {
			s.Errorf("view %d lists %q", i, got)
		}
	}
}

func (s *site) lockedUntil(path, version string) time.Time {
	s.Helper()
	info, err := s.server.Client.StatObject(s.Context(), s.Name, path, minio.StatObjectOptions{VersionID: version})
	s.must(err)
	_, until := lockOf(info)
	return until
}

func noise(size int) string {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data)
	return string(data)
}

func TestDeletingAndOverwritingChangeNothing(t *testing.T) {
	s := newSite(t, time.Hour)
	b, want := s.open(t.TempDir()), files{}
	for i := range 5 { // more records than a page holds
		batch := files{fmt.Sprint("objects/", i): fmt.Sprint("document ", i), fmt.Sprint("journal/", i): fmt.Sprint("segment ", i)}
		s.must(commit(b, batch))
		maps.Copy(want, batch)
	}
	for i, v := range s.Versions(t, "") {
		if s.Delete(t, v.Key, v.VersionID) == nil {
			t.Errorf("%s was not locked", v.Key)
		}
		if i%3 != 0 {
			s.must(s.Delete(t, v.Key, ""))
		}
		if i%3 == 1 {
			continue
		}
		forged := []byte("forged")
		if number, ok := recordNumber(v.Key); ok { // a well-formed record, of nothing
			forged, _ = (&record{Number: number, Store: "x", Batch: "x"}).encode()
		}
		s.Overwrite(t, v.Key, string(forged))
	}
	s.Overwrite(t, "objects/stray", "never committed")
	s.holds(b, want)

	// Nor can further records replace or hide a file.
	forged, _ := (&record{Number: 6, Store: "x", Batch: "x", Removed: []string{"objects/1"},
		Files: []stored{{Path: "objects/0", Version: s.Overwrite(t, "objects/0", "forged"), SHA256: fmt.Sprintf("%x", sha256.Sum256([]byte("forged")))}}}).encode()
	s.Overwrite(t, recordPath(6), string(forged))
	s.Overwrite(t, recordPath(7), "rubbish")
	// Or keep a path from being committed.
	want["objects/stray"] = "committed"
	s.must(commit(b, files{"objects/stray": "committed"}))
	s.holds(b, want)
}

func TestWorkerReadsNoRecords(t *testing.T) {
	s := newSite(t, 0)
	want := files{"objects/a": "one", "objects/a.p7s": "two"}
	s.must(commit(s.open(t.TempDir()), want))
	s.proxy.Set(s3test.Always(s3test.Deny, "/commits/"))
	worker := s.open("")
	s.reads(worker, want)
	if _, err := worker.Begin(); !errors.Is(err, errReadOnly) {
		t.Errorf("a worker began a batch: %v", err)
	}
}

func TestOneOfTwoWritersGetsEachPath(t *testing.T) {
	s := newSite(t, time.Hour)
	writers, want := []*Bucket{s.open(t.TempDir()), s.open(t.TempDir())}, files{}
	for round := range 6 {
		path := fmt.Sprint("journal/", round)
		var content [2]files
		var batches [2]store.Batch
		var errs [2]error
		for i, b := range writers {
			content[i] = files{path: fmt.Sprint("writer ", i), fmt.Sprint("objects/", round, "-", i): "document"}
			batches[i], errs[i] = stage(b, content[i])
			s.must(errors.Join(errs[i], batches[i].Sync()))
		}
		var race sync.WaitGroup
		for i := range writers {
			race.Go(func() { errs[i] = batches[i].Commit() })
			if round == 0 { // the second writer is accepted over a delete marker, and must still lose
				race.Wait()
				s.must(s.Delete(t, recordPath(1), ""))
			}
		}
		race.Wait()
		batches[0].Close()
		batches[1].Close()
		winner := slices.Index(errs[:], nil)
		if winner < 0 || !errors.Is(errs[1-winner], fs.ErrExist) {
			t.Fatalf("round %d: %v", round, errs)
		}
		maps.Copy(want, content[winner])
	}
	s.holds(writers[0], want)
	if left := len(s.Versions(t, "journal/")) + len(s.Versions(t, "objects/")); left != len(want) {
		t.Errorf("%d versions for %d files", left, len(want))
	}
}

func TestEveryRequestMayFailOnce(t *testing.T) {
	for name, fault := range map[string]s3test.Fault{"busy": s3test.Busy, "lost": s3test.Lose, "landed": s3test.Land, "cut": s3test.Cut} {
		t.Run(name, func(t *testing.T) {
			s := newSite(t, time.Hour)
			seen := map[string]bool{}
			s.proxy.Set(func(r *http.Request) s3test.Fault {
				request := r.Method + r.URL.RequestURI()
				if seen[request] {
					return s3test.Pass
				}
				seen[request] = true
				return fault
			})
			b := s.open(t.TempDir())
			want := files{"objects/small": "text", "objects/empty": "", "objects/large": noise(6 << 20)}
			s.must(commit(b, want))
			s.holds(b, want)
			if got := s.Versions(t, ""); len(got) != len(want)+1 {
				t.Errorf("%d versions, want one for each file and one record", len(got))
			}
		})
	}
}

// The connection ends for good at each request of a commit in turn, and so does the process.
func TestInterruptedCommitIsWholeOrLeavesNothing(t *testing.T) {
	s := newSite(t, time.Hour)
	content, outcomes := files{"objects/a": "one", "journal/1": "two"}, map[bool]int{}
	for passing, finished := 0, false; !finished; passing++ {
		s.renew(time.Hour)
		cache := t.TempDir()
		b, requests := s.open(cache), 0
		s.proxy.Set(func(*http.Request) s3test.Fault {
			if requests++; requests > passing {
				return s3test.Deny
			}
			return s3test.Pass
		})
		finished = commit(b, content) == nil
		s.must(b.Close())
		s.proxy.Set(nil)

		b = s.open(cache)
		want := files{}
		if finished || len(s.list(b)) > 0 {
			want = content
		}
		outcomes[len(want) > 0]++
		s.holds(b, want)
		versions := append(s.Versions(t, "objects/"), s.Versions(t, "journal/")...)
		for _, v := range versions {
			if len(versions) != len(want) || s.lockedUntil(v.Key, v.VersionID).IsZero() {
				t.Errorf("after %d requests: %s is left over or has no lock", passing, v.Key)
			}
		}
		if logs, _ := leftBatches(b.dir); len(logs) > 0 {
			t.Errorf("after %d requests: batches are unsettled", passing)
		}
	}
	if outcomes[false] < 2 || outcomes[true] < 2 {
		t.Errorf("outcomes: %v", outcomes)
	}
}

func TestLateRecordCannotCommitASweptBatch(t *testing.T) {
	s := newSite(t, 0)
	b := s.open(t.TempDir())
	var late []byte
	s.proxy.Set(func(r *http.Request) s3test.Fault {
		if late != nil || s3test.Always(s3test.Deny, "PUT", "/commits/")(r) == s3test.Pass {
			return s3test.Pass
		}
		late, _ = io.ReadAll(r.Body)
		return s3test.Deny
	})
	s.fails(commit(b, files{"objects/a": "one"}), "unavailable")
	s.proxy.Set(nil)
	s.Overwrite(t, recordPath(1), string(late))
	s.must(b.Recover())
	s.holds(b, files{})
}

func TestAbandonedLargeFileLeavesNoParts(t *testing.T) {
	s := newSite(t, 0)
	b := s.open(t.TempDir())
	s.proxy.Set(s3test.Always(s3test.Deny, "partNumber=2"))
	s.fails(commit(b, files{"objects/large": noise(6 << 20)}), "unavailable")
	for upload := range s.server.Client.ListIncompleteUploads(t.Context(), s.Name, "", true) {
		t.Errorf("left over: %+v", upload)
	}
	s.holds(b, files{})
}

func TestGarbledUploadIsRefused(t *testing.T) {
	s := newSite(t, 0)
	b := s.open(t.TempDir())
	s.proxy.Set(s3test.Always(s3test.Garble, "PUT", "/objects/"))
	s.fails(commit(b, files{"objects/small": "text"}), "BadDigest")
	s.fails(commit(b, files{"objects/large": noise(6 << 20)}), "BadDigest")
	s.holds(b, files{})
}

func TestOutageIsNoMissingFile(t *testing.T) {
	for name, fault := range map[string]s3test.Fault{"busy": s3test.Busy, "denied": s3test.Deny, "404": s3test.NotFound, "lost": s3test.Lose, "silent": s3test.Hang, "cut": s3test.Cut} {
		t.Run(name, func(t *testing.T) {
			s := newSite(t, 0)
			cache := t.TempDir()
			b := s.open(cache)
			s.must(commit(b, files{"objects/a": "one"}))
			if fault == s3test.Hang {
				s.Timeout = config.Duration(100 * time.Millisecond)
				impatient, err := dial(s.Bucket.Bucket, 0)
				s.must(err)
				b.client = impatient
			}
			s.proxy.Set(s3test.Always(fault, "versionId="))
			if _, err := store.ReadFile(b, "objects/a", 10); !errors.Is(err, store.ErrUnavailable) || errors.Is(err, fs.ErrNotExist) || errors.Is(err, io.ErrUnexpectedEOF) {
				t.Errorf("reading: %v", err)
			}
			if fault != s3test.NotFound && fault != s3test.Deny {
				return // the tries take a while
			}
			s.proxy.Set(s3test.Always(fault))
			for _, cache := range []string{"", t.TempDir()} {
				if _, err := Open(s.Bucket.Bucket, Options{Cache: cache}); !errors.Is(err, store.ErrUnavailable) {
					t.Errorf("opening: %v", err)
				}
			}
		})
	}
}

func TestRepairWinsOverDamageAlone(t *testing.T) {
	s := newSite(t, time.Hour)
	b, want := s.open(t.TempDir()), files{"objects/a": "one", "objects/b": "two"}
	s.must(commit(b, want))
	s.Rot(t, "objects/a")
	if !s.NoticesRot() {
		s.reads(b, files{"objects/a": "ond"})
	} else if _, err := store.ReadFile(b, "objects/a", 10); !errors.Is(err, errBroken) {
		t.Errorf("reading: %v", err)
	}
	aside, err := b.Restore("objects/a", strings.NewReader("one"))
	s.must(err)
	if !s.NoticesRot() {
		s.reads(b, files{aside: "ond"})
	} else if aside != "" {
		t.Errorf("set aside %q", aside)
	}
	_, err = b.Restore("objects/b", strings.NewReader("other"))
	s.fails(err, "compliance lock until")
	s.holds(b, want)
	for _, settings := range []string{"first", "second"} {
		_, err = b.Restore(store.SettingsFile, strings.NewReader(settings))
		s.must(err)
		s.Overwrite(t, store.SettingsFile, "forged")
		s.reads(s.open(""), files{store.SettingsFile: settings})
	}
}

func TestLostVersionIsMissingUntilPutBack(t *testing.T) {
	s := newSite(t, 0)
	b, want := s.open(t.TempDir()), files{"objects/a": "one"}
	s.must(commit(b, want))
	s.must(s.Delete(t, "objects/a", s.Versions(t, "objects/a")[0].VersionID))
	for _, view := range []*Bucket{b, s.open("")} {
		if _, err := view.Open("objects/a"); !errors.Is(err, fs.ErrNotExist) {
			t.Errorf("got %v", err)
		}
	}
	s.must(commit(b, want))
	s.holds(b, want)
}

func TestLocksAreExtendedExceptForLeavingFiles(t *testing.T) {
	s := newSite(t, time.Hour)
	b := s.open(t.TempDir())
	s.must(commit(b, files{"objects/stays": "one", "objects/leaves": "two"}))
	start := time.Now()
	for _, step := range []struct {
		later            time.Duration
		overdue, lasting int // commits before the run, and versions that outlast the first lock after it
	}{{20 * time.Minute, 0, 0}, {50 * time.Minute, 1, 2}, {55 * time.Minute, 0, 2}} {
		b.options.Clock = func() time.Time { return start.Add(step.later) }
		overdue, err := b.LocksOverdue()
		s.must(errors.Join(err, b.ExtendLocks(t.Context(), func(path string) bool { return path == "objects/leaves" })))
		lasting := 0
		for _, v := range s.Versions(t, "") {
			if s.lockedUntil(v.Key, v.VersionID).After(start.Add(61 * time.Minute)) {
				lasting++
			}
		}
		if overdue != step.overdue || lasting != step.lasting {
			t.Errorf("%+v: got %d and %d", step, overdue, lasting)
		}
	}
	// A new cache asks for shorter locks than there are, which is no failure. A refusal is one.
	s.must(s.open(t.TempDir()).ExtendLocks(t.Context(), func(string) bool { return false }))
	b.options.Clock = func() time.Time { return start.Add(2 * time.Hour) }
	s.proxy.Set(s3test.Always(s3test.Deny, "retention"))
	s.fails(b.ExtendLocks(t.Context(), func(string) bool { return false }), "locking")
}

func TestRemoveWaitsForTheLockAndTakesEveryVersion(t *testing.T) {
	s := newSite(t, time.Hour)
	b := s.open(t.TempDir())
	s.must(commit(b, files{"objects/held": "one"}))
	s.fails(b.Remove("objects/held"), "compliance lock until")

	b.settings.LockPeriod = config.Duration(5 * time.Second)
	s.must(commit(b, files{"objects/a": "two"}))
	b.settings.LockPeriod = config.Duration(time.Hour)
	s.Overwrite(t, "objects/a", "a later version")
	s.must(s.Delete(t, "objects/a", ""))
	for deadline := time.Now().Add(time.Minute); b.Remove("objects/a") != nil; time.Sleep(200 * time.Millisecond) {
		if time.Now().After(deadline) {
			s.must(b.Remove("objects/a"))
		}
	}
	if left := s.Versions(t, "objects/a"); len(left) > 0 {
		t.Errorf("%d versions are left", len(left))
	}
	s.holds(b, files{"objects/held": "one"})
}

func TestUnfitBucketIsRefused(t *testing.T) {
	s := newSite(t, 0)
	try := func(settings config.Bucket, cache string) error {
		b, err := Open(settings, Options{Cache: cache, Clock: time.Now})
		if err == nil {
			s.must(b.Close())
		}
		return err
	}
	for text, change := range map[string]func(*config.Bucket){
		"does not keep versions": func(b *config.Bucket) { *b = s.server.Plain(t).Bucket },
		"has no Object Lock":     func(b *config.Bucket) { b.Lock, b.LockPeriod = "governance", config.Duration(time.Hour) },
		"NoSuchBucket":           func(b *config.Bucket) { b.URL += "-not" },
		"SignatureDoesNotMatch":  func(b *config.Bucket) { b.SecretKeyFile = b.AccessKeyFile },
		"variable NO_SUCH_KEY":   func(b *config.Bucket) { b.SecretKeyFile, b.SecretKeyEnv = "", "NO_SUCH_KEY" },
		"other means put it there": func(b *config.Bucket) {
			s.Overwrite(t, "copy/journal/000/000001.jsonl", "uploaded by hand")
			b.URL += "/copy"
		},
	} {
		settings := s.Bucket.Bucket
		change(&settings)
		s.fails(try(settings, t.TempDir()), text)
	}

	cache := t.TempDir()
	b := s.open(cache)
	s.must(errors.Join(commit(b, files{"objects/a": "one"}), commit(b, files{"objects/b": "two"}), b.Close()))
	s.must(os.WriteFile(filepath.Join(b.dir, "catalog.db"), []byte(noise(1<<16)), 0o600))
	b = s.open(cache)
	s.holds(b, files{"objects/a": "one", "objects/b": "two"})
	s.must(errors.Join(b.Close(), s.Delete(t, recordPath(2), s.Versions(t, recordPath(2))[0].VersionID)))
	s.fails(try(s.Bucket.Bucket, cache), "no longer has "+recordPath(2))
}

func TestRereadMendsTheCatalog(t *testing.T) {
	s := newSite(t, 0)
	b, want := s.open(t.TempDir()), files{"objects/a": "one", "objects/b": "two", "objects/c": "three"}
	s.must(errors.Join(commit(b, want), commit(b, files{"objects/gone": "four"}), b.Remove("objects/gone")))
	s.must(b.catalog.transact(b.catalog.db.Update, func(table, _ *bolt.Bucket) error {
		return errors.Join(table.Delete([]byte("objects/a")), table.Put([]byte("objects/b"), []byte("{rot")))
	}))
	if _, err := b.Open("objects/b"); !errors.Is(err, store.ErrUnavailable) {
		t.Errorf("got %v", err)
	}
	s.must(b.Reread())
	s.holds(b, want)
}

func TestDefaultRetentionKeepsNothingFromBeingCommitted(t *testing.T) {
	s := newSite(t, time.Hour)
	mode, days, unit := minio.Compliance, uint(1), minio.Days
	s.must(s.server.Client.SetObjectLockConfig(t.Context(), s.Name, &mode, &days, &unit))
	b := s.open(t.TempDir())
	batch, err := stage(b, files{"journal/1": "in vain"})
	s.must(errors.Join(err, batch.Sync()))
	batch.Close()
	s.must(commit(b, files{"journal/1": "one"}))
	s.holds(b, files{"journal/1": "one"})
}

func TestServerMustHaveATrustedCertificate(t *testing.T) {
	s := newSite(t, 0)
	secure := s.server.Proxy(t, true)
	s.Bucket = secure.Before(s.server.Versioned(t))
	_, err := Open(s.Bucket.Bucket, Options{})
	s.fails(err, "certificate")
	s.CAFile = filepath.Join(t.TempDir(), "ca.pem")
	s.must(os.WriteFile(s.CAFile, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: secure.Certificate()}), 0o600))
	b := s.open(t.TempDir())
	s.must(commit(b, files{"objects/a": "one"}))
	s.holds(b, files{"objects/a": "one"})
}

func TestReadAtReadsAhead(t *testing.T) {
	s := newSite(t, 0)
	b, want := s.open(t.TempDir()), noise(4<<20)
	s.must(commit(b, files{"objects/a": want}))
	f, err := b.Open("objects/a")
	s.must(err)
	defer f.Close()
	requests := 0
	s.proxy.Set(func(*http.Request) s3test.Fault {
		requests++
		return s3test.Pass
	})
	got, err := io.ReadAll(iotest.HalfReader(io.NewSectionReader(f, 0, f.Size())))
	s.proxy.Set(nil)
	if err != nil || string(got) != want || requests > 5 {
		t.Errorf("%d bytes in %d requests: %v", len(got), requests, err)
	}
}
