package queue

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/nats-io/nats.go"

	"example.com/archived/config"
	"example.com/archived/internal/queue/queuetest"
)

// A rig is a server and a coordinator. The right result of a job is its body in upper case.
type rig struct {
	*queuetest.Server
	t           *testing.T
	coordinator Coordinator
	options     Options
	accepted    map[int]int
	progress    atomic.Int64
}

func newRig(t *testing.T, wait time.Duration, edits ...func(string) string) *rig {
	t.Parallel()
	r := &rig{Server: queuetest.Start(t, edits...), t: t}
	r.options = Options{r.Settings(queuetest.Coordinator), "1"}
	r.options.Wait = config.Duration(wait)
	return r
}

const (
	// patient is a wait that no test sits out, and brief one whose third is.
	patient = 10 * time.Minute
	brief   = 6 * time.Second
)

func upper(_ context.Context, j *Job) ([]byte, error) {
	j.Read(10)
	return []byte(strings.ToUpper(string(j.Body))), nil
}

func (r *rig) work(name string, slots int, do func(context.Context, *Job) ([]byte, error)) (stop func()) {
	return r.workAs(Options{r.Settings(queuetest.Worker), "1"}, name, slots, do)
}

func (r *rig) workAs(o Options, name string, slots int, do func(context.Context, *Job) ([]byte, error)) (stop func()) {
	ctx, cancel := context.WithCancel(r.t.Context())
	var ended sync.WaitGroup
	ended.Go(func() {
		Work(ctx, o, Worker{name, slots, do, slog.New(slog.NewTextHandler(r.t.Output(), nil)).With("worker", name)})
	})
	stop = func() { cancel(); ended.Wait() }
	r.t.Cleanup(stop)
	return stop
}

func (r *rig) do(jobs int) Outcome {
	r.accepted = map[int]int{}
	run := Run{Progress: func(n int64) { r.progress.Add(n) }, Accept: func(job int, result []byte) error {
		if string(result) != fmt.Sprint("JOB ", job) {
			return errors.New("nonsense")
		}
		r.accepted[job]++
		return nil
	}}
	for i := range jobs {
		run.Jobs = append(run.Jobs, fmt.Append(nil, "job ", i))
	}
	outcome, err := r.coordinator.Do(r.t.Context(), r.options, run)
	if err != nil {
		r.t.Fatal(err)
	}
	return outcome
}

// finish runs jobs, each of which must be accepted and counted exactly once.
func (r *rig) finish(jobs int) Outcome {
	r.t.Helper()
	r.progress.Store(0)
	outcome := r.do(jobs)
	for i := range jobs {
		if r.accepted[i] != 1 {
			r.t.Fatalf("job %d was accepted %d times: %+v", i, r.accepted[i], outcome)
		}
	}
	if outcome.Failure != "" || outcome.Abandoned != 0 || r.progress.Load() != int64(10*jobs) {
		r.t.Fatalf("%+v, with progress %d", outcome, r.progress.Load())
	}
	return outcome
}

func TestJobsInFlightAreBounded(t *testing.T) {
	r := newRig(t, patient)
	r.options.MaxJobs = 3
	var now, most atomic.Int32
	r.work("a", 20, func(ctx context.Context, j *Job) ([]byte, error) {
		if n := now.Add(1); n > 3 {
			most.Store(n)
		}
		defer now.Add(-1)
		time.Sleep(5 * time.Millisecond)
		return upper(ctx, j)
	})
	if outcome := r.finish(60); outcome.Done["a"] != 60 || most.Load() != 0 {
		t.Errorf("%+v, with %d at once", outcome, most.Load())
	}
}

func TestLostJobGoesToAnotherWorker(t *testing.T) {
	for name, c := range map[string]struct {
		wait time.Duration
		fail func(j *Job, stop func())
	}{
		"hangs":   {brief, func(*Job, func()) {}},
		"dies":    {brief, func(j *Job, stop func()) { j.link.Close(); go stop() }},
		"stopped": {patient, func(_ *Job, stop func()) { go stop() }},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, c.wait)
			stop := make(chan func(), 1)
			stop <- r.work("first", 1, func(ctx context.Context, j *Job) ([]byte, error) {
				r.work("second", 1, upper)
				c.fail(j, <-stop)
				<-ctx.Done()
				return nil, ctx.Err()
			})
			if outcome := r.finish(3); outcome.Done["second"] != 3 || len(outcome.Refused) > 0 {
				t.Errorf("%+v", outcome)
			}
		})
	}
}

func TestLongJobIsNotDeliveredAgain(t *testing.T) {
	r := newRig(t, brief)
	var deliveries atomic.Int32
	r.work("a", 2, func(ctx context.Context, j *Job) ([]byte, error) {
		deliveries.Add(1)
		for range 140 {
			j.Read(0)
			time.Sleep(brief / 120)
		}
		return upper(ctx, j)
	})
	if r.finish(1); deliveries.Load() != 1 {
		t.Errorf("%d deliveries", deliveries.Load())
	}
}

func TestJobsArePublishedAgain(t *testing.T) {
	for name, lose := range map[string]func(*rig){
		"restart": func(r *rig) { r.Stop(); r.Resume() },
		"deleted stream": func(r *rig) {
			l, err := r.options.dial(r.t.Context(), "coordinator")
			if err == nil {
				defer l.Close()
				err = l.stream.DeleteStream(r.t.Context(), r.options.Queue)
			}
			if err != nil {
				r.t.Error(err)
			}
		},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, 20*time.Second)
			var taken atomic.Int32
			lost := make(chan struct{})
			r.work("a", 1, func(ctx context.Context, j *Job) ([]byte, error) {
				if taken.Add(1) == 5 {
					lose(r)
					close(lost)
				}
				return upper(ctx, j)
			})
			r.finish(20)
			<-lost
		})
	}
}

func TestExhaustedJobComesBack(t *testing.T) {
	r := newRig(t, brief)
	var deliveries atomic.Int32
	for i := range maxDeliveries + 2 {
		r.work(fmt.Sprint(i), 1, func(ctx context.Context, j *Job) ([]byte, error) {
			if string(j.Body) == "job 0" {
				deliveries.Add(1)
				return nil, errors.New("poison")
			}
			for range 180 { // the run goes on meanwhile
				j.Read(0)
				time.Sleep(brief / 120)
			}
			return upper(ctx, j)
		})
	}
	if outcome := r.do(2); outcome.Abandoned != 1 || outcome.Failure != "" || r.accepted[1] != 1 || deliveries.Load() != maxDeliveries {
		t.Errorf("%+v after %d deliveries", outcome, deliveries.Load())
	}
}

func TestUnfitWorkerIsNamedAndLeavesTheJobsToOthers(t *testing.T) {
	for want, c := range map[string]struct {
		version string
		do      func(context.Context, *Job) ([]byte, error)
	}{
		"the worker is version 2 and the coordinator 1": {"2", upper},
		"not mounted":             {"1", func(context.Context, *Job) ([]byte, error) { return nil, errors.New("not mounted") }},
		"nonsense":                {"1", func(context.Context, *Job) ([]byte, error) { return []byte("?"), nil }},
		"failed on a job: poison": {"1", func(context.Context, *Job) ([]byte, error) { panic("poison") }},
	} {
		t.Run(want, func(t *testing.T) {
			r := newRig(t, patient)
			r.workAs(Options{r.Settings(queuetest.Worker), c.version}, "unfit", 2, c.do)
			r.work("fit", 1, func(ctx context.Context, j *Job) ([]byte, error) {
				time.Sleep(10 * time.Millisecond)
				return upper(ctx, j)
			})
			for range 100 { // until it has had its turn
				outcome := r.finish(10)
				if why := outcome.Refused["unfit"]; outcome.Done["fit"] != 10 || why != "" && !strings.Contains(why, want) {
					t.Fatalf("%+v", outcome)
				} else if why != "" {
					return
				}
			}
			t.Fatal("the unfit worker was never reported")
		})
	}
}

func TestOnlyTheJobsOwnResultCountsAndOnlyOnce(t *testing.T) {
	r := newRig(t, patient)
	var earlier *Job
	r.work("a", 1, func(ctx context.Context, j *Job) ([]byte, error) {
		result, _ := upper(ctx, j)
		others := map[string]*Job{"other content": {id: jobID(j.run, "0", []byte("job 9"))}}
		if earlier != nil { // the same job of the run before, or the job that has just been finished
			others["earlier"] = &Job{id: earlier.id}
		}
		for name, other := range others {
			other.worker, other.link, other.run = j.worker, j.link, j.run
			if _, err := other.request(ctx, kindResult, result, time.Minute); !errors.Is(err, errUnwanted) {
				t.Errorf("a result with the id of %s: %v", name, err)
			}
		}
		earlier = j
		return result, nil
	})
	r.finish(1)
	r.finish(2)
}

func TestNobodyThere(t *testing.T) {
	r := newRig(t, time.Second)
	if outcome := r.do(2); !strings.Contains(outcome.Failure, "for 1s") {
		t.Fatalf("without a worker: %+v", outcome)
	}
	r.options.Wait = config.Duration(patient)
	if outcome := r.do(2); outcome.Failure == "" {
		t.Fatalf("straight after: %+v", outcome)
	}
	var done atomic.Int32
	r.work("a", 1, func(ctx context.Context, j *Job) ([]byte, error) { done.Add(1); return upper(ctx, j) })
	r.coordinator.Wake()
	if r.finish(2); done.Load() != 2 {
		t.Errorf("%d jobs were done, so those of the first run too", done.Load())
	}
	r.Stop()
	r.options.Wait = config.Duration(time.Second)
	if outcome := r.do(2); !strings.Contains(outcome.Failure, "the NATS server "+r.options.URL) {
		t.Errorf("without a server: %+v", outcome)
	}
}

func TestWorkerMayNotPublishJobs(t *testing.T) {
	r := newRig(t, patient)
	l, err := Options{Workers: r.Settings(queuetest.Worker)}.dial(t.Context(), "worker")
	if err != nil {
		t.Fatal(err)
	}
	defer l.Close()
	if _, err := l.stream.Publish(l.ctx, r.options.jobsSubject(), nil); !strings.Contains(l.blame(err).Error(), nats.ErrPermissionViolation.Error()) {
		t.Error(l.blame(err))
	}
}
