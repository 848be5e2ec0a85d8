package main

import (
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"example.com/archived/internal/daemon"
	"example.com/archived/internal/pki/pkitest"
	"example.com/archived/internal/pki/verdict"
)

const (
	// clockVariable names a file that says how far the command's clock is off. Only the test
	// binary heeds it.
	clockVariable = "ARCHIVED_TEST_CLOCK"
	aYear         = 365 * 24 * time.Hour
)

func init() {
	if file := os.Getenv(clockVariable); file != "" {
		wallClock = func() time.Time {
			text, _ := os.ReadFile(file)
			off, _ := time.ParseDuration(string(text))
			return time.Now().Round(0).Add(off)
		}
	}
}

// setClock must first be called before the service starts.
func (o *office) setClock(off time.Duration) {
	o.env = append(o.env, clockVariable+"="+o.path("clock"))
	o.write("clock.new", off.String())
	o.must(os.Rename(o.path("clock.new"), o.path("clock")))
}

func (o *office) clockInDoubt() bool {
	return slices.ContainsFunc(o.status().Alerts, func(r verdict.Reason) bool { return r.Code == "clock-jumped" })
}

// clockEvents returns the outcomes that the journal has about the clock.
func (o *office) clockEvents() string {
	var outcomes []string
	for _, e := range answers[daemon.LogEntry](o, exitOK, "log", "--event", "clock") {
		outcome, _, _ := strings.Cut(e.Detail, ";")
		outcomes = append(outcomes, outcome)
	}
	return strings.Join(outcomes, " ")
}

// evidence returns the names of the keys and links.
func (o *office) evidence() []string {
	return slices.Concat(o.files("archive/keys"), o.files("archive/chains"))
}

func (o *office) refusesWork(evidence []string) {
	o.t.Helper()
	for _, args := range [][]string{{"renew", "--force"}, {"dispose", "a.txt", "--reason", "its time is up", "--yes"}, {"export", "a.txt", "--out", "a.zip"}} {
		o.says(o.run(exitFailed, args...), "archived clock confirm")
	}
	if h := o.status(); !slices.Equal(o.evidence(), evidence) || h.Disposed > 0 || h.Healthy || h.Alerts[0].Code != "clock-jumped" {
		o.t.Fatalf("%q, was %q: %+v", o.evidence(), evidence, h)
	}
}

const fiveYearRetention = "[retention]\nperiod = '5y'\n"

func TestClockSkewAgainstAnOutsideTSA(t *testing.T) {
	o := outside{newOffice(t), pkitest.New(t, time.Now())}
	o.p.Tick = time.Millisecond
	o.p.Serve()
	o.run(exitOK, "init")
	o.write("root.cer", string(o.p.Root.Certificate().Raw))
	o.use(fiveYearRetention, o.p.Root.NewTSA("TSA"))
	o.write("a.txt", "one")
	o.write("b.txt", "two")
	set := func(off time.Duration) {
		o.p.Set(time.Now())
		o.setClock(off)
	}

	set(-30 * time.Second)
	said := o.p.Now()
	o.run(exitOK, "add", "a.txt")
	if since := o.verify(exitOK, "a.txt").Files[0].ProvenSince; since.Sub(said).Abs() > time.Second || !o.status().Healthy {
		t.Fatalf("proven since %s, but the authority said %s: %+v", since, said, o.status())
	}
	evidence := o.evidence()

	set(-aYear)
	o.says(o.run(exitFailed, "add", "b.txt"), "stored but not sealed", "before the newest stored time-stamp")
	o.refusesWork(evidence)
	if b := o.list()[1]; !strings.HasPrefix(b.Path, said.UTC().Format("objects/2006/")) {
		t.Errorf("its retention would run from the wrong year: %+v", b)
	}

	// Each of these would pass for downtime if the authority were not asked first.
	for _, first := range [][]string{{"dispose", "a.txt", "--reason", "its time is up", "--yes"}, {"renew"}} {
		if set(0); o.clockInDoubt() {
			t.Fatal("the clock is right again, and still in doubt")
		}
		set(10 * aYear)
		o.says(o.run(exitFailed, first...), "when the time-stamp authority said")
		o.refusesWork(evidence)
	}

	set(0)
	if r := o.renew(exitOK); r.Renewed != 0 || r.Sealed != 1 || !o.status().Healthy {
		t.Errorf("%+v, %+v", r, o.status())
	}
	o.verify(exitOK)
}

func TestATSAWithAWrongClockSealsNothing(t *testing.T) {
	o := outside{newOffice(t), pkitest.New(t, time.Now())}
	o.p.Serve()
	o.run(exitOK, "init")
	o.write("root.cer", string(o.p.Root.Certificate().Raw))
	o.use("", o.p.Root.NewTSA("TSA"))
	o.write("a.txt", "one")
	o.p.Advance(aYear)
	if o.says(o.run(exitFailed, "add", "a.txt"), "when the time-stamp authority said"); o.list()[0].Sealed {
		t.Fatal("it was sealed with a time-stamp from the future")
	}
	o.says(o.run(exitFailed, "clock"), "IN DOUBT")
	o.p.Set(time.Now())
	o.says(o.run(exitOK, "clock", "--ask-tsa"), "not in doubt", "Authority")
	o.run(exitOK, "renew")
	o.verify(exitOK)
}

func TestClockJumpsUnderTheService(t *testing.T) {
	o := newOffice(t)
	o.setClock(0)
	o.write("a.txt", "one")
	o.run(exitOK, "add", "a.txt")
	o.configure(quickIntake + fiveYearRetention)
	evidence := o.evidence()
	s := o.serve()
	o.status()

	o.setClock(4 * aYear)
	s.awaitLog("clock-jumped")
	o.write("archive/inbox/b.txt", "two")
	o.await("intake to go on", func() bool { return o.status().Documents == 2 })
	o.refusesWork(evidence)
	o.setClock(0)
	o.awaitSealed(2)
	o.await("health", func() bool { return o.status().Healthy })
	evidence = o.evidence()

	const ahead = 4*aYear + 300*24*time.Hour // the chains are due, and have not lapsed
	o.setClock(ahead)
	o.await("the alert", o.clockInDoubt)
	s.kill()
	o.must(os.Remove(o.path("archive/index.db")))
	o.run(exitOK, "reindex")
	o.refusesWork(evidence)
	s = o.serve()
	o.refusesWork(evidence)
	o.says(o.run(exitOK, "clock", "confirm"), "although the clock jumped from")
	s.awaitLog("msg=renewed")
	if o.verify(exitOK); o.clockEvents() != "jumped put-right jumped confirmed" {
		t.Error(o.clockEvents())
	}
}

func TestDowntimeIsNoJumpButGoingBackIs(t *testing.T) {
	o := newOffice(t)
	o.write("a.txt", "one")
	o.write("b.txt", "two")
	o.run(exitOK, "add", "a.txt")
	o.setClock(aYear)
	o.run(exitOK, "add", "b.txt")
	evidence := o.evidence()
	o.setClock(0)
	o.refusesWork(evidence)
	o.says(o.run(exitOK, "verify", "a.txt"), "a clock that is in doubt")
	o.run(exitOK, "clock", "confirm")
	o.write("c.txt", "three")
	if o.run(exitOK, "add", "c.txt"); o.clockInDoubt() {
		t.Error("the confirmation did not last")
	}
	o.write("archive/clock.json", "{")
	o.says(o.run(exitFailed, "clock"), "cannot be read")
	o.run(exitOK, "clock", "confirm")
}

func TestNowIsNoJump(t *testing.T) {
	o := newOffice(t)
	o.run(exitOK, "init", "--rehearsal")
	o.write("a.txt", "one")
	o.run(exitOK, "add", "a.txt", "--now=2090-01-01")
	o.run(exitOK, "clock", "--now=2030-01-01")
	if o.run(exitOK, "clock"); o.exists("archive/clock.json") {
		t.Error(o.read("archive/clock.json"))
	}
}

func TestARehearsalGoesOnWithoutNow(t *testing.T) {
	o := newOffice(t)
	o.run(exitOK, "init", "--rehearsal")
	for _, name := range []string{"a.txt", "b.txt", "c.txt"} {
		o.write(name, name)
	}
	o.run(exitOK, "add", "a.txt")
	s := o.serve("--now=2090-01-01")
	o.run(exitOK, "add", "b.txt")
	s.stop()
	o.serve()
	o.run(exitOK, "add", "c.txt")
	if o.run(exitOK, "clock"); o.clockEvents() != "" {
		t.Error(o.clockEvents())
	}
}
