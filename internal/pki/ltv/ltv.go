// Package ltv judges and preserves signatures over the long term, whatever their format.
//
// A format computes digests and signature values and describes what it found as a [Signature].
// [Validate] then decides trust as ETSI EN 319 102-1, clause 5, does: time-stamps prove when each
// object existed, from the newest inwards, and every certificate and algorithm is judged at that
// time. [Upgrade] brings a signature to archive form and keeps it there. Nothing here reads a clock.
package ltv

import (
	"bytes"
	"io"
	"slices"
	"strings"
	"time"

	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/sigpolicy"
	"example.com/archived/internal/pki/tsp"
	"example.com/archived/internal/pki/verdict"
)

// Options are the circumstances of a validation.
type Options struct {
	// At is the validation time. A caller with outside proof that the file existed earlier passes
	// that earlier time; revocation data issued after it is still used.
	At       time.Time
	Trust    *pki.Trust    // nil trusts nobody
	Calendar *pki.Calendar // nil is the built-in calendar
	Data     pki.Data      // validation data held besides the file
	Source   pki.Source    // where missing validation data is asked for; nil is offline
	// IgnorePolicy judges a signature by the default rules although it names a policy.
	IgnorePolicy bool
	// Policies are the signature policies that the user holds. PolicyFiles are those that came in
	// the same container as the signature, unread.
	Policies    []*sigpolicy.Policy
	PolicyFiles [][]byte
	// WaiveCaution makes a policy's caution period a mere note. It is for the archive's own seals.
	WaiveCaution bool
	// Content lists the candidates for detached content.
	Content []Content
	// Beside, if set, finds the file that a reference names relative to the signature.
	Beside func(name string) (Content, bool)
	// Relied, if set, is told by [Validate] of the paths and statuses on which each signature was
	// judged, and of all that the file holds for it. It may be called from several goroutines.
	Relied func(used, held pki.Data)
}

// Content is a file that a detached signature may cover. Open may be called several times.
type Content struct {
	Name string
	Open func() (io.ReadCloser, error)
	// Guess marks a mere neighbour. It is used if its digest matches, and passed over if it does
	// not or cannot be read.
	Guess bool
	// Taken, if set, is told that a signature is about this file, so that a container knows what is
	// covered. renamed says that the signature knows it by another name.
	Taken func(renamed bool)
}

// Take calls c.Taken if it is set.
func (c Content) Take(renamed bool) {
	if c.Taken != nil {
		c.Taken(renamed)
	}
}

// Digest identifies an object by its hash.
type Digest struct {
	Hash  pki.Hash `json:"hash"`
	Value []byte   `json:"value"`
}

// Matches reports whether d is the digest of data.
func (d Digest) Matches(data []byte) bool {
	return d.Hash != 0 && bytes.Equal(d.Hash.Sum(data), d.Value)
}

// PolicyID names an explicit signature policy.
type PolicyID struct {
	OID    string // dotted; in XAdES it may be a URI
	Hash   pki.Hash
	Digest []byte
	URL    string
	Notice string // for whoever verifies the signature
}

// Signature is what a format found out about one signer, before any question of trust.
type Signature struct {
	// Integrity covers the content digests and the signature value, but neither time-stamps nor
	// countersignatures. Start from [verdict.Sound].
	verdict.Integrity

	// These pass into the report as they are.
	Level       string
	Covers      []string
	ClaimedTime time.Time
	Profiles    []verdict.Profile

	// StampsOnly marks content that nobody signed, for which only Timestamps vouch: an evidence
	// record, say. It is valid if every one of them counts.
	StampsOnly bool
	// SignsEntries marks a countersignature that, itself or by its own, covers files of a container.
	SignsEntries bool
	// Signer is nil if the certificate was not found, which Integrity must explain.
	Signer *pki.Certificate
	// Value is the signature value, in the formats that can be upgraded.
	Value []byte
	// NamedPath holds every entry of the signing-certificate attribute. If it names more than the
	// signer, the path may use no other certificates.
	NamedPath []Digest
	// Algorithms are those of the signature value and of every signed digest.
	Algorithms []pki.Algorithm
	// Policy is nil if it is implied or absent.
	Policy *PolicyID
	// Form is needed only if there is a Policy.
	Form Form
	// Data is the validation data that the file holds for this signer outside time-stamp tokens.
	Data pki.Data
	// MissingContent lists the detached content that was not found.
	MissingContent []Digest
	// NoUpgrade, unless empty, says why nothing can be added to this signature.
	NoUpgrade string

	Timestamps        []*Timestamp
	Countersignatures []*Signature
}

// Kinds of time-stamp. Every kind of archive time-stamp starts with KindArchive.
const (
	KindContent    = "content"
	KindSignature  = "signature"
	KindSigAndRefs = "signature-and-references"
	KindRefsOnly   = "references"
	KindArchive    = "archive"
)

// Coverage lists what the imprint of a time-stamp binds, and so proves to have existed.
type Coverage struct {
	// Content means the signed data itself, not only its digest.
	Content bool
	// Signature means the value of the signature that holds the time-stamp.
	Signature bool
	// Timestamps are whole tokens, with the validation data inside them.
	Timestamps []*Timestamp
	// Countersignatures are whole ones, with their own time-stamps.
	Countersignatures []*Signature
	Data              pki.Data
}

// Timestamp is a token in a signature. The format checks the imprint, through [Timestamp.Matches];
// the token's own signature is checked here.
type Timestamp struct {
	Kind string
	// Token is nil if it could not be read. Otherwise its Hash is one that we can compute.
	Token  *tsp.Token
	Covers Coverage
	// Algorithms are any that the coverage rests on besides the imprint's.
	Algorithms []pki.Algorithm
	// Integrity takes the format's findings: Note for a vendor's variant, Skip if the imprint cannot
	// be computed, Break for any other fault. An imprint that never matched needs no finding.
	verdict.Integrity

	matched bool
}

// NewTimestamp reads a token. One that cannot be read is still returned, to be reported.
func NewTimestamp(kind string, der []byte) *Timestamp {
	t := &Timestamp{Kind: kind, Integrity: verdict.Sound()}
	var err error
	if t.Token, err = tsp.Parse(der); err != nil {
		t.Skip("timestamp-unreadable", "the token cannot be read: %v", err)
	}
	return t
}

// Matches reports whether digest, made with Token.Hash, is the token's imprint, and remembers if
// it is. It may be called once for each layout that vendors use.
func (t *Timestamp) Matches(digest []byte) bool {
	ok := t.Token != nil && bytes.Equal(t.Token.Imprint, digest)
	t.matched = t.matched || ok
	return ok
}

// IsArchive reports whether t is an archive time-stamp of any version.
func (t *Timestamp) IsArchive() bool { return strings.HasPrefix(t.Kind, KindArchive) }

// Held returns all validation data that the file holds for s: also that inside its tokens and
// countersignatures.
func (s *Signature) Held() pki.Data {
	var all pki.Data
	s.walk(func(s *Signature) {
		all.Append(s.Data)
		for _, t := range s.Timestamps {
			if t.Token != nil {
				all.Append(t.Token.Data)
			}
		}
	})
	return all.Without(pki.Data{}) // each object once
}

// walk visits s and, at any depth, its countersignatures.
func (s *Signature) walk(visit func(*Signature)) {
	visit(s)
	for _, c := range s.Countersignatures {
		c.walk(visit)
	}
}

func (s *Signature) hashes() []pki.Algorithm {
	return slices.DeleteFunc(slices.Clone(s.Algorithms), func(a pki.Algorithm) bool { return !a.IsHash() })
}

// Matching counts the signature values and imprints that match, in s and its countersignatures.
// No edit may lower it.
func (s *Signature) Matching() (n int) {
	s.walk(func(s *Signature) {
		if s.Intact {
			n++
		}
		for _, t := range s.Timestamps {
			if t.Intact && t.matched {
				n++
			}
		}
	})
	return n
}
