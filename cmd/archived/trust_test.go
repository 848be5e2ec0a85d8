package main

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"example.com/archived/internal/daemon"
	"example.com/archived/internal/formats/cades"
	"example.com/archived/internal/formats/trustlist/trustlisttest"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/pkitest"
	"example.com/archived/internal/pki/verdict"
)

// listedOffice has a list of lists on a server of its own, and a signed document whose signer is on
// the list of XA and whose time-stamp authority is on that of XB.
type listedOffice struct {
	*office
	settings string
	requests atomic.Int64
	failing  atomic.Bool
}

func newListedOffice(t *testing.T) *listedOffice {
	o := &listedOffice{office: newOffice(t)}
	files := http.FileServer(http.Dir(o.path("site")))
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if o.requests.Add(1); o.failing.Load() {
			http.Error(w, "maintenance", http.StatusServiceUnavailable)
		} else {
			files.ServeHTTP(w, r)
		}
	}))
	t.Cleanup(server.Close)

	p := pkitest.New(t, time.Now().Add(-time.Hour).Truncate(time.Second))
	ca, tsa, operator := p.NewRoot("CA"), p.NewRoot("TSA root").NewTSA("TSA"), p.Root.NewSigner("Operator")
	lists := trustlisttest.List{Territory: "EU", Sequence: 1, Issued: p.Now(), NextSigners: operator.Chain[:1]}
	for territory, service := range map[string]trustlisttest.Service{
		"XA": trustlisttest.Granted("CA/QC", ca.Certificate()), "XB": trustlisttest.Granted("TSA/QTST", tsa.Certificate()),
	} {
		list := trustlisttest.List{Territory: territory, Sequence: 3, Issued: p.Now(), Services: []trustlisttest.Service{service}}
		o.write("site/"+territory+".xml", string(list.Sign(t, operator)))
		lists.Pointers = append(lists.Pointers, trustlisttest.Pointer{Territory: territory, Location: server.URL + "/" + territory + ".xml", Signer: operator.Certificate()})
	}
	o.write("site/lists.xml", string(lists.Sign(t, operator)))
	o.write("operator.pem", string(pki.EncodePEM(operator.Certificate())))

	signed, err := cades.Sign(t.Context(), []byte("a decision"), cades.SignOptions{Signer: ca.NewSigner("Clerk"), Time: p.Now(), Stamper: tsa})
	o.must(err)
	o.write("decision.p7m", string(signed))
	o.write("status/ca.crl", string(ca.CRL(p.Advance(time.Minute)).Raw))
	o.settings = fmt.Sprintf("[fetch]\nfolder = '../status'\n[upgrade]\nenabled = false\n[[trusted_list]]\nurl = '%s/lists.xml'\nsigners = ['../operator.pem']\n", server.URL)
	o.run(exitOK, "init", "--rehearsal")
	o.configure(o.settings)
	return o
}

func (o *listedOffice) decision() verdict.Report {
	o.t.Helper()
	return answers[struct{ Check verdict.Report }](o.office, exitOK, "show", "decision.p7m")[0].Check
}

func alertCodes(h daemon.Health) (codes []string) {
	for _, a := range h.Alerts {
		codes = append(codes, a.Code)
	}
	return slices.Compact(codes)
}

func TestTrustListCoverage(t *testing.T) {
	o := newListedOffice(t)
	o.run(exitOK, "add", "decision.p7m")
	if r := o.decision(); r.Status != verdict.Indeterminate || !slices.Equal(alertCodes(o.status()), []string{"trusted-list-missing"}) {
		t.Errorf("before any list is loaded: %s, %v", r.Status, o.status().Alerts)
	}
	o.says(o.run(exitFailed, "--offline", "trust", "refresh"), "were not fetched", "not loaded")
	if n := o.requests.Load(); n > 0 {
		t.Errorf("%d requests without being asked to, or with --offline", n)
	}

	o.says(o.run(exitOK, "trust", "refresh"), "the trusted list of XA: number 3", "the trusted list of XB")
	o.renew(exitOK)
	if r := o.decision(); r.Status != verdict.Valid || !r.Signatures[0].Timestamps[0].Qualification.Qualified {
		t.Errorf("with all lists: %s: %v", r.Status, r.Reasons)
	}
	o.run(exitOK, "trust", "refresh")
	documents := o.list()
	if len(documents) != 4 || slices.ContainsFunc(documents, func(d daemon.Document) bool { return !d.Sealed }) {
		t.Errorf("want the decision and each list once, sealed; got %+v", documents)
	}

	o.configure(o.settings + "exclude = ['xb']\n")
	o.renew(exitOK)
	if r := o.decision(); r.Status != verdict.Indeterminate || !strings.Contains(fmt.Sprint(r.Reasons), "trusted lists were left out (XB)") {
		t.Errorf("without XB: %s: %v", r.Status, r.Reasons)
	}
	before := o.requests.Load()
	if o.run(exitOK, "trust", "refresh"); o.requests.Load() != before+2 {
		t.Error("the list that is left out was fetched")
	}
}

func TestTrustListOutage(t *testing.T) {
	o := newListedOffice(t)
	service := o.serve()
	service.awaitLog("refreshed the lists")
	o.run(exitOK, "add", "decision.p7m")
	o.awaitSealed(4)
	o.await("the verdict", func() bool { return o.decision().Status == verdict.Valid })
	if h := o.status(); !h.Healthy || len(h.TrustedLists) != 3 {
		t.Fatalf("%+v", h)
	}
	service.stop()

	o.failing.Store(true)
	o.run(exitOK, "reindex") // so that no verdict is merely remembered
	service = o.serve()
	service.awaitLog("trusted-list-not-refreshed")
	o.renew(exitOK)
	if r := o.decision(); r.Status != verdict.Valid {
		t.Errorf("the outage made the document %s: %v", r.Status, r.Reasons)
	}
	if h := o.status(); h.Healthy || !slices.Equal(alertCodes(h), []string{"trusted-list-not-refreshed"}) {
		t.Errorf("during the outage: %v", h.Alerts)
	}
	later := []string{"--now", time.Now().Add(10*24*time.Hour + time.Hour).UTC().Format(time.RFC3339)}
	if h := o.status(later...); !slices.Contains(alertCodes(h), "trusted-list-stale") || h.TrustedLists[1].AgeSeconds/(24*60*60) != 10 {
		t.Errorf("ten days on: %+v", h)
	}
	o.says(o.run(exitOK, append(later, "status")...), "3 of 3 loaded, all found current within 10 days")

	o.failing.Store(false)
	if o.run(exitOK, "trust", "refresh"); !o.status().Healthy {
		t.Errorf("after the outage: %v", o.status().Alerts)
	}
}

func TestListsAreRefreshedOnSchedule(t *testing.T) {
	o := newListedOffice(t)
	o.configure(o.settings + "[trust]\nschedule = '@every 1s'\n")
	o.failing.Store(true)
	o.serve().awaitLog("trusted-list-missing")
	o.failing.Store(false)
	o.await("the next refresh", func() bool { return o.status().Healthy })
}

func TestCheckTakesTrustedLists(t *testing.T) {
	o := newListedOffice(t)
	o.says(o.run(exitOK, "check", "site/XA.xml", "--trust", "operator.pem"), "Trusted list of XA, number 3")
	o.says(o.run(exitIndeterminate, "check", "site/lists.xml"), "List of lists of EU", "no-trust-anchor")
	out := o.run(exitIndeterminate, "check", "decision.p7m", "--trust", "site/XA.xml", "--trust", "site/XB.xml")
	o.says(out, "no-revocation-data", "by TSA, qualified", "not qualified: neither the certificate nor the list")
	o.says(o.run(exitUsage, "check", "decision.p7m", "--trust", "site/lists.xml"), "no services of its own")
	o.write("forged.xml", strings.Replace(o.read("site/XA.xml"), "Provider<", "Pretender<", 1))
	o.says(o.run(exitUsage, "check", "decision.p7m", "--trust", "forged.xml"), "has changed since it was signed")
	if n := o.requests.Load(); n > 0 {
		t.Errorf("check followed a pointer: %d requests", n)
	}
}

func TestDamagedRegisterDoesNotStopSealing(t *testing.T) {
	o := newListedOffice(t)
	o.run(exitOK, "trust", "refresh")
	o.write("archive/trust/register.json", "[{")
	o.run(exitOK, "add", "decision.p7m")
	if h := o.status(); h.Unsealed != 0 || !slices.Equal(alertCodes(h), []string{"trust-file-damaged"}) {
		t.Errorf("%+v", h)
	}
	o.says(o.run(exitFailed, "trust", "refresh"), "register.json", "put it back")
}
