package daemon

import (
	"context"
	"slices"
	"time"

	"example.com/archived/internal/check"
	"example.com/archived/internal/pki/verdict"
	"example.com/archived/internal/store"
)

// Signatures is what is on record about the signatures in a document's newest version.
type Signatures struct {
	// Report is the last verdict on them, and Judged when it was given.
	Report *verdict.Report `json:"check,omitempty"`
	Judged time.Time       `json:"judged,omitzero"`
	// Content are the documents that were tried as its detached content.
	Content []string `json:"content,omitempty"`
	Upgrade *Steps   `json:"upgrade,omitempty"`
}

// Steps says how far an upgrade has come.
type Steps struct {
	// Step is signed, time-stamped or archived; State is waiting, done or impossible.
	Step    string               `json:"step,omitempty"`
	State   string               `json:"state"`
	Reasons List[verdict.Reason] `json:"reasons"`
	// Next is when the document is looked at again.
	Next time.Time `json:"next,omitzero"`
}

func (s *session) addSignatures(ctx context.Context, d *Details, o *store.Object) error {
	var e *store.Examination
	err := s.store.View(func(tx *store.Tx) error {
		e = tx.Examination(o.ID)
		for _, version := range tx.Versions(o) {
			d.happened(version.Stored, map[bool]string{false: "upgraded", true: "attached"}[version.Attachment], version.Path)
		}
		return nil
	})
	if err != nil || e == nil || e.Kind == check.KindUnknown && !slices.Contains(e.Codes, check.CodeCrashed) {
		return err
	}
	s.offline = true // showing what is on record asks nobody
	keeper, err := s.keeper()
	if err != nil {
		return err
	}
	record, err := keeper.Record(ctx, o)
	if record.Report.Kind != "" {
		d.Report, d.Judged = &record.Report, record.At.Truncate(time.Second)
	}
	for _, id := range e.Content {
		d.Content = append(d.Content, id.String())
	}
	if e.State != "" {
		d.Upgrade = &Steps{Step: e.Step, State: e.State, Reasons: record.Obstacles, Next: e.Next.Truncate(time.Second)}
		for _, code := range e.Obstacles {
			if record.Obstacles == nil {
				d.Upgrade.Reasons = append(d.Upgrade.Reasons, verdict.Reason{Code: code, Message: "as the journal has it"})
			}
		}
	}
	return err
}
