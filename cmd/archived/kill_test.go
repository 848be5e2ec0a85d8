package main

import (
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/fsnotify/fsnotify"

	"example.com/archived/internal/daemon"
	"example.com/archived/internal/testenv"
)

// A killer sends SIGKILL to commands while they write. Each file's content is its name.
type killer struct {
	*office
	rng   *rand.Rand
	clock time.Time
	kills int
	// promised are the names that the archive or its inbox must have.
	promised map[string]bool
}

func newKiller(t *testing.T) *killer {
	k := &killer{office: newOffice(t), rng: rand.New(rand.NewPCG(8, 9)), clock: time.Date(2027, 1, 1, 0, 0, 0, 0, time.UTC), promised: map[string]bool{}}
	k.run(exitOK, "init", "--rehearsal")
	k.configure(quickIntake)
	t.Cleanup(func() { t.Logf("%d SIGKILLs", k.kills) })
	return k
}

// rounds calls round until enough commands have died before their end.
func (k *killer) rounds(round func(n int)) {
	want := testenv.Faults(3, 60)
	for n := 0; k.kills < want; n++ {
		if round(n); n > 20*want {
			k.t.Fatal("the commands end before they can be killed")
		}
	}
}

// now is always so much later that no command waits for the clock.
func (k *killer) now() string {
	k.clock = k.clock.Add(time.Hour)
	return "--now=" + k.clock.Format(time.RFC3339)
}

func (k *killer) offer(folder string, round, files int) (names []string) {
	for i := range files {
		name := fmt.Sprintf("file %d of round %d.", i, round)
		k.write(folder+"/"+name, name)
		names = append(names, name)
	}
	return names
}

// kill picks its moment by what the command does, so that it is as good on a slow machine: a little
// after one of the first few changes in the folder. It reports whether the command finished first.
func (k *killer) kill(folder string, changes int, args ...string) (finished bool) {
	k.t.Helper()
	events, err := fsnotify.NewWatcher()
	k.must(err)
	defer events.Close()
	k.must(events.Add(k.path(folder)))
	var output strings.Builder
	cmd := k.command("archived", append(args, k.now())...)
	cmd.Stderr = &output
	k.must(cmd.Start())
	ended := make(chan struct{})
	go func() { _ = cmd.Wait(); close(ended) }()
	for range 1 + k.rng.IntN(changes) {
		select {
		case <-events.Events:
		case <-ended:
		case <-time.After(10 * time.Second):
		}
	}
	time.Sleep(time.Duration(k.rng.IntN(1<<k.rng.IntN(13))) * time.Microsecond)
	_ = cmd.Process.Kill()
	<-ended
	if cmd.ProcessState.Sys().(syscall.WaitStatus).Signal() == syscall.SIGKILL {
		k.kills++
	} else if !cmd.ProcessState.Success() {
		k.t.Fatalf("%q: %v\n%s", args, cmd.ProcessState, &output)
	}
	return cmd.ProcessState.Success()
}

// check requires each promised file once, and a sound archive. It returns the documents by name.
func (k *killer) check() (map[string]daemon.Document, daemon.Audit) {
	k.t.Helper()
	documents, waiting, code := map[string]daemon.Document{}, map[string]bool{}, exitOK
	for _, d := range k.list() {
		if _, twice := documents[d.Name]; twice || k.read("archive/"+d.Path) != d.Name {
			k.t.Fatalf("doubled or changed: %+v", d)
		}
		if documents[d.Name] = d; !d.Sealed {
			code = exitIndeterminate
		}
	}
	for _, name := range k.files("archive/inbox") {
		waiting[k.read("archive/inbox/"+name)] = true
	}
	for name := range k.promised {
		if _, stored := documents[name]; !stored && !waiting[name] {
			k.t.Fatalf("%s is lost", name)
		}
	}
	return documents, k.verify(code, k.now())
}

// checkFiles requires that the files alone say the same as the index, with nothing left over.
func (k *killer) checkFiles() {
	k.t.Helper()
	before := k.run(exitOK, "list", "--json")
	k.must(os.Remove(k.path("archive/index.db")))
	if output := k.run(exitOK, "reindex", "--json"); strings.Contains(output, "problem") || k.run(exitOK, "list", "--json") != before {
		k.t.Fatal(output)
	}
	if documents, _ := k.check(); len(documents) != len(k.promised) || len(k.files("archive/objects")) != len(documents) || len(k.files("archive/tmp")) > 0 {
		k.t.Fatalf("%d documents for %d files; in tmp: %q", len(documents), len(k.promised), k.files("archive/tmp"))
	}
}

func (k *killer) promise(names []string) {
	for _, name := range names {
		k.promised[name] = true
	}
}

func TestKilledServiceLosesAndDoublesNothing(t *testing.T) {
	k := newKiller(t)
	k.rounds(func(n int) {
		k.promise(k.offer("archive/inbox", n, 20))
		if n%2 == 0 {
			k.kill("archive/tmp", 4, "serve")
		} else {
			k.kill("archive/inbox", 30, "serve")
		}
		k.check()
	})
	s := k.serve(k.now())
	k.await("an empty inbox", func() bool { return len(k.files("archive/inbox")) == 0 })
	k.awaitSealed(len(k.promised))
	s.stop()
	k.checkFiles()
}

func TestKilledAddLosesAndDoublesNothing(t *testing.T) {
	k := newKiller(t)
	k.rounds(func(n int) {
		folder := fmt.Sprint("in/", n)
		names := k.offer(folder, n, 1+k.rng.IntN(40))
		if !k.kill("archive/tmp", 8, "add", folder) {
			k.check()
			k.run(exitOK, k.now(), "add", folder)
		}
		k.promise(names)
	})
	k.checkFiles()
}

func TestKilledRenewalForksNoChain(t *testing.T) {
	k := newKiller(t)
	k.promise(k.offer("in", 0, 5))
	k.run(exitOK, k.now(), "add", "in")
	links := 1
	k.rounds(func(int) {
		least := links
		if k.kill("archive/tmp", 4, "renew", "--force") {
			least++
		}
		// Each link but the newest has a completed form, and no other file lies beside them.
		_, audit := k.check()
		if audit.Chains != 1 || audit.Links < least || audit.Links > links+1 || len(k.files("archive/chains")) != 2*audit.Links-1 {
			t.Fatalf("after %d links: %+v, %q", links, audit, k.files("archive/chains"))
		}
		links = audit.Links
	})
	k.checkFiles()
}

func TestKilledDisposalFinishesOrDoesNotHappen(t *testing.T) {
	k := newKiller(t)
	k.rounds(func(n int) {
		names := k.offer(fmt.Sprint("in/", n), n, 3)
		k.run(exitOK, k.now(), "add", fmt.Sprint("in/", n))
		k.promise(names[2:])
		finished := k.kill("archive/tmp", 6, "dispose", "--yes", "--reason", "decision 7", names[0], names[1])
		k.run(exitOK, k.now(), "renew") // which finishes disposals, as the service does at its start
		documents, _ := k.check()
		left := slices.DeleteFunc(names[:2], func(name string) bool { return documents[name].ID == "" })
		if k.promise(left); len(left) == 1 || finished && len(left) > 0 || len(k.files("archive/objects")) != len(k.promised) {
			t.Fatalf("left: %q of %q", left, k.files("archive/objects"))
		}
	})
	k.checkFiles()
}
