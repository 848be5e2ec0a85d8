package pki

import (
	"fmt"
	"net/netip"
	"net/url"
	"slices"
	"strings"

	"example.com/archived/internal/ber"
)

// maxNameComparisons limits the work of checking one certificate against one CA's constraints.
const maxNameComparisons = 1 << 18

// checkNames follows RFC 5280, Section 6.1.3, steps b and c. Checking each CA's constraints by
// themselves is the same as intersecting them.
func (p Path) checkNames() error {
	for i, ca := range p {
		if len(ca.permitted)+len(ca.excluded) == 0 {
			continue
		}
		for depth, c := range p[:i] {
			if depth > 0 && c.SelfIssued() {
				continue
			}
			if !ca.allowsNamesOf(c) {
				return fmt.Errorf("a name in the certificate of %s is not shown to be one that %s may certify", c.Name(), ca.Name())
			}
		}
	}
	return nil
}

// NamesWithin reports whether the names in c keep to constraints from outside a certificate. The
// base of each subtree is an encoded GeneralName.
func (c *Certificate) NamesWithin(permitted, excluded [][]byte) bool {
	in, out := ber.NewReader(slices.Concat(permitted...)), ber.NewReader(slices.Concat(excluded...))
	limits := constraints{permitted: readGeneralNames(in), excluded: readGeneralNames(out)}
	return in.Err() == nil && out.Err() == nil && limits.allowsNamesOf(c)
}

func (ca *constraints) allowsNamesOf(c *Certificate) bool {
	names := append([]generalName(nil), c.altNames...)
	if len(c.Subject.Attributes) > 0 {
		names = append(names, directoryName(c.Subject))
	}
	for _, a := range c.Subject.Attributes {
		if a.OID == oidEmail {
			names = append(names, generalName{formEmail, a.Value})
		}
	}
	if c.unreadableAltNames || len(names)*(len(ca.permitted)+len(ca.excluded)) > maxNameComparisons {
		return false
	}
	for _, name := range names {
		if !ca.allows(name) {
			return false
		}
	}
	return true
}

// allows refuses a name that is constrained in a way it cannot evaluate (RFC 5280, Section 4.2.1.10).
func (ca *constraints) allows(name generalName) bool {
	for _, base := range ca.excluded {
		if base.form == name.form {
			if inside, known := name.within(base); inside || !known {
				return false
			}
		}
	}
	constrained := false
	for _, base := range ca.permitted {
		if base.form == name.form {
			if inside, known := name.within(base); inside && known {
				return true
			}
			constrained = true
		}
	}
	return !constrained
}

// within reports whether n lies in the subtree of a base of the same form, and whether that could
// be decided.
func (n generalName) within(base generalName) (inside, known bool) {
	switch n.form {
	case formDirectory:
		return strings.HasPrefix(n.value, base.value), true
	case formDNS:
		return hostWithin(n.value, base.value) || hostWithin(n.value, "."+base.value), true
	case formEmail:
		at := strings.LastIndexByte(n.value, '@')
		if baseAt := strings.LastIndexByte(base.value, '@'); baseAt >= 0 && at >= 0 {
			return n.value[:at] == base.value[:baseAt] && strings.EqualFold(n.value[at:], base.value[baseAt:]), true
		}
		return hostWithin(n.value[at+1:], base.value), at >= 0
	case formURI:
		u, err := url.Parse(n.value)
		if err != nil || u.Hostname() == "" {
			return false, false
		}
		_, notAnAddress := netip.ParseAddr(u.Hostname())
		return hostWithin(u.Hostname(), base.value), notAnAddress != nil
	case formIP:
		return addressWithin(n.value, base.value), true
	}
	return false, false
}

// hostWithin matches one host, or with a leading dot every host below a domain.
func hostWithin(host, base string) bool {
	host, base = strings.TrimSuffix(strings.ToLower(host), "."), strings.ToLower(base)
	return base == "" || host == base || base[0] == '.' && strings.HasSuffix(host, base)
}

func addressWithin(address, networkAndMask string) bool {
	n := len(address)
	if len(networkAndMask) != 2*n {
		return false
	}
	for i := range n {
		if (address[i]^networkAndMask[i])&networkAndMask[n+i] != 0 {
			return false
		}
	}
	return true
}
