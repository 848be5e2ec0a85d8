package evidence

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"example.com/archived/internal/check"
	"example.com/archived/internal/integrity"
	"example.com/archived/internal/parallel"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/ltv"
	"example.com/archived/internal/pki/verdict"
	"example.com/archived/internal/store"
	"example.com/archived/internal/textfile"
)

// document is an original with what was later sealed for it.
type document struct {
	original *integrity.FileReport
	// later are its versions and attachments, oldest first.
	later []*integrity.FileReport
}

// documentsOf groups files by document, in the order of arrival.
func documentsOf(files []integrity.FileReport) (documents []*document) {
	sorted := make([]*integrity.FileReport, len(files))
	for i := range files {
		sorted[i] = &files[i]
	}
	slices.SortStableFunc(sorted, func(a, b *integrity.FileReport) int {
		x, _ := store.ParseID(a.ID)
		y, _ := store.ParseID(b.ID)
		return cmp.Compare(x, y)
	})
	byID := map[string]*document{}
	for _, f := range sorted {
		// A link signs what a file belongs to. Of a file under a record alone, only the manifest says it.
		if d := byID[cmp.Or(f.VersionOf, f.AttachedTo)]; d != nil && (len(f.Links) > 0 || len(d.original.Links) == 0) {
			d.later = append(d.later, f)
			continue
		}
		if documents = append(documents, &document{original: f}); f.ID != "" && (byID[f.ID] == nil || len(f.Links) > 0) {
			byID[f.ID] = documents[len(documents)-1]
		}
	}
	return documents
}

func (d *document) newest() *integrity.FileReport {
	for _, f := range slices.Backward(d.later) {
		if f.AttachedTo == "" {
			return f
		}
	}
	return d.original
}

// judgeSignatures adds a verdict for each signed document. Of the bundle's own it changes only the notes.
func (b contents) judgeSignatures(ctx context.Context, report *check.Report, j signatureJudge) error {
	documents := documentsOf(report.Files)
	j.contents, j.files = b, map[string]*integrity.FileReport{}
	for i, f := range report.Files {
		j.files[f.Path] = &report.Files[i]
	}
	judged := make([]check.Document, len(documents))
	err := parallel.For(ctx, len(documents), func(ctx context.Context, i int) (err error) {
		if d := documents[i]; d.newest().Fault == "" {
			judged[i], err = j.judge(ctx, d)
		}
		return err
	})
	var doubtful []string
	for _, d := range judged {
		if kind := d.Check.Kind; kind == "" || kind == check.KindUnknown && d.Check.Has("unknown-format") {
			continue
		}
		if report.Documents = append(report.Documents, d); d.Check.Status != verdict.Valid {
			doubtful = append(doubtful, fmt.Sprintf("%s (%s)", textfile.Printable(d.Name), d.Check.Status))
		}
	}
	if len(doubtful) > 0 {
		report.Note(check.CodeDocuments, "the bundle's verdict is about preservation alone; the signatures in these documents are not shown to be valid: %s",
			strings.Join(verdict.Shorten(doubtful), ", "))
	}
	return err
}

type signatureJudge struct {
	contents
	// options hold the bundle's loose validation data too; own is only what the auditor brought.
	options ltv.Options
	own     pki.Data
	// cards are the verdicts on card dumps, by path.
	cards map[string]verdict.Verdict
	files map[string]*integrity.FileReport
}

func (j signatureJudge) judge(ctx context.Context, d *document) (check.Document, error) {
	file, result := d.newest(), check.Document{ID: d.original.ID, Name: d.original.Name}
	if id, _ := store.ParseID(result.ID); j.fatal != nil && j.fatal(id) {
		result.Check = check.Crashed(file.Path, "it was not read again")
		return result, nil
	}
	f, err := j.openAt(file.Path)
	if err != nil {
		return result, err
	}
	defer f.Close()
	sealed, o := file.ProvenSince, check.Options{Options: j.options}
	o.Data.Merge(j.attachedData(d, func(*integrity.FileReport) bool { return true }))
	o.Beside, o.Content = nil, j.candidates(d, func(name string, since time.Time) {
		if !slices.Contains(result.Content, name) {
			result.Content = append(result.Content, name)
		}
		// A signature is proven no earlier than its content.
		if since.IsZero() || !sealed.IsZero() && since.After(sealed) {
			sealed = since
		}
	})
	report := check.Reader(ctx, file.Path, f, f.Size(), o)
	if report.Outlived() && !sealed.IsZero() && check.AsOfSeal(ctx, file.Path, f, f.Size(), o, sealed).Status == verdict.Valid {
		// Nothing dates the loose data, and its issuers' keys may have ended: it can refute, but not prove.
		o.Data = j.own
		o.Data.Merge(j.attachedData(d, func(f *integrity.FileReport) bool {
			return !f.ProvenSince.IsZero() && (len(f.Links) > 0 || f.ProvenSince.Before(report.ProtectedUntil.Time))
		}))
		if then := check.AsOfSeal(ctx, file.Path, f, f.Size(), o, sealed); then.Status == verdict.Valid {
			report = then
		}
	}
	if report.Kind == "card" {
		report = j.cardReport(file.Path)
	}
	if file != d.original && len(file.Links) == 0 {
		report.Note("version-unproven", "without links, only the bundle's unsigned manifest says that this file is a version of %s", textfile.Printable(d.original.ID))
		if err := j.compareWithOriginal(ctx, d, o, &report); err != nil {
			return result, err
		}
	}
	if report.Has("content-missing") {
		report.Note("content-not-in-bundle", "its content is not in the bundle: have the two exported together, or name the content with --content")
	}
	result.Check = report
	return result, cmp.Or(report.Err, ctx.Err())
}

// compareWithOriginal keeps a manifest from lending a document the valid signatures of another file.
func (j signatureJudge) compareWithOriginal(ctx context.Context, d *document, o check.Options, version *check.Report) error {
	if version.Status != verdict.Valid {
		return nil
	}
	var original check.Report
	if d.original.Fault == "" {
		f, err := j.openAt(d.original.Path)
		if err != nil {
			return err
		}
		defer f.Close()
		original = check.Reader(ctx, d.original.Path, f, f.Size(), o)
	}
	if !original.Intact || !slices.Equal(identities(original), identities(*version)) {
		version.Doubt("not-a-version", "the signatures in this file are not those of %s, so they say nothing about it", textfile.Printable(d.original.ID))
	}
	return original.Err
}

func identities(r check.Report) (all []string) {
	for _, s := range r.Signatures {
		all = append(all, s.Identity)
	}
	slices.Sort(all)
	return all
}

// cardReport gives the verdict alone, so that no field of a card enters a report.
func (j signatureJudge) cardReport(path string) check.Report {
	v, attested := j.cards[path]
	if !attested {
		v.Doubt("card-not-attested", "no link proves a chip UID and an issuer's key for this card dump")
	}
	return check.Report{Report: verdict.Report{File: path, Kind: "card", At: j.options.At, Verdict: v, Intact: v.Status == verdict.Valid}}
}

// attachedData returns the validation data that was sealed beside a document.
func (j signatureJudge) attachedData(d *document, counts func(*integrity.FileReport) bool) (data pki.Data) {
	for _, f := range d.later {
		if f.AttachedTo != "" && f.Fault == "" && strings.HasSuffix(f.Name, check.DataSuffix) && counts(f) {
			addDataIn(&data, j.Open, f.Path)
		}
	}
	return data
}

// addDataIn passes over a file that cannot be used; the verdict then says what is lacking.
func addDataIn(data *pki.Data, open integrity.Opener, path string) {
	if text, err := readAll(open, path, integrity.MaxLinkSize); err == nil {
		_ = data.Add(text)
	}
}

// candidates returns what may be the document's detached content: the files that the manifest
// suggests, and the auditor's. All are guesses, so a wrong one cannot make a signature invalid.
func (j signatureJudge) candidates(d *document, taken func(name string, since time.Time)) (all []ltv.Content) {
	for _, path := range j.Content[d.original.Path] {
		if f := j.files[path]; f != nil && f.Fault == "" {
			all = append(all, ltv.Content{
				Name: f.Name, Guess: true, Open: func() (io.ReadCloser, error) { return j.Open(path) },
				Taken: func(bool) { taken(path, f.ProvenSince) },
			})
		}
	}
	for _, c := range j.options.Content {
		c.Guess, c.Taken = true, func(bool) { taken(c.Name, time.Time{}) }
		all = append(all, c)
	}
	return all
}
