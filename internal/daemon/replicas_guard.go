package daemon

import (
	"context"
	"errors"
	"slices"
	"sync/atomic"

	"example.com/archived/internal/pki/verdict"
	"example.com/archived/internal/replica"
	"example.com/archived/internal/store"
)

// An archive and its replica part for good once each has a segment that the other lacks. This file
// keeps a command from doing that to a replica that is opened as an archive, or to an archive that
// has been put back to before its replica.

// copies is what an open archive knows of its replicas.
type copies struct {
	replica.Tracker
	// level is set once no replica was found to be ahead; until then, ahead is the last one's problem.
	level atomic.Bool
	ahead atomic.Pointer[verdict.Reason]
}

// changing are the operations that are called in order to change the archive. recording are those
// that only leave a record or a key in it.
var (
	changing  = []string{"serve", "store", "seal", "examine", "renew", "hold", "release", "dispose", "finish-disposals", "import-policy", "refresh", "repair"}
	recording = []string{"verify", "verify-against", "export", "roots", "confirm-clock", "token-create", "token-revoke"}
)

// called takes note of an operation, for [Conn.Finish].
func (c *Conn) called(op string, request any, err error) {
	if _, refused := errors.AsType[*UsageError](err); !refused && !isForecast(request) && (slices.Contains(changing, op) || slices.Contains(recording, op)) {
		c.wrote.Store(true)
	}
}

// guard refuses an operation that would part copies, or keeps it from leaving a record.
func (s *session) guard(ctx context.Context, op string, request any) error {
	if err := s.needRecovered(); err != nil {
		return err
	}
	changes := slices.Contains(changing, op) && !isForecast(request)
	marker, err := replica.ReadMarker(store.DiskAt(s.Dir))
	switch {
	case err != nil:
		return err
	case marker != nil && !changes:
		s.store.Files = frozen{s.store.Files, errors.New("this folder is a replica, or a copy of one")}
		return nil
	case marker != nil:
		if err := marker.Promote(s.Dir); err != nil {
			return &UsageError{err}
		}
		s.Log.Warn("this folder was a replica, and is an archive of its own from now on")
	}
	if !changes && !slices.Contains(recording, op) {
		return nil
	}
	switch problem := s.replicaAhead(ctx); {
	case problem == nil:
	case op == "repair": // which fetches what the archive lacks
	case changes:
		return usage("nothing was changed, because %s", problem.Message)
	default:
		s.store.Files = frozen{s.store.Files, errors.New("a replica is ahead of the archive")}
	}
	return nil
}

// replicaAhead says which replica has what the archive has lost; nil if none has.
func (s *session) replicaAhead(ctx context.Context) *verdict.Reason {
	if len(s.settings.Replicas) == 0 || s.copies.level.Load() {
		return nil
	}
	problem := s.replicas().Ahead(ctx)
	if s.copies.ahead.Store(problem); problem == nil {
		s.copies.level.Store(ctx.Err() == nil)
	}
	return problem
}

// noteUnguarded is for what any operation may come upon, also one that [session.guard] lets pass.
func (s *session) noteUnguarded(act store.Act) {
	if problem := s.replicaAhead(context.Background()); problem != nil {
		s.Log.Warn("not recorded in the journal", "what", act.What, "error", problem.Message)
		return
	}
	s.note(act)
}

// frozen files take nothing new.
type frozen struct {
	store.Files
	why error
}

func (f frozen) Begin() (store.Batch, error) { return nil, f.why }
