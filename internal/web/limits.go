package web

import (
	"net/netip"
	"strings"
	"sync"
	"time"

	"golang.org/x/time/rate"
)

// limits keep the console from taking the machine away from the archive's own work.
type limits struct {
	// strangers and guesses count by client address, tokens by name.
	strangers, guesses, tokens *limiter
	// transfers has a place for each upload or export under way.
	transfers chan struct{}
}

func newLimits() limits {
	return limits{
		strangers: &limiter{perSecond: 20, burst: 200},
		guesses:   &limiter{perSecond: 0.2, burst: 20},
		tokens:    &limiter{perSecond: 50, burst: 500},
		transfers: make(chan struct{}, 8),
	}
}

// beginTransfer returns what must be called at its end.
func (l *limits) beginTransfer() (end func(), _ error) {
	select {
	case l.transfers <- struct{}{}:
		return func() { <-l.transfers }, nil
	default:
		return nil, errTooMany
	}
}

// maxClients is how many a limiter remembers before it starts afresh.
const maxClients = 10_000

type limiter struct {
	perSecond rate.Limit
	burst     int

	mu      sync.Mutex
	buckets map[string]*rate.Limiter
}

func (l *limiter) allow(key string, now time.Time) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.buckets[key] == nil {
		if l.buckets == nil || len(l.buckets) >= maxClients {
			l.buckets = map[string]*rate.Limiter{}
		}
		l.buckets[key] = rate.NewLimiter(l.perSecond, l.burst)
	}
	return l.buckets[key].AllowN(now, 1)
}

// client returns the address that a request counts against. One IPv6 network is one client.
func (r *request) client() string {
	peer, _ := netip.ParseAddrPort(r.RemoteAddr)
	address := peer.Addr()
	if r.site.Proxy {
		// Only the last entry is the proxy's own word.
		list := strings.Join(r.Header.Values("X-Forwarded-For"), ",")
		if last, err := netip.ParseAddr(strings.TrimSpace(list[strings.LastIndex(list, ",")+1:])); err == nil {
			address = last
		}
	}
	if address = address.Unmap(); address.Is6() {
		network, _ := address.Prefix(64)
		return network.String()
	}
	return address.String()
}
