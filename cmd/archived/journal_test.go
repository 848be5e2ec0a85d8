package main

import (
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"

	"example.com/archived/internal/daemon"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/store"
)

func segmentFile(number uint64) string { return fmt.Sprintf("journal/000/%06d.jsonl", number) }

func (o *office) journal(args ...string) []daemon.LogEntry {
	o.t.Helper()
	return answers[daemon.LogEntry](o, exitOK, append([]string{"log"}, args...)...)
}

// addEach gives each file a chain of its own.
func (o *office) addEach(names ...string) {
	for _, name := range names {
		o.write(name, "the content of "+name)
		o.run(exitOK, "add", name)
	}
}

func (o *office) remove(names ...string) {
	for _, name := range names {
		o.must(os.RemoveAll(o.path("archive/" + name)))
	}
}

// writeSegment writes a well-formed segment by hand, as docs/journal.md describes it.
func (o *office) writeSegment(number uint64, events string) {
	var before struct{ Digest string }
	lines := strings.Split(strings.TrimSpace(o.read("archive/"+segmentFile(number-1))), "\n")
	o.must(json.Unmarshal([]byte(lines[len(lines)-1]), &before))
	body := fmt.Sprintf(`{"segment":%d,"time":"2026-01-01T00:00:00Z","by":{"kind":"service"},"previous":%q}`+"\n%s\n", number, before.Digest, events)
	o.write("archive/"+segmentFile(number), fmt.Sprintf("%s{\"digest\":\"sha256:%x\"}\n", body, sha256.Sum256([]byte(body))))
}

func (o *office) segmentEvents(number uint64) string {
	lines := strings.Split(strings.TrimSpace(o.read("archive/"+segmentFile(number))), "\n")
	return strings.Join(lines[1:len(lines)-1], "\n")
}

func TestJournalSaysWhoDidWhat(t *testing.T) {
	o := newOffice(t)
	o.configure(quickIntake)
	o.env = append(o.env, "SUDO_USER=")
	o.addEach("a.txt")
	o.serve()
	o.write("archive/inbox/b.txt", "b")
	o.awaitSealed(2)
	o.env = append(o.env, "SUDO_USER=clerk")
	o.run(exitOK, "verify")
	o.run(exitOK, "export", "a.txt", "--out", "a.zip")
	o.run(exitOK, "renew", "--force")

	var got []string
	for _, e := range o.journal() {
		if got = append(got, e.Event+" "+e.By.Kind+e.By.Sudo); e.At.IsZero() || e.By.Kind == store.ByUser && e.By.UID != strconv.Itoa(os.Geteuid()) {
			t.Errorf("%+v", e)
		}
		if e.Sealed == (e.Event == "renewal") {
			t.Errorf("the renewal should seal all before it: %+v", e)
		}
	}
	want := []string{"intake user", "seal user", "intake service", "seal service", "audit userclerk", "export userclerk", "renewal userclerk"}
	if !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
	if own := o.journal("b.txt"); len(own) != 3 {
		t.Errorf("want intake, seal and renewal: %+v", own)
	}
	o.says(o.run(exitOK, "log", "--event", "export"), "(sudo by clerk)", "doc-000001: valid")

	// What an idle archive adds to its journal buys no time-stamp.
	o.run(exitOK, "verify")
	if r := o.renew(exitOK); r.Timestamps != 0 {
		t.Errorf("%+v", r)
	}
}

func TestRemovedChainIsMissedAfterReindex(t *testing.T) {
	o := newOffice(t)
	o.addEach("a", "b", "c")
	b := o.list()[1]
	link := answers[daemon.Details](o, exitOK, "show", "b")[0].Chain[0].Path
	o.remove(b.Path, link, store.TreePath(link), "index.db")
	o.run(exitOK, "reindex")
	o.says(o.run(exitFailed, "verify"), link+": missing", b.Path+": missing (doc-000002, b)")

	// Taking its lines out of the journal too leaves a gap.
	o.remove(segmentFile(3), segmentFile(4), "index.db")
	o.run(exitFailed, "reindex")
	if audit := o.verify(exitFailed); !slices.Equal(audit.Damaged, []string{segmentFile(3), segmentFile(4)}) || !audit.Has("journal-broken") {
		t.Errorf("%+v", audit)
	}
	o.says(o.run(exitFailed, "log"), "unreadable")
	o.says(o.run(exitFailed, "dispose", "a", "--reason", "due", "--yes"), "a hold may have been lost")
	o.run(exitOK, "dispose", "a", "--reason", "due", "--yes", "--damaged-journal")
}

func TestLostLastSegmentIsMissedAndCanBePutBack(t *testing.T) {
	o := newOffice(t)
	o.addEach("a")
	last := o.read("archive/" + segmentFile(2))
	o.remove(segmentFile(2), "index.db")
	o.run(exitFailed, "reindex")
	for range 2 { // the first audit's own record must not fill the gap
		o.says(o.run(exitFailed, "verify"), segmentFile(2)+": missing")
	}
	o.write("archive/"+segmentFile(2), last)
	if o.verify(exitOK); !o.status().Healthy {
		t.Errorf("%+v", o.status())
	}
}

func TestRewrittenJournalIsNoticedUnderEveryHash(t *testing.T) {
	for _, h := range []pki.Hash{pki.SHA256, pki.SHA3_512} {
		t.Run(h.String(), func(t *testing.T) {
			o := newOffice(t)
			o.addEach("a")
			o.run(exitOK, "hold", "a", "--reason", "a dispute")
			o.run(exitOK, "renew", "--force", "--hash", h.String())
			o.run(exitOK, "verify")
			o.run(exitOK, "renew", "--force")
			head := o.status().Head
			if audit := o.verify(exitOK, "--head", head.String()); head.Digest.Hash != h || audit.Journal.Sealed != 5 {
				t.Fatalf("%v, %+v", head, audit.Journal)
			}
			o.writeSegment(3, strings.Replace(o.segmentEvents(3), "a dispute", "nothing", 1))
			o.says(o.run(exitFailed, "verify"), segmentFile(4)+" does not follow")

			for n := uint64(4); o.exists("archive/" + segmentFile(n)); n++ {
				o.writeSegment(n, o.segmentEvents(n))
			}
			o.remove("index.db")
			o.says(o.run(exitFailed, "verify"), "the journal up to segment 3 is not the one that chains/")
		})
	}
}

func TestHeadShowsARollback(t *testing.T) {
	o := newOffice(t)
	o.addEach("a")
	o.exec(0, o.command("cp", "-a", "archive", "backup"))
	o.addEach("b")
	head := o.status().Head.String()
	o.says(o.run(exitOK, "status"), head)
	o.addEach("c")
	o.says(o.run(exitOK, "verify", "--head", head), "head-confirmed")
	o.run(exitUsage, "verify", "--head", "")

	for range 3 { // also once the old copy has grown as long as the head
		o.says(o.run(exitFailed, "--archive", "backup", "verify", "--head", head), "head-mismatch")
	}
	o.run(exitOK, "--archive", "backup", "verify")
}

func TestVerifyThatCannotRecordItself(t *testing.T) {
	o := newOffice(t)
	o.addEach("a")
	o.serve()
	o.write("archive/tmp", "not a folder") // no batch can begin, whoever runs the test
	o.says(o.run(exitOK, "verify"), "this audit is not recorded in the journal")
}
