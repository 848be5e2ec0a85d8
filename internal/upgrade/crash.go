package upgrade

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"runtime/debug"
	"runtime/metrics"
	"strings"
	"sync"
	"time"

	"example.com/archived/internal/check"
	"example.com/archived/internal/pki/ltv"
	"example.com/archived/internal/pki/verdict"
	"example.com/archived/internal/store"
)

const (
	// maxDeaths is how often the process may die over one document. The first time others were
	// being read too, and it may have been a kill or a power cut.
	maxDeaths = 3
	// greedy is the growth in memory from which a kill may have been for a lack of it.
	greedy      = 64 << 20
	memoryEvery = 5 * time.Millisecond
)

// Markers count how often the process has died while a document was being read, since nothing can
// recover from a stack overflow or a lack of memory. The zero value counts nothing.
//
// A marker is not synced, and a failure to write it is ignored: it has to outlive only the process,
// and no work should stop for it.
type Markers struct {
	Dir string
	// Build identifies the program, in one word. Another build starts counting anew.
	Build string
}

func (m Markers) deaths(id store.ID) (n int) {
	if m.Dir == "" {
		return 0
	}
	data, _ := os.ReadFile(filepath.Join(m.Dir, id.String()))
	count, blame, _ := strings.Cut(string(data), "\n")
	var build string
	if _, err := fmt.Sscan(count, &n, &build); err != nil || build != m.Build {
		return 0
	}
	if blame != "" {
		n++
	}
	return n
}

// watch has a death count against the one document that is being read, but only if the program
// crashes or has grown: being killed while it waits says nothing about the document.
func (m Markers) watch(id store.ID) (stop func()) {
	marker, err := os.OpenFile(filepath.Join(m.Dir, id.String()), os.O_WRONLY|os.O_APPEND, 0)
	if err != nil {
		return func() {}
	}
	_ = debug.SetCrashOutput(marker, debug.CrashOptions{})
	done, before := make(chan struct{}), memoryInUse()
	var watching sync.WaitGroup
	watching.Go(func() {
		for memoryInUse() < before+greedy {
			select {
			case <-done:
				return
			case <-time.After(memoryEvery):
			}
		}
		_, _ = marker.WriteString("it took much memory\n")
	})
	return func() {
		close(done)
		watching.Wait()
		_ = debug.SetCrashOutput(nil, debug.CrashOptions{})
		_ = marker.Close()
	}
}

func memoryInUse() uint64 {
	samples := []metrics.Sample{{Name: "/memory/classes/heap/objects:bytes"}, {Name: "/memory/classes/heap/stacks:bytes"}}
	metrics.Read(samples)
	return samples[0].Value.Uint64() + samples[1].Value.Uint64()
}

func (m Markers) set(id store.ID, deaths int) {
	switch file := filepath.Join(m.Dir, id.String()); {
	case m.Dir == "":
	case deaths == 0:
		_ = os.Remove(file)
	case os.MkdirAll(m.Dir, 0o750) == nil:
		_ = os.WriteFile(file, fmt.Appendln(nil, deaths, m.Build), 0o640)
	}
}

// Fatal reports whether a document must not be parsed, because that ends the process.
func (m Markers) Fatal(id store.ID) bool { return m.deaths(id) >= maxDeaths }

type step func(context.Context, *document) error

// guarded returns a step that flags a document which makes the program fail, and goes on.
func (k *Keeper) guarded(do step) step {
	return func(ctx context.Context, d *document) (err error) {
		if d.crashed {
			return nil
		}
		id := d.original.ID
		deaths := k.Markers.deaths(id)
		switch {
		case deaths >= maxDeaths:
			k.flag(d, fmt.Sprintf("the process died %d times over it, so this build does not read it again", deaths))
			return nil
		case deaths > 0: // alone, so that no other document gets the blame
			k.reading.Lock()
			defer k.reading.Unlock()
		default:
			k.reading.RLock()
			defer k.reading.RUnlock()
		}
		k.Markers.set(id, max(deaths, 1))
		defer func() {
			if cause := recover(); cause != nil {
				k.flag(d, cause)
			}
			if d.finished {
				deaths = 0
			}
			k.Markers.set(id, deaths)
		}()
		if deaths > 0 {
			defer k.Markers.watch(id)()
		}
		return do(ctx, d)
	}
}

// flag has the document looked at daily, since a new build may be able to read it.
func (k *Keeper) flag(d *document, cause any) {
	d.report = check.Crashed(d.original.Name.String(), cause)
	d.wants, d.progress, d.next, d.crashed, d.finished = wants{}, ltv.Progress{}, k.Now().Add(day), true, true
}

// warnOfCrashes names the documents that are newly flagged.
func (k *Keeper) warnOfCrashes(documents []*document) {
	for _, d := range documents {
		if d.report.Has(check.CodeCrashed) && news(d.before, d.examination()) && k.Warn != nil {
			k.Warn(verdict.Reason{Code: check.CodeCrashed, Message: fmt.Sprintf("%s is preserved, but archived failed while reading it; `archived show %[1]s` has more", d.original.ID)})
		}
	}
}
