package asic

import (
	"bytes"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"example.com/archived/internal/formats/signtest"
	"example.com/archived/internal/formats/zipfile/ziptest"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/ltv"
	"example.com/archived/internal/pki/pkitest"
	"example.com/archived/internal/pki/verdict"
	"example.com/archived/internal/testenv"
)

// upgrade returns the new version, or the old one if there is none. It checks that no entry is
// lost, and that those keep their bytes which are documents or have a digest in a manifest.
func upgrade(t *testing.T, data []byte, o ltv.UpgradeOptions) ([]byte, ltv.UpgradeResult) {
	t.Helper()
	var out bytes.Buffer
	result := signtest.Must(Upgrade(t.Context(), &out, archive(t, data), o))(t)
	if result.Changed != (out.Len() > 0) {
		t.Fatalf("Changed is %v, and %d bytes were written", result.Changed, out.Len())
	} else if !result.Changed {
		return data, result
	}
	before, after := ziptest.Unzip(t, data), ziptest.Unzip(t, out.Bytes())
	for _, f := range before {
		listed := slices.ContainsFunc(before, func(m file) bool {
			return roleOf(m.Name).lists() && bytes.Contains(m.Data, []byte(`DataObjectReference URI="`+f.Name))
		})
		mayChange := !listed && (roleOf(f.Name).vouches() || f.Name == newestArchiveManifest)
		if now := after.Get(f.Name); now == nil || !mayChange && !bytes.Equal(now, f.Data) {
			t.Errorf("%q was lost or changed", f.Name)
		}
	}
	return out.Bytes(), result
}

func TestThirtyYears(t *testing.T) {
	for name := range newWorld(t).kinds() {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t)
			data, start := w.kinds()[name].Zip(t), w.Now()
			var previous []byte
			for round := range 5 {
				previous = data
				var result ltv.UpgradeResult
				if data, result = upgrade(t, data, w.Online()); result.State != ltv.Done || result.Step != ltv.StepArchived || !result.Changed {
					t.Fatalf("round %d: %+v", round, result.Progress)
				}
				w.Advance(6 * signtest.Year)
				w.TSA = w.Root.NewTSA("TSA")
			}
			r := verify(t, data, w.Offline())
			if r.Status != verdict.Valid || !r.Profiles[0].Conforms || r.Profiles[0].Name != "ASiC-"+name[:1] || !r.ProtectedUntil.Time.After(w.Now()) {
				t.Errorf("%v %v %v", r.Verdict, r.Profiles, r.ProtectedUntil)
			}
			for _, s := range r.Signatures {
				if s.Level != "A" || s.ProvenTime.Sub(start).Abs() > time.Minute {
					t.Errorf("level %s, proven from %s", s.Level, s.ProvenTime)
				}
			}
			if r := verify(t, previous, w.Offline()); r.Status != verdict.Indeterminate || !r.Has("lapsed") {
				t.Errorf("without the last renewal: %v", r.Verdict)
			}
			idle := w.Online()
			idle.Renew = false
			if _, result := upgrade(t, data, idle); result.Changed || result.State != ltv.Done {
				t.Errorf("with nothing due: %+v", result)
			}
			entries := ziptest.Unzip(t, data)
			for _, f := range entries {
				if r := verify(t, entries.Without(f.Name).Zip(t), w.Offline()); r.Status == verdict.Valid && f.Name != mimetypeName && roleOf(f.Name) != roleXAdES {
					t.Errorf("still valid without %s", f.Name)
				}
			}
			ziptest.InfoZIP(t, data)
		})
	}
}

func TestArchiveManifestOutlivesTheHash(t *testing.T) {
	w := newWorld(t)
	o := w.Online()
	o.Hash = pki.SHA512
	data, result := upgrade(t, w.kinds()["E with CAdES"].Zip(t), o)
	if result.Timestamps != 4 {
		t.Errorf("three signers and one archive manifest took %d time-stamps", result.Timestamps)
	}
	// The authority's own signature is all that still rests on SHA-256.
	w.TSA = w.NewRoot("Strong root", pkitest.Hash(pki.SHA512)).NewTSA("Strong TSA", pkitest.Hash(pki.SHA512))
	o = w.Online()
	o.Hash = pki.SHA512
	data, _ = upgrade(t, data, o)
	w.Advance(3 * signtest.Year)
	late := w.Offline()
	late.Calendar = signtest.Must(pki.DefaultCalendar().WithSunsets(map[string]time.Time{"sha256": w.Now().Add(-signtest.Year)}))(t)
	if r := verify(t, data, late); r.Status != verdict.Valid || r.Has("content-hash-ended") {
		t.Errorf("got %v", r.Verdict)
	}
}

func TestMixedSignatureLevels(t *testing.T) {
	for name, build := range map[string]func(w world) files{
		"two files": func(w world) files { return slices.Concat(w.cades("1", 1, contract), w.cades("2", 1, contract)) },
		"one file":  func(w world) files { return w.cades("1", 2, contract) },
	} {
		w := newWorld(t)
		f := append(build(w), contract)
		f[1].Data = w.Stamped(f[1].Data)
		w.Advance(48 * time.Hour)
		r := w.judge(f)
		stamped, bare := r.Signatures[0], r.Signatures[1]
		if r.Status != verdict.Valid || stamped.Level != "T" || bare.Level != "B" || r.ProtectedUntil != bare.ProtectedUntil || !bare.ProtectedUntil.Time.Before(stamped.ProtectedUntil.Time) {
			t.Errorf("%s: %+v", name, r)
		}
		o := w.Online()
		o.Grace, o.Renew = 24*time.Hour, false
		data, result := upgrade(t, f.Zip(t), o)
		if s := result.Signers; s[0].Step != ltv.StepArchived || s[1].Step != ltv.StepStamped || s[1].State != ltv.Waiting {
			t.Fatalf("%s, within the grace period: %+v", name, s)
		}
		w.Advance(25 * time.Hour)
		if data, result = upgrade(t, data, o); result.State != ltv.Done || result.Step != ltv.StepArchived {
			t.Fatalf("%s, after it: %+v", name, result)
		}
		w.Advance(5 * signtest.Year)
		if r := verify(t, data, w.Offline()); r.Status != verdict.Valid || !r.Signatures[0].ProvenTime.Equal(stamped.ProvenTime) {
			t.Errorf("%s, five years on: %v", name, r.Verdict)
		}
	}
}

func TestCoveredSignatureKeepsItsBytes(t *testing.T) {
	w := newWorld(t)
	first := w.xades("1", contract)
	for name, f := range map[string]files{
		"under a manifest":    append(w.cades("2", 1, first), contract, first),
		"under another XAdES": {contract, first, w.xades("2", first)},
	} {
		data, _ := upgrade(t, f.Zip(t), w.Online())
		data, _ = upgrade(t, data, w.Online())
		later := w.Offline()
		later.At = later.At.Add(5 * signtest.Year)
		if r := verify(t, data, later); r.Status != verdict.Valid || !bytes.Equal(ziptest.Unzip(t, data).Get(first.Name), first.Data) {
			t.Errorf("%s: %v", name, r.Verdict)
		}
	}
}

func TestUpgradeLaundersNothing(t *testing.T) {
	w := newWorld(t)
	o := w.Online()
	o.AllowIncomplete = true
	for name, good := range w.kinds() {
		for _, bad := range []files{good.With(text(contract.Name, "other terms")), good.Without(contract.Name)} {
			if _, result := upgrade(t, bad.Zip(t), o); result.Changed || result.State != ltv.Impossible || len(result.Reasons) == 0 {
				t.Errorf("%s: %+v", name, result)
			}
		}
		data, _ := upgrade(t, good.With(text("extra.pdf", "slipped in")).Zip(t), o)
		if r := verify(t, data, w.Offline()); !mentions(r.Verdict, "unsigned-entries", "extra.pdf") {
			t.Errorf("%s: %v", name, r.Verdict)
		}
	}
	var out bytes.Buffer
	data := w.kinds()["E with time-stamp"].Zip(t)
	w.TSA.Err = errors.New("out of order")
	if _, err := Upgrade(t.Context(), &out, archive(t, data), o); !errors.Is(err, w.TSA.Err) || out.Len() > 0 {
		t.Errorf("without an authority: %v, and %d bytes", err, out.Len())
	}
}

func TestOtherProgramsAcceptTheUpgrade(t *testing.T) {
	openssl, xmlsec := testenv.Program(t, "openssl"), testenv.Program(t, "xmlsec1")
	w := newWorld(t)
	dir := t.TempDir()
	run := func(program, arguments string) {
		cmd := exec.Command(program, strings.Fields(arguments)...)
		cmd.Dir = dir
		if out, err := cmd.CombinedOutput(); err != nil {
			t.Errorf("%s: %v\n%s", arguments, err, out)
		}
	}
	data := append(w.cades("", 1, contract), contract, w.xades("", contract)).Zip(t)
	for range 2 {
		data, _ = upgrade(t, data, w.Online())
	}
	unpacked := append(ziptest.Unzip(t, data), file{Name: "root.pem", Data: pki.EncodePEM(w.Root.Chain[0])})
	for _, f := range unpacked {
		if err := os.WriteFile(filepath.Join(dir, filepath.Base(f.Name)), f.Data, 0o600); err != nil {
			t.Fatal(err)
		}
	}
	trust := " -CAfile root.pem -attime " + strconv.FormatInt(w.Now().Unix(), 10)
	run(openssl, "cms -verify -binary -inform DER -in signature.p7s -content ASiCManifest.xml -purpose any -out verified"+trust)
	run(openssl, "ts -verify -token_in -in timestamp001.tst -data ASiCArchiveManifest001.xml"+trust)
	run(openssl, "ts -verify -token_in -in timestamp002.tst -data ASiCArchiveManifest.xml"+trust)
	run(xmlsec, "--verify --insecure --id-attr:Id SignedProperties --url-map:contract.txt contract.txt signatures.xml")
	if want := `URI="META-INF/ASiCArchiveManifest001.xml" MimeType="text/xml" Rootfile="true"`; !bytes.Contains(unpacked.Get(newestArchiveManifest), []byte(want)) {
		t.Errorf("the newest manifest lacks %s", want)
	}
}
