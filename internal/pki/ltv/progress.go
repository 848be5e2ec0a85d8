package ltv

import (
	"context"
	"io"
	"io/fs"
	"time"

	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/tsp"
	"example.com/archived/internal/pki/verdict"
)

// UpgradeOptions are the circumstances of an upgrade.
type UpgradeOptions struct {
	// Options.At is not used: the time comes from Clock.
	Options
	Clock   func() time.Time
	Stamper tsp.Stamper
	// Hash is for the imprints of new time-stamps; zero is SHA-256.
	Hash pki.Hash
	// Grace is how long after a signature's time-stamp the signer's status must have been issued.
	Grace time.Duration
	// AllowIncomplete adds the archive time-stamp even if the signature cannot be shown valid, as
	// long as the signature itself is intact.
	AllowIncomplete bool
	// Renew adds the next archive time-stamp to a signature that has one. Without it, such a
	// signature is left alone.
	Renew bool
	// RenewBefore, if set, limits Renew to the signers whose deadline is no later than this.
	RenewBefore time.Time
	// ArchiveVersion is 2 or 3 to force that version of the CAdES archive time-stamp. Zero goes on
	// with the version in the file, and otherwise takes 2 for Slovak ZEP signatures and 3 for others.
	ArchiveVersion int
	// Schemas, if set, holds the schemas and stylesheets that XAdES_ZEP documents refer to. They are
	// found by digest and go into the archive form.
	Schemas fs.FS
}

// Step is how far a signature has come.
type Step string

// The steps, in order.
const (
	StepSigned   Step = "signed"
	StepStamped  Step = "time-stamped"
	StepArchived Step = "archived"
)

// State says whether more is to be done for a signature.
type State string

// The states.
const (
	// Done means that nothing is due before the deadline.
	Done State = "done"
	// Waiting means that a later run can get further.
	Waiting State = "waiting"
	// Impossible means that the signature is broken, revoked or past saving.
	Impossible State = "impossible"
)

// Progress is where an upgrade stands. It follows from the file's bytes, the time and the
// validation data at hand, so nothing has to be remembered between runs.
type Progress struct {
	Step  Step  `json:"step"`
	State State `json:"state"`
	// Reasons say what is waited for or in the way; with Done, what AllowIncomplete passed over.
	Reasons []verdict.Reason `json:"reasons,omitempty"`
	// RetryAt is when to run again. It is zero unless the state is Waiting, and also then if only
	// MissingContent is waited for.
	RetryAt        time.Time `json:"retry_at,omitzero"`
	MissingContent []Digest  `json:"missing_content,omitempty"`
	// Deadline is when the newest time-stamp must have been covered by another, by the planning
	// dates of the calendar.
	Deadline verdict.Deadline `json:"deadline,omitzero"`
}

// UpgradeResult is the outcome for one file.
type UpgradeResult struct {
	// Progress sums up Signers: the least step, the earliest times, and Waiting before Impossible
	// before Done.
	Progress
	Signers []Progress `json:"signers,omitempty"`
	// Changed is false if there is no new version of the file.
	Changed bool `json:"changed"`
	// Timestamps counts the tokens obtained.
	Timestamps int `json:"timestamps"`
}

// StampFunc obtains a time-stamp over digest, which is made with the hash that came with it.
type StampFunc func(digest []byte) (*tsp.Token, error)

// Document is a signed file that [Upgrade] edits in memory. A signer is given by its position in
// the result of Signatures. If a StampFunc fails, the method returns that error and leaves the
// document as it was.
type Document interface {
	// Signatures reads the document afresh from its bytes as edited so far.
	Signatures(ctx context.Context) ([]*Signature, error)
	AddSignatureStamp(ctx context.Context, signer int, h pki.Hash, stamp StampFunc) error
	// AddData puts validation data where it breaks no time-stamp and the next one covers it. It is
	// called for all signers that are ready before AddArchiveStamp is called for any.
	AddData(ctx context.Context, signer int, add Additions) error
	// AddArchiveStamp need not call stamp if the token that it got for another signer covers this one.
	AddArchiveStamp(ctx context.Context, signer int, h pki.Hash, stamp StampFunc) error
}

// File is a [Document] that a container can hold and write out.
type File interface {
	Document
	// Write writes the file as edited so far.
	Write(ctx context.Context, w io.Writer) error
}

// Additions is the validation data for one signature. Signer and Stamps hold only what the file
// lacks, each object once.
type Additions struct {
	// Signer is for the signer and any countersigners.
	Signer pki.Data
	// Stamps is for the authority of each entry of Signature.Timestamps, in that order.
	Stamps []pki.Data
	// Path is the signer's whole path, as far as it is known, for formats that list references.
	Path []Link
}

// Link is a certificate of a path, with the CRLs or OCSP responses that give its status.
type Link struct {
	Certificate *pki.Certificate
	Status      pki.Data
}
