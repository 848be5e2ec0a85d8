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

// These tests describe signatures by hand, to vary what no format would let them vary. Whole files
// are tested with each format.

const oneYear = 365 * 24 * time.Hour

// history is a signature whose certificate ends after two years, stamped by an authority that ends
// after five, whose token an archive time-stamp of the fourth year covers.
type history struct {
	*pkitest.PKI
	sig          *ltv.Signature
	inner, outer *ltv.Timestamp
}

func stampNow(t *testing.T, p *pkitest.PKI, kind string, tsa *pkitest.TSA, covers ltv.Coverage) *ltv.Timestamp {
	t.Helper()
	digest := pki.SHA384.Sum([]byte(kind))
	token, err := tsp.Issue(tsa.Signer, tsp.Info{Policy: pkitest.Policy, Hash: pki.SHA384, Imprint: digest, Time: p.Now()})
	if err != nil {
		t.Fatal(err)
	}
	stamp := ltv.NewTimestamp(kind, token.Raw)
	stamp.Covers = covers
	stamp.Matches(digest)
	return stamp
}

func newHistory(t *testing.T) *history {
	h := &history{PKI: pkitest.New(t, pkitest.Date(2030, 1, 1))}
	ca := h.Root.NewCA("CA", pkitest.Until(h.Now().Add(6*oneYear)))
	signer := ca.NewSigner("Signer")
	h.inner = stampNow(t, h.PKI, ltv.KindSignature, h.Root.NewTSA("Inner", pkitest.Until(h.Now().Add(5*oneYear))), ltv.Coverage{Signature: true})
	data := pki.Data{Certificates: signer.Chain, CRLs: []*pki.CRL{ca.CRL(h.Now()), h.Root.CRL(h.Now())}}
	h.Advance(4 * oneYear)
	h.outer = stampNow(t, h.PKI, ltv.KindArchive, h.Root.NewTSA("Outer"), ltv.Coverage{Signature: true, Content: true, Timestamps: []*ltv.Timestamp{h.inner}, Data: data})
	h.sig = &ltv.Signature{Integrity: verdict.Sound(), Signer: signer.Certificate(), Data: data, Timestamps: []*ltv.Timestamp{h.outer, h.inner}}
	return h
}

func TestProofIsPerObject(t *testing.T) {
	sunset := func(years time.Duration) func(*history, *ltv.Options) {
		return func(h *history, o *ltv.Options) {
			o.Calendar, _ = pki.DefaultCalendar().WithSunsets(map[string]time.Time{"sha512": h.inner.Token.Time.Add(years * oneYear)})
			h.inner.Algorithms = []pki.Algorithm{pki.SHA512.Algorithm()}
		}
	}
	for name, c := range map[string]struct {
		change func(*history, *ltv.Options)
		fault  string
	}{
		"all is covered":          {func(*history, *ltv.Options) {}, ""},
		"the token is not":        {func(h *history, _ *ltv.Options) { h.outer.Covers.Timestamps = nil }, "lapsed"},
		"the CRLs are not":        {func(h *history, _ *ltv.Options) { h.outer.Covers.Data = pki.Data{} }, pki.CodeNoStatus},
		"hash ends after renewal": {sunset(5), ""},
		"hash ends before":        {sunset(3), "lapsed"},
		"outside proof": {func(h *history, o *ltv.Options) {
			h.sig.Timestamps, o.At = nil, h.inner.Token.Time
		}, ""},
		"authority revoked after renewal": {func(h *history, o *ltv.Options) { h.revokeInner(o, time.Hour) }, ""},
		"authority revoked before":        {func(h *history, o *ltv.Options) { h.revokeInner(o, -time.Hour) }, pki.CodeExpired},
		"imprint never matched": {func(h *history, _ *ltv.Options) {
			h.sig.Timestamps[0] = ltv.NewTimestamp(ltv.KindArchive, h.outer.Token.Raw)
		}, "timestamp-broken"},
		"the format computed nothing": {func(h *history, _ *ltv.Options) { h.sig.Intact = false }, "not-checked"},
		"no signer":                   {func(h *history, _ *ltv.Options) { h.sig.Signer = nil }, "signer-not-found"},
		"a trusted signer still expires": {func(h *history, o *ltv.Options) {
			h.sig.Timestamps, o.Trust = nil, pki.NewTrust(h.sig.Signer)
		}, pki.CodeExpired},
	} {
		t.Run(name, func(t *testing.T) {
			h := newHistory(t)
			o := ltv.Options{At: h.Now().Add(4 * oneYear), Trust: h.Trust()}
			c.change(h, &o)
			report, err := ltv.Validate(t.Context(), o, h.sig)
			if valid := report.Status == verdict.Valid; err != nil || valid != (c.fault == "") || !valid && !report.Has(c.fault) {
				t.Errorf("want %q, got %v, %v", c.fault, report.Verdict, err)
			}
		})
	}
}

// revokeInner revokes the inner authority, relative to the archive time-stamp, and holds the CRL.
func (h *history) revokeInner(o *ltv.Options, offset time.Duration) {
	h.Root.Revoke(h.inner.Token.Signer, h.outer.Token.Time.Add(offset), pki.ReasonKeyCompromise)
	o.Data.CRLs = []*pki.CRL{h.Root.CRL(h.outer.Token.Time.Add(24 * time.Hour))}
}

func TestProtectedUntilIsExact(t *testing.T) {
	for subject, change := range map[string]func(*history){
		"Outer":                             func(*history) {},
		"Inner":                             func(h *history) { h.outer.Covers.Timestamps = nil },
		"the signer of the revocation data": func(h *history) { h.outer.Covers.Data = pki.Data{} },
	} {
		h := newHistory(t)
		change(h)
		at := func(when time.Time) verdict.Report {
			report, _ := ltv.Validate(t.Context(), ltv.Options{At: when, Trust: h.Trust()}, h.sig)
			return report
		}
		until := at(h.Now()).ProtectedUntil
		if until.Subject != subject || at(until.Time).Status != verdict.Valid || at(until.Time.Add(time.Second)).Status == verdict.Valid {
			t.Errorf("want the end of %s, got %v", subject, until)
		}
	}
}

func TestNoSignatureIsNotValid(t *testing.T) {
	if report, _ := ltv.Validate(t.Context(), ltv.Options{}); report.Status == verdict.Valid || report.Intact {
		t.Error(report)
	}
}
