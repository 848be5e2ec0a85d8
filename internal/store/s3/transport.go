package s3

import (
	"bytes"
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"time"

	"example.com/archived/config"
)

// newTransport uses no proxy, so it connects to nothing but the server that the settings name.
func newTransport(settings config.Bucket) (*http.Transport, error) {
	secure := &tls.Config{MinVersion: tls.VersionTLS12}
	if settings.CAFile != "" {
		pem, err := config.ReadPEM(settings.CAFile)
		if err != nil {
			return nil, err
		}
		if secure.RootCAs = x509.NewCertPool(); !secure.RootCAs.AppendCertsFromPEM(pem) {
			return nil, fmt.Errorf("%s holds no certificate in PEM", settings.CAFile)
		}
	}
	timeout := cmp.Or(settings.Timeout.Std(), time.Minute)
	return &http.Transport{
		DialContext: func(ctx context.Context, network, address string) (net.Conn, error) {
			conn, err := (&net.Dialer{Timeout: timeout}).DialContext(ctx, network, address)
			if err != nil {
				return nil, err
			}
			return watch(conn, timeout), nil
		},
		TLSClientConfig:     secure,
		MaxIdleConnsPerHost: 2 * inParallel,
		DisableCompression:  true,
	}, nil
}

// A watchedConn is closed once nothing has moved for a while, however long a transfer takes.
type watchedConn struct {
	net.Conn
	timeout time.Duration
	timer   *time.Timer
}

func watch(conn net.Conn, timeout time.Duration) net.Conn {
	return watchedConn{conn, timeout, time.AfterFunc(timeout, func() { _ = conn.Close() })}
}

func (c watchedConn) Read(p []byte) (int, error)  { return c.moved(c.Conn.Read(p)) }
func (c watchedConn) Write(p []byte) (int, error) { return c.moved(c.Conn.Write(p)) }

func (c watchedConn) moved(n int, err error) (int, error) {
	if errors.Is(err, net.ErrClosed) {
		return n, fmt.Errorf("the server was silent for %s", c.timeout)
	}
	c.timer.Reset(c.timeout)
	return n, err
}

// maxAnswer is far above a page of a listing.
const maxAnswer = 32 << 20

// wholeAnswers reads every answer but a file's content to its end, so that one that breaks off is a
// failed request, which the library sends again.
type wholeAnswers struct{ http.RoundTripper }

func (t wholeAnswers) RoundTrip(r *http.Request) (*http.Response, error) {
	answer, err := t.RoundTripper.RoundTrip(r)
	if err != nil || r.Method == http.MethodGet && r.URL.Query().Has("versionId") && answer.StatusCode/100 == 2 {
		return answer, err
	}
	body, err := io.ReadAll(io.LimitReader(answer.Body, maxAnswer))
	if err := errors.Join(err, answer.Body.Close()); err != nil {
		return nil, err
	}
	answer.Body = io.NopCloser(bytes.NewReader(body))
	return answer, nil
}
