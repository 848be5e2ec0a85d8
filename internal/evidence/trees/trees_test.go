package trees

import (
	"bytes"
	"context"
	"errors"
	"io"
	"testing"
	"time"

	"example.com/archived/internal/formats/ers"
	"example.com/archived/internal/integrity/integritytest"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/ltv"
	"example.com/archived/internal/pki/pkitest"
	"example.com/archived/internal/pki/tsp"
	"example.com/archived/internal/pki/verdict"
	"example.com/archived/internal/renew"
	"example.com/archived/internal/store"
)

// archive is a test archive whose links get trees.
type archive struct {
	*integritytest.Archive
	t        *testing.T
	planter  *Planter
	warnings verdict.Verdict
}

func atOnce(context.Context, time.Time) error { return nil }

func newArchive(t *testing.T) *archive {
	a := &archive{Archive: integritytest.New(t), t: t}
	a.planter = &Planter{Sealer: a.Sealer, After: atOnce, Warn: func(r verdict.Reason) { a.warnings.Note(r.Code, "%s", r.Message) }}
	a.Planter = a.planter
	return a
}

func (a *archive) renew(o renew.Options) *renew.Result {
	a.t.Helper()
	result, err := (&renew.Renewer{Sealer: a.Sealer, After: atOnce}).Run(a.t.Context(), o)
	if err != nil || len(result.Alerts) > 0 {
		a.t.Fatalf("%v: %+v", err, result)
	}
	return result
}

// judge verifies a document's record offline, against the given content.
func (a *archive) judge(o *store.Object, content []byte) verdict.Signature {
	a.t.Helper()
	history, _ := Load(a.Archive.Archive, a.Ancestry(o))
	record, _, err := history.Record(uint64(o.ID))
	if err != nil {
		a.t.Fatal(err)
	}
	der := record.Marshal()
	report, err := ers.Verify(a.t.Context(), bytes.NewReader(der), int64(len(der)), ltv.Options{
		At: a.Now(), Trust: a.Validation.Trust, Calendar: a.Validation.Calendar,
		Content: []ltv.Content{{Open: func() (io.ReadCloser, error) { return io.NopCloser(bytes.NewReader(content)), nil }}},
	})
	if err != nil {
		a.t.Fatal(err)
	}
	return report.Signatures[0]
}

func (a *archive) wantProven(o *store.Object, since time.Time, stamps int) {
	a.t.Helper()
	s := a.judge(o, integritytest.Content(o.Name))
	if s.Status != verdict.Valid || s.ProvenTime.Sub(since).Abs() > time.Minute || len(s.Timestamps) != stamps {
		a.t.Errorf("%s: want valid since %v with %d time-stamps, got %+v", o.Name, since, stamps, s)
	}
}

func TestRecordsFollowTheirChainsThroughMergesAndANewHash(t *testing.T) {
	a := newArchive(t)
	start := a.Now()
	a.Retire(start.AddDate(7, 0, 0), "sha256")
	documents := append(a.Add("a", "b", "c"), a.Add("d")...)
	for range 40 {
		a.PKI.Advance(91 * 24 * time.Hour)
		issued := a.TSA.Issued()
		if r := a.renew(renew.Options{}); r.Timestamps != 2*r.Links || r.Timestamps != a.TSA.Issued()-issued || r.Links > 1 {
			t.Fatalf("%d time-stamps were issued for %+v", a.TSA.Issued()-issued, r)
		}
	}
	for _, o := range documents {
		a.wantProven(o, start, 3)
	}
	if len(a.warnings.Reasons) > 0 {
		t.Errorf("%+v", a.warnings)
	}
}

func TestHashTreeRenewalLaundersNoDamage(t *testing.T) {
	a := newArchive(t)
	start := a.Now()
	documents := a.Add("a", "b")
	a.Flip(documents[0].Path)
	a.renew(renew.Options{Force: true, Hash: pki.SHA512})
	if s := a.judge(documents[0], a.File(documents[0].Path)); s.Status != verdict.Invalid {
		t.Errorf("the damaged bytes: %+v", s)
	}
	a.wantProven(documents[0], start, 1)
	a.wantProven(documents[1], start, 2)

	a.Flip(documents[0].Path)
	a.renew(renew.Options{Force: true})
	a.wantProven(documents[0], start, 2)
	a.wantProven(documents[1], start, 3)
}

// inTurn asks each authority once, and the last from then on.
type inTurn []tsp.Stamper

func (s *inTurn) Stamp(ctx context.Context, h pki.Hash, digest []byte) (*tsp.Token, error) {
	next := (*s)[0]
	*s = (*s)[min(1, len(*s)-1):]
	return next.Stamp(ctx, h, digest)
}

func TestATreesOwnDeadlineMakesItsChainDue(t *testing.T) {
	a := newArchive(t)
	start := a.Now()
	a.Stamper = &inTurn{a.TSA, a.PKI.Root.NewTSA("Spare TSA", pkitest.Until(start.AddDate(1, 0, 0))), a.TSA}
	o := a.Add("a")[0]
	a.Reindex()
	a.PKI.Set(start.AddDate(0, 9, 0))
	if r := a.renew(renew.Options{}); r.Renewed != 1 || r.Due[0].Subject != "Spare TSA" {
		t.Errorf("%+v", r)
	}
	a.PKI.Set(start.AddDate(2, 0, 0))
	a.wantProven(o, start, 2)
}

func TestALinkDoesNotWaitForItsTree(t *testing.T) {
	a := newArchive(t)
	down := a.PKI.Root.NewTSA("TSA")
	down.Err = errors.New("502 Bad Gateway")
	catchUp := func(wantStamps, wantAlerts int) {
		t.Helper()
		if stamps, alerts, err := a.planter.CatchUp(t.Context()); stamps != wantStamps || len(alerts) != wantAlerts || err != nil {
			t.Fatalf("%d time-stamps, %v, %v", stamps, alerts, err)
		}
	}
	a.Stamper = &inTurn{a.TSA, down, down, a.TSA}
	o := a.Add("a")[0]
	if o.Link == 0 || !a.warnings.Has(CodeOwed) {
		t.Fatalf("%+v: %+v", o, a.warnings)
	}
	catchUp(0, 1)
	planted := a.PKI.Advance(time.Hour)
	catchUp(1, 0)
	a.Reindex()
	catchUp(0, 0)

	// The same in a renewal: the tree that comes late still renews the earlier one.
	a.Stamper = &inTurn{a.TSA, down, a.TSA}
	if r := a.renew(renew.Options{Force: true, Hash: pki.SHA512}); r.Timestamps != 1 {
		t.Errorf("%+v", r)
	}
	catchUp(1, 0)
	a.wantProven(o, planted, 2)

	// A tree whose line of the journal is lost is not bought again.
	a.Remove("journal")
	a.Reindex()
	catchUp(0, 0)
	if head := a.Ancestry(o)[1]; head.Tree == nil {
		t.Errorf("%+v", head)
	}
}

func TestRecordsStartAnewAfterALostTree(t *testing.T) {
	a := newArchive(t)
	start := a.Now()
	lost, kept := a.Add("a")[0], a.Add("b")[0]
	a.Flip(store.TreePath(a.Ancestry(lost)[0].Path))
	renewed := a.PKI.Advance(time.Hour)
	a.renew(renew.Options{Force: true})
	if !a.warnings.Has(CodeDamaged) {
		t.Errorf("%+v", a.warnings)
	}
	a.wantProven(lost, renewed, 1)
	a.wantProven(kept, start, 2)
}
