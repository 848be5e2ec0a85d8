package daemon

import (
	"bufio"
	"context"

	"example.com/archived/internal/evidence"
	"example.com/archived/internal/integrity"
	"example.com/archived/internal/pki/verdict"
)

// ExportRequest names the documents to export.
type ExportRequest struct {
	Documents []string
	Format    string
}

// Exported is the verdict that an outsider with the archive's anchors will reach.
type Exported struct {
	verdict.Verdict
	// Intact is false if a file or link is damaged. Nothing was written then.
	Intact         bool                       `json:"intact"`
	ProtectedUntil verdict.Deadline           `json:"protected_until,omitzero"`
	Files          List[integrity.FileReport] `json:"files"`
}

// Export writes evidence to the caller's output.
var Export = define("export", func(s *session, ctx context.Context, r ExportRequest) (Exported, error) {
	if r.Format != "bundle" {
		return Exported{}, usage("--format %q: the format is bundle", r.Format)
	}
	documents, err := s.find(r.Documents...)
	if err != nil {
		return Exported{}, err
	}
	validation, err := s.validation()
	if err != nil {
		return Exported{}, err
	}
	export := &evidence.Export{Archive: s.store, Options: validation, Now: s.now, After: s.after, Progress: s.progress}
	out := bufio.NewWriterSize(s.caller.Output, 256<<10)
	report, err := export.Write(ctx, out, documents)
	if err == nil {
		err = out.Flush()
	}
	return Exported{report.Verdict, report.Intact, report.ProtectedUntil, report.Files}, err
})
