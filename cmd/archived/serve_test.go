package main

import (
	"encoding/json"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"regexp"
	"runtime"
	"strings"
	"syscall"
	"testing"
	"time"
)

func TestCommandsAnswerTheSameBesideTheService(t *testing.T) {
	o := newOffice(t)
	if runtime.GOOS == "linux" {
		o.dir = o.path(strings.Repeat("longer than a socket address ", 6))
	}
	o.write("in/a.txt", "one")
	o.write("in/b.txt", "two")
	o.write("other.toml", "[renew]\nlead = '9y'")
	o.write("bad.toml", "\nlead = 1")
	o.run(exitOK, "add", "in")
	o.run(exitOK, "renew", "--force")
	o.flip("archive/" + o.list()[1].Path)

	moments := regexp.MustCompile(`\d{4}-\d\d-\d\d[T ]\d\d:\d\d:[\d.]+`)
	// The journal grows with every audit and export.
	serviceOnly := regexp.MustCompile(`(?m)^(Service|Watching|Journal|Scheduled audit) .*\n|"start":"[^"]*",|"(serving|segments)":\w+|"head":"[^"]*"|"folders":\[.*?\]`)
	transcript := func() (all []string) {
		for _, c := range []struct {
			code int
			line string
		}{
			{exitFailed, "verify"}, {exitOK, "verify a.txt"}, {exitOK, "list"}, {exitOK, "show doc-1"}, {exitOK, "status"}, {exitOK, "roots"},
			{exitOK, "init"}, {exitOK, "add in/a.txt"}, {exitOK, "renew"}, {exitOK, "renew --dry-run --now 2060-01-01"},
			{exitOK, "renew --dry-run --config other.toml"}, {exitOK, "export a.txt --out a.zip"}, {exitFailed, "export b.txt --out b.zip"},
			{exitUsage, "show nothing"}, {exitUsage, "renew --hash md5"}, {exitUsage, "verify --now 2060-01-01"}, {exitUsage, "list --config bad.toml"},
			{exitOK, "reindex"},
		} {
			for _, line := range []string{c.line, c.line + " --json"} {
				output := o.run(c.code, strings.Fields(line)...)
				all = append(all, line+"\n"+serviceOnly.ReplaceAllString(moments.ReplaceAllString(output, "TIME"), ""))
			}
		}
		return all
	}
	alone := transcript()
	o.serve()
	for i, got := range transcript() {
		if got != alone[i] {
			t.Errorf("beside the service:\n%s\nwithout it:\n%s", got, alone[i])
		}
	}
	o.write("roots.pem", o.run(exitOK, "roots"))
	o.run(exitOK, "check", "a.zip", "--trust", "roots.pem")
	o.write("new.txt", "three")
	if o.run(exitOK, "add", "new.txt"); !o.list()[2].Sealed || !o.status().Serving {
		t.Errorf("%+v", o.list())
	}
}

func TestOneServiceWithASocketForItsOwnerAlone(t *testing.T) {
	o := newOffice(t)
	s := o.serve("--json")
	for name, want := range map[string]os.FileMode{"run": 0o700, "run/control.sock": 0o600} {
		if info, err := os.Stat(o.path("archive/" + name)); err != nil || info.Mode().Perm() != want {
			t.Errorf("%s: %v, %v", name, info, err)
		}
	}
	o.says(o.run(exitFailed, "serve"), "already running")
	s.kill() // which leaves its socket behind
	if o.status().Serving {
		t.Error("a dead service counts as running")
	}
	s = o.serve("--json")
	if s.stop(); o.exists("archive/run/control.sock") {
		t.Error("the socket outlives the service")
	}
	for line := range strings.Lines(s.log()) {
		if !json.Valid([]byte(line)) {
			t.Errorf("%q is not JSON", line)
		}
	}
}

func TestFirstUseFromSeveralCommandsMakesOneRoot(t *testing.T) {
	o := newOffice(t)
	o.serve()
	o.shell(0, ".", "for i in 1 2 3 4 5 6; do archived roots >/dev/null & done; wait")
	if roots := strings.Count(o.run(exitOK, "roots"), "BEGIN"); roots != 1 {
		t.Errorf("%d roots", roots)
	}
}

func TestReloadKeepsTheOldSettingsOnAMistake(t *testing.T) {
	o := newOffice(t)
	o.configure(quickIntake)
	s := o.serve()
	for i, c := range []struct{ settings, complaint string }{
		{"\n[intake]\nsetle = '1s'", "line 3: intake.setle: unknown key"},
		{"[trust]\nanchors = ['absent.pem']", "absent.pem"},
		{"[[watch]]\npath = 'objects'\nmove = true", "overlaps"},
	} {
		o.configure(c.settings)
		s.signal(syscall.SIGHUP)
		s.awaitLog(c.complaint)
		name := fmt.Sprint("archive/inbox/", i)
		o.write(name, "text")
		o.await("intake to go on", func() bool { return !o.exists(name) })
	}
	o.write("share/a.txt", "one")
	o.configure(quickIntake + "[[watch]]\npath = '../share'\n[log]\nformat = 'json'")
	s.signal(syscall.SIGHUP)
	s.awaitLog(`"msg":"reloaded the settings"`)
	o.awaitSealed(4)
}

func TestServiceManagerIsKeptInformed(t *testing.T) {
	o := newOffice(t)
	short, err := os.MkdirTemp("", "notify") //nolint:usetesting // a test's own folder can be too long for a socket address
	o.must(err)
	defer os.RemoveAll(short)
	manager, err := net.ListenPacket("unixgram", filepath.Join(short, "socket"))
	o.must(err)
	defer manager.Close()
	o.must(manager.SetDeadline(time.Now().Add(2 * time.Minute)))
	expect := func(state string) {
		t.Helper()
		for buf := make([]byte, 1024); ; {
			n, _, err := manager.ReadFrom(buf)
			if o.must(err); strings.HasPrefix(string(buf[:n]), state) {
				return
			}
		}
	}
	o.env = append(o.env, "NOTIFY_SOCKET="+manager.LocalAddr().String(), "WATCHDOG_USEC=300000")
	s := o.serve()
	expect("READY=1")
	if !o.status().Serving {
		t.Error("ready before it answers")
	}
	expect("WATCHDOG=1")
	expect("WATCHDOG=1\nSTATUS=0 documents")
	s.signal(syscall.SIGHUP)
	expect("RELOADING=1")
	expect("READY=1")
	s.signal(syscall.SIGTERM)
	expect("STOPPING=1")
	if o.await("the service to stop", s.ended); !s.cmd.ProcessState.Success() {
		t.Error(s.cmd.ProcessState)
	}
}

func TestServiceCatchesUpAfterDowntimeAndRenewsOnSchedule(t *testing.T) {
	o := newOffice(t)
	o.run(exitOK, "init", "--rehearsal")
	o.write("a.txt", "one")
	o.run(exitOK, "--now", "2027-01-01", "add", "a.txt")
	s := o.serve("--now", "2031-10-01")
	s.awaitLog("msg=renewed")
	s.stop()

	o.configure("[renew]\nschedule = '@every 1s'")
	due := o.status("--now", "2032-01-01").Deadlines[0].RenewFrom
	s = o.serve("--now", due.Add(-2*time.Second).Format(time.RFC3339))
	s.awaitLog("msg=renewed")
	if audit := o.verify(exitOK); audit.Links != 3 {
		t.Errorf("%+v", audit)
	}
}
