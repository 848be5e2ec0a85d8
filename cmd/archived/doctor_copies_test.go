package main

import (
	"testing"
	"time"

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
