package sigpolicy

import (
	"fmt"
	"slices"

	"example.com/archived/internal/pki"
)

// Role is the maker of a signature, for whom a policy can list algorithms.
type Role int

// The roles, numbered as in the policy.
const (
	Signer Role = iota
	EndEntityIssuer
	CAIssuer
	AttributeAuthority
	TimestampAuthority
)

// AlgorithmConstraints holds the list of each [Role]; nil where the policy has none.
type AlgorithmConstraints [TimestampAuthority + 1][]AlgorithmEntry

// AlgorithmEntry permits a hash, a kind of key, or a signature algorithm that joins the two.
type AlgorithmEntry struct {
	OID        string
	MinBits    int
	Extensions []Extension
}

// Permit returns an error unless the role may use all these algorithms, among which a signature
// family stands before its hash, as in [pki.Scheme.Algorithms]. A role without a list of its own has
// the signer's ("Formáty podpisových politík", clause 6.3). Nil constraints permit everything.
func (c *AlgorithmConstraints) Permit(role Role, used []pki.Algorithm) error {
	if c == nil {
		return nil
	}
	if c[role] == nil {
		role = Signer
	}
	list := permitted(c[role])
	if list == nil {
		return nil
	}
	for i, a := range used {
		if h, isHash := pki.HashByName(a.Name); !isHash {
			if err := list.signature(a, hashOf(used, i)); err != nil {
				return err
			}
		} else if !list.hash(h) {
			return fmt.Errorf("%s, which the policy does not list", a)
		}
	}
	return nil
}

// hashOf returns the hash that follows used[i], or else the last one before it: a list may name each
// algorithm only once.
func hashOf(used []pki.Algorithm, i int) pki.Hash {
	for _, a := range slices.Backward(used[:min(i+2, len(used))]) {
		if h, ok := pki.HashByName(a.Name); ok {
			return h
		}
	}
	return 0
}

type permitted []AlgorithmEntry

// hash accepts one that is listed by itself or within a signature algorithm. A list of nothing but
// kinds of key leaves the hash open.
func (list permitted) hash(h pki.Hash) bool {
	onlyKeys := true
	for _, e := range list {
		scheme, known := pki.SchemeByOID(e.OID)
		if e.OID == h.OID() || scheme.Hash == h {
			return true
		}
		onlyKeys = onlyKeys && known && scheme.Hash == 0
	}
	return onlyKeys
}

// signature prefers an entry for the very algorithm to one for its kind of key.
func (list permitted) signature(a pki.Algorithm, h pki.Hash) error {
	for _, hash := range []pki.Hash{h, 0} {
		least := -1
		for _, e := range list {
			if s, ok := pki.SchemeByOID(e.OID); ok && s.Family.String() == a.Name && s.Hash == hash && (least < 0 || e.MinBits < least) {
				least = e.MinBits
			}
		}
		switch {
		case a.Bits > 0 && a.Bits < least:
			return fmt.Errorf("%s with a key of %d bits, where the policy demands %d", a.Name, a.Bits, least)
		case least >= 0:
			return nil
		}
	}
	return fmt.Errorf("%s with %s, which the policy does not list", a.Name, h)
}
