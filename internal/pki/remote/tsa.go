package remote

import (
	"bytes"
	"cmp"
	"context"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"math/big"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/digitorus/timestamp"

	"example.com/archived/internal/ber"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/tsp"
)

// TSA is the settings of one time-stamp authority.
type TSA struct {
	URL string
	// Username and Password are for HTTP basic authentication.
	Username, Password string
	// Policy, if set, is the object identifier of the policy to ask for and insist on.
	Policy string
	// ClientCert and RootCAs are for TLS; nil RootCAs means the system's.
	ClientCert *tls.Certificate
	RootCAs    *x509.CertPool
	// Certificates are the authority's own and its issuers', for tokens that come without them.
	Certificates []*pki.Certificate
	// Proxy is the address of an HTTP proxy. If empty, HTTP_PROXY and its kin decide.
	Proxy   string
	Timeout time.Duration
	// Budget, if positive, is the most requests to send within any Window (by default a day).
	Budget int
	Window time.Duration
}

// Causes of failure that callers can test for with [errors.Is].
var (
	ErrAuthentication = errors.New("authentication failed")
	ErrRateLimited    = errors.New("too many requests")
	ErrBudget         = errors.New("the request budget is spent")
)

// client talks to one authority.
type client struct {
	TSA
	name string
	http *http.Client
}

func newClient(settings TSA) (*client, error) {
	u, err := parseAddress(settings.URL)
	if err != nil {
		return nil, err
	}
	proxy, err := parseProxy(settings.Proxy)
	if err != nil {
		return nil, err
	}
	if _, err := ber.ParseOID(settings.Policy); err != nil && settings.Policy != "" {
		return nil, fmt.Errorf("policy: %w", err)
	}
	if settings.Budget < 0 || settings.Window < 0 || settings.Timeout < 0 {
		return nil, errors.New("the budget, its window and the time-out cannot be negative")
	}
	if u.User != nil && settings.Username == "" {
		settings.Username = u.User.Username()
		settings.Password, _ = u.User.Password()
	}
	settings.Timeout, settings.Window = cmp.Or(settings.Timeout, defaultTimeout), cmp.Or(settings.Window, 24*time.Hour)
	transport := newTransport(proxy)
	transport.TLSClientConfig = &tls.Config{RootCAs: settings.RootCAs}
	if settings.ClientCert != nil {
		// Offered whatever CAs the server lists, since many list the wrong ones.
		transport.TLSClientConfig.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) {
			return settings.ClientCert, nil
		}
	}
	// A redirect would take the credentials to an address that nobody configured.
	stay := func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }
	return &client{settings, display(u), &http.Client{Transport: transport, CheckRedirect: stay}}, nil
}

// stamp sends one request (RFC 3161, Section 3.4) and checks the token against it.
func (c *client) stamp(ctx context.Context, h pki.Hash, digest []byte) (*tsp.Token, error) {
	var random [8]byte
	_, _ = rand.Read(random[:]) // documented never to fail
	random[0] = random[0]&0x3f | 0x40
	want := tsp.Info{Policy: c.Policy, Hash: h, Imprint: digest, Nonce: new(big.Int).SetBytes(random[:])}
	req, err := http.NewRequestWithContext(ctx, http.MethodPost, c.URL, bytes.NewReader(marshalRequest(want)))
	if err != nil {
		return nil, err
	}
	req.Header.Set("Content-Type", "application/timestamp-query")
	if c.Username != "" || c.Password != "" {
		req.SetBasicAuth(c.Username, c.Password)
	}
	body, err := exchange(c.http, req, limits{maxMessageSize, c.Timeout, c.Timeout})
	if err != nil {
		return nil, explain(err)
	}
	token, err := tsp.ParseResponse(body)
	if refused, ok := errors.AsType[*tsp.RefusedError](err); ok && c.Password != "" {
		refused.Text = strings.NewReplacer(c.Password, "***", url.QueryEscape(c.Password), "***",
			req.Header.Get("Authorization")[len("Basic "):], "***").Replace(refused.Text)
	}
	if err != nil {
		return nil, err
	}
	return c.accept(token, want)
}

// marshalRequest encodes a TimeStampReq that asks for the certificate (RFC 3161, Section 2.4.1).
func marshalRequest(want tsp.Info) []byte {
	request := timestamp.Request{HashAlgorithm: want.Hash.Crypto(), HashedMessage: want.Imprint, Nonce: want.Nonce, Certificates: true}
	// The library knows neither SHA-3 nor an identifier with arcs as long as a UUID.
	fits := want.Hash == pki.SHA256 || want.Hash == pki.SHA384 || want.Hash == pki.SHA512
	var policy []byte
	if want.Policy != "" {
		policy = ber.EncodeOID(want.Policy)
		for arc := range strings.SplitSeq(want.Policy, ".") {
			n, err := strconv.Atoi(arc)
			request.TSAPolicyOID, fits = append(request.TSAPolicyOID, n), fits && err == nil
		}
	}
	if fits {
		if der, err := request.Marshal(); err == nil {
			return der
		}
	}
	imprint := ber.Seq(want.Hash.Marshal(), ber.Encode(ber.OctetString, want.Imprint))
	return ber.Seq(ber.EncodeInt(1), imprint, policy, ber.EncodeBigInt(want.Nonce), ber.EncodeBool(true))
}

// explain names the failures that call for something other than trying again soon.
func explain(err error) error {
	status, answered := errors.AsType[*statusError](err)
	switch {
	case !answered && strings.Contains(err.Error(), "remote error: tls: ") &&
		(strings.Contains(err.Error(), "certificate") || strings.Contains(err.Error(), "access denied")):
		// crypto/tls has no exported type for an alert from the peer.
		return fmt.Errorf("%w (%w): check the client certificate", ErrAuthentication, err)
	case !answered:
		return err
	case status.code == http.StatusUnauthorized, status.code == http.StatusForbidden:
		return fmt.Errorf("%w (%w): check the user name, password or client certificate", ErrAuthentication, err)
	case status.code == http.StatusProxyAuthRequired:
		return fmt.Errorf("%w (%w): check the proxy's user name and password", ErrAuthentication, err)
	case status.code == http.StatusTooManyRequests:
		return fmt.Errorf("%w (%w)", ErrRateLimited, err)
	case status.code/100 == 3:
		return fmt.Errorf("%w: redirects are not followed, so configure the final address", err)
	}
	return err
}

// accept does what RFC 3161, Section 2.2 asks of a requester, short of trust in the certificate.
func (c *client) accept(token *tsp.Token, want tsp.Info) (*tsp.Token, error) {
	switch {
	case token.Hash != want.Hash || !bytes.Equal(token.Imprint, want.Imprint):
		return nil, errors.New("the token is for another imprint than the one sent")
	case token.Nonce == nil || token.Nonce.Cmp(want.Nonce) != 0:
		return nil, errors.New("the token does not repeat the request's nonce")
	case want.Policy != "" && token.Policy != want.Policy:
		return nil, fmt.Errorf("the token is under policy %s, not %s", token.Policy, want.Policy)
	case token.Signer == nil && len(c.Certificates) == 0:
		return nil, errors.New("the token comes without its certificate and cannot be checked: add the authority's certificate to its settings")
	}
	token, err := token.Verify(c.Certificates...)
	if err != nil {
		return nil, err
	}
	if !token.Signer.ValidAt(token.Time) {
		return nil, fmt.Errorf("the token's time, %s, is outside the validity of the certificate of %s",
			token.Time.Format(time.RFC3339), token.Signer.Name())
	}
	chain := pki.NewValidator(nil, pki.Data{Certificates: c.Certificates}).Chain(token.Signer)
	return token.WithData(pki.Data{Certificates: chain}.Without(token.Data))
}
