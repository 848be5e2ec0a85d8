package main

import (
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"example.com/archived/internal/daemon"
	"example.com/archived/internal/pki/verdict"
	"example.com/archived/internal/store"
)

func (o *office) repair(code int, documents ...string) daemon.Repaired {
	o.t.Helper()
	return answers[daemon.Repaired](o, code, append([]string{"verify", "--repair"}, documents...)...)[0]
}

// stored returns the archive's files below a folder whose names end in suffix, in order.
func (o *office) stored(folder, suffix string) (paths []string) {
	for _, name := range o.files("archive/" + folder) {
		if strings.HasSuffix(name, suffix) {
			paths = append(paths, folder+"/"+name)
		}
	}
	return paths
}

func (o *office) mends(want ...string) daemon.Repaired {
	o.t.Helper()
	r := o.repair(exitOK)
	if slices.Sort(want); r.Status != verdict.Valid || len(r.Damaged) > 0 || !slices.Equal(r.Repaired, want) {
		o.t.Fatalf("repaired %q, want %q; %+v", r.Repaired, want, r.Audit)
	}
	return r
}

func TestRepairMendsOnePercentAndALink(t *testing.T) {
	o := newOffice(t)
	o.withReplicas("[seal]\nmax_documents = 200\n", "second", "third")
	for i := range 600 {
		o.write(fmt.Sprintf("in/%03d", i), strings.Repeat(fmt.Sprint("document ", i), 50))
	}
	o.run(exitOK, "add", "in")
	o.run(exitOK, "renew", "--force", "--hash", "sha384")
	before, objects := o.writtenOnce("archive"), o.stored("objects", "")
	links := o.stored("chains", "")
	damaged := []string{o.stored("chains", "-completed.p7m")[0], links[len(links)-1]}
	for _, i := range rand.New(rand.NewPCG(8, 8)).Perm(len(objects))[:len(objects)/100] {
		damaged = append(damaged, objects[i])
	}
	for _, path := range damaged {
		o.flip("archive/" + path)
	}
	o.must(os.Remove(o.path("archive/" + damaged[2])))
	o.write("archive/"+damaged[3], "")
	o.flip("second/" + damaged[1])
	o.must(os.Remove(o.path("second/" + damaged[4])))
	rotten := o.read("archive/" + damaged[5])
	o.flip("third/" + links[1])
	o.verify(exitFailed)
	o.wantAlert("chain-invalid")

	r := o.mends(slices.Clone(damaged)...)
	for path, content := range before {
		if o.read("archive/"+path) != content {
			t.Errorf("%s is not as it was", path)
		}
	}
	if o.read("archive/"+store.AsideDir(damaged[5])+"/1") != rotten || len(o.files("archive/damaged")) != len(damaged)-1 || len(r.Repairs) != len(damaged)+3 {
		t.Errorf("aside: %q; repairs: %+v", o.files("archive/damaged"), r.Repairs)
	}
	o.inStep("second")
	o.inStep("third")
	o.says(o.run(exitOK, "log", "--event", "repair"), "8 files in the archive, 3 in replicas", damaged[5])
	o.run(exitOK, "status", "--check")
	o.mends()
}

func TestRepairMendsEveryKindOfFile(t *testing.T) {
	o := newOffice(t)
	o.withReplicas("[intake]\nids_only = true\n", "second")
	o.addFile("a")
	o.run(exitOK, "hold", "a", "--reason", "case 1")
	o.addFile("b")
	listed := o.run(exitOK, "list", "--json")
	damaged := []string{o.stored("names", "")[0], o.stored("trees", "")[0], store.SegmentPath(1), store.SegmentPath(3), o.stored("keys", ".key")[0]}
	for _, path := range damaged {
		o.flip("archive/" + path)
	}
	o.must(os.Remove(o.path("archive/index.db")))
	o.verify(exitFailed)
	o.mends(damaged...)
	if got := o.run(exitOK, "list", "--json"); got != listed || o.status().Held != 1 {
		t.Errorf("lists\n%swant\n%s", got, listed)
	}
	o.inStep("second")

	var lost []string
	for _, folder := range []string{"objects", "names", "chains", "trees", "journal", "keys"} {
		lost = append(lost, o.stored(folder, "")...)
		o.must(os.RemoveAll(o.path("archive/" + folder)))
	}
	o.serve()
	if r := o.repair(exitOK); slices.ContainsFunc(lost, func(path string) bool { return !slices.Contains(r.Repaired, path) }) {
		t.Errorf("repaired %q of %q", r.Repaired, lost)
	}
	o.inStep("second")
}

func TestRepairNeverTakesABadCopy(t *testing.T) {
	o := newOffice(t)
	o.withReplicas("", "second")
	for _, name := range []string{"a", "b", "c"} {
		o.addFile(name)
	}
	documents := o.list()
	for _, d := range documents {
		o.write("archive/"+d.Path, "rotten here")
	}
	hopeless := documents[0].Path
	o.write("second/"+hopeless, "rotten there")
	if r := o.repair(exitOK, "b"); !slices.Equal(r.Repaired, []string{documents[1].Path}) {
		t.Errorf("repaired %q", r.Repaired)
	}
	r := o.repair(exitFailed)
	if !slices.Equal(r.Damaged, []string{hopeless}) || !slices.Equal(r.Repaired, []string{documents[2].Path}) || len(r.ReplicaDamage) != 1 {
		t.Errorf("%+v", r)
	}
	if o.read("archive/"+hopeless) != "rotten here" || o.read("second/"+hopeless) != "rotten there" {
		t.Error("a damaged file was replaced by another")
	}
	o.configure("")
	o.says(o.run(exitFailed, "verify", "--repair"), "no-replica")
}

func TestScheduledAuditFindsDamageInEveryCopy(t *testing.T) {
	o := newOffice(t)
	o.withReplicas("[audit]\nperiod = '1s'\n", "second")
	o.addFile("a")
	o.addFile("b")
	documents := o.list()
	o.flip("archive/" + documents[0].Path)
	o.flip("second/" + documents[1].Path)
	o.serve()
	o.await("an audit", func() bool { return !o.status().LastAudit.IsZero() })
	if h := o.status(); h.Damaged != 1 || h.Replicas[0].Damaged != 1 || o.hasAlert("chain-invalid") {
		t.Fatalf("%+v", h)
	}
	o.wantAlert("replica-damaged")
	o.says(o.run(exitOK, "log", "--event", "audit"), "service", "2 files damaged")
	o.flip("archive/" + o.stored("chains", "")[0])
	o.await("the link to be found invalid", func() bool { return o.hasAlert("chain-invalid") })
	o.repair(exitOK)
	o.await("health", func() bool { return o.status().Healthy })
}

func TestScheduledAuditKeepsToItsRateAndResumes(t *testing.T) {
	o := newOffice(t)
	const files, fileSize, rate = 128, 16 << 10, 1 << 20
	for i := range files {
		o.write(fmt.Sprintf("in/%03d", i), strings.Repeat("x", fileSize-3)+fmt.Sprintf("%03d", i))
	}
	o.configure("[audit]\nperiod = '1s'\nmax_mib_per_second = 1\n")
	o.run(exitOK, "add", "in")
	o.wantAlert("audit-too-slow")
	documents := o.list()
	first, last := documents[0].Path, documents[files-1].Path
	o.flip("archive/" + first)
	o.flip("archive/" + last)

	started := time.Now()
	service := o.serve()
	service.awaitLog(first)
	service.stop()
	if strings.Contains(service.log(), last) {
		t.Skip("the round was over before the service could be stopped")
	}
	if r := o.status().Round; !r.Running || r.Progress == 0 || r.Fits {
		t.Fatalf("%+v", r)
	}
	service = o.serve()
	service.awaitLog("audited")
	rest, _, _ := strings.Cut(service.log(), "audited")
	if strings.Contains(rest, first) || !strings.Contains(rest, last) {
		t.Errorf("it did not go on where it had stopped:\n%s", rest)
	}
	if took, least := time.Since(started), files*fileSize*time.Second/rate; took < least {
		t.Errorf("it took %v, and the rate allows no less than %v", took, least)
	}
}

func TestScheduledAuditVerifiesCardDumps(t *testing.T) {
	o, record := newCardOffice(t)
	o.add("a.bin", record, "a.uid", fmt.Sprintf("%x", chipUID))
	o.renewAfter(0, 0)
	first := o.show("a.bin").Judged
	o.use(cardSettings+"[audit]\nperiod = '1s'\n", o.tsa)
	o.p.Set(o.p.Now().Add(oneDay))
	o.serve(o.now()).awaitLog("audited")
	if d := o.show("a.bin"); d.Verdict != "valid" || d.Judged.Sub(first) < oneDay/2 {
		t.Errorf("first judged at %v: %+v", first, d)
	}
}
