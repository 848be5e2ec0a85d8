package check

import (
	"context"
	"fmt"
	"io"
	"time"

	"example.com/archived/internal/integrity"
	"example.com/archived/internal/pki/verdict"
)

// CodeDocuments marks the note that a bundle holds documents whose own signatures are not valid.
const CodeDocuments = "document-signatures"

// Document is the verdict on the signatures in one document of a bundle. It has no bearing on that
// of the bundle, which says only that the document was preserved.
type Document struct {
	ID   string `json:"id"`
	Name string `json:"name"`
	// Content names the files that were found to be its detached content.
	Content []string `json:"content,omitempty"`
	// Check is about the newest version, which its File names.
	Check Report `json:"check"`
}

// Anchor is a trusted certificate that a verdict on a bundle relies on.
type Anchor struct {
	Name   string `json:"name"`
	SHA256 string `json:"sha256"`
	// Listed says that it comes from a trusted list, and was not chosen by itself.
	Listed bool `json:"listed,omitempty"`
	// SelfIssued marks an archive's built-in authority, and Rehearsal one whose clock can be set.
	SelfIssued bool `json:"self_issued,omitempty"`
	Rehearsal  bool `json:"rehearsal,omitempty"`
}

// Outlived reports whether the file is intact, but its own certificates and time-stamps ran out
// before the time judged. Outside proof of its age may still make it valid; see [AsOfSeal].
func (r Report) Outlived() bool {
	return r.Status == verdict.Indeterminate && r.Intact && integrity.Passed(r.ProtectedUntil, r.At)
}

// AsOfSeal is [Reader] for the time since which an archive proves the file: a signature is still as
// good as on the day it was sealed.
func AsOfSeal(ctx context.Context, name string, r io.ReaderAt, size int64, o Options, sealed time.Time) Report {
	o.At = sealed
	report := Reader(ctx, name, r, size, o)
	report.Note("proven-by-seal", "it is judged as of %s, since when the archive's chain proves it", sealed.Format(time.DateOnly))
	return report
}

// summary opens the report on a bundle.
func (p page) summary(r Report) {
	if r.Summary != "" {
		p.line(r.Summary)
	}
	for _, reason := range r.Reasons {
		if reason.Code == CodeDocuments {
			p.line("ATTENTION: " + reason.Message + ".")
		}
	}
}

func (p page) documents(documents []Document) {
	for _, d := range documents {
		p := p.section(fmt.Sprintf("Signatures in %s (%s): %s", d.Name, d.ID, d.Check.Status))
		p.at = d.Check.At
		p.row("Judged in", d.Check.File)
		p.row("Content", d.Content...)
		p.details(d.Check)
	}
}

func (p page) anchors(anchors []Anchor) {
	if len(anchors) == 0 {
		return
	}
	p = p.section("Trust anchors relied on")
	for _, a := range anchors {
		p.line(a.Name + choose(a.Listed, ", from a trusted list", "") + choose(a.SelfIssued, ", self-issued and not qualified", ""))
		p.line("  sha256:" + a.SHA256)
	}
}
