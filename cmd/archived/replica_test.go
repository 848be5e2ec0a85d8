package main

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	"example.com/archived/internal/daemon"
	"example.com/archived/internal/pki/verdict"
	"example.com/archived/internal/store"
)

// withReplicas makes an archive that has these folders of the office as replicas.
func (o *office) withReplicas(settings string, replicas ...string) {
	o.t.Helper()
	for _, name := range replicas {
		settings += fmt.Sprintf("\n[[replica]]\npath = %q\n", o.path(name))
	}
	o.configure(settings)
}

// addFile stores a document whose content is its name.
func (o *office) addFile(name string, flags ...string) string {
	o.t.Helper()
	o.write("in/"+name, "content of "+name)
	return o.run(exitOK, append(flags, "add", "in/"+name)...)
}

func (o *office) move(from, to string) {
	o.t.Helper()
	o.must(os.Rename(o.path(from), o.path(to)))
}

func (o *office) copyFolder(from, to string) {
	o.t.Helper()
	for _, name := range o.files(from) {
		o.write(to+"/"+name, o.read(from+"/"+name))
	}
}

// writtenOnce returns the files of a copy that every other copy must have too, with their content.
func (o *office) writtenOnce(folder string) map[string]string {
	files := map[string]string{}
	for _, name := range o.files(folder) {
		if top, _, _ := strings.Cut(name, "/"); slices.Contains([]string{"FORMAT", "objects", "names", "chains", "trees", "journal", "keys"}, top) {
			files[name] = o.read(folder + "/" + name)
		}
	}
	return files
}

func (o *office) hasFiles(folder string, want map[string]string) {
	o.t.Helper()
	got := o.writtenOnce(folder)
	for name, content := range want {
		if have, ok := got[name]; !ok || have != content {
			o.t.Fatalf("%s/%s is missing or differs", folder, name)
		}
	}
	if len(got) != len(want) || len(got) == 0 {
		o.t.Fatalf("%s has %d files, want %d", folder, len(got), len(want))
	}
}

func (o *office) inStep(replica string) {
	o.t.Helper()
	o.hasFiles(replica, o.writtenOnce("archive"))
}

func (o *office) hasAlert(code string) bool {
	return slices.ContainsFunc(o.status().Alerts, func(r verdict.Reason) bool { return r.Code == code })
}

func (o *office) wantAlert(code string) {
	o.t.Helper()
	if !o.hasAlert(code) {
		o.t.Fatalf("no alert %s among %v", code, o.status().Alerts)
	}
}

func (o *office) filesWith(folder, text string) (names []string) {
	for _, name := range o.files(folder) {
		if strings.Contains(o.read(folder+"/"+name), text) {
			names = append(names, name)
		}
	}
	return names
}

func TestReplicaHasEverythingWhenACommandReturns(t *testing.T) {
	o := newOffice(t)
	o.addFile("before")
	o.withReplicas("[intake]\nids_only = true\n", "disk/second")
	o.wantAlert("replica-behind")
	o.addFile("a")
	o.inStep("disk/second")
	for _, command := range [][]string{{"renew", "--force"}, {"hold", "a", "--reason", "case 1"}, {"verify"}} {
		o.run(exitOK, command...)
		o.inStep("disk/second")
	}
	o.says(o.run(exitOK, "add", "disk"), "sealed 0 documents")
	if h := o.status(); !h.Healthy || h.Replicas[0].Lag != 0 || h.Replicas[0].InStep.IsZero() {
		t.Errorf("%+v", h)
	}
	for _, name := range append(o.files("disk/second/keys"), ".") {
		if info, err := os.Stat(o.path("disk/second/keys/" + name)); err != nil || info.Mode().Perm()&0o077 != 0 {
			t.Errorf("keys/%s is open to others: %v", name, err)
		}
	}
}

func TestReplicaThatIsAwayCatchesUp(t *testing.T) {
	o := newOffice(t)
	o.withReplicas(quickIntake, "second")
	o.addFile("a")
	o.move("second", "unplugged")
	o.must(os.Remove(o.path("archive/index.db"))) // which must not make it look new
	o.says(o.addFile("b"), "is its disk mounted?")
	if r := o.status().Replicas[0]; o.exists("second") || r.Lag == 0 || r.LagFiles != 1 {
		t.Fatalf("%+v", r)
	}
	o.says(o.run(exitFailed, "status", "--check"), "replica-away", "lag of 1 file")

	service := o.serve()
	service.awaitLog("replica-away")
	o.move("unplugged", "second")
	o.write("archive/inbox/c", "content of c")
	o.awaitSealed(3)
	o.await("the replica", func() bool { h := o.status(); return h.Healthy && h.Replicas[0].Lag == 0 })
	o.addFile("d")
	o.inStep("second")
	service.stop()

	// Two disks take turns: an empty one is filled, and an earlier one gets what it has missed.
	o.move("second", "first-disk")
	o.must(os.Mkdir(o.path("second"), 0o750))
	o.addFile("e")
	o.inStep("second")
	o.move("second", "second-disk")
	o.move("first-disk", "second")
	o.run(exitOK, "replicate")
	o.inStep("second")

	o.must(os.RemoveAll(o.path("second")))
	o.run(exitFailed, "replicate")
	o.run(exitOK, "replicate", "--afresh")
	o.inStep("second")
}

func TestBareMountPointIsNotFilled(t *testing.T) {
	o := newOffice(t)
	o.withReplicas("", "second")
	o.addFile("a")
	// As if the folder had been a mount point of its own when it was written.
	state := o.read("archive/cache/replicas.json")
	o.write("archive/cache/replicas.json", strings.Replace(state, `"mount":"`, `"mount":"`+o.path("second"), 1))
	o.must(os.RemoveAll(o.path("second")))
	o.must(os.Mkdir(o.path("second"), 0o750))
	o.says(o.addFile("b"), "is its disk mounted?")
	if files := o.files("second"); len(files) > 0 {
		t.Errorf("written under the mount point: %q", files)
	}
}

func TestReplicaInTheWrongPlaceIsLeftAlone(t *testing.T) {
	o := newOffice(t)
	o.write("other/archived.toml", "[[replica]]\npath = '../theirs'\n")
	o.addFile("x", "--archive", "other")
	o.move("other", "gone") // so that the journal alone shows whose it is
	o.write("home/tmp/letter", "mine")
	o.must(os.Symlink("archive/inbox", o.path("link")))
	o.run(exitOK, "init")
	before := o.writtenOnce("theirs")
	o.withReplicas("", "archive/copy", "link/copy", "theirs", "gone", "home")
	o.says(o.addFile("a"), "archive/copy is left as it is: it overlaps", "link/copy is left as it is: it overlaps",
		"theirs is left as it is: its journal differs", "gone is left as it is", "home is left as it is: it holds files of its own")
	o.hasFiles("theirs", before)
	if o.exists("archive/copy") || o.exists("archive/inbox/copy") || len(o.files("home")) != 1 || o.exists("gone/REPLICA") {
		t.Error("something was written")
	}
	o.wantAlert("replica-refused")
}

func TestCopyOfTheArchiveDoesNotTakeItsReplica(t *testing.T) {
	o := newOffice(t)
	o.withReplicas("", "second")
	o.addFile("a")
	o.copyFolder("archive", "trial")
	o.says(o.addFile("b", "--archive", "trial"), "it belongs to the archive")
	o.inStep("second")
	o.addFile("c")
	o.inStep("second")
}

func TestArchiveRolledBackBehindItsReplica(t *testing.T) {
	o := newOffice(t)
	o.withReplicas("", "second")
	o.addFile("a")
	o.run(exitOK, "token", "create", "clerk")
	o.inStep("second")
	o.copyFolder("archive", "backup")
	o.addFile("b")
	o.run(exitOK, "hold", "a", "--reason", "case 1")
	o.must(os.RemoveAll(o.path("archive")))
	o.move("backup", "archive")
	whole := o.writtenOnce("second")

	o.says(o.run(exitUsage, "add", "in/a"), "nothing was changed", "verify --repair")
	o.setClock(-aYear) // as on a new machine
	o.wantAlert("clock-jumped")
	o.setClock(0)
	o.says(o.run(exitFailed, "token", "create", "other"), "a replica is ahead")
	o.run(exitOK, "token", "revoke", "clerk") // which must never wait, and goes unrecorded
	o.says(o.run(exitFailed, "verify"), "replica-ahead")
	o.wantAlert("replica-ahead")
	o.hasFiles("second", whole)
	o.run(exitOK, "verify", "--repair")
	if h := o.status(); !h.Healthy || h.Documents != 2 || h.Held != 1 {
		t.Errorf("%+v", h)
	}
	o.addFile("c")
	o.inStep("second")
}

func TestRotIsNotReplicated(t *testing.T) {
	o := newOffice(t)
	o.addFile("a")
	o.addFile("b")
	path := o.list()[0].Path
	o.flip("archive/" + path)
	o.withReplicas("", "second")
	o.run(exitFailed, "replicate")
	if h := o.status(); o.exists("second/"+path) || !o.exists("second/"+o.list()[1].Path) || h.Damaged != 1 || h.Replicas[0].Damaged != 1 {
		t.Fatalf("%+v", h)
	}
	o.flip("archive/" + path)
	o.run(exitOK, "verify", "--repair")
	o.inStep("second")
	o.run(exitOK, "status", "--check")
}

func TestDisposalReachesReplicasAndDamagedBytes(t *testing.T) {
	o := newOffice(t)
	o.withReplicas("[intake]\nids_only = true\n", "second", "third")
	o.addFile("keep")
	o.addFile("secret")
	path := o.list()[1].Path
	o.write("archive/"+path, "content of secret, damaged")
	o.write("second/"+path, "content of secret, damaged too")
	o.run(exitOK, "verify", "--repair")
	o.run(exitOK, "--archive", "second", "list") // leaves an index there
	o.move("third", "unplugged")

	o.says(o.run(exitFailed, "dispose", "secret", "--reason", "decision 1", "--yes"), "third/"+path, "out of reach")
	o.wantAlert("disposal-pending")
	o.move("unplugged", "third")
	if r := o.repair(exitOK); len(r.Repairs) != 0 {
		t.Errorf("put back: %+v", r.Repairs)
	}
	for _, folder := range []string{"archive", "second", "third"} {
		if left := o.filesWith(folder, "secret"); len(left) > 0 {
			t.Errorf("%s still has %q", folder, left)
		}
	}
	o.run(exitOK, "status", "--check")
	o.inStep("third")

	o.write("archive/"+store.AsideDir(path)+"/1", "back from a backup")
	o.run(exitOK, "dispose", "--pending")
	if left := o.files("archive/damaged"); len(left) > 0 {
		t.Errorf("still set aside: %q", left)
	}
}

func TestForgedDisposalWaitsForASeal(t *testing.T) {
	o := newOffice(t)
	o.withReplicas("", "second")
	o.addFile("keep")
	o.addFile("victim")
	path := o.list()[1].Path
	// The record comes from elsewhere, as a forger's would.
	o.copyFolder("archive", "forger")
	o.write("forger/archived.toml", "")
	o.run(exitOK, "--archive", "forger", "dispose", "victim", "--reason", "none", "--yes")
	o.copyFolder("forger/journal", "archive/journal")

	o.run(exitOK, "renew")
	o.run(exitFailed, "dispose", "--pending")
	if !o.exists("second/" + path) {
		t.Fatal("an unsealed record has deleted from the replica")
	}
	o.wantAlert("disposal-pending")
	o.addFile("next")
	if o.exists("second/" + path) {
		t.Fatal("a sealed record has not reached the replica")
	}
	o.run(exitOK, "status", "--check")
}

func TestArchiveIsRecoveredFromAReplicaAlone(t *testing.T) {
	o := newOffice(t)
	o.run(exitOK, "--archive", "neighbour", "init")
	o.write("roots.pem", o.run(exitOK, "--archive", "neighbour", "roots"))
	o.withReplicas("[intake]\nids_only = true\n[trust]\nanchors = ['../roots.pem']\n[[retention.rule]]\npattern = 'b'\nperiod = '9y'\n[[watch]]\npath = '../in'\nmove = true\n", "second")
	for _, name := range []string{"a", "b", "c"} {
		o.addFile(name)
	}
	o.run(exitOK, "renew", "--force", "--hash", "sha512")
	o.run(exitOK, "hold", "a", "--reason", "case 1")
	o.run(exitOK, "dispose", "c", "--reason", "decision 1", "--yes")
	listed, head, whole := o.run(exitOK, "list", "--json"), o.status().Head.String(), o.writtenOnce("second")

	// While its archive lives, the replica can be read but not changed.
	o.run(exitOK, "--archive", "second", "verify")
	o.run(exitOK, "--archive", "second", "export", "a", "--out", "a.zip")
	o.says(o.run(exitUsage, "--archive", "second", "add", "in/c"), "is a replica of")
	o.must(os.RemoveAll(o.path("archive")))
	o.must(os.Remove(o.path("roots.pem")))
	o.copyFolder("second", "copied")
	o.says(o.run(exitOK, "--archive", "recovered", "recover", "--from", "second"), "Recovered 2 documents")
	o.says(o.run(exitUsage, "--archive", "recovered", "recover", "--from", "second"), "is an archive already")
	o.hasFiles("second", whole)

	for _, folder := range []string{"recovered", "copied", "second"} {
		o.env = append(o.env, "ARCHIVED_DIR="+folder)
		if got := o.run(exitOK, "list", "--json"); !strings.HasSuffix(got, listed) {
			t.Errorf("%s lists\n%swant\n%s", folder, got, listed)
		}
		o.run(exitOK, "verify", "--head", head)
		o.says(o.run(exitFailed, "dispose", "a", "b", "--reason", "x", "--dry-run"), "on hold", "retention period")
		o.says(o.addFile("d"), "doc-000004")
		o.run(exitOK, "renew", "--force")
		if a := o.verify(exitOK); a.Documents != 3 || strings.Contains(o.read(folder+"/archived.toml"), "[[watch]]") {
			t.Errorf("%s: %+v", folder, a)
		}
		if folder != "second" {
			o.hasFiles("second", whole)
		}
	}
}

func TestRecoveryTakesEachFileFromAReplicaThatHasIt(t *testing.T) {
	o := newOffice(t)
	o.configure("[[replica]]\npath = '../second'\nkeys = false\n[[replica]]\npath = '../third'\n")
	o.addFile("a")
	if keys := o.filesWith("second", "PRIVATE KEY"); len(keys) > 0 || len(o.files("second/keys")) != 1 {
		t.Errorf("private keys: %q", keys)
	}
	o.says(o.run(exitIndeterminate, "--archive", "keyless", "recover", "--from", "second"), "Recovered 1 document")
	o.flip("third/" + o.list()[0].Path)
	if a := answers[daemon.Audit](o, exitFailed, "--archive", "damaged", "recover", "--from", "third")[0]; len(a.Damaged) != 1 {
		t.Errorf("%+v", a)
	}
	o.flip("second/" + store.SegmentPath(1))
	o.run(exitOK, "--archive", "whole", "recover", "--from", "third", "--from", "second")
	o.says(o.run(exitUsage, "--archive", "none", "recover", "--from", "in"), "holds no replica")

	o.write("whole/RECOVERING", "")
	o.says(o.run(exitUsage, "--archive", "whole", "verify"), "was interrupted")
	o.run(exitOK, "--archive", "whole", "recover", "--from", "third")
}
