package upgrade

import (
	"time"

	"example.com/archived/internal/integrity"
	"example.com/archived/internal/pki/ltv"
	"example.com/archived/internal/pki/verdict"
	"example.com/archived/internal/renew"
	"example.com/archived/internal/store"
)

// As with chains, a signature is renewed only if that moves its deadline, and one time-stamp that
// ends soon stands for all that the authority would give for a while.

// ceiling is the deadlines of an archive time-stamp that was due as soon as it was made.
type ceiling struct {
	At       time.Time
	Settings string
	integrity.Deadlines
}

var ceilings = store.NewNotes[ceiling]("upgrade-ceiling")

const ceilingKey = "last"

func (k *Keeper) rules() renew.Rules { return renew.Rules{Now: k.Now(), Lead: k.Lead} }

func deadlinesOf(e *store.Examination) integrity.Deadlines {
	return integrity.Deadlines{Plan: e.RenewBy, Proof: e.ProtectedUntil}
}

func (k *Keeper) renewalDue(e *store.Examination) bool {
	return k.RenewSignatures && k.rules().Due(e.RenewBy)
}

// renewalHelps reports whether a time-stamp is worth buying for the document.
func (k *Keeper) renewalHelps(e *store.Examination) bool {
	k.mu.Lock()
	defer k.mu.Unlock()
	c := k.ceiling
	return c == nil || !renew.Stands(c.At, k.Now(), e.ProtectedUntil, k.Scheduled) || k.rules().Helps(deadlinesOf(e), c.Deadlines)
}

// signersOf returns the progress of each signer, or of the file if it has that alone.
func signersOf(result ltv.UpgradeResult) []ltv.Progress {
	if len(result.Signers) == 0 {
		return []ltv.Progress{result.Progress}
	}
	return result.Signers
}

// renewBy returns the first deadline of the signers that are in archive form. One that is broken or
// still waits does not keep the others from being renewed.
func renewBy(signers []ltv.Progress) (first verdict.Deadline) {
	for _, s := range signers {
		if s.Step == ltv.StepArchived && s.State != ltv.Impossible {
			first = first.Earlier(s.Deadline)
		}
	}
	return first
}

// gains reports whether a renewed version is better than the one before, for the signers that were renewed.
func (k *Keeper) gains(d *document, signers []ltv.Progress, protectedUntil verdict.Deadline) bool {
	old, fresh := integrity.Deadlines{Proof: d.report.ProtectedUntil}, integrity.Deadlines{Proof: protectedUntil}
	for i, s := range signers {
		before := d.progress // a container may have gained an entry
		if i < len(d.signers) {
			before = d.signers[i]
		}
		if s.State == ltv.Done && k.rules().Due(before.Deadline) {
			old.Plan, fresh.Plan = old.Plan.Earlier(before.Deadline), fresh.Plan.Earlier(s.Deadline)
		}
	}
	k.mu.Lock()
	defer k.mu.Unlock()
	if k.ceiling = nil; k.rules().Due(fresh.Plan) {
		k.ceiling = &ceiling{k.Now(), k.TSASettings, fresh}
	}
	return k.rules().Helps(old, fresh)
}
