package pkitest

import (
	"io"
	"net/http"
	"net/http/httptest"
	"path"

	"example.com/archived/internal/ber"
	"example.com/archived/internal/pki"
)

// The services of the server. Each is the last part of its addresses.
const (
	ServiceCRL    = "crl"
	ServiceOCSP   = "ocsp"
	ServiceIssuer = "issuer"
	ServiceTSA    = "tsa"
)

// An Interceptor sees each request first, and returns true if it has answered it.
type Interceptor func(service string, w http.ResponseWriter, r *http.Request) bool

// Serve starts the loopback server, if it is not running, and returns its address. Certificates
// issued from then on name it for their issuer and CRL, and for OCSP if their CA has a Responder.
func (p *PKI) Serve() string {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.url == "" {
		server := httptest.NewServer(http.HandlerFunc(p.serve))
		p.url, p.stop = server.URL, server.Close
		p.t.Cleanup(server.Close)
	}
	return p.url
}

// Stop shuts the server down for good.
func (p *PKI) Stop() {
	p.Serve()
	p.stop()
}

// Intercept makes the server misbehave; nil restores it.
func (p *PKI) Intercept(f Interceptor) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.intercept = f
}

// Requests returns how many requests a service has had, intercepted ones included.
func (p *PKI) Requests(service string) int {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.requests[service]
}

func (p *PKI) serve(w http.ResponseWriter, r *http.Request) {
	service := path.Base(r.URL.Path)
	p.mu.Lock()
	p.requests[service]++
	intercept := p.intercept
	p.mu.Unlock()
	if intercept == nil || !intercept(service, w, r) {
		p.mux.ServeHTTP(w, r)
	}
}

// URL returns the address of one of the CA's services, starting the server if need be.
func (ca *CA) URL(service string) string { return ca.p.Serve() + ca.path + "/" + service }

func (ca *CA) addAddresses(s *Spec) {
	ca.p.mu.Lock()
	serving := ca.p.url != ""
	ca.p.mu.Unlock()
	if !serving {
		return
	}
	s.CRLURLs, s.IssuerURLs = []string{ca.URL(ServiceCRL)}, []string{ca.URL(ServiceIssuer)}
	if ca.Responder != nil {
		s.OCSPURLs = []string{ca.URL(ServiceOCSP)}
	}
}

func (ca *CA) route(mux *http.ServeMux) {
	mux.HandleFunc("GET "+ca.path+"/"+ServiceIssuer, func(w http.ResponseWriter, _ *http.Request) {
		send(w, "application/pkix-cert", ca.Certificate().Raw)
	})
	mux.HandleFunc("GET "+ca.path+"/"+ServiceCRL, func(w http.ResponseWriter, _ *http.Request) {
		send(w, "application/pkix-crl", ca.CRL(ca.lastIssue()).Raw)
	})
	mux.HandleFunc("POST "+ca.path+"/"+ServiceOCSP, func(w http.ResponseWriter, req *http.Request) {
		body, _ := io.ReadAll(req.Body)
		r := ber.NewReader(body).Enter(ber.Sequence).Enter(ber.Sequence)
		id := pki.ReadCertID(r.Enter(ber.Sequence).Enter(ber.Sequence))
		if r.Err() != nil {
			http.Error(w, r.Err().Error(), http.StatusBadRequest)
			return
		}
		send(w, "application/ocsp-response", ca.answer(id, ca.lastIssue()).Raw)
	})
}

func send(w http.ResponseWriter, contentType string, body []byte) {
	w.Header().Set("Content-Type", contentType)
	_, _ = w.Write(body) // the client may have gone
}
