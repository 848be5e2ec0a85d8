package xades_test

import (
	"context"
	"crypto/ed25519"
	"crypto/elliptic"
	"encoding/base64"
	"errors"
	"flag"
	"fmt"
	"io"
	"runtime"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
	"time"

	"example.com/archived/internal/formats/xades"
	"example.com/archived/internal/formats/xades/dsig"
	xt "example.com/archived/internal/formats/xades/xadestest"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/ltv"
	"example.com/archived/internal/pki/pkitest"
	"example.com/archived/internal/pki/verdict"
)

var everyByte = flag.Bool("every-byte", false, "change every covered byte, not a sample")

func TestWhatIsCovered(t *testing.T) {
	w := newWorld(t)
	const document = `<r><data Id="a">YQ==</data><data Id="b">other</data>SIGNATURE</r>`
	for _, c := range []struct {
		reference, says string
		root, a         bool
	}{
		{xt.Reference("", xt.Enveloped), "the whole document", true, true},
		{xt.Reference("#xpointer(/)", xt.Enveloped, xt.Exclusive), "the whole document", true, true},
		{xt.Reference("", xt.XPath("not(ancestor-or-self::ds:Signature)")), "the whole document", true, true},
		{xt.Reference("", xt.Filter2("subtract", "here()/ancestor::ds:Signature[1]")), "the whole document", true, true},
		{xt.Reference("", xt.Filter2("intersect", "id('a')")), "a part of the document, chosen by XPath", false, true},
		{xt.Reference("", xt.Enveloped, xt.Inclusive, xt.XPath("not(self::text())")), "a part of the document, chosen by XPath", false, false},
		{xt.Reference("#a"), `the element data with the Id "a"`, false, true},
		{xt.Reference("#xpointer(id(%27a%27))"), `the element data with the Id "a"`, false, true},
		{xt.Reference("#xmlns(p=urn:x)xpointer(//p:none)xpointer(/r/data[1])"), `the element data with the Id "a"`, false, true},
		{xt.Reference("#a", xt.Base64), `the element data with the Id "a"`, false, false},
	} {
		file := w.sign(document, xt.Template{References: c.reference})
		f, _, err := xades.Open(t.Context(), strings.NewReader(file), int64(len(file)), ltv.UpgradeOptions{Options: w.online()})
		if err != nil {
			t.Fatal(err)
		}
		report, _ := f.Validate(t.Context())
		expect(t, report, verdict.Valid, true)
		doc, covers := f.Coverage()
		a, _ := doc.ByID("a")
		if got := report.Signatures[0].Covers; !slices.Equal(got, []string{c.says}) || covers(doc.Root()) != c.root || covers(a) != c.a || report.Has("partly-signed") == c.root {
			t.Errorf("%s: covers %q, root %v, a %v, %v", c.reference, got, covers(doc.Root()), covers(a), report.Reasons)
		}
	}
	for _, references := range []string{"", xt.Reference("", xt.XPath("false()"))} {
		expect(t, verify(t, w.sign(document, xt.Template{References: references}), w.online()), verdict.Indeterminate, true, "nothing-signed")
	}
}

func TestForgeries(t *testing.T) {
	w := newWorld(t)
	good := w.sign(`<r><data Id="a">pay 1</data>SIGNATURE</r>`, xt.Template{
		Method: xt.Exclusive, References: xt.Reference("#xpointer(//data)"), SignatureProperties: "<xades:SigningTime>2025-01-01T01:00:00+01:00</xades:SigningTime>",
	})
	if report := verify(t, good, w.online()); report.Status != verdict.Valid || !report.Signatures[0].ClaimedTime.Equal(pkitest.Date(2025, 1, 1)) {
		t.Fatalf("%+v", report)
	}
	properties, qualifying := element(t, good, "xades:SignedProperties"), element(t, good, "xades:QualifyingProperties")
	forged := replace(t, properties, "2025-01-01", "2001-01-01")
	moved := `<ds:Object><hidden xmlns:xades="http://uri.etsi.org/01903/v1.3.2#">` + properties + "</hidden></ds:Object></ds:Signature>"
	twin := w.ca.NewSigner("Somebody else", pkitest.Key(w.signer.Key)).Certificate()
	encode := base64.StdEncoding.EncodeToString
	for _, c := range []struct {
		name, file string
		status     verdict.Status
		intact     bool
		code       string
	}{
		{"changed data", replace(t, good, "pay 1", "pay 9"), verdict.Invalid, false, "digest-mismatch"},
		{"a second element fits", replace(t, good, "<r>", "<r><data>pay 9</data>"), verdict.Invalid, false, "ambiguous-reference"},
		{"the element is gone", replace(t, good, element(t, good, "data"), ""), verdict.Indeterminate, false, "reference-not-found"},
		{"two elements with one Id", replace(t, replace(t, good, properties, forged), "</ds:Signature>", moved), verdict.Invalid, false, "ambiguous-reference"},
		{"properties moved aside", replace(t, replace(t, good, properties, replace(t, forged, "sig-properties", "x")), "</ds:Signature>", moved), verdict.Invalid, true, "signature-wrapping"},
		{"a second set of properties", replace(t, good, qualifying, replace(t, qualifying, properties, replace(t, forged, "sig-properties", "x"))+qualifying), verdict.Invalid, true, "signature-wrapping"},
		{"a second SignedInfo", replace(t, good, "<ds:SignatureValue", "<ds:SignedInfo/><ds:SignatureValue"), verdict.Invalid, false, "malformed"},
		{"another certificate for the key", replace(t, good, encode(w.signer.Certificate().Raw), encode(twin.Raw)), verdict.Invalid, false, "signing-certificate-mismatch"},
		{"changed SignedInfo", replace(t, good, "<ds:SignedInfo>", "<ds:SignedInfo> "), verdict.Invalid, false, "signature-mismatch"},
		{"an unsigned object", replace(t, good, "</ds:Signature>", "<ds:Object>pay 9</ds:Object></ds:Signature>"), verdict.Valid, true, "partly-signed"},
		{"an element slipped into the signature", replace(t, good, "</ds:Signature>", "<total>9</total></ds:Signature>"), verdict.Valid, true, "partly-signed"},
		{"a shared secret", replace(t, good, "2001/04/xmldsig-more#ecdsa-sha256", "2000/09/xmldsig#hmac-sha1"), verdict.Indeterminate, false, "unsupported-algorithm"},
		{"a DOCTYPE", "<!DOCTYPE r>" + good, verdict.Indeterminate, false, "unsupported"},
		{"cut off", good[:len(good)/2], verdict.Invalid, false, "malformed"},
	} {
		t.Run(c.name, func(t *testing.T) {
			report := verify(t, c.file, w.online())
			expect(t, report, c.status, c.intact, c.code)
			if len(report.Signatures) > 0 && report.Signatures[0].ClaimedTime.Year() == 2001 {
				t.Error("the forged properties are reported")
			}
		})
	}
}

func TestWhatWeCannotComputeIsIndeterminate(t *testing.T) {
	w := newWorld(t)
	filled := func(reference string) string {
		return replace(t, reference, "<ds:DigestValue>", "<ds:DigestValue>AAAA")
	}
	for reference, code := range map[string]string{
		xt.Reference("", "http://www.w3.org/TR/1999/REC-xslt-19991116"):                  "unsupported-algorithm",
		xt.Reference("", xt.XPath("document('other.xml')")):                              "unsupported-algorithm",
		xt.Reference("", slices.Repeat([]string{xt.Inclusive}, dsig.MaxTransforms+1)...): pki.CodeTooComplex,
		xt.Reference("https://files.example/a.xml"):                                      "content-missing",
	} {
		expect(t, verify(t, w.sign("<r>SIGNATURE</r>", xt.Template{References: filled(reference)}), w.online()), verdict.Indeterminate, false, code)
	}
	endless := filled(xt.Reference("", xt.XPath("count(//*[//*[//*[//*[//*[//*]]]]]) > count(.)")))
	expect(t, verify(t, w.sign("<r>SIGNATURE</r>", xt.Template{References: endless}), w.online()), verdict.Indeterminate, false, pki.CodeTooComplex)

	many := "<r>" + strings.Repeat(`<Signature xmlns="`+dsig.Namespace+`"/>`, xades.MaxSigners+1) + "</r>"
	expect(t, verify(t, many, w.online()), verdict.Indeterminate, false, "unsupported")
	if _, err := xades.Verify(t.Context(), strings.NewReader("<Signature/>"), 12, w.online()); !errors.Is(err, xades.ErrNotSigned) {
		t.Errorf("XML without a signature: %v", err)
	}
}

func TestDetachedContent(t *testing.T) {
	w := newWorld(t)
	one, two := xt.Content("dir/žiadosť 1.txt", "one"), xt.Content("two.xml", "<two  a='1'/>")
	w.content = []ltv.Content{one, two}
	named := w.sign("SIGNATURE", xt.Template{References: xt.Reference("dir/%C5%BEiados%C5%A5%201.txt") + xt.Reference("./two.xml", xt.Exclusive)})
	w.content = w.content[:1]
	nameless := w.sign("SIGNATURE", xt.Template{References: xt.ReferenceWith("")})
	guess := func(c ltv.Content) ltv.Content { return ltv.Content{Name: c.Name, Open: c.Open, Guess: true} }
	as := func(name string, c ltv.Content) ltv.Content { return ltv.Content{Name: name, Open: c.Open} }
	broken := ltv.Content{Name: one.Name, Open: func() (io.ReadCloser, error) { return io.NopCloser(iotest.ErrReader(io.ErrClosedPipe)), nil }}
	for _, c := range []struct {
		name, file string
		content    []ltv.Content
		status     verdict.Status
		codes      []string
	}{
		{"by name", named, []ltv.Content{two, one}, verdict.Valid, nil},
		{"by base name", named, []ltv.Content{as("/tmp/žiadosť 1.txt", one), xt.Content("/tmp/two.xml", `<two a="1"></two>`)}, verdict.Valid, nil},
		{"by digest", named, []ltv.Content{guess(broken), as("x", one), guess(as("y", two))}, verdict.Valid, []string{"content-renamed"}},
		{"swapped", named, []ltv.Content{as(two.Name, one), as(one.Name, two)}, verdict.Invalid, []string{"digest-mismatch"}},
		{"changed", named, []ltv.Content{xt.Content("/tmp/žiadosť 1.txt", "One"), two}, verdict.Invalid, []string{"digest-mismatch"}},
		{"one missing", named, []ltv.Content{two}, verdict.Indeterminate, []string{"content-missing"}},
		{"a wrong guess", named, []ltv.Content{guess(xt.Content(one.Name, "One")), two}, verdict.Indeterminate, []string{"content-missing"}},
		{"no URI", nameless, []ltv.Content{two, one}, verdict.Valid, nil},
		{"no URI, changed", nameless, []ltv.Content{two}, verdict.Invalid, []string{"digest-mismatch"}},
	} {
		t.Run(c.name, func(t *testing.T) {
			w.content = c.content
			expect(t, verify(t, c.file, w.online()), c.status, c.status == verdict.Valid, c.codes...)
		})
	}
	w.content = []ltv.Content{broken, two}
	if _, err := xades.Verify(t.Context(), strings.NewReader(named), int64(len(named)), w.online()); !errors.Is(err, io.ErrClosedPipe) {
		t.Errorf("content that cannot be read: %v", err)
	}
	w.content = nil
	o := w.online()
	o.Beside = func(name string) (ltv.Content, bool) {
		c, ok := map[string]ltv.Content{one.Name: one, two.Name: two}[name]
		return c, ok
	}
	expect(t, verify(t, named, o), verdict.Valid, true)
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := xades.Verify(ctx, strings.NewReader(named), int64(len(named)), o); !errors.Is(err, context.Canceled) {
		t.Errorf("after the context ended: %v", err)
	}
}

type endless byte

func (b endless) Read(p []byte) (int, error) {
	for i := range p {
		p[i] = byte(b)
	}
	return len(p), nil
}

func TestLargeContentIsStreamed(t *testing.T) {
	const size = 16 << 20
	w, opened := newWorld(t), 0
	w.content = []ltv.Content{{Name: "large", Open: func() (io.ReadCloser, error) {
		opened++
		return io.NopCloser(io.LimitReader(endless('A'), size)), nil
	}}}
	file := w.archive(w.archive(w.sign("SIGNATURE", xt.Template{References: xt.Reference("large")})))
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	opened = 0
	expect(t, verify(t, file, w.offline()), verdict.Valid, true)
	if runtime.ReadMemStats(&after); after.TotalAlloc-before.TotalAlloc > size/4 || opened != 2 {
		t.Errorf("%d bytes allocated; read %d times, not once for the digest and once for all time-stamps", after.TotalAlloc-before.TotalAlloc, opened)
	}
}

func TestManifests(t *testing.T) {
	w := newWorld(t)
	w.content = []ltv.Content{xt.Content("a.txt", "a")}
	template := xt.Template{References: xt.Reference("#list"), Objects: `<ds:Object><ds:Manifest Id="list">` + xt.Reference("a.txt") + `</ds:Manifest></ds:Object>`}
	plain := w.sign("SIGNATURE", template)
	zep := w.sign(`<DataEnvelope xmlns="http://www.ditec.sk/ep/signature_formats/xades_zep/v1.1">SIGNATURE</DataEnvelope>`, template)
	if got := verify(t, plain, w.online()).Signatures[0].Covers; !slices.Equal(got, []string{"a.txt"}) {
		t.Errorf("covers %q", got)
	}
	w.content = []ltv.Content{xt.Content("a.txt", "b")}
	expect(t, verify(t, plain, w.online()), verdict.Invalid, false, "digest-mismatch")
	w.content = nil
	expect(t, verify(t, plain, w.online()), verdict.Valid, true, "manifest-entry-missing")
	expect(t, verify(t, zep, w.online()), verdict.Indeterminate, false, "content-missing")
	for _, version := range []string{"v1.0", "v1.1", "v2.0"} {
		file := xt.Sign(t, xt.ZEP(version, w.signer), w.signer)
		expect(t, verify(t, file, w.online()), verdict.Valid, true)
		expect(t, verify(t, replace(t, file, "Päť", "Sto"), w.online()), verdict.Invalid, false, "digest-mismatch")
	}
}

func TestSignatureMethods(t *testing.T) {
	w := newWorld(t, pkitest.RSA(2048))
	_, edwards, _ := ed25519.GenerateKey(nil)
	const pss = `http://www.w3.org/2007/05/xmldsig-more#rsa-pss"><p:RSAPSSParams xmlns:p="http://www.w3.org/2007/05/xmldsig-more#">` +
		`<ds:DigestMethod Algorithm="http://www.w3.org/2001/04/xmlenc#sha512"/><p:SaltLength>20</p:SaltLength></p:RSAPSSParams></ds:SignatureMethod>`
	for algorithm, signer := range map[string]*pki.Signer{
		"http://www.w3.org/2001/04/xmldsig-more#rsa-sha512":        w.signer,
		"http://www.w3.org/2007/05/xmldsig-more#sha256-rsa-MGF1":   w.signer,
		"http://www.w3.org/2007/05/xmldsig-more#sha3-256-rsa-MGF1": w.signer,
		pss: w.signer,
		"http://www.w3.org/2021/04/xmldsig-more#ecdsa-sha3-384": w.ca.NewSigner("P-384", pkitest.Curve(elliptic.P384())),
		"http://www.w3.org/2021/04/xmldsig-more#eddsa-ed25519":  w.ca.NewSigner("Ed25519", pkitest.Key(edwards)),
	} {
		template := xt.Template{Signer: signer, Algorithm: algorithm, References: xt.Reference("", xt.Enveloped)}.String()
		file := xt.Sign(t, "<r>"+strings.Replace(template, `</ds:SignatureMethod>"/>`, "</ds:SignatureMethod>", 1)+"</r>", signer)
		expect(t, verify(t, file, w.online()), verdict.Valid, true)
		expect(t, verify(t, replace(t, file, "<ds:SignedInfo>", "<ds:SignedInfo> "), w.online()), verdict.Invalid, false, "signature-mismatch")
	}
}

func TestPlainSignatureFindsItsKey(t *testing.T) {
	w := newWorld(t, pkitest.RSA(2048))
	file := w.sign("<r>SIGNATURE</r>", xt.Template{Plain: true, References: xt.Reference("", xt.Enveloped)})
	expect(t, verify(t, file, w.online()), verdict.Valid, true, "certificate-unsigned")

	spki := w.signer.Certificate().PublicKey.Raw
	modulus := base64.StdEncoding.EncodeToString(spki[len(spki)-5-256 : len(spki)-5])
	held := w.online()
	held.Data.Certificates = w.signer.Chain
	for keyInfo, intactAlone := range map[string]bool{
		"<ds:KeyValue><ds:RSAKeyValue><ds:Modulus>" + modulus + "</ds:Modulus><ds:Exponent>AQAB</ds:Exponent></ds:RSAKeyValue></ds:KeyValue>": true,
		"<ds:X509Data>" + element(t, file, "ds:X509IssuerSerial") + "</ds:X509Data>":                                                          false,
		"<ds:X509Data>" + element(t, file, "ds:X509SubjectName") + "</ds:X509Data>":                                                           false,
	} {
		bare := replace(t, file, element(t, file, "ds:X509Data"), keyInfo)
		expect(t, verify(t, bare, w.online()), verdict.Indeterminate, intactAlone, "signer-not-found")
		expect(t, verify(t, bare, held), verdict.Valid, true)
	}
}

// withUnsigned adds unsigned properties to the first signature, which has none.
func withUnsigned(t testing.TB, file, properties string) string {
	return replace(t, file, "</xades:SignedProperties>", "</xades:SignedProperties><xades:UnsignedProperties><xades:UnsignedSignatureProperties>"+
		properties+"</xades:UnsignedSignatureProperties></xades:UnsignedProperties>")
}

func TestCountersignatures(t *testing.T) {
	w := newWorld(t)
	notary := w.ca.NewSigner("Notary")
	countersign := func(uri string) string {
		return w.sign(withUnsigned(t, w.invoice(), "<xades:CounterSignature>SIGNATURE</xades:CounterSignature>"),
			xt.Template{ID: "counter", Signer: notary, References: xt.Reference(uri)})
	}
	file := w.archive(countersign("#sig-value"))
	w.Advance(5 * year)
	report := verify(t, file, w.offline())
	if s := report.Signatures; len(s) != 1 || len(s[0].Countersignatures) != 1 || s[0].Countersignatures[0].Status != verdict.Valid || s[0].Countersignatures[0].Signer != "Notary" {
		t.Errorf("after both certificates expired: %+v", s)
	}
	w.Advance(-5 * year)
	if c := verify(t, countersign("#sig-key"), w.online()).Signatures[0].Countersignatures[0]; c.Status != verdict.Invalid || !c.Has("not-a-countersignature") {
		t.Errorf("over something else: %+v", c)
	}
}

func TestRevocationAroundTheTimestamp(t *testing.T) {
	for offset, want := range map[time.Duration]verdict.Status{-time.Minute: verdict.Indeterminate, time.Minute: verdict.Valid} {
		w := newWorld(t)
		stamped, o := w.Now(), w.upgradeOptions()
		o.Grace = time.Hour
		file, result := upgrade(t, w.invoice(), o)
		if result.Step != ltv.StepStamped || result.State != ltv.Waiting {
			t.Fatalf("%+v", result)
		}
		w.ca.Revoke(w.signer.Certificate(), stamped.Add(offset), pki.ReasonKeyCompromise)
		w.Advance(2 * time.Hour)
		expect(t, verify(t, file, w.online()), want, true)
	}
}

// TestEveryCoveredByteCounts changes each byte of an archive-form file in turn. It may stay intact
// only if nothing covers that byte yet, as with the root's declaration of ds, which the signature repeats.
func TestEveryCoveredByteCounts(t *testing.T) {
	w := newWorld(t)
	file := w.archive(xt.Sign(t, xt.ZEP("v1.1", w.signer), w.signer))
	tag := func(name string) string {
		return file[strings.Index(file, name):][:strings.Index(file[strings.Index(file, name):], ">")]
	}
	uncovered := []string{`xmlns:ds="` + dsig.Namespace, tag("<ds:Signature "), tag("<xades:QualifyingProperties"), element(t, file, "xades:ArchiveTimeStamp")}
	stride := map[bool]int{true: 1, false: 23}[*everyByte]
	for i := 0; i < len(file); i += stride {
		if slices.ContainsFunc(uncovered, func(s string) bool { return i >= strings.Index(file, s) && i < strings.Index(file, s)+len(s) }) {
			continue
		}
		changed := fmt.Sprintf("%s%s%s", file[:i], []byte{file[i] ^ 1<<(i%5)}, file[i+1:])
		if report, _ := xades.Verify(t.Context(), strings.NewReader(changed), int64(len(changed)), ltv.Options{}); report.Intact {
			t.Errorf("intact after byte %d changed: %q", i, changed[max(0, i-30):min(len(file), i+30)])
		}
	}
}

func FuzzVerify(f *testing.F) {
	w := newWorld(f)
	f.Add(w.archive(xt.Sign(f, xt.ZEP("v1.0", w.signer), w.signer)))
	f.Add(w.archive(w.invoice()))
	f.Add(w.sign("<r><a Id='a'>YQ==</a>SIGNATURE</r>", xt.Template{Plain: true, References: xt.Reference("#xpointer(id('a'))", xt.Filter2("union", "/*"), xt.XPath("1"), xt.Base64)}))
	f.Fuzz(func(t *testing.T, file string) {
		report, err := xades.Verify(t.Context(), strings.NewReader(file), int64(len(file)), ltv.Options{At: w.Now()})
		if err != nil && !errors.Is(err, xades.ErrNotSigned) || err == nil && (report.Status == verdict.Valid || len(report.Reasons) == 0) {
			t.Fatalf("with no trust anchor: %v, %+v", err, report)
		}
	})
}
