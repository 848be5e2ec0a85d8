package main

import (
	"crypto"
	"fmt"
	"hash"
	"os"
	"runtime"
	"runtime/debug"
	"slices"
	"strings"
	"testing"
	"time"

	"example.com/archived/internal/check"
	"example.com/archived/internal/daemon"
	"example.com/archived/internal/formats/cades"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/verdict"
)

// crashVariable makes the test binary fail on every file that needs SHA-224, which nothing else uses.
const crashVariable = "ARCHIVED_TEST_CRASH"

func init() {
	switch os.Getenv(crashVariable) {
	case "panic":
		crypto.RegisterHash(crypto.SHA224, func() hash.Hash { panic("index out of range") })
	case "overflow":
		debug.SetMaxStack(8 << 20)
		crypto.RegisterHash(crypto.SHA224, func() hash.Hash { return crypto.SHA224.New() })
	case "wait":
		crypto.RegisterHash(crypto.SHA224, func() hash.Hash { return hang(0) })
	case "grow":
		crypto.RegisterHash(crypto.SHA224, func() hash.Hash { return hang(128 << 20) })
	}
}

func hang(memory int) hash.Hash {
	held := make([]byte, memory)
	fmt.Fprintln(os.Stderr, "hanging")
	time.Sleep(time.Hour)
	runtime.KeepAlive(held)
	return nil
}

// withDeadlyFile stores nothing yet: the inbox gets a file that crashes the program, between two others.
func withDeadlyFile(t *testing.T, how string) *registry {
	o := newRegistry(t, noGrace)
	weak := *o.signer
	weak.Scheme = succeed(pki.SchemeFor(weak.Key.Public(), pki.SHA224))
	o.write("deadly.p7m", string(succeed(cades.Sign(t.Context(), []byte("two"), cades.SignOptions{Signer: &weak, Time: o.p.Now()}))))
	o.write("archive/inbox/1.p7m", o.sign("one", o.signer))
	o.write("archive/inbox/2.p7m", o.read("deadly.p7m"))
	o.write("archive/inbox/3.p7m", o.sign("three", o.signer))
	o.env = append(o.env, crashVariable+"="+how)
	return o
}

func (o *registry) keepsDeadlyFile() {
	o.t.Helper()
	byName := map[string]daemon.Document{}
	o.await("all to be sealed, and the others to be upgraded", func() bool {
		for _, d := range o.list() {
			byName[d.Name] = d
		}
		return byName["2.p7m"].Sealed && len(byName["1.p7m"].Versions) > 0 && len(byName["3.p7m"].Versions) > 0
	})
	if d := byName["2.p7m"]; d.Verdict != verdict.Indeterminate.String() || o.read("archive/"+d.Path) != o.read("deadly.p7m") {
		o.t.Errorf("%+v", d)
	}
	o.says(o.run(exitOK, "show", "2.p7m"), check.CodeCrashed)
	o.says(o.run(exitOK, "export", "2.p7m", "--out", "2.zip"), "not shown to be valid")
	o.verify(exitOK, "2.p7m")
}

func TestAFileThatPanicsAParser(t *testing.T) {
	o := withDeadlyFile(t, "panic")
	s := o.serve(o.now())
	o.keepsDeadlyFile()
	s.awaitLog("archived failed while reading it")
	o.says(o.run(exitIndeterminate, "check", "deadly.p7m"), "index out of range")
}

func TestAFileThatOverflowsTheStack(t *testing.T) {
	o := withDeadlyFile(t, "overflow")
	for range 3 {
		s := o.serve(o.now())
		o.await("the service to die", s.ended)
		o.says(s.log(), "stack overflow")
	}
	s := o.serve(o.now())
	o.keepsDeadlyFile()
	s.awaitLog("archived failed while reading it")
	o.says(o.run(exitFailed, "export", "2.p7m", "--out", "2.zep", "--format", "zepf"), "export a bundle")
	s.stop()

	// A build without the fault gives the file its verdict.
	markers := o.files("archive/cache/reading")
	if len(markers) != 1 {
		t.Fatalf("markers: %q", markers)
	}
	o.write("archive/cache/reading/"+markers[0], "3 another-build")
	o.env = append(o.env, crashVariable+"=")
	o.p.Advance(2 * oneDay)
	o.run(exitOK, o.now(), "renew")
	if shown := o.run(exitOK, o.now(), "show", "2.p7m"); strings.Contains(shown, check.CodeCrashed) || len(o.files("archive/cache/reading")) > 0 {
		t.Error(shown)
	}
}

func TestKillsAloneFlagNoFile(t *testing.T) {
	o := withDeadlyFile(t, "wait")
	for range 4 {
		s := o.serve(o.now())
		s.awaitLog("hanging")
		s.kill()
	}
	o.env = append(o.env, crashVariable+"=")
	o.run(exitOK, o.now(), "renew")
	if shown := o.run(exitOK, o.now(), "show", "2.p7m"); strings.Contains(shown, check.CodeCrashed) || len(o.files("archive/cache/reading")) > 0 {
		t.Error(shown)
	}
}

func TestAFileThatIsKilledForItsMemory(t *testing.T) {
	o := withDeadlyFile(t, "grow")
	for kills := range 3 {
		s := o.serve(o.now())
		s.awaitLog("hanging")
		o.await("the memory to be noticed", func() bool {
			return kills == 0 || slices.ContainsFunc(o.files("archive/cache/reading"), func(name string) bool {
				marker, _ := os.ReadFile(o.path("archive/cache/reading/" + name))
				return strings.Contains(string(marker), "memory")
			})
		})
		s.kill()
	}
	o.serve(o.now())
	o.keepsDeadlyFile()
}
