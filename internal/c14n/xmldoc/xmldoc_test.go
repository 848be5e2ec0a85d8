package xmldoc

import (
	"errors"
	"fmt"
	"io"
	"strings"
	"testing"

	"golang.org/x/text/encoding/charmap"
)

func mustParse(t *testing.T, file string) *Document {
	t.Helper()
	d, err := Parse(file)
	if err != nil {
		t.Fatal(err)
	}
	return d
}

func TestRefusals(t *testing.T) {
	var attributes string
	for i := range MaxAttributes/2 + 1 {
		attributes += fmt.Sprintf(" a%d=''", i)
	}
	for _, c := range []struct {
		file string
		kind error
		says string
	}{
		{"", ErrMalformed, "ends too early"},
		{"<a>\n<b x='1", ErrMalformed, "line 2: the file ends too early"},
		{"<a/><b/>", ErrMalformed, "second root"},
		{"<a/>text", ErrMalformed, "outside the root"},
		{"<a></b> ", ErrMalformed, "does not close"},
		{"<a/></a> ", ErrMalformed, "does not close"},
		{"<a x='1' x='2'/>", ErrMalformed, "twice"},
		{"<a xmlns:p='u' xmlns:q='u' p:x='1' q:x='2'/>", ErrMalformed, "twice"},
		{"<a x='1'y='2'/>", ErrMalformed, "bad start tag"},
		{"<a x=1/>", ErrMalformed, "bad attribute"},
		{"<a x='<'/>", ErrMalformed, "bad value"},
		{"<p:a/>", ErrMalformed, `"p" is not declared`},
		{"<a p:x='1'/>", ErrMalformed, `"p" is not declared`},
		{"<a:b:c xmlns:a='u'/>", ErrMalformed, "bad start tag"},
		{"<a xmlns:p=''/>", ErrMalformed, "not allowed"},
		{"<a xmlns:xml='other'/>", ErrMalformed, "not allowed"},
		{"<a>&nbsp;</a>", ErrMalformed, "unknown entity"},
		{"<a>&#0;</a>", ErrMalformed, "character reference"},
		{"<a>&#xD800;</a>", ErrMalformed, "character reference"},
		{"<a>]]></a>", ErrMalformed, "]]>"},
		{"<a><!-- -- --></a>", ErrMalformed, "comment"},
		{"<a>\x1b</a>", ErrMalformed, "control character 0x1b"},
		{"<a>\xbe</a>", ErrMalformed, "another encoding"},
		{" <?xml version='1.0'?><a/>", ErrMalformed, "misplaced"},
		{"<?xml version='1.0' encoding='windows-1250'?><a>\x81</a>", ErrMalformed, "not windows-1250"},
		{"<?xml version='1.0' encoding='UTF-16'?><a/>", ErrMalformed, "not stored in it"},
		{"\xff\xfe<\x00a\x00>\x00\x00\xd8<\x00/\x00a\x00>\x00", ErrMalformed, "not UTF-16"},
		{"<?xml version='1.0' encoding='Shift_JIS'?><a/>", ErrUnsupported, "Shift_JIS"},
		{"<?xml version='1.1'?><a/>", ErrUnsupported, "version 1.1"},
		{"<!DOCTYPE a [<!ENTITY e SYSTEM 'other.txt'>]><a>&e;</a>", ErrUnsupported, "DOCTYPE"},
		{strings.Repeat("<a>", MaxDepth+1), ErrLimit, "nested"},
		{"<a" + attributes + "><b" + attributes + "/></a>", ErrLimit, "attributes"},
		{"<a>" + strings.Repeat("<![CDATA[x]]>", MaxNodes) + "</a>", ErrLimit, "nodes"},
	} {
		if _, err := Parse(c.file); !errors.Is(err, c.kind) || !strings.Contains(err.Error(), c.says) {
			t.Errorf("%.60q: %v; want %v that says %q", c.file, err, c.kind, c.says)
		}
	}
	if _, err := Read(strings.NewReader(""), MaxSize+1); !errors.Is(err, ErrLimit) {
		t.Errorf("an oversized file gives %v", err)
	}
	if _, err := Read(strings.NewReader("<a/>"), 5); !errors.Is(err, io.EOF) || IsFault(err) {
		t.Errorf("a short read gives %v", err)
	}
}

func TestNormalisation(t *testing.T) {
	root := mustParse(t, "<a x='1\r\n2\t3&#10;4'>one\r\n<![CDATA[<two>\r]]>&#13;<!-- no -->three</a>").Root()
	if got := Attr(root, "x"); got != "1 2 3\n4" {
		t.Errorf("attribute %q", got)
	}
	if got := Text(root); got != "one\n<two>\n\rthree" || len(root.Child) != 3 {
		t.Errorf("text %q in %d nodes", got, len(root.Child))
	}
}

func TestIDs(t *testing.T) {
	d := mustParse(t, `<a xmlns:p="u"><b Id="one" id="one"/><c ID="two"/><d p:Id="two"/></a>`)
	if e, err := d.ByID("one"); err != nil || e.Tag != "b" {
		t.Errorf("one: %v, %v", e, err)
	}
	if _, err := d.ByID("two"); !errors.Is(err, ErrDuplicateID) || !d.HasDuplicateID() {
		t.Errorf("two: %v", err)
	}
	if _, err := d.ByID("three"); !errors.Is(err, ErrNoID) {
		t.Errorf("three: %v", err)
	}
	if got := Attr(Child(d.Root(), "", "d"), "Id"); got != "" {
		t.Errorf("p:Id is taken for Id: %q", got)
	}
}

func TestSpliceKeepsTheEncoding(t *testing.T) {
	const (
		before = "<r>ľšč\r\n<a>ť</a><b/><c >ô</c><d>á</d></r>\r\n"
		after  = "<r>ľšč\r\n<b>ň</b><x/><c >ž</c><d>á<a>ť</a></d></r>\r\n"
	)
	for _, c := range []struct {
		mark, name string
		enc        encoding
	}{
		{"", "UTF-8", encoding{}},
		{"\xef\xbb\xbf", "utf-8", encoding{}},
		{"\xff\xfe", "UTF-16", encoding{codec: utf16LE}},
		{"\xfe\xff", "UTF-16", encoding{codec: utf16BE}},
		{"", "UTF-16LE", encoding{codec: utf16LE}},
		{"", "windows-1250", encoding{codec: charmap.Windows1250}},
		{"", "Cp1250", encoding{codec: charmap.Windows1250}},
		{"", "ISO-8859-2", encoding{codec: charmap.ISO8859_2}},
	} {
		prolog := `<?xml version="1.0" encoding="` + c.name + `"?>`
		if strings.HasPrefix(c.name, "UTF") {
			prolog += "<!--😀-->"
		}
		store := func(text string) string {
			stored, err := c.enc.encode(prolog + text)
			if err != nil {
				t.Fatal(err)
			}
			return c.mark + stored
		}
		d := mustParse(t, store(before))
		e := d.Root().ChildElements()
		got, err := d.Splice(d.Append(e[3], d.Source(e[0])), d.Remove(e[0]), d.Append(e[1], "ň"), d.Before(e[2], "<x/>"), d.Replace(e[2], "ž"))
		if err != nil || got.File() != store(after) || !Sniff([]byte(d.File())) {
			t.Errorf("%s: %v, %+v", c.name, err, got)
		}
		if _, err := d.Splice(d.Remove(e[0]), d.Append(e[0], "x")); err == nil {
			t.Errorf("%s: overlapping edits pass", c.name)
		}
	}
}

// FuzzParse also checks the positions: taking an element's source out and in again changes nothing.
func FuzzParse(f *testing.F) {
	f.Add("<?xml version='1.0' encoding='ISO-8859-2'?><?p d?><a xmlns='u' xmlns:p='v' p:x='&lt;\xbe'><![CDATA[x]]><p:b Id='i'/><!--c-->&#x20;</a>")
	f.Add("\xff\xfe<\x00a\x00>\x00<\x00b\x00/\x00>\x00<\x00/\x00a\x00>\x00")
	f.Fuzz(func(t *testing.T, file string) {
		d, err := Parse(file)
		if err != nil {
			if !IsFault(err) {
				t.Fatal(err)
			}
			return
		}
		e := d.spans[len(d.spans)-1].element
		if same, err := d.Splice(d.Before(e, d.Source(e)), d.Remove(e)); err != nil || same.File() != file {
			t.Fatalf("%v, %+v", err, same)
		}
	})
}
