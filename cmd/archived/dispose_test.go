package main

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	"example.com/archived/internal/check"
	"example.com/archived/internal/cms"
	"example.com/archived/internal/daemon"
	"example.com/archived/internal/formats/signtest"
	"example.com/archived/internal/integrity"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/cmssig"
	"example.com/archived/internal/pki/ltv"
	"example.com/archived/internal/testenv"
)

func (o *office) dispose(code int, args ...string) string {
	o.t.Helper()
	return o.run(code, append([]string{"dispose", "--reason", "decision 7", "--yes"}, args...)...)
}

// traces returns the files of the archive that have the text in their path or their bytes.
func (o *office) traces(text string) []string {
	return slices.DeleteFunc(o.files("archive"), func(name string) bool {
		return !strings.Contains(name, text) && !strings.Contains(o.read("archive/"+name), text)
	})
}

func TestNeighboursOutliveADisposal(t *testing.T) {
	o := newOffice(t)
	for _, name := range []string{"a", "b", "c"} {
		o.write("in/"+name, "the content of "+name)
	}
	o.run(exitOK, "add", "in")
	b := o.list()[1]
	o.dispose(exitOK, "b")
	if left := o.traces("the content of b"); len(left) > 0 || len(o.list()) != 2 {
		t.Fatalf("left: %q", left)
	}
	o.says(o.run(exitOK, "verify"), "none damaged", "doc-000002 on", "not sealed yet")
	o.says(o.run(exitUsage, "export", b.ID, "--out", "b.zip"), "was disposed of", "decision 7")

	for _, h := range []string{"sha256", "sha512"} {
		if r := answers[daemon.Renewal](o, exitOK, "renew", "--force", "--hash", h)[0]; r.Renewed != 1 || len(r.Damaged) > 0 {
			t.Fatalf("%+v", r)
		}
	}
	o.remove("index.db")
	o.run(exitOK, "reindex")
	if audit := o.verify(exitOK); len(audit.Disposed) != 1 || !audit.Disposed[0].Sealed || audit.Documents != 2 {
		t.Errorf("%+v", audit)
	}
	for _, record := range answers[daemon.Details](o, exitOK, "show", "a")[0].Chain[1:] {
		link, err := integrity.ParseLink([]byte(o.read("archive/"+record.Path)), ltv.Options{})
		o.must(err)
		if strings.Contains(string(link.Content), b.Path) || link.Entries[len(link.Entries)-1].Role() != integrity.RolePrevious {
			t.Errorf("%s", link.Content)
		}
	}
	o.write("roots.pem", o.run(exitOK, "roots"))
	for i, args := range [][]string{{"a"}, {"c"}, {"a", "c", "--no-links"}} {
		bundle := fmt.Sprint(i, ".zip")
		o.run(exitOK, append([]string{"export", "--out", bundle}, args...)...)
		if report := answers[check.Report](o, exitOK, "check", bundle, "--trust", "roots.pem")[0]; report.Files[0].ProvenSince.IsZero() {
			t.Errorf("%+v", report)
		}
	}
}

func TestWhatForbidsADisposal(t *testing.T) {
	o := newOffice(t)
	o.run(exitOK, "init", "--rehearsal")
	o.configure("[[retention.rule]]\npattern = 'payroll'\nperiod = '2y'\n")
	o.write("in/memo", "memo")
	o.write("in/Payroll/may", "may")
	o.run(exitOK, "--now", "2027-06-01", "add", "in")
	o.says(o.run(exitUsage, "dispose", "memo", "--reason", "due"), "no terminal")
	o.run(exitUsage, "dispose", "memo", "--yes")
	o.dispose(exitOK, "memo", "--dry-run")

	o.write("lax.toml", "")
	o.says(o.dispose(exitFailed, "memo", "Payroll/may", "--now", "2029-05-31T12:00:00Z", "--config", "lax.toml"), "lasts until 2029-06-01")
	o.run(exitOK, "hold", "memo", "--reason", "case one")
	o.run(exitOK, "hold", "memo", "--reason", "case two")
	o.run(exitOK, "reindex")
	o.says(o.run(exitUsage, "release", "memo", "--reason", "settled"), "has 2 holds")
	o.run(exitOK, "release", "memo", "--reason", "settled", "--hold", "3")
	o.says(o.dispose(exitFailed, "memo"), "on hold", "case two")
	if len(o.files("archive/objects")) != 2 || len(o.journal("--event", "disposal")) != 0 {
		t.Fatal("a refused disposal changed the archive")
	}
	o.run(exitOK, "release", "memo", "--reason", "settled")
	o.dispose(exitOK, "memo", "Payroll/may", "--now", "2029-06-02")

	// With nothing left, the chain is neither renewed nor lapses.
	if r := o.renew(exitOK, "--now", "2080-01-01"); r.Timestamps != 0 || !o.status("--now", "2080-01-01").Healthy {
		t.Errorf("%+v", r)
	}
	o.verify(exitOK, "--now", "2080-01-01")
}

func TestDisposalAsksOnATerminal(t *testing.T) {
	o := newOffice(t)
	testenv.Program(t, "script")
	o.addEach("a")
	for gone, answer := range []string{"no", "yes"} {
		cmd := o.command("script", "-qec", "archived dispose a --reason due", os.DevNull)
		cmd.Stdin = strings.NewReader(answer + "\n")
		shown, _ := o.exec(1-gone, cmd)
		if o.says(shown, "doc-000001", "cannot be undone"); len(o.list()) != 1-gone {
			t.Errorf("after %q: %+v", answer, o.list())
		}
	}
}

// A record without its removal is what a crash leaves, and also what a forger would write.
func TestDisposalOnRecordOnly(t *testing.T) {
	o := newOffice(t)
	o.addEach("a", "b")
	a, b := o.list()[0], o.list()[1]
	record := `{"disposed":{"document":%d,"reason":"by hand","size":16,"digest":"sha256:` + strings.Repeat("0", 64) + `"}}`
	o.writeSegment(5, fmt.Sprintf(record+"\n"+record, 1, 2))
	o.remove(a.Path)
	o.says(o.run(exitOK, "verify"), "doc-000001 on 2026-01-01 by service (the record is not sealed yet): by hand", "disposal-unsealed", "disposal-pending")
	if o.status().Healthy || !o.exists("archive/"+b.Path) {
		t.Fatal("want an alert, and an audit that removes nothing")
	}
	o.serve()
	o.await("the service to finish the disposal", func() bool { return o.status().Healthy })
	if o.exists("archive/" + b.Path) {
		t.Error("the file is still there")
	}
}

func TestFileThatStaysOrComesBack(t *testing.T) {
	o := newOffice(t)
	o.addEach("a")
	path := "archive/" + o.list()[0].Path
	o.must(os.Remove(o.path(path)))
	o.write(path+"/obstacle", "") // no user can unlink this
	o.says(o.dispose(exitFailed, "a"), "PENDING")
	o.remove("index.db")
	o.says(o.run(exitOK, "status"), "disposal-pending")
	o.run(exitFailed, "dispose", "--pending")
	o.write(path, "the content of a")
	o.run(exitOK, "dispose", "--pending")

	o.write(path, "the content of a") // as a restored backup would
	o.says(o.run(exitOK, "verify"), "are still there")
	if o.run(exitOK, "dispose", "--pending"); o.exists(path) || !o.status().Healthy {
		t.Errorf("%+v", o.status())
	}
}

func TestShareDoesNotUndoADisposal(t *testing.T) {
	o := newOffice(t)
	settings := quickIntake + "ids_only = true\n" + watchShare
	o.configure(settings)
	o.write("share/private-name", "private content")
	service := o.serve()
	o.awaitSealed(1)
	o.dispose(exitOK, "private-name")
	refused := func() bool {
		waiting := o.status().Folders[1].Waiting
		return len(waiting) == 1 && strings.Contains(waiting[0].Reason, "disposed of")
	}
	o.await("the file to be refused", refused)
	service.stop()
	if left := o.traces("private-name"); len(left) > 0 {
		t.Errorf("the name is still in %q", left)
	}

	o.remove("index.db")
	o.configure(settings + "[seal]\nhash = 'sha512'\n")
	o.must(os.Rename(o.path("share/private-name"), o.path("share/renamed")))
	o.serve()
	if o.await("the file to be refused again", refused); o.status().Documents != 0 {
		t.Error("it is back")
	}
	if o.run(exitOK, "add", "share/renamed"); o.list()[0].ID != "doc-000002" {
		t.Errorf("%+v", o.list())
	}
}

func TestIDsOnlyLeavesNoTrace(t *testing.T) {
	const name, signer = "private-name", "Private Signer"
	o := newOffice(t)
	o.run(exitOK, "init", "--rehearsal")
	w := signtest.New(t)
	o.write("root.pem", string(pki.EncodePEM(w.Trust().Anchors()...)))
	o.configure("[intake]\nids_only = true\n[renew]\ngrace = '0s'\n[trust]\nanchors = ['../root.pem']\n")
	key := w.Root.NewSigner(signer)
	signed, err := cmssig.Sign(key, cms.OIDData, []byte("private content"), cmssig.SignOptions{Named: key.Chain[:1], Embedded: key.Chain[:1]})
	o.must(err)
	o.write("private-source/"+name+".p7m", string(signed))
	o.write("private-source/other", "other")
	now := "--now=" + day(w.Now().AddDate(0, 0, 1))
	o.run(exitOK, "--offline", now, "add", "private-source")
	o.run(exitOK, "--offline", now, "renew")
	before := o.list()
	if len(before[1].Versions) == 0 || !slices.Contains(o.traces(signer), "index.db") {
		t.Fatalf("want a later version, and its signer in the index: %+v", before)
	}
	for _, file := range slices.Concat(o.traces(name), o.traces("private-source")) {
		if file != "index.db" && !strings.HasPrefix(file, "names/") {
			t.Errorf("%s has a name", file)
		}
	}

	o.exec(0, o.command("cp", "-a", "archive", "copy"))
	o.must(os.Remove(o.path("copy/index.db")))
	if after := answers[daemon.Document](o, exitOK, "--archive", "copy", "list"); after[1].Name != name+".p7m" {
		t.Errorf("a rebuild lost the name: %+v", after)
	}

	o.dispose(exitOK, now, name+".p7m")
	if left := slices.Concat(o.traces(name), o.traces(signer), o.traces("private content")); len(left) > 0 {
		t.Errorf("left: %q", left)
	}
	o.verify(exitOK, "--offline", now)
	nameFile := "names/" + o.files("archive/names")[0]
	o.flip("archive/" + nameFile)
	o.says(o.run(exitFailed, "--offline", now, "verify"), nameFile+": changed")
}

func TestHoldOutlastsTheLossOfItsSegment(t *testing.T) {
	for _, place := range []string{"last", "earlier"} {
		t.Run(place, func(t *testing.T) {
			o := newOffice(t)
			o.addEach("a")
			if o.run(exitOK, "hold", "a", "--reason", "a dispute"); place == "earlier" {
				o.addEach("b")
			}
			segment := o.read("archive/" + segmentFile(3))
			o.remove(segmentFile(3))
			for range 2 {
				o.says(o.run(exitFailed, "reindex"), segmentFile(3)+": missing")
			}
			o.says(o.dispose(exitFailed, "a"), "a hold may have been lost")
			o.says(o.run(exitFailed, "verify"), segmentFile(3)+": missing")

			o.write("archive/"+segmentFile(3), segment)
			o.says(o.dispose(exitFailed, "a"), "archived reindex")
			o.says(o.run(exitOK, "verify"), "index-incomplete")
			o.run(exitOK, "reindex")
			o.says(o.dispose(exitFailed, "a"), "a dispute")
			o.run(exitOK, "release", "a", "--reason", "settled")
			o.dispose(exitOK, "a")
		})
	}
}

// A new document with the id of a disposed one would be left out of audits and renewals.
func TestDisposedIDIsNotGivenAgain(t *testing.T) {
	o := newOffice(t)
	o.addEach("a")
	o.writeSegment(3, `{"disposed":{"document":2,"reason":"its intake is lost","size":1,"digest":"sha256:`+strings.Repeat("0", 64)+`"}}`)
	o.addEach("b")
	b := o.list()[1]
	o.flip("archive/" + b.Path)
	o.says(o.run(exitFailed, "verify"), b.Path+": changed")
}

func TestRetentionHoldsWhereverAFolderWasAddedFrom(t *testing.T) {
	o := newOffice(t)
	o.configure("[[retention.rule]]\npattern = 'v\u00fdplaty'\nperiod = '50y'\n[[retention.rule]]\npattern = 'drafts'\nperiod = '0d'\n")
	o.write("v\u00fdplaty/may", "may")
	o.write("v\u00fdplaty/drafts/june", "june")
	o.write("in/vy\u0301platy/july", "july") // as macOS spells it
	o.run(exitOK, "add", "v\u00fdplaty", "in")
	for _, d := range o.list() {
		o.says(o.dispose(exitFailed, d.ID), "retention period")
	}
}

func TestRetainedSignatureKeepsItsContent(t *testing.T) {
	o := newRegistry(t, "[[retention.rule]]\npattern = '*.p7s'\nperiod = '50y'\n")
	o.add("deed", "the deed", "deed.p7s", o.signDetached("the deed", o.signer))
	o.says(o.dispose(exitFailed, "deed", o.now()), "signed content of doc-000002", "retention")
}
