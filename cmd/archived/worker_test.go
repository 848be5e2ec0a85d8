package main

import (
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"example.com/archived/internal/integrity"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/ltv"
	"example.com/archived/internal/queue/queuetest"
	"example.com/archived/internal/store"
	"example.com/archived/internal/store/s3"
	"example.com/archived/internal/store/s3/s3test"
)

// smallJobs follows the section of a coordinator, so that a few files are worth offering.
const smallJobs = "job_files = 2\n"

// worker starts `archived worker` with the given settings besides those of the queue.
func (o *office) worker(server *queuetest.Server, settings string, flags ...string) *runningService {
	o.t.Helper()
	o.write("worker.toml", server.TOML(queuetest.Worker)+"[log]\nlevel = 'debug'\n"+settings)
	return o.start("waiting for jobs", append(flags, "--config=worker.toml", "worker")...)
}

func (s *runningService) jobsDone() int { return strings.Count(s.log(), "finished a job") }

func (o *office) writeNumbered(documents int) {
	for i := range documents {
		o.write(fmt.Sprintf("in/%03d.txt", i), fmt.Sprint("document ", i))
	}
}

func TestRenewalOverS3SurvivesAKilledWorkerAndARestartedServer(t *testing.T) {
	const documents = 60
	o := newOffice(t)
	storage, server := s3test.Start(t), queuetest.Start(t)
	proxy := storage.Proxy(t, false)
	bucket := proxy.Before(storage.Versioned(t))
	inBucket := "[storage]\n" + bucket.TOML() + "\n"
	o.configure(inBucket)
	o.writeNumbered(documents)
	o.run(exitOK, "add", "in")
	o.configure(inBucket + server.TOML(queuetest.Coordinator) + smallJobs + "wait = '24s'\n")

	// The first read of one document hangs, and so does every read of another until the restart.
	var readsOfHeld, readsOfLast atomic.Int32
	var restarted atomic.Bool
	proxy.Set(func(r *http.Request) s3test.Fault {
		if strings.HasSuffix(r.URL.Path, "010.txt") && r.Method == http.MethodGet && readsOfHeld.Add(1) == 1 ||
			strings.HasSuffix(r.URL.Path, "059.txt") && readsOfLast.Add(1) > 0 && !restarted.Load() {
			return s3test.Hang
		}
		return s3test.Pass
	})
	victim := o.worker(server, inBucket, "--jobs=1")
	var output strings.Builder
	renewal := o.command("archived", "renew", "--force", "--hash=sha512")
	renewal.Stdout, renewal.Stderr = &output, &output
	o.must(renewal.Start())
	t.Cleanup(func() { _ = renewal.Process.Kill() })

	o.await("the first worker to hold a job", func() bool { return readsOfHeld.Load() == 1 })
	others := []*runningService{o.worker(server, inBucket, "--jobs=4"), o.worker(server, inBucket, "--jobs=4")}
	victim.kill()
	if took := strings.Count(victim.log(), "took a job"); victim.jobsDone() == 0 || took != victim.jobsDone()+1 {
		t.Fatalf("it did not die midway with a job:\n%s", victim.log())
	}
	o.await("its job to be delivered again", func() bool { return readsOfHeld.Load() > 1 && readsOfLast.Load() > 0 })
	server.Stop()
	before := others[0].jobsDone() + others[1].jobsDone()
	restarted.Store(true)
	server.Resume()
	if err := renewal.Wait(); err != nil || strings.Contains(output.String(), "this machine") {
		t.Fatalf("%v:\n%s", err, &output)
	}
	o.await("a worker to log a job after the restart", func() bool { return others[0].jobsDone()+others[1].jobsDone() > before })
	h := o.status()
	if w := h.Workers; !h.Healthy || w.Files != documents || w.Left != 0 || len(w.Active) < 2 {
		t.Errorf("%+v, with alerts %v", w, h.Alerts)
	}

	o.configure(inBucket) // the audit is the coordinator's own
	if audit := o.verify(exitOK); audit.Documents != documents || audit.Links != 2 || len(audit.Damaged) > 0 {
		t.Errorf("%+v", audit)
	}
	files := succeed(s3.Open(bucket.Bucket, s3.Options{}))
	defer files.Close()
	chain := o.show("000.txt").Chain
	link := succeed(integrity.ParseLink(succeed(store.ReadFile(files, chain[len(chain)-1].Path, integrity.MaxLinkSize)), ltv.Options{}))
	if len(link.Entries) != documents+1 {
		t.Errorf("the new link has %d entries", len(link.Entries))
	}
	for _, d := range o.list() {
		listed := slices.DeleteFunc(slices.Clone(link.Entries), func(e integrity.Entry) bool { return e.File != d.Path })
		if len(listed) != 1 || listed[0].Carried() || !listed[0].Digest.Equal(store.DigestOf(pki.SHA512, []byte(o.read("in/"+d.Name)))) {
			t.Errorf("%s is listed as %+v", d.Name, listed)
		}
	}
}

func TestWorkerThatCannotReachTheBucketFindsNoDamage(t *testing.T) {
	o := newOffice(t)
	bucket, server := s3test.Start(t).Versioned(t), queuetest.Start(t)
	o.configure("[storage]\n" + bucket.TOML() + "\n" + server.TOML(queuetest.Coordinator) + smallJobs + "wait = '3s'\n")
	o.writeNumbered(4)
	o.run(exitOK, "add", "in")
	o.write("wrong-key", "wrong")
	o.worker(server, fmt.Sprintf("[storage]\nurl = %q\naccess_key_file = 'wrong-key'\nsecret_key_file = 'wrong-key'\n", bucket.URL))
	o.await("it to refuse", func() bool {
		return strings.Contains(o.run(exitOK, "renew", "--force", "--hash=sha512"), "takes no jobs: "+store.ErrUnavailable.Error())
	})
	if h := o.status(); h.Damaged != 0 || h.Workers.Files != 0 {
		t.Errorf("%+v", h)
	}
}

func TestWorkersOnAFolder(t *testing.T) {
	o, server := newOffice(t), queuetest.Start(t)
	o.writeNumbered(10)
	o.run(exitOK, "add", "in")
	settings := server.TOML(queuetest.Coordinator) + smallJobs
	o.configure(settings + "wait = '10m'\n")
	o.says(o.run(exitOK, "status"), "not offered any work yet")
	before := o.snapshot("archive")
	w := o.worker(server, "")
	o.unchanged("archive", before, "a worker")

	documents := o.list()
	o.must(os.CopyFS(o.path("copy"), os.DirFS(o.path("archive"))))
	o.flip("archive/" + documents[3].Path)
	o.must(os.Remove(o.path("archive/" + documents[6].Path)))
	damaged := []string{documents[3].Path, documents[6].Path}
	if audit := o.verify(exitFailed); !slices.Equal(audit.Damaged, damaged) {
		t.Errorf("%+v", audit)
	}
	if state := o.status().Workers; state.Files != 9 || state.Left != 1 || len(state.Active) != 1 {
		t.Errorf("%+v", state)
	}
	o.verify(exitFailed, "--offline")
	service := o.serve()
	if r := answers[struct{ Damaged []string }](o, exitFailed, "renew", "--force", "--hash=sha512")[0]; !slices.Equal(r.Damaged, damaged) {
		t.Errorf("%+v", r)
	}
	o.says(o.run(exitOK, "status"), "have read 18 files, and left 2 to this machine")
	service.stop()
	w.stop()

	// A copy in which the files are sound must not hide the damage, nor an empty mount point add any.
	o.configure(settings + "wait = '3s'\n")
	unfit := []*runningService{o.worker(server, "", "--archive=copy", "--jobs=1"), o.worker(server, "", "--archive=unmounted", "--jobs=1")}
	o.await("both to refuse", func() bool {
		output := o.run(exitFailed, "verify")
		o.says(output, "the work is done on this machine", damaged[0], damaged[1])
		return strings.Count(output, "is not the coordinator's folder") == 2
	})
	for _, w := range unfit {
		w.awaitLog("refusing jobs")
	}
	if h := o.status(); h.Damaged != 2 || h.Workers.Files != 18 || !slices.Contains(alertCodes(h), "worker-refused") || !slices.Contains(alertCodes(h), "workers-unused") {
		t.Errorf("%+v", h)
	}
}

func TestRenewalGoesOnWithoutTheServer(t *testing.T) {
	o, server := newOffice(t), queuetest.Start(t)
	o.writeNumbered(6)
	o.run(exitOK, "add", "in")
	o.configure(server.TOML(queuetest.Coordinator) + smallJobs + "wait = '1s'\n")
	w := o.worker(server, "")
	server.Stop()
	o.says(o.run(exitOK, "renew", "--force"), "the work is done on this machine, because the NATS server tls://127.0.0.1:")
	if h := o.status(); !slices.Equal(alertCodes(h), []string{"workers-unused"}) {
		t.Errorf("%+v", h)
	}
	w.awaitLog("trying again")
	server.Resume()
	o.configure(server.TOML(queuetest.Coordinator) + smallJobs + "wait = '10m'\n")
	if audit, h := o.verify(exitOK), o.status(); audit.Links != 2 || !h.Healthy || h.Workers.Files != 6 {
		t.Errorf("%+v\n%+v", audit, h.Workers)
	}
}

func TestWorkersJudgeWithTheArchivesListsAndCalendar(t *testing.T) {
	o := newListedOffice(t)
	server := queuetest.Start(t, func(text string) string { return "max_payload: 8KB\n" + text }) // less than the lists
	o.run(exitOK, "trust", "refresh")
	o.worker(server, "")
	signed := o.read("decision.p7m")
	for i, c := range []struct{ settings, want string }{
		{"", "valid"}, {"[algorithms.sunset]\necdsa = 2020-01-01\nrsa = 2020-01-01\n", "indeterminate"},
	} {
		names := []string{fmt.Sprint(i, "a.p7m"), fmt.Sprint(i, "b.p7m"), fmt.Sprint(i, "here.p7m")}
		for _, name := range names {
			o.write(name, signed)
		}
		o.configure(o.settings + c.settings + server.TOML(queuetest.Coordinator) + smallJobs + "wait = '10m'\n")
		o.run(exitOK, "add", names[0], names[1])
		o.run(exitOK, "add", names[2]) // alone, it is not offered
		there, here := o.show(names[0]).Report, o.show(names[2]).Report
		if w := o.status().Workers; w.Files != int64(2*i+2) || w.Left != 0 {
			t.Fatalf("%+v", w)
		}
		if there.Status.String() != c.want || fmt.Sprint(there.Verdict) != fmt.Sprint(here.Verdict) || *there.Signatures[0].Qualification != *here.Signatures[0].Qualification {
			t.Errorf("want %s from a worker, got\n%+v\nand from the coordinator\n%+v", c.want, there, here)
		}
	}
}

func TestWorkerRefusesWrongUsage(t *testing.T) {
	o := newOffice(t)
	o.says(o.run(exitUsage, "worker"), "reading the settings")
	const queue = "[workers]\nurl = 'tls://127.0.0.1:1'\n"
	for settings, want := range map[string]string{
		"":    "names no NATS server",
		queue: "line 2: workers.url: needs credentials",
		"[workers]\nurl = 'nats://127.0.0.1:1'\nnkey_file = 'k'":    "must be an address such as tls://",
		"[workers]\nurl = 'tls://u:p@127.0.0.1:1'\nnkey_file = 'k'": "must not hold a password",
		"[workers]\nnkey_file = 'k'":                                "workers.url",
		queue + "nkey_file = 'k'\ncreds_file = 'c'":                 "only one of",
		queue + "nkey_file = 'k'\nqueue = 'a.>'":                    "line 4: workers.queue",
		queue + "username = 'u'\npassword_file = 'absent'":          "workers.password_file",
	} {
		o.write("worker.toml", settings)
		o.says(o.run(exitUsage, "worker", "--config=worker.toml"), want)
	}
	o.says(o.run(exitUsage, "worker", "--offline"), "--offline")
	o.says(o.run(exitUsage, "worker", "--now=2030-01-01"), "from its coordinator")
	if o.exists("archive") {
		t.Error("it made an archive")
	}
}

func TestNATSServerIsNotInTheProgram(t *testing.T) {
	t.Parallel()
	packages := string(succeed(exec.Command("go", "list", "-deps", ".").Output()))
	if !strings.Contains(packages, "nats-io/nats.go") || strings.Contains(packages, "nats-io/nats-server") {
		t.Errorf("it is made of:\n%s", packages)
	}
}
