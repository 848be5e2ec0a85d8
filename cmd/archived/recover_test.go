package main

import (
	"os"
	"strconv"
	"testing"

	"example.com/archived/internal/daemon"
	"example.com/archived/internal/store"
)

func TestRecoveryLeavesNothingInAReplicaWithABrokenJournal(t *testing.T) {
	o := newOffice(t)
	o.withReplicas("[intake]\nids_only = true\n", "second")
	for _, name := range []string{"a", "b", "c"} {
		o.addFile(name)
	}
	o.flip("second/" + o.list()[2].Path)
	for name, harm := range map[string]func(folder string){
		"first":  func(folder string) { o.flip(folder + "/" + store.SegmentPath(1)) },
		"newest": func(folder string) { o.must(os.Remove(o.path(folder + "/" + store.SegmentPath(6)))) },
		"all":    func(folder string) { o.must(os.RemoveAll(o.path(folder + "/journal"))) },
	} {
		o.copyFolder("second", name)
		harm(name)
		a := answers[daemon.Audit](o, exitFailed, "--archive", name+"-recovered", "recover", "--from", name)[0]
		if a.Documents != 3 || a.Chains != 3 {
			t.Errorf("%s: %+v", name, a)
		}
		recovered := o.writtenOnce(name + "-recovered")
		for path, content := range o.writtenOnce(name) {
			if recovered[path] != content {
				t.Errorf("%s: %s was left behind", name, path)
			}
		}
	}
}

func TestRecoveryNamesWhatNothingRecords(t *testing.T) {
	o := newOffice(t)
	o.withReplicas("", "second", "third")
	o.addFile("a")
	o.addFile("b")
	o.move("third", "stale")
	o.run(exitFailed, "dispose", "a", "--reason", "decision 1", "--yes")
	o.write("second/objects/stray", "its record is lost")
	o.says(o.run(exitIndeterminate, "--archive", "new", "recover", "--from", "stale", "--from", "second"), "objects/stray: neither the journal nor a link")
	if back := o.filesWith("new", "content of a"); len(back) > 0 || !o.exists("new/objects/stray") {
		t.Errorf("the stray file is lost, or the disposed one is back: %q", back)
	}
}

func TestDisposalReachesAReplicaThatHasLostItsJournal(t *testing.T) {
	o := newOffice(t)
	o.withReplicas("", "second")
	o.addFile("a")
	o.move("second", "unplugged")
	o.run(exitFailed, "dispose", "a", "--reason", "decision 1", "--yes")
	o.must(os.RemoveAll(o.path("unplugged/journal")))
	o.move("unplugged", "second")
	o.run(exitOK, "replicate")
	o.inStep("second")
}

func TestRehearsalNeverTakesARealReplicaNorTheReverse(t *testing.T) {
	for i, inits := range [][2][]string{{{"init"}, {"init", "--rehearsal"}}, {{"init", "--rehearsal"}, {"init"}}} {
		t.Run(strconv.Itoa(i), func(t *testing.T) {
			o := newOffice(t)
			o.run(exitOK, inits[0]...)
			o.withReplicas("", "second")
			o.addFile("a")
			whole := o.writtenOnce("second")
			o.must(os.RemoveAll(o.path("archive")))
			o.run(exitOK, inits[1]...)
			o.withReplicas("", "second")
			if r := o.repair(exitOK); len(r.Repaired) > 0 || len(r.Skipped) != 1 {
				t.Errorf("%+v", r)
			}
			o.addFile("b")
			o.hasFiles("second", whole)
		})
	}
}

func TestArchiveCopiedWithItsReplicaKeepsThatCopy(t *testing.T) {
	o := newOffice(t)
	o.configure("[[replica]]\npath = '../second'\n")
	o.addFile("a")
	o.copyFolder("archive", "site/archive")
	o.copyFolder("second", "site/second")
	o.addFile("b", "--archive", "site/archive")
	o.hasFiles("site/second", o.writtenOnce("site/archive"))
	o.addFile("c")
	o.inStep("second")
}

func (o *office) loseStoredFiles() {
	for _, name := range []string{"objects", "chains", "trees", "journal", "index.db"} {
		o.must(os.RemoveAll(o.path("archive/" + name)))
	}
}

func TestRepairFetchesTheDocumentsOfALostSegment(t *testing.T) {
	o := newOffice(t)
	o.withReplicas("", "second")
	o.addFile("a")
	o.loseStoredFiles()
	o.flip("second/" + store.SegmentPath(1))
	if r := o.repair(exitFailed); len(r.Damaged) != 1 || len(o.filesWith("archive/objects", "content of a")) != 1 {
		t.Errorf("%+v", r)
	}
}

func TestLinksThatOnlyAReplicaHasAreNotDisplaced(t *testing.T) {
	o := newOffice(t)
	o.withReplicas("", "second")
	o.addFile("a")
	o.loseStoredFiles()
	o.must(os.RemoveAll(o.path("second/journal")))
	whole := o.writtenOnce("second")
	o.says(o.run(exitFailed, "verify", "--repair"), "replica-ahead", "archived recover")
	o.says(o.run(exitUsage, "add", "in/a"), "nothing was changed")
	o.hasFiles("second", whole)
}
