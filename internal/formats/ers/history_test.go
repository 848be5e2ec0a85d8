package ers

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/ltv"
	"example.com/archived/internal/pki/pkitest"
	"example.com/archived/internal/pki/verdict"
	"example.com/archived/internal/testenv"
)

const year = 365 * 24 * time.Hour

// office time-stamps numbered files, each batch under a new authority that lasts ten years.
type office struct {
	t testing.TB
	*pkitest.PKI
	History
	last     uint64
	start    time.Time
	calendar *pki.Calendar
}

func newOffice(t testing.TB) *office {
	start := pkitest.Date(2030, 1, 1)
	return &office{t: t, PKI: pkitest.New(t, start), start: start}
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func document(n uint64) []byte { return fmt.Appendf(nil, "document %d", n) }

func upTo(last uint64) (all []uint64) {
	for n := uint64(1); n <= last; n++ {
		all = append(all, n)
	}
	return all
}

func filesOf(h pki.Hash, numbers ...uint64) (files []File) {
	for _, n := range numbers {
		files = append(files, File{n, h.Sum(document(n))})
	}
	return files
}

func (o *office) stamp(h pki.Hash, numbers ...uint64) *Batch {
	return o.stampFiles(h, filesOf(h, numbers...))
}

// stampFiles adds the batch as it comes back from storage.
func (o *office) stampFiles(h pki.Hash, files []File) *Batch {
	o.t.Helper()
	o.Advance(time.Second)
	b := must(o.Next(o.t.Context(), h, files, &Completer{Options: ltv.Options{At: o.Now(), Trust: o.Trust(), Source: o.PKI}}))
	o.last++
	if err := b.Stamp(o.t.Context(), o.Root.NewTSA(fmt.Sprint("TSA ", o.last))); err != nil {
		o.t.Fatal(err)
	}
	o.Add(o.last, must(ParseBatch(b.Marshal())))
	return b
}

func (o *office) record(n uint64) *Record {
	o.t.Helper()
	r, _, err := o.Record(n)
	if err != nil {
		o.t.Fatal(err)
	}
	return r
}

func content(name string, data []byte) ltv.Content {
	return ltv.Content{Name: name, Open: func() (io.ReadCloser, error) { return io.NopCloser(bytes.NewReader(data)), nil }}
}

// verify judges offline, at the office's time.
func (o *office) verify(der []byte, numbers ...uint64) verdict.Report {
	opts := ltv.Options{At: o.Now(), Trust: o.Trust(), Calendar: o.calendar}
	for _, n := range numbers {
		opts.Content = append(opts.Content, content(fmt.Sprint(n), document(n)))
	}
	return must(Verify(o.t.Context(), bytes.NewReader(der), int64(len(der)), opts))
}

func (o *office) wantProven(n uint64, since time.Time, kinds ...string) {
	o.t.Helper()
	r := o.verify(o.record(n).Marshal(), n)
	var got []string
	for _, stamp := range r.Signatures[0].Timestamps {
		got = append(got, stamp.Kind)
	}
	if r.Status != verdict.Valid || !r.Intact || r.Signatures[0].ProvenTime.Sub(since).Abs() > time.Minute || !slices.Equal(got, kinds) {
		o.t.Errorf("file %d: want valid since %v with %v, got %+v", n, since, kinds, r)
	}
}

func TestEveryLeafOfEverySmallTree(t *testing.T) {
	for size := uint64(1); size <= 13; size++ {
		o := newOffice(t)
		o.stamp(pki.SHA256, upTo(size)...)
		for n := uint64(1); n <= size; n++ {
			o.wantProven(n, o.start, KindInitial)
			if r := o.verify(o.record(n).Marshal(), size+1); r.Status != verdict.Invalid || r.Intact || !r.Has("digest-mismatch") {
				t.Errorf("%d of %d, with another file: %+v", n, size, r)
			}
		}
	}
}

func TestRenewalCarriesTheProofOverDecadesOffline(t *testing.T) {
	o := newOffice(t)
	o.calendar = must(pki.DefaultCalendar().WithSunsets(map[string]time.Time{"sha256": pkitest.Date(2047, 1, 1), "ecdsa": pkitest.Date(2200, 1, 1)}))
	o.PKI = pkitest.New(t, o.start, pkitest.Hash(pki.SHA512))
	stamp := func(h pki.Hash) {
		b := must(o.Next(t.Context(), h, filesOf(h, 1, 2, 3), &Completer{Options: ltv.Options{At: o.Now(), Trust: o.Trust(), Source: o.PKI}}))
		if err := b.Stamp(t.Context(), o.Root.NewTSA("TSA", pkitest.Hash(pki.SHA512))); err != nil {
			t.Fatal(err)
		}
		o.last++
		o.Add(o.last, b)
	}
	stamp(pki.SHA256)
	o.Advance(8 * year)
	stamp(pki.SHA256)
	withoutRehash := o.record(2).Marshal()
	o.Advance(8 * year)
	stamp(pki.SHA512)
	o.Advance(year + year/2)
	if r := o.verify(withoutRehash, 2); r.Status != verdict.Indeterminate || !r.Intact || !r.Has("lapsed") {
		t.Errorf("after the hash has ended, without a hash-tree renewal: %+v", r)
	}
	o.Advance(6 * year)
	stamp(pki.SHA512)
	o.Advance(9 * year)
	o.wantProven(2, o.start, KindInitial, KindRenewal, KindRehash, KindRenewal)
	if until := o.verify(o.record(2).Marshal(), 2).ProtectedUntil; until.Cause != verdict.CauseTSA || until.Time.Sub(o.Now().Add(year)).Abs() > year/10 {
		t.Errorf("protected until %+v", until)
	}
}

func TestALateRenewalProvesOnlyFromThenOn(t *testing.T) {
	o := newOffice(t)
	o.stamp(pki.SHA256, 1, 2)
	late := o.Advance(11 * year)
	o.stamp(pki.SHA256, 1, 2)
	r := o.verify(o.record(1).Marshal(), 1)
	if r.Status != verdict.Indeterminate || !r.Intact || !r.Has("lapsed") || r.Signatures[0].ProvenTime.Before(late) {
		t.Errorf("%+v", r)
	}
}

func TestARevokedAuthorityProvesNothing(t *testing.T) {
	o := newOffice(t)
	b := o.stamp(pki.SHA256, 1)
	o.Root.Revoke(b.Token.Signer, o.Advance(time.Hour), pki.ReasonKeyCompromise)
	o.Advance(time.Hour)
	o.stamp(pki.SHA256, 1)
	if r := o.verify(o.record(1).Marshal(), 1); r.Status == verdict.Valid || !r.Has(pki.CodeRevoked) {
		t.Errorf("%+v", r)
	}
}

func TestMergingTreesOfAnyHashTakesOneStamp(t *testing.T) {
	o := newOffice(t)
	o.stamp(pki.SHA256, 1, 2, 3)
	o.stamp(pki.SHA512, 4, 5)
	o.stamp(pki.SHA512, 6)
	merged := o.Advance(year)
	if b := o.stamp(pki.SHA512, upTo(7)...); len(b.tree[0]) != 3+2+1 {
		t.Errorf("%d leaves, want one for each rehashed file, renewed token and new file", len(b.tree[0]))
	}
	o.stamp(pki.SHA512, upTo(7)...)
	o.wantProven(2, o.start, KindInitial, KindRehash, KindRenewal)
	o.wantProven(5, o.start, KindInitial, KindRenewal, KindRenewal)
	o.wantProven(6, o.start, KindInitial, KindRenewal, KindRenewal)
	o.wantProven(7, merged, KindInitial, KindRenewal)
}

func TestAFileWithoutADigestGetsNoNewLeafUntilItIsBack(t *testing.T) {
	o := newOffice(t)
	o.stamp(pki.SHA256, 1, 2, 3)
	o.stampFiles(pki.SHA512, append(filesOf(pki.SHA512, 1), File{Number: 2}, File{Number: 4}))
	o.wantProven(1, o.start, KindInitial, KindRehash)
	o.wantProven(2, o.start, KindInitial)
	o.wantProven(3, o.start, KindInitial)
	if _, _, err := o.Record(4); !errors.Is(err, ErrNoRecord) {
		t.Errorf("a file that never had a digest: %v", err)
	}
	o.stamp(pki.SHA512, 1, 2)
	o.wantProven(1, o.start, KindInitial, KindRehash, KindRenewal)
	o.wantProven(2, o.start, KindInitial, KindRehash)
}

func TestARecordNeedsEveryBatchBehindIt(t *testing.T) {
	o := newOffice(t)
	batches := []*Batch{o.stamp(pki.SHA256, 1), o.stamp(pki.SHA256, 1), o.stamp(pki.SHA512, 1)}
	for lost := range 2 {
		var h History
		for i, b := range batches {
			if i != lost {
				h.Add(uint64(i+1), b)
			}
		}
		if _, _, err := h.Record(1); err == nil {
			t.Errorf("a record was drawn without batch %d", lost+1)
		}
	}
}

func TestARenewalMustBeLater(t *testing.T) {
	o := newOffice(t)
	o.stamp(pki.SHA256, 1)
	b := must(o.Next(t.Context(), pki.SHA256, filesOf(pki.SHA256, 1), &Completer{}))
	if err := b.Stamp(t.Context(), o.Root.NewTSA("TSA")); err == nil || b.Token != nil {
		t.Errorf("a token of the same time was taken: %v", err)
	}
}

func TestBouncyCastleAcceptsOurRecords(t *testing.T) {
	java := testenv.Program(t, "java")
	var jars []string
	for _, name := range []string{"bcprov", "bcutil", "bcpkix"} {
		jars = append(jars, "/usr/share/java/"+name+".jar")
		if _, err := os.Stat(jars[len(jars)-1]); err != nil {
			testenv.Missing(t, "Bouncy Castle (libbcpkix-java) is not installed")
		}
	}
	// In so short a run, optimising would cost more than the work.
	dir, args := t.TempDir(), []string{"-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC", "-cp", strings.Join(jars, ":"), "testdata/CheckRecord.java"}
	var cases []string
	write := func(data []byte) string {
		path := filepath.Join(dir, fmt.Sprint(len(args)))
		if err := os.WriteFile(path, data, 0o600); err != nil {
			t.Fatal(err)
		}
		return path
	}
	for _, size := range []uint64{1, 2, 3, 1000} {
		o := newOffice(t)
		o.stamp(pki.SHA256, size+1) // another chain, which the first renewal merges
		all := upTo(size)
		for step, h := range []pki.Hash{pki.SHA256, pki.SHA256, pki.SHA512, pki.SHA512, pki.SHA3_256} {
			o.stamp(h, all...)
			all = upTo(size + 1)
			for _, n := range slices.Compact([]uint64{1, (size + 1) / 2, size}) {
				record := o.record(n)
				record.Newest().Token = must((&Completer{Options: ltv.Options{At: o.Now(), Trust: o.Trust(), Source: o.PKI}}).Complete(t.Context(), record.Newest().Token))
				for _, file := range [][]byte{document(n), append(document(n), '.')} {
					args = append(args, write(record.Marshal()))
					args = append(args, write(file))
					cases = append(cases, fmt.Sprintf("file %d of %d after %d renewals", n, size, step))
				}
			}
		}
	}
	out, err := exec.CommandContext(t.Context(), java, args...).CombinedOutput()
	answers := strings.Split(strings.TrimSpace(string(out)), "\n")
	if err != nil || len(answers) != len(cases) {
		t.Fatalf("%v: %s", err, out)
	}
	for i, answer := range answers {
		if changed := i%2 == 1; (answer == "accepted") == changed {
			t.Errorf("%s, changed %t: %s", cases[i], changed, answer)
		}
	}
}

func FuzzParseBatch(f *testing.F) {
	o := newOffice(f)
	f.Add(o.stamp(pki.SHA256, 1, 2, 3).Marshal())
	f.Add(o.stamp(pki.SHA256, 1, 2, 4).Marshal())
	f.Add(o.stamp(pki.SHA512, 1, 2, 4).Marshal())
	f.Fuzz(func(t *testing.T, der []byte) {
		b, err := ParseBatch(der)
		if err != nil {
			return
		}
		var h History
		h.Add(1, b)
		h.Add(2, b)
		for _, file := range b.files {
			if r, _, err := h.Record(file.file); err == nil && len(r.Marshal()) == 0 {
				t.Error("an empty record")
			}
		}
	})
}

// BenchmarkBatch sets each step for 10,000 files beside hashing their digests once.
func BenchmarkBatch(b *testing.B) {
	o := newOffice(b)
	all := upTo(10_000)
	first, rehashed := filesOf(pki.SHA256, all...), filesOf(pki.SHA512, all...)
	stored := o.stampFiles(pki.SHA256, first).Marshal()
	next := func(h *History, hash pki.Hash, files []File) func() {
		return func() { must(h.Next(b.Context(), hash, files, &Completer{})) }
	}
	for _, step := range []struct {
		name string
		run  func()
	}{
		{"peer-sha256", func() {
			for _, f := range first {
				pki.SHA256.Sum(f.Digest)
			}
		}},
		{"seal", next(&History{}, pki.SHA256, first)},
		{"timestamp-renewal", next(&o.History, pki.SHA256, first)},
		{"hash-tree-renewal", next(&o.History, pki.SHA512, rehashed)},
		{"load-and-draw-one", func() {
			var h History
			h.Add(1, must(ParseBatch(stored)))
			r, _, _ := h.Record(5000)
			r.Marshal()
		}},
	} {
		b.Run(step.name, func(b *testing.B) {
			for b.Loop() {
				step.run()
			}
		})
	}
}
