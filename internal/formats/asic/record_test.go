package asic

import (
	"slices"
	"testing"

	"example.com/archived/internal/ber"
	"example.com/archived/internal/formats/ers"
	"example.com/archived/internal/formats/signtest"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/verdict"
)

const recordName = "META-INF/evidencerecord.ers"

// record returns an evidence record over the files as one group.
func (w world) record(covered ...file) file {
	var digests [][]byte
	for _, f := range covered {
		digests = append(digests, pki.SHA256.Sum(f.Data))
	}
	slices.SortFunc(digests, slices.Compare)
	stamp := ers.ArchiveTimestamp{Hash: pki.SHA256, Lists: [][][]byte{digests}, Token: w.Token(slices.Concat(digests...))}
	return file{Name: recordName, Data: (&ers.Record{Chains: [][]ers.ArchiveTimestamp{{stamp}}}).Marshal()}
}

func recordManifest(listed ...file) file {
	return file{Name: "META-INF/ASiCEvidenceRecordManifest.xml", Data: signtest.Manifest(recordName, listed...)}
}

func TestEvidenceRecords(t *testing.T) {
	w := newWorld(t)
	changed := text(annex.Name, "other prices")
	for name, c := range map[string]struct {
		files  files
		status verdict.Status
	}{
		"ASiC-S":                   {files{simple, contract, w.record(contract)}, verdict.Valid},
		"ASiC-S, changed":          {files{simple, annex, w.record(changed)}, verdict.Invalid},
		"ASiC-E":                   {files{contract, annex, recordManifest(contract, annex), w.record(contract, annex)}, verdict.Valid},
		"ASiC-E, changed":          {files{contract, changed, recordManifest(contract, annex), w.record(contract, annex)}, verdict.Invalid},
		"the manifest changed too": {files{contract, changed, recordManifest(contract, changed), w.record(contract, annex)}, verdict.Indeterminate},
		"a file removed":           {files{contract, recordManifest(contract, annex), w.record(contract, annex)}, verdict.Indeterminate},
		"no record at all":         {files{contract, {Name: recordName, Data: ber.Seq()}}, verdict.Invalid},
		"in XML":                   {files{contract, text("META-INF/evidencerecord.xml", "<EvidenceRecord/>")}, verdict.Indeterminate},
	} {
		if r := w.judge(c.files); r.Status != c.status || r.Intact != (c.status == verdict.Valid) {
			t.Errorf("%s: want %s, got %+v", name, c.status, r.Verdict)
		}
	}
}

func TestAnEvidenceRecordPreservesTheSignatureThatItCovers(t *testing.T) {
	w := newWorld(t)
	signed := append(w.cades("1", 1, contract), contract)
	status := file{Name: "META-INF/status.crl", Data: w.Root.CRL(w.Now()).Raw}
	with := slices.Concat(signed, files{status, recordManifest(signed...), w.record(signed...)})
	without := slices.Concat(signed, files{status, recordManifest(contract), w.record(contract)})
	w.Advance(5 * signtest.Year)
	if r := w.judge(with); r.Status != verdict.Valid || r.Signatures[0].Level != "A" || r.Signatures[0].ProvenTime.IsZero() {
		t.Errorf("with the signature under the record: %+v", r)
	}
	if r := w.judge(without); r.Status == verdict.Valid || !r.Signatures[0].Has(pki.CodeExpired) {
		t.Errorf("with only the document under it: %+v", r)
	}
}
