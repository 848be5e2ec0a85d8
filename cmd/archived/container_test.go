package main

import (
	"path"
	"regexp"
	"slices"
	"testing"
	"time"

	"example.com/archived/internal/formats/signtest"
	"example.com/archived/internal/formats/zipfile/ziptest"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/verdict"
)

func TestSignedDocumentsAreExportedAsZEPf(t *testing.T) {
	o, w := newOffice(t), signtest.New(t)
	w.Serve()
	at := func(args ...string) string {
		now := w.Advance(time.Hour)
		w.Advance(time.Minute) // the CA's clock must not lag behind the command's
		return o.run(exitOK, append(args, "--now", now.Format(time.RFC3339))...)
	}
	o.run(exitOK, "init", "--rehearsal")
	o.write("ca.pem", string(pki.EncodePEM(w.Root.Certificate())))
	o.configure("[trust]\nanchors = ['../ca.pem']\n[renew]\ngrace = '0s'\n[fetch]\nallow_private = true\n")
	letter := ziptest.Text("letter.txt", "the letter")
	o.write("in/letter.txt", string(letter.Data))
	o.write("in/letter.p7s", string(w.Detached(letter.Data, 1)))
	o.write("in/order.p7m", string(w.Attached([]byte("the order"))))
	o.write("in/form.asice", string(ziptest.Files{letter, ziptest.Text("META-INF/signatures.xml", "<s>"+w.XAdES("s", letter)+"</s>")}.Zip(t)))
	at("add", "in")
	at("renew")
	at("renew")
	o.write("roots.pem", o.run(exitOK, "roots")+o.read("ca.pem"))

	for document, want := range map[string][]string{
		"letter.txt": {"Other/letter.p7s", "S.p7s", "letter.txt"},
		"letter.p7s": {"Other/letter.p7s", "S.p7s", "letter.txt"},
		"order.p7m":  {"Other/order.p7m", "S.p7m"},
		"form.asice": {"Other/form.asice", "form.asice"},
	} {
		out := document + ".zep"
		o.says(at("export", document, "--format", "zepf", "--out", out), "verdict is: valid")
		// By then the signers' certificates have expired.
		report := answers[verdict.Report](o, exitOK, "check", out, "--trust", "roots.pem", "--at", "2034-01-01")[0]
		var got []string
		for _, e := range report.Entries {
			if e.Role != verdict.RoleIntegrity && e.Role != verdict.RoleData {
				got = append(got, regexp.MustCompile(`^D\d+Z/|\d{14}Z`).ReplaceAllString(e.Name, ""))
			}
		}
		if !slices.Equal(got, want) || !report.Profiles[0].Conforms {
			t.Errorf("%s: %q, %v", document, got, report.Profiles)
		}
		if path.Ext(document) == ".asice" {
			o.says(o.run(exitOK, "check", out, "--trust", "roots.pem", "--at", "2034-01-01"), "is itself signed (asic), and that is valid")
		} else if report.Signatures[0].Level != "A" {
			t.Errorf("%s: the signature has level %s", document, report.Signatures[0].Level)
		}
	}
}
