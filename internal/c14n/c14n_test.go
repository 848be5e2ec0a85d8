package c14n

import (
	"errors"
	"io"
	"testing"

	"example.com/archived/internal/c14n/xmldoc"
	"example.com/archived/internal/c14n/xpath"
)

// Package dsig compares generated documents with xmlsec1. The cases here need no program, and
// include those in which xmlsec1 departs from the standards.
func TestCanonicalForms(t *testing.T) {
	const (
		nested = `<r xmlns="urn:d" xmlns:p="urn:p" xml:lang="sk" xml:id="i" xml:base="http://h/a/"><gap xml:base="b/"><e xml:base="../c" p:x="1"/></gap></r>`
		onlyE  = "ancestor-or-self::*[local-name() = 'e']"
		noGap  = "ancestor-or-self::*[1][local-name() != 'gap']"
	)
	for _, c := range []struct {
		name, file, filter string
		method             Method
		want               string
	}{
		{"order and escapes", `<e xmlns:b="urn:1" xmlns:a="urn:2" a:k="" b:k='"&#9;>' z="&amp;">&gt;&#13;"</e>`, "", Method{},
			`<e xmlns:a="urn:2" xmlns:b="urn:1" z="&amp;" b:k="&quot;&#x9;>" a:k="">&gt;&#xD;"</e>`},
		{"needless declarations", `<a xmlns="" xmlns:p="u"><b xmlns:p="u" xmlns="d"><c xmlns=""/></b></a>`, "", Method{}, `<a xmlns:p="u"><b xmlns="d"><c xmlns=""></c></b></a>`},
		{"outside the root", "<?a ?> <!--b--> <r/> <!--c--> <?d  e?>", "", Method{Comments: true}, "<?a?>\n<!--b-->\n<r></r>\n<!--c-->\n<?d e?>"},
		{"without comments", "<!--b--><r><!--c--></r>", "", Method{}, "<r></r>"},
		{"root left out", "<?a?><r/><?b?>", "not(self::*)", Method{}, "<?a?>\n\n<?b?>"},
		{"1.0 inherits", nested, onlyE, Method{}, `<e xmlns="urn:d" xmlns:p="urn:p" xml:base="../c" xml:id="i" xml:lang="sk" p:x="1"></e>`},
		{"1.1 joins", nested, onlyE, Method{Version: Inclusive11}, `<e xmlns="urn:d" xmlns:p="urn:p" xml:base="http://h/a/c" xml:lang="sk" p:x="1"></e>`},
		{"1.1 across a gap", nested, noGap, Method{Version: Inclusive11},
			`<r xmlns="urn:d" xmlns:p="urn:p" xml:base="http://h/a/" xml:id="i" xml:lang="sk"><e xml:base="c" xml:lang="sk" p:x="1"></e></r>`},
		{"exclusive", nested, onlyE, Method{Version: Exclusive}, `<e xmlns="urn:d" xmlns:p="urn:p" xml:base="../c" p:x="1"></e>`},
		{"exclusive, unused", `<p:a xmlns:p="u" xmlns:q="v" xmlns="d"><b/></p:a>`, "", Method{Version: Exclusive}, `<p:a xmlns:p="u"><b xmlns="d"></b></p:a>`},
		{"prefix list", `<p:a xmlns:p="u" xmlns:q="v" xmlns="d"><b/></p:a>`, "", Method{Version: Exclusive, Prefixes: []string{"q", ""}},
			`<p:a xmlns="d" xmlns:p="u" xmlns:q="v"><b></b></p:a>`},
		{"exclusive, namespace node left out", `<p:a xmlns:p="u"/>`, "self::*", Method{Version: Exclusive}, `<p:a></p:a>`},
		{"attribute without its element", `<a x="1">t</a>`, "not(self::*)", Method{}, ` x="1"t`},
	} {
		doc, err := xmldoc.Parse(c.file)
		if err != nil {
			t.Fatal(err)
		}
		set, budget := Subtree(doc.Top()), xmldoc.NewBudget(0)
		if c.filter != "" {
			x, err := xpath.Compile(c.filter, xpath.Context{Document: doc, Budget: budget})
			if err != nil {
				t.Fatal(err)
			}
			set = set.Filtered(x.Test)
		}
		if got, err := c.method.Bytes(set, budget); err != nil || string(got) != c.want {
			t.Errorf("%s: %v\n got %s\nwant %s", c.name, err, got, c.want)
		}
		budget.Spend(xmldoc.BaseSteps)
		if err := c.method.Write(io.Discard, set, budget); !errors.Is(err, xmldoc.ErrWork) {
			t.Errorf("%s with no budget: %v", c.name, err)
		}
	}
}

func TestJoinURI(t *testing.T) {
	for _, c := range [][3]string{
		{"abc/", "../", ""}, {"../", "../", "../../"}, {"..", "..", "../../"}, {"a/b", "../../c", "../c"}, {"a//b/", "./c#f", "a/b/c"},
		{"http://h", "a", "http://h/a"}, {"http://h/a/b?q", "", "http://h/a/b?q"}, {"http://h/a/b?q", "?r", "http://h/a/b?r"},
		{"http://h/a/", "../../b", "http://h/b"}, {"http://h/a", "//g/./b", "http://g/b"}, {"a/", "urn:x", "urn:x"}, {"a/", "/b/.", "/b/"},
	} {
		if got := joinURI(c[0], c[1]); got != c[2] {
			t.Errorf("%q with %q is %q, want %q", c[0], c[1], got, c[2])
		}
	}
}

// FuzzCanonical checks that a canonical form is its own canonical form.
func FuzzCanonical(f *testing.F) {
	f.Add("<?p?><a xmlns='d' xmlns:p='u' p:x='&#10;\n'><b xmlns=''>&#13;<![CDATA[<]]><!--c--></b><p:c xmlns:p='v' xml:base='x'/></a>", uint8(2))
	f.Fuzz(func(t *testing.T, file string, version uint8) {
		m := Method{Version: Version(version % 3), Comments: version > 2}
		canonical := func(file string) (string, error) {
			doc, err := xmldoc.Parse(file)
			if err != nil {
				return "", err
			}
			out, err := m.Bytes(Subtree(doc.Top()), xmldoc.NewBudget(len(file)))
			return string(out), err
		}
		if once, err := canonical(file); err == nil {
			if twice, err := canonical(once); twice != once && !errors.Is(err, xmldoc.ErrLimit) {
				t.Fatalf("%q, then %q, %v", once, twice, err)
			}
		}
	})
}
