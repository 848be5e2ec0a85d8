//go:build deb

package packaging

import (
	"debug/elf"
	"flag"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"example.com/archived/internal/testenv"
)

var built = flag.String("debs", "", "a folder with the packages, in place of building them")

func run(t *testing.T, program string, args ...string) string {
	t.Helper()
	return output(t, exec.Command(testenv.Program(t, program), args...))
}

func says(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("%q is not in:\n%s", part, text)
		}
	}
}

func TestPackages(t *testing.T) {
	dir := *built
	if dir == "" {
		dir = t.TempDir()
		run(t, "./build", dir)
	}
	plain, _ := filepath.Glob(filepath.Join(dir, "archived_*.deb"))
	hsm, _ := filepath.Glob(filepath.Join(dir, "archived-pkcs11_*.deb"))
	if len(plain) != 1 || len(hsm) != 1 {
		t.Fatalf("the packages in %s: %v, %v", dir, plain, hsm)
	}
	t.Run("contents", func(t *testing.T) { checkContents(t, plain[0]) })
	t.Run("life", func(t *testing.T) { checkLife(t, plain[0], hsm[0]) })
}

func checkContents(t *testing.T, deb string) {
	root := t.TempDir()
	run(t, "dpkg-deb", "--raw-extract", deb, root)
	program := filepath.Join(root, "usr/bin/archived")
	says(t, run(t, program, "version"), "archived "+run(t, "dpkg-deb", "--field", deb, "Version"), "without PKCS#11")
	binary, err := elf.Open(program)
	must(t, err)
	defer binary.Close()
	if libraries, err := binary.ImportedLibraries(); len(libraries) > 0 || err != nil {
		t.Errorf("it needs %v, %v", libraries, err)
	}
	for line := range strings.Lines(run(t, "dpkg-deb", "--contents", deb)) {
		if !regexp.MustCompile(`^(.rwxr-xr-x|-rw-r--r--) (root/root|0/0) .* \./(usr/|etc/)`).MatchString(line) {
			t.Errorf("dpkg should not own this, or not so: %s", line)
		}
	}
	says(t, read(t, root, "DEBIAN/conffiles"), "/etc/archived/archived.toml")
	says(t, read(t, root, "usr/share/doc/archived/copyright"), "==== go.etcd.io/bbolt\n\nThe MIT License")
	units, _ := filepath.Glob("../systemd/*.service")
	for _, unit := range units {
		says(t, read(t, root, "usr/lib/systemd/system", filepath.Base(unit)), "\nExecStart=/usr/bin/archived ")
	}

	commands := regexp.MustCompile(`(?m)^([a-z]+)\t`).FindAllStringSubmatch(run(t, program, "__complete", ""), -1)
	if len(commands) < 20 {
		t.Errorf("completion offers only %v", commands)
	}
	for _, command := range commands {
		if name := command[1]; name != "help" {
			says(t, run(t, "zcat", filepath.Join(root, "usr/share/man/man1/archived-"+name+".1.gz")), ".SH SYNOPSIS", "archived "+name)
		}
	}
	for shell, file := range map[string]string{"bash": "bash-completion/completions/archived", "zsh": "zsh/vendor-completions/_archived", "fish": "fish/vendor_completions.d/archived.fish"} {
		says(t, read(t, root, "usr/share", file), shell+" completion", "__complete")
	}

	cmd := exec.Command(program, "status")
	cmd.Dir, cmd.Env = t.TempDir(), []string{}
	out, _ := cmd.CombinedOutput()
	says(t, string(out), "no archive here", "--archive /var/lib/archived")
}

// checkLife has dpkg install, upgrade, remove and purge under a root of the test's own.
func checkLife(t *testing.T, plain, hsm string) {
	if os.Geteuid() != 0 {
		testenv.Missing(t, "only root can install a package")
	}
	root := t.TempDir()
	must(t, os.Chmod(filepath.Dir(root), 0o755))
	for _, dir := range []string{"var/lib/dpkg", "etc", "tmp"} {
		must(t, os.MkdirAll(filepath.Join(root, dir), 0o755))
	}
	dpkg := func(args ...string) string {
		return run(t, "dpkg", append([]string{"--root", root, "--log", filepath.Join(root, "dpkg.log"), "--force-script-chrootless", "--force-depends"}, args...)...)
	}
	exists := func(path string) bool {
		_, err := os.Lstat(filepath.Join(root, path))
		return err == nil
	}
	const enabled, settings = "etc/systemd/system/multi-user.target.wants/archived.service", "etc/archived/archived.toml"
	if says(t, dpkg("--install", plain), "/var/lib/archived/inbox"); !exists(enabled) {
		t.Error("the service is not enabled")
	}
	mainJob(t, root)
	archive := func() string {
		return run(t, "find", filepath.Join(root, "var/lib/archived"), "-type", "f", "-printf", "%p %U %m %T@ ", "-exec", "sha256sum", "{}", ";")
	}
	before := archive()

	must(t, os.WriteFile(filepath.Join(root, settings), []byte("# ours\n"), 0o640))
	must(t, os.Remove(filepath.Join(root, enabled)))
	version := func() string { return run(t, filepath.Join(root, "usr/bin/archived"), "version") }
	dpkg("--install", hsm)
	dpkg("--install", plain, hsm) // the steps of an upgrade
	says(t, version(), "with PKCS#11")
	if read(t, root, settings) != "# ours\n" || exists(enabled) {
		t.Error("an upgrade undid what the admin had set")
	}
	dpkg("--purge", "archived-pkcs11")
	says(t, version(), "without PKCS#11")

	if dpkg("--remove", "archived"); exists("usr/bin/archived") || !exists(settings) {
		t.Error("removal must take the program and leave the settings")
	}
	if says(t, dpkg("--purge", "archived"), "are kept"); exists(settings) {
		t.Error("purging left the settings")
	}
	dpkg("--install", plain)
	if after := archive(); after != before {
		t.Errorf("the archive was\n%s\nand is\n%s", before, after)
	}
	says(t, output(t, asService(t, root, "/usr/bin/archived --archive /var/lib/archived verify")), "valid")
}

// asService returns a command of the service's user, to whom root is all there is.
func asService(t *testing.T, root, line string) *exec.Cmd {
	id := func(file, name string) uint32 {
		match := regexp.MustCompile(`(?m)^` + name + `:x:(\d+):`).FindStringSubmatch(read(t, root, "etc", file))
		if match == nil {
			t.Fatalf("/etc/%s lacks %s", file, name)
		}
		n, err := strconv.ParseUint(match[1], 10, 32)
		must(t, err)
		return uint32(n)
	}
	words := strings.Fields(line)
	return &exec.Cmd{Path: words[0], Args: words, Dir: "/", Env: []string{}, SysProcAttr: &syscall.SysProcAttr{
		Chroot:     root,
		Credential: &syscall.Credential{Uid: id("passwd", "archived"), Gid: id("group", "archived"), Groups: []uint32{id("group", "archived-inbox")}},
	}}
}

// mainJob runs the unit's own command line with the packaged settings.
func mainJob(t *testing.T, root string) {
	must(t, os.Chmod(filepath.Join(root, "tmp"), os.ModeSticky|0o777))
	start := regexp.MustCompile(`(?m)^ExecStart=(.*)`).FindStringSubmatch(read(t, root, "usr/lib/systemd/system/archived.service"))[1]
	service, log := asService(t, root, start), new(strings.Builder)
	service.Stderr = log
	must(t, service.Start())
	defer func() {
		_ = service.Process.Signal(syscall.SIGTERM)
		if err := service.Wait(); err != nil || t.Failed() {
			t.Errorf("the service: %v\n%s", err, log)
		}
	}()
	must(t, os.WriteFile(filepath.Join(root, "var/lib/archived/inbox/minutes.txt"), []byte("It was resolved.\n"), 0o660))
	archived := func(args string) *exec.Cmd {
		return asService(t, root, "/usr/bin/archived --archive /var/lib/archived "+args)
	}
	for began := time.Now(); ; time.Sleep(200 * time.Millisecond) {
		if out, _ := archived("list --json").Output(); strings.Contains(string(out), `"sealed":true`) {
			break
		} else if time.Since(began) > 2*time.Minute {
			t.Fatalf("the file was not sealed: %s", out)
		}
	}
	output(t, archived("verify"))
	says(t, output(t, archived("doctor")), "its service is running", "\n0 failed")
	output(t, archived("export minutes.txt --out /tmp/minutes.zip"))
	must(t, os.WriteFile(filepath.Join(root, "tmp/roots.pem"), []byte(output(t, archived("roots"))), 0o644))
	says(t, output(t, archived("check --json --trust /tmp/roots.pem /tmp/minutes.zip")), `"verdict":"valid"`)
}
