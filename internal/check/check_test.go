package check

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"
	"unicode"

	"example.com/archived/internal/ber"
	"example.com/archived/internal/card/cardtest"
	"example.com/archived/internal/formats/cades"
	"example.com/archived/internal/pki/ltv"
	"example.com/archived/internal/pki/pkitest"
	"example.com/archived/internal/pki/verdict"
)

// desk is a folder, and a PKI that signs the files in it.
type desk struct {
	*pkitest.PKI
	t   *testing.T
	dir string
}

func newDesk(t *testing.T) desk {
	p := pkitest.New(t, pkitest.Date(2030, 1, 1))
	p.Tick = time.Second
	return desk{p, t, t.TempDir()}
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func (d desk) options() Options {
	return Options{Options: ltv.Options{At: d.Now(), Trust: d.Trust(), Source: d.PKI}}
}

func (d desk) upgradeOptions() ltv.UpgradeOptions {
	return ltv.UpgradeOptions{Options: d.options().Options, Clock: d.Now, Stamper: d.Root.NewTSA("TSA")}
}

func (d desk) sign(signer, content string) string {
	return string(must(cades.Sign(d.t.Context(), []byte(content), cades.SignOptions{Signer: d.Root.NewSigner(signer), Time: d.Now()})))
}

func (d desk) signDetached(content string) string {
	info := must(must(ber.Parse([]byte(d.sign("Clerk", content)))).Children())
	var fields [][]byte
	for i, field := range must(must(info[1].Children())[0].Children()) {
		if fields = append(fields, field.Raw); i == 2 { // encapContentInfo keeps only its type
			fields[i] = ber.Seq(must(field.Children())[0].Raw)
		}
	}
	return string(ber.Seq(info[0].Raw, ber.Encode(ber.Context(0), ber.Seq(fields...))))
}

func (d desk) write(name, content string) string {
	d.t.Helper()
	path := filepath.Join(d.dir, name)
	if err := errors.Join(os.MkdirAll(filepath.Dir(path), 0o755), os.WriteFile(path, []byte(content), 0o644)); err != nil {
		d.t.Fatal(err)
	}
	return path
}

func (d desk) expect(path string, o Options, status verdict.Status, code string) Report {
	d.t.Helper()
	r := File(d.t.Context(), path, o)
	if r.Status != status || code != "" && !r.Has(code) {
		d.t.Fatalf("%s: got %+v, want %v with %q", filepath.Base(path), r.Verdict, status, code)
	}
	return r
}

func checkText(t *testing.T, content string, o Options) Report {
	return Reader(t.Context(), "name", strings.NewReader(content), int64(len(content)), o)
}

const opaqueHeader = "Content-Type: application/pkcs7-mime; smime-type=signed-data\n\n"

func TestKindComesFromTheContent(t *testing.T) {
	d := newDesk(t)
	signature := d.sign("Clerk", "text")
	for content, want := range map[string]string{
		signature:                "cades",
		signature[:100]:          "cades",
		opaqueHeader + signature: "smime",
		string(cardtest.NewIssuer(t).Record([]byte{1, 2, 3, 4}, cardtest.Blocks)):                                                                                 "card",
		strings.Repeat("00000000000000000000000000000000\n", 3) + "FFFFFFFFFFFFFF078069FFFFFFFFFFFF\n" + strings.Repeat("--------------------------------\n", 16): "card",
		"Content-Type: text/plain\n\nunsigned mail":                                                                                                               KindUnknown,
		strings.Repeat("0123456789abcdef", 9):                                                                                                                     KindUnknown,
		string(d.Root.Certificate().Raw):                                                                                                                          KindUnknown,
		`<?xml version="1.0"?><invoice>unsigned</invoice>`:                                                                                                        KindUnknown,
		"": KindUnknown,
	} {
		r := File(t.Context(), d.write("file.eml", content), d.options())
		if r.Kind != want || r.Err != nil || want == KindUnknown && !r.Has("unknown-format") {
			t.Errorf("%.30q: kind %s with %+v, want %s", content, r.Kind, r.Verdict, want)
		}
		if want != KindUnknown && !Candidate([]byte(content), int64(len(content))) {
			t.Errorf("%.30q is no candidate", content)
		}
	}
}

func ordinaryFiles() map[string][]byte {
	noise := make([]byte, HeadSize)
	_, _ = rand.NewChaCha8([32]byte{}).Read(noise)
	return map[string][]byte{
		"jpeg":  append([]byte("\xff\xd8\xff\xe0"), noise[4:]...),
		"text":  bytes.Repeat([]byte("Vážený pán, ďakujeme za list.\r\n"), 300)[:HeadSize],
		"json":  bytes.Repeat([]byte(`{"id": 1, "name": "text"}`+"\n"), 400)[:HeadSize],
		"small": noise[:1024],
	}
}

func TestOrdinaryFilesAreNoCandidates(t *testing.T) {
	for name, head := range ordinaryFiles() {
		if Candidate(head, int64(len(head))) {
			t.Errorf("%s is a candidate", name)
		}
	}
}

func BenchmarkCandidate(b *testing.B) {
	for name, head := range ordinaryFiles() {
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				Candidate(head, int64(len(head)))
			}
		})
	}
}

// faultyDisk serves a file's start, and calls fault for the rest.
type faultyDisk struct {
	io.ReaderAt
	fault func() error
}

func (f faultyDisk) ReadAt(p []byte, offset int64) (int, error) {
	if offset+int64(len(p)) > HeadSize {
		return 0, f.fault()
	}
	return f.ReaderAt.ReadAt(p, offset)
}

func TestPanicsAndReadErrorsBecomeReports(t *testing.T) {
	d := newDesk(t)
	signature := strings.NewReader(d.sign("Clerk", strings.Repeat("x", 2*HeadSize)))
	crashing := faultyDisk{signature, func() error { panic("index out of range") }}
	r := Reader(t.Context(), "a", crashing, signature.Size(), d.options())
	if r.Status != verdict.Indeterminate || r.Intact || r.Kind != cades.Kind || !r.Has("internal-error") || r.Err != nil {
		t.Errorf("panic: %+v", r)
	}
	if _, err := Upgrade(t.Context(), io.Discard, crashing, signature.Size(), d.upgradeOptions()); !errors.Is(err, errCrashed) {
		t.Errorf("panic in an upgrade: %v", err)
	}

	errDisk := errors.New("input/output error")
	r = Reader(t.Context(), "a", faultyDisk{signature, func() error { return errDisk }}, signature.Size(), d.options())
	if r.Status != verdict.Indeterminate || !errors.Is(r.Err, errDisk) || !r.Has("unreadable") {
		t.Errorf("read error: %+v", r)
	}

	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if r = Reader(ctx, "a", signature, signature.Size(), d.options()); r.Status != verdict.Indeterminate || !errors.Is(r.Err, context.Canceled) {
		t.Errorf("interrupted: %+v", r)
	}
}

func TestUpgradeDispatchesByKind(t *testing.T) {
	d := newDesk(t)
	d.write("scan.pdf", "document")
	for _, file := range []string{d.sign("Clerk", "text"), d.signDetached("document"), opaqueHeader + d.sign("Clerk", "text")} {
		var out strings.Builder
		content, done := ContentBeside(t.Context(), d.write("old", file))
		o := d.upgradeOptions()
		o.Content = content
		result, err := Upgrade(t.Context(), &out, strings.NewReader(file), int64(len(file)), o)
		done()
		if err != nil || result.Step != ltv.StepArchived || result.Timestamps != 2 {
			t.Fatalf("%+v, %v", result, err)
		}
		later := Options{Options: ltv.Options{At: d.Now().AddDate(5, 0, 0), Trust: d.Trust()}}
		d.expect(d.write("new", out.String()), later, verdict.Valid, "")
	}
	for _, file := range []string{"text", "Content-Type: text/plain\n\nmail", "+Sector: 0\n"} {
		if _, err := Upgrade(t.Context(), io.Discard, strings.NewReader(file), int64(len(file)), d.upgradeOptions()); !errors.Is(err, ErrNotUpgradable) {
			t.Errorf("%q: %v", file, err)
		}
	}
}

func TestTextFromAFileStaysText(t *testing.T) {
	d := newDesk(t)
	const name = "a\x1b[2J\u009b\u202e\nforged: valid"
	r := checkText(t, d.sign(name, "text"), Options{})
	r.File = name + "\xe9"
	var text strings.Builder
	if err := r.WriteText(&text); err != nil {
		t.Fatal(err)
	}
	line := must(json.Marshal(r))
	for _, out := range []string{text.String(), string(line)} {
		if strings.Contains(out, "\nforged") || strings.ContainsFunc(out, func(r rune) bool { return r != '\n' && !unicode.IsGraphic(r) }) {
			t.Errorf("unsafe output: %q", out)
		}
	}
	var back Report
	if err := json.Unmarshal(line, &back); err != nil || back.File != name+"%E9" || back.Signatures[0].Signer != r.Signatures[0].Signer {
		t.Errorf("read back as %+v, %v", back, err)
	}
}

func TestTextReport(t *testing.T) {
	day := func(year int) time.Time { return pkitest.Date(year, 3, 1) }
	expired := verdict.Pass()
	expired.Doubt("expired", "the certificate has expired")
	ended := verdict.Deadline{Time: day(2021), Cause: verdict.CauseSigner, Subject: "Clerk"}
	r := Report{Report: verdict.Report{File: "a.p7m", Kind: "cades", Verdict: expired, Intact: true, At: day(2030), ProtectedUntil: ended,
		Signatures: []verdict.Signature{{
			Level: "T", Verdict: verdict.Pass(), Signer: "Registry", Issuer: "CA", Covers: []string{"a.pdf", "b.pdf"}, ClaimedTime: day(2020), ProvenTime: day(2020),
			ProtectedUntil: verdict.Deadline{Time: day(2035), Cause: verdict.CauseHash, Subject: "sha256"},
			Timestamps:     []verdict.Timestamp{{Kind: "signature", Time: day(2020), Verdict: verdict.Pass(), Intact: true, Authority: "TSA"}},
			Profiles:       []verdict.Profile{{Name: "NBÚ form A.2", Findings: []verdict.Finding{{Clause: "A.2", Message: "no policy is named"}}}},
		}, {Level: "B", Verdict: expired, Signer: "Clerk", ProtectedUntil: ended}},
	}}
	const want = `a.p7m: indeterminate
  Kind                 CAdES signature
  Judged as of         2030-03-01 00:00:00 UTC
  Intact               yes: what is signed has not changed
  Protection ended     2021-03-01 00:00:00 UTC, the end of the signer's certificate or its path (Clerk)

  Signature 1 of 2: valid
    Signed by          Registry
    Certified by       CA
    Covers             a.pdf
                       b.pdf
    Signed on          2020-03-01 00:00:00 UTC, by the signer's own word
    Proven time        2020-03-01 00:00:00 UTC
    Level              T (time-stamped)
    Time-stamps        2020-03-01 00:00:00 UTC, signature, by TSA: valid
    Protected until    2035-03-01 00:00:00 UTC, the end of a hash algorithm (sha256)

    Conformance to profiles, which has no bearing on the verdict
      NBÚ form A.2: does not conform
        - no policy is named (A.2)

  Signature 2 of 2: indeterminate
    Signed by          Clerk
    Proven time        none: no valid time-stamp shows when it was made
    Level              B (no time-stamp)
    Protection ended   2021-03-01 00:00:00 UTC, the end of the signer's certificate or its path (Clerk)
    Why                - the certificate has expired [expired]
`
	var got strings.Builder
	if err := r.WriteText(&got); err != nil || got.String() != want {
		t.Errorf("got, with error %v:\n%s", err, &got)
	}
}

func TestWrapForATerminal(t *testing.T) {
	got := strings.Join(wrap("- the certificate of Registry does not lead to a trust anchor", 32), "\n")
	if got != "- the certificate of Registry\n  does not lead to a trust\n  anchor" {
		t.Errorf("got:\n%s", got)
	}
}
