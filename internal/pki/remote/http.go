// Package remote holds the clients of trust services: time-stamp authorities, and the servers and
// folders that CRLs, OCSP responses and issuer certificates come from.
//
// An answer is judged by its bytes, never by its label, and is limited in size and time. No error
// holds a password. Start with [NewTSAs], [NewFetcher] and [Folder].
package remote

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"time"

	"example.com/archived/internal/textfile"
)

// defaultTimeout applies where no time-out is set.
const defaultTimeout = 30 * time.Second

// maxMessageSize limits a time-stamp, an OCSP response or a file of issuer certificates.
const maxMessageSize = 1 << 20

// Causes of failure that callers can test for with [errors.Is].
var (
	ErrTimeout  = errors.New("no answer in time")
	ErrTooLarge = errors.New("the answer is too large")
)

// parseAddress reads an HTTP address. Its errors do not repeat the address, which may hold a secret.
func parseAddress(address string) (*url.URL, error) {
	u, err := url.Parse(address)
	switch {
	case err != nil || u.Scheme == "":
		return nil, errors.New("the address is not a URL such as https://host/path")
	case u.Scheme != "http" && u.Scheme != "https":
		return nil, fmt.Errorf("the scheme %.20s is not supported, only http and https", u.Scheme)
	case u.Hostname() == "":
		return nil, errors.New("the address names no host")
	}
	return u, nil
}

// display returns an address without the parts in which services put credentials.
func display(u *url.URL) string {
	return textfile.Printable(fmt.Sprintf("%.200s", u.Scheme+"://"+u.Host+u.EscapedPath()))
}

type proxyFunc = func(*http.Request) (*url.URL, error)

// parseProxy reads a proxy's address; with none, the environment decides.
func parseProxy(address string) (proxyFunc, error) {
	if address == "" {
		return http.ProxyFromEnvironment, nil
	}
	u, err := parseAddress(address)
	if err != nil {
		return nil, fmt.Errorf("proxy: %w", err)
	}
	return http.ProxyURL(u), nil
}

func newTransport(proxy proxyFunc) *http.Transport {
	return &http.Transport{Proxy: proxy, IdleConnTimeout: 30 * time.Second, MaxResponseHeaderBytes: 64 << 10, MaxIdleConns: 32}
}

// statusError is an HTTP answer other than success. Its body, often a web page, is not shown.
type statusError struct {
	code       int
	retryAfter string
}

func (e *statusError) Error() string {
	return fmt.Sprintf("HTTP status %d %s", e.code, http.StatusText(e.code))
}

// limits bound one exchange: the bytes of the answer, the time without any, and the time in all.
type limits struct {
	size        int64
	idle, total time.Duration
}

func exchange(client *http.Client, req *http.Request, l limits) ([]byte, error) {
	ctx, stop := context.WithTimeoutCause(req.Context(), l.total, fmt.Errorf("%w (%s)", ErrTimeout, l.total))
	defer stop()
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	watchdog := time.AfterFunc(l.idle, func() { cancel(fmt.Errorf("%w (%s)", ErrTimeout, l.idle)) })
	defer watchdog.Stop()

	req.Header.Set("User-Agent", "archived")
	body, err := receive(client, req.WithContext(ctx), l.size, func() { watchdog.Reset(l.idle) })
	if wrapped, ok := errors.AsType[*url.Error](err); ok {
		err = wrapped.Err // the wrapper repeats the whole address
	}
	if err != nil && ctx.Err() != nil {
		err = context.Cause(ctx)
	}
	return body, err
}

func receive(client *http.Client, req *http.Request, limit int64, progress func()) ([]byte, error) {
	resp, err := client.Do(req)
	if err != nil {
		return nil, err
	}
	defer resp.Body.Close()
	if resp.StatusCode/100 != 2 {
		return nil, &statusError{resp.StatusCode, resp.Header.Get("Retry-After")}
	}
	var body bytes.Buffer
	if resp.ContentLength <= limit {
		body.Grow(int(resp.ContentLength) + 1 + bytes.MinRead)
		if _, err := body.ReadFrom(progressReader{io.LimitReader(resp.Body, limit+1), progress}); err != nil {
			return nil, err
		}
	}
	if max(resp.ContentLength, int64(body.Len())) > limit {
		return nil, fmt.Errorf("%w (over %d bytes)", ErrTooLarge, limit)
	}
	return body.Bytes(), nil
}

type progressReader struct {
	r        io.Reader
	progress func()
}

func (p progressReader) Read(b []byte) (int, error) {
	defer p.progress()
	return p.r.Read(b)
}
