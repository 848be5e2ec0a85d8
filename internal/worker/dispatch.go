package worker

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"example.com/archived/internal/check"
	"example.com/archived/internal/integrity"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/verdict"
	"example.com/archived/internal/queue"
	"example.com/archived/internal/store"
	"example.com/archived/internal/upgrade"
)

// Dispatcher offers an archive's work to the workers. It is an [integrity.Workers].
type Dispatcher struct {
	Queue   *queue.Coordinator
	Options queue.Options
	// Place returns where the files are; done is called once the jobs are over.
	Place func() (place Place, done func(), err error)
	// Sizes returns about how large the files are.
	Sizes func([]integrity.Read) []int64
	// Progress, if set, is told of the bytes that workers have hashed.
	Progress func(bytes int64)
	// Ended is told of each run.
	Ended func(Tally)
}

// Tally is what came of one run.
type Tally struct {
	queue.Outcome
	// Offered counts the files, and Answered those for which a worker had an answer.
	Offered, Answered int
}

// A span is the items of one job: from, and up to but without to.
type span struct{ from, to int }

// split groups items by count and bytes. A file is never split, since a hash cannot be.
func split(sizes []int64, count int, bytes int64) (spans []span) {
	var sum int64
	for i, size := range sizes {
		if last := len(spans) - 1; last >= 0 && i-spans[last].from < count && sum+size <= bytes {
			spans[last].to, sum = i+1, sum+size
		} else {
			spans, sum = append(spans, span{i, i + 1}), size
		}
	}
	return spans
}

// task is work of one kind.
type task struct {
	sizes  []int64
	perJob int
	job    func(span) job
	// check says why an item cannot be the answer for the file with this number.
	check func(i int, it item) error
	run   queue.Run
}

// do returns an item for each file. Work that fits one job is not offered: the coordinator has all
// its cores for it, and need not wait.
func (d *Dispatcher) do(ctx context.Context, t task) ([]item, error) {
	items := make([]item, len(t.sizes))
	spans := split(t.sizes, t.perJob, d.Options.JobMiB<<20)
	if len(spans) < 2 {
		return items, nil
	}
	tally := Tally{Offered: len(items)}
	place, done, err := d.Place()
	if err != nil {
		tally.Failure = err.Error()
		d.Ended(tally)
		return items, nil
	}
	defer done()
	for _, s := range spans {
		j := t.job(s)
		j.Place = place
		body, err := encode(j)
		if err != nil {
			return nil, err
		}
		t.run.Jobs = append(t.run.Jobs, body)
	}
	t.run.Accept = func(number int, data []byte) error {
		s := spans[number]
		r, err := decode[result](data)
		if err != nil {
			return err
		}
		if len(r.Items) != s.to-s.from {
			return fmt.Errorf("it has %d answers for %d files", len(r.Items), s.to-s.from)
		}
		answered := 0
		for i, it := range r.Items {
			if it.Digests == nil && it.Finding == nil {
				continue
			}
			if err := t.check(s.from+i, it); err != nil {
				return err
			}
			answered++
		}
		copy(items[s.from:], r.Items)
		tally.Answered += answered
		return nil
	}
	if tally.Outcome, err = d.Queue.Do(ctx, d.Options, t.run); err != nil {
		return nil, err
	}
	d.Ended(tally)
	return items, nil
}

// Digests implements [integrity.Workers].
func (d *Dispatcher) Digests(ctx context.Context, reads []integrity.Read) ([][]store.Digest, error) {
	items, err := d.do(ctx, task{
		sizes: d.Sizes(reads), perJob: d.Options.JobFiles, run: queue.Run{Progress: d.Progress},
		job: func(s span) (j job) {
			for _, read := range reads[s.from:s.to] {
				j.Files = append(j.Files, file{read.File, read.Hashes()})
			}
			return j
		},
		check: func(i int, it item) error {
			if !slices.EqualFunc(it.Digests, reads[i].Hashes(), func(d store.Digest, h pki.Hash) bool { return d.Hash == h && h != 0 && len(d.Sum) == h.Size() }) {
				return errors.New("its digests are not those that were asked for")
			}
			return nil
		},
	})
	digests := make([][]store.Digest, len(items))
	for i, it := range items {
		digests[i] = it.Digests
	}
	return digests, err
}

// Examiners offers the judging of documents. It is an [upgrade.Workers].
type Examiners struct {
	*Dispatcher
	Rules Rules
}

// filesPerArrival is how many files to hash count as much as one to judge.
const filesPerArrival = 10

// Examine implements [upgrade.Workers].
func (e Examiners) Examine(ctx context.Context, at time.Time, arrivals []upgrade.Arrival) ([]*upgrade.Finding, error) {
	desk := newDesk(e.Rules)
	t := task{
		perJob: max(e.Options.JobFiles/filesPerArrival, 1), run: queue.Run{Answer: desk.answer},
		job: func(s span) job { return job{Arrivals: arrivals[s.from:s.to], At: at, Rules: desk.rulesBlob()} },
		check: func(i int, it item) error {
			if f := it.Finding; f == nil || f.Report.File != arrivals[i].Name.String() || !wellFormed(f.Report) {
				return errors.New("it is no report on the document that was named")
			}
			return nil
		},
	}
	for _, a := range arrivals {
		t.sizes = append(t.sizes, a.Size)
	}
	items, err := e.do(ctx, t)
	findings := make([]*upgrade.Finding, len(items))
	for i, it := range items {
		findings[i] = it.Finding
	}
	return findings, err
}

// wellFormed reports whether a report has a known kind, and only verdicts that exist.
func wellFormed(r verdict.Report) bool {
	return slices.Contains(check.Kinds(), r.Kind) && r.Status <= verdict.Invalid && !slices.ContainsFunc(r.Signatures, malformed)
}

func malformed(s verdict.Signature) bool {
	return s.Status > verdict.Invalid || slices.ContainsFunc(s.Countersignatures, malformed) ||
		slices.ContainsFunc(s.Timestamps, func(t verdict.Timestamp) bool { return t.Status > verdict.Invalid })
}
