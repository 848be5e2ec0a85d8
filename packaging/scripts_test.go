// Package packaging tests the Debian packages. The tests that build and install them take minutes,
// and need the tag deb.
package packaging

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func read(t *testing.T, path ...string) string {
	t.Helper()
	data, err := os.ReadFile(filepath.Join(path...))
	must(t, err)
	return string(data)
}

func output(t *testing.T, cmd *exec.Cmd) string {
	t.Helper()
	out, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%q: %v\n%s", cmd.Args, err, out)
	}
	return string(out)
}

// The scripts find only stand-ins for the system's programs, and those for the service all fail.
func TestScriptsStartAndStopTheService(t *testing.T) {
	const reload, both = "--system daemon-reload;", " archived.service archived-worker.service;"
	for call, want := range map[string]string{
		"archived.postinst configure":        reload + "start archived.service;",
		"archived.postinst configure 0.0.1":  reload + "restart archived.service;try-restart archived-worker.service;",
		"archived.prerm upgrade 9.0.0":       "",
		"archived.postrm upgrade 9.0.0":      "",
		"archived.prerm remove":              "stop" + both,
		"archived.postinst abort-remove":     reload + "start archived.service;",
		"archived.postrm remove":             reload,
		"archived.postrm purge":              "",
		"archived-pkcs11.postinst configure": "restart archived.service;",
		"archived-pkcs11.postrm upgrade":     "",
		"archived-pkcs11.postrm remove":      "try-restart archived.service;",
	} {
		dir := t.TempDir()
		log, running := filepath.Join(dir, "log"), filepath.Join(dir, "running")
		standIns := `systemctl() { printf '%s;' "$*" >>"$LOG"; return 1; }
			alias deb-systemd-invoke=systemctl systemd-sysusers=: systemd-tmpfiles=: deb-systemd-helper=: dpkg-divert=:` + "\n"
		words := strings.Fields(call)
		script := standIns + strings.ReplaceAll(read(t, "scripts", words[0]), "/run/systemd/system", running)
		for _, want := range []string{"", want} { // without systemd, then with it
			must(t, os.WriteFile(log, nil, 0o644))
			cmd := exec.Command("/bin/sh", append([]string{"-c", script}, words...)...)
			cmd.Env = []string{"PATH=" + dir, "LOG=" + log}
			if output(t, cmd); read(t, log) != want {
				t.Errorf("%s asked for %q, want %q", call, read(t, log), want)
			}
			must(t, os.MkdirAll(running, 0o755))
		}
	}
}
