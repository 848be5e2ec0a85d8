package main

import (
	"encoding/csv"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"example.com/archived/internal/check"
	"example.com/archived/internal/daemon"
	"example.com/archived/internal/evidence"
	"example.com/archived/internal/formats/cades"
	"example.com/archived/internal/formats/xades/xadestest"
	"example.com/archived/internal/formats/zipfile/ziptest"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/pkitest"
	"example.com/archived/internal/pki/sigpolicy"
	"example.com/archived/internal/pki/verdict"
)

func (o *office) unzip(name string) ziptest.Files { return ziptest.Unzip(o.t, []byte(o.read(name))) }

// asAuditor returns the arguments that check a bundle offline, with nothing but the roots.
func (o outside) asAuditor(bundle string, more ...string) []string {
	o.write("roots.pem", o.run(exitOK, o.now(), "roots"))
	return append([]string{"check", bundle, "--trust", "roots.pem", "--trust", "root.cer", "--at", o.p.Advance(time.Minute).Format(time.RFC3339)}, more...)
}

// audit requires a valid bundle, and returns the verdicts on its documents' signatures by name.
func (o outside) audit(bundle string, more ...string) map[string]check.Report {
	o.t.Helper()
	found := map[string]check.Report{}
	for _, d := range answers[check.Report](o.office, exitOK, o.asAuditor(bundle, more...)...)[0].Documents {
		found[d.Name] = d.Check
	}
	return found
}

func (o outside) finds(found map[string]check.Report, name string, status verdict.Status, codes ...string) {
	o.t.Helper()
	r, ok := found[name]
	if !ok || r.Status != status || slices.ContainsFunc(codes, func(code string) bool { return !r.Has(code) }) {
		o.t.Errorf("%s: %+v, want %s %v", name, r.Verdict, status, codes)
	}
}

func TestBundleJudgesSignaturesApartFromPreservation(t *testing.T) {
	o := newRegistry(t, "[upgrade]\nenabled = false\n")
	stranger := pkitest.New(t, o.p.Now()).Root.NewSigner("<i>Stranger")
	policy := officePolicy(o.office, func(p *sigpolicy.Policy) { p.Common.Timestamp = nil })
	o.run(exitOK, o.now(), "policy", "import", "policy.der")
	named := &cades.PolicyID{OID: policy.OID, Hash: pki.SHA256, Digest: policy.StoredHash}
	o.add("bare.p7m", o.sign("bare", o.signer), "broken.p7m", strings.Replace(o.sign("five chairs", o.signer), "five", "nine", 1),
		"<script>.p7m", o.sign("strange", stranger), "deed.txt", "the secret deed", "deed.txt.p7s", o.signDetached("the secret deed", o.signer),
		"policy.p7m", string(succeed(cades.Sign(t.Context(), []byte("text"), cades.SignOptions{Signer: o.signer, Time: o.p.Now(), Policy: named}))))

	o.says(o.run(exitOK, o.now(), "export", "--all", "--lang", "sk", "--out", "all.zip"), "verdict is: valid", "broken.p7m (invalid)")
	found := o.audit("all.zip")
	o.finds(found, "bare.p7m", verdict.Valid)
	o.finds(found, "deed.txt.p7s", verdict.Valid)
	o.finds(found, "policy.p7m", verdict.Valid, "policy-enclosed")
	o.finds(found, "broken.p7m", verdict.Invalid, "digest-mismatch")
	o.finds(found, "<script>.p7m", verdict.Indeterminate, "no-trust-anchor")
	if _, ok := found["deed.txt"]; ok {
		t.Error("a file with no signature has a verdict on its signatures")
	}
	o.says(strings.Split(o.run(exitOK, o.asAuditor("all.zip")...), "\n")[2], "ATTENTION", "broken.p7m (invalid)")

	files := o.unzip("all.zip")
	page := string(files.Get("report.html"))
	o.says(page, `lang="sk"`, "Dôkaz o uchovaní: platný", "Skúšobný archív", "nekvalifikovaná", "Platnosť niektorých podpisov sa nepotvrdila",
		"podpísaný obsah sa zmenil", "obsah vložený v podpise", "&lt;script&gt;.p7m", "&lt;i&gt;Stranger", policy.OID, "Public records", "<svg")
	for _, markup := range []string{"<script", "<i>", "src=", `href="http`, "ZgotmplZ"} {
		if strings.Contains(page, markup) {
			t.Errorf("the page has %s", markup)
		}
	}
	o.says(string(files.Get("report.json")), `"summary": "Skúšobný archív: Všetky dokumenty`, `"self_issued": true`)
	o.write("junk.zip", string(files.With(ziptest.Text("policies/forged.pdf", "forged")).Zip(t)))
	o.run(exitIndeterminate, o.asAuditor("junk.zip")...)

	// A detached signature does not bring its content along.
	o.says(o.run(exitOK, o.now(), "export", "deed.txt.p7s", "--out", "one.zip"), "deed.txt.p7s signs deed.txt", "add doc-")
	if slices.ContainsFunc(o.unzip("one.zip"), func(f ziptest.File) bool { return strings.Contains(string(f.Data), "secret") }) {
		t.Error("the content was exported")
	}
	o.finds(o.audit("one.zip"), "deed.txt.p7s", verdict.Indeterminate, "content-not-in-bundle")
	o.finds(o.audit("one.zip", "--content", "a.txt"), "deed.txt.p7s", verdict.Indeterminate, "content-missing")
	o.finds(o.audit("one.zip", "--content", "deed.txt"), "deed.txt.p7s", verdict.Valid)
}

func TestBundleCarriesASignatureBeyondItsOwnTimeStamps(t *testing.T) {
	o := newRegistry(t, "")
	o.use(noGrace+"[upgrade]\nrenew = false\n", o.p.Root.NewTSA("Old", pkitest.Until(pkitest.Date(2030, 1, 1))))
	short := o.p.Root.NewSigner("Short", pkitest.Until(pkitest.Date(2028, 1, 1)))
	o.add("letter.p7m", o.sign("letter", short), "deed.txt", "deed", "deed.txt.p7s", o.signDetached("deed", short))
	o.renewAfter(time.Hour, 2)

	o.p.Set(pkitest.Date(2029, 1, 1))
	o.run(exitOK, o.now(), "export", "letter.p7m", "--out", "early.zip")
	early := o.audit("early.zip")
	o.finds(early, "letter.p7m", verdict.Valid)
	if r := early["letter.p7m"]; r.Signatures[0].Level != "A" || slices.ContainsFunc(r.Reasons, func(r verdict.Reason) bool { return strings.Contains(r.Message, "as of 2027") }) {
		t.Errorf("want the newest version, with today's status of its authority: %+v", r)
	}

	o.use(noGrace+"[upgrade]\nrenew = false\n", o.p.Root.NewTSA("New", pkitest.Until(pkitest.Date(2040, 1, 1))))
	o.liveUntil(pkitest.Date(2031, 1, 1))
	o.run(exitOK, o.now(), "export", "--all", "--out", "late.zip")
	o.finds(o.audit("late.zip"), "letter.p7m", verdict.Valid, "proven-by-seal")
	o.finds(o.audit("late.zip"), "deed.txt.p7s", verdict.Valid, "proven-by-seal")
	// The seal says nothing of the age of content that the auditor brings.
	o.run(exitOK, o.now(), "export", "deed.txt.p7s", "--out", "alone.zip")
	o.finds(o.audit("alone.zip", "--content", "deed.txt"), "deed.txt.p7s", verdict.Indeterminate, "lapsed")
	// Nor does a chain that has lapsed prove anything.
	o.p.Set(pkitest.Date(2045, 1, 1))
	if r := answers[check.Report](o.office, exitIndeterminate, o.asAuditor("late.zip")...)[0]; r.Documents[0].Check.Status == verdict.Valid {
		t.Errorf("%+v", r.Documents[0])
	}
}

func TestBundleUsesWhatIsSealedBesideADocument(t *testing.T) {
	for _, idsOnly := range []string{"false", "true"} {
		t.Run("ids_only "+idsOnly, func(t *testing.T) {
			o, record := newCardOffice(t)
			o.use(noGrace+cardSettings, o.tsa)
			o.configure(strings.Replace(o.read("archive/archived.toml"), "[intake]\n", "[intake]\nids_only = "+idsOnly+"\n", 1))
			o.signer = o.p.Root.NewSigner("Short", pkitest.Until(pkitest.Date(2028, 1, 1)))
			o.add("a.pdf", o.signedPDF(), "a.bin", record, "a.uid", fmt.Sprintf("%x", chipUID))
			o.p.Advance(time.Hour)
			o.renew(exitOK, o.now())
			o.p.Set(pkitest.Date(2029, 1, 1))
			o.run(exitOK, o.now(), "export", "a.pdf", "a.bin", "--out", "a.zip")
			found := o.audit("a.zip", "--reveal")
			for name, r := range found {
				if r.Status != verdict.Valid || r.Card != nil {
					t.Errorf("%s: %+v", name, r)
				}
			}
			if len(found) != 2 {
				t.Errorf("%+v", found)
			}
		})
	}
}

func TestListAndExportSelectAlike(t *testing.T) {
	o := newOffice(t)
	o.run(exitOK, "init", "--rehearsal")
	o.configure("[export]\nlanguage = 'sk'\n")
	for _, file := range [][2]string{{"2030-01-01", "bills/a"}, {"2030-01-31T23:59:00Z", "bills/old/b"}, {"2030-02-01", "bills2/c"}, {"2030-02-02", "bills/d"}} {
		o.write("in/"+file[1], file[1])
		o.run(exitOK, "--now", file[0], "add", "in")
	}
	const now = "--now=2030-03-01"
	o.run(exitOK, now, "dispose", "bills/d", "--reason", "ended", "--yes")
	for flags, want := range map[string]string{
		"--folder ./bills/":                 "bills/a bills/old/b",
		"--from 2030-01-02 --to 2030-01-31": "bills/old/b",
		"--from 2030-02-01":                 "bills2/c",
		"--folder bills --to 2030-01-01":    "bills/a",
	} {
		listed := mapped(answers[daemon.Document](o, exitOK, strings.Fields("list "+flags)...), func(d daemon.Document) string { return d.Name })
		result := answers[daemon.Exported](o, exitOK, strings.Fields(now+" export --out out.zip "+flags)...)[0]
		var exported []string
		for _, f := range result.Files {
			exported = append(exported, f.Name)
		}
		if strings.Join(listed, " ") != want || !slices.Equal(listed, exported) || result.Status != verdict.Valid {
			t.Errorf("%s: listed %q, exported %q, want %s", flags, listed, exported, want)
		}
	}
	o.says(o.run(exitOK, now, "export", "--all", "--no-links", "--out", "out.zip"), "bills2/c", "have been disposed of: doc-000004")
	o.says(string(o.unzip("out.zip").Get("report.html")), "Všetky dokumenty (spolu 3)", "preukázané od", "RFC 4998",
		fmt.Sprintf("sha256:%x", pki.SHA256.Sum([]byte("bills2/c"))))
	for _, flags := range []string{"", "--folder bill", "--all bills/a", "--from 2030-02-01 --to 2030-01-01", "--all --lang de", "--all --format ers"} {
		if o.run(exitUsage, strings.Fields(now+" export --out none.zip "+flags)...); o.exists("none.zip") {
			t.Errorf("%q wrote a file", flags)
		}
	}
	o.says(o.run(exitOK, "list", "--semicolons", "--folder", "bills2"), "\ufeff\"id\";", "\r\n\"doc-000003\";\"bills2/c\";\"2030-02-01 00:00:0")
	if err := evidence.Fits(evidence.MaxFiles+1, 0); !errors.Is(err, evidence.ErrTooMuch) || evidence.Fits(evidence.MaxFiles, evidence.MaxBytes) != nil {
		t.Error(err)
	}
}

func TestCSVHoldsNoFormula(t *testing.T) {
	for name, want := range map[string]string{
		"žiadosť, \"nová\".pdf": "žiadosť, \"nová\".pdf",
		"a-b=c":                 "a-b=c",
		"=1+1":                  "'=1+1",
		" @SUM(A1)":             "' @SUM(A1)",
		"＋1":                    "'＋1",
		"a;-1,\"+2":             "a;'-1,'\"+2",
		"\t=1\r\n=2":            `\t=1\r\n=2`,
	} {
		var out strings.Builder
		csvTable{&out, ","}.document(daemon.Document{Name: name})
		if rows, err := csv.NewReader(strings.NewReader(out.String())).ReadAll(); err != nil || len(rows) != 1 || rows[0][1] != want {
			t.Errorf("%q: %q, %v; want %q", name, rows, err, want)
		}
	}
}

func TestManifestCannotLendADocumentAnotherSignature(t *testing.T) {
	for _, kind := range []string{"p7m", "xml"} {
		t.Run(kind, func(t *testing.T) {
			o := newRegistry(t, noGrace)
			o.configure(strings.Replace(o.read("archive/archived.toml"), "evidence_records = false", "evidence_records = true", 1))
			sign := func(text string) string {
				if kind == "xml" {
					return xadestest.Sign(t, strings.Replace(envelopedXML(o.signer), "five chairs", text, 1), o.signer)
				}
				return o.sign(text, o.signer)
			}
			o.add("unsigned", "text", "broken", strings.Replace(sign("five chairs"), "five", "nine", 1), "other", sign("one"), "lender", sign("two"))
			o.renewAfter(time.Hour, 2)
			o.run(exitOK, o.now(), "export", "--all", "--no-links", "--out", "all.zip")
			o.finds(o.audit("all.zip"), "lender", verdict.Valid, "version-unproven")

			files := o.unzip("all.zip")
			for i, name := range []string{"unsigned", "broken", "other"} {
				forged := strings.Replace(string(files.Get(check.BundleManifest)), `"version_of": 4`, fmt.Sprintf(`"version_of": %d`, i+1), 1)
				o.write("forged.zip", string(files.With(ziptest.Text(check.BundleManifest, forged)).Zip(t)))
				o.finds(o.audit("forged.zip"), name, verdict.Indeterminate, "not-a-version")
			}
		})
	}
}
