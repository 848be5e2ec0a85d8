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
	"example.com/archived/internal/testenv"
)

func reportRate(b *testing.B) { b.ReportMetric(float64(b.N)/b.Elapsed().Seconds(), "files/s") }

// BenchmarkVerify validates a signature with two archive time-stamps in full. OpenSSL, a process
// for each file, checks only the signature value. Run it with -cpu 1.
func BenchmarkVerify(b *testing.B) {
	signature := testenv.CorpusFile(b, "eu/cades/CAdESDoubleLTA.p7m")
	var o ltv.Options
	s := must(openSingle(b.Context(), signature, o))
	for _, cert := range s.sig.Held().Certificates {
		if cert.SelfIssued() {
			o.Trust = o.Trust.With(cert)
		}
	}
	o.At = s.newestArchive().Token.Time.Add(time.Hour)
	b.Run("archived", func(b *testing.B) {
		for b.Loop() {
			if report := verify(b, signature, o); report.Status != verdict.Valid || report.Has("timestamp-not-counted") {
				b.Fatal(report.Verdict)
			}
		}
		reportRate(b)
	})
	b.Run("openssl", func(b *testing.B) {
		p := newPeer(newWorld(b))
		p.write("signature", signature)
		for b.Loop() {
			p.run("cms -verify -noverify -binary -inform DER -in signature")
		}
		reportRate(b)
	})
}

// BenchmarkUpgrade takes 1 KiB signed with RSA-2048 from level B to level A: two time-stamps from an
// authority in the process, the CRLs, and the check of the result. Run it with -cpu 1.
func BenchmarkUpgrade(b *testing.B) {
	for name, key := range map[string][]pkitest.Option{"RSA-2048 TSA": {pkitest.RSA(2048)}, "P-256 TSA": nil} {
		b.Run(name, func(b *testing.B) {
			w := &world{PKI: pkitest.New(b, pkitest.Date(2026, 1, 1), pkitest.RSA(2048)), t: b}
			w.Tick, w.ca = time.Second, w.Root.NewCA("CA", pkitest.RSA(2048))
			w.signer, w.tsa = w.ca.NewSigner("Signer", pkitest.RSA(2048)), w.Root.NewTSA("TSA", key...)
			signature := must(cmssig.Sign(w.signer, cms.OIDData, bytes.Repeat([]byte{'x'}, 1024), cmssig.SignOptions{Named: w.signer.Chain[:1], Embedded: w.signer.Chain}))
			// CRLs from after every time-stamp of the run, as a cache would hold them.
			later := w.Now().Add(30 * day)
			crls := pki.Data{CRLs: []*pki.CRL{w.ca.CRL(later), w.Root.CRL(later)}}
			var inTSA time.Duration
			timed := stamperFunc(func(h pki.Hash, digest []byte) (*tsp.Token, error) {
				start := time.Now()
				defer func() { inTSA += time.Since(start) }()
				return w.tsa.Stamp(b.Context(), h, digest)
			})
			for b.Loop() {
				w.archive(signature, noSource, func(o *ltv.UpgradeOptions) { o.Data, o.Stamper = crls, timed })
			}
			reportRate(b)
			b.ReportMetric(100*inTSA.Seconds()/b.Elapsed().Seconds(), "%-in-TSA")
		})
	}
}
