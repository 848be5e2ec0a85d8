package queue

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"example.com/archived/internal/clock"
)

// Coordinator hands out jobs. The zero value is ready, and several runs may be under way at once.
type Coordinator struct {
	// signs counts the signs of work in all runs, since the jobs of one may wait behind another's.
	signs atomic.Uint64
	// resting, while set, is why workers are not tried.
	resting atomic.Pointer[string]
}

// Run is a set of jobs. Doing one twice must do no harm.
type Run struct {
	Jobs [][]byte
	// Accept takes the result of a job, unless it is malformed. Once it has, it hears of that job no more.
	Accept func(job int, result []byte) error
	// Answer, if set, answers a worker's [Job.Ask]. It is called from several goroutines.
	Answer func(ctx context.Context, question []byte) ([]byte, error)
	// Progress, if set, is told of the bytes that workers read. Those of a job that comes to nothing
	// are taken back.
	Progress func(bytes int64)
}

// Outcome is what came of a run.
type Outcome struct {
	// Done counts the finished jobs by worker. The others are the caller's to do.
	Done map[string]int
	// Refused has the last reason of each worker that refused a job.
	Refused map[string]string
	// Abandoned counts the jobs that were taken but never finished.
	Abandoned int
	// Failure says why the run was given up; empty if it was not.
	Failure string
}

const (
	// ticksPerWait is how finely the wait is measured.
	ticksPerWait = 10
	// restWaits is for how many waits workers are not tried after a failure, which keeps the time
	// lost to their absence under a tenth.
	restWaits = 10
)

// Wake makes the next run try the workers even if the last has just failed.
func (c *Coordinator) Wake() { c.resting.Store(nil) }

// Do returns once every job has a result or has been given up. An error means that ctx ended.
func (c *Coordinator) Do(ctx context.Context, o Options, jobs Run) (Outcome, error) {
	if why := c.resting.Load(); why != nil {
		return Outcome{Failure: *why}, ctx.Err()
	}
	r := newRun(c, o, jobs)
	patient, giveUp := context.WithCancel(ctx)
	defer giveUp()
	go c.watch(patient, o.Wait.Std(), giveUp)

	var trouble error
	for r.open > 0 && patient.Err() == nil && !errors.As(trouble, new(lastingError)) {
		if trouble != nil {
			_ = clock.Sleep(patient, retryAfter)
		}
		if reached, err := r.attempt(patient); reached && patient.Err() != nil {
			trouble = nil
		} else if patient.Err() == nil || trouble == nil {
			trouble = err
		}
	}
	if r.open == 0 || ctx.Err() != nil {
		return r.Outcome, ctx.Err()
	}
	for _, j := range r.jobs {
		if !j.settled {
			r.report(j, 0)
		}
	}
	why := fmt.Sprintf("no worker did any work for %s", o.Wait.Std())
	if errors.Is(trouble, context.Canceled) {
		why = fmt.Sprintf("the NATS server %s gave no answer for %s", o.URL, o.Wait.Std())
	} else if trouble != nil {
		why = fmt.Sprintf("the NATS server %s cannot be used: %v", o.URL, trouble)
	}
	r.Failure = why
	c.resting.Store(&why)
	time.AfterFunc(restWaits*o.Wait.Std(), func() { c.resting.CompareAndSwap(&why, nil) })
	return r.Outcome, nil
}

// watch calls giveUp once there has been no sign of work for the whole wait.
func (c *Coordinator) watch(ctx context.Context, wait time.Duration, giveUp func()) {
	defer giveUp()
	for quiet, seen := 0, c.signs.Load(); quiet < ticksPerWait && ctx.Err() == nil; quiet++ {
		_ = clock.Sleep(ctx, wait/ticksPerWait)
		if now := c.signs.Load(); now != seen {
			quiet, seen = -1, now
		}
	}
}
