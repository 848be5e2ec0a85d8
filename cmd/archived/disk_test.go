package main

import (
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"example.com/archived/internal/osfile"
)

func TestAddStopsAtTheReserve(t *testing.T) {
	o := newOffice(t)
	o.write("a.txt", "one")
	o.write("b.txt", "two")
	o.run(exitOK, "add", "a.txt")
	o.configure("[intake]\nreserve_mib = 1_000_000_000_000")
	disk := "the disk at " + osfile.MountPoint(o.dir) + " is too full"
	o.says(o.run(exitFailed, "add", "a.txt", "b.txt"), disk, "1 file not stored", "b.txt", "1 already in the archive")
	o.says(o.run(exitFailed, "status", "--check"), disk)
	o.says(o.run(exitOK, "renew", "--force"), "renewal of 1 chain")
}

func TestExportToAFullDiskLeavesNothing(t *testing.T) {
	o := newOffice(t)
	err := (&app{archiveDir: o.path("archive")}).writeOutput(o.path("a.zip"), func(w io.Writer) error {
		_, err := io.WriteString(w, "the first half")
		o.must(err)
		return &fs.PathError{Op: "write", Path: w.(*os.File).Name(), Err: syscall.ENOSPC}
	})
	if o.says(fmt.Sprint(err), o.path("a.zip"), "the disk at "+osfile.MountPoint(o.dir)+" is full"); len(o.files(".")) > 0 {
		t.Error(o.files("."))
	}
}

func TestArchiveThatThisUserCanOnlyRead(t *testing.T) {
	o := newOffice(t)
	o.write("a.txt", "one")
	o.run(exitOK, "add", "a.txt")
	setModes := func(folders, files fs.FileMode) {
		o.must(filepath.WalkDir(o.path("archive"), func(path string, e fs.DirEntry, err error) error {
			if err != nil {
				return err
			}
			return os.Chmod(path, map[bool]fs.FileMode{true: folders, false: files}[e.IsDir()])
		}))
	}
	setModes(0o555, 0o444)
	defer setModes(0o755, 0o644)
	run := func(code int, args ...string) string {
		t.Helper()
		cmd := o.command("archived", args...)
		if os.Geteuid() == 0 { // whom no mode stops
			program, err := os.ReadFile(cmd.Path)
			o.must(err)
			if cmd.Path = o.path("archived"); !o.exists("archived") {
				syscall.ForkLock.RLock() // a child of another test must not hold it open for writing
				err := os.WriteFile(cmd.Path, program, 0o755)
				syscall.ForkLock.RUnlock()
				o.must(err)
			}
			o.must(os.Chmod(filepath.Dir(o.dir), 0o755))
			o.must(os.Chmod(o.dir, 0o777))
			cmd.Env = append(cmd.Env, "TMPDIR="+o.dir)
			cmd.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: 65534, Gid: 65534}}
		}
		stdout, stderr := o.exec(code, cmd)
		return stdout + stderr
	}
	o.says(run(exitOK, "list"), "a.txt")
	o.says(run(exitOK, "status"), "is read-only for this user")
	o.says(run(exitOK, "verify"), "not recorded in the journal")
	o.says(run(exitOK, "export", "a.txt", "--out", "a.zip"), "verdict is: valid")
	if output := run(exitFailed, "add", "a.zip"); !strings.Contains(output, "is read-only for this user") {
		t.Error(output)
	}
}
