package evidence_test

import (
	"bytes"
	"path"
	"regexp"
	"slices"
	"strings"
	"testing"

	"example.com/archived/internal/check"
	"example.com/archived/internal/evidence"
	"example.com/archived/internal/formats/zipfile/ziptest"
	"example.com/archived/internal/integrity/integritytest"
	"example.com/archived/internal/pki/ltv"
	"example.com/archived/internal/pki/pkitest"
	"example.com/archived/internal/pki/verdict"
	"example.com/archived/internal/store"
)

func exportZEPf(t *testing.T, a *integritytest.Archive, documents ...*store.Object) ([]byte, check.Report) {
	t.Helper()
	var out bytes.Buffer
	e := &evidence.Export{Archive: a.Archive, Options: a.Validation, Now: a.Now, After: noWait, Progress: func(int64) {}}
	report, err := e.WriteZEPf(t.Context(), &out, documents)
	if err != nil {
		t.Fatal(err)
	}
	return out.Bytes(), report
}

func TestZEPfProvesItsDocumentAndNothingElse(t *testing.T) {
	a, objects := mergedArchive(t)
	container, _ := exportZEPf(t, a, objects[0])
	report := judge(t, container, a.PKI.Trust(), a.Now())
	if report.Kind != "zepf" || report.Status != verdict.Valid || !report.Profiles[0].Conforms || len(report.Signatures) != 3 ||
		len(report.Files) != 1 || report.Files[0].ProvenSince.Year() != 2027 {
		t.Fatalf("%+v", report)
	}
	ziptest.InfoZIP(t, container)
	name := regexp.MustCompile(`^D\d{14}Z/(wanted|A\d{14}Z\.p7m|Certificate/C\d{14}Z\d*\.der|Revocation/(CRL|OCSP)\d{14}Z\d*\.der)$`)
	files := ziptest.Unzip(t, container)
	tampered := map[string]ziptest.Files{"a file added": files.With(ziptest.Text(path.Dir(files[0].Name)+"/forged", "forged"))}
	for _, f := range files {
		if !name.MatchString(f.Name) {
			t.Errorf("an entry is named %s", f.Name)
		}
		if strings.HasSuffix(f.Name, ".der") {
			continue
		}
		changed := slices.Clone(f.Data)
		changed[len(changed)-1] ^= 1
		tampered[f.Name+" changed"] = files.With(ziptest.File{Name: f.Name, Data: changed})
		tampered[f.Name+" removed"] = files.Without(f.Name)
	}
	// Without its newest link it is what an export before that renewal gave.
	delete(tampered, files[2].Name+" removed")
	for change, files := range tampered {
		if r := judge(t, files.Zip(t), a.PKI.Trust(), a.Now()); r.Status == verdict.Valid || strings.HasSuffix(change, "wanted changed") && r.Status != verdict.Invalid {
			t.Errorf("%s: %+v", change, r.Verdict)
		}
	}
	// Whoever holds the container can carry it on without the archive.
	a.PKI.Set(pkitest.Date(2038, 1, 1))
	var upgraded bytes.Buffer
	o := ltv.UpgradeOptions{Options: a.Validation, Clock: a.Now, Stamper: a.PKI.Root.NewTSA("Another TSA")}
	if _, err := check.Upgrade(t.Context(), &upgraded, bytes.NewReader(container), int64(len(container)), o); err != nil {
		t.Fatal(err)
	}
	late := pkitest.Date(2046, 1, 1)
	if old, now := judge(t, container, a.PKI.Trust(), late), judge(t, upgraded.Bytes(), a.PKI.Trust(), late); !old.Has("lapsed") || now.Status != verdict.Valid {
		t.Errorf("as exported %+v, upgraded %+v", old.Verdict, now.Verdict)
	}
	a.Flip(objects[0].Path)
	if container, report := exportZEPf(t, a, objects[0]); len(container) > 0 || report.Intact {
		t.Errorf("the document is damaged, and %d bytes were written", len(container))
	}
}
