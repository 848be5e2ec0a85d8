package remote

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"time"

	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/tsp"
)

// Answer is what a server says to a request that asks for no time-stamp.
type Answer struct {
	// Date is the server's time; zero if it gave none.
	Date time.Time
	// Doubt is a status that may mean a fault, or only that the server takes nothing but POST.
	Doubt error
}

// Knock sends authority i a HEAD request, which costs nothing and counts against no budget. That
// tries the name, the proxy, TLS and, on most servers, the credentials.
func (t *TSAs) Knock(ctx context.Context, i int) (Answer, error) {
	c := t.clients[i]
	ctx, stop := context.WithTimeoutCause(ctx, c.Timeout, fmt.Errorf("%w (%s)", ErrTimeout, c.Timeout))
	defer stop()
	req, err := http.NewRequestWithContext(ctx, http.MethodHead, c.URL, nil)
	if err != nil {
		return Answer{}, err
	}
	req.Header.Set("User-Agent", "archived")
	if c.Username != "" || c.Password != "" {
		req.SetBasicAuth(c.Username, c.Password)
	}
	resp, err := c.http.Do(req)
	if wrapped, ok := errors.AsType[*url.Error](err); ok {
		return Answer{}, explain(wrapped.Err) // the wrapper repeats the whole address
	} else if err != nil {
		return Answer{}, err
	}
	defer resp.Body.Close()
	var answer Answer
	answer.Date, _ = http.ParseTime(resp.Header.Get("Date"))
	switch status := (&statusError{code: resp.StatusCode}); status.code {
	case http.StatusUnauthorized, http.StatusProxyAuthRequired, http.StatusBadGateway, http.StatusServiceUnavailable, http.StatusGatewayTimeout:
		return Answer{}, explain(status)
	case http.StatusOK, http.StatusNoContent, http.StatusBadRequest, http.StatusMethodNotAllowed, http.StatusUnsupportedMediaType, http.StatusNotImplemented:
	default:
		answer.Doubt = status
	}
	return answer, nil
}

// StampAt asks authority i alone, within its budget.
func (t *TSAs) StampAt(ctx context.Context, i int, h pki.Hash, digest []byte) (*tsp.Token, error) {
	return t.ask(ctx, i, t.clients[i].allowance(false), h, digest)
}
