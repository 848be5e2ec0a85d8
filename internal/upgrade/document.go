package upgrade

import (
	"context"
	"io"
	"path"
	"slices"
	"strings"
	"time"

	"example.com/archived/internal/check"
	"example.com/archived/internal/integrity"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/ltv"
	"example.com/archived/internal/pki/verdict"
	"example.com/archived/internal/store"
)

// document is a signed document during a visit.
type document struct {
	original *store.Object
	// newest is the original or its latest version.
	newest      *store.Object
	attachments []*store.Object
	// sealed is since when the chains prove newest without a break; zero if they do not.
	sealed time.Time
	before *store.Examination // nil on the first visit

	content []*store.Object
	// data is the validation data that is kept beside it.
	data   pki.Data
	report check.Report
	// judged says that a worker has given the first report.
	judged bool
	// wants is what would have to arrive for a verdict.
	wants wants
	// fault is what keeps it from being judged at all.
	fault integrity.Fault
	// contentDamaged says that a file which may be what it wants is not as it was stored.
	contentDamaged bool

	// progress has as its deadline that of the next renewal; signers is from this visit's last attempt.
	progress ltv.Progress
	signers  []ltv.Progress
	failures int
	next     time.Time
	added    []*store.Object
	finished bool
	// crashed says that the program has failed on it in this visit.
	crashed bool
}

func (k *Keeper) load(ids []store.ID) ([]*document, error) {
	return store.Read(k.Archive, func(tx *store.Tx) (documents []*document) {
		for _, id := range ids {
			if o := tx.Object(id); o != nil {
				documents = append(documents, k.loadOne(tx, o))
			}
		}
		return documents
	})
}

func (k *Keeper) loadOne(tx *store.Tx, original *store.Object) *document {
	d := &document{original: original, newest: original, before: tx.Examination(original.ID)}
	for _, o := range tx.Versions(original) {
		if o.Attachment {
			d.attachments = append(d.attachments, o)
		} else {
			d.newest = o
		}
	}
	until := k.Now()
	for _, link := range slices.Backward(tx.Ancestry(d.newest)) {
		if integrity.Passed(integrity.DeadlinesOf(link.Basis, k.Check.Calendar).Proof, until) {
			break
		}
		d.sealed, until = link.Time, link.Time
	}
	if d.before != nil {
		for _, id := range d.before.Content {
			if o := tx.Object(id); o != nil {
				d.content = append(d.content, o)
			}
		}
		d.progress = ltv.Progress{Step: ltv.Step(d.before.Step), State: ltv.State(d.before.State), Deadline: d.before.RenewBy}
		record, _ := records.Get(tx, original.ID.String())
		d.progress.Reasons, d.failures = record.Obstacles, record.Failures
	}
	return d
}

// lacksStatus reports whether the verdict may change once revocation data can be had.
func (d *document) lacksStatus() bool {
	return d.report.Status == verdict.Indeterminate && (d.report.Has(pki.CodeNoStatus) || d.report.Has(pki.CodeStaleStatus))
}

// judgeFirst judges the newest version, once it has made sure that this is what was stored: a
// verdict on rotten bytes would be wrong, and a version made from them would hide the rot.
func (k *Keeper) judgeFirst(ctx context.Context, d *document) error {
	if d.judged {
		return nil
	}
	for _, o := range append([]*store.Object{d.newest}, d.attachments...) {
		if _, d.fault = k.reader().Check(ctx, o.Path, []store.Digest{o.Digest}, 0); d.fault != "" {
			return ctx.Err()
		}
		if o.Attachment && strings.HasSuffix(string(o.Name), check.DataSuffix) {
			data, err := store.ReadFile(k.Archive, o.Path, integrity.MaxLinkSize)
			if err == nil {
				err = d.data.Add(data)
			}
			if err != nil {
				d.fault = integrity.FaultOf(err)
				return nil
			}
		}
	}
	return k.judgeStored(ctx, d)
}

func (k *Keeper) judgeStored(ctx context.Context, d *document) error {
	f, err := k.Archive.Open(d.newest.Path)
	if err != nil {
		d.fault = integrity.FaultOf(err)
		return nil
	}
	defer f.Close()
	if d.report = k.judge(ctx, d, f, f.Size(), d.sealed); d.report.Kind == kindCard {
		k.judgeCard(ctx, d, f)
	}
	if d.report.Err != nil {
		d.fault = integrity.FaultOf(d.report.Err)
	}
	return ctx.Err()
}

// judge returns the verdict on a version of d, and notes what content it lacks.
func (k *Keeper) judge(ctx context.Context, d *document, r io.ReaderAt, size int64, sealed time.Time) check.Report {
	name := string(d.original.Name)
	o := k.Check
	o.Options = k.withContent(o.Options, d)
	var named []string
	o.Beside = func(reference string) (ltv.Content, bool) {
		named = append(named, path.Join(path.Dir(name), reference))
		return ltv.Content{}, false
	}
	report := check.Reader(ctx, d.original.Name.String(), r, size, o)
	if report.Outlived() && !sealed.IsZero() {
		if then := check.AsOfSeal(ctx, report.File, r, size, o, sealed); then.Status == verdict.Valid {
			report = then
		}
	}
	if d.wants = (wants{}); report.Has(codeContentMissing) {
		d.wants = wantsOf(report, append(named, strings.TrimSuffix(name, path.Ext(name))))
	}
	return report
}

const (
	codeContentMissing = "content-missing"
	codeProvenBySeal   = "proven-by-seal"
)

// withContent returns the options for d as of now. Content is only ever a guess: a namesake that
// does not match shows that the content is missing, not that the signature is broken.
func (k *Keeper) withContent(o ltv.Options, d *document) ltv.Options {
	o.At, o.Content = k.Now(), nil
	o.Data.Merge(d.data)
	for _, c := range d.content {
		o.Content = append(o.Content, ltv.Content{Name: string(c.Name), Guess: true, Open: func() (io.ReadCloser, error) { return k.Archive.Open(c.Path) }})
	}
	return o
}
