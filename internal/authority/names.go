package authority

import (
	"crypto/rand"
	"strings"

	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/issue"
)

const (
	organizationName = "archived built-in authority"
	rehearsalMark    = "REHEARSAL "
)

// Recognise reports whether c is named as a certificate of any archive's built-in authority, and of
// a rehearsal. Anyone can use such a name, so this serves to warn a reader, never to trust.
func Recognise(c *pki.Certificate) (builtIn, rehearsal bool) {
	if c == nil {
		return false, false
	}
	name, marked := strings.CutPrefix(c.Subject.Get(pki.OIDOrganization), rehearsalMark)
	return name == organizationName, name == organizationName && marked
}

// name gives every certificate a name of its own, so that no tool takes one key for another.
// A common name has at most 64 characters (RFC 5280, Appendix A.1).
func (a *Authority) name(role string) []byte {
	organization, common := organizationName, "archived "+role+" (self-issued, not qualified)"
	if a.options.Rehearsal {
		organization, common = rehearsalMark+organization, rehearsalMark+common
	}
	archive := "archive " + randomID(16)
	if len(a.roots) > 0 {
		archive, _, _ = strings.Cut(a.roots[0].Subject.Get(pki.OIDUnit), " key ")
	}
	return issue.Name(
		pki.Attribute{OID: pki.OIDOrganization, Value: organization},
		pki.Attribute{OID: pki.OIDUnit, Value: archive + " key " + randomID(8)},
		pki.Attribute{OID: pki.OIDCommonName, Value: common})
}

func randomID(length int) string { return strings.ToLower(rand.Text()[:length]) }
