package evidence

import (
	"cmp"
	_ "embed" // the page and its style
	"fmt"
	"html/template"
	"io"
	"slices"
	"strings"
	"time"

	"example.com/archived/internal/check"
	"example.com/archived/internal/integrity"
	"example.com/archived/internal/pki/verdict"
	"example.com/archived/internal/store"
	"example.com/archived/internal/textfile"
	"example.com/archived/internal/wording"
)

var (
	//go:embed page.html
	pageHTML string
	//go:embed page.css
	pageCSS string
)

// summary is the sentence where it stands without the page's banners.
func summary(r check.Report, l wording.Lang) string {
	if r.Has(integrity.CodeRehearsal) {
		return l.Pick("Rehearsal: ", "Skúšobný archív: ") + sentence(r, l)
	}
	return sentence(r, l)
}

// sentence says the verdict on a bundle.
func sentence(r check.Report, l wording.Lang) string {
	documents := documentsOf(r.Files)
	proven := len(documents) > 0 && r.Intact && !slices.ContainsFunc(r.Files, func(f integrity.FileReport) bool { return f.ProvenSince.IsZero() })
	var since time.Time
	for _, d := range documents {
		if d.original.ProvenSince.After(since) {
			since = d.original.ProvenSince
		}
	}
	fact := fmt.Sprintf(l.Pick("All %d documents have existed unchanged since %s at the latest", "Všetky dokumenty (spolu %d) existujú v nezmenenej podobe najneskôr od %s"), len(documents), l.Date(since))
	if len(documents) == 1 {
		fact = fmt.Sprintf(l.Pick("The document “%s” has existed unchanged since %s at the latest", "Dokument „%s“ existuje v nezmenenej podobe najneskôr od %s"),
			textfile.Printable(documents[0].original.Name), l.Date(since))
	}
	switch {
	case r.Status == verdict.Invalid:
		return l.Pick("The bundle is damaged or has been altered, so do not rely on it.", "Balík je poškodený alebo bol pozmenený, preto sa naň nespoliehajte.")
	case r.Status == verdict.Valid && r.ProtectedUntil.IsZero():
		return fact + l.Pick(", and the proof is unbroken.", " a dôkaz je neprerušený.")
	case r.Status == verdict.Valid:
		return fact + l.Pick("; the proof is unbroken and holds without renewal until ", "; dôkaz je neprerušený a bez obnovenia platí do ") + l.Date(r.ProtectedUntil.Time) + "."
	case proven && r.Has(integrity.CodeLapsed):
		return fact + l.Pick(", but the earlier proof lapsed and does not count.", ", no starší dôkaz sa prerušil a nezapočítava sa.")
	default:
		return l.Pick("It cannot be confirmed that everything in this bundle is unchanged since it was sealed; the reasons follow.",
			"Nedá sa potvrdiť, že sa obsah tohto balíka od zapečatenia nezmenil; dôvody sú uvedené nižšie.")
	}
}

// view is what the page shows.
type view struct {
	check.Report
	Lang                     wording.Lang
	Style                    template.CSS
	Sentence                 string
	Count                    int
	Proofs                   []*proof
	Doubtful                 []check.Document
	Findings, Provenance     []verdict.Reason
	Rehearsal, WithoutScript bool
	Policies                 []*verdict.Policy
}

// proof is the documents that were first sealed together, and so share a timeline.
type proof struct {
	Timeline template.HTML
	Seals    []seal
	Rows     []row
}

// seal is a link, or a time-stamp of an evidence record.
type seal struct {
	Time              time.Time
	Status            verdict.Status
	Path              string
	Signer, Authority string
	Qualification     *verdict.Qualification
	Deadline          verdict.Deadline
	Lapsed            bool
}

type row struct {
	Original *integrity.FileReport
	Later    []*integrity.FileReport
	// Signed is nil if the document holds no signature.
	Signed *check.Document
}

func sealsOf(f *integrity.FileReport) (seals []seal) {
	for _, link := range f.Links {
		s := seal{Time: link.Time, Status: link.Status, Path: link.Path, Deadline: link.Deadline, Lapsed: link.Has(integrity.CodeLapsed)}
		for _, signature := range link.Signatures {
			s.Signer = signature.Signer
			for _, t := range signature.Timestamps {
				s.Authority, s.Qualification = t.Authority, t.Qualification
			}
		}
		seals = append(seals, s)
	}
	for i, t := range f.Stamps {
		s := seal{Time: t.Time, Status: t.Status, Authority: t.Authority, Qualification: t.Qualification, Lapsed: t.Has(integrity.CodeLapsed)}
		if i == len(f.Stamps)-1 {
			s.Deadline = f.ProtectedUntil
		}
		seals = append(seals, s)
	}
	return seals
}

func newView(r check.Report, l wording.Lang) view {
	v := view{Report: r, Lang: cmp.Or(l, wording.English), Style: template.CSS(pageCSS), Rehearsal: r.Has(integrity.CodeRehearsal)} //nolint:gosec // our own file
	v.Sentence = sentence(r, l)
	for _, reason := range r.Reasons {
		switch reason.Code {
		case integrity.CodeSelfIssued:
			v.Provenance = append(v.Provenance, reason)
		case integrity.CodeRehearsal, check.CodeDocuments: // each has a banner
		default:
			v.Findings = append(v.Findings, reason)
		}
	}
	signed := map[string]*check.Document{}
	v.addPolicies(r.Signatures)
	for i, d := range r.Documents {
		if signed[d.Check.File] = &r.Documents[i]; d.Check.Status != verdict.Valid {
			v.Doubtful = append(v.Doubtful, d)
		}
		v.addPolicies(d.Check.Signatures)
	}
	proofs := map[string]*proof{}
	for _, d := range documentsOf(r.Files) {
		seals := sealsOf(d.original)
		key := fmt.Sprint(d.original.ProvenSince)
		for _, s := range seals {
			key += fmt.Sprint(s.Path, s.Time, s.Status)
		}
		if proofs[key] == nil {
			proofs[key] = &proof{Seals: seals, Timeline: timeline(seals, d.original.ProvenSince, r.At, l)}
			v.Proofs = append(v.Proofs, proofs[key])
		}
		proofs[key].Rows = append(proofs[key].Rows, row{d.original, d.later, signed[d.newest().Path]})
		v.Count++
	}
	return v
}

func (v *view) addPolicies(signatures []verdict.Signature) {
	for _, s := range signatures {
		if p := s.Policy; p != nil && p.Applied && !slices.ContainsFunc(v.Policies, func(q *verdict.Policy) bool { return q.OID == p.OID && q.Digest == p.Digest }) {
			v.Policies = append(v.Policies, p)
		}
		v.addPolicies(s.Countersignatures)
	}
}

// timeline draws as proof only what the verdict counts: the seals from since on.
func timeline(seals []seal, since, now time.Time, l wording.Lang) template.HTML {
	t := wording.Timeline{Now: now}
	for _, s := range seals {
		t.Links = append(t.Links, wording.Link{Time: s.Time, Until: s.Deadline.Time, Broken: since.IsZero() || s.Time.Before(since)})
	}
	return template.HTML(t.SVG(l)) //nolint:gosec // dates and fixed words only
}

// writePage writes the report as a page that needs no other file and runs no script.
func writePage(w io.Writer, v view) error {
	l := v.Lang
	page, err := template.New("page").Funcs(template.FuncMap{
		"t": l.Pick, "status": l.Status, "date": l.Date, "moment": l.Moment, "cause": l.Cause, "kind": l.Kind, "level": l.Level,
		"reason":    func(r verdict.Reason) string { return textfile.Printable(l.Reason(r)) },
		"text":      textfile.Printable,
		"words":     func(s string) string { return textfile.Printable(strings.Join(strings.Fields(s), " ")) },
		"documents": func(n int) string { return l.Count(n, wording.Documents) },
		"digest":    func(all []store.Digest) []store.Digest { return all[:min(len(all), 1)] },
		"shorten":   func(all []check.Document) []check.Document { return all[:min(len(all), 10)] },
		"own":       check.Report.OwnReasons,
		"stamp":     l.Stamp, "stampStatus": l.StampStatus, "covers": l.Covers,
	}).Parse(pageHTML)
	if err != nil {
		return err
	}
	return page.Execute(w, v)
}
