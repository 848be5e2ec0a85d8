package ltv

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"example.com/archived/internal/clock"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/tsp"
	"example.com/archived/internal/pki/verdict"
)

// ErrUnsafe is wrapped by the error of an upgrade whose result failed its check.
var ErrUnsafe = errors.New("the upgraded file failed its check, so it was not kept")

// Upgrade takes every signer of doc as far towards archive form as can be done now: a signature
// time-stamp, then the validation data, then an archive time-stamp. Before it reports a change it
// reads the result again, and checks that all that was intact or valid still is.
//
// After an error doc must be discarded. A time-stamp authority that fails is an error only if no
// token was obtained; otherwise the result keeps what was paid for and says what remains.
func Upgrade(ctx context.Context, doc Document, o UpgradeOptions) (UpgradeResult, error) {
	if o.Clock == nil || o.Stamper == nil {
		return UpgradeResult{}, errors.New("an upgrade needs a clock and a time-stamp authority")
	}
	// Whatever a policy says of a signature, it is worth preserving.
	o.IgnorePolicy, o.Hash = true, cmp.Or(o.Hash, pki.SHA256)
	u := &upgrade{UpgradeOptions: o, ctx: ctx, doc: doc}
	for _, step := range []func() error{u.read, u.stampSignatures, u.plan, u.addData, u.stampArchives, u.check} {
		if err := cmp.Or(step(), ctx.Err()); err != nil {
			return UpgradeResult{}, err
		}
	}
	if u.tsaError != nil && u.tokens == 0 {
		return UpgradeResult{}, u.tsaError
	}
	return u.result(), nil
}

// UpgradeTo is [Upgrade] for a whole file. It writes the new version to w only if the result says
// that there is one, and so only after that version passed its check.
func UpgradeTo(ctx context.Context, w io.Writer, f File, o UpgradeOptions) (UpgradeResult, error) {
	result, err := Upgrade(ctx, f, o)
	if err != nil || !result.Changed {
		return result, err
	}
	if err := f.Write(ctx, w); err != nil {
		return UpgradeResult{}, fmt.Errorf("writing the upgraded signature: %w", err)
	}
	return result, nil
}

// upgrade is one run of [Upgrade].
type upgrade struct {
	UpgradeOptions
	ctx context.Context
	doc Document
	// sigs is the latest reading of doc, and session the latest judgement of it.
	sigs    []*Signature
	session *session
	tasks   []task
	tokens  int
	// sealed is when a signature without a time-stamp of its own was proven from outside; see Collect.
	sealed time.Time
	// tsaError stops further requests.
	tsaError error
}

// task is the work on one signer.
type task struct {
	Progress
	// judged is from before the validation data and the archive time-stamp were added.
	judged *judgement
	// original is the signature as it came.
	original *Signature
	// ready says that the archive time-stamp is to be added in this run.
	ready bool
	added int // time-stamps
}

func (u *upgrade) read() (err error) {
	if u.sigs, err = u.doc.Signatures(u.ctx); err != nil {
		return err
	}
	for _, sig := range u.sigs[min(len(u.tasks), len(u.sigs)):] {
		u.tasks = append(u.tasks, task{original: sig})
	}
	if len(u.sigs) == 0 {
		return errors.New("the file holds no signature")
	}
	return nil
}

func (u *upgrade) judge(data pki.Data, source pki.Source) []*judgement {
	opts := u.Options
	opts.At, opts.Data, opts.Source = u.Clock(), data, source
	u.session = newSession(u.ctx, opts, u.sigs)
	u.session.grace, u.session.upgrading = u.Grace, true
	return u.session.judgeAll()
}

// stampSignatures comes before any fetching, because revocation data from before the time-stamp is
// of no use. A signature that is past saving gets no token. One whose content has yet to arrive
// does, since its certificate may not last that long.
func (u *upgrade) stampSignatures() error {
	if !slices.ContainsFunc(u.sigs, func(sig *Signature) bool { return stepOf(sig) == StepSigned }) {
		return nil
	}
	for i, j := range u.judge(u.Data, nil) {
		if stepOf(j.input) == StepSigned && (j.input.Intact || awaitsContent(j.input)) && j.input.NoUpgrade == "" && (!u.pastSaving(j) || u.AllowIncomplete) {
			if err := u.addStamp(i, u.doc.AddSignatureStamp, false); err != nil {
				return err
			}
		}
	}
	if u.tokens == 0 {
		return nil
	}
	return u.read()
}

// pastSaving also knows, with no anchor, that a first time-stamp comes too late for an expired certificate.
func (u *upgrade) pastSaving(j *judgement) bool {
	signer := j.input.Signer
	return j.hopeless || j.Has(pki.CodeNoAnchor) && signer != nil && u.session.At.After(signer.NotAfter)
}

func (u *upgrade) plan() error {
	source := u.Source
	if !u.Renew && !slices.ContainsFunc(u.tasks, func(t task) bool { return stepOf(t.original) != StepArchived }) {
		source = nil
	}
	for i, j := range u.judge(u.Data, source) {
		u.tasks[i].judged = j
		u.decide(&u.tasks[i])
	}
	return nil
}

func (u *upgrade) addData() error {
	for i, t := range u.tasks {
		if t.ready && u.tsaError == nil {
			if err := u.doc.AddData(u.ctx, i, t.judged.evidence().without(t.judged.input.Held())); err != nil {
				return fmt.Errorf("adding validation data: %w", err)
			}
		}
	}
	return nil
}

func (u *upgrade) stampArchives() error {
	for i := range u.tasks {
		if t := &u.tasks[i]; t.ready {
			if err := u.addStamp(i, u.doc.AddArchiveStamp, true); err != nil {
				return err
			}
			t.ready = u.tsaError == nil
		}
		if t := &u.tasks[i]; u.tsaError != nil && t.State != Impossible && !t.ready && (t.State == Waiting || u.due(t)) {
			t.State, t.RetryAt = Waiting, u.session.At.Add(retryInterval)
			t.Reasons = append(t.Reasons, verdict.Reason{Code: "tsa-failed", Message: u.tsaError.Error()})
		}
	}
	return nil
}

// addStamp has the document take one time-stamp. It keeps the authority's failure for later, and
// returns only the document's.
func (u *upgrade) addStamp(i int, add func(context.Context, int, pki.Hash, StampFunc) error, archive bool) error {
	if u.tsaError != nil {
		return nil
	}
	err := add(u.ctx, i, u.Hash, func(digest []byte) (token *tsp.Token, err error) {
		if token, err = u.obtain(u.sigs[i], digest); err == nil {
			token, err = u.complete(token, u.tasks[i].judged, archive)
		}
		if u.tsaError = err; err == nil {
			u.tokens++
		}
		return token, err
	})
	if u.tsaError != nil {
		return nil
	}
	u.tasks[i].added++
	return err
}

// obtain returns a token that is strictly later than every time-stamp that sig has.
func (u *upgrade) obtain(sig *Signature, digest []byte) (*tsp.Token, error) {
	var latest time.Time
	for _, t := range sig.Timestamps {
		if t.Token != nil && t.Token.Time.After(latest) {
			latest = t.Token.Time
		}
	}
	// Many authorities count in whole seconds. Waiting for the next one saves a token.
	if gone := u.Clock().Sub(latest); latest.Nanosecond() == 0 && gone > 0 && gone < time.Second {
		_ = clock.Sleep(u.ctx, time.Second-gone)
	}
	for attempt := 0; ; attempt++ {
		token, err := u.Stamper.Stamp(u.ctx, u.Hash, digest)
		switch {
		case err != nil:
			return nil, fmt.Errorf("no time-stamp could be had: %w", err)
		case token.Time.After(latest):
			return token, nil
		case attempt > 0 || latest.Sub(token.Time) >= time.Second:
			return nil, fmt.Errorf("the authority's time, %s, is not later than the time-stamp of %s in the file", when(token.Time), when(latest))
		}
		_ = clock.Sleep(u.ctx, time.Second)
	}
}

// complete puts into a new token what its authority's path lacks, so that the file can be judged
// offline. An archive time-stamp takes the authority's status too, if the file has none.
func (u *upgrade) complete(token *tsp.Token, j *judgement, archive bool) (*tsp.Token, error) {
	if token.Signer == nil {
		return nil, errors.New("the time-stamp token does not hold its certificate")
	}
	pool, held := u.session.pool, token.Data
	pool.Add(token.Data)
	// What cannot be fetched now is asked for again before the next time-stamp.
	_ = pool.FetchIssuers(u.ctx, u.Source, token.Signer)
	wanted := pki.Data{Certificates: pool.Chain(token.Signer)}
	if archive {
		_ = pool.FetchStatus(u.ctx, u.Source, wanted.Certificates, time.Time{})
		wanted, _ = pool.Evidence(wanted.Certificates, time.Time{})
		before := j.evidence()
		held.Merge(append(before.Stamps, before.Signer, j.input.Held())...)
	}
	return token.WithData(wanted.Without(held))
}

// check judges the result from its own bytes alone, and sets each signer's step and deadline.
func (u *upgrade) check() error {
	after := make([]*judgement, len(u.tasks))
	for i, t := range u.tasks {
		after[i] = t.judged
	}
	if u.tokens > 0 {
		if err := u.read(); err != nil {
			return fmt.Errorf("%w: %w", ErrUnsafe, err)
		}
		if after = u.judge(pki.Data{}, nil); len(after) != len(u.tasks) || u.tasks[len(after)-1].judged == nil {
			return fmt.Errorf("%w: the number of signers changed", ErrUnsafe)
		}
	}
	for i, j := range after {
		t := &u.tasks[i]
		if err := t.compare(j); err != nil {
			return fmt.Errorf("%w: signer %d: %w", ErrUnsafe, i+1, err)
		}
		t.Step, t.Deadline = stepOf(j.input), u.deadline(j)
		if newest := j.newest(); t.ready && !newest.counts() {
			t.Reasons = append(t.Reasons, verdict.Reason{Code: "timestamp-not-counted", Message: fmt.Sprintf("%s proves nothing: %s", newest, newest.why())})
		}
	}
	return nil
}

// compare returns an error if the upgrade has made anything worse.
func (t *task) compare(after *judgement) error {
	if want := t.original.Matching() + t.added; after.input.Matching() < want {
		return fmt.Errorf("only %d of %d signatures and time-stamps match", after.input.Matching(), want)
	}
	if t.judged.Intact && !after.Intact || t.ready && t.judged.Status == verdict.Valid && after.Status != verdict.Valid {
		return fmt.Errorf("it would be %s: %v", after.Status, after.Reasons)
	}
	return nil
}
