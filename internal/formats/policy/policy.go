// Package policy shows a signature policy (ETSI TR 102 272) to people: as a summary in plain words,
// and in the XML encoding rules. Reading is in package sigpolicy, and enforcing in package ltv.
// Start with [Check].
package policy

import (
	"encoding/hex"
	"errors"
	"strings"
	"time"

	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/sigpolicy"
	"example.com/archived/internal/pki/verdict"
)

// Kind is the [verdict.Report.Kind] of this format.
const Kind = "policy"

// Summary is a policy for people and scripts. Digests are in hex.
type Summary struct {
	OID string `json:"oid"`
	// Digest is the one by which CMS signatures name the policy, made with Hash. FileSHA256 is the
	// one by which XML signatures and lists name it.
	Hash               pki.Hash  `json:"hash"`
	Digest             string    `json:"digest"`
	FileSHA256         string    `json:"file_sha256"`
	Issued             time.Time `json:"issued"`
	Issuer             []string  `json:"issuer"`
	FieldOfApplication string    `json:"field_of_application"`
	NotBefore          time.Time `json:"not_before"`
	NotAfter           time.Time `json:"not_after,omitzero"`
	// Terminated is set if a list of approved policies ends it before NotAfter.
	Terminated time.Time `json:"terminated,omitzero"`
	Sections   []Section `json:"rules,omitempty"`
}

// Summarise describes p. The rules are left out unless they are asked for.
func Summarise(p *sigpolicy.Policy, withRules bool) *Summary {
	s := &Summary{
		OID: p.OID, Hash: p.Hash(), Digest: hex.EncodeToString(p.Digest(p.Hash())), FileSHA256: hex.EncodeToString(p.FileDigest(pki.SHA256)),
		Issued: p.Issued, Issuer: each(p.Issuer, func(n sigpolicy.GeneralName) string { return n.Text }),
		FieldOfApplication: p.FieldOfApplication, NotBefore: p.NotBefore, NotAfter: p.NotAfter,
	}
	if !p.End().Equal(p.NotAfter) {
		s.Terminated = p.End()
	}
	if withRules {
		s.Sections = sections(p)
	}
	return s
}

// Check judges a policy file. It has no signature, so "valid" says only that it can be read and
// enforced in full and matches the hash that it states. The summary is nil if it cannot be read.
func Check(der []byte, at time.Time) (verdict.Report, *Summary) {
	result := verdict.Sound()
	p, err := sigpolicy.Parse(der)
	switch {
	case errors.Is(err, sigpolicy.ErrHash):
		result.Break("digest-mismatch", "%v", err)
	case err != nil:
		result.Break("malformed", "%v", err)
		return verdict.Report{Kind: Kind, At: at, Verdict: result.Verdict}, nil
	case p.StoredHash == nil:
		result.Note("policy-hash-absent", "the policy states no hash of its own")
	case p.Hash().OID() != p.HashOID:
		result.Skip("unsupported-algorithm", "the hash that the policy states cannot be computed")
	}
	if len(p.Unread) > 0 {
		result.Doubt("policy-not-understood", "no signature can be shown valid under this policy, because of %.500s", strings.Join(p.Unread, "; "))
	}
	if !p.InForce(at) {
		result.Note("policy-not-in-force", "the time of the check is outside the policy's signing period")
	}
	result.Note("policy-unsigned", "a policy bears no signature: compare its hash with the one that its issuer publishes")
	return verdict.Report{Kind: Kind, At: at, Verdict: result.Verdict, Intact: result.Intact}, Summarise(p, true)
}

func each[T, U any](all []T, f func(T) U) []U {
	out := make([]U, len(all))
	for i, item := range all {
		out[i] = f(item)
	}
	return out
}
