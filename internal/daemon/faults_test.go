package daemon

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"example.com/archived/internal/osfile"
	"example.com/archived/internal/osfile/disktest"
	"example.com/archived/internal/testenv"
)

// A trial is one run of a scenario on a disk of its own.
type trial struct {
	*site
	scenario
	t    *testing.T
	disk *disktest.Disk
	rng  *rand.Rand
	cuts int
}

func newTrial(t *testing.T, sc scenario, base *site, seed int) *trial {
	s := base.copy(t)
	return &trial{site: s, scenario: sc, t: t, disk: disktest.Watch(t, s.dir), rng: rand.New(rand.NewPCG(8, uint64(seed)))}
}

// A cut says which of the changes that were not synced survive a power cut.
type cut int

const (
	cutAll      cut = iota
	cutButInbox     // as when the inbox is on another disk
	cutSome
)

// cutPower returns the site as it would be found after a power cut now.
func (r *trial) cutPower(kind cut) (*site, error) {
	r.cuts++
	after := r.at(r.t.TempDir())
	r.t.Cleanup(after.close)
	rng := r.rng
	if kind != cutSome {
		rng = nil
	}
	err := r.disk.PowerCut(after.dir, func(path string) bool {
		return kind == cutButInbox && strings.HasPrefix(path, inboxOfSite) || kind == cutSome && rng.IntN(2) == 0
	}, rng)
	// bbolt syncs each transaction, so the index is as it is now. If it has been replaced since the
	// start, it may also be the old one.
	if index, ok := r.contents("archive/index.db")["archive/index.db"]; ok && err == nil && (kind != cutSome || len(r.disposed) > 0 || rng.IntN(4) > 0) {
		if _, missing := os.Stat(after.path("archive")); missing == nil {
			err = after.write("archive/index.db", index)
		}
	}
	return after, errors.Join(err, after.movedFrom(r.dir))
}

// finish does the work again, which must now succeed and leave nothing to do or to report.
func (sc scenario) finish(s *site) error {
	if err := sc.work(s); err != nil {
		return fmt.Errorf("doing the work again: %w", err)
	}
	if h, err := callAt(s, Status, false); err != nil || !h.Healthy {
		return errors.Join(err, fmt.Errorf("alerts are left: %v", h.Alerts))
	}
	return nil
}

func (sc scenario) checkDone(s *site) error {
	documents, err := s.check(false)
	if left := s.contents("archive/tmp"); err == nil && (!sc.done(s, documents) || len(left) > 0) {
		err = fmt.Errorf("the work is not done: %+v, and in tmp %q", documents, left)
	}
	return err
}

// survives checks what a power cut would leave, and that the work can be finished from there.
func (r *trial) survives(kind cut) error {
	after, err := r.cutPower(kind)
	if err == nil {
		_, err = after.copy(r.t).check(true)
	}
	if err == nil {
		err = r.finish(after)
	}
	if err == nil {
		err = r.checkDone(after)
	}
	if err != nil {
		return fmt.Errorf("after a power cut of kind %d: %w", kind, err)
	}
	return nil
}

// recovers finishes the work on a sound disk, and then cuts the power: what an earlier try left
// unsynced must not pass for durable.
func (r *trial) recovers() error {
	r.disk.Follow(nil)
	if _, err := r.copy(r.t).check(true); err != nil {
		return err
	}
	if err := r.finish(r.site); err != nil {
		return err
	}
	after, err := r.cutPower(cutButInbox)
	if err == nil {
		err = r.checkDone(after)
	}
	if err != nil {
		return fmt.Errorf("after the work was done again and the power was cut: %w", err)
	}
	return nil
}

// countCalls returns the changes that the work makes if nothing fails.
func countCalls(t *testing.T, sc scenario, base *site) []osfile.Call {
	t.Helper()
	r := newTrial(t, sc, base, 0)
	if err := r.work(r.site); err != nil {
		t.Fatal(err)
	}
	calls := r.disk.Calls()
	if err := r.recovers(); err != nil {
		t.Fatal(err)
	}
	return calls
}

// Each change to the disk fails in turn, lost and landed, and the process goes on or dies. Where it
// dies, the power is also cut.
func TestEveryWriteFails(t *testing.T) {
	var points, runs, cuts atomic.Int64
	t.Cleanup(func() {
		t.Logf("%d fault points, %d failed runs, %d power cuts", points.Load(), runs.Load(), cuts.Load())
	})
	for i, sc := range scenarios {
		t.Run(sc.name, func(t *testing.T) {
			t.Parallel()
			base := sc.base(t)
			n := len(countCalls(t, sc, base))
			cases := rand.New(rand.NewPCG(8, uint64(i))).Perm(4 * n)[:testenv.Faults(4, 4*n)]
			slices.Sort(cases)
			points.Add(int64(n))
			for _, c := range cases {
				at, landed, dies := c/4, c&1 != 0, c&2 != 0
				t.Run(fmt.Sprintf("call %d landed %v dies %v", at, landed, dies), func(t *testing.T) {
					r := newTrial(t, sc, base, c)
					if err := r.failAt(at, landed, dies); err != nil {
						t.Errorf("%v\nthe calls end in %s", err, r.callsUpTo(at))
					}
					runs.Add(1)
					cuts.Add(int64(r.cuts))
				})
			}
		})
	}
}

func (r *trial) failAt(at int, landed, dies bool) error {
	if !dies {
		r.disk.Follow(disktest.FailOnce(at, landed))
		_ = r.work(r.site)
		return r.recovers()
	}
	r.disk.Follow(disktest.Die(at, landed))
	_ = r.work(r.site)
	r.close()
	kinds := []cut{cutAll, cutSome}
	if landed {
		kinds[0] = cutButInbox
	}
	for _, kind := range kinds {
		if err := r.survives(kind); err != nil {
			return err
		}
	}
	return r.recovers()
}

func (r *trial) callsUpTo(at int) (text string) {
	calls := r.disk.Calls()
	for _, c := range calls[min(max(0, at-3), len(calls)):min(at+1, len(calls))] {
		text += fmt.Sprintf("\n%s %s %s", c.Op, c.Path, c.To)
	}
	return strings.ReplaceAll(text, r.dir+"/", "")
}

// The model would be worthless if the program passed it without its syncs.
func TestPowerCutFindsAMissingSync(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		scenario
		// without is in the paths whose syncs are left out.
		without string
	}{
		{intake, "/a.txt$"},
		{intake, "/sub$"},
		{intake, "archive/journal/000$"},
		{intake, "archive/tmp$"},
		{inbox, "/b.txt$"},
		{largeBatch, "syncfs"},
		{creation, "archive/keys$"},
		{disposal, "archive/names$"},
	} {
		t.Run(c.name+" without "+c.without, func(t *testing.T) {
			base := c.base(t)
			calls := countCalls(t, c.scenario, base)
			// Try the end, and the moments after files have moved.
			for seed := range 8 {
				for at := len(calls); at > 0; at-- {
					if at < len(calls) && calls[at-1].Op != osfile.OpRename {
						continue
					}
					r, die := newTrial(t, c.scenario, base, seed), disktest.Die(at, false)
					r.disk.Follow(func(n int, call osfile.Call) disktest.Fault {
						if strings.HasPrefix(string(call.Op), "sync") && n < at && strings.Contains(string(call.Op)+call.Path+"$", c.without) {
							return disktest.Fault{Skipped: true}
						}
						return die(n, call)
					})
					_ = r.work(r.site)
					r.close()
					after, err := r.cutPower([]cut{cutAll, cutSome}[min(seed, 1)])
					if err != nil {
						t.Fatal(err)
					}
					if _, err := after.check(true); err != nil {
						return
					}
				}
			}
			t.Error("no power cut did any harm")
		})
	}
}
