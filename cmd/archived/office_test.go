package main

import (
	"bytes"
	"encoding/json"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"example.com/archived/internal/daemon"
	"example.com/archived/internal/testenv"
)

// An office is a folder in which a test runs the command as a process, on the archive "archive".
type office struct {
	t   *testing.T
	dir string
	env []string
}

// newOffice also lets the test run beside others, since most of its time goes on waiting.
func newOffice(t *testing.T) *office {
	t.Parallel()
	return &office{t: t, dir: t.TempDir(), env: []string{"ARCHIVED_DIR=", "NOTIFY_SOCKET=", "WATCHDOG_USEC=", "WATCHDOG_PID=", "GORACE=atexit_sleep_ms=0"}}
}

// quickIntake are settings under which no test waits long for a file.
const quickIntake = "[intake]\nsettle = '40ms'\nscan = '100ms'\nhold = '100ms'\n"

func (o *office) must(err error) {
	o.t.Helper()
	if err != nil {
		o.t.Fatal(err)
	}
}

func (o *office) path(name string) string { return filepath.Join(o.dir, name) }

func (o *office) write(name, content string) {
	o.t.Helper()
	o.must(os.MkdirAll(filepath.Dir(o.path(name)), 0o755))
	o.must(os.RemoveAll(o.path(name)))
	o.must(os.WriteFile(o.path(name), []byte(content), 0o644))
}

func (o *office) read(name string) string {
	o.t.Helper()
	data, err := os.ReadFile(o.path(name))
	o.must(err)
	return string(data)
}

func (o *office) exists(name string) bool {
	_, err := os.Lstat(o.path(name))
	return err == nil
}

func (o *office) configure(settings string) { o.write("archive/archived.toml", settings) }

// flip changes a bit in the middle of a file. A second call puts it back.
func (o *office) flip(name string) {
	data := []byte(o.read(name))
	data[len(data)/2] ^= 1
	o.write(name, string(data))
}

// files returns the regular files below a folder, relative to it.
func (o *office) files(folder string) (names []string) {
	o.t.Helper()
	o.must(fs.WalkDir(os.DirFS(o.path(folder)), ".", func(name string, e fs.DirEntry, err error) error {
		if err == nil && e.Type().IsRegular() {
			names = append(names, name)
		}
		return err
	}))
	return names
}

func (o *office) command(program string, args ...string) *exec.Cmd {
	cmd := exec.Command(program, args...)
	cmd.Dir, cmd.Env = o.dir, append(os.Environ(), o.env...)
	return cmd
}

// exec runs a command to its end, which must come with the given exit code.
func (o *office) exec(code int, cmd *exec.Cmd) (stdout, stderr string) {
	o.t.Helper()
	var out, errOut strings.Builder
	cmd.Stdout, cmd.Stderr = &out, &errOut
	if err := cmd.Run(); cmd.ProcessState.ExitCode() != code {
		o.t.Fatalf("%q: %v, want exit code %d\n%s%s", cmd.Args, err, code, &out, &errOut)
	}
	return out.String(), errOut.String()
}

// run returns what archived prints on both streams.
func (o *office) run(code int, args ...string) string {
	o.t.Helper()
	stdout, stderr := o.exec(code, o.command("archived", args...))
	return stdout + stderr
}

// shell runs a script, which may use OpenSSL, in a folder of the office.
func (o *office) shell(code int, folder, script string) string {
	o.t.Helper()
	testenv.Program(o.t, "openssl")
	cmd := o.command("sh", "-ec", script)
	cmd.Dir = o.path(folder)
	stdout, stderr := o.exec(code, cmd)
	return stdout + stderr
}

func (o *office) says(output string, parts ...string) {
	o.t.Helper()
	for _, part := range parts {
		if !strings.Contains(output, part) {
			o.t.Fatalf("%q is not in:\n%s", part, output)
		}
	}
}

// answers returns the lines of a command's JSON.
func answers[T any](o *office, code int, args ...string) (all []T) {
	o.t.Helper()
	stdout, _ := o.exec(code, o.command("archived", slices.Concat(args, []string{"--json"})...))
	for line := range strings.Lines(stdout) {
		var value T
		o.must(json.Unmarshal([]byte(line), &value))
		all = append(all, value)
	}
	return all
}

func (o *office) list() []daemon.Document {
	o.t.Helper()
	return answers[daemon.Document](o, exitOK, "list")
}

func (o *office) status(flags ...string) daemon.Health {
	o.t.Helper()
	return answers[daemon.Health](o, exitOK, append(flags, "status")...)[0]
}

func (o *office) verify(code int, args ...string) daemon.Audit {
	o.t.Helper()
	return answers[daemon.Audit](o, code, append([]string{"verify"}, args...)...)[0]
}

func (o *office) renew(code int, flags ...string) daemon.Renewal {
	o.t.Helper()
	return answers[daemon.Renewal](o, code, append(flags, "renew")...)[0]
}

func (o *office) await(what string, done func() bool) {
	o.t.Helper()
	for start := time.Now(); !done(); time.Sleep(min(10*time.Millisecond+time.Since(start)/5, 250*time.Millisecond)) {
		if time.Since(start) > 2*time.Minute {
			o.t.Fatalf("still waiting for %s", what)
		}
	}
}

func (o *office) awaitSealed(documents int) {
	o.t.Helper()
	o.await(count(documents, "sealed document"), func() bool {
		h := o.status()
		return h.Documents >= documents && h.Unsealed == 0
	})
	if got := o.status().Documents; got != documents {
		o.t.Fatalf("%d documents, want %d", got, documents)
	}
}

// awaitWaiting waits until the service lists a file as held up.
func (o *office) awaitWaiting(name, reason string) {
	o.t.Helper()
	o.await(name+" to be listed as waiting", func() bool {
		for _, w := range o.status().Folders[0].Waiting {
			if w.Name == name && strings.Contains(w.Reason, reason) {
				return true
			}
		}
		return false
	})
}

// A runningService is `archived serve`, with its log.
type runningService struct {
	o      *office
	cmd    *exec.Cmd
	exited chan struct{}

	mu  sync.Mutex
	out bytes.Buffer
}

// serve starts the service. Unless the test has stopped it, it must stop cleanly at the end.
func (o *office) serve(flags ...string) *runningService {
	o.t.Helper()
	return o.start("serving", append(flags, "serve")...)
}

// start is serve for any command that runs until it is stopped, and logs when it is ready.
func (o *office) start(ready string, args ...string) *runningService {
	o.t.Helper()
	s := &runningService{o: o, cmd: o.command("archived", args...), exited: make(chan struct{})}
	s.cmd.Stderr = s
	o.must(s.cmd.Start())
	go func() { _ = s.cmd.Wait(); close(s.exited) }()
	o.t.Cleanup(func() {
		defer s.kill()
		if o.t.Failed() {
			o.t.Logf("the service's log:\n%s", s.log())
		} else if !s.ended() {
			s.stop()
		}
	})
	s.awaitLog(ready)
	return s
}

func (s *runningService) Write(p []byte) (int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.out.Write(p)
}

func (s *runningService) log() string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.out.String()
}

func (s *runningService) ended() bool {
	select {
	case <-s.exited:
		return true
	default:
		return false
	}
}

func (s *runningService) awaitLog(text string) {
	s.o.t.Helper()
	s.o.await("the log to say "+text, func() bool { return s.ended() || strings.Contains(s.log(), text) })
	s.o.says(s.log(), text)
}

func (s *runningService) signal(signal os.Signal) { s.o.must(s.cmd.Process.Signal(signal)) }

func (s *runningService) kill() {
	_ = s.cmd.Process.Kill()
	<-s.exited
}

func (s *runningService) stop() {
	s.o.t.Helper()
	s.signal(syscall.SIGTERM)
	s.o.await("the service to stop", s.ended)
	if !s.cmd.ProcessState.Success() {
		s.o.t.Fatalf("the service ended with %v:\n%s", s.cmd.ProcessState, s.log())
	}
}
