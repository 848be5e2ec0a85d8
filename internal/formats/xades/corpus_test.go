package xades_test

import (
	"archive/zip"
	"io"
	"path"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"example.com/archived/internal/formats/xades"
	xt "example.com/archived/internal/formats/xades/xadestest"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/ltv"
	"example.com/archived/internal/pki/pkitest"
	"example.com/archived/internal/pki/verdict"
	"example.com/archived/internal/testenv"
)

func optionsOf(t testing.TB, row map[string]string) ltv.Options {
	list := func(column string) []string {
		return slices.DeleteFunc(strings.Split(row[column], ","), func(name string) bool { return len(name) < 2 })
	}
	o := ltv.Options{IgnorePolicy: true}
	o.At, _ = time.Parse(time.RFC3339, row["at"])
	for _, name := range list("content") {
		o.Content = append(o.Content, xt.Content(name, string(testenv.CorpusFile(t, name))))
	}
	for _, name := range list("anchors") {
		anchors, err := pki.ParseCertificates(testenv.CorpusFile(t, name))
		if err != nil {
			t.Fatal(err)
		}
		o.Trust = o.Trust.With(anchors...)
	}
	return o
}

func countStamps(signatures []verdict.Signature) (n int) {
	for _, s := range signatures {
		n += len(s.Timestamps) + countStamps(s.Countersignatures)
	}
	return n
}

// TestCorpus also gives each intact XAdES signature one more archive time-stamp, offline.
func TestCorpus(t *testing.T) {
	p := pkitest.New(t, pkitest.Date(2026, 6, 1))
	p.Tick = time.Second
	tsa := p.Root.NewTSA("TSA")
	for _, row := range testenv.CorpusTable(t, "index.tsv") {
		if row["kind"] != "xades" && row["kind"] != "trusted-list" {
			continue
		}
		t.Run(row["path"], func(t *testing.T) {
			file, o := string(testenv.CorpusFile(t, row["path"])), optionsOf(t, row)
			o.At = p.Now()
			before := verify(t, file, o)
			least, _ := strconv.Atoi(row["timestamps"])
			if row["intact"] != "either" && before.Intact != (row["intact"] == "yes") || countStamps(before.Signatures) < least {
				t.Fatalf("intact %v with %d time-stamps: %v", before.Intact, countStamps(before.Signatures), before.Reasons)
			}
			if !before.Intact || row["kind"] != "xades" {
				return
			}
			if before.Has("vendor-variant") != variantExpected(row) {
				t.Errorf("%v", before.Reasons)
			}
			out, result := upgrade(t, file, ltv.UpgradeOptions{Options: o, Clock: p.Now, Stamper: tsa, Renew: true, AllowIncomplete: true})
			after := verify(t, out, o)
			if result.State != ltv.Done || !after.Intact || countStamps(after.Signatures) < countStamps(before.Signatures)+len(before.Signatures) {
				t.Errorf("%+v, then %v", result, after.Reasons)
			}
		})
	}
}

func variantExpected(row map[string]string) bool {
	return slices.ContainsFunc([]string{"[nonstandard-imprint]", "lacks the NULL", "base64-encoded twice"}, func(s string) bool { return strings.Contains(row["note"], s) })
}

func TestCorpusVerdicts(t *testing.T) {
	for _, row := range testenv.CorpusTable(t, "verdicts.tsv") {
		if path.Ext(row["path"]) != ".xml" {
			continue
		}
		report := verify(t, string(testenv.CorpusFile(t, row["path"])), optionsOf(t, row))
		cause, _, _ := strings.Cut(row["note"], ":")
		code := map[string]string{
			"CERTIFICATE_CHAIN_GENERAL_FAILURE": pki.CodeNoStatus, "OUT_OF_BOUNDS_NO_POE": pki.CodeExpired, "OUT_OF_BOUNDS_NOT_REVOKED": pki.CodeExpired,
		}[cause]
		if report.Status.String() != row["expected"] || code != "" && !report.Has(code) {
			t.Errorf("%s at %s: %s, want %s (%s): %v", row["path"], row["at"], report.Status, row["expected"], cause, report.Reasons)
		}
	}
}

func TestCorpusProfileFaults(t *testing.T) {
	clauses := func(name string) (all []string) {
		for _, f := range verify(t, string(testenv.CorpusFile(t, "sk/xades-zep/"+name)), ltv.Options{}).Signatures[0].Profiles[1].Findings {
			all = append(all, f.Clause+" "+f.Message)
		}
		return all
	}
	original := clauses("sipvs-XadesT.xml")
	for name, clause := range map[string]string{"sipvs-01XadesT.xml": "4.2.1 ", "sipvs-05XadesT.xml": "4.2.2 ", "sipvs-06XadesT.xml": "4.3.2 "} {
		if got := clauses(name); !slices.ContainsFunc(got, func(f string) bool { return strings.HasPrefix(f, clause) && !slices.Contains(original, f) }) {
			t.Errorf("%s: %q has nothing new under clause %s", name, got, clause)
		}
	}
}

func TestCorpusContainers(t *testing.T) {
	for _, row := range testenv.CorpusTable(t, "index.tsv") {
		if row["kind"] != "asic" || !strings.Contains(row["note"], "XAdES") {
			continue
		}
		file := string(testenv.CorpusFile(t, row["path"]))
		container, err := zip.NewReader(strings.NewReader(file), int64(len(file)))
		if err != nil {
			t.Fatal(err)
		}
		var o ltv.Options
		for _, entry := range container.File {
			o.Content = append(o.Content, ltv.Content{Name: entry.Name, Open: entry.Open})
		}
		signatures, intact := 0, true
		for _, entry := range o.Content {
			if strings.HasPrefix(entry.Name, "META-INF/") && strings.Contains(entry.Name, "signatures") && path.Ext(entry.Name) == ".xml" {
				r, _ := entry.Open()
				data, _ := io.ReadAll(r)
				signatures, intact = signatures+1, intact && verify(t, string(data), o).Intact
			}
		}
		if signatures == 0 || intact != (row["intact"] == "yes") {
			t.Errorf("%s: %d signature files, intact %v", row["path"], signatures, intact)
		}
	}
}

func TestHolds(t *testing.T) {
	w := newWorld(t)
	const piece = 64 << 10
	for _, before := range []int{0, piece - 90, piece - 60, 3 * piece} {
		file := "<!--" + strings.Repeat("x", before) + "-->" + w.sign("<r>SIGNATURE</r>", xt.Template{Plain: true, References: xt.Reference("#sig-key")})
		for text, want := range map[string]bool{file: true, strings.ReplaceAll(file, "xmldsig#", "other#"): false} {
			if got, err := xades.Holds(strings.NewReader(text), int64(len(text))); got != want || err != nil {
				t.Errorf("after %d bytes: %v, %v", before, got, err)
			}
		}
	}
}
