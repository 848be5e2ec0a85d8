// Package systemd tests the unit and the files that make its user and folders.
package systemd

import (
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"example.com/archived/internal/testenv"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func read(t *testing.T, name string) string {
	t.Helper()
	data, err := os.ReadFile(name)
	must(t, err)
	return string(data)
}

func run(t *testing.T, program string, args ...string) string {
	t.Helper()
	out, err := exec.Command(testenv.Program(t, program), args...).CombinedOutput()
	if err != nil {
		t.Fatalf("%s %q: %v\n%s", program, args, err, out)
	}
	return string(out)
}

func TestFilesAgreeOnUserAndFolder(t *testing.T) {
	setting := func(pattern string) string {
		match := regexp.MustCompile(`(?m)^` + pattern).FindStringSubmatch(read(t, "archived.service"))
		if match == nil {
			t.Fatalf("the unit has no line like %s", pattern)
		}
		return match[1]
	}
	user, staff, folder := setting(`User=(.*)`), setting(`SupplementaryGroups=(.*)`), setting(`ExecStart=.* --archive (\S+) serve`)
	for file, lines := range map[string][]string{
		"archived.service":  {"Type=notify", "ReadWritePaths=" + folder, "AmbientCapabilities=CAP_LEASE"},
		"archived.sysusers": {"u " + user + " ", "m " + user + " " + staff},
		"archived.tmpfiles": {"d " + folder + " 0751 " + user, "d " + folder + "/inbox 2770 " + user + " " + staff, "L " + folder + "/archived.toml"},
	} {
		for _, line := range lines {
			if !strings.Contains(read(t, file), "\n"+line) {
				t.Errorf("%s lacks %q", file, line)
			}
		}
	}
}

func TestUnitIsSoundAndHardened(t *testing.T) {
	// The programs that it names have to exist, and need not be installed here.
	self, err := os.Executable()
	must(t, err)
	unit := filepath.Join(t.TempDir(), "archived.service")
	text := regexp.MustCompile(`(?m)^(Exec\w+=)\S+`).ReplaceAllString(read(t, "archived.service"), "${1}"+self)
	must(t, os.WriteFile(unit, []byte(text), 0o644))
	if out := run(t, "systemd-analyze", "verify", "--man=no", unit); strings.Contains(out, "archived.service") {
		t.Error(out)
	}
	run(t, "systemd-analyze", "security", "--offline=true", "--threshold=19", unit) // in tenths
}

func TestUsersAndFoldersAreMade(t *testing.T) {
	root := t.TempDir()
	here, err := os.Getwd()
	must(t, err)
	must(t, os.Mkdir(filepath.Join(root, "etc"), 0o755))
	if os.Geteuid() != 0 { // only root can give files away
		run(t, "systemd-sysusers", "--root", root, "--dry-run", filepath.Join(here, "archived.sysusers"))
		return
	}
	run(t, "systemd-sysusers", "--root", root, filepath.Join(here, "archived.sysusers"))
	run(t, "systemd-tmpfiles", "--root", root, "--create", filepath.Join(here, "archived.tmpfiles"))
	if info, err := os.Stat(filepath.Join(root, "var/lib/archived/inbox")); err != nil || info.Mode() != fs.ModeDir|fs.ModeSetgid|0o770 {
		t.Errorf("the inbox: %v, %v", info, err)
	}
	if target, err := os.Readlink(filepath.Join(root, "var/lib/archived/archived.toml")); err != nil || read(t, filepath.Join(root, target)) != "" {
		t.Errorf("the settings: %q, %v", target, err)
	}
}
