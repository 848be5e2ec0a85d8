package integrity

import (
	"slices"
	"time"

	"example.com/archived/internal/pki/verdict"
	"example.com/archived/internal/store"
	"example.com/archived/internal/textfile"
)

// Codes for a listed file that does not match.
const (
	CodeFileChanged = "file-changed"
	CodeFileMissing = "file-missing"
)

// FileReport is the answer for one listed file, along its own ancestry.
type FileReport struct {
	Path string `json:"path"`
	// ID and Name are those that the list gives, if it is one of an archive.
	ID         string `json:"id,omitempty"`
	Name       string `json:"name,omitempty"`
	VersionOf  string `json:"version_of,omitempty"`
	AttachedTo string `json:"attached_to,omitempty"`
	verdict.Verdict
	Fault   Fault          `json:"fault,omitempty"`
	Digests []store.Digest `json:"digests"`
	// ProvenSince is the time at which the file is proven to have existed as it is now.
	ProvenSince    time.Time        `json:"proven_since,omitzero"`
	ProtectedUntil verdict.Deadline `json:"protected_until,omitzero"`
	// Links go from the first to the newest.
	Links []*LinkReport `json:"links"`
	// Stamps are those of its evidence record, if that alone proves it.
	Stamps []verdict.Timestamp `json:"-"`
}

// Title gives the id, and says what the file is if it is no original.
func (r FileReport) Title() string {
	switch {
	case r.VersionOf != "":
		return r.ID + ", a later version of " + r.VersionOf
	case r.AttachedTo != "":
		return r.ID + ", attached to " + r.AttachedTo
	}
	return r.ID
}

// Report sums up a claim whose file has been checked.
func (v *Verifier) Report(c *Claim) FileReport {
	r := FileReport{Path: c.File, Verdict: verdict.Pass(), Fault: c.Fault, Digests: c.Digests, Links: c.Ancestry()}
	if o := c.Object(); o != nil {
		r.ID, r.Name = o.ID.String(), o.Name.String()
		if o.Attachment {
			r.AttachedTo = o.VersionOf.String()
		} else if o.VersionOf != 0 {
			r.VersionOf = o.VersionOf.String()
		}
	}
	for _, link := range slices.Backward(r.Links) {
		if link.Status != verdict.Valid {
			r.Merge(link.labelled())
		}
	}
	r.Merge(c.Gaps())
	switch name := textfile.Printable(c.File); c.Fault {
	case "":
		r.ProvenSince = c.Since
	case Changed:
		r.Fail(CodeFileChanged, "%s has changed since it was sealed", name)
	default:
		r.Fail(CodeFileMissing, "%s is %s", name, c.Fault)
	}
	if !r.ProvenSince.IsZero() {
		r.ProtectedUntil = r.Links[len(r.Links)-1].Deadline.Earlier(DeadlinesOf(store.Basis{Hash: c.Digest.Hash}, v.Calendar).Proof)
	}
	return r
}

// Signatures returns the signatures of the links, from the first to the newest, each saying which
// link it is.
func (c *Chain) Signatures() []verdict.Signature {
	var signatures []verdict.Signature
	for _, link := range slices.Backward(c.Links) {
		for _, s := range link.Signatures {
			s.Covers = []string{"the list of files in " + link.Path}
			s.Verdict, s.ProtectedUntil = link.Verdict, link.Deadline
			signatures = append(signatures, s)
		}
	}
	return signatures
}
