package policy

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/sigpolicy"
)

// Section is a group of rules under a heading.
type Section struct {
	Heading string `json:"heading"`
	Rules   []Rule `json:"rules"`
}

// Rule is one demand in words, with a line for each of its values.
type Rule struct {
	Name   string   `json:"name"`
	Values []string `json:"values"`
}

func (s *Section) add(name string, values ...string) {
	if len(values) > 0 {
		s.Rules = append(s.Rules, Rule{name, values})
	}
}

func sections(p *sigpolicy.Policy) []Section {
	common := Section{Heading: "Rules for every signature"}
	common.rules(p.Common)
	common.extensions(p.ValidationExtensions, p.Extensions)
	all := []Section{common}
	for _, c := range p.Commitments {
		s := Section{Heading: "Rules by commitment"}
		s.add("Commitment", each(c.Types, func(t sigpolicy.CommitmentType) string {
			return strings.TrimSpace(cmp.Or(t.OID, "none stated") + " " + t.FieldOfApplication + " " + t.Semantics)
		})...)
		s.rules(c.Rules)
		all = append(all, s)
	}
	return all
}

func (s *Section) rules(r sigpolicy.Rules) {
	if r.Signer != nil {
		s.signer(r.Signer)
	}
	s.paths("Signer", r.SignerPaths())
	if c := r.Timestamp; c != nil {
		s.paths("TSA", sigpolicy.PathRules{TrustPoints: c.TrustPoints, Revocation: c.Revocation, Names: c.Names})
		if c.Caution != nil {
			s.add("Caution period", c.Caution.String())
		}
		if c.Delay != nil {
			s.add("Time-stamp within", c.Delay.String()+" of the signing time")
		}
	}
	if c := r.Attribute; c != nil {
		s.add("Signer's role", map[bool]string{true: "mandatory, ", false: "optional, "}[c.Mandated]+c.How.String())
		s.add("Allowed roles", append(slices.Clone(c.Types), each(c.Values, func(a sigpolicy.Attribute) string {
			return a.Type + " = " + cmp.Or(a.Text(), fmt.Sprintf("#%x", a.Value))
		})...)...)
		s.paths("Role", sigpolicy.PathRules{TrustPoints: c.TrustPoints, Revocation: c.Revocation})
	}
	if r.Algorithms != nil {
		s.algorithms(r.Algorithms)
	}
	s.extensions(r.Extensions)
}

func (s *Section) signer(r *sigpolicy.SignerRules) {
	extents := []string{"none", "the signer's", "the whole path"}
	if r.Detached != nil {
		s.add("Content", map[bool]string{true: "outside the signature", false: "inside the signature"}[*r.Detached])
	}
	s.add("Signed attributes", each(r.Signed, sigpolicy.Label)...)
	s.add("Signer adds", each(r.Unsigned, sigpolicy.Label)...)
	s.add("Verifier adds", each(r.Verifier, sigpolicy.Label)...)
	s.add("Certificates", "named: "+extents[r.References], "carried: "+extents[r.Certificates])
	s.extensions(r.Extensions, r.VerifierExtensions)
}

func (s *Section) paths(party string, r sigpolicy.PathRules) {
	for _, point := range r.TrustPoints {
		lines := []string{point.Certificate.Subject.String(), fmt.Sprintf("SHA-256 %x", pki.SHA256.Sum(point.Certificate.Raw))}
		limit := func(format string, n *int) {
			if n != nil {
				lines = append(lines, fmt.Sprintf(format, *n))
			}
		}
		limit("at most %d CAs below it", point.PathLength)
		limit("a certificate policy is required after %d certificates", point.RequireExplicitPolicy)
		limit("policy mapping is forbidden after %d certificates", point.InhibitPolicyMapping)
		for oids := range slices.Chunk(point.Policies, 4) {
			lines = append(lines, "certificate policies "+strings.Join(oids, ", "))
		}
		s.add(party+" trust point", append(lines, names(point.Names)...)...)
	}
	s.add(party+" names", names(r.Names)...)
	if r.Revocation != nil {
		s.add(party+" revocation", "end entity: "+r.Revocation.End.By.String(), "CAs: "+r.Revocation.CA.By.String())
		s.extensions(r.Revocation.End.Extensions, r.Revocation.CA.Extensions)
	}
}

func names(n *sigpolicy.NameConstraints) []string {
	if n == nil {
		return nil
	}
	return append(each(n.Permitted, func(s sigpolicy.Subtree) string { return "names under " + s.Base.Text }),
		each(n.Excluded, func(s sigpolicy.Subtree) string { return "no names under " + s.Base.Text })...)
}

// algorithms prints a list once for all the roles that share it.
func (s *Section) algorithms(c *sigpolicy.AlgorithmConstraints) {
	roles := []string{"signers", "issuers of end entities", "issuers of CAs", "attribute authorities", "time-stamp authorities"}
	var lists, users [][]string
	for role, entries := range c {
		if entries == nil {
			continue
		}
		lines := each(entries, func(e sigpolicy.AlgorithmEntry) string {
			if s.extensions(e.Extensions); e.MinBits > 0 {
				return fmt.Sprintf("%s, keys of at least %d bits", sigpolicy.Label(e.OID), e.MinBits)
			}
			return sigpolicy.Label(e.OID)
		})
		i := slices.IndexFunc(lists, func(other []string) bool { return slices.Equal(lines, other) })
		if i < 0 {
			i, lists, users = len(lists), append(lists, lines), append(users, nil)
		}
		users[i] = append(users[i], roles[role])
	}
	for i, lines := range lists {
		s.add("Algorithms", append([]string{"for " + strings.Join(users[i], ", ") + ":"}, lines...)...)
	}
}

func (s *Section) extensions(lists ...[]sigpolicy.Extension) {
	s.add("Unknown extension", each(slices.Concat(lists...), func(e sigpolicy.Extension) string { return e.OID })...)
}
