package xades_test

import (
	"context"
	"errors"
	"regexp"
	"slices"
	"strings"
	"testing"
	"testing/fstest"
	"time"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"

	"example.com/archived/internal/formats/xades/property"
	xt "example.com/archived/internal/formats/xades/xadestest"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/ltv"
	"example.com/archived/internal/pki/pkitest"
	"example.com/archived/internal/pki/tsp"
	"example.com/archived/internal/pki/verdict"
)

// onlyInserted fails unless after is before with one stretch of bytes put in.
func onlyInserted(t *testing.T, before, after string) {
	t.Helper()
	n := 0
	for n < len(before) && before[n] == after[n] {
		n++
	}
	if !strings.HasSuffix(after, before[n:]) {
		t.Errorf("the bytes after %d changed", n)
	}
}

func kinds(s verdict.Signature) (kinds []string) {
	for _, t := range s.Timestamps {
		kinds = append(kinds, t.Kind)
	}
	return kinds
}

// TestUpgradeSignaturesOfXMLSec takes signatures that another program made to archive form twice,
// in each packaging, canonical form and encoding. That program must still accept them.
func TestUpgradeSignaturesOfXMLSec(t *testing.T) {
	w := newWorld(t, pkitest.RSA(2048))
	w.ca.NewResponder("Responder")
	w.content = []ltv.Content{xt.Content("a.txt", "detached")}
	xmlsec := xt.NewXMLSec(t, map[string]string{"a.txt": "detached"})
	const root = `<žiadosť xmlns="urn:example:form" xmlns:unused="urn:unused" xmlns:xades="urn:other" xml:lang="sk"><meno>Ľuboš Šťastný</meno>SIGNATURE</žiadosť>`
	enveloped := func(method string) string {
		return strings.Replace(root, "SIGNATURE", xt.Template{Signer: w.signer, Method: method, References: xt.Reference("", xt.Enveloped, method)}.String(), 1)
	}
	for _, c := range []struct {
		name, file, declared string
		codec                encoding.Encoding
	}{
		{"inclusive", enveloped(xt.Inclusive), "UTF-8", unicode.UTF8},
		{"exclusive", enveloped(xt.Exclusive), "UTF-8", unicode.UTF8},
		{"1.1", enveloped("http://www.w3.org/2006/12/xml-c14n11"), "UTF-8", unicode.UTF8},
		{"byte order mark", enveloped(xt.Inclusive), "UTF-8", unicode.UTF8BOM},
		{"windows-1250", enveloped(xt.Inclusive), "windows-1250", charmap.Windows1250},
		{"ISO-8859-2", enveloped(xt.Exclusive), "ISO-8859-2", charmap.ISO8859_2},
		{"UTF-16LE", enveloped(xt.Inclusive), "UTF-16", unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)},
		{"UTF-16BE", enveloped(xt.Exclusive), "UTF-16", unicode.UTF16(unicode.BigEndian, unicode.UseBOM)},
		{"enveloping", xt.Template{Signer: w.signer, References: xt.Reference("#o", xt.Base64), Objects: `<ds:Object Id="o">YWJj</ds:Object>`}.String(), "UTF-8", unicode.UTF8},
		{"detached", xt.Template{Signer: w.signer, References: xt.Reference(xmlsec.URI("a.txt"))}.String(), "UTF-8", unicode.UTF8},
		{"XAdES_ZEP v1.1", xt.ZEP("v1.1", w.signer), "UTF-8", unicode.UTF8},
		{"XAdES_ZEP v2.0", xt.ZEP("v2.0", w.signer), "UTF-8", unicode.UTF8},
	} {
		t.Run(c.name, func(t *testing.T) {
			w.t = t
			signed := xmlsec.Sign(`<?xml version="1.0" encoding="UTF-8"?>`+c.file, w.signer)
			file, err := c.codec.NewEncoder().String(replace(t, signed, "UTF-8", c.declared))
			if err != nil {
				t.Fatal(err)
			}
			expect(t, verify(t, file, w.online()), verdict.Valid, true)
			once := w.archive(file)
			twice := w.archive(once)
			if c.name != "XAdES_ZEP v1.1" {
				onlyInserted(t, file, once)
				onlyInserted(t, once, twice)
			}
			if s := verify(t, twice, w.offline()).Signatures[0]; s.Level != "A" || s.Has("vendor-variant") || !slices.Equal(kinds(s), []string{"signature", "archive", "archive"}) {
				t.Errorf("%+v", s)
			}
			if err := xmlsec.Verify(twice, w.signer.Certificate()); err != nil {
				t.Error(err)
			}
		})
	}
	if w.t = t; xmlsec.Verify(replace(t, w.invoice(), "100", "900"), w.signer.Certificate()) == nil {
		t.Error("xmlsec1 accepts a changed file")
	}
}

func TestRenewalOutlivesEveryCertificate(t *testing.T) {
	w := newWorld(t)
	for name, file := range map[string]string{"1.4.1": w.invoice(), "form A": xt.Sign(t, xt.ZEP("v1.1", w.signer), w.signer)} {
		w.Set(pkitest.Date(2025, 1, 2))
		w.tsa = w.Root.NewTSA("TSA")
		first := w.archive(file)
		file = first
		for range 3 {
			w.Advance(8 * year)
			w.tsa = w.Root.NewCA("Later CA").NewTSA("Later TSA")
			o := w.upgradeOptions()
			o.Hash = pki.SHA3_512
			file, _ = upgrade(t, file, o)
		}
		w.Advance(6 * year)
		o := w.offline()
		report := verify(t, file, o)
		expect(t, report, verdict.Valid, true)
		if s := report.Signatures[0]; s.ProvenTime.Year() != 2025 || len(s.Timestamps) != 5 || name == "form A" && strings.Contains(file, property.V141) {
			t.Errorf("%s: %+v", name, s)
		}
		expect(t, verify(t, first, o), verdict.Indeterminate, true, "lapsed")
	}
}

func findings(t *testing.T, report verdict.Report) (clauses []string) {
	t.Helper()
	profiles := report.Signatures[0].Profiles
	if len(profiles) != 2 {
		t.Fatalf("%+v", profiles)
	}
	for _, f := range slices.Concat(profiles[0].Findings, profiles[1].Findings) {
		clauses = append(clauses, f.Clause)
		t.Log(f)
	}
	return clauses
}

func TestFormA(t *testing.T) {
	w := newWorld(t, pkitest.RSA(2048))
	file := xt.Sign(t, xt.ZEP("v1.0", w.signer), w.signer)
	o := w.upgradeOptions()
	o.Schemas = fstest.MapFS{"order.xsd": {Data: []byte("<other/>")}, "old/any-name": {Data: []byte("<?xml version='1.0'?>\n" + xt.Schema)}}
	once, result := upgrade(t, file, o)
	twice, _ := upgrade(t, once, o)
	if report := verify(t, twice, w.offline()); report.Status != verdict.Valid || findings(t, report) != nil || result.State != ltv.Done {
		t.Errorf("%+v", report)
	}
	order := regexp.MustCompile(`(?s)^<xzep:DataEnvelope [^>]*><ds:Signature .*</ds:Manifest></ds:Object><ds:Object Id="order">.*<ds:Object Id="checks">.*` +
		`<ds:Object Id="sigObject" Encoding="[^"]*#base64">[^<]+</ds:Object></ds:Signature>`)
	if !order.MatchString(twice) || strings.Count(twice, "<xades:Include ") != 3+4 {
		t.Errorf("not form A: %s", twice)
	}
	// Once the hash of the manifests has ended, only the archive time-stamp binds the data.
	o.Hash = pki.SHA512
	thrice, _ := upgrade(t, twice, o)
	later := w.offline()
	later.Calendar, _ = pki.DefaultCalendar().WithSunsets(map[string]time.Time{"sha256": w.Now().Add(time.Hour)})
	later.At = later.At.Add(2 * time.Hour)
	if report := verify(t, thrice, later); report.Has("content-hash-ended") {
		t.Errorf("%v", report.Reasons)
	}

	lacking, result := upgrade(t, file, w.upgradeOptions())
	if !slices.Equal(findings(t, verify(t, lacking, w.offline())), []string{"4.4.5.7.1"}) || !(verdict.Verdict{Reasons: result.Reasons}).Has("schema-missing") {
		t.Errorf("without the schema: %+v", result)
	}
	// Under this ds:Signature the objects would gain a namespace, and with it other digests.
	fixed := xt.Sign(t, replace(t, xt.ZEP("v1.1", w.signer), "<ds:Signature ", `<ds:Signature xmlns:extra="urn:extra" `), w.signer)
	out, result := upgrade(t, fixed, o)
	if expect(t, verify(t, out, w.offline()), verdict.Valid, true); !(verdict.Verdict{Reasons: result.Reasons}).Has("object-not-moved") {
		t.Errorf("%+v", result)
	}
}

func TestConformanceFindings(t *testing.T) {
	w := newWorld(t, pkitest.RSA(2048))
	good := xt.ZEP("v1.1", w.signer)
	for _, c := range []struct{ old, with, clause string }{
		{"Päť", "Šesť", ""},
		{"<xzep:DataEnvelope", "<?xml version='1.0' encoding='ISO-8859-1'?><xzep:DataEnvelope", "4.2.8"},
		{"</xzep:DataEnvelope>", "<note/></xzep:DataEnvelope>", "4.2.1"},
		{`<order xmlns="urn:example:order">`, "<order>", "4.2.4"},
		{` DataTarget="#order"`, "", "4.2.4.1"},
		{`<ds:SignatureProperty Target="#sig">`, "<ds:SignatureProperty>", "4.2.5"},
		{`Id="to-about"`, `Id="to-sig-key"`, "4.2.7"},
		{`#SignatureProperties"`, `#Object"`, "4.3.1"},
		{`CanonicalizationMethod Algorithm="` + xt.Inclusive, `CanonicalizationMethod Algorithm="` + xt.Exclusive, "4.3.1.1"},
		{` Id="sig-value"`, "", "4.3.2"},
		{element(t, good, "ds:X509SubjectName"), "", "4.3.3"},
		{`Id="to-order" Type`, `Id="to-order" Kind`, "4.3.4"},
		{"</xades:SignedSignatureProperties>", "<xades:SignerRole/></xades:SignedSignatureProperties>", "4.4"},
		{element(t, good, "xades:SigPolicyHash"), "", "4.4.3.3"},
		{element(t, good, "xades:Description"), "", "4.4.4.1"},
		{"xmldsig-more#rsa-sha256", "xmldsig-more#rsa-sha224", "4.5"},
	} {
		report := verify(t, xt.Sign(t, replace(t, good, c.old, c.with), w.signer), w.online())
		expect(t, report, verdict.Valid, true)
		if got := findings(t, report); strings.Join(got, " ") != c.clause {
			t.Errorf("%q for %q: clauses %q, want %q", c.with, c.old, got, c.clause)
		}
	}
}

func TestEverySignerIsUpgraded(t *testing.T) {
	w := newWorld(t)
	others := xt.Reference("", xt.XPath("not(ancestor-or-self::ds:Signature)"))
	add := func(file, reference string) string {
		return w.sign(replace(t, file, "</r>", "SIGNATURE</r>"), xt.Template{ID: "second", Signer: w.ca.NewSigner("Second"), References: reference})
	}
	first := w.sign("<r>text SIGNATURE</r>", xt.Template{References: others})
	for _, s := range verify(t, w.archive(add(w.archive(first), others)), w.offline()).Signatures {
		if s.Level != "A" || len(s.Timestamps) != map[string]int{"Signer": 3, "Second": 2}[s.Signer] {
			t.Errorf("%+v", s)
		}
	}
	// The second signature covers the first, which therefore cannot change, but gains its proof.
	file, result := upgrade(t, add(first, xt.Reference("", xt.Enveloped)), w.upgradeOptions())
	if len(result.Signers) != 2 || result.Signers[0].State != ltv.Impossible || result.Signers[1].State != ltv.Done {
		t.Errorf("%+v", result)
	}
	if report := verify(t, file, w.online()); report.Status != verdict.Valid || report.Signatures[0].Level != "B" || report.Signatures[0].ProvenTime.IsZero() {
		t.Errorf("%+v", report)
	}
}

func TestUpgradeFitsIntoWhatIsThere(t *testing.T) {
	w := newWorld(t)
	after := func(markup string) string {
		return replace(t, w.invoice(), "</xades:SignedProperties>", "</xades:SignedProperties>"+markup)
	}
	version := func(namespace string) string {
		return w.sign("<r>SIGNATURE</r>", xt.Template{Namespace: namespace, References: xt.Reference("", xt.Enveloped)})
	}
	for file, want := range map[string]string{
		after("<xades:UnsignedProperties/>"): "<xades:UnsignedProperties><xades:UnsignedSignatureProperties><xades:SignatureTimeStamp",
		after("<xades:UnsignedProperties><xades:UnsignedDataObjectProperties/></xades:UnsignedProperties>"):                                                         "</xades:UnsignedSignatureProperties><xades:UnsignedDataObjectProperties/>",
		after(`<UnsignedProperties xmlns="` + property.V132 + `" xmlns:xades="urn:other" xmlns:ds="urn:other"><UnsignedSignatureProperties/></UnsignedProperties>`): "</UnsignedSignatureProperties>",
		withUnsigned(t, w.invoice(), `<xades:RevocationValues Id="sigSignatureTimeStamp"/>`):                                                                        `Id="sigSignatureTimeStamp2"`,
		version(property.V111): `<xades:SignatureTimeStamp><xades:HashDataInfo uri="#sig-value"/>`,
		version(property.V122): `<xades:Include URI="#sig-value"/>`,
	} {
		if out := w.archive(file); !strings.Contains(out, want) {
			t.Errorf("no %s in %s", want, out)
		}
	}
}

// flaky is an authority that fails after its first token.
type flaky struct{ *pkitest.TSA }

func (f flaky) Stamp(ctx context.Context, h pki.Hash, digest []byte) (*tsp.Token, error) {
	if f.Issued() > 0 {
		return nil, errors.New("out of order")
	}
	return f.TSA.Stamp(ctx, h, digest)
}

func TestUpgradesThatStopShort(t *testing.T) {
	w := newWorld(t)
	o := w.upgradeOptions()
	o.Stamper = flaky{w.tsa}
	file := xt.Sign(t, xt.ZEP("v1.1", w.signer), w.signer)
	stamped, result := upgrade(t, file, o)
	if onlyInserted(t, file, stamped); result.Step != ltv.StepStamped || result.State != ltv.Waiting || strings.Contains(stamped, "CertificateValues") {
		t.Errorf("when the authority fails: %+v", result)
	}
	w.archive(stamped)

	issued := w.tsa.Issued()
	for name, file := range map[string]string{
		"plain":   w.sign("<r>SIGNATURE</r>", xt.Template{Plain: true, References: xt.Reference("", xt.Enveloped)}),
		"changed": replace(t, w.invoice(), "100", "900"),
		"cut off": w.invoice()[:200],
	} {
		if _, result := upgrade(t, file, w.upgradeOptions()); result.State != ltv.Impossible || result.Changed || len(result.Reasons) == 0 || w.tsa.Issued() != issued {
			t.Errorf("%s: %+v", name, result)
		}
	}
	w.content = []ltv.Content{xt.Content("a.txt", "late")}
	detached := w.sign("SIGNATURE", xt.Template{References: xt.Reference("a.txt")})
	w.content = nil
	if _, result := upgrade(t, detached, w.upgradeOptions()); result.Step != ltv.StepStamped || len(result.MissingContent) != 1 || !result.MissingContent[0].Matches([]byte("late")) {
		t.Errorf("without its content: %+v", result)
	}
}
