// Package queue carries jobs from a coordinator to workers over NATS JetStream, and their results
// back. It knows nothing of what a job means.
//
// The server is never the record: its stream is in memory, and the coordinator publishes again
// whatever has no result. A job that no worker finishes goes back to the caller, so trouble here
// costs time and nothing else. Start with [Coordinator.Do] and [Work].
package queue

import (
	"crypto/sha256"
	"fmt"
	"time"

	"example.com/archived/config"
)

// Options say how to reach the queue, and as which program.
type Options struct {
	config.Workers
	// Version must be the same in the coordinator and the worker, or they might judge differently.
	Version string
}

// Jobs wait in the stream. All else is a request from a worker to the subject of the job's run.
func (o Options) jobsSubject() string          { return o.Queue + ".jobs" }
func (o Options) runSubject(run string) string { return o.Queue + ".runs." + run }

const (
	consumerName = "workers"
	// maxDeliveries is how often the server hands out one job.
	maxDeliveries = 4
	// retryAfter is the pause before another try at the server.
	retryAfter = 250 * time.Millisecond
	// requestTimeout is how long the server or the coordinator may take over a simple request.
	requestTimeout = 10 * time.Second
)

// The headers of messages. No version may change the way in which a job is refused, since that is
// how a mismatch of versions is reported.
const (
	headerVersion = "Archived-Version"
	headerRun     = "Archived-Run"
	headerNumber  = "Archived-Number"
	headerJob     = "Archived-Job"
	headerWorker  = "Archived-Worker"
	headerKind    = "Archived-Kind"
	headerBytes   = "Archived-Bytes"
	headerReply   = "Archived-Reply"
)

// The kinds of request from a worker.
const (
	kindTaken    = "taken"
	kindMoving   = "moving"
	kindStalled  = "stalled"
	kindQuestion = "question"
	kindResult   = "result"
	kindRefusal  = "refusal"
)

// The coordinator's replies.
const (
	replyOK = "ok"
	// replyUnwanted says that the job is finished, given up, or not of this run.
	replyUnwanted = "unwanted"
	// replyFailed comes with the reason as its data.
	replyFailed = "failed"
)

// jobID ties a result to all that the job said, and to the one run that asked.
func jobID(run, number string, body []byte) string {
	sum := sha256.New()
	fmt.Fprintf(sum, "%q %q ", run, number)
	sum.Write(body)
	return fmt.Sprintf("%x", sum.Sum(nil))
}
