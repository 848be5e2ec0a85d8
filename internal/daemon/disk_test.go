package daemon

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"example.com/archived/config"
	"example.com/archived/internal/osfile"
	"example.com/archived/internal/osfile/disktest"
	"example.com/archived/internal/pki/verdict"
)

func (r *trial) must(err error) {
	r.t.Helper()
	if err != nil {
		r.t.Fatal(err)
	}
}

func (r *trial) namesDisk(text any, state string) {
	r.t.Helper()
	if want := "the disk at " + osfile.MountPoint(r.dir) + " is " + state; !strings.Contains(fmt.Sprint(text), want) {
		r.t.Fatalf("%q is not in: %v", want, text)
	}
}

// fullFrom fills the disk at the first write to a path that has part in it.
func fullFrom(part string) disktest.Rule {
	full := false
	return func(_ int, call osfile.Call) disktest.Fault {
		full = full || call.Op == osfile.OpWrite && strings.Contains(call.Path, part)
		if full && slices.Contains([]osfile.Op{osfile.OpCreate, osfile.OpWrite, osfile.OpMkdir, osfile.OpCommit}, call.Op) {
			return disktest.Fault{Err: syscall.ENOSPC}
		}
		return disktest.Fault{}
	}
}

func (r *trial) makeReadOnly() {
	r.disk.Report(&osfile.Space{Free: 1 << 40, Total: 1 << 41, Refusal: syscall.EROFS})
	r.disk.Follow(func(int, osfile.Call) disktest.Fault { return disktest.Fault{Err: syscall.EROFS} })
}

func (r *trial) mendDisk() {
	r.disk.Report(nil)
	r.disk.Follow(nil)
}

func TestDiskFillsUpDuringTheWork(t *testing.T) {
	for _, c := range []struct {
		scenario
		during string
	}{{intake, "/objects/"}, {inbox, "/objects/"}, {intake, "/chains/"}, {intake, "/journal/"}, {upgrading, "/objects/"}, {renewal, "/keys/"}, {renewal, "/chains/"}} {
		t.Run(c.name+c.during, func(t *testing.T) {
			t.Parallel()
			r := newTrial(t, c.scenario, c.base(t), 0)
			waiting := len(r.contents(inboxOfSite))
			r.disk.Follow(fullFrom(c.during))
			r.namesDisk(r.work(r.site), "full")
			if left := r.contents("archive/tmp"); len(left) > 0 || len(r.contents(inboxOfSite)) != waiting {
				t.Errorf("in tmp: %q; in the inbox: %q", left, r.contents(inboxOfSite))
			}
			r.must(r.recovers())
		})
	}
}

func TestReserveIsLeftForRenewal(t *testing.T) {
	t.Parallel()
	r := newTrial(t, renewal, renewal.base(t), 0)
	r.disk.Report(&osfile.Space{Free: 66 << 20, Total: 1 << 40})
	r.offered["large"] = strings.Repeat("x", 3<<20)
	r.must(r.offer("more", "large", "small"))
	if r.namesDisk(r.add("more"), "too full"); r.kept["large"] || !r.kept["small"] {
		t.Errorf("stored: %v", r.kept)
	}

	r.disk.Report(&osfile.Space{Free: 60 << 20, Total: 1 << 40})
	h, err := callAt(r.site, Status, false)
	if r.must(err); h.Healthy || h.Alerts[0].Code != codeDiskFull {
		t.Errorf("%+v", h.Alerts)
	}
	if result, err := callAt(r.site, Renew, RenewRequest{}); err != nil || result.Renewed != 2 || result.Sealed != 1 {
		t.Errorf("the reserve is there for sealing and renewal: %+v, %v", result, err)
	}
	r.must(r.add("old")) // what is stored already needs no room

	r.must(r.write("archive/archived.toml", "[intake]\nreserve_mib = 50"))
	r.must(r.add("more"))
	_, err = r.check(true)
	r.must(err)
}

func TestUpgradeWaitsForRoom(t *testing.T) {
	t.Parallel()
	r := newTrial(t, upgrading, upgrading.base(t), 0)
	r.disk.Report(&osfile.Space{Free: 60 << 20, Total: 1 << 40})
	result, err := callAt(r.site, Renew, RenewRequest{})
	if r.must(err); result.Timestamps > 0 || result.Waiting != 1 {
		t.Errorf("%+v", result)
	}
	r.namesDisk(result.Warnings, "too full")
	r.mendDisk()
	r.must(r.recovers())
}

func TestReadOnlyArchiveCanBeRead(t *testing.T) {
	t.Parallel()
	base := intake.base(t)
	for name, prepare := range map[string]func(*trial){
		"as it was": func(*trial) {},
		"from backup": func(r *trial) {
			r.must(cmp.Or(os.Remove(r.path("archive/index.db")), os.Remove(r.path("archive/tmp"))))
		},
		"rotten index": func(r *trial) { r.must(os.Truncate(r.path("archive/index.db"), 9000)) },
		"a snapshot in the middle of a commit": func(r *trial) {
			moved := false
			r.disk.Follow(func(_ int, call osfile.Call) disktest.Fault {
				if moved {
					return disktest.Fault{Err: syscall.EIO}
				}
				moved = strings.Contains(call.To, "archive/journal/")
				return disktest.Fault{}
			})
			_ = r.work(r.site)
			r.close()
			r.kept["sub/b.txt"] = true
			r.must(os.Remove(r.path("archive/index.db")))
		},
	} {
		t.Run(name, func(t *testing.T) {
			r := newTrial(t, intake, base, 0)
			prepare(r)
			r.makeReadOnly()
			before := fmt.Sprint(r.contents("archive"))
			r.must(r.audit())
			exported, err := Export.Call(r.ctx, r.conn, ExportRequest{Documents: []string{"old.txt"}, Format: "bundle"}, Caller{Output: io.Discard})
			if r.must(err); exported.Status != verdict.Valid {
				t.Errorf("%+v", exported)
			}
			h, err := callAt(r.site, Status, false)
			r.must(err)
			r.namesDisk(h.Alerts, "read-only")
			r.namesDisk(r.add("new"), "read-only")
			_, err = callAt(r.site, Reindex, false)
			if r.namesDisk(err, "read-only"); fmt.Sprint(r.contents("archive")) != before {
				t.Error("the archive has changed")
			}
			r.close()
			r.mendDisk()
			r.must(r.recovers())
		})
	}
}

// frontDoor hands the test what the service hands its HTTP server.
type frontDoor chan *Served

func (f frontDoor) Configure(_ context.Context, archive *Served, _ config.HTTP) error {
	f <- archive
	return nil
}

func (frontDoor) Close() {}

// serve runs the service until the test ends, and returns what waits for a state of its health.
func (r *trial) serve() (await func(what string, ok func(Health) bool)) {
	r.must(r.write("archive/archived.toml", "[intake]\nsettle = '10ms'\nscan = '100ms'\nhold = '10ms'\n"))
	start, since := r.clock(), time.Now()
	r.clock = func() time.Time { return start.Add(time.Since(since)) }
	front, ended := make(frontDoor, 10), make(chan error)
	hooks := Hooks{Front: front, Configured: func(*config.Config) {}, Notify: func(string) {}}
	go func() { ended <- Serve(r.ctx, r.setup(), hooks) }()
	r.t.Cleanup(func() { r.must(<-ended) })
	var served *Served
	return func(what string, ok func(Health) bool) {
		r.t.Helper()
		for deadline := time.Now().Add(2 * time.Minute); ; time.Sleep(20 * time.Millisecond) {
			if len(front) > 0 {
				served = <-front
			}
			var h Health
			err := io.EOF
			if served != nil {
				h, err = Status.Call(r.ctx, served.Conn, false, Caller{})
			}
			if err == nil && ok(h) {
				return
			}
			if time.Now().After(deadline) {
				r.t.Fatalf("still waiting for %s: %+v, %v", what, h, err)
			}
		}
	}
}

func alerted(codes ...string) func(Health) bool {
	return func(h Health) bool {
		return !slices.ContainsFunc(codes, func(code string) bool { return !(&verdict.Verdict{Reasons: h.Alerts}).Has(code) })
	}
}

func sealedAll(documents int) func(Health) bool {
	return func(h Health) bool { return h.Healthy && h.Documents == documents && h.Unsealed == 0 }
}

func TestServiceWaitsForItsDisk(t *testing.T) {
	for name, c := range map[string]struct {
		atStart bool
		spoil   func(*trial)
		alerts  []string
	}{
		"read-only at the start": {true, (*trial).makeReadOnly, []string{codeDiskReadOnly}},
		"read-only later":        {false, (*trial).makeReadOnly, []string{codeDiskReadOnly, "intake-stopped"}},
		"down to the reserve": {false, func(r *trial) {
			r.disk.Report(&osfile.Space{Free: 1 << 20, Total: 1 << 40})
		}, []string{codeDiskFull, "intake-stopped"}},
		"too full to rebuild the index": {true, func(r *trial) {
			r.must(os.Remove(r.path("archive/index.db")))
			r.disk.Report(&osfile.Space{Total: 1 << 40})
			r.disk.Follow(func(int, osfile.Call) disktest.Fault { return disktest.Fault{Err: syscall.ENOSPC} })
		}, []string{codeDiskFull}},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := newTrial(t, intake, intake.base(t), 0)
			if c.atStart {
				c.spoil(r)
			}
			await := r.serve()
			if !c.atStart {
				await("the start", sealedAll(1))
				c.spoil(r)
			}
			r.must(r.offer(inboxOfSite, "a.txt"))
			await("the alerts", alerted(c.alerts...))
			if page, err := callAt(r.site, ListDocuments, ListRequest{}); err != nil || len(page.Documents) != 1 || len(r.contents(inboxOfSite)) != 1 {
				t.Errorf("%+v, %v, and in the inbox %q", page, err, r.contents(inboxOfSite))
			}
			r.close()
			r.mendDisk()
			await("work to go on", sealedAll(2))
		})
	}
}

func TestServiceMendsItsIndex(t *testing.T) {
	t.Parallel()
	r := newTrial(t, intake, intake.base(t), 0)
	await := r.serve()
	await("the start", sealedAll(1))
	older := r.contents("archive/index.db")["archive/index.db"]
	r.must(r.add("new"))
	for _, damage := range []string{older, strings.Repeat("junk", 10_000), ""} {
		await("a quiet service", sealedAll(3))
		r.must(r.write("archive/index.db", damage))
		r.must(r.audit())
	}
}
