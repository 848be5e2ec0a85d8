package queue

import (
	"context"
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"example.com/archived/internal/clock"
)

// Job is a job that a worker has taken.
type Job struct {
	Body []byte

	worker  *worker
	link    *link
	run, id string
	bytes   atomic.Int64
	// steps grows while the job moves on, and asking counts its open questions.
	steps, asking atomic.Int64
}

// Read counts bytes that the job has read. A job that neither reads nor asks is taken for stuck,
// and goes to another worker.
func (j *Job) Read(bytes int64) {
	j.bytes.Add(bytes)
	j.steps.Add(1)
}

// Room is how many bytes fit in a question, an answer or a result.
func (j *Job) Room() int { return max(int(j.link.MaxPayload())-1024, 1) }

// Ask puts a question to the coordinator's [Run.Answer], which may take minutes to fetch a CRL.
func (j *Job) Ask(ctx context.Context, question []byte) ([]byte, error) {
	j.asking.Add(1)
	defer j.asking.Add(-1)
	defer j.steps.Add(1)
	return j.request(ctx, kindQuestion, question, 10*time.Minute)
}

// errUnwanted is the cause when the job's run is over, or has no more use for it.
var errUnwanted = errors.New("the coordinator no longer wants the job")

func (j *Job) request(ctx context.Context, kind string, data []byte, timeout time.Duration) ([]byte, error) {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	o := j.worker.options
	answer, err := j.link.RequestMsgWithContext(ctx, &nats.Msg{Subject: o.runSubject(j.run), Data: data, Header: nats.Header{
		headerVersion: {o.Version}, headerWorker: {j.worker.Name}, headerJob: {j.id}, headerKind: {kind},
		headerBytes: {strconv.FormatInt(j.bytes.Load(), 10)},
	}})
	switch {
	case errors.Is(err, nats.ErrNoResponders), err == nil && answer.Header.Get(headerReply) == replyUnwanted:
		return nil, errUnwanted
	case err != nil:
		return nil, err
	case answer.Header.Get(headerReply) != replyOK:
		return nil, errors.New(string(answer.Data))
	}
	return answer.Data, nil
}

var runName = regexp.MustCompile(`^[A-Za-z0-9]{1,64}$`)

// handle sees one delivery through. An acknowledgement that is lost costs only another delivery.
func (w *worker) handle(l *link, message jetstream.Msg, ackWait time.Duration) {
	header := message.Headers()
	j := &Job{Body: message.Data(), worker: w, link: l, run: header.Get(headerRun)}
	if j.id = jobID(j.run, header.Get(headerNumber), j.Body); !runName.MatchString(j.run) {
		w.Log.Warn("dropped a message that is no job")
		_ = message.Ack()
		return
	}
	ctx, end := context.WithCancelCause(l.ctx)
	defer end(nil)
	_, err := j.request(ctx, kindTaken, nil, requestTimeout)
	if version := header.Get(headerVersion); version != w.options.Version && !errors.Is(err, errUnwanted) {
		err = mismatch(w.options.Version, version)
	}
	if err == nil {
		w.Log.Debug("took a job", "job", j.id[:12])
		go j.beat(ctx, message, min(ackWait/4, 500*time.Millisecond), end)
		err = j.do(ctx)
	}
	switch {
	case err == nil:
		w.Log.Debug("finished a job", "job", j.id[:12], "bytes", j.bytes.Load())
		if w.refusal.Swap(nil) != nil {
			w.Log.Info("doing jobs again")
		}
		_ = message.Ack()
	case errors.Is(err, errUnwanted), errors.Is(context.Cause(ctx), errUnwanted):
		w.Log.Debug("dropped a job that is no longer wanted", "job", j.id[:12])
		_ = message.Ack()
	case ctx.Err() != nil || l.IsClosed():
		_ = message.Nak()
	default:
		why := err.Error()
		w.holdOff.Store(true)
		if before := w.refusal.Swap(&why); before == nil || *before != why {
			w.Log.Error("refusing jobs", "reason", why)
		}
		_, _ = j.request(ctx, kindRefusal, []byte(why), requestTimeout)
		_ = message.Nak()
	}
}

// do does the job and hands in its result.
func (j *Job) do(ctx context.Context) (err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("archived failed on a job: %v", cause)
		}
	}()
	result, err := j.worker.Do(ctx, j)
	if err == nil {
		_, err = j.request(ctx, kindResult, result, requestTimeout)
	}
	return err
}

// beat keeps the job from being delivered again for as long as it moves on, and ends it once it
// is not wanted.
func (j *Job) beat(ctx context.Context, message jetstream.Msg, period time.Duration, end func(error)) {
	for seen := int64(0); ; {
		if _ = clock.Sleep(ctx, period); ctx.Err() != nil {
			return
		}
		kind := kindStalled
		if steps := j.steps.Load(); steps != seen || j.asking.Load() > 0 {
			kind, seen = kindMoving, steps
			_ = message.InProgress()
		}
		if _, err := j.request(ctx, kind, nil, requestTimeout); errors.Is(err, errUnwanted) {
			end(err)
		}
	}
}
