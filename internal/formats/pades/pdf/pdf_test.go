package pdf

import (
	"bytes"
	"compress/zlib"
	"fmt"
	"slices"
	"strings"
	"testing"
)

func open(t testing.TB, text string) *File {
	return New(t.Context(), strings.NewReader(text), int64(len(text)))
}

// withTable ends each row of its cross-reference table with the given text.
func withTable(rowEnd string) string {
	body := "%PDF-1.4\n1 0 obj<</Type/Catalog/Data 2 0 R>>endobj\n2 0 obj<</Length 3 0 R/Filter[/ASCIIHexDecode]>>stream\r\n6869>\nendstream endobj\n3 0 obj 5 endobj\n"
	table := "xref\n0 4\n0000000000 65535 f" + rowEnd
	for n := 1; n <= 3; n++ {
		table += fmt.Sprintf("%010d 00000 n%s", strings.Index(body, fmt.Sprint(n, " 0 obj")), rowEnd)
	}
	return fmt.Sprintf("%s%strailer<</Root 1 0 R>>\nstartxref\n%d\n%%%%EOF", body, table, len(body))
}

// hybrid lists its catalogue only in a stream, which finds it inside an object stream.
func hybrid() string {
	text := "%PDF-1.5\n2 0 obj<</Type/ObjStm/N 1/First 4/Length 21>>stream\n1 0 <</Type/Catalog>>\nendstream endobj\n"
	hidden := len(text)
	text += "3 0 obj<</Type/XRef/W[1 1 1]/Index[1 1]/Length 3>>stream\n\x02\x02\x00\nendstream endobj\n"
	return fmt.Sprintf("%sxref\n1 2\n0000000000 00000 f \n0000000009 00000 n \ntrailer<</Root 1 0 R/XRefStm %d>>\nstartxref\n%d\n%%%%EOF\n", text, hidden, len(text))
}

func TestCrossReferenceSections(t *testing.T) {
	for i, text := range []string{withTable(" \n"), withTable("\n"), withTable(" \r\n"), hybrid()} {
		f := open(t, text)
		revisions := f.Revisions()
		if len(revisions) != 1 || Name(revisions[0].Catalog()["Type"]) != "Catalog" {
			t.Fatalf("file %d: %v", i, f.Fault())
		}
		r := revisions[0]
		if o := r.Object(r.Catalog()["Data"]); i < 3 && string(r.Stream(o)) != "hi" || f.Fault() != nil {
			t.Errorf("file %d: the stream cannot be read", i)
		}
		r.Limit = 20
		if r.Catalog() != nil || f.Fault() == nil {
			t.Errorf("file %d: an object beyond the limit was used", i)
		}
	}
}

func TestAStreamThatExpandsTooFarIsRefused(t *testing.T) {
	var packed bytes.Buffer
	w, _ := zlib.NewWriterLevel(&packed, zlib.BestSpeed)
	for zeros := make([]byte, 1<<20); packed.Len() < MaxStreamSize>>9; {
		_, _ = w.Write(zeros)
	}
	w.Close()
	f := open(t, fmt.Sprintf("1 0 obj<</Type/XRef/W[1 1 1]/Size 1/Filter/FlateDecode/Length %d>>stream\n%s\nendstream endobj startxref 0 %%%%EOF", packed.Len(), &packed))
	if f.Revisions() != nil || !strings.Contains(fmt.Sprint(f.Fault()), "limit") {
		t.Error("it was not refused for its size")
	}
}

func TestSearchAcrossBuffers(t *testing.T) {
	for at := int64(256<<10 - 6); at <= 256<<10; at++ {
		f := open(t, strings.Repeat(" ", int(at))+"word and word")
		if got := f.Search("word", 5); !slices.Equal(got, []int64{at, at + 9}) {
			t.Errorf("at %d: %v", at, got)
		}
	}
}

func TestAPanicInTheLibraryIsAnError(t *testing.T) {
	if err := contain(func() error { panic("index out of range") }); err == nil || !strings.Contains(err.Error(), "index out of range") {
		t.Error(err)
	}
}

func FuzzRevisions(f *testing.F) {
	f.Add(withTable(" \n"))
	f.Add(hybrid())
	f.Fuzz(func(t *testing.T, text string) {
		file := open(t, text)
		file.ObjectAround(file.Size / 2)
		for _, r := range file.Revisions() {
			if o := r.Object(r.Catalog()["Data"]); o.IsStream() {
				r.Stream(o)
			}
			for _, span := range r.Added(0) {
				if span.Start < 0 || span.End > file.Size {
					t.Errorf("%v is outside the file", span)
				}
			}
		}
		if file.ReadErr() != nil {
			t.Error(file.ReadErr())
		}
	})
}
