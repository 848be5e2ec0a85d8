package renew

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"example.com/archived/internal/formats/cades"
	"example.com/archived/internal/integrity"
	"example.com/archived/internal/parallel"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/verdict"
	"example.com/archived/internal/store"
)

// errNoGain is the cause when the new link would move no deadline, and is therefore not kept.
var errNoGain = errors.New("the new link ends no later")

// predecessor is a chain on its way into a new link.
type predecessor struct {
	Chain
	entries []integrity.Entry
	// completed is the entry for the head with its validation data added.
	completed integrity.Entry
	missing   []verdict.Reason
	// refusal is why the chain stays as it is for now.
	refusal *verdict.Reason
}

// renew makes one link that takes over the group, in the steps of clause B.1. It returns nil
// without an error if every chain had to be left out.
func (r *Renewer) renew(ctx context.Context, group []Chain, rules Rules, o Options, res *Result) (*store.Link, error) {
	newest := slices.MaxFunc(group, func(a, b Chain) int { return a.Time.Compare(b.Time) }).Time
	h, outlive := r.hashFor(group, o), lastSignerEnd(group)
	if err := r.signerHelps(group, rules, h, outlive); err != nil {
		return nil, err
	}
	if err := r.After(ctx, newest); err != nil {
		return nil, err
	}
	batch, err := r.Archive.Begin()
	if err != nil {
		return nil, err
	}
	defer batch.Close()

	ready, err := r.complete(ctx, batch, group, h, o, res)
	if err != nil || len(ready) == 0 {
		return nil, err
	}
	entries, err := r.rehash(ctx, ready, h, res)
	if err != nil {
		return nil, err
	}
	for _, p := range ready {
		entries = append(entries, p.completed)
	}
	link, err := r.Sign(ctx, entries, h, outlive)
	if err != nil {
		return nil, err
	}
	res.Timestamps++

	record := link.Record()
	fresh, err := store.Read(r.Archive, func(tx *store.Tx) Chain { return ChainOf(tx, record, r.Validation.Calendar) })
	if err != nil {
		return nil, err
	}
	if !slices.ContainsFunc(ready, func(p *predecessor) bool { return rules.Helps(p.Deadlines, fresh.Deadlines) }) {
		return nil, errNoGain
	}
	if !link.Time.After(newest) {
		return nil, fmt.Errorf("the new time-stamp says %s, which is not after the %s of a link that it renews: check the clocks",
			link.Time.Format(time.RFC3339), newest.Format(time.RFC3339))
	}
	for _, p := range ready {
		if record.Lapse = record.Lapse.Earlier(p.Lapse); integrity.Passed(p.Proof, link.Time) {
			record.Lapse = record.Lapse.Earlier(p.Proof)
		}
	}
	if err := r.Commit(ctx, batch, link, record); err != nil {
		return nil, err
	}
	res.count(link, record, ready)
	return record, nil
}

// count adds a committed link to the result, with what was wrong with the chains that it took over.
func (res *Result) count(link *integrity.Link, record *store.Link, ready []*predecessor) {
	res.Timestamps += record.Timestamps() - 1 // the link's own is counted even if it is not kept
	res.Renewed, res.Links = res.Renewed+len(ready), res.Links+1
	for _, p := range ready {
		if integrity.Passed(p.Proof, link.Time) {
			res.warn(integrity.CodeLapsed, "%s had lapsed on %s; its documents are proven only from now on", p.Path, p.Proof.Describe())
		}
		for _, m := range p.missing {
			res.warn(CodeIncomplete, "%s was renewed although %s", p.Path, m.Message)
		}
	}
}

func lastSignerEnd(group []Chain) (last time.Time) {
	for _, c := range group {
		for _, end := range c.Ends {
			if end.Cause == verdict.CauseSigner && end.Time.After(last) {
				last = end.Time
			}
		}
	}
	return last
}

// signerHelps returns errNoGain if our own key and hash already rule out a later deadline. That is
// known without reading a file or buying a time-stamp.
func (r *Renewer) signerHelps(group []Chain, rules Rules, h pki.Hash, outlive time.Time) error {
	signer, err := r.Signer(outlive)
	if err != nil {
		return fmt.Errorf("getting the signing key: %w", err)
	}
	own := &store.Link{Basis: integrity.SignerBasis(signer, h)}
	best, err := store.Read(r.Archive, func(tx *store.Tx) Chain { return ChainOf(tx, own, r.Validation.Calendar) })
	if err == nil && !slices.ContainsFunc(group, func(c Chain) bool { return rules.Helps(c.Deadlines, best.Deadlines) }) {
		return errNoGain
	}
	return err
}

// hashFor keeps the hash that a chain was moved to, unless the usual one is longer or that one is
// about to end.
func (r *Renewer) hashFor(group []Chain, o Options) pki.Hash {
	if o.Hash != 0 {
		return o.Hash
	}
	usual := r.Hash()
	h := usual
	for _, c := range group {
		if c.Hash != 0 && r.Lasts(c.Hash) && (c.Hash.Size() > h.Size() || h == usual && c.Hash.Size() == h.Size() && c.Hash > h) {
			h = c.Hash
		}
	}
	return h
}

// readHead returns a chain's newest link, if it is the one that was written.
func (r *Renewer) readHead(c Chain) (*integrity.Link, error) {
	der, err := integrity.ReadLink(integrity.Stored(r.Archive), c.Path)
	if err != nil {
		return nil, fmt.Errorf("it is %s", integrity.FaultOf(err))
	}
	if !c.Digest.Matches(der) {
		return nil, fmt.Errorf("it is %s", integrity.Changed)
	}
	return integrity.ParseLink(der, r.Validation)
}

// complete puts each head, with its certificates and revocation data added, into the batch. It
// returns the chains that can go on, and raises an alert for each of the others.
func (r *Renewer) complete(ctx context.Context, batch store.Batch, group []Chain, h pki.Hash, o Options, res *Result) ([]*predecessor, error) {
	all := make([]*predecessor, len(group))
	err := parallel.For(ctx, len(group), func(ctx context.Context, i int) error {
		p := &predecessor{Chain: group[i]}
		all[i] = p
		completed, err := r.completeOne(ctx, p, o)
		if err != nil || p.refusal != nil {
			return err
		}
		p.completed = integrity.PreviousEntry(store.CompletedPath(p.Path), store.DigestOf(h, completed))
		return store.Put(batch, p.completed.File, completed)
	})
	if err != nil {
		return nil, err
	}
	return slices.DeleteFunc(all, func(p *predecessor) bool {
		if p.refusal != nil {
			res.Alerts = append(res.Alerts, *p.refusal)
		}
		return p.refusal != nil
	}), nil
}

func (r *Renewer) completeOne(ctx context.Context, p *predecessor, o Options) ([]byte, error) {
	refuse := func(code, format string, args ...any) ([]byte, error) {
		p.refusal = &verdict.Reason{Code: code, Message: p.Path + " was not renewed: " + fmt.Sprintf(format, args...)}
		return nil, ctx.Err()
	}
	link, err := r.readHead(p.Chain)
	if err == nil {
		err = r.CheckIntact(ctx, link.Raw)
	}
	if err != nil {
		return refuse(integrity.CodeLinkChanged, "%v; put the link back from a copy, since renewal would hide the damage", err)
	}
	if f, err := r.Archive.Open(store.CompletedPath(p.Path)); err == nil {
		_ = f.Close()
		return refuse(integrity.CodeLinkMissing, "%s shows that it was renewed before, by a link that is lost; put that link back and run `archived reindex`, or else move this file out of the archive",
			store.CompletedPath(p.Path))
	}
	opts := r.Validation
	opts.At = r.Now()
	completed, missing, err := cades.Complete(ctx, link.Raw, opts)
	if err == nil && len(completed) > integrity.MaxLinkSize {
		err = errors.New("its validation data is too large")
	}
	if err != nil {
		return refuse(CodeFailed, "%v", err)
	}
	// What is left out now is missing for good, so wait for it while there is time and hope.
	lastChance := p.Proof.Time.Add(-LastChance(r.Lead))
	hope := integrity.NamesStatus(slices.Concat(link.SignerPath, link.TSAPath)) && p.Plan.Cause != verdict.CauseRevoked
	if len(missing) > 0 && hope && !o.AllowIncomplete && opts.At.Before(lastChance) {
		return refuse(CodeIncomplete, "%s; from %s, or with --allow-incomplete, it is renewed without that",
			missing[0].Message, lastChance.Format(time.DateOnly))
	}
	p.entries, p.missing = link.Entries, missing
	return completed, nil
}

// rehash lists afresh all that the heads list: first the documents that are kept, then the earlier links.
func (r *Renewer) rehash(ctx context.Context, ready []*predecessor, h pki.Hash, res *Result) ([]integrity.Entry, error) {
	var objects, links []integrity.Entry
	for _, p := range ready {
		for _, e := range p.entries {
			if role := e.Role(); role == integrity.RolePrevious || role == integrity.RoleEarlier {
				links = append(links, e)
			} else {
				objects = append(objects, e)
			}
		}
		p.entries = nil
	}
	objects, err := store.Read(r.Archive, func(tx *store.Tx) []integrity.Entry {
		return slices.DeleteFunc(objects, func(e integrity.Entry) bool { return e.Disposed(tx) })
	})
	if err != nil {
		return nil, err
	}
	entries, faults, err := r.reader().Rehash(ctx, append(objects, links...), h)
	if err != nil {
		return nil, err
	}
	changes, err := store.Read(r.Archive, func(tx *store.Tx) (changes []Damage) {
		for i, e := range entries {
			if noted, _ := store.Damage.Get(tx, e.File); integrity.Fault(noted) != faults[i] {
				changes = append(changes, Damage{e.File, faults[i]})
			}
			if faults[i] != "" {
				res.Damaged = append(res.Damaged, Damage{e.File, faults[i]})
			}
		}
		return changes
	})
	if err != nil {
		return nil, err
	}
	return entries, r.noteFaults(changes)
}
