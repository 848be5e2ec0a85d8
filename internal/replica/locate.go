package replica

import (
	"context"
	"errors"
	"fmt"

	"example.com/archived/internal/pki/verdict"
	"example.com/archived/internal/store"
)

// maxCompared is how far back two damaged journals are searched for a segment that both have.
const maxCompared = 100

func errForked(number uint64) error {
	return refuse("its journal differs from this archive's at segment %d: it is another archive's, or one of the two went its own way. "+
		"Compare them with `archived log --archive`, and give this archive an empty folder", number)
}

// locate finds how far a replica has come, and refuses one whose journal is not the beginning of
// the archive's. Each segment names the one before, so one comparison settles that.
func (s *Set) locate(v *visit) (err error) {
	if v.last, err = lastSegment(v, v.State().Segment); err != nil {
		return err
	}
	totals, err := s.Store.Totals()
	if err != nil {
		return err
	}
	related := v.last == 0 || s.recovering || v.marker != nil && string(v.marker.Archive) == s.Dir
	shared := min(v.last, totals.Segment)
	if shared == 0 && v.last > 0 && v.format.Version != 0 && v.format.Rehearsal != s.Format.Rehearsal {
		return refuse("only one of it and this archive is a rehearsal; `archived recover` makes an archive of it")
	}
	for number := shared; number > 0 && shared-number < maxCompared; number-- {
		theirs, err := soundSegment(v, number)
		if err != nil {
			return err
		}
		ours := &store.Segment{Digest: totals.SegmentDigest}
		if number != totals.Segment || totals.Incomplete {
			if ours, err = soundSegment(s.Store, number); err != nil {
				return err
			}
		}
		if theirs == nil || ours == nil {
			continue
		}
		if related = theirs.Digest.Equal(ours.Digest); !related {
			return errForked(number)
		}
		break
	}
	switch {
	case !related:
		return refuse("nothing shows that its journal is this archive's")
	case v.last > totals.Segment:
		return &refusal{CodeAhead, fmt.Sprintf("it has %d journal segments and the archive only %d, as after a restore from an older backup. "+
			"`archived verify --repair` fetches what the archive lacks; if that is not wanted, take the replica out of the settings", v.last, totals.Segment)}
	case !s.recovering && (v.last == 0 || v.last != v.State().Segment): // it is not as it was left
		return s.checkLinks(v)
	}
	return nil
}

// checkLinks finds a replica that is ahead although it has lost the segments that would show it.
func (s *Set) checkLinks(v *visit) error {
	var newest uint64
	for path, err := range v.List(store.ChainsDir) {
		if ends(err) {
			return err
		}
		if number, _, ok := store.LinkNumber(path); ok {
			newest = max(newest, number)
		}
	}
	totals, err := s.Store.Totals()
	if err != nil || newest <= totals.LastLink {
		return err
	}
	return &refusal{CodeAhead, fmt.Sprintf("it has %d links and the archive only %d, and neither journal records the rest. "+
		"`archived recover` makes an archive of all that it has; if that is not wanted, take the replica out of the settings", newest, totals.LastLink)}
}

// lastSegment lists the journal only if the segment that was its last is gone.
func lastSegment(files store.Files, before uint64) (uint64, error) {
	for number := before; ; number++ {
		switch there, err := exists(files, store.SegmentPath(number)); {
		case err != nil:
			return 0, err
		case !there && number == before:
			return store.LastSegment(files)
		case !there:
			return number - 1, nil
		}
	}
}

// soundSegment returns nil for a segment that is damaged or missing.
func soundSegment(files store.Files, number uint64) (*store.Segment, error) {
	segment, err := store.ReadSegment(files, number)
	if ends(err) {
		return nil, err
	}
	return segment, nil
}

// ends reports whether an error says nothing about the file that was being read.
func ends(err error) bool {
	return errors.Is(err, store.ErrUnavailable) || errors.Is(err, context.Canceled) || errors.Is(err, context.DeadlineExceeded)
}

func isAhead(err error) bool {
	refused, ok := errors.AsType[*refusal](err)
	return ok && refused.code == CodeAhead
}

// Ahead returns the problem of a replica that has what the archive has lost, or else nil. Anything
// that the archive then recorded would part the two for good.
func (s *Set) Ahead(ctx context.Context) *verdict.Reason {
	for _, r := range s.Replicas {
		v, err := s.look(ctx, r)
		if err == nil {
			err = s.checkOwner(ctx, v)
		}
		if err == nil {
			err = s.locate(v)
		}
		if isAhead(err) {
			problem := r.problem(err)
			r.change(func(state *State) { state.Problem = problem })
			return &problem
		}
	}
	return nil
}
