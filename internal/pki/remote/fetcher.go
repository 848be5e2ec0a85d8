package remote

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"

	"golang.org/x/crypto/ocsp"
	"golang.org/x/sync/singleflight"

	"example.com/archived/internal/pki"
	"example.com/archived/internal/textfile"
)

// Limits on fetching.
const (
	// defaultMaxSize limits a CRL where no limit is set.
	defaultMaxSize = 128 << 20
	// maxAddresses is how many addresses of one kind are tried for a certificate.
	maxAddresses = 5
	maxRedirects = 5
	// slowFactor is how many time-outs long a CRL may take, provided that it keeps coming.
	slowFactor = 30
)

// FetchOptions are the settings of a [Fetcher].
type FetchOptions struct {
	// CacheDir, if set, keeps what was fetched across runs. It can be deleted at any time.
	CacheDir string
	// AllowPrivate lets issuer addresses lead into local networks.
	AllowPrivate bool
	// MaxSize limits a CRL, in bytes.
	MaxSize int64
	// Timeout limits the wait for an answer, or for more of a CRL.
	Timeout time.Duration
	// Proxy is as in [TSA].
	Proxy string
	// Now is the clock by which the cache ages. It is required.
	Now func() time.Time
}

// Fetcher is a [pki.Source] that follows the HTTP addresses in certificates. It is safe for
// concurrent use, and concurrent questions for one address share one request.
type Fetcher struct {
	options FetchOptions
	// issuers follows addresses from certificates that are not yet known to be genuine.
	issuers, status *http.Client
	cache           *cache
	flights         singleflight.Group
}

// NewFetcher checks the settings and returns a fetcher. It sends and creates nothing.
func NewFetcher(o FetchOptions) (*Fetcher, error) {
	proxy, err := parseProxy(o.Proxy)
	if err != nil {
		return nil, err
	}
	if o.MaxSize < 0 || o.Timeout < 0 || o.Now == nil {
		return nil, errors.New("fetching needs a clock, and a size limit and time-out that are not negative")
	}
	o.MaxSize, o.Timeout = cmp.Or(o.MaxSize, defaultMaxSize), cmp.Or(o.Timeout, defaultTimeout)
	f := &Fetcher{options: o, cache: newCache(o.CacheDir, o.MaxSize)}
	f.status = &http.Client{Transport: newTransport(proxy), CheckRedirect: limitRedirects}
	if f.issuers = f.status; !o.AllowPrivate {
		f.issuers = &http.Client{Transport: newGuard(proxy), CheckRedirect: limitRedirects}
	}
	return f, nil
}

func limitRedirects(_ *http.Request, via []*http.Request) error {
	if len(via) > maxRedirects {
		return fmt.Errorf("more than %d redirects", maxRedirects)
	}
	return nil
}

// A query is one kind of question, to be put to any of several addresses.
type query struct {
	kind   string
	client *http.Client
	limits limits
	// body is the request to POST; nil for a GET.
	body []byte
	// maxAge is how long an answer that suffices is used without asking again.
	maxAge time.Duration
	// suffices returns why data does not settle the question.
	suffices func(pki.Data) error
}

// Download gets a signed file of at most limit bytes, such as a trusted list. The address must come
// from the settings, or from a file that is known to be genuine. Nothing is cached.
func (f *Fetcher) Download(ctx context.Context, address string, limit int64) ([]byte, error) {
	u, err := parseAddress(address)
	if err != nil {
		return nil, err
	}
	data, err := download(ctx, address, query{client: f.status, limits: limits{limit, f.options.Timeout, slowFactor * f.options.Timeout}})
	if err != nil {
		return nil, fmt.Errorf("%s: %w", display(u), err)
	}
	return data, nil
}

// Issuers implements [pki.Source].
func (f *Fetcher) Issuers(ctx context.Context, c *pki.Certificate) ([]*pki.Certificate, error) {
	data, err := f.ask(ctx, c.IssuerURLs, query{
		kind: "issuer certificate", client: f.issuers, limits: f.messageLimits(), maxAge: issuerMaxAge,
		suffices: func(d pki.Data) error {
			if !slices.ContainsFunc(d.Certificates, c.IssuedBy) {
				return fmt.Errorf("it is not the issuer of %s", c.Name())
			}
			return nil
		},
	})
	return data.Certificates, err
}

func (f *Fetcher) messageLimits() limits {
	return limits{min(maxMessageSize, f.options.MaxSize), f.options.Timeout, f.options.Timeout}
}

// Status implements [pki.Source]. It asks by OCSP, and turns to CRLs unless that gives an
// authorised answer that is recent enough.
func (f *Fetcher) Status(ctx context.Context, c, issuer *pki.Certificate, after time.Time) (pki.Data, error) {
	return f.statusOf(ctx, c, issuer, after, true)
}

func (f *Fetcher) statusOf(ctx context.Context, c, issuer *pki.Certificate, after time.Time, checkResponders bool) (pki.Data, error) {
	var support pki.Data // the status of responders, and complete CRLs under a delta
	suffices := func(d pki.Data) error {
		if checkResponders {
			support.Merge(f.responderStatus(ctx, d, issuer))
		}
		d.Merge(support)
		return d.Answers(c, issuer, after)
	}
	// SHA-1 only names the certificate here, and is the one hash that every responder knows
	// (RFC 5019, Section 2.1.1).
	id := pki.NewCertID(pki.SHA1, c, issuer)
	request, err := (&ocsp.Request{HashAlgorithm: id.Hash.Crypto(), IssuerNameHash: id.NameHash, IssuerKeyHash: id.KeyHash, SerialNumber: id.Serial}).Marshal()
	if err != nil {
		return pki.Data{}, err
	}
	byOCSP := query{"OCSP responder", f.status, f.messageLimits(), request, statusMaxAge, suffices}
	byCRL := query{"CRL", f.status, limits{f.options.MaxSize, f.options.Timeout, slowFactor * f.options.Timeout}, nil, statusMaxAge, suffices}
	var failures failures
	for _, step := range []struct {
		addresses []string
		query
	}{{c.OCSPURLs, byOCSP}, {c.CRLURLs, byCRL}, {c.DeltaCRLURLs, byCRL}} {
		data, err := f.ask(ctx, step.addresses, step.query)
		if support.Merge(data); err != nil {
			failures = append(failures, err)
		} else if len(step.addresses) > 0 {
			return support, nil
		}
	}
	return support, failures.orNil()
}

// responderStatus fetches the status of the responders in d that the issuer appointed without
// exempting them from that (RFC 6960, Section 4.2.2.2.1). A failure shows as a refused response.
func (f *Fetcher) responderStatus(ctx context.Context, d pki.Data, issuer *pki.Certificate) (found pki.Data) {
	for _, o := range d.OCSP {
		i := slices.IndexFunc(o.Certificates, func(c *pki.Certificate) bool {
			_, exempt := c.Extension(pki.OIDOCSPNoCheck)
			return !exempt && !c.Equal(issuer) && slices.Contains(c.ExtKeyUsage, pki.PurposeOCSP) &&
				c.IssuedBy(issuer) && o.VerifyWith(c.PublicKey) == nil
		})
		if i >= 0 {
			data, _ := f.statusOf(ctx, o.Certificates[i], issuer, time.Time{}, false)
			found.Merge(data)
		}
	}
	return found
}

// ask tries addresses in turn until what they gave, taken together, suffices.
func (f *Fetcher) ask(ctx context.Context, addresses []string, q query) (found pki.Data, err error) {
	var failures failures
	tried := 0
	for _, address := range addresses {
		u, err := parseAddress(address)
		if err != nil {
			failures = append(failures, fmt.Errorf("%s at %.120s: %w", q.kind, textfile.Printable(address), err))
			continue
		}
		if tried++; tried > maxAddresses {
			break
		}
		err = f.askAt(ctx, address, q, &found)
		if err == nil {
			return found, nil
		}
		failures = append(failures, fmt.Errorf("%s at %s: %w", q.kind, display(u), err))
	}
	return found, failures.orNil()
}

// askAt adds to found what one address has, from the cache if that will do. When the server
// fails, what the cache has is still added.
func (f *Fetcher) askAt(ctx context.Context, address string, q query, found *pki.Data) error {
	judge := func(e entry) error {
		all := *found
		all.Merge(e.data)
		return q.suffices(all)
	}
	key, now := cacheKey(q.kind, address, q.body), f.options.Now()
	e := f.cache.get(key)
	if e.resting(now) || e.current(now, q.maxAge) && judge(e) == nil {
		found.Merge(e.data)
		return cmp.Or(e.failure, q.suffices(*found))
	}
	// The request outlives a caller who gives up, because others may be waiting for it.
	flight := f.flights.DoChan(key, func() (any, error) {
		if latest := f.cache.get(key); latest.version != e.version {
			return latest, latest.failure // fetched while we were judging
		}
		raw, err := download(context.WithoutCancel(ctx), address, q)
		return f.cache.update(key, e, raw, err, f.options.Now())
	})
	select {
	case <-ctx.Done():
		return ctx.Err()
	case result := <-flight:
		found.Merge(result.Val.(entry).data)
		if result.Err != nil {
			return result.Err
		}
		return q.suffices(*found)
	}
}

func download(ctx context.Context, address string, q query) ([]byte, error) {
	method := http.MethodGet
	if q.body != nil {
		method = http.MethodPost
	}
	req, err := http.NewRequestWithContext(ctx, method, address, bytes.NewReader(q.body))
	if err != nil {
		return nil, err
	}
	if q.body != nil {
		req.Header.Set("Content-Type", "application/ocsp-request")
	}
	req.Header.Set("Cache-Control", "no-cache") // we ask only when our own copy will not do
	return exchange(q.client, req, q.limits)
}

// failures is [errors.Join] on one line that is safe to print.
type failures []error

func (f failures) Error() string {
	messages := make([]string, len(f))
	for i, err := range f {
		messages[i] = textfile.Printable(err.Error())
	}
	return strings.Join(messages, "; ")
}

func (f failures) Unwrap() []error { return f }

func (f failures) orNil() error {
	if len(f) == 0 {
		return nil
	}
	return f
}
