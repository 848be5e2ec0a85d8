package upgrade

import (
	"context"
	"errors"
	"io"
	"time"

	"example.com/archived/internal/check"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/verdict"
	"example.com/archived/internal/store"
)

// Workers judge documents in other processes, by the rules of [Keeper.Check].
type Workers interface {
	// Examine returns, for each arrival, what [Arrival.Judge] gave a worker, or nil if none could
	// tell. An error means that ctx ended.
	Examine(ctx context.Context, at time.Time, arrivals []Arrival) ([]*Finding, error)
}

// Arrival is the job of judging one document that needs no other file.
type Arrival struct {
	Path string
	Name store.Name
	Size int64
	// Hash is that of its digest on record. The digest itself is not told.
	Hash pki.Hash
	// Sealed is since when the chains prove it; zero if they do not.
	Sealed time.Time
}

// Finding is the result for an [Arrival].
type Finding struct {
	// Digest is that of the bytes that were judged.
	Digest store.Digest
	Report verdict.Report
	// WantedDigests and WantedNames tell the detached content that it lacks.
	WantedDigests []store.Digest
	WantedNames   []store.Name
}

// Judge does for the stored file what a keeper does on its first visit. It returns nil for a card
// dump, since only the keeper has the keys.
func (a Arrival) Judge(ctx context.Context, f io.ReaderAt, o check.Options, at time.Time) (*Finding, error) {
	digests, err := store.Pump(ctx, io.NewSectionReader(f, 0, a.Size+1), []pki.Hash{a.Hash}, nil) // one more shows a file that has grown
	if err != nil {
		return nil, err
	}
	k, d := &Keeper{Check: o, Now: func() time.Time { return at }}, &document{original: &store.Object{Name: a.Name}}
	report := k.judge(ctx, d, f, a.Size, a.Sealed)
	if err := errors.Join(report.Err, ctx.Err()); err != nil || report.Kind == kindCard {
		return nil, err
	}
	return &Finding{digests[0], report.Report, d.wants.Digests, d.wants.Names}, nil
}

// judgeElsewhere offers the documents that have just arrived to the workers. It leaves to
// judgeFirst whatever a worker finds changed or invalid, so those are always the keeper's own findings.
func (w *work) judgeElsewhere(ctx context.Context, documents []*document) error {
	if w.Workers == nil || w.purpose != toExamine {
		return nil
	}
	var offered []*document
	var arrivals []Arrival
	for _, d := range documents {
		if o := d.newest; len(d.content)+len(d.attachments) == 0 && w.Markers.deaths(d.original.ID) == 0 {
			offered, arrivals = append(offered, d), append(arrivals, Arrival{o.Path, d.original.Name, o.Size, o.Digest.Hash, d.sealed})
		}
	}
	findings, err := w.Workers.Examine(ctx, w.Now(), arrivals)
	for i, f := range findings {
		if d := offered[i]; f != nil && f.Digest.Equal(d.newest.Digest) && f.Report.Status != verdict.Invalid && !f.Report.Has(check.CodeCrashed) {
			d.report, d.wants, d.judged = check.Report{Report: f.Report}, wants{Digests: f.WantedDigests, Names: f.WantedNames}, true
		}
	}
	return err
}
