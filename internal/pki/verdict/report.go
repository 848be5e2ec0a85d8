package verdict

import "time"

// Report is the answer for one file.
type Report struct {
	File string `json:"file"`
	// Kind is cades, xades, asic, zepf, smime, pades, integrity, bundle, ers, policy,
	// trusted-list, card or unknown.
	Kind string `json:"kind"`
	Verdict
	// Intact is true when every digest, signature value and time-stamp in the file was computed
	// and matches. Trust, expiry, revocation and weak algorithms change only the verdict.
	Intact bool `json:"intact"`
	// At is the validation time for which the verdict holds.
	At             time.Time   `json:"at,omitzero"`
	Signatures     []Signature `json:"signatures,omitempty"`
	ProtectedUntil Deadline    `json:"protected_until,omitzero"`
	// Entries and Profiles are those of a container.
	Entries  []Entry   `json:"entries,omitempty"`
	Profiles []Profile `json:"profiles,omitempty"`
}

// Signature is the answer for one signer.
type Signature struct {
	// Level is B, T, C, X, XL or A.
	Level string `json:"level"`
	Verdict
	Intact bool   `json:"intact"`
	Signer string `json:"signer"`
	// StampsOnly marks an entry with no signer: time-stamps alone prove that the content existed.
	StampsOnly bool   `json:"timestamps_only,omitempty"`
	Issuer     string `json:"issuer,omitempty"`
	// Identity is a digest of the signer's certificate and the signature value, which no upgrade changes.
	Identity string `json:"-"`
	// Covers says, for a person, what is signed.
	Covers []string `json:"covers,omitempty"`
	// ClaimedTime is the signer's own word; ProvenTime comes from a valid time-stamp.
	ClaimedTime       time.Time   `json:"claimed_time,omitzero"`
	ProvenTime        time.Time   `json:"proven_time,omitzero"`
	ProtectedUntil    Deadline    `json:"protected_until,omitzero"`
	Timestamps        []Timestamp `json:"timestamps,omitempty"`
	Countersignatures []Signature `json:"countersignatures,omitempty"`
	// Policy is nil if the signature names none. Qualification is nil if no trusted list is held.
	Policy        *Policy        `json:"policy,omitempty"`
	Qualification *Qualification `json:"qualification,omitempty"`
	// MissingContent has the digests, as "sha256:9f86…", of detached content that was not found.
	MissingContent []string `json:"missing_content,omitempty"`
	// Profiles reports conformance, which has no bearing on the verdict.
	Profiles []Profile `json:"profiles,omitempty"`
}

// Timestamp is the answer for one time-stamp token.
type Timestamp struct {
	// Kind says what the token covers, such as signature or archive-v3.
	Kind string    `json:"kind"`
	Time time.Time `json:"time,omitzero"`
	Verdict
	Intact    bool   `json:"intact"`
	Authority string `json:"authority,omitempty"`
	// Qualification is nil if no trusted list is held.
	Qualification *Qualification `json:"qualification,omitempty"`
}

// Join adds the report on another signed part of the same file.
func (r *Report) Join(part Report) {
	r.Merge(part.Verdict)
	r.Intact = r.Intact && part.Intact
	r.Signatures = append(r.Signatures, part.Signatures...)
	r.ProtectedUntil = r.ProtectedUntil.Earlier(part.ProtectedUntil)
}
