package main

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	"example.com/archived/internal/pki/verdict"
)

const watchShare = "[[watch]]\npath = '../share'\n"

func TestScanFindsFilesWithoutEvents(t *testing.T) {
	o := newOffice(t)
	o.configure(quickIntake + "notify = false\n" + watchShare)
	o.write("share/first", "one")
	o.serve()
	o.await("the first scan", func() bool { return o.status().Documents == 1 })
	o.write("share/new/folder/second", "two")
	if o.awaitSealed(2); o.list()[1].Name != "new/folder/second" || len(o.files("share")) != 2 {
		t.Errorf("%+v; the share has %q", o.list(), o.files("share"))
	}
}

func TestShareDropsOutAndComesBack(t *testing.T) {
	const files = 1000
	o := newOffice(t)
	o.configure(quickIntake + watchShare)
	for i := range files {
		o.write(fmt.Sprint("share/", i), "text")
	}
	s := o.serve()
	o.awaitSealed(files)
	links := o.links()

	o.must(os.Rename(o.path("share"), o.path("away")))
	o.must(os.Mkdir(o.path("share"), 0o755))
	o.await("the alert", func() bool {
		return verdict.Verdict{Reasons: o.status().Alerts}.Has("source-unavailable")
	})
	o.must(os.Remove(o.path("share")))
	o.must(os.Rename(o.path("away"), o.path("share")))
	o.await("health", func() bool { h := o.status(); return h.Healthy && h.Folders[1].Pending == 0 })
	if alerts := strings.Count(s.log(), "source is unavailable"); alerts != 1 {
		t.Errorf("%d alerts", alerts)
	}

	// Without its notes on what it has seen, the service compares every file, and doubles none.
	o.run(exitOK, "reindex")
	o.await("the files to be compared", func() bool { return strings.Count(s.log(), "already") > strings.Count(s.log(), "already_stored=0") })
	o.await("rest", func() bool { return o.status().Folders[1].Pending == 0 })
	if o.awaitSealed(files); !slices.Equal(o.links(), links) {
		t.Errorf("links %q, want %q", o.links(), links)
	}
}
