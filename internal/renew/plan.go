// Package renew re-chains evidence before it ends. What is due is a pure function of the index,
// the calendar and the time: see [NewPlan]. [Renewer.Run] carries a plan out. It never rewrites
// stored bytes, so an interrupted run can be repeated.
package renew

import (
	"cmp"
	"slices"
	"time"

	"example.com/archived/internal/integrity"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/verdict"
	"example.com/archived/internal/store"
)

// Chain is the head of a chain with its deadlines.
type Chain struct {
	*store.Link
	integrity.Deadlines
	// cohort is set if it stands for several chains that have these deadlines.
	cohort *store.Cohort
}

// Count returns how many chains, and how many objects in them, c stands for.
func (c Chain) Count() (chains, objects int) {
	if c.cohort != nil {
		return c.cohort.Chains, c.cohort.Objects
	}
	return 1, c.Objects
}

// Chains returns the deadlines of all chains that still prove something. One chain may stand for
// all of its cohort: see [Chain.Count].
func Chains(tx *store.Tx, calendar *pki.Calendar) (chains []Chain) {
	for _, cohort := range tx.Cohorts() {
		c := ChainOf(tx, cohort.Oldest, calendar)
		if cohort.Chains > 1 {
			c.cohort = &cohort
		}
		chains = append(chains, c)
	}
	// A policy that was ended early is no part of what a cohort shares.
	apart := anyTerminated(tx)
	return singly(tx, calendar, chains, func(Chain) bool { return apart })
}

// singly replaces each chosen chain that stands for several by those, and sorts them all by age.
func singly(tx *store.Tx, calendar *pki.Calendar, chains []Chain, chosen func(Chain) bool) (result []Chain) {
	for _, c := range chains {
		if c.cohort == nil || !chosen(c) {
			result = append(result, c)
			continue
		}
		for head := range tx.Members(*c.cohort) {
			result = append(result, ChainOf(tx, head, calendar))
		}
	}
	slices.SortFunc(result, byAge)
	return result
}

func byAge(a, b Chain) int { return cmp.Compare(a.Number, b.Number) }

// ChainOf returns the deadlines of the chain with this head.
func ChainOf(tx *store.Tx, head *store.Link, calendar *pki.Calendar) Chain {
	c := Chain{Link: head, Deadlines: integrity.DeadlinesOf(head.Basis, calendar)}
	for _, carried := range head.Carried {
		// A file that is still damaged cannot be hashed afresh, so it sets no deadline. One that
		// was put back can, and should be before its old hash ends.
		if _, damaged := store.Damage.Get(tx, carried.Path); !damaged && !tx.DisposedPath(carried.Path) {
			c.Plan = c.Plan.Earlier(integrity.DeadlinesOf(store.Basis{Hash: carried.Digest.Hash}, calendar).Plan)
		}
	}
	fingerprints := []string{head.Signer, head.TSA}
	if head.Tree != nil {
		c.Deadlines, fingerprints = c.Earlier(integrity.DeadlinesOf(head.Tree.Basis, calendar)), append(fingerprints, head.Tree.TSA)
	}
	for _, fingerprint := range fingerprints {
		if revoked, ok := revocations.Get(tx, fingerprint); ok {
			c.Plan = c.Plan.Earlier(revoked)
		}
	}
	terminated, _ := terminations.Get(tx, head.Path)
	c.Plan = c.Plan.Earlier(terminated)
	return c
}

// Rules are what a plan depends on besides the chains.
type Rules struct {
	Now          time.Time
	Lead         time.Duration
	MaxDocuments int
	// Force makes every chain due.
	Force bool
	// Ceiling is the best that a link made now could have, as far as that is known.
	Ceiling integrity.Deadlines
}

// Plan is what a renewal run has to do.
type Plan struct {
	// Groups are the chains that each new link takes over, the most urgent first.
	Groups [][]Chain
	// Stuck are due, but a new link would end no later.
	Stuck []Chain
}

// LastChance is how long before a lapse renewal stops waiting for something better.
func LastChance(lead time.Duration) time.Duration { return lead / 4 }

// Due reports whether it is time to renew for a deadline.
func (r Rules) Due(d verdict.Deadline) bool { return integrity.Passed(d, r.Now.Add(r.Lead)) }

// concern reports whether a plan may have anything to say about a chain.
func (r Rules) concern(c Chain) bool {
	return r.Force || r.Due(c.Plan) || c.Plan.Cause == verdict.CauseRevoked
}

// Helps reports whether going from the old deadlines to the fresh ones moves one that is due. The
// planning date can stand still, even in the past, while the date of the lapse must still be moved.
func (r Rules) Helps(old, fresh integrity.Deadlines) bool {
	later := func(a, b verdict.Deadline) bool { return a.IsZero() || a.Time.After(b.Time) }
	return r.Force || r.Due(old.Plan) && later(fresh.Plan, old.Plan) || r.Due(old.Proof) && later(fresh.Proof, old.Proof) ||
		old.Plan.Cause == verdict.CauseRevoked && fresh.Plan.Cause != verdict.CauseRevoked
}

// NewPlan picks the chains that are due, and merges them into as few links as will hold them. Each
// of those must stand for itself alone.
func NewPlan(chains []Chain, r Rules) Plan {
	var plan Plan
	var due []Chain
	for _, c := range chains {
		switch {
		case r.Helps(c.Deadlines, r.Ceiling):
			due = append(due, c)
		case r.Due(c.Plan):
			plan.Stuck = append(plan.Stuck, c)
		}
	}
	// First fit, largest first.
	slices.SortStableFunc(due, func(a, b Chain) int { return cmp.Compare(b.Objects, a.Objects) })
	var room []int
	for _, c := range due {
		i := slices.IndexFunc(room, func(free int) bool { return free >= c.Objects })
		if i < 0 {
			i = len(room)
			room, plan.Groups = append(room, r.MaxDocuments), append(plan.Groups, nil)
		}
		room[i] -= c.Objects
		plan.Groups[i] = append(plan.Groups[i], c)
	}
	for _, group := range plan.Groups {
		slices.SortFunc(group, byAge)
	}
	slices.SortStableFunc(plan.Groups, func(a, b []Chain) int { return Earliest(a).Plan.Time.Compare(Earliest(b).Plan.Time) })
	return plan
}

// Earliest returns the first deadlines of the chains.
func Earliest(chains []Chain) integrity.Deadlines {
	var first integrity.Deadlines
	for _, c := range chains {
		first = first.Earlier(c.Deadlines)
	}
	return first
}

// Expiry is a deadline with all that ends on it.
type Expiry struct {
	verdict.Deadline
	// RenewFrom is when renewal starts.
	RenewFrom time.Time `json:"renew_from"`
	Chains    int       `json:"chains"`
	Files     int       `json:"files"`
}

// Expiries sums up chains by their deadline, the earliest first.
func Expiries(chains []Chain, lead time.Duration) []Expiry {
	chains = slices.DeleteFunc(slices.Clone(chains), func(c Chain) bool { return c.Plan.IsZero() })
	slices.SortFunc(chains, func(a, b Chain) int {
		return cmp.Or(a.Plan.Time.Compare(b.Plan.Time), cmp.Compare(a.Plan.Subject, b.Plan.Subject))
	})
	var expiries []Expiry
	for i, c := range chains {
		if i == 0 || !c.Plan.Time.Equal(chains[i-1].Plan.Time) || c.Plan.Subject != chains[i-1].Plan.Subject {
			expiries = append(expiries, Expiry{Deadline: c.Plan, RenewFrom: c.Plan.Time.Add(-lead)})
		}
		last := &expiries[len(expiries)-1]
		count, objects := c.Count()
		last.Chains, last.Files = last.Chains+count, last.Files+objects
	}
	return expiries
}
