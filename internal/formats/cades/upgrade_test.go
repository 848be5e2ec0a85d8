package cades

import (
	"bytes"
	"context"
	"encoding/pem"
	"errors"
	"io"
	"slices"
	"testing"
	"testing/synctest"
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

func (w *world) expectProgress(p ltv.Progress, step ltv.Step, state ltv.State, code string) {
	w.t.Helper()
	if p.Step != step || p.State != state || code != "" && !(verdict.Verdict{Reasons: p.Reasons}).Has(code) {
		w.t.Fatalf("want %s, %s, %q; got %+v", step, state, code, p)
	}
}

func TestCorpusTakesAnotherArchiveStamp(t *testing.T) {
	w := newWorld(t)
	for _, r := range corpusRows(t, "index.tsv") {
		t.Run(r["path"], func(t *testing.T) {
			w.t, w.content = t, r.options(t).Content
			signature := testenv.CorpusFile(t, r["path"])
			before := verify(t, signature, w.offline())
			if !before.Intact {
				if _, result := w.upgrade(signature, noSource, renew); result.Changed || result.State != ltv.Impossible {
					t.Errorf("a broken file: %+v", result)
				}
				return
			}
			for range 2 {
				signature = w.archive(signature, noSource, renew, incomplete)
				after := verify(t, signature, w.offline())
				for i, s := range after.Signatures {
					if !s.Intact || s.Level != "A" || len(s.Timestamps) <= len(before.Signatures[i].Timestamps) {
						t.Fatalf("signer %d: %v, %v", i, kinds(s), s.Verdict)
					}
				}
				before = after
			}
		})
	}
}

func TestCorpusStaysValidAfterItsAuthoritiesExpire(t *testing.T) {
	for _, r := range corpusRows(t, "verdicts.tsv") {
		if r["expected"] != "valid" {
			continue
		}
		t.Run(r["path"], func(t *testing.T) {
			o := r.options(t)
			w := &world{PKI: pkitest.New(t, o.At), t: t}
			w.Tick, w.tsa, o.Trust = time.Second, w.Root.NewTSA("TSA"), o.Trust.With(w.Root.Certificate())
			upgraded := w.archive(testenv.CorpusFile(t, r["path"]), renew, incomplete, func(u *ltv.UpgradeOptions) { u.Options = o })
			o.At = w.Advance(9 * year)
			w.expect(upgraded, o, verdict.Valid)
		})
	}
}

func TestArchiveVersion(t *testing.T) {
	w := newWorld(t)
	policy := &PolicyID{OID: arcNBU + "1.2.3", Hash: pki.SHA256, Digest: pki.SHA256.Sum(nil)}
	w.ca.NewResponder("Responder", pkitest.NoCheck)
	zep, other := must(Sign(t.Context(), text, SignOptions{Signer: w.signer, Time: w.Now(), Policy: policy})), w.sign(nil)
	for _, c := range []struct {
		signature []byte
		forced    []int
		want      []string
		conforms  []bool // to form A.4, and to CAdES_ZEP
	}{
		{zep, []int{0, 0}, []string{"signature", "archive-v2", "archive-v2"}, []bool{true, true}},
		{zep, []int{0, 3, 0}, []string{"signature", "archive-v2", "archive-v3", "archive-v3"}, []bool{true, true}},
		{other, []int{0, 0}, []string{"signature", "archive-v3", "archive-v3"}, []bool{false, false}},
		{other, []int{2, 0}, []string{"signature", "archive-v2", "archive-v2"}, []bool{false, false}},
		{other, []int{0, 2, 0}, []string{"signature", "archive-v3", "archive-v2", "archive-v3"}, []bool{false, false}},
	} {
		for _, v := range c.forced {
			w.Advance(2 * day)
			c.signature = w.archive(c.signature, renew, version(v))
		}
		o := w.offline()
		o.IgnorePolicy, o.At = true, o.At.Add(3*year)
		s := w.expect(c.signature, o, verdict.Valid).Signatures[0]
		if !slices.Equal(kinds(s), c.want) || s.Profiles[0].Conforms != c.conforms[0] || s.Profiles[1].Conforms != c.conforms[1] {
			t.Errorf("%v: %v, %v", c.forced, kinds(s), s.Profiles)
		}
		if _, result := w.upgrade(c.signature); result.Changed || result.State != ltv.Done || !result.Deadline.Time.Equal(w.tsa.Certificate().NotAfter) {
			t.Errorf("without Renew: %+v", result)
		}
	}
}

func TestOldAnswerIsPassedOver(t *testing.T) {
	w := newWorld(t)
	w.ca.Responder = w.ca.Signer
	w.ca.Period = day // so that it answers from midnight, before the time-stamp
	stamped, result := w.upgrade(w.sign(nil))
	w.expectProgress(result.Progress, ltv.StepStamped, ltv.Waiting, pki.CodeStaleStatus)
	w.ca.Period = 0
	w.Advance(time.Minute)
	archived := w.archive(stamped)
	proven := w.expect(archived, w.offline(), verdict.Valid).Signatures[0].ProvenTime
	if responses := cmssig.StoredData(must(cms.Parse(archived))).OCSP; len(responses) != 1 || responses[0].ProducedAt.Before(proven) {
		t.Errorf("embedded %v for a time-stamp of %v", responses, proven)
	}
}

func TestWaitingForTheNextCRL(t *testing.T) {
	w := newWorld(t)
	w.ca.Period = day
	first := w.sign(nil)
	w.signer = w.ca.NewSigner("Second")
	stamped, result := w.upgrade(merged(first, w.sign(nil)))
	midnight := pkitest.Date(2030, 1, 2)
	if w.expectProgress(result.Progress, ltv.StepStamped, ltv.Waiting, pki.CodeStaleStatus); result.Timestamps != 2 || !result.RetryAt.Equal(midnight) {
		t.Errorf("%+v", result)
	}
	if _, again := w.upgrade(stamped); again.Changed || again.State != ltv.Waiting {
		t.Errorf("a second run before the CRL: %+v", again)
	}
	w.ca.Revoke(w.signer.Certificate(), midnight.Add(-15*time.Hour), pki.ReasonKeyCompromise)
	w.Set(result.RetryAt)
	archived, result := w.upgrade(stamped)
	w.expectProgress(result.Signers[0], ltv.StepArchived, ltv.Done, "")
	w.expectProgress(result.Signers[1], ltv.StepStamped, ltv.Impossible, pki.CodeRevoked)
	if s := w.expect(archived, w.offline(), verdict.Indeterminate, pki.CodeRevoked).Signatures[0]; s.Status != verdict.Valid || s.Level != "A" {
		t.Errorf("%+v", s)
	}
}

func TestGrace(t *testing.T) {
	w := newWorld(t)
	start := w.Now()
	stamped, result := w.upgrade(w.sign(nil), grace(day))
	if w.expectProgress(result.Progress, ltv.StepStamped, ltv.Waiting, pki.CodeStaleStatus); result.RetryAt.Sub(start).Round(time.Minute) != day {
		t.Errorf("retry at %v", result.RetryAt)
	}
	w.expect(w.archive(stamped, grace(day), incomplete), w.offline(), verdict.Valid)
	w.Set(result.RetryAt)
	w.expect(w.archive(stamped, grace(day)), w.offline(), verdict.Valid)

	// Waiting would outlast this certificate, and with it every source of its status.
	w.signer = w.ca.NewSigner("Brief", pkitest.Until(w.Now().Add(time.Hour)))
	w.archive(w.sign(nil), grace(2*time.Hour))
}

func TestWhatCannotBeCompleted(t *testing.T) {
	w := newWorld(t)
	unstamped := w.sign(nil)
	stamped, result := w.upgrade(unstamped, noSource)
	w.expectProgress(result.Progress, ltv.StepStamped, ltv.Waiting, pki.CodeNoStatus)
	w.Advance(3 * year)
	for code, signature := range map[string][]byte{
		"data-unobtainable": stamped, pki.CodeExpired: unstamped, "malformed": unstamped[:100],
		"digest-mismatch": bytes.Replace(unstamped, text[:5], []byte("Other"), 1),
	} {
		_, result := w.upgrade(signature)
		if w.expectProgress(result.Progress, result.Step, ltv.Impossible, code); result.Changed || !result.RetryAt.IsZero() {
			t.Errorf("%s: %+v", code, result)
		}
	}
}

func TestDetachedContentMayArriveLater(t *testing.T) {
	for _, v := range []int{2, 3} {
		w := newWorld(t)
		waiting, result := w.upgrade(detach(w.sign(nil)), version(v))
		w.expectProgress(result.Progress, ltv.StepStamped, ltv.Waiting, "content-missing")
		if len(result.MissingContent) != 1 || !result.MissingContent[0].Matches(text) {
			t.Fatalf("%+v", result)
		}
		w.content = candidate("late", text)
		w.expect(w.archive(waiting, version(v)), w.offline(), verdict.Valid)
	}
}

func TestThirtyYears(t *testing.T) {
	for _, v := range []int{2, 3} {
		w := newWorld(t)
		w.calendar = must(pki.DefaultCalendar().WithSunsets(map[string]time.Time{"sha256": pkitest.Date(2045, 1, 1)}))
		signature := w.archive(w.countersigned(w.sign(nil)), version(v))
		first := verify(t, signature, w.offline()).Signatures[0].ProvenTime
		for range 4 {
			w.Advance(7 * year)
			// Each authority has a CA of its own, whose status only the next renewal can preserve.
			root := w.NewRoot("Root "+w.Now().Format("2006"), pkitest.Hash(pki.SHA512))
			w.tsa = root.NewCA("TSA CA", pkitest.Hash(pki.SHA512)).NewTSA("TSA", pkitest.Hash(pki.SHA512))
			signature = w.archive(signature, renew, func(o *ltv.UpgradeOptions) { o.Hash = pki.SHA3_512 })
		}
		w.Advance(2 * year)
		report := w.expect(signature, w.offline(), verdict.Valid)
		s := report.Signatures[0]
		if !s.ProvenTime.Equal(first) || s.Countersignatures[0].Status != verdict.Valid || report.Has("tsa-status-unknown") ||
			report.Has("timestamp-not-counted") || !s.ProtectedUntil.Time.Equal(w.tsa.Certificate().NotAfter) {
			t.Errorf("version %d: %+v", v, s)
		}
	}
}

func TestRenewalWaitsForTheLastAuthorityStatus(t *testing.T) {
	w := newWorld(t)
	archived := w.archive(w.sign(nil))
	w.Advance(5 * year)
	_, result := w.upgrade(archived, renew, noSource)
	w.expectProgress(result.Progress, ltv.StepArchived, ltv.Waiting, pki.CodeStaleStatus)
}

func TestDeadlineUsesPlanningDates(t *testing.T) {
	w := &world{PKI: pkitest.New(t, pkitest.Date(2026, 1, 1)), t: t}
	w.Tick, w.signer, w.tsa = time.Second, w.Root.NewSigner("Signer"), w.Root.NewTSA("TSA", pkitest.RSA(2048))
	archived, result := w.upgrade(w.sign(nil))
	until := w.expect(archived, w.offline(), verdict.Valid).ProtectedUntil
	if result.Deadline.Cause != verdict.CauseSignature || !result.Deadline.Time.Before(until.Time) {
		t.Errorf("renew by %v, protected until %v", result.Deadline, until)
	}
}

func TestExistingBytesAreKept(t *testing.T) {
	w := newWorld(t)
	original := streamed(w.sign(w.tsa))
	once := w.archive(original, version(2))
	w.Advance(year)
	twice := w.archive(once, renew)
	w.expect(twice, w.offline(), verdict.Valid)
	before, after := must(cms.Parse(original)), must(cms.Parse(twice))
	if !bytes.Equal(must(io.ReadAll(before.Encapsulated())), must(io.ReadAll(after.Encapsulated()))) ||
		!bytes.Equal(before.Certificates.Raw, after.Certificates.Raw) || after.CRLs.Present() || twice[1] != 0x80 {
		t.Error("content, certificates or CRLs changed under a version 2 time-stamp")
	}
	armoured := w.archive(pem.EncodeToMemory(&pem.Block{Type: "CMS", Bytes: original}))
	if block, _ := pem.Decode(armoured); block == nil || block.Type != "CMS" || verify(t, block.Bytes, w.offline()).Status != verdict.Valid {
		t.Error("PEM did not stay PEM")
	}
}

func TestSignerBesideAVersion2Stamp(t *testing.T) {
	w := newWorld(t)
	first := w.sign(nil)
	slow := w.Root.NewCA("Slow CA", pkitest.Valid(w.Now().Add(-year), w.Now().Add(year)))
	slow.Period, w.signer = day, slow.NewSigner("Second")
	partly, result := w.upgrade(merged(first, w.sign(nil)), version(2))
	w.Set(result.RetryAt)
	s := w.expect(w.archive(partly), w.offline(), verdict.Valid).Signatures
	if got := slices.Concat(kinds(s[0]), kinds(s[1])); !slices.Equal(got, []string{"signature", "archive-v2", "signature", "archive-v3"}) {
		t.Error(got)
	}
}

func TestDelegatedResponders(t *testing.T) {
	w := newWorld(t)
	embedded := func() pki.Data {
		archived := w.archive(w.sign(nil), func(o *ltv.UpgradeOptions) { o.Source = pki.Sources{w.PKI, crlSource{w}} })
		o := w.offline()
		o.At = o.At.Add(5 * year)
		w.expect(archived, o, verdict.Valid)
		return cmssig.StoredData(must(cms.Parse(archived)))
	}
	fromCA := func(crl *pki.CRL) bool { return crl.Issuer.Equal(w.ca.Certificate().Subject) }

	responder := w.ca.NewResponder("Unchecked", pkitest.NoCheck)
	if data := embedded(); len(data.OCSP) != 1 || slices.ContainsFunc(data.CRLs, fromCA) || !slices.ContainsFunc(data.Certificates, responder.Certificate().Equal) {
		t.Errorf("with no-check: %v", data)
	}
	w.ca.NewResponder("Checked")
	if data := embedded(); !slices.ContainsFunc(data.CRLs, fromCA) {
		t.Errorf("without no-check, its own status is missing: %v", data)
	}
	w.ca.Responder = w.ca.NewSigner("Unauthorised")
	if data := embedded(); len(data.OCSP) != 0 || !slices.ContainsFunc(data.CRLs, fromCA) {
		t.Errorf("without the purpose: %v", data)
	}
}

// crlSource gives the CRL of a world's CA.
type crlSource struct{ *world }

func (s crlSource) Status(context.Context, *pki.Certificate, *pki.Certificate, time.Time) (pki.Data, error) {
	return pki.Data{CRLs: []*pki.CRL{s.ca.CRL(s.Now())}}, nil
}

type stamperFunc func(pki.Hash, []byte) (*tsp.Token, error)

func (f stamperFunc) Stamp(_ context.Context, h pki.Hash, digest []byte) (*tsp.Token, error) {
	return f(h, digest)
}

func TestMisbehavingAuthority(t *testing.T) {
	w := newWorld(t)
	unstamped, stamped, errDown := w.sign(nil), w.sign(w.tsa), errors.New("down")
	attempt := func(signature []byte, f stamperFunc) (ltv.UpgradeResult, error) {
		var out bytes.Buffer
		result, err := Upgrade(t.Context(), &out, bytes.NewReader(signature), int64(len(signature)), ltv.UpgradeOptions{Options: w.online(), Clock: w.Now, Stamper: f})
		if err != nil && out.Len() > 0 {
			t.Error("a failed upgrade wrote something")
		}
		return result, err
	}
	if _, err := attempt(unstamped, func(pki.Hash, []byte) (*tsp.Token, error) { return nil, errDown }); !errors.Is(err, errDown) {
		t.Error("an authority that is down:", err)
	}
	if _, err := attempt(stamped, func(pki.Hash, []byte) (*tsp.Token, error) { return w.stamp(nil), nil }); !errors.Is(err, ltv.ErrUnsafe) {
		t.Error("a token over other data:", err)
	}
	w.tsa.Edit = func(info *tsp.Info) { info.Time = info.Time.Add(-time.Minute) }
	if _, err := attempt(stamped, func(h pki.Hash, digest []byte) (*tsp.Token, error) { return w.tsa.Stamp(t.Context(), h, digest) }); err == nil {
		t.Error("a token older than the one it covers was taken")
	}
	w.tsa.Edit = nil
	result, err := attempt(unstamped, func(h pki.Hash, digest []byte) (*tsp.Token, error) {
		defer func() { w.tsa.Err = errDown }()
		return w.tsa.Stamp(t.Context(), h, digest)
	})
	if w.expectProgress(result.Progress, ltv.StepStamped, ltv.Waiting, "tsa-failed"); err != nil || !result.Changed {
		t.Error("the token that was paid for was not kept:", err)
	}
}

func TestAuthorityThatCountsInWholeSeconds(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t)
		start, began := w.Now().Add(300*time.Millisecond), time.Now()
		clock := func() time.Time { return start.Add(time.Since(began)) }
		w.tsa.Edit = func(info *tsp.Info) { info.Time = clock().Truncate(time.Second) }
		archived := w.archive(w.sign(nil), func(o *ltv.UpgradeOptions) { o.Clock = clock })
		stamps := w.expect(archived, w.offline(), verdict.Valid).Signatures[0].Timestamps
		if !stamps[1].Time.After(stamps[0].Time) || w.tsa.Issued() != 2 {
			t.Errorf("%d tokens were bought for %v", w.tsa.Issued(), stamps)
		}
	})
}
