package renew_test

import (
	"context"
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	"example.com/archived/internal/integrity"
	"example.com/archived/internal/integrity/integritytest"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/pkitest"
	"example.com/archived/internal/pki/sigpolicy"
	"example.com/archived/internal/pki/sigpolicy/policytest"
	"example.com/archived/internal/pki/verdict"
	"example.com/archived/internal/renew"
	"example.com/archived/internal/store"
)

// office is an archive whose time-stamps are bought from outside.
type office struct {
	*integritytest.Archive
	t *testing.T
}

func newOffice(t *testing.T) office {
	a := integritytest.New(t)
	a.Signed = func(link *integrity.Link, signer *pki.Signer) {
		if err := a.Archive.Update(func(tx *store.Tx) error { renew.NoteSample(tx, link, signer, "", a.Now()); return nil }); err != nil {
			t.Error(err)
		}
	}
	return office{a, t}
}

func (a office) run(o renew.Options) *renew.Result {
	a.t.Helper()
	a.PKI.Advance(time.Second)
	r := &renew.Renewer{Sealer: a.Sealer, After: func(context.Context, time.Time) error { return nil }}
	result, err := r.Run(a.t.Context(), o)
	if err != nil {
		a.t.Fatal(err)
	}
	return result
}

// runOn runs a scheduled renewal on the first of a month, which must renew so many chains.
func (a office) runOn(year int, month time.Month, chains int) *renew.Result {
	a.t.Helper()
	a.PKI.Set(pkitest.Date(year, month, 1))
	result := a.run(renew.Options{Scheduled: true})
	if result.Renewed != chains {
		a.t.Fatalf("in %s %d: %+v, want %d chains renewed", month, year, result, chains)
	}
	return result
}

// proven checks a document's verdict, and that its proof starts with the link at this place in its ancestry.
func (a office) proven(o *store.Object, status verdict.Status, from int) integrity.FileReport {
	a.t.Helper()
	_, file := a.Judge(o)
	if want := a.Ancestry(o)[from].Time; file.Status != status || !file.ProvenSince.Equal(want) {
		a.t.Fatalf("%s is %s since %v, want %s since %v: %v", o.Name, file.Status, file.ProvenSince, status, want, file.Reasons)
	}
	return file
}

func (a office) head(o *store.Object) *store.Link {
	links := a.Ancestry(o)
	return links[len(links)-1]
}

func has(reasons []verdict.Reason, code string) bool {
	return verdict.Verdict{Reasons: reasons}.Has(code)
}

func TestSmallChainsMergeUpToTheLimit(t *testing.T) {
	a := newOffice(t)
	a.MaxDocuments = 4
	objects := slices.Concat(a.Add("a"), a.Add("b", "c"), a.Add("d", "e", "f"), a.Add("g"))
	a.runOn(2031, 6, 0)
	a.PKI.Set(pkitest.Date(2031, 8, 1))
	if dry := a.run(renew.Options{DryRun: true}); dry.Renewed != 4 || dry.Timestamps != 2 || dry.Due[0].Cause != verdict.CauseSigner || a.TSA.Issued() != 4 {
		t.Fatalf("the dry run says %+v", dry)
	}
	if result := a.runOn(2031, 8, 4); result.Timestamps != 2 || a.TSA.Issued() != 6 {
		t.Fatalf("%+v", result)
	}
	a.runOn(2031, 9, 0)
	a.runOn(2036, 3, 2)
	a.Remove("journal") // the lists alone say who renews whom
	a.Reindex()
	for _, o := range objects {
		if file := a.proven(o, verdict.Valid, 0); len(file.Links) != 3 || a.head(o).Objects > 4 {
			t.Errorf("%s has %d links, the last with %d documents", o.Name, len(file.Links), a.head(o).Objects)
		}
	}
	merged, err := integrity.ParseLink(a.File(a.Ancestry(objects[0])[1].Path), a.Validation)
	if err != nil {
		t.Fatal(err)
	}
	for i, e := range merged.Entries {
		if last := i >= len(merged.Entries)-2; last != (e.Role() == integrity.RolePrevious) {
			t.Errorf("entry %d is %+v; the two previous links come last", i, e)
		}
	}
}

func TestEveryHashTakesOverAndStays(t *testing.T) {
	a := newOffice(t)
	o := a.Add("a")[0]
	for i, h := range []pki.Hash{pki.SHA3_256, pki.SHA384, pki.SHA3_384, pki.SHA512, pki.SHA3_512} {
		a.run(renew.Options{Force: true, Hash: h})
		a.run(renew.Options{Force: true})
		file := a.proven(o, verdict.Valid, 0)
		if len(file.Digests) != i+2 || !file.Digests[0].Equal(store.DigestOf(h, integritytest.Content("a"))) {
			t.Errorf("after %s: %v", h, file.Digests)
		}
	}
}

func TestRetiredHashGivesWayInTime(t *testing.T) {
	a := newOffice(t)
	o := a.Add("a")[0]
	a.Retire(pkitest.Date(2029, 1, 1), "sha256")
	a.runOn(2028, 6, 0)
	if due := a.runOn(2028, 8, 1).Due[0]; due.Cause != verdict.CauseHash || a.head(o).Hash != pki.SHA512 {
		t.Errorf("due for %+v, now in %s", due, a.head(o).Hash)
	}
	a.runOn(2030, 1, 0)
	a.proven(o, verdict.Valid, 0)
}

func TestDamagedFileKeepsItsLastGoodHash(t *testing.T) {
	// The file is damaged when SHA-256 is given up, half a year before its end in 2029.
	start := func(t *testing.T) (a office, sound, damaged *store.Object) {
		a = newOffice(t)
		objects := a.Add("sound", "damaged")
		a.Retire(pkitest.Date(2029, 1, 1), "sha256")
		a.Flip(objects[1].Path)
		if result := a.runOn(2028, 8, 1); len(result.Damaged) != 1 || result.Damaged[0].Path != objects[1].Path {
			t.Fatalf("%+v", result)
		}
		chain, file := a.Judge(objects[1])
		if chain.Status != verdict.Valid || file.Status != verdict.Invalid || len(file.Digests) != 1 || !file.Digests[0].Equal(objects[1].Digest) {
			t.Fatalf("the chain is %s, the file %+v", chain.Status, file)
		}
		a.runOn(2028, 9, 0) // its hash sets no deadline
		return a, objects[0], objects[1]
	}
	t.Run("put back in time", func(t *testing.T) {
		a, _, damaged := start(t)
		a.Flip(damaged.Path)
		a.runOn(2028, 10, 1)
		a.runOn(2030, 1, 0)
		a.proven(damaged, verdict.Valid, 0)
	})
	t.Run("put back too late", func(t *testing.T) {
		a, sound, damaged := start(t)
		a.runOn(2030, 1, 0)
		a.proven(sound, verdict.Valid, 0)
		a.Flip(damaged.Path)
		if _, file := a.Judge(damaged); file.Status != verdict.Indeterminate || !file.Has(integrity.CodeLapsed) || !file.ProvenSince.IsZero() {
			t.Errorf("under a hash that has ended: %+v", file)
		}
		a.run(renew.Options{Force: true})
		a.proven(damaged, verdict.Indeterminate, 2)
		a.proven(sound, verdict.Valid, 0)
	})
	t.Run("the index forgets", func(t *testing.T) {
		a, _, _ := start(t)
		a.Reindex()
		a.runOn(2028, 10, 0)
	})
}

func TestLapseStaysOnRecordAndInItsOwnAncestry(t *testing.T) {
	a := newOffice(t)
	late := a.Add("late")[0]
	a.PKI.Set(pkitest.Date(2027, 6, 1))
	timely := a.Add("timely")[0]
	if result := a.runOn(2032, 3, 2); result.Links != 1 || !has(result.Warnings, integrity.CodeLapsed) {
		t.Fatalf("%+v", result)
	}
	a.runOn(2036, 12, 1)
	a.Reindex()
	if file := a.proven(late, verdict.Indeterminate, 1); !file.Has(integrity.CodeLapsed) || a.head(late).Lapse.Time.Year() != 2032 {
		t.Errorf("%v; on record: %v", file.Reasons, a.head(late).Lapse)
	}
	a.proven(timely, verdict.Valid, 0)
}

func TestNoTimestampsAreBoughtInALoop(t *testing.T) {
	for name, c := range map[string]struct {
		limit func(office)
		most  int // in 15 days of six runs each
	}{
		"the TSA's certificate":         {func(a office) { a.UseTSA(pkitest.Until(pkitest.Date(2027, 5, 1))) }, 2},
		"RSA-2048's unconfirmed date":   {func(a office) { a.UseTSA(pkitest.RSA(2048)) }, 2},
		"an algorithm that we use, too": {func(a office) { a.Retire(pkitest.Date(2027, 5, 1), "ecdsa") }, 0},
		"every hash":                    {func(a office) { a.Retire(pkitest.Date(2027, 5, 1), "sha256", "sha512") }, 0},
		"the signer's certificate": {func(a office) {
			signer := a.PKI.Root.NewSigner("Office", pkitest.Until(pkitest.Date(2027, 5, 1)))
			a.Signer = func(time.Time) (*pki.Signer, error) { return signer, nil }
		}, 0},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			a := newOffice(t)
			a.MaxDocuments = 1
			c.limit(a)
			o := a.Add("a", "b", "c")[0]
			for range 15 * 6 {
				a.PKI.Advance(4 * time.Hour)
				result := a.run(renew.Options{Scheduled: true})
				if result.Renewed != 0 || !has(result.Alerts, renew.CodeStuck) {
					t.Fatalf("%+v", result)
				}
			}
			if bought := a.TSA.Issued() - 3; bought > c.most {
				t.Errorf("%d time-stamps were bought and thrown away", bought)
			}
			a.proven(o, verdict.Valid, 0)
		})
	}
}

func TestNewKeyOfTheTSAIsNoticed(t *testing.T) {
	a := newOffice(t)
	a.UseTSA(pkitest.Until(pkitest.Date(2027, 5, 1)))
	o := a.Add("a")[0]
	a.runOn(2027, 2, 0)
	a.UseTSA()
	a.runOn(2027, 3, 1)
	a.runOn(2028, 1, 0)
	a.proven(o, verdict.Valid, 0)
}

func TestRevokedSignerMakesItsChainsDue(t *testing.T) {
	a := newOffice(t)
	signer, fresh := a.PKI.Root.NewSigner("Office"), a.Signer
	a.Signer = func(time.Time) (*pki.Signer, error) { return signer, nil }
	o := a.Add("a")[0]
	a.PKI.Root.Revoke(signer.Certificate(), pkitest.Date(2027, 2, 1), pki.ReasonKeyCompromise)
	if result := a.runOn(2027, 3, 0); result.Timestamps != 0 || !has(result.Alerts, renew.CodeStuck) {
		t.Errorf("with no other key: %+v", result)
	}
	a.Signer = fresh
	a.runOn(2027, 4, 1)
	a.runOn(2027, 5, 0)
	a.proven(o, verdict.Valid, 0)
}

func TestFailedRunIsRepeated(t *testing.T) {
	a := newOffice(t)
	o := a.Add("a")[0]
	a.TSA.Err = errors.New("down")
	if result := a.runOn(2031, 8, 0); !has(result.Alerts, renew.CodeFailed) {
		t.Errorf("%+v", result)
	}
	a.TSA.Err = nil
	a.runOn(2031, 9, 1)
	a.proven(o, verdict.Valid, 0)
}

func TestRenewalWaitsForRevocationDataWhileThereIsTime(t *testing.T) {
	a := newOffice(t)
	a.PKI.Serve() // so that the certificates name a source of status
	a.Add("a")
	a.Validation.Source = pki.Sources{}
	if result := a.runOn(2031, 8, 0); !has(result.Alerts, renew.CodeIncomplete) || result.Timestamps != 0 {
		t.Errorf("%+v", result)
	}
	if result := a.runOn(2031, 12, 1); !has(result.Warnings, renew.CodeIncomplete) {
		t.Errorf("%+v", result)
	}
}

func TestDamagedLinkOfAnyAgeBreaksTheProof(t *testing.T) {
	for _, how := range []string{"changed", "missing"} {
		for age := range 3 {
			a := newOffice(t)
			o := a.Add("a")[0]
			a.run(renew.Options{Force: true})
			a.run(renew.Options{Force: true})
			path := a.Ancestry(o)[2-age].Path
			if age > 0 {
				path = store.CompletedPath(path)
			}
			good := a.File(path)
			if how == "missing" {
				a.Remove(path)
			} else {
				a.Replace(path, []byte(strings.Replace(string(good), "NOTICE=document", "NOTICE=Document", 1)))
			}
			for _, when := range []string{"before", "after"} {
				if chain, file := a.Judge(o); chain.Status != verdict.Invalid || file.Status == verdict.Valid {
					t.Errorf("%s %s, %s a renewal: the chain is %s, the file %s", path, how, when, chain.Status, file.Status)
				}
				if result := a.run(renew.Options{Force: true}); (result.Renewed == 0) != (age == 0) || len(result.Alerts)+len(result.Damaged) == 0 {
					t.Errorf("%s %s: %+v", path, how, result)
				}
			}
			a.Replace(path, good)
			a.proven(o, verdict.Valid, 0)
		}
	}
}

func TestLostRenewalCostsNoTimestamps(t *testing.T) {
	a := newOffice(t)
	o := a.Add("a")[0]
	a.runOn(2031, 8, 1)
	a.Remove(a.head(o).Path)
	a.Remove("journal")
	a.Reindex()
	if result := a.runOn(2031, 9, 0); result.Timestamps != 0 || !has(result.Alerts, integrity.CodeLinkMissing) {
		t.Errorf("%+v", result)
	}
	a.Remove(store.CompletedPath(a.head(o).Path)) // as the alert advises
	a.runOn(2031, 10, 1)
	a.proven(o, verdict.Valid, 0)
}

func TestEarlyTerminationOfAPolicyMovesTheDeadline(t *testing.T) {
	a := newOffice(t)
	implied := a.Add("a")[0]
	a.Policy = policytest.Make(t, sigpolicy.Policy{NotBefore: pkitest.Date(2020, 1, 1), NotAfter: pkitest.Date(2040, 1, 1)})
	named, listed := a.Add("b")[0], *a.Policy
	listed.ListedUntil = pkitest.Date(2031, 1, 1)
	a.Policy, a.Validation.Policies = nil, []*sigpolicy.Policy{&listed}
	a.runOn(2030, 3, 0)
	if due := a.runOn(2030, 8, 1).Due[0]; due.Cause != verdict.CausePolicy || !due.Time.Equal(listed.ListedUntil) {
		t.Errorf("due: %+v", due)
	}
	a.runOn(2030, 9, 0)
	if len(a.proven(named, verdict.Valid, 0).Links) != 2 || len(a.Ancestry(implied)) != 1 {
		t.Error("the wrong chain was renewed")
	}
}

func TestALinkMadeAfterAnUnknownTerminationIsRenewedAtOnce(t *testing.T) {
	a := newOffice(t)
	a.Policy = policytest.Make(t, sigpolicy.Policy{NotBefore: pkitest.Date(2020, 1, 1)})
	late, listed := a.Add("a")[0], *a.Policy
	listed.ListedUntil = pkitest.Date(2026, 12, 1)
	a.Policy, a.Validation.Policies = nil, []*sigpolicy.Policy{&listed}
	a.runOn(2027, 2, 1)
	a.runOn(2027, 3, 0)
	if _, file := a.Judge(late); file.Status == verdict.Valid || !file.ProvenSince.Equal(a.head(late).Time) {
		t.Errorf("%s since %v: %v", file.Status, file.ProvenSince, file.Reasons)
	}
}
