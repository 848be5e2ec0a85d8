package remote

import (
	"context"
	"crypto/elliptic"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"io"
	"log"
	"math/big"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"example.com/archived/internal/ber"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/pkitest"
	"example.com/archived/internal/pki/tsp"
	"example.com/archived/internal/testenv"
)

var start = pkitest.Date(2030, 1, 1).Add(10 * time.Hour)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantError(t *testing.T, err error, text string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), text) {
		t.Fatalf("got error %v, want one with %q", err, text)
	}
}

func newTSAs(t *testing.T, p *pkitest.PKI, settings ...TSA) *TSAs {
	t.Helper()
	all, err := NewTSAs(settings, p.Now)
	check(t, err)
	return all
}

func stamp(t *testing.T, s tsp.Stamper) (*tsp.Token, error) {
	return s.Stamp(t.Context(), pki.SHA256, pki.SHA256.Sum([]byte("text")))
}

// refused expects a failure with the given cause, and returns the wait that it announces.
func refused(t *testing.T, p *pkitest.PKI, s tsp.Stamper, cause error) time.Duration {
	t.Helper()
	_, err := stamp(t, s)
	unavailable, ok := errors.AsType[*UnavailableError](err)
	if !ok || cause != nil && !errors.Is(err, cause) {
		t.Fatalf("got %v, want %v", err, cause)
	}
	return unavailable.RetryAt.Sub(p.Now())
}

func stamped(t *testing.T, s tsp.Stamper) *tsp.Token {
	t.Helper()
	token, err := stamp(t, s)
	check(t, err)
	return token
}

func answerWith(code int, retryAfter string) pkitest.Interceptor {
	return func(_ string, w http.ResponseWriter, _ *http.Request) bool {
		w.Header().Set("Retry-After", retryAfter)
		http.Error(w, "<html>trouble</html>", code)
		return true
	}
}

func TestFailoverAndRecovery(t *testing.T) {
	p, q := pkitest.New(t, start), pkitest.New(t, start)
	first, second := p.Root.NewTSA("First"), q.Root.NewTSA("Second")
	all := newTSAs(t, p, TSA{URL: first.URL()}, TSA{URL: second.URL()})
	p.Intercept(answerWith(http.StatusBadGateway, ""))
	for range 2 {
		if stamped(t, all).Signer.Name() != "Second" || p.Requests(pkitest.ServiceTSA) != 1 {
			t.Fatal("the first authority was not passed over")
		}
	}
	q.Intercept(answerWith(http.StatusBadGateway, ""))
	for _, want := range []int{5, 10, 20, 40, 80, 160, 320, 640, 900, 900} {
		wait := refused(t, p, all, nil)
		if wait != time.Duration(want)*time.Second {
			t.Fatalf("wait %v, want %d s", wait, want)
		}
		p.Advance(wait)
	}
	if health := all.Health(); health[0].LastError != "HTTP status 502 Bad Gateway" {
		t.Errorf("health: %+v", health)
	}
	p.Intercept(nil)
	if stamped(t, all).Signer.Name() != "First" || first.Issued() != 1 || all.Health()[0].LastError != "" {
		t.Error("the first authority was not taken up again")
	}
}

func TestBasicAuthentication(t *testing.T) {
	p := pkitest.New(t, start)
	url, state := p.Root.NewTSA("TSA").URL(), filepath.Join(t.TempDir(), "state")
	p.Intercept(func(service string, w http.ResponseWriter, r *http.Request) bool {
		user, password, _ := r.BasicAuth()
		return (user != "clerk" || password != "right-secret") && answerWith(http.StatusUnauthorized, "")(service, w, r)
	})
	wrong := newTSAs(t, p, TSA{URL: url + "?key=query-secret", Username: "clerk", Password: "wrong-secret"})
	check(t, wrong.Remember(state))
	if refused(t, p, wrong, ErrAuthentication) != longestPause || refused(t, p, wrong, ErrAuthentication) == 0 || p.Requests(pkitest.ServiceTSA) != 1 {
		t.Error("a refused login is repeated too soon")
	}
	right := newTSAs(t, p, TSA{URL: strings.Replace(url, "//", "//clerk:right-secret@", 1)})
	check(t, right.Remember(state))
	stamped(t, right)
}

func TestErrorsHoldNoSecrets(t *testing.T) {
	p := pkitest.New(t, start)
	url, state := strings.Replace(p.Root.NewTSA("TSA").URL(), "//", "//clerk:secret@", 1)+"?key=secret", filepath.Join(t.TempDir(), "state")
	p.Intercept(func(_ string, w http.ResponseWriter, _ *http.Request) bool {
		_, _ = w.Write(ber.Seq(ber.Seq(ber.EncodeInt(2), ber.Seq(ber.Encode(ber.UTF8String, []byte("bad password secret\x1b"))))))
		return true
	})
	all := newTSAs(t, p, TSA{URL: url})
	check(t, all.Remember(state))
	_, echoed := stamp(t, all)
	wantError(t, echoed, "bad password ***")
	p.Stop()
	p.Advance(time.Hour)
	_, down := stamp(t, all)
	_, badURL := NewTSAs([]TSA{{URL: "http://clerk:secret@[bad"}}, p.Now)
	_, badProxy := NewTSAs([]TSA{{URL: url, Proxy: "clerk:secret@proxy"}}, p.Now)
	saved, err := os.ReadFile(state)
	check(t, err)
	for _, text := range []string{echoed.Error(), down.Error(), badURL.Error(), badProxy.Error(), string(saved)} {
		if strings.Contains(text, "secret") || strings.Contains(text, "\x1b") {
			t.Errorf("%q", text)
		}
	}
}

func TestClientCertificate(t *testing.T) {
	p := pkitest.New(t, start)
	server := httptest.NewUnstartedServer(p.Root.NewTSA("TSA"))
	server.TLS, server.Config.ErrorLog = &tls.Config{ClientAuth: tls.RequireAnyClientCert}, log.New(io.Discard, "", 0)
	server.StartTLS()
	defer server.Close()
	roots := x509.NewCertPool()
	roots.AddCert(server.Certificate())
	office := p.Root.NewSigner("Office")
	identity := &tls.Certificate{PrivateKey: office.Key, Certificate: [][]byte{office.Certificate().Raw}}
	stamped(t, newTSAs(t, p, TSA{URL: server.URL, RootCAs: roots, ClientCert: identity}))
	refused(t, p, newTSAs(t, p, TSA{URL: server.URL, RootCAs: roots}), nil)
	_, err := stamp(t, newTSAs(t, p, TSA{URL: server.URL, ClientCert: identity}))
	wantError(t, err, "unknown authority")
}

func TestBudgetGoesToSealingFirst(t *testing.T) {
	p := pkitest.New(t, start)
	settings, state := TSA{URL: p.Root.NewTSA("TSA").URL(), Budget: 20, Window: time.Hour}, filepath.Join(t.TempDir(), "state")
	restart := func() *TSAs {
		all := newTSAs(t, p, settings)
		check(t, all.Remember(state))
		return all
	}
	for range 16 {
		stamped(t, restart().LowPriority())
		p.Advance(time.Minute)
	}
	all := restart()
	if wait := refused(t, p, all.LowPriority(), ErrBudget); wait != 44*time.Minute {
		t.Errorf("upgrades wait %v", wait)
	}
	for range 4 {
		stamped(t, all)
	}
	wait := refused(t, p, restart(), ErrBudget)
	if health := all.Health()[0]; p.Requests(pkitest.ServiceTSA) != 20 || health.Used != 20 || !health.RetryAt.Equal(p.Advance(wait)) {
		t.Errorf("%d requests; %+v", p.Requests(pkitest.ServiceTSA), health)
	}
	stamped(t, all)
}

func TestRetryAfter(t *testing.T) {
	for header, want := range map[string]time.Duration{
		"120": 2 * time.Minute, start.Add(time.Hour).Format(http.TimeFormat): time.Hour,
		"99999999999999999999": maxRetryAfter, "-1": firstPause, "soon": firstPause,
	} {
		p := pkitest.New(t, start)
		settings, state := TSA{URL: p.Root.NewTSA("TSA").URL()}, filepath.Join(t.TempDir(), "state")
		p.Intercept(answerWith(http.StatusTooManyRequests, header))
		all, next := newTSAs(t, p, settings), newTSAs(t, p, settings)
		check(t, all.Remember(state))
		got := refused(t, p, all, ErrRateLimited)
		check(t, next.Remember(state))
		p.Intercept(nil)
		if got != want || refused(t, p, next, nil) != want {
			t.Errorf("%q: wait %v, want %v, also after a restart", header, got, want)
		}
		p.Set(start.Add(-time.Minute)) // a clock that is put back ends the pause
		stamped(t, next)
	}
}

func TestWrongTokensAreRefused(t *testing.T) {
	p := pkitest.New(t, start)
	for want, spoil := range map[string]func(*tsp.Info){
		"another imprint":         func(i *tsp.Info) { i.Imprint = pki.SHA256.Sum(nil) },
		"imprint than":            func(i *tsp.Info) { i.Hash = pki.SHA3_256 },
		"nonce":                   func(i *tsp.Info) { i.Nonce = big.NewInt(1) },
		"request's nonce":         func(i *tsp.Info) { i.Nonce = nil },
		"under policy 2.999.8":    func(i *tsp.Info) { i.Policy = "2.999.8" },
		"outside the validity":    func(i *tsp.Info) { i.Time = start.AddDate(11, 0, 0) },
		"without its certificate": func(i *tsp.Info) { i.OmitCertificates = true },
	} {
		tsa := p.Root.NewTSA("TSA")
		tsa.Edit = spoil
		_, err := stamp(t, newTSAs(t, p, TSA{URL: tsa.URL(), Policy: "2.999.7"}))
		wantError(t, err, want)
	}
	tsa := p.Root.NewTSA("TSA")
	tsa.Signer = p.Root.NewSigner("Ordinary")
	_, err := stamp(t, newTSAs(t, p, TSA{URL: tsa.URL()}))
	wantError(t, err, "not one for time-stamping")

	tsa = p.Root.NewTSA("TSA")
	p.Intercept(func(_ string, w http.ResponseWriter, r *http.Request) bool {
		genuine := httptest.NewRecorder()
		tsa.ServeHTTP(genuine, r)
		_, _ = io.WriteString(w, strings.Replace(genuine.Body.String(), "20300101100000Z", "20300101093000Z", 1))
		return true
	})
	_, err = stamp(t, newTSAs(t, p, TSA{URL: tsa.URL()}))
	wantError(t, err, "token is refused")
}

func TestConfiguredCertificateIsEmbedded(t *testing.T) {
	p := pkitest.New(t, start)
	tsa := p.Root.NewCA("CA").NewTSA("TSA")
	tsa.Edit = func(i *tsp.Info) { i.OmitCertificates = true }
	stored, err := tsp.Parse(stamped(t, newTSAs(t, p, TSA{URL: tsa.URL(), Certificates: tsa.Chain})).Raw)
	if check(t, err); !stored.Signer.Equal(tsa.Certificate()) || len(stored.Data.Certificates) != 3 {
		t.Errorf("the token holds %d certificates", len(stored.Data.Certificates))
	}
	_, err = stamp(t, newTSAs(t, p, TSA{URL: tsa.URL(), Certificates: p.Root.NewTSA("TSA").Chain}))
	wantError(t, err, "token is refused")
}

func TestKeyRollover(t *testing.T) {
	p := pkitest.New(t, start)
	tsa := p.Root.NewTSA("TSA", pkitest.RSA(2048), pkitest.Until(start.AddDate(1, 0, 0)))
	all := newTSAs(t, p, TSA{URL: tsa.URL(), Certificates: tsa.Chain})
	before := stamped(t, all)
	tsa.Signer = p.Root.NewTSA("TSA", pkitest.Curve(elliptic.P384())).Signer
	if after := stamped(t, all); before.Signer.PublicKey.Bits != 2048 || after.Signer.PublicKey.Bits != 384 {
		t.Error("each token should carry its own certificate")
	}
}

func TestSlowLargeAndRedirectedAnswers(t *testing.T) {
	p := pkitest.New(t, start)
	url := p.Root.NewTSA("TSA").URL()
	p.Intercept(hang)
	refused(t, p, newTSAs(t, p, TSA{URL: url, Timeout: 20 * time.Millisecond}), ErrTimeout)

	all := newTSAs(t, p, TSA{URL: url})
	ctx, cancel := context.WithTimeout(t.Context(), 20*time.Millisecond)
	defer cancel()
	if _, err := all.Stamp(ctx, pki.SHA256, pki.SHA256.Sum(nil)); !errors.Is(err, context.DeadlineExceeded) || all.Health()[0].LastError != "" {
		t.Errorf("giving up counted against the authority: %v", err)
	}
	p.Intercept(func(_ string, w http.ResponseWriter, _ *http.Request) bool {
		_, _ = w.Write(make([]byte, maxMessageSize+1))
		return true
	})
	refused(t, p, all, ErrTooLarge)

	p.Intercept(func(_ string, w http.ResponseWriter, r *http.Request) bool {
		http.Redirect(w, r, url, http.StatusTemporaryRedirect)
		return true
	})
	_, err := stamp(t, newTSAs(t, p, TSA{URL: url}))
	wantError(t, err, "redirects are not followed")
}

func hang(_ string, _ http.ResponseWriter, r *http.Request) bool {
	_, _ = io.Copy(io.Discard, r.Body)
	<-r.Context().Done()
	return true
}

func TestProxy(t *testing.T) {
	p := pkitest.New(t, start)
	tsa := p.Root.NewTSA("TSA")
	proxy := httptest.NewServer(tsa) // answers in the place of the origin
	defer proxy.Close()
	if stamped(t, newTSAs(t, p, TSA{URL: tsa.URL(), Proxy: proxy.URL})); p.Requests(pkitest.ServiceTSA) != 0 {
		t.Error("the proxy was bypassed")
	}
}

func TestAgainstOpenSSLAuthority(t *testing.T) {
	openssl, dir := testenv.Program(t, "openssl"), t.TempDir()
	const longPolicy = "2.25.329800735698586629295641978511506172918"
	check(t, os.WriteFile(filepath.Join(dir, "tsa.cnf"), []byte("[tsa]\ndefault_tsa=t\n[t]\nserial=serial\nsigner_cert=tsa.pem\n"+
		"signer_key=tsa.key\nsigner_digest=sha256\ndefault_policy=2.999.1\nother_policies=2.999.2,"+longPolicy+
		"\ndigests=sha256,sha512,sha3-256\n[req]\ndistinguished_name=t\n"), 0o600))
	run := func(stdin io.Reader, stdout io.Writer, args string) {
		cmd := exec.Command(openssl, strings.Fields(args+" -config tsa.cnf")...)
		cmd.Dir, cmd.Stdin, cmd.Stdout = dir, stdin, stdout
		if err := cmd.Run(); err != nil {
			t.Errorf("openssl %s: %v", args, err)
		}
	}
	run(nil, nil, "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout tsa.key -out tsa.pem -subj /CN=TSA -addext extendedKeyUsage=critical,timeStamping")
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		run(r.Body, w, "ts -reply -queryfile /dev/stdin")
	}))
	defer server.Close()
	for _, c := range []struct {
		hash            pki.Hash
		policy, failure string
	}{
		{pki.SHA256, "", ""}, {pki.SHA512, "2.999.2", ""}, {pki.SHA3_256, "2.999.2", ""}, {pki.SHA256, longPolicy, ""},
		{pki.SHA384, "", "badAlg"}, {pki.SHA256, "2.999.3", "unacceptedPolicy"},
	} {
		all, err := NewTSAs([]TSA{{URL: server.URL, Policy: c.policy}}, time.Now)
		check(t, err)
		if _, err = all.Stamp(t.Context(), c.hash, c.hash.Sum(nil)); c.failure != "" {
			wantError(t, err, c.failure)
		} else {
			check(t, err)
		}
	}
}
