package queue

import (
	"context"
	"errors"
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"example.com/archived/internal/clock"
)

// Worker is what [Work] needs besides the way to the queue.
type Worker struct {
	// Name tells it from the others in the coordinator's reports.
	Name string
	// Slots is how many jobs it does at a time.
	Slots int
	// Do returns a job's result. An error refuses the job: it goes to another worker, the
	// coordinator is told why, and this worker takes none for a while.
	Do  func(context.Context, *Job) ([]byte, error)
	Log *slog.Logger
}

// worker is the state of one [Work].
type worker struct {
	Worker
	options Options
	// busy has a token for each job under way.
	busy chan struct{}
	// refusal is the last reason for which a job was refused; nil once one has been done.
	refusal atomic.Pointer[string]
	// holdOff is set by a refusal, so that an unfit worker does not use up the jobs' deliveries.
	holdOff atomic.Bool
}

// Work does jobs until ctx ends, and then hands back those that it has. It connects again for ever.
func Work(ctx context.Context, o Options, with Worker) {
	w := &worker{Worker: with, options: o, busy: make(chan struct{}, with.Slots)}
	var last string
	for wait := retryAfter; ctx.Err() == nil; wait = min(2*wait, 2*time.Second) {
		l, err := o.dial(ctx, "worker")
		if err == nil {
			if err = w.serve(l); errors.Is(err, errLost) {
				wait, last = retryAfter, ""
			}
			w.leave(l)
		}
		if ctx.Err() == nil && err.Error() != last {
			last = err.Error()
			w.Log.Warn("cannot use the NATS server; trying again", "server", o.URL, "error", last)
		}
		_ = clock.Sleep(ctx, wait)
	}
}

// leave closes a link once its jobs have been handed back. It does not wait long for one that hangs
// in a read.
func (w *worker) leave(l *link) {
	for range 200 {
		if len(w.busy) == 0 {
			break
		}
		time.Sleep(10 * time.Millisecond)
	}
	l.Close() // which flushes
}

// serve takes jobs, one request at a time so that none waits here while another worker is free.
func (w *worker) serve(l *link) error {
	var queue jetstream.Consumer
	for greeted := false; l.ctx.Err() == nil; {
		if queue == nil {
			var err error
			queue, err = l.stream.Consumer(l.ctx, w.options.Queue, consumerName)
			notYet := errors.Is(err, jetstream.ErrStreamNotFound) || errors.Is(err, jetstream.ErrConsumerNotFound)
			if err != nil && !notYet {
				return l.blame(err)
			}
			if !greeted {
				greeted = true
				w.Log.Info("waiting for jobs", "server", l.ConnectedUrlRedacted(), "queue", w.options.Queue)
			}
			if notYet { // the coordinator makes it when it has work
				queue = nil
				_ = clock.Sleep(l.ctx, retryAfter)
				continue
			}
		}
		if err := w.takeOne(l, queue); err != nil {
			queue = nil
		}
	}
	return l.blame(nil)
}

func (w *worker) takeOne(l *link, queue jetstream.Consumer) error {
	select {
	case w.busy <- struct{}{}:
	case <-l.ctx.Done():
		return nil
	}
	ackWait := queue.CachedInfo().Config.AckWait
	if w.holdOff.Swap(false) {
		_ = clock.Sleep(l.ctx, min(ackWait, 10*time.Second))
	}
	ctx, cancel := context.WithTimeout(l.ctx, requestTimeout)
	defer cancel()
	message, err := queue.Next(jetstream.FetchContext(ctx))
	if err != nil {
		<-w.busy
		if !errors.Is(err, nats.ErrTimeout) {
			_ = clock.Sleep(l.ctx, retryAfter)
		}
		return err
	}
	go func() {
		defer func() { <-w.busy }()
		w.handle(l, message, ackWait)
	}()
	return nil
}
