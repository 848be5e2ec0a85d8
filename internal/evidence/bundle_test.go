package evidence_test

import (
	"bytes"
	"context"
	"slices"
	"strings"
	"testing"
	"time"

	"example.com/archived/internal/check"
	"example.com/archived/internal/evidence"
	"example.com/archived/internal/formats/zipfile/ziptest"
	"example.com/archived/internal/integrity/integritytest"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/ltv"
	"example.com/archived/internal/pki/pkitest"
	"example.com/archived/internal/pki/verdict"
	"example.com/archived/internal/renew"
	"example.com/archived/internal/store"
)

func noWait(context.Context, time.Time) error { return nil }

// mergedArchive has three documents from two chains, merged and then renewed once more.
func mergedArchive(t *testing.T) (*integritytest.Archive, []*store.Object) {
	a := integritytest.New(t)
	objects := slices.Concat(a.Add("wanted", "neighbour"), a.Add("stranger"))
	for _, year := range []int{2031, 2035} {
		a.PKI.Set(pkitest.Date(year, 1, 1))
		if result, err := (&renew.Renewer{Sealer: a.Sealer, After: noWait}).Run(t.Context(), renew.Options{Force: true}); err != nil || result.Links != 1 {
			t.Fatalf("%+v, %v", result, err)
		}
	}
	a.PKI.Advance(time.Minute)
	return a, objects
}

func export(t *testing.T, a *integritytest.Archive, documents ...*store.Object) ([]byte, check.Report) {
	t.Helper()
	var out bytes.Buffer
	e := &evidence.Export{Archive: a.Archive, Options: a.Validation, Now: a.Now, After: noWait, Progress: func(int64) {}}
	report, err := e.Write(t.Context(), &out, documents)
	if err != nil {
		t.Fatal(err)
	}
	return out.Bytes(), report
}

// judge checks a bundle offline, as an outsider does.
func judge(t *testing.T, bundle []byte, trust *pki.Trust, at time.Time) check.Report {
	t.Helper()
	o := check.Options{Options: ltv.Options{At: at, Trust: trust}, Bundle: evidence.Check}
	report := check.Reader(t.Context(), "bundle.zip", bytes.NewReader(bundle), int64(len(bundle)), o)
	if report.Err != nil {
		t.Fatal(report.Err)
	}
	return report
}

func TestBundleProvesOneDocumentAndShowsNoOther(t *testing.T) {
	a, objects := mergedArchive(t)
	bundle, _ := export(t, a, objects[0])
	report := judge(t, bundle, a.PKI.Trust(), a.Now())
	if report.Status != verdict.Valid || len(report.Files) != 1 || report.Files[0].ProvenSince.Year() != 2027 || len(report.Signatures) != 3 {
		t.Fatalf("%+v", report)
	}
	files := ziptest.Unzip(t, bundle)
	if !bytes.Equal(files.Get(objects[0].Path), integritytest.Content("wanted")) {
		t.Error("the document is not in the bundle")
	}
	for _, f := range files {
		if bytes.Contains(f.Data, integritytest.Content("neighbour")) || bytes.Contains(f.Data, integritytest.Content("stranger")) || strings.Contains(f.Name, "000002") {
			t.Errorf("%s is no part of this document's evidence", f.Name)
		}
	}
	if later := judge(t, bundle, a.PKI.Trust(), pkitest.Date(2041, 1, 1)); later.Status != verdict.Indeterminate || !later.Has("lapsed") {
		t.Errorf("after the newest link's end: %+v", later.Verdict)
	}
}

func TestBundlesOwnRootsAreNotTrusted(t *testing.T) {
	a, objects := mergedArchive(t)
	bundle, _ := export(t, a, objects[0])
	bundle = ziptest.Unzip(t, bundle).With(ziptest.File{Name: "validation/root.cer", Data: a.PKI.Root.Certificate().Raw}).Zip(t)
	for name, trust := range map[string]*pki.Trust{"no anchor": pki.NewTrust(), "a root of the same name": pkitest.New(t, a.Now()).Trust()} {
		if report := judge(t, bundle, trust, a.Now()); report.Status != verdict.Indeterminate || !report.Intact || !report.Files[0].ProvenSince.IsZero() {
			t.Errorf("%s: %+v", name, report.Verdict)
		}
	}
}

func TestTamperedBundleIsNeverValid(t *testing.T) {
	a, objects := mergedArchive(t)
	bundle, _ := export(t, a, objects[0])
	files, document := ziptest.Unzip(t, bundle), objects[0].Path
	manifest := func(old, replacement string) ziptest.File {
		return ziptest.Text(check.BundleManifest, strings.Replace(string(files.Get(check.BundleManifest)), old, replacement, 1))
	}
	forged, stripped := ziptest.Text("objects/forged", "forged"), files
	tampered := map[string]ziptest.Files{
		"a file added":                files.With(forged),
		"a file added and promised":   files.With(forged).With(manifest(`"files": [`, `"files": ["objects/forged",`)),
		"the document replaced":       files.Without(document).With(forged).With(manifest(document, forged.Name)),
		"the document twice":          append(slices.Clone(files), ziptest.Text(document, "forged")),
		"a neighbour slipped in":      files.With(ziptest.Text(objects[1].Path, "forged")),
		"junk as validation data":     files.With(ziptest.Text("validation/forged.pdf", "forged")),
		"nothing promised":            files.Without(document).With(manifest(`"`+document+`"`, "")),
		"a newer version":             files.With(manifest(`"version": 1`, `"version": 2`)),
		"the manifest is no manifest": files.With(ziptest.Text(check.BundleManifest, "[]")),
	}
	for _, f := range files {
		switch top, _, _ := strings.Cut(f.Name, "/"); top {
		case "validation":
			stripped = stripped.Without(f.Name)
		case "objects", "chains":
			tampered[f.Name+" removed"] = files.Without(f.Name)
			for _, at := range []int{0, len(f.Data) / 3, len(f.Data) * 2 / 3, len(f.Data) - 1} {
				changed := slices.Clone(f.Data)
				changed[at] ^= 1
				if report := judge(t, files.With(ziptest.File{Name: f.Name, Data: changed}).Zip(t), a.PKI.Trust(), a.Now()); report.Status != verdict.Invalid {
					t.Errorf("%s changed at %d: %+v", f.Name, at, report.Verdict)
				}
			}
		}
	}
	tampered["no validation data"] = stripped
	for name, files := range tampered {
		if report := judge(t, files.Zip(t), a.PKI.Trust(), a.Now()); report.Status == verdict.Valid || len(report.Reasons) == 0 {
			t.Errorf("%s: %+v", name, report.Verdict)
		}
	}
	if report := judge(t, files.Zip(t), a.PKI.Trust(), a.Now()); report.Status != verdict.Valid {
		t.Errorf("merely packed again: %+v", report.Verdict)
	}
}

func TestDamageIsNotExported(t *testing.T) {
	a, objects := mergedArchive(t)
	links := a.Ancestry(objects[0])
	for _, path := range []string{objects[0].Path, store.CompletedPath(links[0].Path), links[2].Path} {
		a.Flip(path)
		if bundle, report := export(t, a, objects[0]); len(bundle) > 0 || report.Intact {
			t.Errorf("%s is damaged, and %d bytes were written", path, len(bundle))
		}
		a.Flip(path)
	}
	// Damage outside its own ancestry does not touch a document.
	a.Flip(objects[1].Path)
	a.Flip(store.CompletedPath(a.Ancestry(objects[2])[0].Path))
	if _, report := export(t, a, objects[0]); report.Status != verdict.Valid {
		t.Errorf("%+v", report.Verdict)
	}
}
