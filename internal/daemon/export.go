package daemon

import (
	"bufio"
	"cmp"
	"context"
	"errors"

	"example.com/archived/internal/check"
	"example.com/archived/internal/evidence"
	"example.com/archived/internal/integrity"
	"example.com/archived/internal/pki/verdict"
	"example.com/archived/internal/store"
	"example.com/archived/internal/wording"
)

// ExportRequest names the documents to export.
type ExportRequest struct {
	Documents []string
	// All or a Selection adds documents to those that are named.
	All       bool
	Selection Selection
	Format    string
	// Lang is the language of a bundle's report; empty for that of the settings.
	Lang string
	// NoLinks leaves the links out of a bundle, which then rests on evidence records alone.
	NoLinks bool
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
	lang, known := wording.Parse(cmp.Or(r.Lang, s.settings.Export.Language))
	switch {
	case !known:
		return Exported{}, usage("--lang %q: choose sk or en", r.Lang)
	case r.Format != "bundle" && r.Format != "zepf" && r.Format != "ers":
		return Exported{}, usage("--format %q: choose bundle, zepf or ers", r.Format)
	case r.Format == "zepf" && r.NoLinks:
		return Exported{}, usage("a ZEPf container rests on its links; for --no-links, export a bundle")
	case r.Format == "ers" && (len(r.Documents) != 1 || r.All || !r.Selection.IsZero()):
		return Exported{}, usage("an evidence record is about one document; for several, export a bundle with --no-links")
	}
	documents, notes, err := s.toExport(r)
	if err != nil {
		return Exported{}, err
	}
	// A bundle carries revocation lists of the built-in authority, dated by the clock.
	if err := s.needClock(ctx); err != nil {
		return Exported{}, err
	}
	validation, err := s.validation()
	if err != nil {
		return Exported{}, err
	}
	export := &evidence.Export{Archive: s.store, Options: validation, Now: s.now, After: s.after, Progress: s.progress, NoLinks: r.NoLinks, Lang: lang, Fatal: s.markers().Fatal}
	out := bufio.NewWriterSize(s.caller.Output, 256<<10)
	var report check.Report
	switch r.Format {
	case "ers":
		report, err = export.WriteRecord(ctx, out, documents[0])
	case "zepf":
		report, err = export.WriteZEPf(ctx, out, documents)
	default:
		report, err = export.Write(ctx, out, documents)
	}
	if errors.Is(err, evidence.ErrTooMuch) {
		return Exported{}, &UsageError{err}
	}
	if report.Merge(notes); err == nil {
		err = out.Flush()
	}
	if err == nil && report.Intact {
		s.note(store.Act{What: store.ActExport, Documents: idsOf(documents), Outcome: report.Status.String(), Detail: r.Format})
	}
	return Exported{report.Verdict, report.Intact, report.ProtectedUntil, report.Files}, err
})
