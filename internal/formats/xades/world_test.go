package xades_test

import (
	"strings"
	"testing"
	"time"

	"example.com/archived/internal/formats/xades"
	"example.com/archived/internal/formats/xades/xadestest"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/ltv"
	"example.com/archived/internal/pki/pkitest"
	"example.com/archived/internal/pki/verdict"
)

const year = 365 * 24 * time.Hour

// world is a PKI with one signer and one time-stamp authority, under different CAs.
type world struct {
	*pkitest.PKI
	t      testing.TB
	ca     *pkitest.CA
	signer *pki.Signer
	tsa    *pkitest.TSA
	// content is offered to every call.
	content []ltv.Content
}

func newWorld(t testing.TB, signer ...pkitest.Option) *world {
	p := pkitest.New(t, pkitest.Date(2025, 1, 1))
	p.Tick = time.Second
	ca := p.Root.NewCA("CA")
	return &world{PKI: p, t: t, ca: ca, signer: ca.NewSigner("Signer", signer...), tsa: p.Root.NewTSA("TSA")}
}

// sign puts the template where the document says SIGNATURE, and signs it.
func (w *world) sign(document string, template xadestest.Template) string {
	w.t.Helper()
	if template.Signer == nil {
		template.Signer = w.signer
	}
	return xadestest.Sign(w.t, strings.Replace(document, "SIGNATURE", template.String(), 1), template.Signer, w.content...)
}

// invoice returns a document with an enveloped signature.
func (w *world) invoice() string {
	return w.sign("<invoice><total>100</total>SIGNATURE</invoice>", xadestest.Template{References: xadestest.Reference("", xadestest.Enveloped)})
}

func (w *world) offline() ltv.Options {
	return ltv.Options{At: w.Now(), Trust: w.Trust(), Content: w.content, IgnorePolicy: true}
}

func (w *world) online() ltv.Options {
	o := w.offline()
	o.Source = w.PKI
	return o
}

func verify(t testing.TB, file string, o ltv.Options) verdict.Report {
	t.Helper()
	report, err := xades.Verify(t.Context(), strings.NewReader(file), int64(len(file)), o)
	if err != nil {
		t.Fatal(err)
	}
	return report
}

// expect checks a report's status, whether it is intact, and that it gives the reasons.
func expect(t testing.TB, report verdict.Report, status verdict.Status, intact bool, codes ...string) {
	t.Helper()
	if report.Status != status || report.Intact != intact {
		t.Errorf("%s, intact %v; want %s, %v: %v", report.Status, report.Intact, status, intact, report.Reasons)
	}
	for _, code := range codes {
		if !report.Has(code) {
			t.Errorf("no reason %s in %v", code, report.Reasons)
		}
	}
}

func (w *world) upgradeOptions() ltv.UpgradeOptions {
	return ltv.UpgradeOptions{Options: w.online(), Clock: w.Now, Stamper: w.tsa, Renew: true}
}

func upgrade(t testing.TB, file string, o ltv.UpgradeOptions) (string, ltv.UpgradeResult) {
	t.Helper()
	var out strings.Builder
	result, err := xades.Upgrade(t.Context(), &out, strings.NewReader(file), int64(len(file)), o)
	if err != nil {
		t.Fatal(err)
	}
	if result.Changed != (out.Len() > 0) {
		t.Fatalf("changed is %v, and %d bytes were written", result.Changed, out.Len())
	}
	return out.String(), result
}

// archive adds an archive time-stamp, after which the file must be valid offline.
func (w *world) archive(file string) string {
	w.t.Helper()
	out, result := upgrade(w.t, file, w.upgradeOptions())
	if result.State != ltv.Done || result.Step != ltv.StepArchived || !result.Changed {
		w.t.Fatalf("%+v", result)
	}
	expect(w.t, verify(w.t, out, w.offline()), verdict.Valid, true)
	return out
}

// replace changes the first occurrence of old, which must exist.
func replace(t testing.TB, file, old, with string) string {
	t.Helper()
	if !strings.Contains(file, old) {
		t.Fatalf("no %q in %s", old, file)
	}
	return strings.Replace(file, old, with, 1)
}

// element returns the markup of the first element with this qualified name.
func element(t testing.TB, file, name string) string {
	t.Helper()
	start, end := strings.Index(file, "<"+name), strings.Index(file, "</"+name+">")
	if start < 0 || end < start {
		t.Fatalf("no %s in %s", name, file)
	}
	return file[start : end+len(name)+3]
}
