package daemon

import (
	"context"
	"slices"
	"time"

	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/ltv"
	"example.com/archived/internal/pki/sigpolicy"
	"example.com/archived/internal/pki/verdict"
)

// HeldPolicy is a signature policy that the archive holds.
type HeldPolicy struct {
	DER []byte
	// ListedUntil is the end that a policy list gives it; zero if it is on none.
	ListedUntil time.Time
}

// Policies returns every policy that the archive holds, each file once.
var Policies = define("policies", func(s *session, _ context.Context, _ None) (held []HeldPolicy, _ error) {
	o, err := s.withHoldings(ltv.Options{})
	for _, p := range o.Policies {
		if p == binding(o.Policies, p) {
			held = append(held, HeldPolicy{p.Raw, p.ListedUntil})
		}
	}
	return held, err
})

// binding returns, among the copies of p that are held, the one that ends first.
func binding(held []*sigpolicy.Policy, p *sigpolicy.Policy) *sigpolicy.Policy {
	return sigpolicy.Find(held, p.OID, pki.SHA256, p.FileDigest(pki.SHA256))
}

// ImportPolicy makes the archive hold a policy, given in DER, and stores it as a document. It reports
// whether the policy was new. Follow it with [Seal].
var ImportPolicy = define("import-policy", func(s *session, ctx context.Context, der []byte) (bool, error) {
	p, err := sigpolicy.Parse(der)
	if err != nil {
		return false, &UsageError{err}
	}
	s.shelved.changing.Lock()
	defer s.shelved.changing.Unlock()
	record, added, err := s.shelf().Import(p, s.now())
	if err == nil {
		_, err = s.preserve(ctx, record)
	}
	return added, err
})

// linkPolicy returns the policy for new links to name: the newest held one with the configured
// identifier. Where that cannot be used, sealing goes on under the implied policy, with an alert.
func (s *session) linkPolicy(held []*sigpolicy.Policy) (*sigpolicy.Policy, *verdict.Reason) {
	oid, now := s.settings.Seal.Policy, s.now()
	named := slices.DeleteFunc(slices.Clone(held), func(p *sigpolicy.Policy) bool { return p.OID != oid })
	why := "is not held; import it with `archived policy import`"
	if oid == "" {
		return nil, nil
	}
	if len(named) > 0 {
		switch p := binding(held, slices.MaxFunc(named, func(a, b *sigpolicy.Policy) int { return a.Issued.Compare(b.Issued) })); {
		case now.Before(p.NotBefore):
			why = "is not in force until " + p.NotBefore.Format(time.DateOnly)
		case p.Ended(now.Add(s.settings.Renew.Lead.Std())): // a link under it would be due at once
			why = "ends on " + p.End().Format(time.DateOnly) + "; set seal.policy to its successor"
		default:
			return p, nil
		}
	}
	return nil, new(alert("link-policy-unusable", "new links name the implied policy, because the policy %s %s", oid, why))
}
