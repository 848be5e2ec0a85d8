package main

import (
	"net/http"
	"os"
	"slices"
	"sync/atomic"
	"testing"

	"example.com/archived/internal/store/s3/s3test"
)

func TestInterruptEndsTheWaitForAHungServer(t *testing.T) {
	o := newCloud(t, "timeout = '1h'\n")
	o.addFile("a")
	o.write("in/b", "two")
	var hung, ended atomic.Bool
	o.proxy.Set(func(r *http.Request) s3test.Fault {
		if r.Method != http.MethodPut && !hung.Load() {
			return s3test.Pass
		}
		hung.Store(true)
		return s3test.Hang
	})
	add := o.command("archived", "add", "in/b")
	o.must(add.Start())
	t.Cleanup(func() { _ = add.Process.Kill() })
	go func() {
		_ = add.Wait()
		ended.Store(true)
	}()
	o.await("a request", hung.Load)
	o.must(add.Process.Signal(os.Interrupt))
	o.await("the end of the command", ended.Load)
	if code := add.ProcessState.ExitCode(); code != exitFailed {
		t.Errorf("exit status %d", code)
	}
	o.proxy.Set(nil)
	o.run(exitOK, "add", "in/b")
	if a := o.verify(exitOK); a.Documents != 2 {
		t.Errorf("%+v", a)
	}
}

func TestObjectOnWhichTheServerFailsIsMended(t *testing.T) {
	for name, fault := range map[string]s3test.Fault{"with an error": s3test.Fail, "by hanging up": s3test.Cut} {
		t.Run(name, func(t *testing.T) {
			o := newCloud(t, "[[replica]]\npath = '../second'\n")
			o.addEach("a", "b")
			path := o.list()[0].Path
			o.proxy.Set(s3test.Always(fault, "GET", o.bucket.Versions(t, path)[0].VersionID))
			if a := o.verify(exitFailed); !slices.Equal(a.Damaged, []string{path}) {
				t.Errorf("%+v", a)
			}
			o.mends(path)
		})
	}
}
