package trust

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"example.com/archived/internal/formats/trustlist"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/ltv"
)

const (
	// downloads is how many national lists are fetched at a time, so that a slow server holds up no others.
	downloads = 4
	// futureSlack is how far ahead of our clock a list may be dated.
	futureSlack = 24 * time.Hour
)

// Refresher is what refreshing needs from outside.
type Refresher struct {
	// Download is nil while the network is off; sources with an address are then left as they are.
	Download Download
	// Options give the time, the calendar, and the revocation data for the seal of a policy list.
	ltv.Options
}

// refresh is the work on one source.
type refresh struct {
	Refresher
	Source
	ctx   context.Context
	shelf Shelf
	held  Register
}

// Refresh brings every source up to date and returns the new register. A list that cannot be had or
// is refused keeps its last good file, and its record says why. An error concerns the shelf or ctx.
func (s Shelf) Refresh(ctx context.Context, sources []Source, with Refresher) (Register, error) {
	before, err := s.Register()
	if err != nil {
		return nil, err
	}
	after := slices.Clone(before)
	// The seal of a policy list may be trusted through a trusted list, so those go first.
	for _, policies := range []bool{false, true} {
		for _, source := range sources {
			if source.Policies != policies || source.Remote() && with.Download == nil {
				continue
			}
			r := &refresh{Refresher: with, Source: source, ctx: ctx, shelf: s, held: after}
			var records Register
			if policies {
				records = r.policyList(s.Load(after, sources).Trust(nil))
			} else {
				records = r.lists()
			}
			after = append(slices.DeleteFunc(after, func(rec Record) bool { return rec.Source == source.Location }), records...)
		}
	}
	if err := ctx.Err(); err != nil || slices.Equal(before, after) {
		return before, err
	}
	return after, s.save(before, after)
}

// lists refreshes a trusted list or a list of lists, and then the national lists of the latter.
func (r *refresh) lists() Register {
	own := r.held.find(r.Location, "")
	last, _ := r.shelf.list(own)
	list, pivots, err := r.ownList(&own, last)
	if r.settle(&own, err); err != nil {
		list = last
	}
	if list == nil { // nothing says which parts there should be
		return append(r.parts(""), own)
	}
	national := make(Register, len(list.Pointers))
	var group errgroup.Group
	group.SetLimit(downloads)
	for i, pointer := range list.Pointers {
		// One that is left out keeps its record, against a rollback when it is wanted again.
		if national[i] = r.held.find(r.Location, pointer.Territory); r.wants(pointer.Territory) {
			group.Go(func() error {
				r.settle(&national[i], r.nationalList(&national[i], pointer))
				return nil
			})
		}
	}
	_ = group.Wait() // failures are in the records
	if len(pivots) == 0 {
		pivots = r.parts(KindPivot)
	}
	return slices.Concat(Register{own}, pivots, slices.DeleteFunc(national, func(rec Record) bool { return rec.Kind == "" }))
}

// parts returns the held records of one kind, or of all, that came through the source's own file.
func (r *refresh) parts(kind string) Register {
	return slices.DeleteFunc(slices.Clone(r.held), func(rec Record) bool {
		return rec.Source != r.Location || rec.Part == "" || kind != "" && rec.Kind != kind
	})
}

func (r *refresh) settle(rec *Record, err error) {
	if err != nil {
		rec.Failure = fmt.Sprintf("%.500v", err)
	} else {
		rec.Checked, rec.Failure = r.At, ""
	}
}

func (r *refresh) ownList(rec *Record, last *trustlist.List) (*trustlist.List, Register, error) {
	if rec.Kind == "" {
		rec.Kind = KindList
	}
	data, err := r.get(trustlist.MaxSize)
	if err != nil {
		return nil, nil, err
	}
	list, err := trustlist.Read(r.ctx, data)
	if err != nil {
		return nil, nil, err
	}
	// Each issue of a list of lists names who may sign the next, so a key that was retired stays
	// retired. The settings take over again when they change.
	signers, since, configured := r.Signers, 0, sha256Of(pki.EncodePEM(r.Signers...))
	if last != nil && len(last.NextSigners) > 0 && rec.Signers == configured {
		if signers, since = last.NextSigners, last.Sequence; sha256Of(data) == rec.SHA256 {
			return list, nil, nil
		}
	}
	var pivots Register
	if err = list.SignedBy(signers, r.Calendar, r.At); errors.Is(err, trustlist.ErrSigner) && len(list.Pivots) > 0 {
		pivots, err = r.followPivots(list, signers, since)
	}
	if err == nil {
		err = r.accept(rec, list, data)
	}
	if err != nil {
		return nil, nil, err
	}
	rec.Signers = configured
	return list, pivots, nil
}

// followPivots goes from the known signers to that of list through the earlier issues that changed
// them, oldest first (ETSI TS 119 615, clause 4.1). Pivots from before the known signers are passed over.
func (r *refresh) followPivots(list *trustlist.List, signers []*pki.Certificate, since int) (used Register, _ error) {
	var trouble error
	for _, address := range slices.Backward(list.Pivots) {
		data, err := r.getPivot(address, trustlist.MaxSize)
		var pivot *trustlist.List
		if err == nil {
			pivot, err = trustlist.Read(r.ctx, data)
		}
		if err != nil {
			// The pivot that is missing may be the one that retires the signer.
			if trouble = fmt.Errorf("the pivot %.200s cannot be used: %w", address, err); len(used) > 0 {
				return nil, trouble
			}
			continue
		}
		if pivot.Sequence <= since || pivot.Sequence > list.Sequence || pivot.SignedBy(signers, r.Calendar, pivot.Issued) != nil {
			continue
		}
		rec := Record{Source: r.Location, Part: address, Checked: r.At}
		if err := r.accept(&rec, pivot, data); err != nil {
			return nil, err
		}
		rec.Kind, signers, since = KindPivot, pivot.NextSigners, pivot.Sequence
		used = append(used, rec)
	}
	err := list.SignedBy(signers, r.Calendar, r.At)
	if err != nil && trouble != nil {
		err = fmt.Errorf("%w, and %w", err, trouble)
	}
	return used, err
}

func (r *refresh) nationalList(rec *Record, pointer trustlist.Pointer) error {
	rec.Kind, rec.Territory = KindList, pointer.Territory
	data, err := r.getLinked(pointer.Location, pointer.Territory+".xml", trustlist.MaxSize)
	if err != nil {
		return err
	}
	list, err := trustlist.Read(r.ctx, data)
	if err != nil {
		return err
	}
	if list.Territory != pointer.Territory || list.OfLists {
		return fmt.Errorf("it is a list of %.20q", list.Territory)
	}
	if err := list.SignedBy(pointer.Signers, r.Calendar, r.At); err != nil {
		return err
	}
	return r.accept(rec, list, data)
}

// accept makes a verified list the one of its record, unless that would be a step back.
func (r *refresh) accept(rec *Record, list *trustlist.List, data []byte) error {
	switch {
	case rec.SHA256 != "" && list.Territory != rec.Territory:
		return fmt.Errorf("it is a list of %.20q, and the one held is of %s", list.Territory, rec.Territory)
	case list.Sequence < rec.Sequence || list.Sequence == rec.Sequence && list.Issued.Before(rec.Issued):
		return fmt.Errorf("%w: number %d of %s, against number %d", ErrOlder, list.Sequence, list.Issued.Format(time.DateOnly), rec.Sequence)
	case list.Issued.After(r.At.Add(futureSlack)):
		return fmt.Errorf("it is dated %s; check the clock", list.Issued.Format(time.DateOnly))
	}
	if err := r.shelf.put(rec, data); err != nil {
		return err
	}
	if rec.Kind = KindList; list.OfLists {
		rec.Kind = KindListOfLists
	}
	rec.Territory, rec.Sequence, rec.Issued, rec.NextUpdate = list.Territory, list.Sequence, list.Issued, list.NextUpdate
	rec.Name = fmt.Sprintf("list-%.8s-%d.xml", list.Territory, list.Sequence)
	return nil
}

// ErrOlder is the cause when a list is refused because a newer one is held.
var ErrOlder = errors.New("it is older than the list that is held")
