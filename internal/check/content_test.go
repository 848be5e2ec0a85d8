package check

import (
	"fmt"
	"os"
	"path/filepath"
	"syscall"
	"testing"

	"example.com/archived/internal/pki/ltv"
	"example.com/archived/internal/pki/verdict"
)

func TestDetachedContentIsFoundBesideTheSignature(t *testing.T) {
	d := newDesk(t)
	o := d.options()
	signature := d.write("a.txt.p7s", d.signDetached("document"))
	d.expect(signature, o, verdict.Indeterminate, "content-missing")

	d.write("unrelated.txt", "something else")
	d.expect(signature, o, verdict.Indeterminate, "content-missing")

	d.write("a.txt", "document, changed")
	d.expect(signature, o, verdict.Invalid, "digest-mismatch")

	renamed := d.write("renamed", "document")
	if r := d.expect(signature, o, verdict.Valid, ""); r.Signatures[0].Covers[0] != "renamed" {
		t.Errorf("covers %q", r.Signatures[0].Covers)
	}

	// Content that the user names ends the search.
	o.Content = []ltv.Content{must(ContentFile(d.write("elsewhere/b", "other")))}
	d.expect(signature, o, verdict.Invalid, "digest-mismatch")
	o.Content = append(o.Content, must(ContentFile(renamed)))
	d.expect(signature, o, verdict.Valid, "")

	if r := checkText(t, string(must(os.ReadFile(signature))), d.options()); !r.Has("content-missing") {
		t.Errorf("Reader looked at other files: %+v", r.Verdict)
	}
}

func TestNothingOutsideTheFolderOrIrregularIsRead(t *testing.T) {
	d := newDesk(t)
	outside := d.write("outside", "document")
	signature := d.write("in/a.p7s", d.signDetached("document"))
	in := filepath.Dir(signature)
	d.write("in/sub/b", "other")
	for _, err := range []error{
		os.Symlink(outside, filepath.Join(in, "a")), os.Symlink("..", filepath.Join(in, "up")), syscall.Mkfifo(filepath.Join(in, "pipe"), 0o600),
	} {
		if err != nil {
			t.Fatal(err)
		}
	}
	d.expect(signature, d.options(), verdict.Indeterminate, "content-missing")
	d.expect(filepath.Join(in, "pipe"), d.options(), verdict.Indeterminate, "unreadable")

	f := newFolder(signature)
	defer f.close()
	for name, want := range map[string]bool{
		"sub/b": true, "../outside": false, "sub/../../outside": false, outside: false, "a": false, "up/outside": false, "pipe": false, "sub": false, "": false,
	} {
		if _, found := f.named(name); found != want {
			t.Errorf("%q found: %v", name, found)
		}
	}
}

func TestTheSearchIsBounded(t *testing.T) {
	d := newDesk(t)
	signature := d.write("scan.p7s", d.signDetached("the largest document"))
	d.write("z", "the largest document")
	for i := range maxGuesses {
		d.write(fmt.Sprint(i), "x")
	}
	d.expect(signature, d.options(), verdict.Indeterminate, "search-incomplete")
	d.write("scan.pdf", "the largest document")
	d.expect(signature, d.options(), verdict.Valid, "")

	d = newDesk(t)
	if err := os.Truncate(d.write("film", ""), maxGuessBytes+1); err != nil {
		t.Fatal(err)
	}
	d.expect(d.write("a.p7s", d.signDetached("absent")), d.options(), verdict.Indeterminate, "search-incomplete")
}
