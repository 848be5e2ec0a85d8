package pkitest

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"sync/atomic"

	"example.com/archived/internal/ber"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/issue"
	"example.com/archived/internal/pki/tsp"
)

// Policy is the default policy of test tokens, under the arc for examples.
const Policy = "2.999.1"

// TSA is a time-stamp authority that reads its PKI's clock. It is a [tsp.Stamper] and an
// [http.Handler]. Replace its Signer to roll its key over.
type TSA struct {
	*pki.Signer
	// Edit, if set, changes each token before it is signed.
	Edit func(*tsp.Info)
	// Err, if set, is what Stamp returns.
	Err error

	p      *PKI
	path   string
	issued atomic.Int64
}

// NewTSA issues a time-stamp authority.
func (ca *CA) NewTSA(name string, options ...Option) *TSA {
	template := issue.Certificate{KeyUsage: pki.DigitalSignature, ExtKeyUsage: []string{pki.PurposeTimestamp}}
	t := &TSA{p: ca.p, Signer: ca.p.certify(ca, name, 10, template, options)}
	t.path = fmt.Sprintf("/%x/tsa", t.Certificate().Raw[len(t.Certificate().Raw)-8:])
	ca.p.mux.Handle("POST "+t.path, t)
	return t
}

// URL returns the authority's address, starting the server if need be.
func (t *TSA) URL() string { return t.p.Serve() + t.path }

// Issued returns the number of tokens issued.
func (t *TSA) Issued() int { return int(t.issued.Load()) }

// Stamp implements [tsp.Stamper].
func (t *TSA) Stamp(_ context.Context, h pki.Hash, digest []byte) (*tsp.Token, error) {
	if t.Err != nil {
		return nil, t.Err
	}
	return t.issue(tsp.Info{Policy: Policy, Hash: h, Imprint: digest})
}

func (t *TSA) issue(info tsp.Info) (*tsp.Token, error) {
	info.Time = t.p.Advance(t.p.Tick)
	if t.Edit != nil {
		t.Edit(&info)
	}
	t.issued.Add(1)
	return tsp.Issue(t.Signer, info)
}

// ServeHTTP answers a request of RFC 3161, Section 3.4.
func (t *TSA) ServeHTTP(w http.ResponseWriter, req *http.Request) {
	const granted, rejected = 0, 2
	response := ber.Seq(ber.Seq(ber.EncodeInt(rejected)))
	body, _ := io.ReadAll(req.Body)
	if info, err := parseRequest(body); err == nil && t.Err == nil {
		if token, err := t.issue(info); err == nil {
			response = ber.Seq(ber.Seq(ber.EncodeInt(granted)), token.Raw)
		}
	}
	send(w, "application/timestamp-reply", response)
}

func parseRequest(der []byte) (tsp.Info, error) {
	r := ber.NewReader(der).Enter(ber.Sequence)
	r.Int()
	imprint := r.Enter(ber.Sequence)
	h, err := pki.ParseHash(imprint.Any().Raw)
	r.Fail(err)
	info := tsp.Info{Policy: Policy, Hash: h, Imprint: imprint.Octets()}
	if r.Peek() == ber.OID {
		info.Policy = r.OID()
	}
	if r.Peek() == ber.Integer {
		info.Nonce = r.BigInt()
	}
	info.OmitCertificates = r.Peek() != ber.Boolean || !r.Bool()
	return info, r.End()
}
