package s3test

import (
	"bytes"
	"io"
	"log"
	"maps"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"strings"
	"sync"
	"testing"
)

// A Fault is what a Proxy does with a request.
type Fault int

// The faults.
const (
	Pass     Fault = iota
	Busy           // answers 503
	Fail           // answers 500
	Deny           // answers 403, which no client tries again
	NotFound       // answers a bare 404, as a proxy with a wrong route does
	Lose           // hangs up before the server has the request
	Land           // hangs up after the server has carried it out
	Cut            // hangs up halfway through the answer's body
	Hang           // never answers
	Garble         // changes a byte of the request's body
)

// Proxy stands before a Server and misbehaves as told.
type Proxy struct {
	server  *Server
	front   *httptest.Server
	forward *httputil.ReverseProxy

	mu   sync.Mutex
	rule func(*http.Request) Fault
}

// Proxy starts a proxy that passes everything. With secure it speaks TLS.
func (s *Server) Proxy(t testing.TB, secure bool) *Proxy {
	p := &Proxy{server: s, forward: httputil.NewSingleHostReverseProxy(&url.URL{Scheme: "http", Host: s.Address})}
	p.forward.Transport = &http.Transport{DisableCompression: true, MaxIdleConnsPerHost: 32}
	p.front = httptest.NewUnstartedServer(p)
	p.front.Config.ErrorLog = log.New(io.Discard, "", 0)
	p.forward.ErrorLog = p.front.Config.ErrorLog
	if secure {
		p.front.StartTLS()
	} else {
		p.front.Start()
	}
	t.Cleanup(p.front.Close)
	return p
}

// Certificate returns that of a secure proxy, in DER.
func (p *Proxy) Certificate() []byte { return p.front.Certificate().Raw }

// Before returns the bucket with settings that lead through the proxy.
func (p *Proxy) Before(b Bucket) Bucket {
	b.URL = strings.Replace(b.URL, "http://"+p.server.Address, p.front.URL, 1)
	return b
}

// Set sets the rule, which is called for one request at a time. nil passes everything.
func (p *Proxy) Set(rule func(*http.Request) Fault) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.rule = rule
}

// Always is a rule that gives the fault to the requests whose method and address contain all the texts.
func Always(fault Fault, texts ...string) func(*http.Request) Fault {
	return func(r *http.Request) Fault {
		for _, text := range texts {
			if !strings.Contains(r.Method+" "+r.URL.RequestURI(), text) {
				return Pass
			}
		}
		return fault
	}
}

func (p *Proxy) decide(r *http.Request) Fault {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.rule == nil {
		return Pass
	}
	return p.rule(r)
}

func (p *Proxy) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	body, err := io.ReadAll(r.Body)
	if err != nil {
		return
	}
	r.Body = io.NopCloser(bytes.NewReader(body))
	switch fault := p.decide(r); fault {
	case Busy:
		w.WriteHeader(http.StatusServiceUnavailable)
	case Fail:
		w.WriteHeader(http.StatusInternalServerError)
	case Deny:
		w.WriteHeader(http.StatusForbidden)
	case NotFound:
		w.WriteHeader(http.StatusNotFound)
	case Hang:
		<-r.Context().Done()
	case Lose:
		panic(http.ErrAbortHandler)
	case Land, Cut:
		answer := httptest.NewRecorder()
		p.forward.ServeHTTP(answer, r)
		if fault == Cut {
			maps.Copy(w.Header(), answer.Header())
			w.WriteHeader(answer.Code)
			_, _ = w.Write(answer.Body.Bytes()[:answer.Body.Len()/2])
			_ = http.NewResponseController(w).Flush()
		}
		panic(http.ErrAbortHandler)
	case Garble:
		body[0] ^= 1
		p.forward.ServeHTTP(w, r)
	case Pass:
		p.forward.ServeHTTP(w, r)
	}
}
