package upgrade_test

import (
	"context"
	"errors"
	"fmt"
	"testing"
	"time"

	"example.com/archived/internal/check"
	"example.com/archived/internal/formats/cades"
	"example.com/archived/internal/integrity/integritytest"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/ltv"
	"example.com/archived/internal/pki/tsp"
	"example.com/archived/internal/pki/verdict"
	"example.com/archived/internal/store"
	"example.com/archived/internal/upgrade"
)

// The whole life of signed documents is tested through the command. These tests are of what it
// cannot time or see.

type archive struct {
	*integritytest.Archive
	t         *testing.T
	documents []*store.Object
}

func (a *archive) must(err error) {
	a.t.Helper()
	if err != nil {
		a.t.Fatal(err)
	}
}

// withSignatures returns an archive that has so many signatures stored, and not sealed.
func withSignatures(t *testing.T, n int) *archive {
	a := &archive{Archive: integritytest.New(t), t: t}
	data, err := cades.Sign(t.Context(), []byte("order"), cades.SignOptions{Signer: a.PKI.Root.NewSigner("Clerk"), Time: a.Now()})
	a.must(err)
	batch, err := a.Sealer.Archive.Begin()
	a.must(err)
	defer batch.Close()
	var events []store.Event
	placer := store.NewPlacer(a.Now())
	for i := range n {
		name := store.Name(fmt.Sprint(i, ".p7m"))
		o := &store.Object{ID: store.ID(i + 1), Name: name, Path: placer.Place(name), Size: int64(len(data)), Digest: store.DigestOf(pki.SHA256, data), Examine: true}
		a.must(store.Put(batch, o.Path, data))
		a.documents, events = append(a.documents, o), append(events, store.Event{Stored: o})
	}
	a.must(a.Sealer.Archive.Commit(batch, a.Now(), func(*store.Tx) ([]store.Event, error) { return events, nil }))
	return a
}

func (a *archive) seal() {
	_, err := a.SealWaiting(a.t.Context(), false)
	a.must(err)
}

func (a *archive) keeper() *upgrade.Keeper {
	return &upgrade.Keeper{
		Archive: a.Sealer.Archive, Now: a.Now, Check: check.Options{Options: a.Validation}, Hash: pki.SHA256, Lead: a.Lead,
		Upgrade: ltv.UpgradeOptions{Options: a.Validation, Clock: a.Now, Stamper: a.TSA, Grace: time.Hour},
		Enabled: true, Scheduled: true, Warn: func(verdict.Reason) {},
	}
}

func (a *archive) run() upgrade.Result {
	result, err := a.keeper().Run(a.t.Context())
	a.must(err)
	return result
}

func (a *archive) judgedAt(i int) time.Time {
	record, err := a.keeper().Record(a.t.Context(), a.documents[i])
	a.must(err)
	return record.At
}

func TestUnsealedDocumentWaitsUnreadAndGoesOnOnceSealed(t *testing.T) {
	a := withSignatures(t, 1)
	a.run()
	first := a.judgedAt(0)
	a.PKI.Advance(time.Hour)
	if r := a.run(); a.TSA.Issued() > 0 || !r.Next.IsZero() || !a.judgedAt(0).Equal(first) {
		t.Errorf("before sealing: %+v", r)
	}
	a.seal()
	if r := a.run(); r.Upgraded != 1 || r.Next.Sub(a.Now()) != time.Hour {
		t.Errorf("after sealing: %+v", r)
	}
}

func TestLongQueueIsNotReadWhileTheAuthorityRefuses(t *testing.T) {
	const n = 201 // more than one batch
	a := withSignatures(t, n)
	a.seal()
	a.TSA.Err = errors.New("down")
	a.run()
	first := a.Now()
	a.PKI.Advance(time.Hour)
	if r := a.run(); r.Waiting != n || !a.judgedAt(0).After(first) || a.judgedAt(n-1).After(first) {
		t.Errorf("%+v", r)
	}
	a.TSA.Err = nil
	a.PKI.Advance(time.Hour)
	if r := a.run(); r.Upgraded != n {
		t.Errorf("after recovery: %+v", r)
	}
}

type stamperFunc func(context.Context, pki.Hash, []byte) (*tsp.Token, error)

func (f stamperFunc) Stamp(ctx context.Context, h pki.Hash, digest []byte) (*tsp.Token, error) {
	return f(ctx, h, digest)
}

func TestInterruptedRunKeepsWhatItFinished(t *testing.T) {
	const n = 100
	a := withSignatures(t, n)
	a.seal()
	ctx, interrupt := context.WithCancel(t.Context())
	defer interrupt()
	k := a.keeper()
	k.Upgrade.Stamper = stamperFunc(func(ctx context.Context, h pki.Hash, digest []byte) (*tsp.Token, error) {
		if a.TSA.Issued() >= n*3/4 {
			interrupt()
		}
		return a.TSA.Stamp(ctx, h, digest)
	})
	before, err := k.Run(ctx)
	if after := a.run(); !errors.Is(err, context.Canceled) || before.Upgraded == 0 || before.Upgraded+after.Upgraded != n {
		t.Errorf("%v: %+v, then %+v", err, before, after)
	}
}
