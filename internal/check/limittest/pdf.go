package limittest

import (
	"bytes"
	"compress/zlib"
	"fmt"
	"slices"
	"testing"

	"example.com/archived/internal/formats/pades"
	"example.com/archived/internal/formats/pades/pdf"
)

// signedField has a signature whose byte ranges fit nothing.
func signedField(n int) []byte {
	return fmt.Appendf(nil, "<</FT/Sig/V<</Type/Sig/SubFilter/ETSI.CAdES.detached/ByteRange[0 1 2 1]/Contents<%04x>>>>>", n)
}

// pdfRefs refers to n objects from 3 on.
func pdfRefs(n int) (refs []byte) {
	for i := range n {
		refs = fmt.Appendf(refs, "%d 0 R ", 3+i)
	}
	return refs
}

const oneField = "/AcroForm<</Fields[2 0 R]>>"

// signedPDF has a signed field as object 2, the given objects from 3 on, and so many revisions.
func signedPDF(catalog string, revisions int, objects ...[]byte) []byte {
	objects = append([][]byte{[]byte("<</Type/Catalog" + catalog + ">>"), signedField(0)}, objects...)
	out, table := []byte("%PDF-1.7\n"), fmt.Appendf(nil, "xref\n1 %d\n", len(objects))
	for i, o := range objects {
		table = fmt.Appendf(table, "%010d 00000 n \n", len(out))
		out = fmt.Appendf(out, "%d 0 obj\n%s\nendobj\n", i+1, o)
	}
	for previous := 0; revisions > 0; revisions-- {
		at := len(out)
		out = fmt.Appendf(out, "%strailer\n<</Root 1 0 R/Prev %d>>\nstartxref\n%d\n%%%%EOF\n", table, previous, at)
		previous, table = at, []byte("xref\n")
	}
	return out
}

func pdfStream(t testing.TB, dict string, data []byte) []byte {
	var packed bytes.Buffer
	w, _ := zlib.NewWriterLevel(&packed, zlib.BestSpeed)
	_, err := w.Write(data)
	must(t, err)
	must(t, w.Close())
	return wrap(fmt.Sprintf("<<%s/Filter/FlateDecode/Length %d>>\nstream\n", dict, packed.Len()), packed.Bytes(), "\nendstream")
}

// withStore returns a PDF whose security store lists an object so many times over, as new objects.
func withStore(object []byte, n int) []byte {
	return signedPDF(oneField+"/DSS<</CRLs["+string(pdfRefs(n))+"]>>", 1, slices.Repeat([][]byte{object}, n)...)
}

func pdfInputs() []Input {
	return slices.Concat(
		past("pdf-depth", "nested more than 64 deep", light, func(testing.TB) []byte {
			return signedPDF("/A"+string(repeat("[", 100_000))+string(repeat("]", 100_000)), 1)
		}),
		around("pdf-revisions", "number more than 1000", light, pdf.MaxRevisions, func(_ testing.TB, n int) []byte { return signedPDF(oneField, n) }),
		around("pdf-signatures", "more than 256 signatures", light, pades.MaxSignatures, func(_ testing.TB, n int) []byte {
			var fields [][]byte
			for i := range n {
				fields = append(fields, signedField(i))
			}
			return signedPDF("/AcroForm<</Fields["+string(pdfRefs(n))+"]>>", 1, fields...)
		}),
		past("pdf-declared-length", "no usable length", light, func(testing.TB) []byte { return withStore([]byte("<</Length 999999999999>>\nstream\n\nendstream"), 1) }),
		around("pdf-objects", "more than 2000000 objects", heavy, pdf.MaxObjects, func(t testing.TB, n int) []byte {
			out := signedPDF(oneField, 1)
			stream := pdfStream(t, fmt.Sprintf("/Type/XRef/W[1 1 1]/Size %d/Root 1 0 R", n), repeat("\x02\x01\x01", n))
			return fmt.Appendf(out, "3 0 obj\n%s\nendobj\nstartxref\n%d\n%%%%EOF\n", stream, len(out))
		}),
		past("pdf-object-size", "its objects", heavy, func(testing.TB) []byte { return signedPDF("/A["+string(repeat("0 ", pdf.MaxObjectSize/2))+"]", 1) }),
		past("pdf-parsed", "its objects", light, func(testing.TB) []byte { return withStore(wrap("[", repeat("<<>>", 100), "]"), 4000) }),
		around("pdf-stream", "streams are limited", heavy, pdf.MaxStreamSize, func(t testing.TB, n int) []byte { return withStore(pdfStream(t, "", make([]byte, n)), 1) }),
		past("pdf-streams", "streams are limited", heavy, func(t testing.TB) []byte { return withStore(pdfStream(t, "", make([]byte, pdf.MaxStreamSize-1)), 100) }),
	)
}
