package web

import (
	"bytes"
	"context"
	"encoding/json"
	"io"
	"log/slog"
	"mime/multipart"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"example.com/archived/config"
	"example.com/archived/internal/daemon"
)

const loopback = "[http]\nlisten = '127.0.0.1:0'\n"

// An office is a rehearsal archive, offline, with a clock that the test can move.
type office struct {
	t      testing.TB
	dir    string
	ahead  atomic.Int64
	client *http.Client
	// These are set by serve.
	server         *Server
	admin, auditor string
	reload         chan os.Signal

	mu  sync.Mutex
	log bytes.Buffer
}

func newOffice(t testing.TB) *office {
	o := &office{t: t, dir: t.TempDir(), client: &http.Client{
		Transport:     &http.Transport{},
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}}
	o.setClock(time.Date(2030, 1, 15, 9, 0, 0, 0, time.UTC))
	o.with(func(*daemon.Conn) {})
	return o
}

func (o *office) must(err error) {
	o.t.Helper()
	if err != nil {
		o.t.Fatal(err)
	}
}

func (o *office) now() time.Time          { return time.Now().Add(time.Duration(o.ahead.Load())) }
func (o *office) setClock(t time.Time)    { o.ahead.Store(int64(time.Until(t))) }
func (o *office) path(name string) string { return filepath.Join(o.dir, name) }

func (o *office) Write(p []byte) (int, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.log.Write(p)
}

func (o *office) logged() string {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.log.String()
}

func (o *office) setup() daemon.Setup {
	return daemon.Setup{
		Dir: o.path("archive"), Create: true, Rehearsal: true, Clock: o.now,
		Overrides: daemon.Overrides{Offline: true}, Log: slog.New(slog.NewTextHandler(o, nil)),
	}
}

func (o *office) write(name string, content []byte) string {
	o.must(os.MkdirAll(filepath.Dir(o.path(name)), 0o755))
	o.must(os.RemoveAll(o.path(name)))
	o.must(os.WriteFile(o.path(name), content, 0o644))
	return o.path(name)
}

func (o *office) with(use func(*daemon.Conn)) {
	conn, err := daemon.Connect(o.t.Context(), o.setup())
	o.must(err)
	defer conn.Close()
	use(conn)
}

// run calls an operation as a command would.
func run[Request, Result any](o *office, op daemon.Op[Request, Result], request Request) (result Result) {
	o.with(func(conn *daemon.Conn) {
		var err error
		result, err = op.Call(o.t.Context(), conn, request, daemon.Caller{})
		o.must(err)
	})
	return result
}

// add stores and seals documents. One that is not yet in the folder "in" holds its own name.
func (o *office) add(names ...string) {
	for _, name := range names {
		if _, err := os.Stat(o.path("in/" + name)); err != nil {
			o.write("in/"+name, []byte(name))
		}
	}
	o.with(func(conn *daemon.Conn) {
		o.must(daemon.Add(o.t.Context(), conn, []string{o.path("in")}, nil, func([]daemon.Added) {}))
	})
	o.must(os.RemoveAll(o.path("in")))
	run(o, daemon.Seal, false)
	run(o, daemon.Examine, false)
}

// serve runs the service until the test ends.
func (o *office) serve(settings string) {
	o.write("archive/archived.toml", []byte(settings))
	o.admin = run(o, daemon.CreateToken, daemon.TokenRequest{Name: "registry", Role: daemon.Admin}).Secret
	o.auditor = run(o, daemon.CreateToken, daemon.TokenRequest{Name: "audit", Role: daemon.Auditor}).Secret
	setup := o.setup()
	o.server, o.reload = New(time.Now, setup.Log), make(chan os.Signal)
	hooks := daemon.Hooks{Reload: o.reload, Front: o.server, Configured: func(*config.Config) {}, Notify: func(string) {}}
	ctx, stop := context.WithCancel(context.Background())
	ended := make(chan error, 1)
	go func() { ended <- daemon.Serve(ctx, setup, hooks) }()
	o.t.Cleanup(func() {
		o.client.CloseIdleConnections()
		stop()
		if err := <-ended; err != nil || o.t.Failed() {
			o.t.Errorf("the service ended with %v; its log:\n%s", err, o.logged())
		}
	})
	o.await("the service", func() bool { return len(ended) > 0 || strings.Contains(o.logged(), "msg=serving") })
}

// reconfigure returns once the service has taken the settings, or refused them.
func (o *office) reconfigure(settings string) {
	before := strings.Count(o.logged(), "reloaded")
	o.write("archive/archived.toml", []byte(settings))
	o.reload <- syscall.SIGHUP
	o.await("the reload", func() bool { return strings.Count(o.logged(), "reloaded") > before })
	o.client.CloseIdleConnections()
}

func (o *office) await(what string, done func() bool) {
	o.t.Helper()
	for start := time.Now(); !done(); time.Sleep(25 * time.Millisecond) {
		if time.Since(start) > 2*time.Minute {
			o.t.Fatalf("still waiting for %s", what)
		}
	}
}

// url is where the console last said that it listens.
func (o *office) url() string {
	all := regexp.MustCompile(`https?://127\.0\.0\.1:\d+`).FindAllString(o.logged(), -1)
	if all == nil {
		o.t.Fatal("the console is not listening")
	}
	return all[len(all)-1]
}

type answer struct {
	o      *office
	to     string
	status int
	header http.Header
	body   string
}

// ask sends "METHOD /path" with headers, which come as pairs of name and value.
func (o *office) ask(line, body string, headers ...string) answer {
	o.t.Helper()
	method, path, _ := strings.Cut(line, " ")
	if !strings.HasPrefix(path, "http") {
		path = o.url() + path
	}
	request, err := http.NewRequestWithContext(o.t.Context(), method, path, strings.NewReader(body))
	o.must(err)
	request.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	for i := 0; i < len(headers); i += 2 {
		request.Header.Set(headers[i], headers[i+1])
	}
	response, err := o.client.Do(request)
	o.must(err)
	defer response.Body.Close()
	data, err := io.ReadAll(response.Body)
	o.must(err)
	return answer{o, line, response.StatusCode, response.Header, string(data)}
}

func (o *office) as(token, line, body string, headers ...string) answer {
	o.t.Helper()
	return o.ask(line, body, append(headers, "Authorization", "Bearer "+token)...)
}

func (a answer) is(status int, parts ...string) answer {
	a.o.t.Helper()
	if a.status != status {
		a.o.t.Fatalf("%s: status %d, want %d:\n%.3000s", a.to, a.status, status, a.body)
	}
	for _, part := range parts {
		if !strings.Contains(a.body, part) {
			a.o.t.Fatalf("%s: %q is not in:\n%.9000s", a.to, part, a.body)
		}
	}
	return a
}

func decoded[T any](a answer) (value T) {
	a.o.t.Helper()
	a.o.must(json.Unmarshal([]byte(a.body), &value))
	return value
}

// logIn returns the cookie and the form key of a new session.
func (o *office) logIn(token string) (cookie, key string) {
	cookie, _, _ = strings.Cut(o.ask("POST /login", "token="+url.QueryEscape(token)).is(303).header.Get("Set-Cookie"), ";")
	page := o.ask("GET /check", "", "Cookie", cookie).is(200)
	return cookie, regexp.MustCompile(`name="key" value="(\w+)"`).FindStringSubmatch(page.body)[1]
}

// parts returns an upload of pairs of name and content, and its media type.
func parts(pairs ...string) (body, mediaType string) {
	var buf strings.Builder
	w := multipart.NewWriter(&buf)
	for i := 0; i < len(pairs); i += 2 {
		part, _ := w.CreateFormFile(pairs[i], pairs[i]+".bin")
		_, _ = io.WriteString(part, pairs[i+1])
	}
	_ = w.Close()
	return buf.String(), w.FormDataContentType()
}

func (o *office) check(pairs ...string) answer {
	body, mediaType := parts(pairs...)
	return o.as(o.auditor, "POST /api/v1/check", body, "Content-Type", mediaType)
}

// finish runs a job to its end.
func (o *office) finish(request string) (last answer) {
	place := o.as(o.admin, "POST /api/v1/jobs", request).is(202).header.Get("Location")
	o.await("the job", func() bool {
		last = o.as(o.admin, "GET "+place, "").is(200)
		return decoded[job](last).State != stateRunning
	})
	return last
}
