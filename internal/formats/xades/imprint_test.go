package xades_test

import (
	"encoding/base64"
	"fmt"
	"strings"
	"testing"

	"example.com/archived/internal/ber"
	"example.com/archived/internal/formats/xades/dsig"
	"example.com/archived/internal/formats/xades/property"
	xt "example.com/archived/internal/formats/xades/xadestest"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/ltv"
	"example.com/archived/internal/pki/verdict"
)

func (w *world) token(input string) []byte {
	token, err := w.tsa.Stamp(w.t.Context(), pki.SHA256, pki.SHA256.Sum([]byte(input)))
	if err != nil {
		w.t.Fatal(err)
	}
	return token.Raw
}

func encapsulated(token []byte) string {
	return "<xades:EncapsulatedTimeStamp>" + base64.StdEncoding.EncodeToString(token) + "</xades:EncapsulatedTimeStamp>"
}

// TestImprints has the layouts of which the corpus holds no sample. Each input is spelt out as
// text, so none rests on our own canonicalisation.
func TestImprints(t *testing.T) {
	w := newWorld(t)
	w.content = []ltv.Content{xt.Content("a.txt", "detached")}
	const (
		ds        = ` xmlns:ds="` + dsig.Namespace + `"`
		exclusive = `<ds:CanonicalizationMethod Algorithm="` + xt.Exclusive + `"/>`
		data      = `<data Id="d">text</data>`
		refs      = `<xades:CompleteCertificateRefs Id="c"></xades:CompleteCertificateRefs><xades:CompleteRevocationRefs Id="r"></xades:CompleteRevocationRefs>`
	)
	sign := func(namespace, dataProperties string) string {
		return w.sign(`<root xml:lang="sk">`+data+"SIGNATURE</root>", xt.Template{
			Namespace: namespace, DataProperties: dataProperties, References: xt.ReferenceWith(`Id="first" URI="#d"`) + xt.ReferenceWith(`Id="second" URI="a.txt"`),
		})
	}
	stamp := func(name, children, input string) string {
		return fmt.Sprintf("<xades:%s>%s%s</xades:%[1]s>", name, children, encapsulated(w.token(input)))
	}
	// canonical is the exclusive form of an element that uses just one prefix.
	canonical := func(file, name, declaration string) string {
		return replace(t, element(t, file, name), name, name+declaration)
	}
	v111, v122, v132 := sign(property.V111, ""), sign(property.V122, ""), sign(property.V132, "")
	value := func(file string) string { return canonical(file, "ds:SignatureValue", ds) }
	xades := ` xmlns:xades="` + property.V132 + `"`
	certRefs, revocationRefs := canonical(refs, "xades:CompleteCertificateRefs", xades), canonical(refs, "xades:CompleteRevocationRefs", xades)
	_, text, _ := strings.Cut(strings.TrimSuffix(value(v132), "</ds:SignatureValue>"), ">")
	octets, _ := base64.StdEncoding.DecodeString(text)
	include := func(uri, flag string) string {
		return `<xades:Include URI="` + uri + `" referencedData="` + flag + `"/>`
	}
	hashDataInfo := `<xades:HashDataInfo uri="#sig-value"><ds:Transforms><ds:Transform Algorithm="` + xt.Exclusive + `"/></ds:Transforms></xades:HashDataInfo>`
	signatureStamp := func(inside string) string {
		return withUnsigned(t, v132, "<xades:SignatureTimeStamp>"+exclusive+inside+"</xades:SignatureTimeStamp>")
	}
	token := w.token(value(v132))
	withLanguage := `<data Id="d" xml:lang="sk">text</data>`

	for _, c := range []struct {
		name, file      string
		variant, proves bool
	}{
		{"1.1.1", withUnsigned(t, v111, stamp("SignatureTimeStamp", hashDataInfo, value(v111))), false, true},
		{"1.2.2 archive", withUnsigned(t, v122, stamp("ArchiveTimeStamp", include("#second", "true")+include("#first", "true")+include("#sig-value", "false")+exclusive,
			"detached"+data+value(v122))), false, true},
		{"1.2.2 without the value", withUnsigned(t, v122, stamp("SignatureTimeStamp", include("#d", "false")+exclusive, data)), false, false},
		{"listed references", withUnsigned(t, v132, refs+stamp("SigAndRefsTimeStamp", include("#r", "false")+include("#c", "false")+exclusive,
			value(v132)+revocationRefs+certRefs)), false, true},
		{"references only", withUnsigned(t, v132, refs+stamp("RefsOnlyTimeStamp", exclusive, certRefs+revocationRefs)), false, false},
		{"individual objects", sign("", stamp("IndividualDataObjectsTimeStamp", include("#second", "true"), "detached")), false, false},
		{"all objects", sign("", stamp("AllDataObjectsTimeStamp", exclusive, data+"detached")), false, false},
		{"canonicalised twice", sign("", stamp("AllDataObjectsTimeStamp", exclusive, withLanguage+"detached")), true, false},
		{"decoded value", signatureStamp(encapsulated(w.token(string(octets)))), true, true},
		{"base64 text", signatureStamp(encapsulated(w.token(text))), true, true},
		{"base64 twice", signatureStamp(encapsulated([]byte(base64.StdEncoding.EncodeToString(token)))), true, true},
		{"whole response", signatureStamp(encapsulated(ber.Seq(ber.Seq(ber.Encode(ber.Integer, []byte{0})), token))), true, true},
		{"nested token", signatureStamp(`<xades:HashDataInfo uri="#sig-value">` + encapsulated(token) + "</xades:HashDataInfo>"), true, true},
	} {
		t.Run(c.name, func(t *testing.T) {
			report := verify(t, c.file, w.online())
			expect(t, report, verdict.Valid, true)
			if s := report.Signatures[0]; len(s.Timestamps) != 1 || s.Has("vendor-variant") != c.variant || s.ProvenTime.IsZero() == c.proves {
				t.Errorf("%+v", s)
			}
		})
	}
	for inside, code := range map[string]string{
		encapsulated(w.token("")): "timestamp-broken", "": "timestamp-unchecked", "<xades:XMLTimeStamp/>": "timestamp-unchecked", encapsulated([]byte("junk")): "timestamp-unchecked",
	} {
		expect(t, verify(t, signatureStamp(inside), w.online()), verdict.Indeterminate, false, code)
	}
}
