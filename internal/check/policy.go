package check

import (
	"context"
	"io"
	"strings"

	"example.com/archived/internal/formats/policy"
	"example.com/archived/internal/pki/sigpolicy"
	"example.com/archived/internal/pki/verdict"
)

var policyFormat = format{kind: policy.Kind, title: "signature policy", sniff: byHead(sigpolicy.Sniff), verify: verifyPolicy}

func verifyPolicy(_ context.Context, in *input, o Options) (r Report, _ error) {
	der, err := in.start(sigpolicy.MaxSize + 1)
	if err == nil {
		r.Report, r.Policy = policy.Check(der, o.At)
	}
	return r, err
}

// WritePolicy writes a policy for a person, as a report does.
func WritePolicy(w io.Writer, s *policy.Summary) error {
	p := page{out: &strings.Builder{}}
	p.policy(s)
	_, err := io.WriteString(w, strings.TrimLeft(p.out.String(), "\n"))
	return err
}

func (p page) policy(s *policy.Summary) {
	if s == nil {
		return
	}
	p = p.section("Policy " + s.OID)
	p.row("Applies to", strings.Join(strings.Fields(s.FieldOfApplication), " "))
	p.row("Issued by", s.Issuer...)
	p.row("Issued on", moment(s.Issued))
	p.row("For signing from", moment(s.NotBefore))
	p.row("For signing until", moment(s.NotAfter))
	p.row("Terminated on", moment(s.Terminated))
	p.row("Hash in CMS", s.Hash.String()+" "+s.Digest)
	p.row("Hash in XML", "sha256 "+s.FileSHA256)
	for _, section := range s.Sections {
		rules := p.section(section.Heading)
		for _, rule := range section.Rules {
			rules.row(rule.Name, rule.Values...)
		}
	}
}

// namedPolicy shows what every verification must ("Formáty podpisových politík", clause 5.2).
func (p page) namedPolicy(named *verdict.Policy) {
	if named == nil {
		return
	}
	state := map[string]string{"": "not at hand", verdict.PolicyHeld: "held", verdict.PolicyEnclosed: "came with the file"}[named.Source]
	p.row("Policy", named.OID+" ("+state+choose(named.Applied, ", applied)", ", not applied)"), named.Hash+" "+named.Digest, named.URL)
	p.row("Policy applies to", strings.Join(strings.Fields(named.FieldOfApplication), " "))
	p.row("Policy notice", named.Notice)
}

func qualification(q *verdict.Qualification) string {
	switch {
	case q == nil:
		return ""
	case !q.Qualified:
		return "not qualified: " + q.Why
	}
	return "qualified for " + q.Purpose + "s" + choose(q.Device, ", with the key in a qualified device", "") + ", under " + q.Service
}
