package main

import (
	"crypto/elliptic"
	"fmt"
	"net/http"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/pkitest"
	"example.com/archived/internal/pki/tsp"
	"example.com/archived/internal/pki/verdict"
)

// outside is a rehearsal archive with a PKI on loopback, both on 1 January 2027.
type outside struct {
	*office
	p *pkitest.PKI
}

func newOutside(t *testing.T) outside {
	o := outside{newOffice(t), pkitest.New(t, pkitest.Date(2027, 1, 1))}
	o.p.Tick = time.Millisecond
	o.p.Serve()
	o.run(exitOK, "init", "--rehearsal")
	o.write("root.cer", string(o.p.Root.Certificate().Raw))
	o.write("a.txt", "one")
	o.write("b.txt", "two")
	return o
}

// use names the authorities; extra is added to the settings of the last. So that time-stamps can
// be counted by the link, no evidence records are kept.
func (o outside) use(extra string, authorities ...*pkitest.TSA) {
	settings := quickIntake + "[seal]\ninterval = '100ms'\nevidence_records = false\n[trust]\nanchors = ['../root.cer']\n"
	for _, tsa := range authorities {
		settings += fmt.Sprintf("[[tsa]]\nurl = %q\n", tsa.URL())
	}
	o.configure(settings + extra)
}

// now moves both clocks on by a minute, and returns the flag for ours.
func (o outside) now() string { return "--now=" + o.p.Advance(time.Minute).Format(time.RFC3339) }

func badGateway(w http.ResponseWriter) bool {
	http.Error(w, "<html><body>Bad gateway</body></html>", http.StatusBadGateway)
	return true
}

func TestTSACertificateEnds(t *testing.T) {
	for _, renewed := range []bool{true, false} {
		t.Run(fmt.Sprint("renewed ", renewed), func(t *testing.T) {
			o := newOutside(t)
			o.use("", o.p.Root.NewTSA("Old", pkitest.Until(pkitest.Date(2029, 1, 1))))
			o.run(exitOK, o.now(), "add", "a.txt")
			if first := o.status(o.now()).Deadlines[0]; first.Cause != verdict.CauseTSA || day(first.Time) != "2029-01-01" {
				t.Errorf("%+v", first)
			}
			code := exitIndeterminate
			if o.p.Set(pkitest.Date(2028, 8, 1)); renewed {
				o.says(o.run(exitFailed, o.now(), "renew"), "would end no later")
				o.use("", o.p.Root.NewTSA("New"))
				o.says(o.run(exitOK, o.now(), "renew"), "renewal of 1 chain")
				code = exitOK
			}
			o.p.Set(pkitest.Date(2030, 1, 1))
			audit := o.verify(code, o.now(), "a.txt")
			if renewed != (day(audit.Files[0].ProvenSince) == "2027-01-01") || renewed == audit.Has("lapsed") || len(audit.Damaged) > 0 {
				t.Errorf("%+v", audit)
			}
		})
	}
}

func TestSecondTSAStepsIn(t *testing.T) {
	o := newOutside(t)
	first, second := o.p.Root.NewTSA("First"), o.p.Root.NewTSA("Second")
	o.use("", first, second)
	o.p.Intercept(func(_ string, w http.ResponseWriter, r *http.Request) bool {
		return strings.HasSuffix(first.URL(), r.URL.Path) && badGateway(w)
	})
	if o.run(exitOK, o.now(), "add", "a.txt", "b.txt"); second.Issued() != 1 {
		t.Errorf("%d time-stamps", second.Issued())
	}
	o.run(exitOK, o.now(), "export", "a.txt", "--out", "a.zip")
	o.write("roots.pem", o.run(exitOK, "roots"))
	o.run(exitOK, o.now(), "check", "a.zip", "--trust", "roots.pem", "--trust", "root.cer")
	o.run(exitIndeterminate, o.now(), "check", "a.zip", "--trust", "roots.pem")
}

func TestFilesWaitWhileNoTSAAnswers(t *testing.T) {
	o := newOutside(t)
	first, second := o.p.Root.NewTSA("First"), o.p.Root.NewTSA("Second")
	o.use("", first, second)
	var recovered atomic.Bool
	o.p.Intercept(func(_ string, w http.ResponseWriter, _ *http.Request) bool { return !recovered.Load() && badGateway(w) })
	o.says(o.run(exitFailed, o.now(), "--offline", "add", "a.txt"), "not sealed")
	if requests := o.p.Requests(pkitest.ServiceTSA); requests > 0 {
		t.Errorf("%d requests with --offline", requests)
	}
	s := o.serve(o.now())
	o.write("archive/inbox/b.txt", "two")
	s.awaitLog("502")
	o.await("both to be stored", func() bool { return o.status().Unsealed == 2 })
	if o.status().Healthy || o.list()[0].Sealed || !o.verify(exitIndeterminate).Has("unsealed") || strings.Contains(s.log(), "<html>") {
		t.Errorf("%+v", o.status())
	}
	o.run(exitFailed, "export", "a.txt", "--out", "a.zip")
	recovered.Store(true)
	o.awaitSealed(2)
	if o.await("health", func() bool { return o.status().Healthy }); first.Issued()+second.Issued() != 1 {
		t.Errorf("%d and %d time-stamps", first.Issued(), second.Issued())
	}
}

func TestTSALogin(t *testing.T) {
	o := newOutside(t)
	tsa := o.p.Root.NewTSA("TSA")
	o.use("username = 'office'\npassword_file = '../password'\n[log]\nlevel = 'debug'", tsa)
	o.p.Intercept(func(service string, w http.ResponseWriter, r *http.Request) bool {
		user, password, _ := r.BasicAuth()
		refused := service == pkitest.ServiceTSA && (user != "office" || password != "right-s3cret")
		if refused {
			w.WriteHeader(http.StatusUnauthorized)
		}
		return refused
	})
	o.write("password", "wrong-s3cret\n")
	s := o.serve(o.now())
	for i := range 3 {
		o.write(fmt.Sprint("archive/inbox/", i), "text")
		o.await("an alert", func() bool { h := o.status(); return h.Unsealed == i+1 && !h.Healthy })
	}
	status := o.run(exitOK, "status")
	if o.says(status, "401"); o.p.Requests(pkitest.ServiceTSA) != 1 || len(o.links()) > 0 {
		t.Errorf("%d requests, and the links %q", o.p.Requests(pkitest.ServiceTSA), o.links())
	}
	o.write("password", "right-s3cret\n")
	s.signal(syscall.SIGHUP)
	o.awaitSealed(3)
	s.stop()
	written := s.log() + status
	for _, name := range o.files("archive") {
		written += o.read("archive/" + name)
	}
	if strings.Contains(written, "s3cret") {
		t.Error("a password was written down")
	}
}

func TestTSAWithoutItsCertificate(t *testing.T) {
	o := newOutside(t)
	tsa := o.p.Root.NewTSA("TSA")
	tsa.Edit = func(info *tsp.Info) { info.OmitCertificates = true }
	o.use("", tsa)
	if o.says(o.run(exitFailed, o.now(), "add", "a.txt"), "certificate"); len(o.links()) > 0 {
		t.Errorf("an unchecked token is in %q", o.links())
	}
	o.write("tsa.pem", string(pki.EncodePEM(tsa.Certificate())))
	o.use("certificates = ['../tsa.pem']", tsa)
	o.run(exitOK, o.now(), "renew")
	o.use("", tsa) // the link holds the certificate now
	o.run(exitOK, o.now(), "verify")
}

func TestTSAKeyRollsOver(t *testing.T) {
	o := newOutside(t)
	old := o.p.Root.NewTSA("RSA", pkitest.RSA(2048), pkitest.Until(pkitest.Date(2028, 1, 1)))
	next := o.p.Root.NewTSA("P-384", pkitest.Curve(elliptic.P384()), pkitest.Until(pkitest.Date(2030, 1, 1)))
	o.use("", old)
	o.run(exitOK, o.now(), "add", "a.txt")
	o.p.Intercept(func(service string, w http.ResponseWriter, r *http.Request) bool {
		if service == pkitest.ServiceTSA {
			next.ServeHTTP(w, r)
		}
		return service == pkitest.ServiceTSA
	})
	o.run(exitOK, o.now(), "add", "b.txt")
	files := o.verify(exitOK, o.now(), "a.txt", "b.txt").Files
	if day(files[0].ProtectedUntil.Time) != "2028-01-01" || day(files[1].ProtectedUntil.Time) != "2030-01-01" {
		t.Errorf("%+v", files)
	}
}

func TestArrivalsShareAPaidTimestamp(t *testing.T) {
	o := newOutside(t)
	tsa := o.p.Root.NewTSA("TSA")
	o.configure(fmt.Sprintf("%s[seal]\ninterval = '1h'\nmax_documents = 3\nevidence_records = false\n[[tsa]]\nurl = %q", quickIntake, tsa.URL()))
	s := o.serve(o.now())
	for i := range 4 {
		o.write(fmt.Sprint("archive/inbox/", i), "text")
		o.await("the file", func() bool { return o.status().Documents == i+1 })
	}
	s.awaitLog("tsa-not-trusted")
	if h := o.status(); h.Unsealed != 1 || tsa.Issued() != 1 {
		t.Errorf("%d time-stamps: %+v", tsa.Issued(), h)
	}
}
