package replica

import (
	"context"
	"slices"
	"strings"

	"example.com/archived/internal/pki/verdict"
	"example.com/archived/internal/store"
)

// Repair is a request to mend an archive and its replicas from one another.
type Repair struct {
	// Documents, unless nil, limits it to these and the links of their chains.
	Documents []*store.Object
	// Hold keeps documents from being disposed of until release is called.
	Hold func(context.Context) (release func(), err error)
	// Found is told of each file that was not sound, whether or not it could be mended. Of the
	// archive's own files it is told only those that were.
	Found func(Finding)
}

// RepairResult is what a repair could not do.
type RepairResult struct {
	// Skipped has the problem of each replica that could not be read or written.
	Skipped []verdict.Reason
	// Gap is set if the journal has segments beyond a lost one that the index cannot get past.
	Gap bool
}

type repairer struct {
	*Set
	Repair
	RepairResult
	// sources may be any archive's, since digests decide. trusted are those with this one's journal.
	sources, trusted []source
	// targets are the replicas to mend.
	targets []*Replica
	// reindex is set once a file has come back that the index is made from.
	reindex bool
}

// Repair reads every file of every copy, and puts back each that is changed or missing from a copy
// that has the sealed bytes. It also fetches what a replica has beyond the archive's journal.
func (s *Set) Repair(ctx context.Context, request Repair) (RepairResult, error) {
	r := &repairer{Set: s, Repair: request, sources: []source{s.own()}, trusted: []source{s.own()}}
	// The journal comes first, because it says what else there must be. Mending it may show that a
	// replica is the archive's own after all, so the replicas are surveyed again.
	last, err := r.survey(ctx)
	if err == nil && r.Documents == nil {
		err = r.mendJournal(ctx, last)
	}
	if err == nil {
		_, err = r.survey(ctx)
	}
	if err == nil {
		err = r.mendFiles(ctx)
	}
	if r.reindex {
		if _, failed := s.Store.Rebuild(); err == nil {
			err = failed
		}
	}
	return r.RepairResult, err
}

// survey finds the sources, and returns the last segment that any trusted copy has.
func (r *repairer) survey(ctx context.Context) (last uint64, _ error) {
	r.sources, r.trusted, r.Skipped = r.sources[:1], r.trusted[:1], nil
	for _, replica := range r.Replicas {
		v, err := r.look(ctx, replica)
		if err == nil {
			r.sources = append(r.sources, source{replica.name, v})
			err = r.locate(v)
		}
		if isAhead(err) && !r.recovering { // what a copy of this archive went on to do is not wanted
			if rival := r.checkOwner(ctx, v); rival != nil {
				err = rival
			}
		}
		if err == nil || isAhead(err) {
			r.trusted, last = append(r.trusted, source{replica.name, v}), max(last, v.last)
		} else if r.recovering {
			return 0, err
		}
	}
	return last, ctx.Err()
}

func (r *repairer) mendJournal(ctx context.Context, last uint64) error {
	totals, err := r.Store.Totals()
	if err != nil {
		return err
	}
	own, err := store.LastSegment(r.Store)
	if err != nil {
		return err
	}
	// A segment that is committed meanwhile is sound, and one that the index lacks is applied below.
	at := Cursor{Number: totals.Segment + 1, Want: totals.SegmentDigest}
	if last = max(last, own); last > totals.Segment {
		at = Cursor{Number: last + 1}
	}
	mended := false
	for at.Stage == stageJournal {
		p := new(Part)
		if err := journalPart(p, at, r.sources, r.trusted); err != nil {
			return err
		}
		findings, err := r.mendOwn(ctx, p.items)
		if err != nil {
			return err
		}
		mended, at = mended || len(findings) > 0, p.Next
	}
	if mended && last > totals.Segment || totals.Incomplete {
		if _, err := r.Store.Rebuild(); err != nil {
			return err
		}
	}
	if err := r.Store.Settle(); err != nil {
		return err
	}
	totals, err = r.Store.Totals()
	if r.Gap = totals.Segment < last; err == nil && totals.Incomplete {
		err = r.mendLinks(ctx)
	}
	return err
}

// mendLinks is for a journal with a hole. Only the links then know the documents that it recorded.
func (r *repairer) mendLinks(ctx context.Context) error {
	mended := false
	for at := (Cursor{Stage: stageChains}); !at.Done(); {
		p, err := r.part(ctx, at, r.sources)
		if err != nil {
			return err
		}
		findings, err := r.mendOwn(ctx, slices.DeleteFunc(p.items, func(it item) bool { return it.document != 0 }))
		if err != nil {
			return err
		}
		mended, at = mended || len(findings) > 0, p.Next
	}
	if !mended {
		return nil
	}
	_, err := r.Store.Rebuild()
	return err
}

// mendOwn returns the files that it put back into the archive.
func (r *repairer) mendOwn(ctx context.Context, items []item) ([]Finding, error) {
	findings, err := r.ensure(ctx, r.Store, items, r.sources[1:]...)
	if err != nil {
		return nil, err
	}
	findings = slices.DeleteFunc(findings, func(f Finding) bool { return f.From == "" })
	var mended []item
	for _, f := range findings {
		r.Found(f)
		mended = append(mended, item{path: f.Path})
		r.reindex = r.reindex || strings.HasPrefix(f.Path, store.NamesDir+"/")
	}
	_, err = r.note(nil, mended, nil)
	return findings, err
}

func (r *repairer) mendFiles(ctx context.Context) error {
	for _, from := range r.trusted[1:] {
		mended, err := r.takeLoose(from)
		for _, f := range mended {
			r.Found(f)
		}
		if err != nil && (r.recovering || !ends(err)) {
			return err
		}
	}
	for _, replica := range r.Replicas {
		if r.recovering {
			break
		}
		if err := r.Refresh(ctx, replica); err != nil {
			r.Skipped = append(r.Skipped, replica.problem(err))
		} else {
			r.targets = append(r.targets, replica)
		}
	}
	var at Cursor
	if r.Documents != nil {
		at.Stage = stageUnsealed
	}
	for !at.Done() {
		release, err := r.Hold(ctx)
		if err != nil {
			return err
		}
		at, err = r.mendPart(ctx, at)
		if release(); err != nil {
			return err
		}
	}
	return nil
}

func (r *repairer) mendPart(ctx context.Context, at Cursor) (Cursor, error) {
	p, err := r.part(ctx, at, r.sources)
	if err != nil {
		return at, err
	}
	if r.Documents != nil {
		asked := func(it item) bool {
			return slices.ContainsFunc(r.Documents, func(o *store.Object) bool { return o.ID == it.document })
		}
		if !slices.ContainsFunc(p.items, asked) {
			return p.Next, nil
		}
		p.items = slices.DeleteFunc(p.items, func(it item) bool { return it.document != 0 && !asked(it) })
	}
	if at.Stage != stageJournal {
		if _, err := r.mendOwn(ctx, p.items); err != nil {
			return at, err
		}
	}
	r.targets = slices.DeleteFunc(r.targets, func(replica *Replica) bool {
		err := r.mendReplica(ctx, replica, p)
		if err != nil {
			r.Skipped = append(r.Skipped, replica.problem(err))
		}
		return err != nil
	})
	return p.Next, ctx.Err()
}

func (r *repairer) mendReplica(ctx context.Context, replica *Replica, p *Part) error {
	// The long reading comes first, so that it keeps no new file out of the replica.
	found, err := r.auditReplica(ctx, replica, p, p.items)
	if err != nil || len(found) == 0 {
		return err
	}
	bad := map[string]bool{}
	for _, f := range found {
		bad[f.Path] = true
	}
	items := slices.DeleteFunc(slices.Clone(p.items), func(it item) bool { return !bad[it.path] })
	return r.change(ctx, replica, func(v *visit) error {
		// The archive's own copy has just been mended from all the others.
		findings, err := r.ensure(ctx, v, items, r.own())
		if err == nil {
			findings, err = r.note(replica, items, findings)
		}
		for _, f := range findings {
			r.Found(f)
		}
		return err
	})
}
