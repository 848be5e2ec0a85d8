package daemon

import (
	"fmt"
	"maps"
	"slices"
	"time"

	"example.com/archived/config"
	"example.com/archived/internal/integrity"
	"example.com/archived/internal/pki/verdict"
	"example.com/archived/internal/queue"
	"example.com/archived/internal/store"
	"example.com/archived/internal/textfile"
	"example.com/archived/internal/upgrade"
	"example.com/archived/internal/worker"
)

// QueueOptions returns how the given version of the program reaches the queue.
func QueueOptions(settings config.Workers, version string) queue.Options {
	return queue.Options{Workers: settings, Version: version + "/" + worker.Protocol}
}

// newDispatcher returns what offers this session's work to the workers; nil if there are none.
func (s *session) newDispatcher() *worker.Dispatcher {
	if s.settings.Workers.URL == "" || s.offline {
		return nil
	}
	if !s.scheduled {
		s.coordinator.Wake() // whoever runs a command may know that the fault is mended
	}
	told := &warnings{tell: func(warning verdict.Reason) {
		if s.caller.Warn != nil {
			s.caller.Warn(warning.Message)
		} else if !s.scheduled { // or else the alert is logged
			s.Log.Warn(warning.Message)
		}
	}}
	return &worker.Dispatcher{
		Queue: &s.coordinator, Options: QueueOptions(s.settings.Workers, s.Version), Place: s.place, Sizes: s.sizes, Progress: s.progress,
		Ended: func(t worker.Tally) { s.noteWorkers(t, told) },
	}
}

func (s *session) workers() integrity.Workers {
	if d := s.dispatcher(); d != nil {
		return d
	}
	return nil
}

// useWorkers lets a keeper offer its work, unless workers could not be given the same trust.
func (s *session) useWorkers(k *upgrade.Keeper) {
	d := s.dispatcher()
	if d == nil {
		return
	}
	if held, listed := s.holdings(); len(held.Damaged) == 0 {
		k.Check.Trust = listed.With(k.Check.Trust.Anchors()...) // a refresh may have come in between
		k.Workers = worker.Examiners{Dispatcher: d, Rules: worker.Rules{Options: k.Check.Options, Holdings: held, Sunsets: s.settings.Sunsets()}}
	}
}

func (s *session) place() (worker.Place, func(), error) {
	if url := s.settings.Storage.URL; url != "" {
		return worker.Place{Bucket: url}, func() {}, nil
	}
	witness, remove, err := store.Witness(s.Dir)
	if err != nil {
		err = fmt.Errorf("workers cannot be shown which folder is the archive's: %w", err)
	}
	return worker.Place{Witness: witness}, remove, err
}

// sizes only shapes jobs, so a link, or a file that the index cannot tell of, counts as small.
func (s *session) sizes(reads []integrity.Read) []int64 {
	sizes := make([]int64, len(reads))
	_ = s.store.View(func(tx *store.Tx) error {
		for i, read := range reads {
			if listed := read.Object(); listed != nil {
				if o := tx.Object(listed.ID); o != nil {
					sizes[i] = o.Size
				}
			}
		}
		return nil
	})
	return sizes
}

// WorkerState is what is on record about the workers.
type WorkerState struct {
	Server string `json:"server"`
	// Offered is when they were last offered work, and Active names those that did some of it.
	Offered time.Time    `json:"offered,omitzero"`
	Active  List[string] `json:"active"`
	// Files counts all files for which workers had an answer, and Left those that were offered in vain.
	Files int64 `json:"files"`
	Left  int64 `json:"left"`
}

// workerRecord is kept in the index, so that `status` need not ask the server.
type workerRecord struct {
	WorkerState
	Alerts []verdict.Reason
}

var workerRecords = store.NewNotes[workerRecord]("workers")

const workerRecordKey = "last"

func workerAlerts(t worker.Tally) (raised []verdict.Reason) {
	for _, name := range slices.Sorted(maps.Keys(t.Refused)) {
		raised = append(raised, alert("worker-refused", "the worker %s takes no jobs: %s", textfile.Printable(name), textfile.Printable(t.Refused[name])))
	}
	if t.Failure != "" {
		raised = append(raised, alert("workers-unused", "the work is done on this machine, because %s", t.Failure))
	} else if t.Abandoned > 0 {
		raised = append(raised, alert("jobs-abandoned", "workers took %d jobs and never finished them, so those are done on this machine; see the workers' logs", t.Abandoned))
	}
	return raised
}

// noteWorkers tells and records what came of offering work.
func (s *session) noteWorkers(t worker.Tally, told *warnings) {
	raised := workerAlerts(t)
	err := s.store.Update(func(tx *store.Tx) error {
		r, _ := workerRecords.Get(tx, workerRecordKey)
		for _, a := range raised {
			if s.scheduled && !slices.Contains(r.Alerts, a) {
				s.Log.Error("alert", "code", a.Code, "message", a.Message)
			}
		}
		if t.Done != nil || t.Failure == "" || !slices.Contains(r.Alerts, raised[len(raised)-1]) { // or else they were not even tried
			r.Alerts = raised
		}
		r.Offered, r.Active = s.now().Truncate(time.Second), slices.Sorted(maps.Keys(t.Done))
		r.Files, r.Left = r.Files+int64(t.Answered), r.Left+int64(t.Offered-t.Answered)
		workerRecords.Put(tx, workerRecordKey, r)
		return nil
	})
	if err != nil {
		s.Log.Warn("cannot record what the workers did", "error", err)
	}
	for _, a := range raised {
		told.add(a)
	}
}

func (s *session) addWorkers(h *Health) error {
	if s.settings.Workers.URL == "" {
		return nil
	}
	return s.store.View(func(tx *store.Tx) error {
		r, _ := workerRecords.Get(tx, workerRecordKey)
		r.Server = s.settings.Workers.URL
		h.Workers, h.Alerts = &r.WorkerState, append(h.Alerts, r.Alerts...)
		return nil
	})
}
