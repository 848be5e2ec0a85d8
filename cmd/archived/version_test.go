package main

import (
	"crypto/sha256"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/spf13/cobra"

	"example.com/archived/internal/pki/hsm"
	"example.com/archived/internal/pki/sigpolicy"
	"example.com/archived/internal/store"
)

func TestVersion(t *testing.T) {
	o := newOffice(t)
	for _, way := range []string{"version", "--version"} {
		kind := map[bool]string{true: "with PKCS#11", false: "without PKCS#11"}[hsm.Built]
		o.says(o.run(exitOK, way), "archived "+version+"\n", fmt.Sprintf("archive format %d\n", store.FormatVersion), kind)
		if b := answers[buildInfo](o, exitOK, way)[0]; b.Version != version || b.Format != store.FormatVersion || b.PKCS11 != hsm.Built {
			t.Errorf("%s: %+v", way, b)
		}
	}
	o.says(o.run(exitOK), "Available Commands")
	o.says(o.run(exitUsage, "verison"), "unknown command") //nolint:misspell // on purpose
	if o.exists("archive") {
		t.Error("an archive was made")
	}
}

func tokenSettings(module string) string {
	return fmt.Sprintf("[signer]\ncertificates = ['../office.pem']\n[signer.pkcs11]\nmodule = %q\ntoken = 'office'\npin_file = '../pin'\n", module)
}

func TestPlainBuildNamesTheBuildForAnHSM(t *testing.T) {
	if hsm.Built {
		t.Skip("this is the PKCS#11 build")
	}
	o := newRegistry(t, tokenSettings("module.so"))
	for _, args := range [][]string{{"serve"}, {"add", "a.txt"}} {
		o.says(o.run(exitUsage, append(args, o.now())...), "archived-pkcs11", "-tags pkcs11")
	}
	o.doctor(o.now(), "failed signer: archived-pkcs11")
	if links := o.files("archive/chains"); len(links) > 0 {
		t.Errorf("another key has signed %v", links)
	}
}

// snapshot describes each file and folder below one by its mode, its time and its bytes.
func (o *office) snapshot(folder string) map[string]string {
	all := map[string]string{}
	o.must(filepath.WalkDir(o.path(folder), func(path string, e fs.DirEntry, err error) error {
		if err != nil {
			return err
		}
		info, err := e.Info()
		if err != nil {
			return err
		}
		var data []byte
		if info.Mode().IsRegular() {
			data, err = os.ReadFile(path)
		}
		all[path] = fmt.Sprintf("%v %v %x", info.Mode(), info.ModTime(), sha256.Sum256(data))
		return err
	}))
	return all
}

// unchanged requires that a folder is as its snapshot has it.
func (o *office) unchanged(folder string, before map[string]string, by string) {
	o.t.Helper()
	after := o.snapshot(folder)
	both := maps.Clone(before)
	maps.Copy(both, after)
	for path := range both {
		if before[path] != after[path] {
			o.t.Fatalf("%s changed %s from %q to %q", by, path, before[path], after[path])
		}
	}
}

// Commands are taken from the program, so a new one is tried too.
func TestNewerFormatIsRefusedUntouched(t *testing.T) {
	o := newOffice(t)
	o.write("a.txt", "one")
	o.run(exitOK, "add", "a.txt")
	officePolicy(o, func(*sigpolicy.Policy) {})
	o.write("archive/inbox/waiting.txt", "two")
	o.write("archive/tmp/left-over", "three")
	now, next := fmt.Sprint("archived format ", store.FormatVersion), fmt.Sprint("archived format ", store.FormatVersion+1)
	o.write("archive/FORMAT", strings.Replace(o.read("archive/FORMAT"), now, next, 1))
	before := o.snapshot("archive")

	needsNone := map[string]bool{"version": true, "manual": true, "check": true, "worker": true}
	arguments := map[string]string{
		"add": "a.txt", "show": "a.txt", "export": "a.txt --out a.zip", "upgrade": "a.txt --out b.txt",
		"hold": "a.txt --reason case", "release": "a.txt --reason case", "dispose": "a.txt --reason old",
		"policy print": "1.2.3", "policy import": "policy.der", "token create": "reader", "token revoke": "reader",
	}
	var try func(cmd *cobra.Command)
	try = func(cmd *cobra.Command) {
		for _, sub := range cmd.Commands() {
			try(sub)
		}
		name := strings.TrimPrefix(cmd.CommandPath(), "archived ")
		if cmd.HasSubCommands() || needsNone[name] {
			return
		}
		code := exitUsage
		if name == "doctor" {
			code = exitFailed
		}
		o.says(o.run(code, strings.Fields(name+" "+arguments[name])...), "install a newer archived")
		o.unchanged("archive", before, name)
	}
	try(new(app).rootCommand())
}
