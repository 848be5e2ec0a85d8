package renew

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"example.com/archived/internal/integrity"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/verdict"
	"example.com/archived/internal/store"
)

// Renewer renews the chains of an archive. Only one run may be under way at a time.
type Renewer struct {
	*integrity.Sealer
	// Settings identifies the settings in force; a change may bring another time-stamp authority.
	Settings string
	// SignerEnds are the deadlines of the key that will sign, unless it is replaced as needed. A
	// plan goes by these, because asking for the key itself may make a new one.
	SignerEnds integrity.Deadlines
	// SignerPath has the certificates of that key if an outside CA can revoke them.
	SignerPath []*pki.Certificate
	// After returns once the clock has passed the whole second of a time.
	After func(context.Context, time.Time) error
	// Progress is told of bytes as they are read, from several goroutines.
	Progress func(bytes int64)
	// Workers, if set, are offered the reading of the files.
	Workers integrity.Workers
}

// Options shape one run.
type Options struct {
	// DryRun only tells what is due.
	DryRun bool
	Force  bool
	// Hash, unless zero, is the hash of the new lists.
	Hash pki.Hash
	// AllowIncomplete renews a link although its revocation data cannot be had just now.
	AllowIncomplete bool
	// Scheduled says that nobody asked for this run.
	Scheduled bool
}

// Result is what a run did, or in a dry run what it would do.
type Result struct {
	// Renewed counts chains, and Links the new links that took them over.
	Renewed    int      `json:"renewed"`
	Links      int      `json:"links"`
	Timestamps int      `json:"timestamps"`
	Due        []Expiry `json:"due"`
	// Damaged are the files that keep their last good hash.
	Damaged []Damage `json:"-"`
	// Alerts say what is due and was not renewed; Warnings what was renewed with a flaw.
	Alerts   []verdict.Reason `json:"alerts,omitempty"`
	Warnings []verdict.Reason `json:"warnings,omitempty"`
}

// Damage is a file that does not match what was sealed.
type Damage struct {
	Path  string
	Fault integrity.Fault
}

// Codes of alerts and warnings.
const (
	CodeStuck      = "renewal-would-not-help"
	CodeFailed     = "renewal-failed"
	CodeIncomplete = "validation-data-missing"
)

func (res *Result) alert(code, format string, args ...any) {
	res.Alerts = append(res.Alerts, verdict.Reason{Code: code, Message: fmt.Sprintf(format, args...)})
}

func (res *Result) warn(code, format string, args ...any) {
	res.Warnings = append(res.Warnings, verdict.Reason{Code: code, Message: fmt.Sprintf(format, args...)})
}

// Run renews what is due. What keeps a chain from being renewed is an alert in the result; an
// error means that the index cannot be used or that ctx ended.
func (r *Renewer) Run(ctx context.Context, o Options) (*Result, error) {
	if !o.DryRun {
		if err := r.observe(ctx); err != nil {
			return nil, err
		}
	}
	rules := Rules{Now: r.Now(), Lead: r.Lead, MaxDocuments: r.MaxDocuments, Force: o.Force}
	plan, err := r.plan(rules, o, nil)
	if err != nil {
		return nil, err
	}
	res := &Result{Due: Expiries(slices.Concat(slices.Concat(plan.Groups...), plan.Stuck), r.Lead)}
	// Chains that this run has dealt with or made are left out when it plans again.
	settled := map[uint64]bool{}
	var noGain []Chain
	for len(plan.Groups) > 0 {
		group := plan.Groups[0]
		plan.Groups = plan.Groups[1:]
		if o.DryRun {
			res.Renewed, res.Links, res.Timestamps = res.Renewed+len(group), res.Links+1, res.Timestamps+1
			continue
		}
		made, err := r.renew(ctx, group, rules, o, res)
		for _, c := range group {
			settled[c.Number] = true
		}
		switch {
		case ctx.Err() != nil:
			return res, ctx.Err()
		case errors.Is(err, errNoGain):
			// The time-stamp just bought shows what the authority can give; no other group need try.
			if plan, err = r.plan(rules, o, settled); err != nil {
				return res, err
			}
			noGain = append(noGain, group...)
		case err != nil:
			// The signer, the authority or the disk has failed, and would fail the next group too.
			res.alert(CodeFailed, "renewal stopped with %d chains still due: %v; the next run tries again",
				len(group)+len(slices.Concat(plan.Groups...)), err)
			plan.Groups = nil
		case made != nil:
			settled[made.Number] = true
		}
	}
	for _, e := range Expiries(append(noGain, plan.Stuck...), r.Lead) {
		res.alert(CodeStuck, "%d chains are due before %s, but a link made now would end no later: a time-stamp authority or signing key that lasts longer is needed",
			e.Chains, e.Describe())
	}
	return res, nil
}

func (r *Renewer) plan(rules Rules, o Options, without map[uint64]bool) (Plan, error) {
	return store.Read(r.Archive, func(tx *store.Tx) Plan {
		chains := singly(tx, r.Validation.Calendar, Chains(tx, r.Validation.Calendar), rules.concern)
		chains = slices.DeleteFunc(chains, func(c Chain) bool { return c.cohort == nil && without[c.Number] })
		rules.Ceiling = r.ceiling(tx, chains, o).Earlier(r.SignerEnds)
		return NewPlan(chains, rules)
	})
}

// observe brings up to date what a plan depends on besides the journal.
func (r *Renewer) observe(ctx context.Context) error {
	if err := r.Archive.Settle(); err != nil {
		return err
	}
	chains, err := store.Read(r.Archive, func(tx *store.Tx) []Chain { return Chains(tx, r.Validation.Calendar) })
	if err != nil {
		return err
	}
	if err := r.watchRevocations(ctx, chains); err != nil {
		return err
	}
	if err := r.watchPolicies(chains); err != nil {
		return err
	}
	// A damaged file whose last good hash is about to end may have been put back unannounced.
	var ending []integrity.Entry
	for _, c := range chains {
		for _, carried := range c.Carried {
			if h := carried.Digest.Hash; !r.Lasts(h) && r.Validation.Calendar.Accepts(h.Algorithm(), r.Now()) {
				ending = append(ending, integrity.Entry{File: carried.Path, Digest: carried.Digest})
			}
		}
	}
	found, here := make([]Damage, len(ending)), r.reader()
	here.Workers = nil // they are most likely still damaged, which only a read here can settle
	err = here.CheckAll(ctx, len(ending), func(i int) integrity.Read { return integrity.Read{Entry: ending[i]} },
		func(i int, _ store.Digest, fault integrity.Fault) { found[i] = Damage{ending[i].File, fault} })
	if err = cmp.Or(err, ctx.Err()); err != nil {
		return err
	}
	return r.noteFaults(found)
}

// singly is the function of that name, on the index as it is now.
func (r *Renewer) singly(chains []Chain, chosen func(Chain) bool) ([]Chain, error) {
	return store.Read(r.Archive, func(tx *store.Tx) []Chain { return singly(tx, r.Validation.Calendar, chains, chosen) })
}

func (r *Renewer) reader() integrity.Reader {
	return integrity.Reader{Open: integrity.Stored(r.Archive), Progress: r.Progress, Workers: r.Workers}
}

func (r *Renewer) noteFaults(found []Damage) error {
	if len(found) == 0 {
		return nil
	}
	return r.Archive.Update(func(tx *store.Tx) error {
		for _, d := range found {
			if !tx.DisposedPath(d.Path) {
				integrity.NoteFault(tx, d.Path, d.Fault)
			}
		}
		return nil
	})
}
