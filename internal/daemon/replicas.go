package daemon

import (
	"cmp"
	"context"
	"errors"
	"os"
	"slices"
	"sync"
	"time"

	"example.com/archived/config"
	"example.com/archived/internal/clock"
	"example.com/archived/internal/pki/verdict"
	"example.com/archived/internal/replica"
	"example.com/archived/internal/store"
)

// replicas returns the archive with the replicas of this session's settings.
func (s *session) replicas() *replica.Set {
	set := &replica.Set{
		Dir: s.Dir, Format: s.format, Store: s.store, Now: s.now, Settings: s.portableSettings, Progress: s.progress,
		Buckets:  s.bucketOptions(s.offline),
		Replicas: s.copies.Replicas(s.Dir, s.settings.Replicas),
	}
	for _, watch := range s.settings.Watch {
		set.Watched = append(set.Watched, watch.Path)
	}
	return set
}

func (a *archive) portableSettings() ([]byte, map[string][]byte, error) {
	file := cmp.Or(a.ConfigFile, resolve(a.path(store.SettingsFile)))
	data, err := os.ReadFile(file)
	if err != nil {
		return nil, nil, err
	}
	return config.Portable(file, data)
}

// ReplicateRequest asks for every replica to be brought up to date.
type ReplicateRequest struct {
	// Afresh makes a replica that is not there anew, as on first use.
	Afresh bool
}

// Replication is how the replicas stand.
type Replication struct {
	Replicas List[ReplicaHealth] `json:"replicas"`
}

// Replicate brings every replica up to date. One that cannot be is a warning.
var Replicate = define("replicate", func(s *session, ctx context.Context, request ReplicateRequest) (Replication, error) {
	set := s.replicas()
	if len(set.Replicas) == 0 {
		return Replication{}, nil
	}
	for _, r := range set.Replicas {
		if request.Afresh && r.State().Problem.Code == replica.CodeAway {
			r.Forget()
		}
	}
	if s.replicate(ctx, set, set.Replicas...); ctx.Err() != nil {
		return Replication{}, ctx.Err()
	}
	replicas, err := s.replicaHealth(set)
	for _, r := range replicas {
		if r.Problem != nil && s.caller.Warn != nil {
			s.caller.Warn(r.Problem.Message)
		}
	}
	return Replication{replicas}, err
})

// replicate also closes the record of the disposals that were waiting for these replicas.
func (s *session) replicate(ctx context.Context, set *replica.Set, replicas ...*replica.Replica) {
	syncAll := func() {
		var all sync.WaitGroup
		for _, r := range replicas {
			all.Go(func() { _ = set.Sync(ctx, r) }) // its state has any failure
		}
		all.Wait()
	}
	syncAll()
	open, _ := store.Read(s.store, (*store.Tx).UnfinishedDisposals)
	if slices.ContainsFunc(replicas, func(r *replica.Replica) bool { return slices.ContainsFunc(open, r.Settled) }) {
		s.resumeDisposals(ctx)
		syncAll()
	}
}

// Finish ends a command: what that has changed is then in every replica that can be reached.
func (c *Conn) Finish(ctx context.Context, caller Caller) error {
	if !c.wrote.Swap(false) {
		return nil
	}
	_, err := Replicate.Call(ctx, c, ReplicateRequest{}, caller)
	return err
}

const (
	// The service compares the index with a replica's state at every tick. It tries a failed replica
	// again after so many, and looks at one that has everything after so many.
	replicaTick = 500 * time.Millisecond
	retryTicks  = 6
	probeTicks  = 120
)

// keepReplicas gives each replica what is new, and notices one that has gone or come back.
func (v *service) keepReplicas(ctx context.Context, settings *config.Config) {
	var all sync.WaitGroup
	for _, r := range v.copies.Replicas(v.Dir, settings.Replicas) {
		all.Go(func() {
			var tried uint64
			var logged verdict.Reason
			for ticks := probeTicks; ctx.Err() == nil; _ = clock.Sleep(ctx, replicaTick) {
				totals, _ := v.store.Totals()
				failed := r.State().Problem.Code != ""
				if ticks++; ticks < probeTicks && (failed && ticks < retryTicks || !failed && totals.Segment == tried) {
					continue
				}
				if s, err := v.job(settings); err == nil {
					s.replicate(ctx, s.replicas(), r)
				}
				ticks, tried = 0, totals.Segment
				logged = v.logReplica(r, logged)
			}
		})
	}
	all.Wait()
}

func (v *service) logReplica(r *replica.Replica, logged verdict.Reason) verdict.Reason {
	switch problem := r.State().Problem; {
	case problem == logged:
	case problem.Code == "":
		v.Log.Info("the replica has caught up", "replica", r.Name())
		return problem
	default:
		v.Log.Error("alert", "code", problem.Code, "message", problem.Message)
		return problem
	}
	return logged
}

// ReplicaHealth is how a replica stood when it was last reached.
type ReplicaHealth struct {
	Name string `json:"name"`
	// Lag counts the journal segments that it lacks, and LagFiles the documents and versions in them.
	Lag      uint64 `json:"lag"`
	LagFiles uint64 `json:"lag_files"`
	// InStep is when it last had everything.
	InStep time.Time `json:"in_step,omitzero"`
	// Damaged counts its files that were changed or missing when they were last read.
	Damaged int `json:"damaged"`
	// Undisposed counts the disposed documents of which it still has files.
	Undisposed int `json:"undisposed"`
	// Keys is whether it is given the built-in authority's private keys.
	Keys bool `json:"keys"`
	// Problem is why the last try failed.
	Problem *verdict.Reason `json:"problem,omitempty"`
}

func (s *session) replicaHealth(set *replica.Set) ([]ReplicaHealth, error) {
	return store.Read(s.store, func(tx *store.Tx) (all []ReplicaHealth) {
		for _, r := range set.Replicas {
			state := r.State()
			h := ReplicaHealth{
				Name: store.Name(r.Name()).String(), InStep: state.InStep.Truncate(time.Second), Damaged: r.Damaged(tx), Undisposed: state.Kept, Keys: r.CopiesKeys(),
				Lag: tx.Segment - min(state.Segment, tx.Segment), LagFiles: uint64(tx.LastObject - min(state.Object, tx.LastObject)),
			}
			if state.Problem.Code != "" {
				h.Problem = &state.Problem
			}
			all = append(all, h)
		}
		return all
	})
}

// behindAfter is how long the service may be copying before that is an alert.
const behindAfter = 15 * time.Minute

func (s *session) addReplicas(h *Health) (err error) {
	h.Replicas, err = s.replicaHealth(s.replicas())
	for _, r := range h.Replicas {
		switch {
		case r.Problem != nil:
			h.Alerts = append(h.Alerts, *r.Problem)
		case r.Lag > 0 && !h.Serving:
			h.raise("replica-behind", "the replica %s lacks %d files and %d journal segments; run `archived replicate`", r.Name, r.LagFiles, r.Lag)
		case r.Lag > 0 && h.At.Sub(r.InStep) > behindAfter:
			h.raise("replica-behind", "the replica %s is still catching up", r.Name)
		case r.Undisposed > 0:
			h.raise(codeDisposalPending, "the replica %s still has files of %d disposed documents; `archived dispose --pending` says why", r.Name, r.Undisposed)
		}
		if r.Damaged > 0 {
			h.raise("replica-damaged", "%d files are changed or missing in the replica %s; run `archived verify --repair`", r.Damaged, r.Name)
		}
	}
	return errors.Join(err, s.addRound(h))
}
