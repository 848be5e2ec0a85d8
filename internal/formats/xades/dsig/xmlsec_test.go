package dsig_test

import (
	"bytes"
	"encoding/base64"
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"testing"

	"example.com/archived/internal/c14n"
	"example.com/archived/internal/c14n/xmldoc"
	"example.com/archived/internal/formats/xades/dsig"
	"example.com/archived/internal/formats/xades/xadestest"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/pkitest"
	"example.com/archived/internal/testenv"
)

var documents = flag.Int("documents", 18, "how many generated documents to compare with xmlsec1")

// generator writes documents out of all that canonicalisation has a rule for.
//
// It steers round the places where libxml2, on which xmlsec1 rests, departs from the standards.
// Package c14n tests those against the standards' own rules. They are: xml:lang and xml:space
// across a gap in a node-set in version 1.1; nodes in and after a document element that is left out;
// namespace nodes left out in the exclusive form; and CDATA as a text node of its own.
type generator struct {
	*rand.Rand
	strings.Builder
	ids int
	// languages puts in xml:lang and xml:space, and epilogue nodes after the document element.
	languages, epilogue bool
}

func (g *generator) pick(from ...string) string { return from[g.IntN(len(from))] }

func (g *generator) text() string {
	var text string
	for range g.IntN(4) {
		text += g.pick("x", "12", " ", "\n", "\r\n", "\r", "\t", "&#9;", "&#xA;", "&#13;", "&amp;", "&lt;", ">", "&quot;", "&apos;", "ľšč", "&#x1F600;")
	}
	return text
}

func (g *generator) misc() string {
	return g.pick("<!-- a\r\nnote -->", "<!---->", "<?empty?>", "<?target  some\r\ndata ?>", "\n")
}

func (g *generator) element(depth int, prefixes []string) {
	var attributes []string
	for _, prefix := range []string{"a", "b", "z"} {
		if g.IntN(4) == 0 {
			attributes = append(attributes, fmt.Sprintf(`xmlns:%s="urn:%s"`, prefix, g.pick("one", "two", "three")))
			prefixes = append(slices.Clip(prefixes), prefix+":")
		}
	}
	for _, attribute := range []string{
		`xmlns="` + g.pick("", "urn:one", "urn:default") + `"`, `xml:lang="` + g.pick("sk", "en-GB", "") + `"`, `xml:space="preserve"`,
		`xml:base="` + g.pick("http://example.com/a/b/", "c/", "../d/", "e/f", "/g/") + `"`, fmt.Sprintf(`xml:id="x%d"`, g.Int()),
		g.pick(prefixes...) + `p="` + g.text() + `"`, g.pick(prefixes...) + `q = '"` + g.text() + `'`, g.pick(prefixes...) + `r="1"`,
	} {
		if g.IntN(4) == 0 && (g.languages || !strings.HasPrefix(attribute, "xml:lang") && !strings.HasPrefix(attribute, "xml:space")) {
			attributes = append(attributes, attribute)
		}
	}
	name := g.pick(prefixes...) + g.pick("data", "data", "item", "časť")
	if strings.HasSuffix(name, "data") || depth == 0 {
		name = g.pick(prefixes...) + "data"
		attributes = append(attributes, fmt.Sprintf(`Id="e%d"`, g.ids))
		g.ids++
	}
	g.Shuffle(len(attributes), func(i, j int) { attributes[i], attributes[j] = attributes[j], attributes[i] })
	g.WriteString("<" + name + " " + strings.Join(attributes, g.pick(" ", "\n\t")))
	if depth == 4 || depth > 1 && g.IntN(4) == 0 {
		g.WriteString("/>")
		return
	}
	g.WriteString(">")
	for range 2 + g.IntN(2) {
		g.WriteString(g.pick(g.text(), g.text(), g.misc(), "<![CDATA[<&>\r\n]]>"))
		if g.IntN(4) > 0 {
			g.element(depth+1, prefixes)
		}
	}
	if depth == 0 {
		g.WriteString("SIGNATURE")
	}
	g.WriteString("</" + name + " >")
}

// predicates keep or drop whole elements, attributes, text or namespace nodes, over every axis.
var predicates = []string{
	"true()", "not(self::text())", "not(self::comment() or self::processing-instruction('target'))",
	"count(ancestor-or-self::*) != 2", "count(ancestor-or-self::*) mod 2 = 1", "ancestor-or-self::*[@Id='e1']", "not(ancestor-or-self::item)",
	"ancestor-or-self::*[1][local-name() = 'data']", "ancestor-or-self::*[1][count(preceding-sibling::*) < 1]", "local-name() != 'p'",
	"not(ancestor-or-self::*[1]/following-sibling::*[last()]/@*)", "ancestor-or-self::*[1][count(following::*) > count(preceding::*)]",
	"ancestor-or-self::*[1][lang('en') or string-length(normalize-space()) > 9]", "ancestor-or-self::*[namespace-uri() = 'urn:one']",
	"count(ancestor-or-self::node() | id('e1 e2')) < count(ancestor-or-self::node()) + count(id('e1 e2'))",
	"count(ancestor-or-self::ds:Signature | here()/ancestor::ds:Signature[1]) > count(ancestor-or-self::ds:Signature)",
	"ancestor-or-self::*[1][sum(descendant::*/@r) >= 1]", "ancestor-or-self::*[1][substring(translate(name(), 'dt', 'D'), 1.5, 2) = 'aa']",
	"ancestor-or-self::*[1][namespace::b = 'urn:two']",
}

var selections = []string{"/*", "//item", "id('e1')", "//*[2]", "//@p", "//item/text()", "(//*[@Id])[last()]", "//*[@Id='e2']/.."}

func (g *generator) reference() string {
	id := fmt.Sprint("e", g.IntN(g.ids))
	uri := g.pick("", "#xpointer(/)", "#"+id, "#"+id, "#xpointer(id('"+id+"'))")
	transforms := []string{xadestest.Enveloped}
	method := c14n.Method{Version: c14n.Version(g.IntN(3)), Comments: g.IntN(2) == 0}
	switch kind := g.IntN(6); {
	case g.epilogue || g.languages && method.Version == c14n.Inclusive11:
	case kind == 0 && method.Version != c14n.Exclusive:
		transforms = append(transforms, xadestest.XPath("name() != 'a'"))
	case kind < 4:
		transforms = append(transforms, xadestest.XPath(g.pick(predicates...)))
	default:
		second := g.pick("subtract", "union")
		transforms = append(transforms, xadestest.Filter2(g.pick("intersect", "subtract"), g.pick(selections...), second, g.pick(selections...)))
		if second == "union" { // with which xmlsec1 brings back nodes that the input did not have
			uri = "#xpointer(/)"
			slices.Reverse(transforms)
		}
	}
	transform := method.URI()
	if method.Version == c14n.Exclusive && g.IntN(2) == 0 {
		transform = fmt.Sprintf(`<ds:Transform Algorithm="%s"><InclusiveNamespaces xmlns="%s" PrefixList="%s"/></ds:Transform>`,
			transform, c14n.ExclusiveURI, g.pick("a", "#default", "z b #default", "none"))
	}
	return xadestest.Reference(uri, append(transforms, transform)...)
}

// TestAgreesWithXMLSec has xmlsec1 digest many node-sets of each generated document, in all six
// canonical forms. Each digest must be ours.
func TestAgreesWithXMLSec(t *testing.T) {
	xmlsec := xadestest.NewXMLSec(t, nil)
	signer := pkitest.New(t, pkitest.Date(2030, 1, 1)).Root.NewSigner("Signer")
	const references = 12
	for seed := range uint64(*documents) {
		g := &generator{Rand: rand.New(rand.NewPCG(seed, 0)), languages: seed%3 != 0, epilogue: seed%3 == 1}
		g.WriteString(g.misc() + g.misc())
		g.element(0, []string{""})
		if g.epilogue {
			g.WriteString(g.misc() + g.misc())
		}
		template := xadestest.Template{Signer: signer, Plain: true}
		for range references {
			template.References += g.reference()
		}
		// xmlsec1 rewrites the document, so only its signature is taken and put into the original.
		signed := parse(t, xmlsec.Sign(strings.Replace(g.String(), "SIGNATURE", template.String(), 1), signer))
		s := check(t, strings.Replace(g.String(), "SIGNATURE", signed.Source(dsig.Child(signed.Root(), "Signature")), 1))
		if len(s.References) != references {
			t.Fatalf("seed %d: %d references", seed, len(s.References))
		}
		for _, r := range s.References {
			if !r.Matches {
				t.Errorf("seed %d: %v\n%s\nwe wrote:\n%s", seed, r.Err, s.Doc.Source(r.Element), output(r))
			}
		}
	}
}

// TestBareKeys has DSA with SHA-1, the one method that XAdES_ZEP demands, from other programs.
func TestBareKeys(t *testing.T) {
	signer := pkitest.New(t, pkitest.Date(2030, 1, 1)).Root.NewSigner("Signer")
	withKey := func(algorithm, keyInfo string) string {
		template := xadestest.Template{Signer: signer, Plain: true, Algorithm: algorithm, References: xadestest.Reference("", xadestest.Enveloped)}
		return "<r>" + regexp.MustCompile(`<ds:X509Data>.*</ds:X509Data>`).ReplaceAllLiteralString(template.String(), keyInfo) + "</r>"
	}
	verify := func(t *testing.T, file string) {
		for text, want := range map[string]error{file: nil, strings.Replace(file, "<ds:SignedInfo>", "<ds:SignedInfo> ", 1): pki.ErrMismatch} {
			s := check(t, text)
			value, err := s.ReadValue()
			if err != nil || s.BareKey() == nil {
				t.Fatalf("%v in %s", err, text)
			}
			if variant, err := value.Verify(s.BareKey()); !errors.Is(err, want) || variant != "" {
				t.Errorf("%v, %q; want %v", err, variant, want)
			}
		}
	}
	const ns = ` xmlns="http://www.w3.org/2009/xmldsig11#"`
	key, encode := signer.Certificate().PublicKey, base64.StdEncoding.EncodeToString
	for _, keyInfo := range []string{
		`<ds:KeyValue><ECKeyValue` + ns + `><NamedCurve URI="urn:oid:1.2.840.10045.3.1.7"/><PublicKey>` + encode(key.Value) + `</PublicKey></ECKeyValue></ds:KeyValue>`,
		`<DEREncodedKeyValue` + ns + `>` + encode(key.Raw) + `</DEREncodedKeyValue>`,
	} {
		verify(t, xadestest.Sign(t, withKey("", keyInfo), signer))
	}
	t.Run("DSA", func(t *testing.T) {
		pem, err := exec.CommandContext(t.Context(), testenv.Program(t, "openssl"), "genpkey", "-quiet", "-genparam", "-algorithm", "DSA",
			"-pkeyopt", "pbits:1024", "-pkeyopt", "qbits:160").Output()
		if err == nil {
			generate := exec.CommandContext(t.Context(), testenv.Program(t, "openssl"), "genpkey", "-paramfile", "/dev/stdin")
			generate.Stdin = bytes.NewReader(pem)
			pem, err = generate.Output()
		}
		if err != nil {
			t.Fatal(err)
		}
		verify(t, xadestest.NewXMLSec(t, nil).SignWithKey(withKey(dsig.Namespace+"dsa-sha1", "<ds:KeyValue/>"), pem))
	})
}

func TestBase64(t *testing.T) {
	for text, want := range map[string]string{"YWJj": "abc", " Y\tW\r\nI =": "ab", "YQ": "a", "YQ==YQ==": "", "Y": "", "YW*j": ""} {
		if got, err := dsig.DecodeBase64([]byte(text)); string(got) != want || (err != nil) != (want == "") {
			t.Errorf("%q gives %q, %v", text, got, err)
		}
	}
}

func parse(t testing.TB, file string) *xmldoc.Document {
	t.Helper()
	doc, err := xmldoc.Parse(file)
	if err != nil {
		t.Fatalf("%v\n%s", err, file)
	}
	return doc
}

// check resolves the references of the ds:Signature under the root of file.
func check(t testing.TB, file string) *dsig.Signature {
	t.Helper()
	doc := parse(t, file)
	s := dsig.NewFile(t.Context(), doc, dsig.NewContents(nil, nil)).Signature(dsig.Child(doc.Root(), "Signature"))
	s.CheckReferences()
	return s
}

func output(r *dsig.Reference) string {
	var b strings.Builder
	if err := r.Write(&b); err != nil {
		return "error: " + err.Error()
	}
	return b.String()
}
