package cades

import (
	"bytes"
	"context"
	"crypto/ed25519"
	"crypto/elliptic"
	"errors"
	"io"
	"slices"
	"strings"
	"testing"
	"time"

	"example.com/archived/internal/ber"
	"example.com/archived/internal/cms"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/cmssig"
	"example.com/archived/internal/pki/ltv"
	"example.com/archived/internal/pki/pkitest"
	"example.com/archived/internal/pki/verdict"
)

func TestSignCompleteDescribe(t *testing.T) {
	w := newWorld(t)
	signed := w.sign(w.tsa)
	w.expect(signed, w.offline(), verdict.Indeterminate, pki.CodeNoStatus)
	w.expect(signed, ltv.Options{At: w.Now()}, verdict.Indeterminate, pki.CodeNoAnchor)
	w.expect(signed, w.online(), verdict.Valid)
	if same, missing, err := Complete(t.Context(), signed, w.offline()); err != nil || len(missing) == 0 || verify(t, same, w.offline()).Status == verdict.Valid {
		t.Errorf("offline, Complete says %v, %v", missing, err)
	}

	completed := w.complete(signed)
	if again, _, _ := Complete(t.Context(), completed, w.offline()); !bytes.Equal(again, completed) {
		t.Error("completing twice changed the file")
	}
	w.Advance(3 * year)
	s := w.expect(completed, w.offline(), verdict.Valid, "tsa-status-as-of").Signatures[0]
	if want := (verdict.Deadline{Time: w.tsa.Certificate().NotAfter, Cause: verdict.CauseTSA, Subject: "TSA"}); s.ProtectedUntil != want || s.Level != "XL" {
		t.Errorf("level %s until %v, want XL until %v", s.Level, s.ProtectedUntil, want)
	}

	d := must(Describe(completed, w.offline()))
	if !bytes.Equal(d.Content, text) || !d.Time.Equal(s.ProvenTime) || len(d.SignerPath) != 3 || len(d.TSAPath) != 2 || d.Policy != nil ||
		!slices.Equal(d.Algorithms, []pki.Algorithm{{Name: "sha256"}, {Name: "ecdsa", Bits: 256}}) {
		t.Errorf("%+v", d)
	}
}

func TestSchemes(t *testing.T) {
	w := newWorld(t)
	_, edKey, _ := ed25519.GenerateKey(nil)
	pss := w.ca.NewSigner("PSS", pkitest.RSA(2048))
	pss.Scheme = pki.PSS(pki.SHA384)
	for _, w.signer = range []*pki.Signer{
		pss, w.ca.NewSigner("Ed25519", pkitest.Key(edKey)), w.ca.NewSigner("SHA-3", pkitest.Curve(elliptic.P521()), pkitest.Hash(pki.SHA3_512)),
	} {
		if report := verify(t, w.sign(w.tsa), w.offline()); !report.Intact {
			t.Errorf("%s: %v", w.signer.Scheme, report.Verdict)
		}
	}
}

func TestRevocationBeforeAndAfterTheTimestamp(t *testing.T) {
	for _, c := range []struct {
		name   string
		offset time.Duration
		status verdict.Status
		code   string
	}{
		{"before", -time.Minute, verdict.Indeterminate, pki.CodeRevoked},
		{"after", time.Minute, verdict.Valid, "revoked-later"},
	} {
		t.Run(c.name, func(t *testing.T) {
			w := newWorld(t)
			unstamped, stamped := w.sign(nil), w.sign(w.tsa)
			w.ca.Revoke(w.signer.Certificate(), w.Now().Add(c.offset), pki.ReasonKeyCompromise)
			w.Advance(day)
			w.expect(w.complete(stamped), w.offline(), c.status, c.code)
			w.expect(unstamped, w.online(), verdict.Indeterminate, pki.CodeRevoked)
		})
	}
}

// withAttributes signs text with further signed attributes, naming the given certificates.
func (w *world) withAttributes(named []*pki.Certificate, attributes ...[]byte) []byte {
	return must(cmssig.Sign(w.signer, cms.OIDData, text, cmssig.SignOptions{Attributes: attributes, Named: named, Embedded: w.signer.Chain}))
}

func TestContentTimestampProvesSigningAfterRevocation(t *testing.T) {
	w := newWorld(t)
	w.ca.Revoke(w.signer.Certificate(), w.Now(), pki.ReasonKeyCompromise)
	w.Advance(time.Hour)
	w.expect(w.withAttributes(w.signer.Chain, cms.EncodeAttribute(oidContentStamp, w.stamp(text).Raw)), w.online(), verdict.Invalid, pki.CodeRevoked)
}

func TestNamedPathIsEnforced(t *testing.T) {
	w := newWorld(t)
	leaf, other := w.signer.Certificate(), w.Root.NewCA("Other CA").Certificate()
	w.expect(w.withAttributes([]*pki.Certificate{leaf}), w.online(), verdict.Valid)
	w.expect(w.withAttributes([]*pki.Certificate{leaf, other}), w.online(), verdict.Indeterminate, "path-not-named")
	twin := w.ca.NewSigner("Twin", pkitest.Key(w.signer.Key)).Certificate()
	w.expect(w.withAttributes([]*pki.Certificate{twin}), w.online(), verdict.Invalid, "signing-certificate-mismatch")
}

func TestLapseIsNeitherValidNorAltered(t *testing.T) {
	w := newWorld(t)
	archived := w.archive(w.sign(nil))
	first, end := verify(t, archived, w.offline()).Signatures[0].ProvenTime, w.tsa.Certificate().NotAfter
	w.Advance(9 * year)
	w.tsa = w.Root.NewTSA("Next TSA")
	renewed := w.archive(archived, renew)
	w.Advance(2 * year)
	if got := w.expect(renewed, w.offline(), verdict.Valid).Signatures[0].ProvenTime; !got.Equal(first) {
		t.Errorf("proven from %v, want %v", got, first)
	}
	if lapsed := w.expect(archived, w.offline(), verdict.Indeterminate, "lapsed"); !lapsed.Intact || !lapsed.ProtectedUntil.Time.Equal(end) {
		t.Errorf("intact %v, until %v", lapsed.Intact, lapsed.ProtectedUntil)
	}
	if _, result := w.upgrade(archived, renew); result.State != ltv.Impossible || result.Changed {
		t.Errorf("a lapsed signature: %+v", result)
	}
	w.expect(w.archive(archived, renew, incomplete), w.offline(), verdict.Indeterminate, "lapsed")
}

func TestAuthorityStatus(t *testing.T) {
	w := newWorld(t)
	tsaCA := w.NewRoot("TSA root")
	w.tsa = tsaCA.NewTSA("TSA")
	signed := w.sign(w.tsa)
	o := w.offline()
	o.Data.CRLs = []*pki.CRL{w.ca.CRL(w.Now()), w.Root.CRL(w.Now())}
	o.At = w.Advance(3 * year)
	w.expect(signed, o, verdict.Valid, "tsa-status-unknown")

	tsaCA.Revoke(w.tsa.Certificate(), w.Now().Add(-day), pki.ReasonKeyCompromise)
	o.Source = w.PKI
	w.expect(signed, o, verdict.Indeterminate, pki.CodeExpired, "timestamp-not-counted")
}

func TestExpiredAuthorityNeedsItsStatusInTheFile(t *testing.T) {
	w := newWorld(t)
	held := pki.Data{CRLs: []*pki.CRL{w.ca.CRL(w.Now()), w.Root.CRL(w.Now())}}
	signed := w.sign(w.NewRoot("TSA root").NewTSA("Short TSA", pkitest.Until(w.Now().Add(year))))
	w.Advance(100 * day)
	archived := w.archive(signed, noSource, incomplete, func(o *ltv.UpgradeOptions) { o.Data = held })
	w.expect(archived, w.offline(), verdict.Valid, "tsa-status-unknown")
	w.Advance(year)
	w.expect(archived, w.offline(), verdict.Indeterminate, "timestamp-not-counted")
}

func TestOnlyTimeStampingCertificatesCount(t *testing.T) {
	w := newWorld(t)
	w.tsa.Signer = w.Root.NewSigner("Impostor", pkitest.Until(w.Now().Add(10*year)))
	signed := edit(w.sign(nil), func(_ *cms.SignedData, s *cms.Signer) error {
		return s.AddUnsigned(oidSignatureStamp, w.stamp(s.Signature).Raw)
	})
	if s := w.expect(signed, w.online(), verdict.Valid, "timestamp-not-counted").Signatures[0]; !s.ProvenTime.IsZero() {
		t.Error("the impostor's time was taken as proven")
	}
}

func TestAlgorithmsAreJudgedAtTheProvenTime(t *testing.T) {
	w := newWorld(t)
	w.calendar = must(pki.DefaultCalendar().WithSunsets(map[string]time.Time{"sha384": w.Now().Add(100 * day)}))
	w.signer.Scheme.Hash = pki.SHA384
	unstamped, early := w.sign(nil), w.complete(w.sign(w.tsa))
	if until := w.expect(early, w.offline(), verdict.Valid).ProtectedUntil; until.Cause != verdict.CauseHash {
		t.Errorf("only an archive time-stamp outlasts the content's hash, but got %v", until)
	}
	archived := w.archive(early)
	w.Advance(200 * day)
	w.expect(early, w.offline(), verdict.Valid, "content-hash-ended")
	if report := w.expect(archived, w.offline(), verdict.Valid); report.Has("content-hash-ended") || report.ProtectedUntil.Cause != verdict.CauseTSA {
		t.Error(report.Verdict, report.ProtectedUntil)
	}
	w.expect(unstamped, w.online(), verdict.Indeterminate, "algorithm-ended")
	w.expect(w.sign(w.tsa), w.online(), verdict.Indeterminate, "algorithm-ended")
}

func TestMD5IsNeverValid(t *testing.T) {
	w := &world{PKI: pkitest.New(t, pkitest.Date(2000, 1, 1)), t: t}
	w.signer = w.Root.NewSigner("Signer", pkitest.RSA(1024), pkitest.Hash(pki.MD5))
	if report := w.expect(w.sign(nil), w.online(), verdict.Indeterminate, "algorithm-ended"); !report.Intact {
		t.Error("a weak algorithm must not change intact")
	}
}

func TestRevocationDataNeedsItsOwnProof(t *testing.T) {
	w := newWorld(t)
	responder := w.ca.NewResponder("Responder", pkitest.NoCheck, pkitest.Until(w.Now().Add(30*day)))
	completed := w.complete(w.sign(w.tsa))
	if until := w.expect(completed, w.offline(), verdict.Valid).ProtectedUntil; !until.Time.Equal(responder.Certificate().NotAfter) {
		t.Errorf("protected until %v, past the responder's end", until)
	}
	archived := w.archive(completed)
	w.Advance(3 * year)
	w.expect(completed, w.offline(), verdict.Indeterminate, pki.CodeNoStatus)
	w.expect(archived, w.offline(), verdict.Valid)
}

func TestStaleStatusIsNotEnough(t *testing.T) {
	w := newWorld(t)
	old := []*pki.CRL{w.ca.CRL(w.Now()), w.Root.CRL(w.Now())}
	w.Advance(2 * day)
	signed, o := w.sign(w.tsa), w.offline()
	o.Data.CRLs = old
	w.expect(signed, o, verdict.Indeterminate, pki.CodeStaleStatus)
}

func TestExpiredCertificateDroppedFromCRL(t *testing.T) {
	for keeps, code := range map[bool]string{false: pki.CodeNoStatus, true: pki.CodeRevoked} {
		w := newWorld(t)
		w.ca.KeepsExpired = keeps
		w.ca.Revoke(w.signer.Certificate(), w.Now().Add(-time.Minute), pki.ReasonKeyCompromise)
		signed := w.sign(w.tsa)
		w.Advance(3 * year)
		w.expect(signed, w.online(), verdict.Indeterminate, code)
	}
}

func TestOddCertificatesDoNoHarm(t *testing.T) {
	w := newWorld(t)
	// '@' is not in PrintableString's alphabet, so the standard library refuses this name.
	w.signer = w.ca.NewSigner("odd", func(s *pkitest.Spec) {
		s.Subject = ber.Seq(ber.Encode(ber.Set, ber.Seq(ber.EncodeOID(pki.OIDCommonName), ber.Encode(ber.PrintableString, []byte("a@b_c")))))
	})
	signed := edit(w.sign(w.tsa), func(sd *cms.SignedData, _ *cms.Signer) error {
		return sd.AddCertificates(ber.Seq(ber.EncodeInt(1)), ber.Encode(ber.Context(2)))
	})
	if s := w.expect(w.archive(signed), w.offline(), verdict.Valid).Signatures[0]; s.Signer != "a@b_c" {
		t.Error(s.Signer)
	}
}

func TestPolicyThatIsNotHeld(t *testing.T) {
	w := newWorld(t)
	policy := &PolicyID{OID: "2.999.7", Hash: pki.SHA256, Digest: pki.SHA256.Sum(nil), URL: "https://example.com/policy", Notice: "Read me"}
	signed := must(Sign(t.Context(), text, SignOptions{Signer: w.signer, Time: w.Now(), Policy: policy}))
	o := w.online()
	if p := w.expect(signed, o, verdict.Indeterminate, "policy-not-held").Signatures[0].Profiles; !p[0].Conforms || !p[1].Conforms || p[0].Name != "NBÚ form A.1" {
		t.Error(p)
	}
	o.IgnorePolicy = true
	w.expect(signed, o, verdict.Valid, "policy-ignored")
	if got := must(Describe(signed, o)).Policy; got.URL != policy.URL || got.Notice != policy.Notice || !bytes.Equal(got.Digest, policy.Digest) {
		t.Errorf("%+v", got)
	}
}

func TestProfileFindingsLeaveTheVerdictAlone(t *testing.T) {
	w := newWorld(t)
	location := ber.Seq(ber.Encode(ber.Context(0), ber.Encode(ber.PrintableString, []byte("SK"))))
	signed := w.withAttributes(w.signer.Chain, cms.EncodeAttribute(oidSignerLocation, location))
	var got []string
	for _, p := range w.expect(signed, w.online(), verdict.Valid).Signatures[0].Profiles {
		for _, f := range p.Findings {
			got = append(got, p.Name+": "+f.Clause)
		}
	}
	if want := []string{"NBÚ form A.1: A.1", "NBÚ form A.1: 5.1, Table 16", "CAdES_ZEP: 4.1.7"}; !slices.Equal(got, want) {
		t.Errorf("findings %q, want %q", got, want)
	}
}

func TestSignersAreJudgedAlone(t *testing.T) {
	w := newWorld(t)
	good := w.countersigned(w.sign(w.tsa))
	w.signer = w.ca.NewSigner("Other")
	both := merged(good, must(Sign(t.Context(), []byte("something else"), SignOptions{Signer: w.signer, Time: w.Now()})))
	s := w.expect(both, w.online(), verdict.Invalid, "digest-mismatch").Signatures
	if s[0].Status != verdict.Valid || s[0].Countersignatures[0].Status != verdict.Valid || s[1].Intact {
		t.Errorf("%+v", s)
	}
}

// detach takes the content out of a signature.
func detach(signature []byte) []byte {
	sd := must(cms.Parse(signature))
	body := ber.Seq(ber.EncodeInt(1), ber.Encode(ber.Set, sd.DigestAlgorithms[0].Raw), ber.Seq(sd.RawContentType),
		sd.Certificates.Raw, ber.Encode(ber.Set, sd.Signers[0].Bytes()))
	return ber.Seq(ber.EncodeOID(cms.OIDSignedData), ber.Encode(ber.Context(0), body))
}

func TestDetachedContentIsFoundByDigest(t *testing.T) {
	w := newWorld(t)
	signed, errDisk := detach(w.sign(w.tsa)), errors.New("disk fault")
	right, wrong := candidate("right", text)[0], candidate("wrong", nil)[0]
	unreadable := ltv.Content{Name: "unreadable", Open: func() (io.ReadCloser, error) { return nil, errDisk }}
	guess := func(c ltv.Content) ltv.Content { return ltv.Content{Name: c.Name, Open: c.Open, Guess: true} }
	with := func(candidates ...ltv.Content) ltv.Options {
		w.content = candidates
		return w.online()
	}
	if got := w.expect(signed, with(wrong, guess(unreadable), guess(right)), verdict.Valid).Signatures[0].Covers; got[0] != "right" {
		t.Error(got)
	}
	w.expect(signed, with(wrong), verdict.Invalid, "digest-mismatch")
	w.expect(signed, with(guess(wrong)), verdict.Indeterminate, "content-missing")
	if _, err := Verify(t.Context(), bytes.NewReader(signed), int64(len(signed)), with(unreadable)); !errors.Is(err, errDisk) {
		t.Errorf("unreadable content gave %v", err)
	}
}

func TestLimitsAndBadFiles(t *testing.T) {
	w := newWorld(t)
	signed := w.sign(nil)
	w.expect(signed[:len(signed)/2], w.offline(), verdict.Invalid, "malformed")
	nested := must(cms.Parse(signed)).Signers[0].Bytes()
	for range MaxCountersignatureDepth {
		outer := must(cms.Parse(signed)).Signers[0]
		must(0, outer.AddUnsigned(cms.OIDCountersignature, nested))
		nested = outer.Bytes()
	}
	for cause, change := range map[string]func(*cms.SignedData, *cms.Signer) error{
		"nested":    func(_ *cms.SignedData, s *cms.Signer) error { return s.AddUnsigned(cms.OIDCountersignature, nested) },
		"no signer": func(sd *cms.SignedData, _ *cms.Signer) error { sd.Signers = nil; return nil },
		"signers": func(sd *cms.SignedData, _ *cms.Signer) error {
			sd.Signers = slices.Repeat(sd.Signers, MaxSigners+1)
			return nil
		},
		"GiB": func(_ *cms.SignedData, s *cms.Signer) error {
			return errors.Join(s.AddUnsigned("2.999", octets(make([]byte, maxStampedBytes/1000))), s.AddUnsigned(oidSignatureStamp, bytes.Repeat(ber.Seq(), 1000)))
		},
		"time-stamps": func(_ *cms.SignedData, s *cms.Signer) error {
			return s.AddUnsigned(oidSignatureStamp, bytes.Repeat(ber.Seq(), MaxTimestamps+1))
		},
	} {
		if report := w.expect(edit(signed, change), w.offline(), verdict.Indeterminate, "unsupported"); !strings.Contains(report.Reasons[0].Message, cause) {
			t.Errorf("%s: %v", cause, report.Reasons)
		}
	}
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := Verify(ctx, bytes.NewReader(signed), int64(len(signed)), w.offline()); !errors.Is(err, context.Canceled) {
		t.Error(err)
	}
}
