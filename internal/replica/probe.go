package replica

import (
	"context"
	"errors"

	"example.com/archived/internal/pki/verdict"
	"example.com/archived/internal/store"
)

// Sight is what [Set.Probe] saw of a replica.
type Sight struct {
	// Problem is what would keep it from being brought up to date; zero if nothing would.
	Problem verdict.Reason
	// Segment is the last segment that it has.
	Segment uint64
}

// Probe looks at a replica in a folder as [Set.Sync] would, but changes neither it nor its state. Without
// compare it does not need the archive's journal, and cannot tell whether the replica follows that.
func (s *Set) Probe(ctx context.Context, r *Replica, compare bool) (sight Sight) {
	v, err := s.look(ctx, r)
	switch {
	case errors.Is(err, errBlank) && r.State().Mount == "": // it is yet to be made
		if err = nil; store.CanCreate(r.Path) != nil {
			err = refuse("it holds files of its own, and no %s file", store.ReplicaFile)
		}
	case err != nil:
	default:
		if err = s.checkOwner(ctx, v); err == nil && compare {
			err = s.locate(v)
		} else if err == nil {
			v.last, err = lastSegment(v, r.State().Segment)
		}
		sight.Segment = v.last
	}
	if err != nil {
		sight.Problem = r.problem(err)
	}
	return sight
}
