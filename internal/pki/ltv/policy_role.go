package ltv

import (
	"cmp"

	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/sigpolicy"
	"example.com/archived/internal/pki/verdict"
)

const (
	codePolicyRole = "policy-role"
	// maxCertifiedRoles limits the attribute certificates that are checked for one signature.
	maxCertifiedRoles = 16
)

// judgeRoles enforces the attribute trust condition.
func (s *session) judgeRoles(j *judgement, p party) {
	condition, form := p.rules.Attribute, j.input.Form
	accepted := len(form.CertifiedRoles)
	if condition.How != sigpolicy.Certified {
		accepted += len(form.ClaimedRoles)
	}
	switch {
	case condition.Mandated && accepted == 0:
		j.Fail(codePolicyRole, "the policy demands a %s role of the signer", condition.How)
	case condition.How == sigpolicy.Certified && len(form.ClaimedRoles) > 0:
		j.Fail(codePolicyRole, "the signer merely claims a role, and the policy accepts only certified ones")
	case condition.How == sigpolicy.Claimed && len(form.CertifiedRoles) > 0:
		j.Fail(codePolicyRole, "the signer has a certified role, and the policy accepts only claimed ones")
	case len(form.CertifiedRoles) > maxCertifiedRoles:
		j.Doubt(pki.CodeTooComplex, "the signature has more than %d attribute certificates", maxCertifiedRoles)
		return
	}
	allow := func(roles []sigpolicy.Attribute) {
		for _, role := range roles {
			if !condition.Allows(role) {
				j.Fail(codePolicyRole, "the policy does not allow the role %.100q", cmp.Or(role.Text(), role.Type))
			}
		}
	}
	allow(form.ClaimedRoles)
	for _, der := range form.CertifiedRoles {
		ac, err := pki.ParseAttributeCertificate(der)
		if err != nil {
			j.Doubt(codePolicyRole, "a certified role cannot be checked: %v", err)
			continue
		}
		roles, err := sigpolicy.ParseAttributes(ac.Attributes)
		if err != nil {
			j.Doubt(codePolicyRole, "a certified role cannot be read: %v", err)
		}
		allow(roles)
		j.Merge(s.judgeAttributeCertificate(ac, j.input.Signer, p))
	}
}

// judgeAttributeCertificate follows RFC 5755, Section 5.
func (s *session) judgeAttributeCertificate(ac *pki.AttributeCertificate, holder *pki.Certificate, p party) verdict.Verdict {
	result := verdict.Pass()
	if !ac.HeldBy(holder) {
		result.Fail(codePolicyRole, "an attribute certificate was not issued to %s", holder.Name())
	}
	if p.at.Before(ac.NotBefore) || p.at.After(ac.NotAfter) {
		result.Doubt(codePolicyRole, "an attribute certificate is valid from %s to %s, and the signature is proven for %s", when(ac.NotBefore), when(ac.NotAfter), when(p.at))
	}
	authority := s.pool.AttributeAuthority(ac)
	if authority == nil {
		result.Doubt(codePolicyRole, "no certificate is at hand that verifies the attribute certificate from %s", ac.Issuer.Short())
		return result
	}
	if err := p.rules.Algorithms.Permit(sigpolicy.AttributeAuthority, ac.Scheme.Algorithms(s.pool.Key(authority))); err != nil {
		result.Fail(codePolicyAlgorithm, "an attribute certificate is signed by %v", err)
	}
	// The demand on the end entity is for the attribute certificate; its authority counts as a CA.
	method := sigpolicy.ByEither
	if p.Revocation != nil {
		method, p.Revocation = p.Revocation.End.By, &sigpolicy.Revocation{End: p.Revocation.CA, CA: p.Revocation.CA}
	}
	judge := func(path pki.Path) standing { return s.judgeSignerPath(&Signature{}, path, p.at) }
	own := s.bestPath(authority, judge)
	if own.Status != verdict.Valid && !own.hopeless && s.Source != nil {
		own = s.fetchAndJudge(authority, p.at, judge)
	}
	_, onPath := s.judgePolicyPath(own, p)
	result.Merge(own.Verdict)
	result.Merge(onPath)
	if _, none := ac.Extension(pki.OIDNoRevocationData); !none && own.Status == verdict.Valid { // RFC 5755, Section 6
		statuses, _ := s.pool.Statuses(append(pki.Path{&ac.Certificate}, own.path...))
		result.Merge(s.judgePolicyStatus(&ac.Certificate, statuses, method, p))
	}
	return result
}
