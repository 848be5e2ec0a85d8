package check

import (
	"archive/zip"
	"bytes"
	"errors"
	"io"
	"slices"
	"strings"
	"testing"
	"time"

	"example.com/archived/internal/formats/signtest"
	"example.com/archived/internal/formats/zipfile"
	"example.com/archived/internal/formats/zipfile/ziptest"
	"example.com/archived/internal/integrity"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/ltv"
	"example.com/archived/internal/pki/verdict"
	"example.com/archived/internal/store"
	"example.com/archived/internal/testenv"
)

func judgeBytes(t *testing.T, data []byte, o ltv.Options) Report {
	t.Helper()
	r := Reader(t.Context(), "file", bytes.NewReader(data), int64(len(data)), Options{Options: o})
	if r.Err != nil {
		t.Fatal(r.Err)
	}
	return r
}

func upgradeBytes(t *testing.T, data []byte, o ltv.UpgradeOptions) ([]byte, ltv.UpgradeResult) {
	t.Helper()
	var out bytes.Buffer
	result := signtest.Must(Upgrade(t.Context(), &out, bytes.NewReader(data), int64(len(data)), o))(t)
	return out.Bytes(), result
}

func archiveStamps(r Report) (least int) {
	for i, s := range r.Signatures {
		n := len(slices.DeleteFunc(slices.Clone(s.Timestamps), func(t verdict.Timestamp) bool { return !strings.HasPrefix(t.Kind, ltv.KindArchive) }))
		if i == 0 || n < least {
			least = n
		}
	}
	return least
}

// The options have no source, so the addresses in these files are never asked.
func TestCorpusContainersTakeArchiveStamps(t *testing.T) {
	w := signtest.New(t)
	o := w.Online()
	o.Source, o.AllowIncomplete = nil, true
	seen := 0
	for _, row := range testenv.CorpusTable(t, "index.tsv") {
		name, kind, intact := row["path"], row["kind"], row["intact"]
		if kind != "asic" && kind != "zepf" || intact == "either" {
			continue
		}
		seen++
		data := testenv.CorpusFile(t, name)
		before := judgeBytes(t, data, w.Offline())
		if before.Kind != kind || before.Intact != (intact == "yes") || before.Status == verdict.Valid {
			t.Errorf("%s: %s, intact %v, %v", name, before.Kind, before.Intact, before.Verdict)
		}
		for round := 1; before.Intact && round <= 2; round++ {
			upgraded, result := upgradeBytes(t, data, o)
			after := judgeBytes(t, upgraded, w.Offline())
			if !after.Intact || len(after.Signatures) != len(before.Signatures) || archiveStamps(after) != archiveStamps(before)+round {
				t.Fatalf("%s, round %d: %+v, then %v", name, round, result.Progress, after.Verdict)
			}
			old, now := ziptest.Unzip(t, data), ziptest.Unzip(t, upgraded)
			old = slices.DeleteFunc(old, func(f ziptest.File) bool { return strings.HasSuffix(f.Name, "/") })
			for i, e := range judgeBytes(t, data, w.Offline()).Entries {
				if kept := now.Get(old[i].Name); kept == nil || e.Role == verdict.RoleDocument && !bytes.Equal(kept, old[i].Data) {
					t.Errorf("%s: %q was lost or changed", name, e.Name)
				}
			}
			data = upgraded
		}
		ziptest.InfoZIP(t, data)
	}
	if seen == 0 {
		t.Error("the corpus has no container")
	}
}

func asicOf(w *signtest.World, document ziptest.File) ziptest.Files {
	return ziptest.Files{document, {Name: "META-INF/signature.p7s", Data: w.Detached(document.Data, 1)}, {Name: "META-INF/root.crl", Data: w.Root.CRL(w.Now()).Raw}}
}

func TestRefusedZIPKeepsItsKind(t *testing.T) {
	w := signtest.New(t)
	document := ziptest.Text("D20300101000000Z/a.txt", "text")
	bomb := func(names ...string) []byte {
		var out bytes.Buffer
		z := zip.NewWriter(&out)
		for _, name := range names {
			signtest.Must(z.CreateRaw(&zip.FileHeader{Name: name, Method: zip.Deflate, UncompressedSize64: zipfile.FreeExpansion - 1}))(t)
		}
		if err := z.Close(); err != nil {
			t.Fatal(err)
		}
		return out.Bytes()
	}
	for _, c := range []struct {
		kind, code string
		data       []byte
	}{
		{"asic", "ambiguous-container", append(asicOf(w, document), document).Zip(t)},
		{"asic", "too-large", bomb("a", "META-INF/signatures.xml")},
		{"asic", "too-large", bomb("META-INF/signatures.xml")},
		{"zepf", "too-large", bomb("a", document.Name)},
		{"zepf", "malformed", ziptest.Files{document}.Zip(t)[:80]},
		{KindUnknown, "too-large", bomb("a", "b")},
		{KindUnknown, "unknown-format", ziptest.Files{ziptest.Text("a.txt", "text")}.Zip(t)},
	} {
		if r := judgeBytes(t, c.data, w.Offline()); r.Kind != c.kind || !r.Has(c.code) || r.Intact || r.Status == verdict.Valid {
			t.Errorf("want %s and %s, got %s and %v", c.kind, c.code, r.Kind, r.Verdict)
		}
		result, err := Upgrade(t.Context(), io.Discard, bytes.NewReader(c.data), int64(len(c.data)), w.Online())
		if errors.Is(err, ErrNotUpgradable) != (c.kind == KindUnknown) || err == nil && result.State != ltv.Impossible {
			t.Errorf("%s, %s: %+v, %v", c.kind, c.code, result, err)
		}
	}
}

func TestNestedContainers(t *testing.T) {
	w := signtest.New(t)
	wrap := func(data []byte) []byte { return asicOf(w, ziptest.File{Name: "inner.zip", Data: data}).Zip(t) }
	broken := asicOf(w, ziptest.Text("a.txt", "signed")).With(ziptest.Text("a.txt", "changed")).Zip(t)
	r := judgeBytes(t, wrap(broken), w.Offline())
	if r.Status != verdict.Valid || !r.Has("nested-signature") || !strings.Contains(r.Entries[0].Holds[0], "invalid") {
		t.Errorf("around a broken container: %v", r.Verdict)
	}
	plain := ziptest.Files{ziptest.Text("a.txt", ""), ziptest.Text("b.txt", "")}.Zip(t)
	if holds := judgeBytes(t, wrap(plain), w.Offline()).Entries[0].Holds; !slices.Equal(holds, []string{`"a.txt"`, `"b.txt"`}) {
		t.Errorf("around a plain ZIP file: %q", holds)
	}
	for range zipfile.MaxNesting {
		plain = wrap(plain)
	}
	if r := judgeBytes(t, plain, w.Offline()); !r.Has("nested-unchecked") {
		t.Errorf("nested too deep: %v", r.Verdict)
	}
}

// TestZEPfChainOfOtherSoftware has lists with no notices, and with paths from where they were made.
func TestZEPfChainOfOtherSoftware(t *testing.T) {
	w := signtest.New(t)
	link := func(name string, h pki.Hash, listed ...ziptest.File) ziptest.File {
		var entries []integrity.Entry
		for _, f := range listed {
			entries = append(entries, integrity.Entry{File: `C:\Archív\` + strings.ToUpper(f.Name), Digest: store.DigestOf(h, f.Data)})
		}
		der := w.Stamped(w.Attached(integrity.MarshalList(entries)))
		return ziptest.File{Name: name, Data: der}
	}
	status := func(name string) ziptest.File { return ziptest.File{Name: name, Data: w.Root.CRL(w.Now()).Raw} }
	document, neighbour := ziptest.Text("M20300101000000Z.eml", "text"), ziptest.Text("neighbour", "not in the container")
	signature := ziptest.File{Name: "S20300101000000Z.p7s", Data: w.Detached(document.Data, 1)}
	first := link("A20300101000000Z.p7m", pki.SHA256, document, neighbour, signature)
	old := status("CRL20300101000000Z.der")
	w.Advance(8 * signtest.Year)
	w.TSA = w.Root.NewTSA("Second TSA")
	second := link("A20380101000000Z.p7m", pki.SHA512, document, neighbour, signature, old, first)
	good := ziptest.Files{first, second, document, signature, old, status("CRL20380101000000Z.der")}
	w.Advance(5 * signtest.Year)

	r := judgeBytes(t, good.Zip(t), w.Offline())
	if r.Status != verdict.Valid || !r.Has("proven-by-chain") || !r.Has("listed-files-absent") || r.Files[1].ProvenSince.Year() != 2030 ||
		r.ProtectedUntil.Time.Year() != 2047 {
		t.Errorf("%v %+v %v", r.Verdict, r.Files, r.ProtectedUntil)
	}
	for name, c := range map[string]struct {
		files ziptest.Files
		code  string
	}{
		"changed document":   {good.With(ziptest.Text(document.Name, "other")), integrity.CodeFileChanged},
		"changed first link": {good.With(ziptest.File{Name: first.Name, Data: append(bytes.Clone(first.Data), 0)}), integrity.CodeLinkChanged},
		"no first link":      {good.Without(first.Name), pki.CodeExpired},
		"no second link":     {good.Without(second.Name), integrity.CodeLapsed},
		"links alone":        {ziptest.Files{second, good[5]}, "no-document"},
		"added entry":        {good.With(ziptest.Text("extra.pdf", "")), "unsigned-entries"},
	} {
		if r := judgeBytes(t, c.files.Zip(t), w.Offline()); r.Status == verdict.Valid || !r.Has(c.code) {
			t.Errorf("%s: %v", name, r.Verdict)
		}
	}

	// An upgrade may touch only the newest link, and that carries the whole container further.
	w.TSA = w.Root.NewTSA("Third TSA")
	upgraded, _ := upgradeBytes(t, good.Zip(t), w.Online())
	for i, f := range ziptest.Unzip(t, upgraded) {
		if bytes.Equal(f.Data, good[i].Data) == (f.Name == second.Name) {
			t.Errorf("%s changed when it should not have, or not when it should", f.Name)
		}
	}
	w.Advance(7*signtest.Year + time.Hour)
	if r := judgeBytes(t, upgraded, w.Offline()); r.Status != verdict.Valid {
		t.Errorf("after the second authority's end: %v", r.Verdict)
	}
}
