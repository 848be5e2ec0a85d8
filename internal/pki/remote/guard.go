package remote

import (
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"slices"
	"syscall"
)

// ErrPrivateAddress is the refusal to follow an issuer address into a local network.
var ErrPrivateAddress = errors.New("it leads to a loopback, private or link-local address, which the settings do not allow")

var (
	globalIPv6 = netip.MustParsePrefix("2000::/3")
	nat64      = netip.MustParsePrefix("64:ff9b::/96")
	// reserved are the special-purpose blocks of RFC 6890 that package netip calls global.
	reserved = []netip.Prefix{
		netip.MustParsePrefix("0.0.0.0/8"),
		netip.MustParsePrefix("100.64.0.0/10"),
		netip.MustParsePrefix("192.0.0.0/24"),
		netip.MustParsePrefix("198.18.0.0/15"),
		netip.MustParsePrefix("240.0.0.0/4"),
		netip.MustParsePrefix("2001::/32"), // Teredo and 6to4 tunnel to any IPv4 address
		netip.MustParsePrefix("2002::/16"),
	}
)

// isPublic reports whether an address is one of the public Internet.
func isPublic(a netip.Addr) bool {
	if a = a.Unmap(); nat64.Contains(a) {
		a = netip.AddrFrom4([4]byte(a.AsSlice()[12:]))
	}
	return a.IsGlobalUnicast() && !a.IsPrivate() && (a.Is4() || globalIPv6.Contains(a)) &&
		!slices.ContainsFunc(reserved, func(p netip.Prefix) bool { return p.Contains(a) })
}

// guard is a transport that reaches only permitted addresses. It sees each redirect as a request.
type guard struct {
	permits         func(netip.AddrPort) bool
	direct, proxied *http.Transport
}

func newGuard(proxy proxyFunc) *guard {
	g := &guard{
		permits: func(a netip.AddrPort) bool { return isPublic(a.Addr()) },
		direct:  newTransport(nil), proxied: newTransport(proxy),
	}
	// The check is on the address being dialled, so a name cannot change its meaning after it.
	g.direct.DialContext = (&net.Dialer{Control: func(_, address string, _ syscall.RawConn) error {
		if a, err := netip.ParseAddrPort(address); err != nil || !g.permits(a) {
			return ErrPrivateAddress
		}
		return nil
	}}).DialContext
	return g
}

// RoundTrip lets a proxy itself be private. The proxy does the dialling, so there the host is
// looked up first, and one that cannot be looked up is refused.
func (g *guard) RoundTrip(req *http.Request) (*http.Response, error) {
	proxy, err := g.proxied.Proxy(req)
	if err != nil {
		return nil, errors.New("the proxy's address in the environment is malformed")
	}
	if proxy == nil {
		return g.direct.RoundTrip(req)
	}
	addresses, err := net.DefaultResolver.LookupNetIP(req.Context(), "ip", req.URL.Hostname())
	if err != nil {
		return nil, fmt.Errorf("cannot tell whether the address is private: %w", err)
	}
	port, _ := net.LookupPort("tcp", req.URL.Port())
	for _, a := range addresses {
		if !g.permits(netip.AddrPortFrom(a.Unmap(), uint16(port))) {
			return nil, ErrPrivateAddress
		}
	}
	return g.proxied.RoundTrip(req)
}
