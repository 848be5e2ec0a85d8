package web

import (
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"example.com/archived/internal/daemon"
)

func TestEveryRouteNeedsItsRole(t *testing.T) {
	t.Parallel()
	o := newOffice(t)
	o.add("secret plan.txt")
	o.serve(loopback)
	open := []string{"GET /healthz", "GET /login", "POST /login", "GET /static/console.css", "GET /static/icon.svg"}
	for _, route := range slices.Concat(apiRoutes, consoleRoutes, []route{{pattern: "GET /nothing"}, {pattern: "GET /api/v2"}}) {
		line := strings.NewReplacer("{id}", "doc-1", "{$}", "").Replace(route.pattern)
		a := o.ask(line, "")
		if !slices.Contains(open, line) {
			a.is(401)
		}
		if strings.Contains(a.body, "secret plan") || strings.Contains(a.body, o.dir) || !strings.HasPrefix(a.header.Get("Content-Security-Policy"), "default-src 'none'") {
			t.Errorf("%s without a token: %v\n%s", line, a.header, a.body)
		}
		forAdmins := strings.Contains(line, "jobs") || strings.Contains(line, "upkeep") || strings.Contains(line, "renewal")
		if refused := o.as(o.auditor, line, "").status == 403; refused != forAdmins {
			t.Errorf("%s: refused to an auditor: %v", line, refused)
		}
	}
	o.as(o.admin, "GET /api/v1/nothing", "").is(404, "not-found")
	o.as(o.admin, "PUT /api/v1/status", "").is(405, "wrong-method")
}

func TestTokensAreHashedOutlastAReindexAndEnd(t *testing.T) {
	t.Parallel()
	o := newOffice(t)
	o.serve(loopback)
	brief := run(o, daemon.CreateToken, daemon.TokenRequest{Name: "brief", Role: daemon.Auditor, Lifetime: time.Hour}).Secret
	cookie, _ := o.logIn(o.auditor)
	run(o, daemon.Reindex, false)
	o.as(o.auditor, "GET /api/v1/documents", "").is(200, `{"documents":[]}`)
	o.as(brief, "GET /", "").is(200)
	stored, err := os.ReadFile(o.path("archive/tokens.json"))
	if o.must(err); strings.Contains(string(stored)+o.logged(), strings.TrimPrefix(o.auditor, "archived_")) {
		t.Error("a secret is kept")
	}
	o.as(daemon.TokenHash(o.auditor), "GET /api/v1/status", "").is(401)

	run(o, daemon.RevokeToken, "audit")
	o.as(o.auditor, "GET /api/v1/status", "").is(401)
	o.ask("GET /", "", "Cookie", cookie).is(401)
	o.setClock(o.now().Add(time.Hour))
	o.as(brief, "GET /", "").is(401)
	o.as(o.admin, "GET /", "").is(200)
}

func TestFormsMustComeFromTheConsole(t *testing.T) {
	t.Parallel()
	o := newOffice(t)
	o.serve(loopback)
	cookie, key := o.logIn(o.admin)
	_, otherKey := o.logIn(o.admin)
	post := func(form string, headers ...string) answer {
		return o.ask("POST /upkeep/jobs", form, append(headers, "Cookie", cookie)...)
	}
	post("kind=audit").is(403)
	post("kind=audit&key=" + otherKey).is(403)
	post("kind=audit&key="+key, "Origin", "https://elsewhere.example").is(403)
	post("kind=audit&key="+key, "Sec-Fetch-Site", "same-site").is(403)
	post("key=" + key + "&kind=" + strings.Repeat("x", maxForm)).is(413)
	body, mediaType := parts("file", "text")
	o.ask("POST /check", body, "Cookie", cookie, "Content-Type", mediaType).is(403)
	o.ask("POST /api/v1/jobs", `{"kind":"audit"}`, "Cookie", cookie).is(401)
	o.ask("POST /login", "token="+o.admin, "Sec-Fetch-Site", "cross-site").is(403)
	o.as(o.admin, "GET /api/v1/jobs", "").is(200, `{"jobs":[]}`)

	post("kind=audit&key="+key, "Origin", o.url()).is(303)
	o.ask("POST /logout", "key="+key, "Cookie", cookie).is(303)
	o.ask("GET /", "", "Cookie", cookie).is(401)
	for next, want := range map[string]string{"/documents": "/documents", "//elsewhere.example": "/", "/%5Celsewhere.example": "/", "/%09/elsewhere.example": "/", "https://elsewhere.example": "/"} {
		if got := o.ask("POST /login", "token="+o.admin+"&next="+next).is(303).header.Get("Location"); got != want {
			t.Errorf("next=%s leads to %s", next, got)
		}
	}
}

func TestSessionsEnd(t *testing.T) {
	var s sessions
	start := time.Unix(0, 0)
	idle, busy := s.open("a", start), s.open("a", start)
	for d := time.Hour; d <= sessionLife+time.Hour; d += time.Hour {
		if found := s.find(busy, start.Add(d)) != nil; found != (d <= sessionLife) {
			t.Errorf("found after %v: %v", d, found)
		}
	}
	if s.find(idle, start.Add(sessionIdle+time.Second)) != nil {
		t.Error("an idle session goes on")
	}
	for range 2 * maxSessions {
		s.open("b", start)
	}
	if len(s.all) != maxSessions+2 {
		t.Errorf("%d sessions", len(s.all))
	}
}

func TestWrongTokensAreSlowedAndHoldUpNobodyElse(t *testing.T) {
	t.Parallel()
	o := newOffice(t)
	o.serve(loopback + "proxy = true")
	tries := 0
	// Only the last address is the proxy's word, so changing the first gains nothing.
	for o.as("wrong", "GET /api/v1/status", "", "X-Forwarded-For", fmt.Sprintf("198.51.100.%d, 192.0.2.1", tries)).status == 401 {
		if tries++; tries > 100 {
			t.Fatal("no limit")
		}
	}
	o.as("wrong", "GET /api/v1/status", "", "X-Forwarded-For", "192.0.2.1").is(429)
	o.as("wrong", "GET /api/v1/status", "", "X-Forwarded-For", "192.0.2.2").is(401)
	o.as(o.auditor, "GET /api/v1/status", "", "X-Forwarded-For", "192.0.2.1").is(200)
	if cookie := o.ask("POST /login", "token="+o.admin).header.Get("Set-Cookie"); !strings.HasPrefix(cookie, "__Host-") || !strings.HasSuffix(cookie, "HttpOnly; Secure; SameSite=Strict") {
		t.Errorf("cookie %s", cookie)
	}
	for o.server.limits.tokens.allow("audit", time.Now().Add(time.Hour)) {
	}
	o.as(o.auditor, "GET /api/v1/status", "").is(429)
	o.as(o.admin, "GET /api/v1/status", "").is(200)
}

func TestReloadChangesTheListenerOrKeepsIt(t *testing.T) {
	t.Parallel()
	o := newOffice(t)
	o.serve("")
	if strings.Contains(o.logged(), "listening") {
		t.Fatal("it listens unasked")
	}
	o.reconfigure(loopback)
	cookie, _ := o.logIn(o.auditor)

	other := httptest.NewTLSServer(nil) // has a port that is taken, and a certificate for 127.0.0.1
	defer other.Close()
	for _, mistake := range []string{"[http]\nlisten = 1", loopback + "cert_file = 'absent.pem'", fmt.Sprintf("[http]\nlisten = '%s'", other.Listener.Addr())} {
		o.reconfigure(mistake)
		o.ask("GET /", "", "Cookie", cookie).is(200)
	}
	if n := strings.Count(o.logged(), "were not reloaded"); n != 3 {
		t.Errorf("%d refusals", n)
	}

	key, err := x509.MarshalPKCS8PrivateKey(other.TLS.Certificates[0].PrivateKey)
	o.must(err)
	o.write("archive/tls.crt", pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: other.Certificate().Raw}))
	o.write("archive/tls.key", pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key}))
	o.reconfigure(loopback + "cert_file = 'tls.crt'\nkey_file = 'tls.key'")
	trusted := x509.NewCertPool()
	trusted.AddCert(other.Certificate())
	o.client.Transport = &http.Transport{TLSClientConfig: &tls.Config{RootCAs: trusted}}
	_, address, _ := strings.Cut(o.url(), "//")
	o.as(o.auditor, "GET https://"+address+"/api/v1/status", "").is(200)
	o.ask("GET http://"+address+"/healthz", "").is(400)

	o.reconfigure("")
	if conn, err := net.Dial("tcp", address); err == nil {
		conn.Close()
		t.Error("it still listens")
	}
}
