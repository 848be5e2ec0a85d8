package main

import (
	"fmt"
	"os"
	"strings"
	"testing"

	"golang.org/x/sys/unix"
)

// needLeases skips a test on a file system that cannot say who has a file open.
func (o *office) needLeases() {
	o.write("leased", "text")
	f, err := os.Open(o.path("leased"))
	o.must(err)
	defer f.Close()
	if _, err := unix.FcntlInt(f.Fd(), unix.F_SETLEASE, unix.F_RDLCK); err != nil && err != unix.EAGAIN {
		o.t.Skip("no leases here: ", err)
	}
}

func TestHalfCopiedFile(t *testing.T) {
	half := "%PDF-1.7\n" + strings.Repeat("first half ", 1000)
	whole := half + strings.Repeat("second half ", 1000) + "\n%%EOF\n"
	for name, c := range map[string]struct {
		preallocate, reopen bool
		hold, waits         string
		documents           int
	}{
		"the writer pauses":            {false, false, "1h", "still open for writing", 1},
		"the writer pauses for long":   {false, false, "100ms", "stored, but still open", 2},
		"the writer comes back":        {false, true, "1h", "in case its writer comes back", 2},
		"preallocated":                 {true, false, "1h", "still open for writing", 1},
		"preallocated, and comes back": {true, true, "1h", "in case its writer comes back", 2},
	} {
		t.Run(name, func(t *testing.T) {
			const file = "archive/inbox/scan.pdf"
			o := newOffice(t)
			o.needLeases()
			o.configure("[intake]\nsettle = '40ms'\nscan = '100ms'\nlinger = '1h'\nhold = '" + c.hold + "'")
			o.write(file, half)
			f, err := os.OpenFile(o.path(file), os.O_WRONLY, 0)
			if o.must(err); c.preallocate {
				o.must(f.Truncate(int64(len(whole))))
			}
			if c.reopen {
				o.must(f.Close())
			}
			o.serve()
			if o.awaitWaiting("scan.pdf", c.waits); c.reopen {
				f, err = os.OpenFile(o.path(file), os.O_WRONLY, 0)
				o.must(err)
			}
			_, err = f.WriteAt([]byte(whole[len(half):]), int64(len(half)))
			o.must(err)
			o.must(f.Close())
			o.await("the file to leave", func() bool { return !o.exists(file) })
			o.run(exitOK, "renew") // which seals at once
			documents := o.list()
			last := documents[len(documents)-1]
			if len(documents) != c.documents || o.read("archive/"+last.Path) != whole || !last.Sealed || c.documents == 2 && documents[0].SupersededBy != last.ID {
				t.Errorf("%+v", documents)
			}
		})
	}
}

func TestBusyFileIsRetriedWithoutAnEvent(t *testing.T) {
	o := newOffice(t)
	o.needLeases()
	o.configure(quickIntake + "notify = false")
	o.write("archive/inbox/busy", "text")
	// A write lease shuts out even root, as a lock on a share does.
	f, err := os.Open(o.path("archive/inbox/busy"))
	o.must(err)
	defer f.Close()
	o.await("the lease", func() bool {
		_, err := unix.FcntlInt(f.Fd(), unix.F_SETLEASE, unix.F_WRLCK)
		return err == nil
	})
	o.serve()
	for scan := range 3 { // only a scan finds each of these
		name := fmt.Sprint("archive/inbox/", scan)
		o.write(name, "text")
		o.await("a scan", func() bool { return !o.exists(name) })
	}
	o.awaitWaiting("busy", "temporarily unavailable")
	o.must(f.Close())
	o.awaitSealed(4)
}

func TestEventsFindFilesWithoutAScan(t *testing.T) {
	o := newOffice(t)
	o.configure("[intake]\nsettle = '40ms'\nscan = '1h'")
	o.serve()
	for i, name := range []string{"first", "new/deep/a", "new/deep/b"} {
		o.write("archive/inbox/"+name, "text")
		o.await(name, func() bool { return o.status().Documents == i+1 })
	}
}
