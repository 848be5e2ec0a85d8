package worker

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"example.com/archived/config"
	"example.com/archived/internal/check"
	"example.com/archived/internal/evidence"
	"example.com/archived/internal/formats/cades"
	"example.com/archived/internal/integrity"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/ltv"
	"example.com/archived/internal/pki/pkitest"
	"example.com/archived/internal/pki/sigpolicy"
	"example.com/archived/internal/pki/verdict"
	"example.com/archived/internal/queue"
	"example.com/archived/internal/queue/queuetest"
	"example.com/archived/internal/store"
	"example.com/archived/internal/testenv"
	"example.com/archived/internal/trust"
	"example.com/archived/internal/upgrade"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// A rig is a folder, a dispatcher for it, and a server.
type rig struct {
	*Dispatcher
	t      testing.TB
	dir    string
	server *queuetest.Server
	worker *Worker
	last   Tally
}

func newRig(t testing.TB) *rig {
	r := &rig{t: t, dir: t.TempDir(), server: queuetest.Start(t)}
	r.worker = &Worker{Dir: r.dir, Log: slog.New(slog.DiscardHandler)}
	r.Dispatcher = &Dispatcher{
		Queue: new(queue.Coordinator), Options: queue.Options{Workers: r.server.Settings(queuetest.Coordinator)},
		Sizes: func(reads []integrity.Read) []int64 { return make([]int64, len(reads)) },
		Ended: func(tally Tally) { r.last = tally },
		Place: func() (Place, func(), error) {
			witness, remove, err := store.Witness(r.dir)
			return Place{Witness: witness}, remove, err
		},
	}
	r.Options.Wait = config.Duration(10 * time.Minute)
	return r
}

func (r *rig) work(slots int, do func(context.Context, *queue.Job) ([]byte, error)) {
	var ended sync.WaitGroup
	ended.Go(func() {
		queue.Work(r.t.Context(), queue.Options{Workers: r.server.Settings(queuetest.Worker)}, queue.Worker{Name: "w", Slots: slots, Do: do, Log: r.worker.Log})
	})
	r.t.Cleanup(ended.Wait)
}

func (r *rig) put(path string, data []byte) integrity.Entry {
	must(0, os.MkdirAll(filepath.Dir(filepath.Join(r.dir, path)), 0o750))
	must(0, os.WriteFile(filepath.Join(r.dir, path), data, 0o640))
	return integrity.Entry{File: path, Digest: store.DigestOf(pki.SHA256, data)}
}

func TestJobsAreSplitByCountAndBytes(t *testing.T) {
	if got, want := split([]int64{1, 1, 1, 1, 9, 50, 1, 0}, 3, 10), []span{{0, 3}, {3, 5}, {5, 6}, {6, 8}}; !slices.Equal(got, want) {
		t.Errorf("%v, want %v", got, want)
	}
}

func TestJobsTellNoDigestAndReachNoKey(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	r.Options.JobFiles = 2
	var reads []integrity.Read
	for _, path := range []string{"objects/a", "chains/b", "keys/root.key", "objects/../keys/root.key"} {
		reads = append(reads, integrity.Read{Entry: r.put(path, []byte("content")), Fresh: pki.SHA512})
	}
	var progress atomic.Int64
	r.Progress = func(n int64) { progress.Add(n) }
	r.work(1, func(ctx context.Context, j *queue.Job) ([]byte, error) {
		if digest := reads[0].Digest; bytes.Contains(j.Body, digest.Sum) || bytes.Contains(j.Body, []byte(digest.String())) {
			t.Error("the job has the digest")
		}
		return r.worker.Do(ctx, j)
	})
	for i, got := range must(r.Digests(t.Context(), reads)) {
		if reads[i].Matches(got) != (i < 2) {
			t.Errorf("%s: %v", reads[i].File, got)
		}
	}
	if progress.Load() != 2*int64(len("content")) {
		t.Errorf("progress is %d", progress.Load())
	}
}

func TestMalformedResultsAreDropped(t *testing.T) {
	t.Parallel()
	for name, spoil := range map[string]func(*result){
		"too few":        func(r *result) { r.Items = r.Items[1:] },
		"no new digest":  func(r *result) { r.Items[0].Digests = r.Items[0].Digests[1:] },
		"short digest":   func(r *result) { r.Items[0].Digests[0].Sum = []byte{1} },
		"swapped hashes": func(r *result) { slices.Reverse(r.Items[0].Digests) },
	} {
		r := newRig(t)
		r.Options.JobFiles = 1
		var spoilt atomic.Bool
		r.work(1, func(ctx context.Context, j *queue.Job) ([]byte, error) {
			got := must(decode[result](must(r.worker.Do(ctx, j))))
			if !spoilt.Swap(true) {
				spoil(&got)
				r.work(1, r.worker.Do)
			}
			return encode(got)
		})
		entries := []integrity.Entry{r.put("objects/a", nil), r.put("objects/b", nil)}
		renewed, _, err := integrity.Reader{Workers: r}.Rehash(t.Context(), entries, pki.SHA512) // which cannot read by itself
		if want := store.DigestOf(pki.SHA512, nil); err != nil || !renewed[0].Digest.Equal(want) || !renewed[1].Digest.Equal(want) || r.last.Refused["w"] == "" {
			t.Errorf("%s: %v, %v, %+v", name, renewed, err, r.last)
		}
	}
}

func TestWorkerRefusesOtherStorage(t *testing.T) {
	const url = "https://127.0.0.1:1/bucket"
	for _, c := range []struct{ ours, theirs string }{{"", url}, {url, ""}, {url + "/replica", url}} {
		w := &Worker{Dir: t.TempDir(), Bucket: config.Bucket{URL: c.ours}}
		if _, err := w.files(Place{Bucket: c.theirs}); err == nil || !strings.Contains(err.Error(), "but the archive's files are in") {
			t.Errorf("%+v: %v", c, err)
		}
	}
}

// compare requires of a worker the findings that the coordinator has, and returns them.
func (r *rig) compare(o ltv.Options, sunsets map[string]time.Time, files [][]byte) []*upgrade.Finding {
	r.Options.JobFiles = filesPerArrival
	r.work(2, r.worker.Do)
	o.Calendar = must(pki.DefaultCalendar().WithSunsets(sunsets))
	var arrivals []upgrade.Arrival
	for i, data := range files {
		e := r.put(fmt.Sprint("objects/", i), data)
		arrivals = append(arrivals, upgrade.Arrival{Path: e.File, Name: store.Name(fmt.Sprint("\xff/", i, ".p7s")), Size: int64(len(data)), Hash: pki.SHA256})
	}
	findings := must(Examiners{r.Dispatcher, Rules{o, &trust.Holdings{}, sunsets}}.Examine(r.t.Context(), o.At, arrivals))
	for i, a := range arrivals {
		want, _ := a.Judge(r.t.Context(), bytes.NewReader(files[i]), check.Options{Options: o, Bundle: evidence.Check}, o.At)
		if describe(findings[i]) != describe(want) {
			r.t.Errorf("file %d: the worker says\n%s\nand the coordinator\n%s", i, describe(findings[i]), describe(want))
		}
	}
	return findings
}

func describe(f *upgrade.Finding) string {
	if f == nil {
		return "nothing"
	}
	text := string(must(json.Marshal(f)))
	for _, s := range f.Report.Signatures {
		text += " " + s.Identity
	}
	return text
}

// crlSource has one CRL, and fails for all that it does not cover.
type crlSource struct{ crl *pki.CRL }

func (crlSource) Issuers(context.Context, *pki.Certificate) ([]*pki.Certificate, error) {
	return nil, fs.ErrPermission
}

func (s crlSource) Status(_ context.Context, cert, _ *pki.Certificate, _ time.Time) (pki.Data, error) {
	if !cert.Issuer.Equal(s.crl.Issuer) {
		return pki.Data{}, os.ErrDeadlineExceeded
	}
	return pki.Data{CRLs: []*pki.CRL{s.crl}}, nil
}

func TestSameVerdictWithMoreDataThanAMessageHolds(t *testing.T) {
	t.Parallel()
	r, p := newRig(t), pkitest.New(t, pkitest.Date(2031, 1, 1))
	other := p.NewRoot("Other")
	signers := []*pki.Signer{p.Root.NewSigner("Good"), p.Root.NewSigner("Revoked"), other.NewSigner("No status"), p.NewRoot("Stranger").NewSigner("Untrusted")}
	p.Root.Revoke(signers[1].Certificate(), p.Now(), 1)
	var files [][]byte
	for _, signer := range signers {
		files = append(files, must(cades.Sign(t.Context(), []byte("text"), cades.SignOptions{Signer: signer, Time: p.Now()})))
	}
	p.Root.Padding = 60_000
	crl := p.Root.CRL(p.Advance(time.Minute))
	anchors := []*pki.Certificate{p.Root.Certificate(), other.Certificate()}
	for i := range 25 {
		anchors = append(anchors, p.NewRoot(fmt.Sprint(i), pkitest.Extension("2.999.2", false, make([]byte, 50_000))).Certificate())
	}
	if len(crl.Raw) < 1<<20 {
		t.Fatalf("the CRL has only %d bytes", len(crl.Raw))
	}
	findings := r.compare(ltv.Options{At: p.Advance(time.Minute), Trust: pki.NewTrust(anchors...), Source: crlSource{crl}}, nil, files)
	for i, f := range findings {
		if f == nil || (f.Report.Status == verdict.Valid) != (i == 0) {
			t.Errorf("%s: %s", signers[i].Certificate().Name(), describe(f))
		}
	}
}

func TestSameVerdictOnTheCorpus(t *testing.T) {
	t.Parallel()
	corpus := testenv.Shared(t, "corpus")
	o := ltv.Options{At: pkitest.Date(2013, 12, 13), Source: pki.Sources{}}
	var files [][]byte
	for _, folder := range []string{"anchors", "eu", "sk"} {
		must(0, filepath.WalkDir(filepath.Join(corpus, folder), func(path string, e fs.DirEntry, err error) error {
			if err != nil || e.IsDir() {
				return err
			}
			data := must(os.ReadFile(path))
			if certificates, err := pki.ParseCertificates(data); err == nil && folder == "anchors" {
				o.Trust = o.Trust.With(certificates...)
			} else if policy, err := sigpolicy.Parse(data); err == nil {
				o.Policies = append(o.Policies, policy)
			} else if len(data) < 1<<20 {
				files = append(files, data)
			}
			return nil
		}))
	}
	seen := map[verdict.Status]int{}
	for _, f := range newRig(t).compare(o, map[string]time.Time{"sha512": pkitest.Date(2013, 1, 1)}, files) {
		if f != nil {
			seen[f.Report.Status]++
		}
	}
	if t.Log(seen, len(o.Policies), "policies"); len(seen) != 3 {
		t.Errorf("not every verdict was compared: %v", seen)
	}
}

func TestLargestReportsGiveWay(t *testing.T) {
	report := func(n int) item {
		return item{Finding: &upgrade.Finding{Report: verdict.Report{File: strings.Repeat("x", n)}}}
	}
	got := must(decode[result](must(result{[]item{report(10), report(9000), report(20)}}.encodeWithin(5000))))
	if got.Items[0].Finding == nil || got.Items[1].Finding != nil || got.Items[2].Finding == nil {
		t.Errorf("%+v", got)
	}
}

// A new option that the daemon sets must be added to packedRules, or workers would judge without it.
func TestEveryOptionIsAccountedFor(t *testing.T) {
	const known = "Options At Trust Calendar Data Source IgnorePolicy Policies PolicyFiles WaiveCaution Content Beside Relied Card SharedContent Bundle examine"
	for _, field := range reflect.VisibleFields(reflect.TypeFor[check.Options]()) {
		if !slices.Contains(strings.Fields(known), field.Name) {
			t.Errorf("do workers need the option %s?", field.Name)
		}
	}
}

// BenchmarkQueue rehashes a full link's files through NATS with a worker that reads nothing, which
// gives the most that a coordinator can hand out. The server and the worker share its cores.
func BenchmarkQueue(b *testing.B) {
	const files = 10_000
	old, fresh := store.DigestOf(pki.SHA256, nil), store.DigestOf(pki.SHA512, nil)
	entries := make([]integrity.Entry, files)
	for i := range entries {
		entries[i] = integrity.Entry{File: fmt.Sprintf("objects/2031/01/15/decision-%08d.pdf", i), Digest: old}
	}
	for _, perJob := range []int{10, 100, 500} {
		b.Run(fmt.Sprint("job_files=", perJob), func(b *testing.B) {
			r := newRig(b)
			r.Options.JobFiles = perJob
			for range 4 {
				r.work(8, func(_ context.Context, j *queue.Job) ([]byte, error) {
					return encode(result{slices.Repeat([]item{{Digests: []store.Digest{fresh, old}}}, len(must(decode[job](j.Body)).Files))})
				})
			}
			rehash := func() {
				if _, _, err := (integrity.Reader{Workers: r}).Rehash(b.Context(), entries, pki.SHA512); err != nil || r.last.Answered != files {
					b.Fatal(err, r.last)
				}
			}
			for rehash(); b.Loop(); { // the first makes the queue
				rehash()
			}
			rate := float64(files*b.N) / b.Elapsed().Seconds()
			b.ReportMetric(rate, "files/s")
			b.ReportMetric(rate/float64(perJob), "jobs/s")
		})
	}
}
