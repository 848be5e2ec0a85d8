package queue

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"strconv"
	"sync"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

// run is the state of one [Coordinator.Do]. One goroutine works on it.
type run struct {
	Run
	Outcome
	coordinator *Coordinator
	options     Options
	jobs        []*job
	// open counts the jobs that are not settled.
	open int
}

type job struct {
	number int
	// settled means finished or given up.
	settled bool
	taken   bool
	// silent counts the ticks since a worker that took it last moved it on.
	silent int
	bytes  int64
}

func newRun(c *Coordinator, o Options, jobs Run) *run {
	r := &run{Run: jobs, Outcome: Outcome{Done: map[string]int{}, Refused: map[string]string{}}, coordinator: c, options: o, open: len(jobs.Jobs)}
	for number := range jobs.Jobs {
		r.jobs = append(r.jobs, &job{number: number})
	}
	return r
}

// report sets how many bytes of a job have been read.
func (r *run) report(j *job, bytes int64) {
	if r.Progress != nil && bytes != j.bytes {
		r.Progress(bytes - j.bytes)
	}
	j.bytes = bytes
}

// An attempt is the part of a run that goes over one connection. It has a nonce of its own, so
// whatever is left of an earlier one is stale.
type attempt struct {
	*run
	*link
	nonce string
	// out are the published jobs that are not settled, by id, and next is the first not published.
	out  map[string]*job
	next int
	// answering are the goroutines that answer questions.
	answering sync.WaitGroup
}

// attempt publishes the open jobs and takes their results for as long as the connection lasts. It
// reports whether it got as far as publishing.
func (r *run) attempt(ctx context.Context) (reached bool, err error) {
	ctx, end := context.WithCancel(ctx)
	a := &attempt{run: r, nonce: rand.Text(), out: map[string]*job{}}
	defer a.answering.Wait()
	defer end()
	if a.link, err = r.options.dial(ctx, "coordinator"); err != nil {
		return false, err
	}
	defer a.Close()
	requests := make(chan *nats.Msg, 4*r.options.MaxJobs+64)
	if _, err := a.ChanSubscribe(r.options.runSubject(a.nonce), requests); err != nil {
		return false, a.blame(err)
	}
	if err := a.declare(); err != nil {
		return false, a.blame(err)
	}
	ticker := time.NewTicker(r.options.Wait.Std() / ticksPerWait)
	defer ticker.Stop()
	for {
		if err := a.publish(); err != nil {
			return reached, a.blame(err)
		}
		if reached = true; a.open == 0 {
			return true, a.FlushTimeout(time.Second)
		}
		select {
		case request := <-requests:
			a.hear(request)
		case <-ticker.C:
			if err := a.tick(); err != nil {
				return true, a.blame(err)
			}
		case <-a.ctx.Done():
			return true, a.blame(nil)
		}
	}
}

// declare makes the stream and its consumer, unless the server still has them.
func (a *attempt) declare() error {
	o := a.options
	stream, err := a.stream.CreateOrUpdateStream(a.ctx, jetstream.StreamConfig{
		Name: o.Queue, Subjects: []string{o.jobsSubject()}, Retention: jetstream.WorkQueuePolicy, Storage: jetstream.MemoryStorage,
		MaxBytes: 64 << 20, MaxAge: 24 * time.Hour, // which clears away what was given up
	})
	if err == nil {
		_, err = stream.CreateOrUpdateConsumer(a.ctx, jetstream.ConsumerConfig{
			Durable: consumerName, AckPolicy: jetstream.AckExplicitPolicy, AckWait: o.Wait.Std() / 3,
			MaxDeliver: maxDeliveries, MaxAckPending: -1, MaxWaiting: 4096,
		})
	}
	if errors.Is(err, nats.ErrNoResponders) {
		return errors.New("it does not offer JetStream")
	}
	return err
}

// publish sends jobs until as many are out as the settings allow.
func (a *attempt) publish() error {
	for ; a.next < len(a.jobs) && len(a.out) < a.options.MaxJobs; a.next++ {
		j := a.jobs[a.next]
		if j.settled {
			continue
		}
		number, body := strconv.Itoa(j.number), a.Jobs[j.number]
		id := jobID(a.nonce, number, body)
		j.taken, j.silent, a.out[id] = false, 0, j
		_, err := a.stream.PublishMsg(a.ctx, &nats.Msg{Subject: a.options.jobsSubject(), Data: body,
			Header: nats.Header{headerVersion: {a.options.Version}, headerRun: {a.nonce}, headerNumber: {number}}})
		if errors.Is(err, nats.ErrMaxPayload) {
			return lastingError{fmt.Errorf("a job of %d bytes exceeds its max_payload; raise that, or lower workers.job_files", len(body))}
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// tick gives up the jobs that have used up their deliveries, or that nobody moves on, and checks
// that the server has not lost the queue under a living connection.
func (a *attempt) tick() error {
	for id, j := range a.out {
		if !j.taken {
			continue
		}
		if j.silent++; j.silent > ticksPerWait {
			a.Abandoned++
			a.report(j, 0)
			a.settle(id)
		}
	}
	_, err := a.stream.Consumer(a.ctx, a.options.Queue, consumerName)
	return err
}

func (a *attempt) settle(id string) {
	a.out[id].settled = true
	delete(a.out, id)
	a.open--
}

// hear deals with a request from a worker.
func (a *attempt) hear(request *nats.Msg) {
	id, kind, worker := request.Header.Get(headerJob), request.Header.Get(headerKind), fmt.Sprintf("%.100s", request.Header.Get(headerWorker))
	j := a.out[id]
	if j == nil {
		_ = request.RespondMsg(&nats.Msg{Header: nats.Header{headerReply: {replyUnwanted}}}) // or else it asks again
		return
	}
	j.taken = true
	if version := request.Header.Get(headerVersion); version != a.options.Version {
		err := mismatch(version, a.options.Version)
		a.Refused[worker] = err.Error()
		reply(request, nil, err)
		return
	}
	var err error
	switch kind {
	case kindTaken:
		j.silent = 0
	case kindMoving:
		a.moved(j, request)
	case kindRefusal:
		a.Refused[worker] = fmt.Sprintf("%.500s", request.Data)
	case kindResult:
		if err = a.Accept(j.number, request.Data); err != nil {
			a.Refused[worker] = "its result was dropped: " + err.Error()
			break
		}
		a.moved(j, request)
		a.Done[worker]++
		a.settle(id)
	case kindQuestion:
		if a.Answer != nil {
			a.answering.Go(func() {
				answer, err := a.Answer(a.ctx, request.Data)
				reply(request, answer, err)
			})
			return
		}
		err = errors.New("this run answers no questions")
	}
	reply(request, nil, err)
}

func (a *attempt) moved(j *job, request *nats.Msg) {
	bytes, _ := strconv.ParseInt(request.Header.Get(headerBytes), 10, 64)
	j.silent = 0
	a.report(j, max(j.bytes, bytes))
	a.coordinator.signs.Add(1)
}

func mismatch(worker, coordinator string) error {
	return fmt.Errorf("the worker is version %.50s and the coordinator %.50s; install the same version on both", worker, coordinator)
}

// reply sends data, or else err. A reply that is lost ends as a timeout in the worker.
func reply(request *nats.Msg, data []byte, err error) {
	if err == nil {
		err = request.RespondMsg(&nats.Msg{Header: nats.Header{headerReply: {replyOK}}, Data: data})
	}
	if err != nil {
		_ = request.RespondMsg(&nats.Msg{Header: nats.Header{headerReply: {replyFailed}}, Data: []byte(err.Error())})
	}
}
