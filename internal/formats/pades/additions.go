package pades

import (
	"bytes"
	"cmp"
	"slices"

	"example.com/archived/internal/formats/pades/pdf"
	"example.com/archived/internal/pki/verdict"
)

// judgeAdditions records for each seal what the bytes after it mean.
func (d *document) judgeAdditions() {
	// steps holds what each revision does to the one before, once some seal has asked.
	steps := make([]*verdict.Verdict, len(d.revisions))
	for _, s := range d.seals {
		if d.unreadable != nil {
			s.later.Note("structure-unreadable", "the form and validation data of the PDF could not be read in full: %v", d.unreadable)
		}
		if s.end == d.file.Size {
			continue
		}
		s.later.Note(CodeBytesAdded, "%d bytes were added after the first %d, which the %s covers", d.file.Size-s.end, s.end, s.noun())
		switch {
		case isSpace(d.file, s.end, d.file.Size):
		case s.revision < 0 || d.revisions[s.revision] == d.last():
			s.later.Doubt(CodeChanged, "what was added after byte %d is not a readable revision of what was signed", s.end)
		default:
			d.judgeRevisionsAfter(s, steps)
		}
	}
}

func (s *seal) noun() string {
	if s.isStamp() {
		return "time-stamp"
	}
	return "signature"
}

func (d *document) judgeRevisionsAfter(s *seal, steps []*verdict.Verdict) {
	var spans []pdf.Span
	for i := s.revision + 1; i < len(d.revisions); i++ {
		if steps[i] == nil {
			step := d.compare(d.revisions[i-1], d.revisions[i])
			steps[i] = &step
		}
		s.later.Merge(*steps[i])
		spans = append(spans, d.revisions[i].Added(s.end)...)
	}
	stray := d.strayByte(s.end, spans)
	locked := s.forbidsSigning(d.revisions[s.revision])
	if err := d.file.Fault(); err != nil {
		s.later.Doubt(CodeChanged, "a later revision cannot be examined: %v", err)
	} else if stray >= 0 {
		s.later.Doubt(CodeChanged, "what was added at byte %d belongs to no revision", stray)
	}
	if locked && slices.ContainsFunc(d.seals, func(other *seal) bool { return other.end > s.end && !other.isStamp() }) {
		s.later.Doubt(CodeChanged, "the signature certifies the document and allows no change, but another was added")
	}
}

var (
	betweenObjects = pdf.Pattern(`^(?:\s|%[^\r\n]*[\r\n]|startxref\s+\d+)*$`)
	afterObjects   = pdf.Pattern(`^(?:\s|%[^\r\n]*[\r\n])*startxref\s+\d+\s*%%EOF\s*$`)
)

// strayByte returns the start of the first bytes from the given offset on that no span accounts
// for, or -1. A reader that repairs a file would find objects in them.
func (d *document) strayByte(from int64, spans []pdf.Span) int64 {
	slices.SortFunc(spans, func(a, b pdf.Span) int { return cmp.Compare(a.Start, b.Start) })
	for _, span := range spans {
		if span.Start > from && (span.Start-from > maxFiller || !betweenObjects().Match(d.file.Read(from, span.Start-from))) {
			return from
		}
		from = max(from, span.End)
	}
	if d.file.Size-from > maxFiller || !afterObjects().Match(d.file.Read(from, d.file.Size-from)) {
		return from
	}
	return -1
}

// maxFiller limits a run of white space and comments.
const maxFiller = 1 << 20

func isSpace(f *pdf.File, start, end int64) bool {
	if end-start > maxFiller {
		return false
	}
	text := f.Read(start, end-start)
	return int64(len(text)) == end-start && len(bytes.Trim(text, pdf.Space)) == 0
}
