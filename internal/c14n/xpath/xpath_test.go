package xpath

import (
	"errors"
	"strings"
	"testing"

	"example.com/archived/internal/c14n/xmldoc"
)

const sample = `<?first?><r xmlns:p="urn:p" xml:lang="sk-SK"><a Id="one" n="1">x<![CDATA[y]]><b n="2"/>z</a><!--c--><p:a p:n="3"><div n="4"> u  v </div></p:a><c Id="twice"/><c Id="twice"/></r>`

func context(t testing.TB, file string) Context {
	doc, err := xmldoc.Parse(file)
	if err != nil {
		t.Fatal(err)
	}
	return Context{Document: doc, Namespaces: xmldoc.Scope{{Prefix: "q", URI: "urn:p"}}, Here: doc.Root(), Budget: xmldoc.NewBudget(0)}
}

// evaluate gives the string of the expression's value at the root node.
func evaluate(c Context, expression string) (string, error) {
	x, err := Compile(expression, c)
	if err != nil {
		return "", err
	}
	text := x.eval.toString(x.root.eval(focus{x.eval.top(), 1, 1}))
	return text, x.eval.err
}

func TestValues(t *testing.T) {
	c := context(t, sample)
	for expression, want := range map[string]string{
		"/r/a": "xyz", "//a/text()[1]": "xy", "count(//*)": "7", "count(/node())": "2", "count(//q:*)": "1", "//@q:n": "3", "count(//@n)": "3",
		"name(//div/..)": "p:a", "local-name(//div/..)": "a", "namespace-uri(//div/..)": "urn:p", "name(/processing-instruction('first'))": "first",
		"name(//b/ancestor::*[1])": "a", "name((//b/ancestor::*)[1])": "r", "name(//div/preceding::*[1])": "b", "count(//div/preceding::*)": "2",
		"name(//b/following::*[2])": "div", "name(//a/@n/following::*)": "b", "count(//b/@n/preceding::*)": "0", "//comment()": "c",
		"name(//c[2]/preceding-sibling::*[last()])": "a", "count(//b/following-sibling::node())": "1", "count(//b/namespace::*)": "2",
		"//b/namespace::p": "urn:p", "name(//div | //b)": "b", "count(//b | //b/. | //a/*)": "1", "count(//*[position() = 1])": "4",
		"name(id('none one'))": "a", "name(id(//a/@Id)/*)": "b", "name(here())": "r", "count(//*[lang('SK')])": "7", "count(//*[lang('s')])": "0",
		"//div/@n div 8": "0.5", "count(//div) * 2 - -1": "3", "-5 mod 2": "-1", "1 div 0": "Infinity", "0 div 0": "NaN", "-0": "0", "sum(//@n)": "7",
		"round(-2.5)": "-2", "round(2.5)": "3", "floor(-1.5)": "-2", "ceiling(.2)": "1", "number(' 12 ')": "12", "number('1e3')": "NaN",
		"//@n = 4": "true", "//@n != 4": "true", "//@n > 4": "false", "3 < //@n": "true", "//@n = //@q:n": "false", "//none = false()": "true",
		"'a' = true()": "true", "'1.0' = 1": "true", "'1.0' = '1'": "false", "1 < 2 < 1.5": "true", "true() or 1 and 0": "true",
		"substring('12345', 1.5, 2.6)": "234", "substring('12345', 0 div 0, 3)": "", "substring('12345', -42, 1 div 0)": "12345", "substring('ľšč', 2)": "šč",
		"substring-before('a/b', '/')": "a", "substring-after('a/b', '/')": "b", "substring-before('a', '/')": "", "translate('--aaa--', 'abc-', 'ABC')": "AAA",
		"normalize-space(//div)": "u v", "string-length('ľšč')": "3", "concat('a', 1, true())": "a1true", "starts-with(., 'xy') and contains(., \"u\")": "true",
	} {
		if got, err := evaluate(c, expression); err != nil || got != want {
			t.Errorf("%s = %q, %v; want %q", expression, got, err, want)
		}
	}
}

func TestFaults(t *testing.T) {
	for _, expression := range []string{
		"", "a[", "a/", "$v", "u:a", "document('x')", "count(1)", "not()", "1 | a", "'a'/b", "sideways::a", "a b", "'open", strings.Repeat("(", maxNesting+1) + "1",
	} {
		if _, err := evaluate(context(t, sample), expression); !errors.Is(err, ErrExpression) {
			t.Errorf("%q: %v", expression, err)
		}
	}
	if _, err := evaluate(context(t, sample), "id('twice')"); !errors.Is(err, xmldoc.ErrDuplicateID) {
		t.Errorf("an Id of two elements: %v", err)
	}
}

func TestWorkIsBounded(t *testing.T) {
	c := context(t, "<r>"+strings.Repeat("<a/>", 100)+"</r>")
	c.Budget.Spend(xmldoc.BaseSteps - 1_000_000) // package xades has a test that uses up all of it
	if _, err := evaluate(c, "//*[//*]"); err != nil {
		t.Fatalf("100 to the power of 2 steps: %v", err)
	}
	if _, err := evaluate(c, strings.Repeat("//*[", 8)+"1"+strings.Repeat("]", 8)); !errors.Is(err, xmldoc.ErrWork) {
		t.Fatalf("100 to the power of 8 steps: %v", err)
	}
}

// FuzzTest also checks the short cut of Test: it must agree with evaluating at the node itself.
func FuzzTest(f *testing.F) {
	for _, seed := range []string{
		"not(ancestor-or-self::q:a)", "ancestor-or-self::*[1]/@n = 1", "ancestor-or-self::node()[1][self::text()]", "name() = 'n'", "lang('sk')",
		"count(ancestor-or-self::a | here()/a[1]) > count(ancestor-or-self::a)", "count(ancestor::*) = 2", "substring(id('one'), -position(), last() div 2)",
	} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, expression string) {
		c := context(t, sample)
		c.Budget.Spend(xmldoc.BaseSteps - 100_000)
		x, err := Compile(expression, c)
		if err != nil {
			return
		}
		compare := func(n xmldoc.Node) bool {
			got, _ := x.Test(n)
			if want := toBool(x.root.eval(focus{n, 1, 1})); got != want && x.eval.err == nil {
				t.Fatalf("at %+v: %v, but %v without the short cut", n, got, want)
			}
			return true
		}
		subtree(x.eval.top(), func(n xmldoc.Node) bool { return compare(n) && attributes(n, compare) && namespaces(n, compare) })
	})
}
