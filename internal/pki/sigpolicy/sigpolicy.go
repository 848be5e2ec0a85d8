// Package sigpolicy holds signature policies in the ASN.1 form of ETSI TR 102 272 (also RFC 3125),
// as corrected by Annex A of NBÚ's "Formáty podpisových politík".
//
// It reads every field, keeps the original bytes for hashing, and names whatever it could not
// interpret. Package ltv enforces the rules. Start with [Parse] and [Find].
package sigpolicy

import (
	"bytes"
	"fmt"
	"slices"
	"time"

	"example.com/archived/internal/pki"
)

// Policy is one signature policy.
type Policy struct {
	Raw []byte
	// HashOID names the algorithm of StoredHash, which is nil if the policy does not state its hash.
	HashOID    string
	StoredHash []byte

	OID                string
	Issued             time.Time
	Issuer             []GeneralName
	FieldOfApplication string
	// NotBefore and NotAfter are the signing period. NotAfter is zero if it has no end.
	NotBefore, NotAfter time.Time
	Common              Rules
	Commitments         []CommitmentRule
	// ValidationExtensions belong to the validation policy, and Extensions to the whole.
	ValidationExtensions, Extensions []Extension
	// Unread names each part whose meaning is not known. No signature is valid under such a policy.
	Unread []string

	// ListedUntil is not part of the file: it is the end that a list of approved policies gives.
	ListedUntil time.Time

	hashed []byte // signPolicyHashAlg and signPolicyInfo
}

// Rules are the conditions on a signature. Each is nil where the policy sets none.
type Rules struct {
	Signer      *SignerRules
	Certificate *CertificateCondition
	Timestamp   *TimestampCondition
	Attribute   *AttributeCondition
	Algorithms  *AlgorithmConstraints
	Extensions  []Extension
}

// CommitmentRule adds rules for signatures that state one of its types of commitment.
type CommitmentRule struct {
	Types []CommitmentType
	Rules
}

// CommitmentType has an empty OID if it stands for signatures that state no commitment.
type CommitmentType struct{ OID, FieldOfApplication, Semantics string }

// SignerRules say what the signer, and later the verifier, must put into the signature.
type SignerRules struct {
	// Detached is nil if the content may be either inside or outside.
	Detached *bool
	// Signed, Unsigned and Verifier are the identifiers of mandatory attributes.
	Signed, Unsigned, Verifier []string
	// References are the certificates to be named in the signed attributes, and Certificates those
	// to be carried in the signature.
	References, Certificates       Extent
	Extensions, VerifierExtensions []Extension
}

// Extent is a part of the signer's certification path.
type Extent int

// The extents, numbered as in the policy.
const (
	NoCertificate Extent = iota
	SignerOnly
	FullPath
)

// CertificateCondition says which signers are accepted.
type CertificateCondition struct {
	TrustPoints []TrustPoint
	Revocation  Revocation
}

// TrustPoint is a CA at which a path may end, with the limits on such a path. A nil count sets no limit.
type TrustPoint struct {
	Certificate *pki.Certificate
	// PathLength is the most CAs between it and the end entity.
	PathLength *int
	// Policies are the acceptable certificate policies.
	Policies []string
	Names    *NameConstraints
	// RequireExplicitPolicy and InhibitPolicyMapping count the certificates that are exempt.
	RequireExplicitPolicy, InhibitPolicyMapping *int
}

// Revocation says how the status of the end entity and of the CAs must be shown.
type Revocation struct{ End, CA RevocationCheck }

// RevocationCheck is the demand on one kind of certificate.
type RevocationCheck struct {
	By         Method
	Extensions []Extension
}

// Method is a way of checking revocation.
type Method int

// The methods, numbered as in the policy.
const (
	ByCRL Method = iota
	ByOCSP
	ByBoth
	ByEither
	NoCheck
	ByOther
)

func (m Method) String() string {
	return [...]string{"a CRL", "an OCSP response", "both a CRL and an OCSP response", "a CRL or an OCSP response", "no check", "another method"}[m]
}

// TimestampCondition says which time-stamps are accepted, and how they relate to the signing time.
type TimestampCondition struct {
	TrustPoints []TrustPoint
	Revocation  *Revocation
	Names       *NameConstraints
	// Caution is how long after signing a revocation may still come to light. Delay is the longest
	// time from the claimed signing time to the signature time-stamp.
	Caution, Delay *Delta
}

// Delta is a length of time.
type Delta struct{ Seconds, Minutes, Hours, Days int }

// After returns the time that is d after t.
func (d Delta) After(t time.Time) time.Time {
	seconds := int64(d.Seconds) + 60*(int64(d.Minutes)+60*(int64(d.Hours)+24*int64(d.Days)))
	return time.Unix(t.Unix()+seconds, int64(t.Nanosecond())).UTC()
}

func (d Delta) String() string {
	return fmt.Sprintf("%dd %dh %dm %ds", d.Days, d.Hours, d.Minutes, d.Seconds)
}

// AttributeCondition says which roles of the signer are accepted.
type AttributeCondition struct {
	Mandated    bool
	How         Assurance
	TrustPoints []TrustPoint
	Revocation  *Revocation
	// Types are allowed with any value, and Values as they are. With neither, all are allowed.
	Types  []string
	Values []Attribute
}

// Assurance says on whose word a role is taken.
type Assurance int

// The assurances, numbered as in the policy.
const (
	Claimed Assurance = iota
	Certified
	ClaimedOrCertified
)

func (a Assurance) String() string {
	return [...]string{"claimed", "certified", "claimed or certified"}[a]
}

// Attribute is a type with one encoded value.
type Attribute struct {
	Type  string
	Value []byte
}

// Extension is an extension of any part of a policy. It has no flag that would make it optional.
type Extension struct {
	OID   string
	Value []byte
}

// Digest returns the hash by which a CMS signature names the policy: that of its first two fields,
// with no header around them ("Formáty podpisových politík", clause 5).
func (p *Policy) Digest(h pki.Hash) []byte { return h.Sum(p.hashed) }

// FileDigest returns the hash by which an XML signature, or a list, names the policy.
func (p *Policy) FileDigest(h pki.Hash) []byte { return h.Sum(p.Raw) }

// End returns the time after which the policy may not be used for signing; zero if there is none.
func (p *Policy) End() time.Time {
	if p.NotAfter.IsZero() || !p.ListedUntil.IsZero() && p.ListedUntil.Before(p.NotAfter) {
		return p.ListedUntil
	}
	return p.NotAfter
}

// Ended reports whether t is after the policy's end.
func (p *Policy) Ended(t time.Time) bool { return !p.End().IsZero() && t.After(p.End()) }

// InForce reports whether t is within the signing period.
func (p *Policy) InForce(t time.Time) bool { return !t.Before(p.NotBefore) && !p.Ended(t) }

// URL returns the address at which the policy says it is published, or "".
func (p *Policy) URL() string { return p.issuer(FormURI).Text }

func (p *Policy) issuer(form int) GeneralName {
	if i := slices.IndexFunc(p.Issuer, func(n GeneralName) bool { return n.Form == form }); i >= 0 {
		return p.Issuer[i]
	}
	return GeneralName{}
}

// SameAuthority reports whether one policy can succeed the other: both are on a list of approved
// policies, or both name the same organisation as their issuer.
func (p *Policy) SameAuthority(other *Policy) bool {
	const country, organisation = "2.5.4.6", "2.5.4.10"
	a, b := p.issuer(FormDirectory).Directory, other.issuer(FormDirectory).Directory
	return !p.ListedUntil.IsZero() && !other.ListedUntil.IsZero() || len(a.Attributes) > 0 && a.Equal(b) ||
		a.Get(organisation) != "" && a.Get(organisation) == b.Get(organisation) && a.Get(country) == b.Get(country)
}

// Anchors returns the certificates of all its trust points for signers and time-stamps.
func (p *Policy) Anchors() (anchors []*pki.Certificate) {
	all := []Rules{p.Common}
	for _, c := range p.Commitments {
		all = append(all, c.Rules)
	}
	for _, r := range all {
		for _, point := range slices.Concat(r.SignerPaths().TrustPoints, r.TimestampPaths().TrustPoints) {
			anchors = append(anchors, point.Certificate)
		}
	}
	return anchors
}

// Find returns the policy with this identifier and either of its two digests, or nil. One identifier
// can stand for several files. Of two copies of a file it returns the one that ends first.
func Find(policies []*Policy, oid string, h pki.Hash, digest []byte) (found *Policy) {
	for _, p := range policies {
		named := p.OID == oid && h != 0 && (bytes.Equal(p.Digest(h), digest) || bytes.Equal(p.FileDigest(h), digest))
		if named && (found == nil || !p.ListedUntil.IsZero() && !found.Ended(p.End())) {
			found = p
		}
	}
	return found
}

// Hash returns the algorithm that the policy names for its hash, or SHA-256 if that is unknown.
func (p *Policy) Hash() pki.Hash {
	if h, ok := pki.HashByOID(p.HashOID); ok {
		return h
	}
	return pki.SHA256
}
