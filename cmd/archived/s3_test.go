package main

import (
	"fmt"
	"net/http"
	"os"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"example.com/archived/internal/formats/zipfile/ziptest"
	"example.com/archived/internal/pki/verdict"
	"example.com/archived/internal/store/s3/s3test"
)

// A cloud is an office whose archive is in a bucket, behind a proxy.
type cloud struct {
	*office
	server *s3test.Server
	proxy  *s3test.Proxy
	bucket s3test.Bucket
}

func newCloud(t *testing.T, settings string) cloud {
	o := cloud{office: newOffice(t), server: s3test.Start(t)}
	o.proxy = o.server.Proxy(t, false)
	o.bucket = o.proxy.Before(o.server.Locked(t, time.Hour))
	o.configure(storageIn(o.bucket) + settings)
	return o
}

func storageIn(b s3test.Bucket) string { return "[storage]\n" + b.TOML() }

// loseFolder leaves only what an admin has a copy of.
func (o *office) loseFolder(kept ...string) {
	o.must(os.Rename(o.path("archive"), o.path("lost")))
	o.must(os.Mkdir(o.path("archive"), 0o750))
	for _, name := range kept {
		o.must(os.Rename(o.path("lost/"+name), o.path("archive/"+name)))
	}
	o.must(os.RemoveAll(o.path("lost")))
}

func TestArchiveLivesInABucket(t *testing.T) {
	o := newRegistry(t, "")
	bucket := s3test.Start(t).Locked(t, time.Hour)
	o.use(noGrace+storageIn(bucket), o.tsa)
	o.add("order.p7m", o.sign("order", o.signer), "žiadosť 50%.txt", "one")
	if len(bucket.Versions(t, "keys/")) == 0 {
		t.Error("the bucket has a link, but not its root")
	}
	if r := o.renew(exitOK, o.now()); r.Upgraded != 1 {
		t.Errorf("%+v", r)
	}
	o.run(exitOK, o.now(), "renew", "--force", "--hash", "sha512")
	before := o.list()
	o.says(o.run(exitOK, o.now(), "reindex"), "2 documents")
	o.verify(exitOK, o.now())
	o.run(exitOK, o.now(), "export", "order.p7m", "žiadosť 50%.txt", "--out", "bundle.zip")
	o.finds(o.audit("bundle.zip"), "order.p7m", verdict.Valid)
	if local := append(o.files("archive/objects"), o.files("archive/journal")...); len(local) > 0 || !reflect.DeepEqual(o.list(), before) {
		t.Errorf("in the folder: %v; listed: %+v", local, o.list())
	}

	// A plain download is an archive.
	for _, v := range bucket.Versions(t, "keys/") {
		if !strings.HasSuffix(v.Key, ".crt") {
			t.Errorf("the bucket has %s", v.Key)
		}
	}
	o.loseFolder("keys")
	bucket.Download(t, o.path("archive"))
	if o.verify(exitOK, o.now()); !reflect.DeepEqual(o.list(), before) {
		t.Errorf("the download lists %+v", o.list())
	}
}

func TestDeletingOrOverwritingInALockedBucketChangesNothing(t *testing.T) {
	o := newCloud(t, "keys = true\n[intake]\nids_only = true\n")
	o.addEach("a", "b")
	o.run(exitOK, "renew", "--force")
	before := o.list()
	for i, v := range o.bucket.Versions(t, "") {
		if o.bucket.Delete(t, v.Key, v.VersionID) == nil {
			t.Errorf("%s was not locked", v.Key)
		}
		if o.bucket.Overwrite(t, v.Key, "forged"); i%2 == 0 {
			o.must(o.bucket.Delete(t, v.Key, ""))
		}
	}
	unchanged := func() {
		t.Helper()
		o.verify(exitOK)
		o.must(os.RemoveAll(o.path("a.zip")))
		o.run(exitOK, "export", "a", "--out", "a.zip")
		if got := o.list(); !reflect.DeepEqual(got, before) || !slices.ContainsFunc(o.unzip("a.zip"), func(f ziptest.File) bool { return string(f.Data) == "the content of a" }) {
			t.Fatalf("listed: %+v", got)
		}
	}
	unchanged()
	o.remove("index.db")
	unchanged()

	// From the bucket alone.
	o.loseFolder()
	o.configure(storageIn(o.bucket))
	o.write("c", "three")
	o.says(o.run(exitUsage, "add", "c"), "holds an archive already")
	o.says(o.run(exitUsage, "init", "--rehearsal"), "holds a real archive")
	o.says(o.run(exitOK, "init"), "has 2 documents")
	unchanged()
	o.run(exitOK, "add", "c")
	o.run(exitOK, "renew", "--force")
	o.verify(exitOK)
}

func TestOutageIsNeverDamage(t *testing.T) {
	o := newCloud(t, quickIntake+"ids_only = true\n")
	o.addEach("a", "b")
	before, head := o.list(), o.status().Head
	outages := func() {
		for folder, commands := range map[string][]string{
			"/objects/": {"verify", "renew --force", "export a --out never.zip"},
			"/chains/":  {"verify", "renew --force", "show a"},
			"/journal/": {"verify", "log", "reindex"},
			"/names/":   {"verify", "reindex"},
		} {
			o.proxy.Set(s3test.Always(s3test.Deny, "GET", folder))
			for _, command := range commands {
				o.says(o.run(exitFailed, strings.Fields(command)...), "the storage is unavailable")
			}
		}
		o.proxy.Set(nil)
		if h := o.status(); h.Damaged > 0 || h.Head.Segment != head.Segment || o.exists("never.zip") || !reflect.DeepEqual(o.list(), before) {
			t.Fatalf("%+v", h)
		}
	}
	outages()
	o.remove("index.db")
	o.proxy.Set(s3test.Always(s3test.Deny, "GET", "/names/"))
	o.says(o.run(exitFailed, "list"), "the storage is unavailable")
	o.proxy.Set(nil)
	o.says(o.run(exitUsage, "--offline", "list"), "--offline forbids")

	service := o.serve()
	outages()
	o.says(o.run(exitUsage, "--offline", "list"), "--offline forbids")
	o.proxy.Set(s3test.Always(s3test.Deny))
	o.write("archive/inbox/c", "three")
	if service.awaitLog("intake has stopped"); !o.exists("archive/inbox/c") {
		t.Fatal("a file left the inbox unstored")
	}
	o.proxy.Set(nil)
	o.awaitSealed(3)
	o.verify(exitOK)
}

func TestKilledAddLeavesAllOrNothingInTheBucket(t *testing.T) {
	o := newCloud(t, "")
	o.run(exitOK, "init")
	o.write("in/a", "one")
	o.write("in/b", "two")
	for _, step := range []struct {
		at        string
		documents int
	}{{"/journal/", 0}, {"/commits/", 0}, {"retention", 2}} {
		add, reached := o.command("archived", "add", "in"), make(chan bool, 1)
		o.proxy.Set(func(r *http.Request) s3test.Fault {
			fault := s3test.Always(s3test.Hang, "PUT", step.at)(r)
			if fault != s3test.Pass && len(reached) == 0 {
				reached <- true
			}
			return fault
		})
		o.must(add.Start())
		o.await("a write to "+step.at, func() bool { return len(reached) > 0 })
		o.must(add.Process.Kill())
		_ = add.Wait()
		o.proxy.Set(nil)
		listed, left := o.list(), o.bucket.Versions(t, "objects/")
		if len(listed) != step.documents || len(left) != step.documents {
			t.Fatalf("killed at %s: %d documents, %d objects", step.at, len(listed), len(left))
		}
		for _, v := range left {
			if o.bucket.Delete(t, v.Key, v.VersionID) == nil {
				t.Errorf("%s was not locked", v.Key)
			}
		}
	}
	o.run(exitOK, "renew")
	o.verify(exitOK)
}

func TestDisposalWaitsForTheLock(t *testing.T) {
	o := newCloud(t, "")
	o.addEach("held")
	o.says(o.dispose(exitFailed, "held"), "PENDING", "compliance lock until")
	o.says(o.run(exitOK, "status"), "disposal-pending")

	// This lock is short, and renewal runs must let it end while they extend the others.
	o.bucket.LockPeriod /= 720
	o.configure(storageIn(o.bucket))
	o.addEach("brief", "kept")
	brief, kept := o.list()[0].Path, o.list()[1].Path
	o.bucket.Overwrite(t, brief, "another version")
	o.must(o.bucket.Delete(t, brief, ""))
	_ = o.command("archived", "dispose", "brief", "--reason", "decision 8", "--yes").Run() // pending, unless the machine is slow
	o.await("the lock to end", func() bool {
		o.run(exitOK, "renew")
		return len(o.bucket.Versions(t, brief)) == 0
	})
	o.await("the other locks to be ending", func() bool { return strings.Contains(o.run(exitOK, "status"), "locks-ending") })
	o.bucket.LockPeriod *= 1440
	o.configure(storageIn(o.bucket))
	o.proxy.Set(s3test.Always(s3test.Deny, "retention"))
	o.says(o.run(exitFailed, "renew"), "could not be extended")
	o.proxy.Set(nil)
	o.run(exitOK, "renew")
	if status := o.run(exitOK, "status"); strings.Contains(status, "locks-") || !strings.Contains(status, "1 disposals are not finished") {
		t.Error(status)
	}
	if o.bucket.Delete(t, kept, o.bucket.Versions(t, kept)[0].VersionID) == nil {
		t.Error("a lock ran out")
	}
	o.verify(exitOK)
}

func TestStorageCannotBeSwapped(t *testing.T) {
	o := newCloud(t, "")
	o.addEach("a")
	other := o.server.Versioned(t)
	o.configure("")
	o.says(o.run(exitUsage, "list"), "the settings have no [storage]")
	o.configure(storageIn(other))
	o.says(o.run(exitUsage, "init"), "does not hold the files")

	o.configure(storageIn(o.bucket))
	o.write("other.toml", storageIn(other))
	service := o.serve()
	o.says(o.run(exitUsage, "--config", "other.toml", "list"), "restart the service")
	service.stop()

	o.run(exitOK, "--archive", "folder", "add", "other.toml")
	o.says(o.run(exitUsage, "--archive", "folder", "--config", "other.toml", "list"), "would split it")
	if left := other.Versions(t, ""); len(left) > 0 || len(o.list()) != 1 {
		t.Errorf("the other bucket has %+v", left)
	}
}

func TestBucketAsReplica(t *testing.T) {
	o := newCloud(t, "")
	replica := "[[replica]]\nkeys = true\n" + o.bucket.TOML()
	o.configure(replica)
	o.addEach("a", "b")
	a, b := o.list()[0].Path, o.list()[1].Path

	// Settings change under the lock, and an outage only makes the replica late.
	o.configure(replica + "[retention]\nperiod = '1d'\n")
	o.proxy.Set(s3test.Always(s3test.Deny))
	o.write("c", "three")
	o.says(o.run(exitOK, "add", "c"), "cannot be brought up to date")
	o.proxy.Set(func(r *http.Request) s3test.Fault {
		t.Errorf("%s under --offline", r.URL)
		return s3test.Deny
	})
	o.says(o.run(exitFailed, "--offline", "replicate"), "--offline forbids")
	o.run(exitOK, "--offline", "renew")
	o.proxy.Set(nil)
	o.run(exitOK, "renew", "--force")

	// Each copy mends the other.
	o.flip("archive/" + a)
	o.bucket.Rot(t, b)
	o.bucket.Overwrite(t, a, "forged")
	o.says(o.run(exitOK, "verify", "--repair"), a, b)
	if h := o.status(); !h.Healthy || o.read("archive/"+a) != "the content of a" || len(o.bucket.Versions(t, b)) != 2 {
		t.Errorf("%+v", h)
	}

	before, versions := o.list(), len(o.bucket.Versions(t, ""))
	o.loseFolder()
	o.write("from.toml", replica)
	o.run(exitOK, "recover", "--config", "from.toml")
	if o.verify(exitOK); !reflect.DeepEqual(o.list(), before) || len(o.bucket.Versions(t, "")) != versions {
		t.Errorf("recovered: %+v", o.list())
	}
	o.says(o.dispose(exitFailed, "a"), "retention period")

	o.configure(replica)
	service := o.serve()
	o.says(o.dispose(exitFailed, "a"), "PENDING", o.bucket.URL+"/"+a)
	service.stop()
}

func TestArchiveMovesIntoABucketAndOut(t *testing.T) {
	o := newCloud(t, "")
	second := fmt.Sprintf("[[replica]]\npath = %q\n", o.path("second"))
	o.configure(second)
	o.addEach("a", "b")
	before := o.list()

	o.loseFolder()
	o.configure(storageIn(o.bucket) + "keys = true\n" + second)
	o.run(exitOK, "recover", "--from", "second")
	o.bucket.Rot(t, before[0].Path)
	o.verify(exitFailed)
	o.run(exitOK, "verify", "--repair")
	o.run(exitOK, "renew", "--force")
	if !reflect.DeepEqual(o.list(), before) || len(o.files("archive/objects")) > 0 {
		t.Errorf("in the bucket: %+v", o.list())
	}

	o.loseFolder()
	o.write("from.toml", "[[replica]]\n"+o.bucket.TOML())
	o.run(exitOK, "recover", "--config", "from.toml")
	if o.verify(exitOK); !reflect.DeepEqual(o.list(), before) || o.read("archive/"+before[0].Path) != "the content of a" {
		t.Errorf("in the folder: %+v", o.list())
	}
}
