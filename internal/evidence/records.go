package evidence

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"sync"

	"example.com/archived/internal/check"
	"example.com/archived/internal/evidence/trees"
	"example.com/archived/internal/formats/ers"
	"example.com/archived/internal/integrity"
	"example.com/archived/internal/parallel"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/ltv"
	"example.com/archived/internal/pki/tsp"
	"example.com/archived/internal/pki/verdict"
	"example.com/archived/internal/store"
)

// recordsDir holds the evidence records of a bundle.
const recordsDir = "records/"

// record is an evidence record of the bundle, and the file that it is about.
type record struct {
	Path   string       `json:"path"`
	Digest store.Digest `json:"digest"`
	File   string       `json:"file"`
	// The rest are labels, which no record proves.
	ID         store.ID `json:"id"`
	VersionOf  store.ID `json:"version_of,omitempty"`
	Attachment bool     `json:"attachment,omitempty"`
}

// WriteRecord writes the evidence record (RFC 4998) of one document's original, and returns the
// report that an outsider would get. If the document is damaged, it writes nothing and the report
// is not intact.
func (e *Export) WriteRecord(ctx context.Context, w io.Writer, document *store.Object) (check.Report, error) {
	e.start()
	e.NoLinks = true
	if _, err := e.addRecords(ctx, []*store.Object{document}); err != nil {
		return check.Report{}, err
	}
	r := e.manifest.Records[0]
	report, err := verify(ctx, e.contents([]string{r.Path, r.File}, nil), e.offline())
	if err == nil && report.Intact {
		_, err = w.Write(e.records[r.Path]())
	}
	return report, err
}

// withVersions returns the documents, each followed by its later versions.
func (e *Export) withVersions(documents []*store.Object) ([]*store.Object, error) {
	return store.Read(e.Archive, func(tx *store.Tx) (objects []*store.Object) {
		for _, document := range documents {
			sealed := slices.DeleteFunc(tx.Versions(document), func(o *store.Object) bool { return o.Link == 0 })
			objects = append(append(objects, document), sealed...)
		}
		return objects
	})
}

// addRecords adds each object's record, with the current status of its newest authority. Without
// links a record that cannot be had is an error; beside them it is left out, and a note says so.
func (e *Export) addRecords(ctx context.Context, objects []*store.Object) (notes verdict.Verdict, err error) {
	links, err := store.Read(e.Archive, func(tx *store.Tx) (links []*store.Link) {
		seen := map[uint64]bool{}
		for _, o := range objects {
			if !seen[o.Link] {
				links, seen[o.Link] = append(links, tx.Ancestry(o)...), true
			}
		}
		return links
	})
	if err != nil {
		return notes, err
	}
	history, damaged := trees.Load(e.Archive, links)
	if len(damaged) > 0 && e.NoLinks {
		return notes, fmt.Errorf("%s; put it back from a copy", damaged[0].Message)
	}
	notes = verdict.Pass()
	for _, reason := range damaged {
		notes.Note(reason.Code, "%s, so evidence records are left out or incomplete", reason.Message)
	}
	completer, seen := &ers.Completer{Options: e.Options}, map[string]bool{}
	for _, o := range objects {
		path := recordsDir + o.ID.String() + ".ers"
		r, _, err := history.Record(uint64(o.ID))
		if err != nil && e.NoLinks {
			return notes, noRecord(o, err)
		} else if err != nil || e.records[path] != nil {
			continue
		}
		if err := e.complete(ctx, r.Newest(), completer); err != nil {
			return notes, err
		}
		der := r.Marshal()
		for _, token := range tokensOf(der, seen) {
			e.roots.Merge(e.rootsIn(token.Data))
		}
		e.stored[o.Path], e.records[path] = o.Digest, func() []byte {
			r, _, _ := history.Record(uint64(o.ID)) // as a moment ago
			r.Newest().Token = e.tokens[string(r.Newest().Token)]
			return r.Marshal()
		}
		e.manifest.Records = append(e.manifest.Records, record{path, store.DigestOf(pki.SHA256, der), o.Path, o.ID, o.VersionOf, o.Attachment})
	}
	return notes, nil
}

func noRecord(o *store.Object, cause error) error {
	switch {
	case o.Link == 0:
		return errUnsealed(o)
	case errors.Is(cause, ers.ErrNoRecord):
		return fmt.Errorf("%s has no evidence record yet; with seal.evidence_records on, `archived renew` makes one", o.ID)
	}
	return fmt.Errorf("%s has no evidence record: %w", o.ID, cause)
}

// complete adds to the newest token what no stored one can hold.
func (e *Export) complete(ctx context.Context, newest *ers.ArchiveTimestamp, completer *ers.Completer) error {
	if done, ok := e.tokens[string(newest.Token)]; ok {
		newest.Token = done
		return nil
	}
	completer.Options.At = e.Now()
	done, err := completer.Complete(ctx, newest.Token)
	e.tokens[string(newest.Token)], newest.Token = done, done
	return err
}

// tokensOf returns the tokens of a record that can be read and are not in seen, and adds them to it.
func tokensOf(der []byte, seen map[string]bool) (tokens []*tsp.Token) {
	r, err := ers.Parse(der)
	if err != nil {
		return nil
	}
	for _, t := range slices.Concat(r.Chains...) {
		if seen[string(t.Token)] {
			continue
		}
		seen[string(t.Token)] = true
		if token, err := tsp.Parse(t.Token); err == nil {
			tokens = append(tokens, token)
		}
	}
	return tokens
}

// verifyRecords adds the records of a bundle to its report. A file that links prove needs no more,
// so its record counts against it only if that is damaged.
func (b contents) verifyRecords(ctx context.Context, opts ltv.Options, report *check.Report, result *verdict.Integrity) error {
	linked, seen := map[string]bool{}, map[string]bool{}
	for _, file := range report.Files {
		linked[file.Path] = true
	}
	parts := make([]verdict.Report, len(b.Records))
	var mu sync.Mutex
	provenance := verdict.Pass()
	err := parallel.For(ctx, len(parts), func(ctx context.Context, i int) (err error) {
		var der []byte
		if parts[i], der, err = b.verifyRecord(ctx, b.Records[i], opts); linked[b.Records[i].File] {
			return err
		}
		mu.Lock()
		defer mu.Unlock()
		for _, token := range tokensOf(der, seen) {
			provenance.Merge(integrity.ProvenanceOf(nil, token.Signer))
		}
		return err
	})
	if err != nil {
		return err
	}
	result.Merge(provenance)
	for i, r := range b.Records {
		part := parts[i]
		result.Intact = result.Intact && part.Intact
		report.Signatures = append(report.Signatures, part.Signatures...)
		switch {
		case !linked[r.File]:
			result.MergeBriefly(part.Verdict)
			report.Files, report.ProtectedUntil = append(report.Files, r.report(part)), report.ProtectedUntil.Earlier(part.ProtectedUntil)
		case !part.Intact:
			result.MergeBriefly(part.Verdict)
		case part.Status != verdict.Valid && result.Status == verdict.Valid:
			result.Note("record-not-valid", "an evidence record in the bundle is not valid by itself; the verdict rests on the links")
		}
	}
	return nil
}

func (b contents) verifyRecord(ctx context.Context, r record, opts ltv.Options) (report verdict.Report, der []byte, err error) {
	broken := func(code, format string, args ...any) (verdict.Report, []byte, error) {
		report = verdict.Report{}
		report.Fail(code, format, args...)
		return report, nil, ctx.Err()
	}
	if der, err = readAll(b.Open, r.Path, ers.MaxSize); err != nil {
		return broken("record-changed", "%.200q is %s", r.Path, integrity.FaultOf(err))
	}
	// No time-stamp covers every byte of the newest token.
	if !r.Digest.Matches(der) {
		return broken("record-changed", "%.200q is not the evidence record that the archive wrote", r.Path)
	}
	opts.Content = []ltv.Content{{Name: r.File, Open: func() (io.ReadCloser, error) { return b.Open(r.File) }}}
	if report, err = ers.Verify(ctx, bytes.NewReader(der), int64(len(der)), opts); err != nil {
		return broken(integrity.CodeFileMissing, "%.200q is %s", r.File, integrity.FaultOf(err))
	}
	return report, der, nil
}

// report sums up a file that only its record proves.
func (r record) report(part verdict.Report) integrity.FileReport {
	file := integrity.FileReport{
		Path: r.File, ID: r.ID.String(), Name: store.PlacedName(r.File).String(), Verdict: part.Verdict,
		Digests: []store.Digest{}, Links: []*integrity.LinkReport{},
	}
	if r.Attachment {
		file.AttachedTo = r.VersionOf.String()
	} else if r.VersionOf != 0 {
		file.VersionOf = r.VersionOf.String()
	}
	if part.Has("digest-mismatch") {
		file.Fault = integrity.Changed
	} else if !part.Intact {
		file.Fault = "not confirmed"
	}
	if part.Intact {
		file.Stamps = part.Signatures[0].Timestamps
	}
	if part.Intact && !part.Signatures[0].ProvenTime.IsZero() {
		file.ProvenSince, file.ProtectedUntil = part.Signatures[0].ProvenTime, part.ProtectedUntil
	}
	return file
}
