package upgrade

import (
	"bytes"
	"context"
	"encoding/pem"
	"errors"
	"io"
	"os"
	"slices"
	"strings"
	"sync"
	"time"

	"example.com/archived/internal/check"
	"example.com/archived/internal/integrity"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/ltv"
	"example.com/archived/internal/pki/remote"
	"example.com/archived/internal/pki/tsp"
	"example.com/archived/internal/pki/verdict"
	"example.com/archived/internal/store"
)

// DataSuffix ends the name of an attachment with validation data, which is PEM.
const DataSuffix = ".validation.pem"

const (
	day = 24 * time.Hour
	// maxPause is the longest wait between tries for a signature that lacks something.
	maxPause = 7 * day
)

// work is one batch of a run.
type work struct {
	*Keeper
	batch store.Batch

	placing sync.Mutex
	placer  *store.Placer
}

// advance does what is due for a judged document, and sets the time of the next look. An error
// means that the archive cannot be written or that ctx ended.
func (w *work) advance(ctx context.Context, d *document, extend bool) (err error) {
	kind := d.report.Kind
	switch {
	case d.fault != "":
		d.next = w.Now().Add(day)
	case kind == kindCard:
		d.next, err = w.Now().Add(cardAuditPeriod), w.attestCard(d)
	case !w.Enabled || !check.Upgradable(kind) && !check.Collects(d.report) || len(d.report.Signatures) == 0:
		d.progress = ltv.Progress{}
	case !extend:
		d.progress, d.next = ltv.Progress{Step: stepOf(d.report), State: ltv.Waiting}, w.Now()
	case d.newest.Link == 0: // sealing comes first, also in a budget of time-stamps
		d.next = w.Now().Add(time.Minute)
	case check.Collects(d.report):
		err = w.collect(ctx, d)
	default:
		err = w.extend(ctx, d)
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
	changed, err := w.attempt(ctx, d, false)
	if err != nil || changed || d.progress.State != ltv.Done || !w.renewalDue(d.examination()) {
		return err
	}
	if w.renewalHelps(d.examination()) {
		if changed, err = w.attempt(ctx, d, true); err != nil || changed || d.progress.State != ltv.Done {
			return err
		}
	}
	stuck := verdict.Reason{Code: "renewal-would-not-help", Message: "a new archive time-stamp would end no later than the last: a time-stamp authority that lasts longer is needed"}
	d.progress.State, d.progress.Reasons, d.next = ltv.Waiting, []verdict.Reason{stuck}, w.Now().Add(day)
	w.Warn(stuck)
	return nil
}

// attempt runs one upgrade, and stores its result as a new version if that is worth keeping.
func (w *work) attempt(ctx context.Context, d *document, renew bool) (kept bool, err error) {
	f, err := w.Archive.Open(d.newest.Path)
	if err != nil {
		d.fault, d.next = integrity.FaultOf(err), w.Now().Add(day)
		return false, nil
	}
	defer f.Close()
	scratch, err := w.Archive.Scratch()
	if err != nil {
		return false, err
	}
	defer scratch.Close()

	o := w.Upgrade
	o.Options, o.Renew = w.withContent(o.Options, d), renew
	stamper := &watchedStamper{Keeper: w.Keeper}
	o.Stamper = stamper
	result, err := check.Upgrade(ctx, scratch, f, f.Size(), o)
	if _, writing := errors.AsType[*os.PathError](err); writing || ctx.Err() != nil && err != nil {
		return false, err
	}
	switch {
	case err != nil && stamper.failed != nil:
		result.Progress = ltv.Progress{Step: stepOf(d.report), State: ltv.Waiting, Deadline: d.progress.Deadline}
		result.Reasons = []verdict.Reason{{Code: "tsa-failed", Message: stamper.failed.cause.Error()}}
	case err != nil:
		result.Progress = ltv.Progress{Step: stepOf(d.report), State: ltv.Impossible}
		result.Reasons = []verdict.Reason{{Code: "upgrade-failed", Message: err.Error()}}
	case result.Changed:
		if kept, err = w.keep(context.WithoutCancel(ctx), d, scratch, result, renew); err != nil || !kept {
			return false, err
		}
	}
	d.progress = result.Progress
	if d.next = w.nextLook(d); stamper.failed != nil && d.progress.State == ltv.Waiting {
		d.next = stamper.failed.until
	}
	return kept, nil
}

// keep judges a new version and adds it to the batch, unless it is a renewal that gains nothing.
func (w *work) keep(ctx context.Context, d *document, version *os.File, result ltv.UpgradeResult, renew bool) (bool, error) {
	size, err := version.Seek(0, io.SeekEnd)
	if err != nil {
		return false, err
	}
	wants := d.wants
	report := w.judge(ctx, d, version, size, time.Time{})
	if d.wants = wants; report.Err != nil {
		return false, report.Err
	}
	if renew && !w.gains(d, result.Deadline, report.ProtectedUntil) {
		return false, nil
	}
	d.report = report
	return true, w.add(ctx, d, &store.Object{Name: d.original.Name}, io.NewSectionReader(version, 0, size))
}

// add puts a new version or attachment into the batch.
func (w *work) add(ctx context.Context, d *document, o *store.Object, content io.Reader) error {
	w.placing.Lock()
	hidden := d.original.NameFile != nil
	if o.VersionOf = d.original.ID; hidden {
		// What an attachment adds to the name says what it is, also in a bundle.
		o.Path = w.placer.Number() + strings.TrimPrefix(string(o.Name), string(d.original.Name))
	} else {
		o.Path = w.placer.Place(o.Name)
	}
	w.placing.Unlock()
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

// nextLook returns when the document is next due; zero for never.
func (w *work) nextLook(d *document) time.Time {
	now, p := w.Now(), d.progress
	switch {
	case p.State == ltv.Done && w.RenewSignatures && !p.Deadline.IsZero():
		return latest(p.Deadline.Time.Add(-w.Lead), now.Add(time.Hour))
	case p.State != ltv.Waiting || p.RetryAt.IsZero():
		return time.Time{}
	case d.before == nil || len(d.added) > 0:
		return latest(p.RetryAt, now.Add(time.Second))
	}
	// The longer nothing has changed, the less often it is tried; but not so that its end is missed.
	pause := min(now.Sub(d.before.At)/4, maxPause)
	if end := d.report.ProtectedUntil; end.Time.After(now) {
		pause = min(pause, end.Time.Sub(now)/4)
	}
	return latest(p.RetryAt, now.Add(pause), now.Add(time.Second))
}

func latest(times ...time.Time) time.Time { return slices.MaxFunc(times, time.Time.Compare) }

// collect gathers the validation data of a signature that cannot hold it, to be sealed beside the
// document (NBÚ, "Formáty zaručených elektronických podpisov", clause 5.3).
func (w *work) collect(ctx context.Context, d *document) error {
	f, err := w.Archive.Open(d.newest.Path)
	if err != nil {
		d.fault, d.next = integrity.FaultOf(err), w.Now().Add(day)
		return nil
	}
	defer f.Close()
	// What was complete once stays so: from then on the chain protects both.
	if d.progress.State == ltv.Done && d.report.Status == verdict.Valid {
		return nil
	}
	c, err := check.Collect(ctx, f, f.Size(), ltv.CollectOptions{Options: w.withContent(w.Upgrade.Options, d), Sealed: d.sealed, Grace: w.Upgrade.Grace})
	if err != nil {
		d.progress = ltv.Progress{State: ltv.Impossible, Reasons: []verdict.Reason{{Code: "upgrade-failed", Message: err.Error()}}}
		return ctx.Err()
	}
	// While it waits, a daily CRL would otherwise add a file a day.
	if news := c.Data.Without(d.data); news.Len() > 0 && (c.State != ltv.Waiting || len(d.attachments) == 0) {
		name := d.original.Name + DataSuffix
		if err := w.add(ctx, d, &store.Object{Name: name, Attachment: true}, bytes.NewReader(encodeData(news))); err != nil {
			return err
		}
		d.data.Merge(news)
		d.report = w.judge(context.WithoutCancel(ctx), d, f, f.Size(), d.sealed)
	}
	d.progress = c.Progress
	d.progress.Step, d.progress.Deadline = "", verdict.Deadline{}
	d.next = w.nextLook(d)
	return nil
}

func encodeData(data pki.Data) []byte {
	out := pki.EncodePEM(data.Certificates...)
	for _, crl := range data.CRLs {
		out = append(out, pem.EncodeToMemory(&pem.Block{Type: "X509 CRL", Bytes: crl.Raw})...)
	}
	for _, response := range data.OCSP {
		out = append(out, pem.EncodeToMemory(&pem.Block{Type: "OCSP RESPONSE", Bytes: response.Full()})...)
	}
	return out
}

// outage is a time-stamp authority's failure, and when to come back.
type outage struct {
	cause error
	until time.Time
}

// watchedStamper counts tokens, and after one failure refuses at once for the rest of the run.
type watchedStamper struct {
	*Keeper
	failed *outage
}

func (s *watchedStamper) Stamp(ctx context.Context, h pki.Hash, digest []byte) (*tsp.Token, error) {
	s.mu.Lock()
	s.failed = s.tsaDown
	s.mu.Unlock()
	if s.failed != nil {
		return nil, s.failed.cause
	}
	token, err := s.Upgrade.Stamper.Stamp(ctx, h, digest)
	if err != nil {
		s.failed = &outage{err, s.Now().Add(time.Hour)}
		if unavailable, ok := errors.AsType[*remote.UnavailableError](err); ok {
			s.failed = &outage{errors.Join(unavailable.Causes...), latest(unavailable.RetryAt, s.Now().Add(time.Second))}
		}
		s.Warn(verdict.Reason{Code: "upgrades-delayed", Message: "upgrades wait for a time-stamp: " + strings.ReplaceAll(s.failed.cause.Error(), "\n", "; ")})
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if err == nil {
		s.result.Timestamps++
	} else {
		s.tsaDown = s.failed
	}
	return token, err
}
