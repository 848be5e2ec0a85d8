package main

import (
	"archive/zip"
	"fmt"
	"os"
	"reflect"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"example.com/archived/internal/check"
	"example.com/archived/internal/daemon"
	"example.com/archived/internal/pki/verdict"
	"example.com/archived/internal/store"
	"example.com/archived/internal/testenv"
)

// byHand runs the commands that the archive's FORMAT file prints, on one link. It fills in only
// what that text tells a reader to, and returns what they print about the files.
func (o *office) byHand(link string) string {
	o.t.Helper()
	testenv.Program(o.t, "sha256sum")
	o.write("archive/roots.pem", o.run(exitOK, "roots"))
	structure := o.shell(0, "archive", "openssl asn1parse -inform DER -in "+link)
	offsets := regexp.MustCompile(`(?s)(\d+):d=5 [^\n]*OCTET STRING[^\n]*\n *\d+:d=5 [^\n]*cont \[ 1 \].*?id-smime-aa-timeStampToken\n[^\n]*\n *(\d+):`).FindStringSubmatch(structure)
	if offsets == nil {
		o.t.Fatalf("no signature value and token in:\n%s", structure)
	}
	script := strings.Join(regexp.MustCompile(`(?m)^ {5}(openssl|tr|  /).*$`).FindAllString(o.read("archive/FORMAT"), -1), "\n")
	script = strings.Replace(strings.Replace(script, "OFFSET", offsets[1], 1), "OFFSET", offsets[2], 1)
	script = strings.NewReplacer("chains/2027/000001.p7m", link, "LINK", link, "/tmp/", "../").Replace(script)
	output := o.shell(0, "archive", script)
	o.says(output, "CMS Verification successful", "Verification: OK")
	return output
}

// links returns the paths of the archive's links, completed ones included.
func (o *office) links() (paths []string) {
	for _, name := range o.files("archive/chains") {
		if strings.HasSuffix(name, ".p7m") {
			paths = append(paths, "chains/"+name)
		}
	}
	return paths
}

func (o *office) unpack(bundle, folder string) {
	z, err := zip.OpenReader(o.path(bundle))
	o.must(err)
	defer z.Close()
	o.must(os.CopyFS(o.path(folder), z))
}

func TestCorpusIsSealedWithNoSetUp(t *testing.T) {
	corpus := testenv.Shared(t, "corpus")
	o := newOffice(t)
	s := o.serve("--offline")
	o.must(os.CopyFS(o.path("corpus"), os.DirFS(corpus)))
	o.must(os.CopyFS(o.path("archive/inbox"), os.DirFS(corpus)))
	names := o.files("corpus")
	o.awaitSealed(len(names))
	o.says(o.run(exitOK, "--offline", "status"), "self-issued and not qualified")
	s.stop()

	var checked string
	for _, link := range o.links() {
		checked += o.byHand(link)
	}
	for _, d := range answers[daemon.Document](o, exitOK, "--offline", "list") {
		if o.read("archive/"+d.Path) != o.read("corpus/"+d.Name) || !strings.Contains(checked, d.Path+": OK\n") {
			t.Errorf("%s is not stored and listed as it came", d.Name)
		}
	}
}

// awkwardNames are legal on Linux. The last is as long as a name can be.
var awkwardNames = []string{
	"plain.txt", "Plain.txt", "žiadosť 100%.txt", "%20", " edge ", "-rf", "it's \"$(x)\" *", "back\\slash", "line\nbreak\r\x1b[2J", "caf\xe9", "caf%E9",
	"sub/folder /x", strings.Repeat("\xfe", 255),
}

func TestEveryNameIsKeptAndCanBeCheckedByHand(t *testing.T) {
	o := newOffice(t)
	if os.WriteFile(o.path("caf\xe9"), nil, 0o644) != nil {
		t.Skip("this file system takes only UTF-8 names")
	}
	for _, name := range awkwardNames {
		o.write("in/"+name, "content of "+name)
	}
	o.run(exitOK, "add", "in")
	o.says(o.run(exitOK, "add", "in"), "0 documents")
	o.run(exitOK, "renew", "--force")
	documents, export := o.list(), []string{"export", "--out", "bundle.zip"}
	for _, d := range documents {
		name := store.Name(d.Name)
		if d.NameExact != "" {
			o.must(name.UnmarshalText([]byte(d.NameExact)))
		}
		if o.read("archive/"+d.Path) != "content of "+string(name) {
			t.Errorf("%q holds another file", d.Name)
		}
		export = append(export, d.ID)
	}
	if text := o.run(exitOK, "list"); strings.Count(text, "\n") != len(awkwardNames) || strings.ContainsAny(text, "\r\x1b") {
		t.Errorf("the list is %q", text)
	}
	o.says(o.run(exitOK, "show", "caf\xe9"), "caf%E9")

	o.run(exitOK, export...)
	o.write("roots.pem", o.run(exitOK, "roots"))
	o.says(o.run(exitOK, "check", "bundle.zip", "--trust", "roots.pem"), "self-issued")
	o.unpack("bundle.zip", "bundle")
	o.says(o.shell(0, "bundle", "sh verify.sh ../roots.pem"), "All signatures, time-stamps and hashes match.")
	o.flip("bundle/" + documents[0].Path)
	o.says(o.shell(1, "bundle", "sh verify.sh ../roots.pem"), "NOT LISTED")
	for _, link := range o.links() {
		if got := strings.Count(o.byHand(link), ": OK\n"); got <= len(awkwardNames) {
			t.Errorf("%s: only %d checks passed", link, got)
		}
	}
}

func TestFiftyYearRehearsal(t *testing.T) {
	const end = "2077-01-01"
	o := newOffice(t)
	o.run(exitOK, "init", "--rehearsal")
	o.configure("[algorithms.sunset]\nsha256 = 2040-01-01\n")
	o.write("first.txt", "first")
	o.write("second.txt", "second")
	o.run(exitOK, "--now", "2027-01-01", "add", "first.txt")
	o.run(exitOK, "--now", "2027-02-01", "add", "second.txt")
	o.must(os.CopyFS(o.path("neglected"), os.DirFS(o.path("archive"))))

	links := 0
	for now := time.Date(2027, 4, 1, 0, 0, 0, 0, time.UTC); day(now) <= end; now = now.AddDate(0, 3, 0) {
		links += o.renew(exitOK, "--now", day(now)).Links
	}
	if audit := o.verify(exitOK, "--now", end); audit.Chains != 1 || links < 10 || links > 14 {
		t.Errorf("after %d renewals: %+v", links, audit)
	}
	if audit := o.verify(exitIndeterminate, "--archive", "neglected", "--now", end); audit.Lapsed != 2 || len(audit.Damaged) > 0 {
		t.Errorf("without renewal: %+v", audit)
	}
	o.run(exitOK, "--archive", "neglected", "--now", end, "renew")
	o.says(o.run(exitIndeterminate, "--archive", "neglected", "--now", end, "verify", "first.txt"), "lapsed", "proven since 2077")
	o.says(o.run(exitOK, "--archive", "neglected", "--now", end, "show", "first.txt"), "lapsed")
	o.says(o.run(exitOK, "--archive", "neglected", "--now", end, "status"), "lapse on record")

	o.run(exitOK, "--now", end, "export", "first.txt", "--out", "bundle.zip")
	o.write("roots.pem", o.run(exitOK, "roots"))
	report := answers[check.Report](o, exitOK, "check", "bundle.zip", "--trust", "roots.pem", "--at", "2077-01-02")[0]
	if file := report.Files[0]; day(file.ProvenSince) != "2027-01-01" || len(file.Digests) != 2 || !report.Has("rehearsal") {
		t.Errorf("%+v", report)
	}
	o.run(exitIndeterminate, "check", "bundle.zip", "--at", "2077-01-02")

	o.unpack("bundle.zip", "bundle")
	seconds := func(year int) string {
		return strconv.FormatInt(time.Date(year, 1, 2, 0, 0, 0, 0, time.UTC).Unix(), 10)
	}
	if out := o.shell(0, "bundle", "sh verify.sh ../roots.pem "+seconds(2077)); strings.Count(out, "Verification: OK") != links+1 {
		t.Errorf("OpenSSL did not check %d time-stamps:\n%s", links+1, out)
	}
	o.says(o.shell(0, "bundle", "! sh verify.sh ../roots.pem "+seconds(2090)), "expired")
	for _, link := range o.links() {
		year, _ := strconv.Atoi(strings.Split(link, "/")[1])
		o.shell(0, "archive", fmt.Sprintf("openssl cms -verify -inform DER -CAfile ../roots.pem -attime %s -in %s", seconds(year+1), link))
	}
}

func TestFlippedBitIsNamedNotBlessedAndHeals(t *testing.T) {
	o := newOffice(t)
	o.write("in/a.txt", "one")
	o.write("in/b.txt", "two")
	o.run(exitOK, "add", "in")
	path := o.list()[0].Path
	o.flip("archive/" + path)
	damaged := func() {
		t.Helper()
		if audit := o.verify(exitFailed); audit.Status != verdict.Valid || !slices.Equal(audit.Damaged, []string{path}) || o.status().Damaged != 1 {
			t.Fatalf("%+v", audit)
		}
	}
	damaged()
	if r := o.renew(exitFailed, "--force", "--hash=sha512"); r.Renewed != 1 || !slices.Equal(r.Damaged, []string{path}) {
		t.Errorf("%+v", r)
	}
	damaged()
	o.says(o.run(exitFailed, "verify", "a.txt"), path+": changed")
	o.run(exitOK, "verify", "b.txt")
	if o.run(exitFailed, "export", "a.txt", "--out", "a.zip"); o.exists("a.zip") {
		t.Error("a damaged file was exported")
	}
	o.flip("archive/" + path)
	if o.run(exitOK, "verify"); !o.status().Healthy {
		t.Errorf("%+v", o.status())
	}
}

func TestDamagedLinkFailsItsChainAndHeals(t *testing.T) {
	o := newOffice(t)
	o.write("a.txt", "one")
	o.run(exitOK, "add", "a.txt")
	o.run(exitOK, "renew", "--force")
	for _, link := range o.links() {
		good := o.read("archive/" + link)
		for _, spoil := range []func(){
			func() { o.write("archive/"+link, strings.Replace(good, "a.txt", "x.txt", 1)) },
			func() { o.must(os.Remove(o.path("archive/" + link))) },
		} {
			spoil()
			if audit := o.verify(exitFailed); audit.Status != verdict.Invalid || !slices.Equal(audit.Damaged, []string{link}) {
				t.Errorf("%s: %+v", link, audit)
			}
		}
		o.write("archive/"+link, good)
		if o.run(exitOK, "verify"); !o.status().Healthy {
			t.Errorf("with %s put back: %+v", link, o.status())
		}
	}
	// Documents are still read while their newest link is lost.
	document, links := o.list()[0].Path, o.links()
	o.flip("archive/" + document)
	o.must(os.Remove(o.path("archive/" + links[len(links)-1])))
	if audit := o.verify(exitFailed); !slices.Contains(audit.Damaged, document) {
		t.Errorf("%+v", audit)
	}
}

func TestReindexGivesTheSameDocuments(t *testing.T) {
	o := newOffice(t)
	for _, content := range []string{"one", "two"} {
		o.write("in/same name", content)
		o.write("in/line\nbreak 100%", "constant")
		o.run(exitOK, "add", "in")
	}
	o.run(exitOK, "renew", "--force")
	want := o.list()
	o.must(os.Remove(o.path("archive/index.db")))
	if o.run(exitOK, "reindex"); len(want) != 3 || !reflect.DeepEqual(o.list(), want) {
		t.Errorf("got %+v, want %+v", o.list(), want)
	}

	o.must(os.RemoveAll(o.path("archive/journal")))
	o.says(o.run(exitFailed, "reindex"), "not in the journal")
	if !slices.EqualFunc(o.list(), want, func(a, b daemon.Document) bool { return a.ID == b.ID && a.Name == b.Name && a.Path == b.Path }) {
		t.Errorf("from the links alone: %+v", o.list())
	}
	o.run(exitOK, "renew", "--force")
	o.run(exitOK, "verify", want[0].ID, want[1].ID, want[2].ID)
	o.says(o.run(exitFailed, "verify"), "journal-broken")
}
