package ltv_test

import (
	"testing"
	"time"

	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/ltv"
	"example.com/archived/internal/pki/pkitest"
	"example.com/archived/internal/pki/tsp"
	"example.com/archived/internal/pki/verdict"
)

func expectFault(t *testing.T, p *pkitest.PKI, sig *ltv.Signature, fault string) {
	t.Helper()
	report, err := ltv.Validate(t.Context(), ltv.Options{At: p.Now(), Trust: p.Trust()}, sig)
	if valid := report.Status == verdict.Valid; err != nil || valid != (fault == "") || !valid && !report.Has(fault) {
		t.Errorf("want %q, got %v, %v", fault, report.Verdict, err)
	}
}

func stampedOnly(t *testing.T, p *pkitest.PKI, tsa *pkitest.TSA) *ltv.Signature {
	stamp := stampNow(t, p, ltv.KindArchive, tsa, ltv.Coverage{Content: true})
	return &ltv.Signature{Integrity: verdict.Sound(), StampsOnly: true, Timestamps: []*ltv.Timestamp{stamp}}
}

func TestPaddingDoesNotHideARevokedAuthority(t *testing.T) {
	p := pkitest.New(t, pkitest.Date(2030, 1, 1))
	tsa := p.Root.NewTSA("TSA")
	sig := stampedOnly(t, p, tsa)
	expectFault(t, p, sig, "")
	p.Root.Revoke(tsa.Certificate(), p.Now(), pki.ReasonKeyCompromise)
	sig.Data.CRLs = []*pki.CRL{p.Root.CRL(p.Now())}
	expectFault(t, p, sig, pki.CodeRevoked)
	impostor := pkitest.New(t, p.Now()).Root
	for i := range 1100 {
		sig.Data.CRLs = append(sig.Data.CRLs, impostor.CRL(p.Now().Add(time.Duration(i)*time.Second)))
	}
	expectFault(t, p, sig, pki.CodeNoStatus)
}

func TestASecondPathDoesNotUndoARevocation(t *testing.T) {
	p := pkitest.New(t, pkitest.Date(2030, 1, 1))
	ca := p.Root.NewCA("CA")
	tsa := ca.NewTSA("TSA")
	sig := stampedOnly(t, p, tsa)
	// The root's responder speaks for the CA on the root's own path only.
	ca.Responder = p.Root.NewResponder("Responder", pkitest.NoCheck)
	ca.Revoke(tsa.Certificate(), p.Now(), pki.ReasonKeyCompromise)
	sig.Data.OCSP = []*pki.OCSPResponse{ca.OCSP(tsa.Certificate(), p.Now())}
	sig.Data.Certificates = p.NewRoot("Other Root").NewCA("CA", pkitest.Key(ca.Key)).Chain
	expectFault(t, p, sig, pki.CodeRevoked)
}

func TestAnAllPurposeCertificateIsNoAuthority(t *testing.T) {
	p := pkitest.New(t, pkitest.Date(2030, 1, 1))
	const emailProtection = "1.3.6.1.5.5.7.3.4"
	tsa := p.Root.NewTSA("Anyone", func(s *pkitest.Spec) { s.ExtKeyUsage = append(s.ExtKeyUsage, emailProtection) })
	expectFault(t, p, stampedOnly(t, p, tsa), "not-a-tsa")
}

func TestARevocationWithinTheAccuracyCounts(t *testing.T) {
	for after, fault := range map[time.Duration]string{time.Minute: pki.CodeRevoked, time.Minute + time.Second: ""} {
		p := pkitest.New(t, pkitest.Date(2030, 1, 1))
		signer, tsa := p.Root.NewSigner("Signer"), p.Root.NewTSA("TSA")
		tsa.Edit = func(info *tsp.Info) { info.Accuracy = time.Minute }
		digest := pki.SHA256.Sum(nil)
		token, err := tsa.Stamp(t.Context(), pki.SHA256, digest)
		if err != nil {
			t.Fatal(err)
		}
		stamp := ltv.NewTimestamp(ltv.KindSignature, token.Raw)
		stamp.Covers.Signature = stamp.Matches(digest)
		p.Root.Revoke(signer.Certificate(), p.Now().Add(after), pki.ReasonKeyCompromise)
		data := pki.Data{CRLs: []*pki.CRL{p.Root.CRL(p.Advance(time.Hour))}}
		expectFault(t, p, &ltv.Signature{Integrity: verdict.Sound(), Signer: signer.Certificate(), Data: data, Timestamps: []*ltv.Timestamp{stamp}}, fault)
	}
}

func TestAnOldStatusDoesNotSettleACoveredAuthority(t *testing.T) {
	p := pkitest.New(t, pkitest.Date(2030, 1, 1))
	stolen, honest := p.Root.NewTSA("Stolen"), p.NewRoot("Other Root").NewTSA("Honest")
	sig := stampedOnly(t, p, stolen)
	sig.Data.CRLs = []*pki.CRL{p.Root.CRL(p.Now())}
	p.Root.Revoke(stolen.Certificate(), p.Advance(oneYear), pki.ReasonKeyCompromise)
	p.Advance(oneYear)
	sig.Timestamps = append(sig.Timestamps, stampNow(t, p, ltv.KindArchive, honest, ltv.Coverage{Content: true, Timestamps: sig.Timestamps, Data: sig.Data}))
	o := ltv.Options{At: p.Now(), Trust: p.Trust()}
	if report, _ := ltv.Validate(t.Context(), o, sig); !report.Has("tsa-status-as-of") {
		t.Errorf("offline: %v", report.Verdict)
	}
	o.Source = p
	if report, _ := ltv.Validate(t.Context(), o, sig); report.Status == verdict.Valid || !report.Has(pki.CodeRevoked) {
		t.Errorf("online: %v", report.Verdict)
	}
}
