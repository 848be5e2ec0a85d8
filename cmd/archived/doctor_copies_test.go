package main

import (
	"strings"
	"testing"
	"time"

	"example.com/archived/internal/queue/queuetest"
	"example.com/archived/internal/store/s3/s3test"
)

func TestDoctorOnABucket(t *testing.T) {
	server := s3test.Start(t)
	o, own := newOffice(t), server.Versioned(t)
	use := func(b s3test.Bucket) { o.configure("[storage]\n" + b.TOML()) }
	use(own)
	o.write("a.txt", "one")
	o.run(exitOK, "add", "a.txt")
	before, versions := o.snapshot("archive"), len(own.Versions(t, ""))
	o.doctor("", "ok storage: keeps versions", "ok signer:")
	o.doctor("--offline", "skipped storage: not asked")
	if o.unchanged("archive", before, "doctor"); len(own.Versions(t, "")) != versions {
		t.Error("the bucket was written to")
	}
	s := o.serve()
	o.doctor("", "ok storage: keeps versions")
	s.stop()

	use(server.Plain(t))
	o.doctor("", "failed storage: turn its versioning on")
	use(server.Locked(t, time.Hour))
	o.doctor("", "failed storage: does not hold the files")
	o.write("wrong-key", "wrong")
	stranger := own
	stranger.SecretKeyFile = o.path("wrong-key")
	use(stranger)
	o.doctor("", "failed storage: keys")
	o.configure("")
	o.doctor("", "failed settings: no [storage]")
}

func TestDoctorOnReplicas(t *testing.T) {
	o := newOffice(t)
	o.addFile("a.txt")
	o.doctor("", "warning replicas: there is no replica")
	o.withReplicas("", "second")
	if o.doctor("", "warning replicas: archived replicate"); o.exists("second") {
		t.Fatal("the replica was made")
	}
	o.run(exitOK, "replicate")
	before := o.snapshot(".")
	o.doctor("", "ok replicas: up to date", "warning replicas: another disk")
	o.unchanged(".", before, "doctor")

	o.move("second", "away")
	o.doctor("", "failed replicas: mount its disk")
	o.addFile("b.txt")
	o.move("away", "second")
	o.doctor("", "warning replicas: lacks")
	s := o.serve()
	o.await("the replica to catch up", func() bool { return strings.Contains(o.run(exitOK, "doctor"), "is up to date") })
	s.stop()

	o.run(exitOK, "--archive", "other", "add", "in/a.txt")
	for _, wrong := range []string{"other", "archive/inside"} {
		o.withReplicas("", wrong)
		o.doctor("", "failed replicas: left as it is")
	}
	o.withReplicas("[audit]\nperiod = '1s'\n", "second")
	o.flip("second/" + o.list()[0].Path)
	o.serve()
	o.await("the audit to find it", func() bool { return o.hasAlert("replica-damaged") })
	o.doctor("", "failed replicas: verify --repair")
}

func TestDoctorOnABucketAsReplica(t *testing.T) {
	server, o := s3test.Start(t), newOffice(t)
	o.configure("[[replica]]\n" + server.Versioned(t).TOML())
	o.addFile("a.txt")
	o.doctor("", "ok replicas: up to date")
	o.configure("[[replica]]\n" + server.Plain(t).TOML())
	o.doctor("", "failed replicas: versioning")
}

func TestDoctorOnWorkers(t *testing.T) {
	server, o := queuetest.Start(t), newOffice(t)
	o.write("in/a.txt", "one")
	o.write("in/b.txt", "two") // a single job is never offered
	o.run(exitOK, "add", "in")
	settings := server.TOML(queuetest.Coordinator) + "wait = '3s'\njob_files = 1\n"
	o.configure(settings)
	o.doctor("", "ok workers: once they have been offered work")
	o.doctor("--offline", "skipped workers: not asked")
	o.run(exitOK, "verify")
	o.doctor("", "warning workers: no worker waits", "warning workers: last offered work")

	o.write("worker.toml", server.TOML(queuetest.Worker))
	worker := o.command("archived", "--config", "worker.toml", "worker")
	o.must(worker.Start())
	t.Cleanup(func() { _, _ = worker.Process.Kill(), worker.Wait() })
	o.await("the worker to show", func() bool { return strings.Contains(o.run(exitOK, "doctor"), "has a worker") })

	o.configure(strings.Replace(settings, "username = \"", "username = \"not-", 1))
	o.doctor("", "failed workers: Authorization")
	o.configure(settings)
	server.Stop()
	o.doctor("", "failed workers: see to the server")
}
