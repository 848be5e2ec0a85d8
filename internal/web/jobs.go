package web

import (
	"context"
	"fmt"
	"log/slog"
	"runtime/debug"
	"slices"
	"sync"
	"time"

	"example.com/archived/internal/daemon"
	"example.com/archived/internal/pki/verdict"
)

// The kinds and states of a job.
const (
	kindRenewal = "renewal"
	kindAudit   = "audit"

	stateRunning   = "running"
	stateDone      = "done"
	stateFailed    = "failed"
	stateCancelled = "cancelled"
)

// keptJobs is how many are remembered. The lasting record is the journal.
const keptJobs = 20

// job is a renewal or an audit that goes on after the request that started it.
type job struct {
	ID       int       `json:"id"`
	Kind     string    `json:"kind"`
	By       string    `json:"by"`
	State    string    `json:"state"`
	Started  time.Time `json:"started"`
	Finished time.Time `json:"finished,omitzero"`
	// Bytes have been read, of Total; that is zero if it is not known.
	Bytes int64 `json:"bytes"`
	Total int64 `json:"total"`
	outcome
	Error string `json:"error,omitempty"`

	cancel func()
}

type outcome struct {
	Renewal *daemon.Renewal `json:"renewal,omitempty"`
	Audit   *daemon.Audit   `json:"audit,omitempty"`
}

// Summary is the state, or "findings" for a job that is done and has found something wrong.
func (j job) Summary() string {
	switch {
	case j.Renewal != nil && len(j.Renewal.Alerts)+len(j.Renewal.Damaged) > 0,
		j.Audit != nil && (j.Audit.Status != verdict.Valid || len(j.Audit.Damaged) > 0):
		return "findings"
	}
	return j.State
}

// jobs runs one job at a time.
type jobs struct {
	now     func() time.Time
	log     *slog.Logger
	ctx     context.Context
	stop    func()
	running sync.WaitGroup

	mu  sync.Mutex
	all []*job // newest first
}

type work func(ctx context.Context, progress func(daemon.Progress)) (outcome, error)

func (js *jobs) start(kind, by string, run work) (job, error) {
	js.mu.Lock()
	defer js.mu.Unlock()
	j := &job{ID: 1, Kind: kind, By: by, State: stateRunning, Started: js.now().UTC().Truncate(time.Second)}
	if len(js.all) > 0 {
		if js.all[0].State == stateRunning {
			return job{}, errJobRunning
		}
		j.ID = js.all[0].ID + 1
	}
	ctx, cancel := context.WithCancel(js.ctx)
	j.cancel = cancel
	js.all = slices.Insert(js.all[:min(len(js.all), keptJobs-1)], 0, j)
	js.log.Info("started a job", "kind", kind, "token", by)
	js.running.Go(func() { js.run(ctx, j, run) })
	return *j, nil
}

func (js *jobs) run(ctx context.Context, j *job, run work) {
	var result outcome
	var err error
	defer func() {
		if cause := recover(); cause != nil {
			js.log.Error("a job crashed", "kind", j.Kind, "cause", cause, "stack", string(debug.Stack()))
			err = fmt.Errorf("a fault in the program: %v", cause)
		}
		js.mu.Lock()
		defer js.mu.Unlock()
		switch j.Finished = js.now().UTC().Truncate(time.Second); {
		case err == nil:
			j.State, j.outcome = stateDone, result
		case ctx.Err() != nil:
			j.State = stateCancelled
		default:
			j.State, j.Error = stateFailed, err.Error()
		}
		j.cancel()
		js.log.Info("a job has ended", "kind", j.Kind, "state", j.Summary(), "error", j.Error)
	}()
	result, err = run(ctx, func(p daemon.Progress) {
		js.mu.Lock()
		defer js.mu.Unlock()
		j.Bytes, j.Total = p.Bytes, p.Total
	})
}

// list returns the jobs as they stand now.
func (js *jobs) list() (list []job) {
	js.mu.Lock()
	defer js.mu.Unlock()
	for _, j := range js.all {
		list = append(list, *j)
	}
	return list
}
