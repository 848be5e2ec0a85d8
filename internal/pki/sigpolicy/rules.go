package sigpolicy

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"slices"

	"example.com/archived/internal/ber"
	"example.com/archived/internal/pki"
)

// RulesFor returns the rules for a signature that states these types of commitment: the common
// rules joined with those of each type. It is an error if the policy does not provide for one.
func (p *Policy) RulesFor(commitments []string) ([]Rules, error) {
	// A policy that recognises no type at all has the same rules whatever the signer states.
	selective := slices.ContainsFunc(p.Commitments, func(c CommitmentRule) bool {
		return slices.ContainsFunc(c.Types, func(t CommitmentType) bool { return t.OID != "" })
	})
	if !selective || len(commitments) == 0 {
		commitments = []string{""}
	}
	var all []Rules
	for _, oid := range slices.Compact(slices.Sorted(slices.Values(commitments))) {
		before := len(all)
		for _, c := range p.Commitments {
			if slices.ContainsFunc(c.Types, func(t CommitmentType) bool { return t.OID == oid }) {
				rules, _ := merge(p.Common, c.Rules)
				all = append(all, rules)
			}
		}
		switch {
		case len(all) > before:
		case !selective:
			all = append(all, p.Common)
		case oid == "":
			return nil, errors.New("the signature states no type of commitment, and the policy demands one")
		default:
			return nil, fmt.Errorf("the policy does not provide for the commitment %.200q", oid)
		}
	}
	return all, nil
}

// merge joins two sets of rules, and reports whether both set the same condition, which
// ETSI TR 102 272 forbids.
func merge(a, b Rules) (joined Rules, twice bool) {
	joined = Rules{
		Signer: either(a.Signer, b.Signer, &twice), Certificate: either(a.Certificate, b.Certificate, &twice),
		Timestamp: either(a.Timestamp, b.Timestamp, &twice), Attribute: either(a.Attribute, b.Attribute, &twice),
		Algorithms: either(a.Algorithms, b.Algorithms, &twice),
	}
	return joined, twice
}

func either[T any](a, b *T, twice *bool) *T {
	*twice = *twice || a != nil && b != nil
	return cmp.Or(a, b)
}

// PathRules are the demands on the certification path of one party.
type PathRules struct {
	// TrustPoints is empty if the path may end anywhere.
	TrustPoints []TrustPoint
	// Revocation is nil if the policy leaves it open.
	Revocation *Revocation
	// Names limits the end entity.
	Names *NameConstraints
}

// SignerPaths returns the demands on the signer's path.
func (r Rules) SignerPaths() PathRules {
	if r.Certificate == nil {
		return PathRules{}
	}
	return PathRules{TrustPoints: r.Certificate.TrustPoints, Revocation: &r.Certificate.Revocation}
}

// TimestampPaths returns the demands on the path of a time-stamp authority.
func (r Rules) TimestampPaths() PathRules {
	c := cmp.Or(r.Timestamp, &TimestampCondition{})
	return r.orSigners(PathRules{c.TrustPoints, c.Revocation, c.Names})
}

// AttributePaths returns the demands on the path of an attribute authority.
func (r Rules) AttributePaths() PathRules {
	c := cmp.Or(r.Attribute, &AttributeCondition{})
	return r.orSigners(PathRules{TrustPoints: c.TrustPoints, Revocation: c.Revocation})
}

// orSigners supplies the signer's trust points where a party has none of its own ("Formáty
// podpisových politík", clause 6.3).
func (r Rules) orSigners(own PathRules) PathRules {
	if len(own.TrustPoints) == 0 {
		own.TrustPoints = r.SignerPaths().TrustPoints
	}
	return own
}

// Method returns the demand on the i-th certificate of a path, the end entity being the first.
func (r *Revocation) Method(i int) Method {
	if i == 0 {
		return r.End.By
	}
	return r.CA.By
}

// Check returns an error if a path that ends at the trust point breaks one of its limits.
func (t TrustPoint) Check(path pki.Path) error {
	below := path[:len(path)-1]
	authorities := 0
	for i, c := range below {
		if i > 0 && c.SelfIssued() {
			continue
		}
		if authorities += min(i, 1); !t.Names.Allow(c) {
			return fmt.Errorf("a name in the certificate of %s is outside those that the policy allows", c.Name())
		}
	}
	if t.PathLength != nil && authorities > *t.PathLength {
		return fmt.Errorf("the policy allows %d CAs below %s, and the path has %d", *t.PathLength, t.Certificate.Name(), authorities)
	}
	if len(below) > 0 && !t.acceptsPolicies(path) {
		return fmt.Errorf("the path of %s was not issued under a certificate policy that the signature policy accepts", path[0].Name())
	}
	return nil
}

// acceptsPolicies asks for an acceptable certificate policy in the end entity, and in each CA from
// the depth that RequireExplicitPolicy gives ("Formáty podpisových politík", clause 6.3).
func (t TrustPoint) acceptsPolicies(path pki.Path) bool {
	authorities := len(path) - 2
	with, exempt := pki.Constraints{Policies: t.Policies}, authorities
	if n := t.RequireExplicitPolicy; n != nil && *n <= authorities {
		with.RequireExplicitPolicy, exempt = true, *n
	}
	if n := t.InhibitPolicyMapping; n != nil && *n < authorities {
		with.InhibitPolicyMapping = slices.ContainsFunc(path[1:1+authorities-*n], func(c *pki.Certificate) bool {
			_, maps := c.Extension(pki.OIDPolicyMappings)
			return maps
		})
	}
	// An exempt CA may still be the one that maps an acceptable policy to that of the end entity.
	return path[:len(path)-exempt].CheckPolicies(with) == nil || path.CheckPolicies(with) == nil
}

// Allows reports whether the signer may have a role. Texts are compared whatever their string type.
func (c *AttributeCondition) Allows(role Attribute) bool {
	return len(c.Types)+len(c.Values) == 0 || slices.Contains(c.Types, role.Type) || slices.ContainsFunc(c.Values, func(a Attribute) bool {
		return a.Type == role.Type && (bytes.Equal(a.Value, role.Value) || a.Text() != "" && a.Text() == role.Text())
	})
}

// OIDRole is the attribute type role of X.509. The claimed roles of an XML signature count as such.
const OIDRole = "2.5.4.72"

// Text returns the value if it is a string, or the name in a RoleSyntax without an authority
// (RFC 5755, Section 4.4.5); otherwise "".
func (a Attribute) Text() string {
	r := ber.NewReader(a.Value)
	if a.Type == OIDRole && r.Peek() == ber.Sequence {
		return readGeneralName(r.Enter(ber.Sequence).Enter(ber.Context(1))).Text
	}
	return r.Text()
}
