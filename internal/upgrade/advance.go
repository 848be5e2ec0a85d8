package upgrade

import (
	"context"
	"errors"
	"io"
	"os"
	"strings"
	"sync"
	"time"

	"example.com/archived/internal/check"
	"example.com/archived/internal/integrity"
	"example.com/archived/internal/osfile"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/ltv"
	"example.com/archived/internal/pki/verdict"
	"example.com/archived/internal/renew"
	"example.com/archived/internal/store"
)

// Codes of obstacles.
const (
	codeTSAFailed = "tsa-failed"
	codeDiskFull  = "disk-full"
	codeFailed    = "upgrade-failed"
)

// work is one batch of a run.
type work struct {
	*Keeper
	purpose purpose
	batch   store.Batch

	placing sync.Mutex
	placer  *store.Placer
}

// advance does what is due for a judged document, and sets the time of the next look. An error
// means that the archive cannot be written or that ctx ended.
func (w *work) advance(ctx context.Context, d *document) (err error) {
	kind := d.report.Kind
	switch {
	case d.fault != "":
	case kind == kindCard:
		err = w.keepCard(d)
	case !w.Enabled || !check.Upgradable(kind) && !check.Collects(d.report) || len(d.report.Signatures) == 0:
		d.progress = ltv.Progress{}
		d.next = w.nextLook(d)
	case w.purpose != toExtend:
		d.progress, d.next = ltv.Progress{State: ltv.Waiting}, w.Now()
		if !check.Collects(d.report) {
			d.progress.Step = stepOf(d.report)
		}
	case check.Collects(d.report):
		err = w.collect(ctx, d)
	default:
		err = w.extend(ctx, d)
	}
	if d.fault != "" {
		d.next = w.Now().Add(day)
	}
	d.finished = err == nil
	return err
}

// stepOf returns the least step that the signatures have reached.
func stepOf(report check.Report) ltv.Step {
	step := ltv.StepArchived
	for _, s := range report.Signatures {
		if s.Level == "B" {
			return ltv.StepSigned
		}
		if s.Level != "A" {
			step = ltv.StepStamped
		}
	}
	return step
}

// extend brings the signatures to archive form, or renews them.
func (w *work) extend(ctx context.Context, d *document) error {
	if w.Scheduled && d.failures >= maxFailures {
		return nil
	}
	if d.report.Has(codeProvenBySeal) && stepOf(d.report) == ltv.StepArchived { // the chain has taken over
		d.progress = ltv.Progress{Step: ltv.StepArchived, State: ltv.Done}
		return nil
	}
	got, err := w.attempt(ctx, d, false)
	if err != nil || got != unchanged || !w.renewalDue(d.examination()) {
		return err
	}
	if w.renewalHelps(d.examination()) {
		if got, err = w.attempt(ctx, d, true); err != nil || got != noGain {
			return err
		}
	}
	stuck := verdict.Reason{Code: renew.CodeStuck, Message: "a new archive time-stamp would end no later than the last: a time-stamp authority that lasts longer is needed"}
	d.progress.State, d.progress.Reasons, d.next = ltv.Waiting, append(d.progress.Reasons, stuck), w.Now().Add(day)
	w.Warn(stuck)
	return nil
}

// outcome is what came of an attempt.
type outcome int

const (
	failed outcome = iota
	unchanged
	// noGain is a renewal that moved no deadline, and was dropped.
	noGain
	stored
)

// attempt runs one upgrade, and stores its result as a new version if that is worth keeping.
func (w *work) attempt(ctx context.Context, d *document, renewing bool) (outcome, error) {
	f, err := w.Archive.Open(d.newest.Path)
	if err != nil {
		d.fault = integrity.FaultOf(err)
		return failed, nil
	}
	defer f.Close()
	room, err := w.Archive.Allow()
	if err != nil {
		return failed, err
	}
	defer room.Release()
	// This comes before any time-stamp is bought. The version is written twice: to be judged, and to be kept.
	if err := room.Claim(2 * f.Size()); err != nil {
		full := verdict.Reason{Code: codeDiskFull, Message: "signed documents wait for their next version: " + err.Error()}
		d.progress, d.next = ltv.Progress{Step: stepOf(d.report), State: ltv.Waiting, Deadline: d.progress.Deadline, Reasons: []verdict.Reason{full}}, w.Now().Add(time.Hour)
		w.Warn(full)
		return failed, nil
	}
	scratch, err := w.Archive.Scratch()
	if err != nil {
		return failed, err
	}
	defer scratch.Close()

	o, stamper := w.Upgrade, &watchedStamper{Keeper: w.Keeper}
	o.Options, o.Stamper, o.Renew, o.RenewBefore = w.withContent(o.Options, d), stamper, renewing, w.Now().Add(w.Lead)
	result, err := check.Upgrade(ctx, scratch, f, f.Size(), o)
	if inPath, ok := errors.AsType[*os.PathError](err); ok && inPath.Path == scratch.Name() || ctx.Err() != nil && err != nil {
		return failed, osfile.Blame(scratch.Name(), err)
	}
	got := unchanged
	switch {
	case err != nil:
		w.giveWay(d, err, stamper.failed)
		return failed, nil
	case result.Changed:
		if got, err = w.keep(context.WithoutCancel(ctx), d, scratch, result, renewing); got != stored || err != nil {
			return got, err
		}
		d.failures = 0
	}
	d.progress, d.signers = result.Progress, signersOf(result)
	d.progress.Deadline = renewBy(d.signers)
	if d.next = w.nextLook(d); stamper.failed != nil && d.progress.State == ltv.Waiting {
		d.next = stamper.failed.until
	}
	return got, nil
}

// giveWay records an attempt that ended in an error. The cause may pass, as with an authority whose
// clock lags, so it gets a few more tries.
func (w *work) giveWay(d *document, err error, tsa *outage) {
	d.progress = ltv.Progress{Step: stepOf(d.report), State: ltv.Waiting, Deadline: d.progress.Deadline}
	if tsa != nil {
		d.progress.Reasons, d.next = []verdict.Reason{{Code: codeTSAFailed, Message: tsa.cause.Error()}}, tsa.until
		return
	}
	d.failures++
	d.progress.Reasons, d.next = []verdict.Reason{{Code: codeFailed, Message: err.Error()}}, w.Now().Add(time.Duration(d.failures)*day)
	if d.failures >= maxFailures {
		d.progress.State, d.progress.Deadline, d.next = ltv.Impossible, verdict.Deadline{}, time.Time{}
	}
}

// keep judges a new version and adds it to the batch, unless it is a renewal that gains nothing.
func (w *work) keep(ctx context.Context, d *document, version *os.File, result ltv.UpgradeResult, renewing bool) (outcome, error) {
	size, err := version.Seek(0, io.SeekEnd)
	if err != nil {
		return failed, err
	}
	wants := d.wants
	report := w.judge(ctx, d, version, size, time.Time{})
	if d.wants = wants; report.Err != nil {
		w.giveWay(d, report.Err, nil)
		return failed, nil
	}
	if renewing && !w.gains(d, signersOf(result), report.ProtectedUntil) {
		return noGain, nil
	}
	d.report = report
	return stored, w.add(ctx, d, &store.Object{Name: d.original.Name}, io.NewSectionReader(version, 0, size))
}

// add puts a new version or attachment into the batch.
func (w *work) add(ctx context.Context, d *document, o *store.Object, content io.Reader) (err error) {
	w.placing.Lock()
	hidden := d.original.NameFile != nil
	if o.VersionOf = d.original.ID; hidden {
		// What an attachment adds to the name says what it is, also in a bundle.
		o.Path = w.placer.Number() + strings.TrimPrefix(string(o.Name), string(d.original.Name))
	} else {
		o.Path = w.placer.Place(o.Name)
	}
	w.placing.Unlock()
	defer func() {
		if err != nil { // the batch is still committed, for the sake of the other documents
			for _, path := range o.Files() {
				_ = w.batch.Drop(path)
			}
		}
	}()
	if hidden {
		if err := store.HideName(w.batch, o, w.Hash); err != nil {
			return err
		}
	}
	out, err := w.batch.Create(o.Path)
	if err != nil {
		return err
	}
	digests, err := store.Pump(context.WithoutCancel(ctx), content, []pki.Hash{w.Hash}, func(piece []byte) error {
		o.Size += int64(len(piece))
		_, err := out.Write(piece)
		return err
	})
	if err := errors.Join(err, out.Close()); err != nil {
		return err
	}
	o.Digest, d.added = digests[0], append(d.added, o)
	return nil
}
