package upgrade

import (
	"time"

	"example.com/archived/internal/integrity"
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

// gains reports whether a renewed version with these deadlines is better than the one before.
func (k *Keeper) gains(d *document, renewBy, protectedUntil verdict.Deadline) bool {
	fresh := integrity.Deadlines{Plan: renewBy, Proof: protectedUntil}
	k.mu.Lock()
	defer k.mu.Unlock()
	if k.ceiling = nil; k.rules().Due(fresh.Plan) {
		k.ceiling = &ceiling{k.Now(), k.TSASettings, fresh}
	}
	return k.rules().Helps(deadlinesOf(d.examination()), fresh)
}
