package queue

import (
	"context"
	"errors"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"example.com/archived/internal/clock"
)

// ErrNoQueue is the cause when the server is sound, but has not been given work since it started.
var ErrNoQueue = errors.New("the server has no queue yet")

// Probe logs in as the coordinator and reports whether a worker waits for a job or has one. It
// makes nothing on the server.
func Probe(ctx context.Context, o Options) (attended bool, err error) {
	l, err := o.dial(ctx, "coordinator")
	if lasting, ok := errors.AsType[lastingError](err); ok {
		err = lasting.error
	}
	if err != nil {
		return false, err
	}
	defer l.Close()
	// A worker asks anew every few seconds, so one look may fall between two of its requests.
	for range 3 {
		queue, err := l.stream.Consumer(l.ctx, o.Queue, consumerName)
		switch {
		case errors.Is(err, jetstream.ErrStreamNotFound), errors.Is(err, jetstream.ErrConsumerNotFound):
			return false, ErrNoQueue
		case errors.Is(err, nats.ErrNoResponders):
			return false, errors.New("it does not offer JetStream")
		case err != nil:
			return false, l.blame(err)
		case queue.CachedInfo().NumWaiting+queue.CachedInfo().NumAckPending > 0:
			return true, nil
		}
		_ = clock.Sleep(l.ctx, retryAfter)
	}
	return false, nil
}
