package cades

import (
	"bytes"
	"testing"
	"time"

	"example.com/archived/internal/cms"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/cmssig"
	"example.com/archived/internal/pki/ltv"
	"example.com/archived/internal/pki/pkitest"
	"example.com/archived/internal/pki/tsp"
	"example.com/archived/internal/pki/verdict"
)

const (
	day  = 24 * time.Hour
	year = 365 * day
)

var text = []byte("A document\x00\x00with zero bytes in it.\n")

// world is a root with a CA that certifies a signer for two years, and a TSA for ten.
type world struct {
	*pkitest.PKI
	t      testing.TB
	ca     *pkitest.CA
	signer *pki.Signer
	tsa    *pkitest.TSA
	// content is offered for detached signatures.
	content  []ltv.Content
	calendar *pki.Calendar
}

func newWorld(t testing.TB) *world {
	w := &world{PKI: pkitest.New(t, pkitest.Date(2029, 12, 31)), t: t}
	w.Tick = time.Second
	w.ca = w.Root.NewCA("CA")
	w.signer, w.tsa = w.ca.NewSigner("Signer"), w.Root.NewTSA("TSA")
	w.Set(pkitest.Date(2030, 1, 1).Add(10 * time.Hour))
	return w
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// sign makes a signature of level T, or of level B if stamper is nil.
func (w *world) sign(stamper tsp.Stamper) []byte {
	return must(Sign(w.t.Context(), text, SignOptions{Signer: w.signer, Time: w.Now(), Stamper: stamper}))
}

func (w *world) offline() ltv.Options {
	return ltv.Options{At: w.Now(), Trust: w.Trust(), Content: w.content, Calendar: w.calendar}
}

func (w *world) online() ltv.Options {
	o := w.offline()
	o.Source = w.PKI
	return o
}

func (w *world) complete(signature []byte) []byte {
	w.t.Helper()
	completed, missing, err := Complete(w.t.Context(), signature, w.online())
	if err != nil || len(missing) > 0 {
		w.t.Fatal(err, missing)
	}
	return completed
}

type option func(*ltv.UpgradeOptions)

func renew(o *ltv.UpgradeOptions)      { o.Renew = true }
func incomplete(o *ltv.UpgradeOptions) { o.AllowIncomplete = true }
func noSource(o *ltv.UpgradeOptions)   { o.Source = nil }
func version(v int) option             { return func(o *ltv.UpgradeOptions) { o.ArchiveVersion = v } }
func grace(d time.Duration) option     { return func(o *ltv.UpgradeOptions) { o.Grace = d } }

// upgrade returns the new version, or the old one if nothing changed.
func (w *world) upgrade(signature []byte, options ...option) ([]byte, ltv.UpgradeResult) {
	w.t.Helper()
	o := ltv.UpgradeOptions{Options: w.online(), Clock: w.Now, Stamper: w.tsa}
	for _, option := range options {
		option(&o)
	}
	var out bytes.Buffer
	result, err := Upgrade(w.t.Context(), &out, bytes.NewReader(signature), int64(len(signature)), o)
	if err != nil || result.Changed != (out.Len() > 0) {
		w.t.Fatalf("wrote %d bytes: %+v, %v", out.Len(), result, err)
	}
	if !result.Changed {
		return signature, result
	}
	return out.Bytes(), result
}

// archive is an upgrade that must add an archive time-stamp.
func (w *world) archive(signature []byte, options ...option) []byte {
	w.t.Helper()
	upgraded, result := w.upgrade(signature, options...)
	if !result.Changed || result.State != ltv.Done || result.Step != ltv.StepArchived {
		w.t.Fatalf("not archived: %+v", result)
	}
	return upgraded
}

// expect verifies a signature, and wants a status and reasons with the given codes.
func (w *world) expect(signature []byte, o ltv.Options, status verdict.Status, codes ...string) verdict.Report {
	w.t.Helper()
	report := verify(w.t, signature, o)
	right := report.Status == status
	for _, code := range codes {
		right = right && report.Has(code)
	}
	if !right {
		w.t.Fatalf("want %s %v, got %v", status, codes, report.Verdict)
	}
	return report
}

// edit changes the first signer of a signature.
func edit(signature []byte, change func(*cms.SignedData, *cms.Signer) error) []byte {
	sd := must(cms.Parse(signature))
	must(0, change(sd, sd.Signers[0]))
	return must(sd.Bytes())
}

// merged returns the first signature with the signers and certificates of the second as well.
func merged(first, second []byte) []byte {
	other := must(cms.Parse(second))
	return edit(first, func(sd *cms.SignedData, _ *cms.Signer) error {
		sd.Signers = append(sd.Signers, other.Signers...)
		return sd.AddCertificates(cms.Raws(other.Certificates.Items)...)
	})
}

// countersigned adds a countersignature by another signer of the same CA.
func (w *world) countersigned(signature []byte) []byte {
	return edit(signature, func(sd *cms.SignedData, s *cms.Signer) error {
		other := must(cms.Parse(must(Sign(w.t.Context(), s.Signature, SignOptions{Signer: w.ca.NewSigner("Witness"), Time: w.Now(), Stamper: w.tsa}))))
		must(0, cmssig.Store(sd, cmssig.StoredData(other).Without(cmssig.StoredData(sd))))
		return s.AddUnsigned(cms.OIDCountersignature, other.Signers[0].Bytes())
	})
}

func kinds(s verdict.Signature) (all []string) {
	for _, t := range s.Timestamps {
		all = append(all, t.Kind)
	}
	return all
}

// stamp issues a token over data, whatever the certificate of the TSA allows.
func (w *world) stamp(data []byte) *tsp.Token {
	return must(tsp.Issue(w.tsa.Signer, tsp.Info{Policy: pkitest.Policy, Hash: pki.SHA256, Imprint: pki.SHA256.Sum(data), Time: w.Advance(time.Second)}))
}
