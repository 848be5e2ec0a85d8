package asic

import (
	"bytes"
	"slices"
	"strings"
	"testing"

	"example.com/archived/internal/formats/signtest"
	"example.com/archived/internal/formats/xades/xadestest"
	"example.com/archived/internal/formats/zipfile"
	"example.com/archived/internal/formats/zipfile/ziptest"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/ltv"
	"example.com/archived/internal/pki/verdict"
)

type (
	file  = ziptest.File
	files = ziptest.Files
)

var (
	text     = ziptest.Text
	contract = text("contract.txt", "the terms")
	annex    = text("annex.txt", "the prices")
	simple   = text("mimetype", MediaTypePrefix+"s+zip")
	extended = text("mimetype", MediaTypePrefix+"e+zip")
)

type world struct {
	*signtest.World
	t testing.TB
}

func newWorld(t testing.TB) world { return world{signtest.New(t), t} }

// cades returns a manifest of the files and a signature over it, both numbered n.
func (w world) cades(n string, signers int, signed ...file) files {
	name := "META-INF/signature" + n + ".p7s"
	manifest := signtest.Manifest(name, signed...)
	return files{{Name: "META-INF/ASiCManifest" + n + ".xml", Data: manifest}, {Name: name, Data: w.Detached(manifest, signers)}}
}

func (w world) xades(n string, signed ...file) file {
	return text("META-INF/signatures"+n+".xml", "<XAdESSignatures>"+w.XAdES("s"+n, signed...)+"</XAdESSignatures>")
}

// kinds returns a container of every kind. Each has the contract in it.
func (w world) kinds() map[string]files {
	manifest := signtest.Manifest("META-INF/timestamp.tst", contract, annex)
	return map[string]files{
		"S with CAdES":      {simple, contract, {Name: "META-INF/signature.p7s", Data: w.Detached(contract.Data, 1)}},
		"S with XAdES":      {simple, contract, w.xades("", contract)},
		"S with time-stamp": {simple, contract, {Name: "META-INF/timestamp.tst", Data: w.Token(contract.Data)}},
		"E with CAdES":      slices.Concat(files{contract, annex, extended}, w.cades("1", 2, contract, annex), w.cades("2", 1, contract)),
		"E with XAdES":      {extended, contract, annex, w.xades("1", contract, annex), w.xades("2", contract)},
		"E with time-stamp": {contract, annex, {Name: "META-INF/ASiCManifest.xml", Data: manifest}, {Name: "META-INF/timestamp.tst", Data: w.Token(manifest)}},
	}
}

func archive(t testing.TB, data []byte) *zipfile.Archive {
	t.Helper()
	return signtest.Must(zipfile.Open(bytes.NewReader(data), int64(len(data))))(t)
}

func verify(t testing.TB, data []byte, o ltv.Options) verdict.Report {
	t.Helper()
	return signtest.Must(Verify(t.Context(), archive(t, data), o))(t)
}

// judge verifies with validation data at hand.
func (w world) judge(f files) verdict.Report {
	w.t.Helper()
	o := w.Offline()
	o.Source = w.PKI
	return verify(w.t, f.Zip(w.t), o)
}

func mentions(v verdict.Verdict, code, words string) bool {
	return slices.ContainsFunc(v.Reasons, func(r verdict.Reason) bool { return r.Code == code && strings.Contains(r.Message, words) })
}

func TestEveryKindNoticesEveryChange(t *testing.T) {
	w := newWorld(t)
	for name, good := range w.kinds() {
		if r := w.judge(good); r.Status != verdict.Valid || !r.Intact || !Is(archive(t, good.Zip(t))) {
			t.Errorf("%s: %v", name, r.Verdict)
		}
		if r := w.judge(good.With(text(contract.Name, "other terms"))); r.Status != verdict.Invalid || r.Intact {
			t.Errorf("%s, changed: %v", name, r.Verdict)
		}
		if r := w.judge(good.Without(contract.Name)); r.Status == verdict.Valid || r.Intact {
			t.Errorf("%s, removed: %v", name, r.Verdict)
		}
		if r := w.judge(good.With(text("extra.pdf", "slipped in"))); r.Status != verdict.Indeterminate || !r.Intact || !mentions(r.Verdict, "unsigned-entries", "extra.pdf") {
			t.Errorf("%s, added: %v", name, r.Verdict)
		}
		if r := w.judge(good.With(text("META-INF/extra.pdf", "slipped in"))); !mentions(r.Verdict, "unsigned-extras", "extra.pdf") {
			t.Errorf("%s, added to META-INF: %v", name, r.Verdict)
		}
	}
}

func TestFaults(t *testing.T) {
	w := newWorld(t)
	good := append(w.cades("", 1, contract), contract)
	signedManifest := func(old, changed string) files {
		manifest := bytes.Replace(good[0].Data, []byte(old), []byte(changed), 1)
		return files{{Name: good[0].Name, Data: manifest}, {Name: good[1].Name, Data: w.Detached(manifest, 1)}, contract}
	}
	stamped := signtest.Manifest("META-INF/timestamp.tst", annex)
	for code, bad := range map[string][]files{
		"digest-mismatch": {
			good.With(file{Name: good[0].Name, Data: signtest.Manifest(good[1].Name, annex)}).With(annex),
			good.With(text(good[0].Name, "not XML")),
			good.With(file{Name: good[1].Name, Data: w.Attached([]byte("its own content"))}),
			{contract, {Name: "META-INF/signature.p7s", Data: w.Attached([]byte("its own content"))}},
		},
		"content-missing": {
			good.Without(contract.Name).With(file{Name: "renamed.txt", Data: contract.Data}),
			{annex, {Name: "renamed.txt", Data: contract.Data}, w.xades("", contract, annex)},
			{contract, annex, {Name: "META-INF/timestamp.tst", Data: w.Token([]byte("neither"))}},
		},
		"malformed":             {good.With(text(good[1].Name, "not CMS")), good.With(text("META-INF/signatures.xml", "<unclosed>"))},
		"no-signature":          {{extended, contract}, good.With(text("META-INF/signatures.xml", "<empty/>"))},
		"renamed-entry":         {{{Name: "renamed.txt", Data: contract.Data}, w.xades("", contract)}},
		"stray-manifest":        {slices.Concat(good, w.cades("2", 1, contract)[:1])},
		"unsupported-algorithm": {signedManifest("#sha256", "#sha257"), signedManifest("<ds:DigestMethod", "<ds:Transforms/><ds:DigestMethod")},
		"unsupported-extension": {signedManifest("</ASiCManifest>", `<ASiCManifestExtensions><Extension Critical="true"/></ASiCManifestExtensions></ASiCManifest>`)},
		"unsafe-entry":          {good.With(text("META-INF/../../x/", ""))},
		"unsigned-entries": {
			{contract, annex, {Name: "META-INF/signature.p7s", Data: w.Detached(annex.Data, 1)}},
			slices.Concat(good, files{annex, {Name: "META-INF/ASiCManifest2.xml", Data: stamped}, {Name: "META-INF/timestamp.tst", Data: w.Token(stamped)}}),
		},
	} {
		for i, f := range bad {
			if r := w.judge(f); r.Status == verdict.Valid || !r.Has(code) {
				t.Errorf("%s %d: %v", code, i, r.Verdict)
			}
		}
	}
}

func TestZIPNameEncoding(t *testing.T) {
	w := newWorld(t)
	const request = "%C5%BEiados%C5%A5.pdf"
	for raw, uri := range map[string]string{
		"\xa7iados\x9c.pdf": request, "žiadosť.pdf": request, "z\u030ciadost\u030c.pdf": "žiadosť.pdf", "caf\x82.pdf": "caf%C3%A9.pdf",
		"a b+c.pdf": "a%20b+c.pdf", "a b.pdf": "a+b.pdf", "100%.pdf": "100%.pdf", `dir\a.pdf`: "dir/a.pdf",
	} {
		document, named := text(raw, "signed"), text(uri, "signed")
		for _, f := range []files{append(w.cades("", 1, named, annex), document, annex), {document, annex, w.xades("", named, annex)}} {
			after, _ := upgrade(t, f.Zip(t), w.Online())
			if r := verify(t, after, w.Offline()); r.Status != verdict.Valid || string(ziptest.Unzip(t, after).Get(raw)) != "signed" {
				t.Errorf("%q as %q: %v", raw, uri, r.Verdict)
			}
		}
	}
	// The digest picks the signed one of two that read alike, wherever it stands.
	decoy, document, named := text("žiadosť.pdf", "not signed"), text("\xa7iados\x9c.pdf", "signed"), text(request, "signed")
	for _, f := range []files{append(w.cades("", 1, named), decoy, document), {decoy, document, w.xades("", named)}} {
		r := w.judge(f)
		covered := slices.IndexFunc(r.Entries, func(e verdict.Entry) bool { return e.Role == verdict.RoleDocument && e.Covered })
		if r.Status != verdict.Indeterminate || !r.Intact || !r.Has("ambiguous-name") || r.Entries[covered].Size != int64(len(document.Data)) {
			t.Errorf("ambiguous: %v %v", r.Verdict, r.Entries)
		}
	}
}

func TestFormIsNamed(t *testing.T) {
	w := newWorld(t)
	form := text("form.xml", `<XMLDataContainer xmlns="`+formNamespace+`1.1"><XMLData Identifier="urn:example:request" Version="1.9"><Request xmlns="urn:example"/></XMLData></XMLDataContainer>`)
	r := w.judge(files{form, w.xades("", form)})
	if want := []string{"the form Request (urn:example:request, version 1.9), in an XMLDataContainer"}; !slices.Equal(r.Entries[0].Holds, want) {
		t.Errorf("got %q", r.Entries[0].Holds)
	}
}

func TestValidationDataBesideTheSignature(t *testing.T) {
	w := newWorld(t)
	f := append(w.cades("", 1, contract), contract)
	before := verify(t, f.Zip(t), w.Offline())
	after := verify(t, f.With(file{Name: "META-INF/root.crl", Data: w.Root.CRL(w.Now()).Raw}).Zip(t), w.Offline())
	if before.Status != verdict.Indeterminate || after.Status != verdict.Valid {
		t.Errorf("without the CRL %v, with it %v", before.Verdict, after.Verdict)
	}
}

// FuzzEntries varies the entries and not the ZIP file, whose checksums would stop every change.
func FuzzEntries(f *testing.F) {
	w := newWorld(f)
	seed := w.cades("", 1, contract)
	f.Add(seed[0].Data, seed[1].Data, signtest.Manifest("META-INF/timestamp.tst", seed...), w.Token(contract.Data), w.xades("", contract).Data)
	f.Fuzz(func(t *testing.T, manifest, cades, archived, token, xades []byte) {
		data := files{text(contract.Name, "never signed"), {Name: seed[0].Name, Data: manifest}, {Name: seed[1].Name, Data: cades},
			{Name: newestArchiveManifest, Data: archived}, {Name: "META-INF/timestamp.tst", Data: token}, {Name: "META-INF/signatures.xml", Data: xades}}.Zip(t)
		if r := verify(t, data, w.Offline()); r.Status == verdict.Valid || len(r.Reasons) == 0 {
			t.Fatalf("got %v", r.Verdict)
		}
	})
}

// Anyone can add a countersignature, and with it an entry that seems signed.
func TestACountersignatureThatSignsAnEntryMustBeValid(t *testing.T) {
	w := newWorld(t)
	notary, stranger := w.Root.NewSigner("Notary"), newWorld(t).Root.NewSigner("Stranger")
	for signer, want := range map[*pki.Signer]verdict.Status{notary: verdict.Valid, stranger: verdict.Indeterminate} {
		counter := xadestest.Template{ID: "counter", Signer: signer, References: xadestest.Reference("#s-value") + xadestest.Reference(annex.Name)}
		signed := strings.Replace(string(w.xades("", contract).Data), "</xades:QualifyingProperties>",
			"<xades:UnsignedProperties><xades:UnsignedSignatureProperties><xades:CounterSignature>"+counter.String()+
				"</xades:CounterSignature></xades:UnsignedSignatureProperties></xades:UnsignedProperties></xades:QualifyingProperties>", 1)
		signed = xadestest.Sign(t, signed, signer, xadestest.Content(annex.Name, string(annex.Data)))
		if r := w.judge(files{extended, contract, annex, text("META-INF/signatures.xml", signed)}); r.Status != want || !r.Intact {
			t.Errorf("%s: %v", signer.Certificate().Name(), r.Verdict)
		}
	}
}
