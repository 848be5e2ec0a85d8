package integrity_test

import (
	"bytes"
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	"example.com/archived/internal/integrity"
	"example.com/archived/internal/integrity/integritytest"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/pkitest"
	"example.com/archived/internal/pki/tsp"
	"example.com/archived/internal/pki/verdict"
	"example.com/archived/internal/store"
)

func totals(a *integritytest.Archive) store.Totals {
	return integritytest.Read(a, func(tx *store.Tx) store.Totals { return tx.Totals })
}

func TestSealingKeepsToTheDocumentLimit(t *testing.T) {
	a := integritytest.New(t)
	a.MaxDocuments = 2
	objects := a.Store("a", "b", "c", "d", "e")
	if links, err := a.SealWaiting(t.Context(), true); err != nil || len(links) != 2 || totals(a).Unsealed != 1 {
		t.Fatalf("%d full links, %v", len(links), err)
	}
	for range 2 {
		if _, err := a.SealWaiting(t.Context(), false); err != nil || a.TSA.Issued() != 3 {
			t.Fatalf("%d time-stamps, %v", a.TSA.Issued(), err)
		}
	}
	for _, o := range objects {
		if _, file := a.Judge(o); file.Status != verdict.Valid || !file.ProvenSince.Equal(a.Ancestry(o)[0].Time) {
			t.Errorf("%s: %+v", o.Name, file)
		}
	}
}

func TestNothingIsSealedWithoutASoundTimestamp(t *testing.T) {
	for name, spoil := range map[string]func(*pkitest.TSA){
		"no answer":             func(tsa *pkitest.TSA) { tsa.Err = errors.New("down") },
		"another imprint":       func(tsa *pkitest.TSA) { tsa.Edit = func(i *tsp.Info) { i.Imprint = i.Hash.Sum(nil) } },
		"a clock a year behind": func(tsa *pkitest.TSA) { tsa.Edit = func(i *tsp.Info) { i.Time = i.Time.AddDate(-1, 0, 0) } },
	} {
		a := integritytest.New(t)
		a.Store("a")
		spoil(a.TSA)
		if _, err := a.SealWaiting(t.Context(), false); err == nil || totals(a).Unsealed != 1 || totals(a).Chains != 0 {
			t.Errorf("%s: %v, %+v", name, err, totals(a))
		}
	}
}

func TestDamageBeforeTheFirstSealIsNotBlessed(t *testing.T) {
	for _, h := range []pki.Hash{pki.SHA256, pki.SHA3_512} { // the second makes sealing read the files again
		a := integritytest.New(t)
		objects := a.Store("sound", "damaged")
		a.Flip(objects[1].Path)
		a.Hashes = []pki.Hash{h}
		a.Add()
		if _, file := a.Judge(objects[0]); file.Status != verdict.Valid || file.Digests[0].Hash != h {
			t.Errorf("%s: %+v", h, file)
		}
		if chain, file := a.Judge(objects[1]); chain.Status != verdict.Valid || file.Fault != integrity.Changed || file.Status != verdict.Invalid {
			t.Errorf("%s: the chain is %s, the file %+v", h, chain.Status, file)
		}
	}
}

func TestLinkNeedsTheUsersAnchorAndItsOwnList(t *testing.T) {
	a := integritytest.New(t)
	o := a.Add("a")[0]
	trusted := a.Validation.Trust
	a.Validation.Trust = pkitest.New(t, a.Now()).Trust()
	if chain, file := a.Judge(o); chain.Status != verdict.Indeterminate || !file.ProvenSince.IsZero() {
		t.Errorf("under another root: %s, %+v", chain.Status, file)
	}
	a.Validation.Trust = trusted

	forged, link := []byte("forged"), a.Ancestry(o)[0].Path
	hexOf := func(d store.Digest) []byte { return []byte(strings.ToUpper(strings.TrimPrefix(d.String(), "sha256:"))) }
	a.Replace(o.Path, forged)
	a.Replace(link, bytes.Replace(a.File(link), hexOf(o.Digest), hexOf(store.DigestOf(pki.SHA256, forged)), 1))
	if _, file := a.Judge(o); file.Fault != "" || file.Status != verdict.Invalid || !file.ProvenSince.IsZero() {
		t.Errorf("with the list changed to match a forgery: %+v", file)
	}
}

func TestLinkLapsesAtItsDeadline(t *testing.T) {
	a := integritytest.New(t)
	o := a.Add("a")[0]
	_, file := a.Judge(o)
	if file.ProtectedUntil.Cause != verdict.CauseSigner {
		t.Fatalf("%+v", file.ProtectedUntil)
	}
	a.PKI.Set(file.ProtectedUntil.Time.Add(-time.Second))
	if chain, _ := a.Judge(o); chain.Status != verdict.Valid {
		t.Errorf("a second before: %+v", chain.Verdict)
	}
	a.PKI.Advance(time.Second)
	if chain, _ := a.Judge(o); chain.Status != verdict.Indeterminate || !chain.Has(integrity.CodeLapsed) || !chain.Intact {
		t.Errorf("at the deadline: %+v", chain.Verdict)
	}
}

func TestLinksStandInForALostJournal(t *testing.T) {
	const first, second = "journal/000/000001.jsonl", "journal/000/000002.jsonl" // the arrivals, and their link
	for name, lose := range map[string]func(*integritytest.Archive){
		"all":              func(a *integritytest.Archive) { a.Remove("journal") },
		"arrivals missing": func(a *integritytest.Archive) { a.Remove(first) },
		"arrivals damaged": func(a *integritytest.Archive) { a.Flip(first) },
		"link missing":     func(a *integritytest.Archive) { a.Remove(second) },
		"link damaged":     func(a *integritytest.Archive) { a.Flip(second) },
		"last missing":     func(a *integritytest.Archive) { a.Remove("journal/000/000004.jsonl") },
	} {
		t.Run(name, func(t *testing.T) {
			a := integritytest.New(t)
			objects := slices.Concat(a.Add("a", "A", "bad\xff\n name "), a.Add("folder/100%"))
			lose(a)
			if report := a.Reindex(); report.Documents != 4 || report.Chains != 2 || len(report.Problems) == 0 {
				t.Errorf("%+v", report)
			}
			for _, want := range objects {
				got := integritytest.Read(a, func(tx *store.Tx) *store.Object { return tx.Object(want.ID) })
				if got == nil || got.Name != want.Name || got.Path != want.Path || got.Size != want.Size || got.Link != want.Link {
					t.Errorf("got %+v, want %+v", got, want)
				}
			}
			if next := a.Add("next")[0]; next.ID != 5 || next.Link != 3 {
				t.Errorf("the next document is %+v", next)
			}
		})
	}
}
