package pades

import (
	"bytes"
	"cmp"
	"compress/zlib"
	"encoding/hex"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"example.com/archived/internal/ber"
	"example.com/archived/internal/cms"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/cmssig"
	"example.com/archived/internal/pki/ltv"
	"example.com/archived/internal/pki/pkitest"
	"example.com/archived/internal/pki/verdict"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// The numbers of the objects that every test file starts with.
const (
	catalogObject = iota + 1
	pagesObject
	pageObject
	contentsObject
	infoObject
	formObject
)

// builder writes a PDF, revision by revision.
type builder struct {
	t testing.TB
	*pkitest.PKI
	signer *pki.Signer
	tsa    *pkitest.TSA
	// compressed makes it write cross-reference and object streams.
	compressed bool

	data             []byte
	objects, pending map[int]string
	count, section   int
	// trailer is added to the trailer, widget to the next signature's field, and value to its value.
	trailer, widget, value string
}

func newBuilder(t testing.TB, options ...pkitest.Option) *builder {
	p := pkitest.New(t, pkitest.Date(2020, 1, 1))
	p.Tick = time.Second
	b := &builder{
		t: t, PKI: p, signer: p.Root.NewSigner("Clerk", options...), tsa: p.Root.NewTSA("TSA"),
		data: []byte("%PDF-1.7\n"), objects: map[int]string{}, pending: map[int]string{},
	}
	b.add("<</Type/Catalog/Pages 2 0 R/AcroForm 6 0 R/OpenAction 900 0 R>>")
	b.add("<</Type/Pages/Kids[3 0 R]/Count 1>>")
	b.add("<</Type/Page/Parent 2 0 R/MediaBox[0 0 595.276 842]/Contents 4 0 R/Annots[]>>")
	b.add(stream("", "BT (Pay 100) Tj ET"))
	b.add("<</Title(Invoice)/ModDate(D:2020)>>")
	b.add("<</Fields[]/DR<</Font<</F1<</BaseFont/Helvetica>>>>>>>>")
	return b
}

func stream(entries, data string) string {
	return fmt.Sprintf("<<%s/Length %d>>\nstream\n%s\nendstream", entries, len(data), data)
}

func deflated(entries string, data []byte) string {
	var out bytes.Buffer
	w := zlib.NewWriter(&out)
	must(w.Write(data))
	w.Close()
	return stream(entries+"/Filter/FlateDecode", out.String())
}

func (b *builder) add(body string) int {
	b.count++
	b.set(b.count, body)
	return b.count
}

func (b *builder) set(n int, body string) { b.objects[n], b.pending[n] = body, body }

func (b *builder) edit(n int, old, replacement string) {
	if !strings.Contains(b.objects[n], old) {
		b.t.Fatalf("object %d has no %q", n, old)
	}
	b.set(n, strings.Replace(b.objects[n], old, replacement, 1))
}

func (b *builder) write(n int, body string) (offset int) {
	offset = len(b.data)
	b.data = fmt.Appendf(b.data, "%d 0 obj\n%s\nendobj\n", n, body)
	return offset
}

// save ends a revision.
func (b *builder) save() {
	trailer := "/Root 1 0 R/Info 5 0 R/Size 1000" + b.trailer
	if b.section != 0 {
		trailer += fmt.Sprint("/Prev ", b.section)
	}
	if b.compressed {
		b.saveCompressed(trailer)
	} else {
		table := "xref\n0 1\n0000000000 65535 f \n"
		for _, n := range slices.Sorted(maps.Keys(b.pending)) {
			table += fmt.Sprintf("%d 1\n%010d 00000 n \n", n, b.write(n, b.pending[n]))
		}
		b.section = len(b.data)
		b.data = fmt.Appendf(b.data, "%strailer\n<<%s>>\n", table, trailer)
	}
	b.data = fmt.Appendf(b.data, "startxref\n%d\n%%%%EOF\n", b.section)
	clear(b.pending)
}

func (b *builder) saveCompressed(trailer string) {
	pack, members := b.count+1, 0
	b.count += 2
	var index, head, body string
	var rows []byte
	row := func(n, kind, x, y int) {
		index += fmt.Sprint(n, " 1 ")
		rows = append(rows, byte(kind), byte(x>>24), byte(x>>16), byte(x>>8), byte(x), byte(y))
	}
	for _, n := range slices.Sorted(maps.Keys(b.pending)) {
		if text := b.pending[n]; strings.Contains(text, "stream") || strings.Contains(text, "/ByteRange") {
			row(n, 1, b.write(n, text), 0)
		} else {
			head, body = head+fmt.Sprintf("%d %d ", n, len(body)), body+text+" "
			row(n, 2, pack, members)
			members++
		}
	}
	row(pack, 1, b.write(pack, deflated(fmt.Sprintf("/Type/ObjStm/N %d/First %d", members, len(head)), []byte(head+body))), 0)
	b.section = b.write(pack+1, deflated("/Type/XRef/W[1 4 1]/Index["+index+"]"+trailer, rows))
}

// addField adds a field that is also its own widget on the page.
func (b *builder) addField(entries string) {
	n := b.add(fmt.Sprintf("<</Type/Annot/Subtype/Widget/P 3 0 R/T(field %d)%s>>", b.count, entries))
	b.edit(formObject, "/Fields[", fmt.Sprintf("/Fields[%d 0 R ", n))
	b.edit(pageObject, "/Annots[", fmt.Sprintf("/Annots[%d 0 R ", n))
}

const (
	rangeRoom = "[0 ********** ********** **********]"
	valueRoom = 6000
)

// addValue adds a signature dictionary with room for its byte ranges and its value.
func (b *builder) addValue(filter string) int {
	return b.add(fmt.Sprintf("<</Type/Sig/Filter/Adobe.PPKLite/SubFilter/%s/M(D:20200101120000+01'00')%s/Contents<%s>/ByteRange%s>>",
		filter, b.value, strings.Repeat("0", 2*valueRoom), rangeRoom))
}

// seal ends a revision with a new signature field.
func (b *builder) seal(filter string, value func(signed []byte) []byte) {
	b.addField(fmt.Sprintf("/FT/Sig/V %d 0 R%s", b.addValue(filter), cmp.Or(b.widget, "/Rect[0 0 0 0]")))
	b.widget, b.value = "", ""
	b.finish(value, nil)
}

// finish saves, and fills in the last signature dictionary. bend, if set, changes its byte ranges.
func (b *builder) finish(value func(signed []byte) []byte, bend func(n *[4]int)) {
	b.save()
	at := bytes.LastIndex(b.data, []byte(rangeRoom))
	start := bytes.LastIndex(b.data[:at], []byte("/Contents<")) + len("/Contents")
	end := start + 2*valueRoom + 2
	n := [4]int{0, start, end, len(b.data) - end}
	if bend != nil {
		bend(&n)
	}
	copy(b.data[at:], fmt.Sprintf("%-*s", len(rangeRoom), fmt.Sprint(n)))
	hex.Encode(b.data[start+1:end-1], value(slices.Concat(b.data[n[0]:n[0]+n[1]], b.data[n[2]:n[2]+n[3]])))
}

func (b *builder) attached(content []byte, attributes ...[]byte) []byte {
	return must(cmssig.Sign(b.signer, cms.OIDData, content, cmssig.SignOptions{Attributes: attributes, Named: b.signer.Chain[:1], Embedded: b.signer.Chain}))
}

// detach takes the content out of a SignedData.
func detach(der []byte) []byte {
	fields := cms.Raws(must(ber.NewReader(must(must(ber.Parse(der)).Children())[1].Body).Any().Children()))
	fields[2] = ber.Seq(ber.EncodeOID(cms.OIDData))
	return ber.Seq(ber.EncodeOID(cms.OIDSignedData), ber.Encode(ber.Context(0), ber.Seq(fields...)))
}

func (b *builder) detached(signed []byte) []byte { return detach(b.attached(signed)) }

func (b *builder) token(data []byte) []byte {
	return must(b.tsa.Stamp(b.t.Context(), pki.SHA256, pki.SHA256.Sum(data))).Raw
}

func (b *builder) sign()  { b.seal(filterCAdES, b.detached) }
func (b *builder) stamp() { b.seal(filterStamp, b.token) }

// addStatus ends a revision with a security store that holds the current CRL.
func (b *builder) addStatus(layout string) {
	crl := b.add(deflated("", b.Root.CRL(b.Advance(time.Second)).Raw))
	dss := b.add(fmt.Sprintf(layout, crl))
	before, _, _ := strings.Cut(strings.TrimSuffix(b.objects[catalogObject], ">>"), "/DSS")
	b.set(catalogObject, fmt.Sprintf("%s/DSS %d 0 R>>", before, dss))
	b.save()
}

const (
	inDSS = "<</CRLs[%d 0 R]>>"
	inVRI = "<</VRI<</ABCD<</CRL[%d 0 R]>>>>>>"
)

func (b *builder) offline() ltv.Options { return ltv.Options{At: b.Now(), Trust: b.Trust()} }

func (b *builder) online() ltv.Options {
	o := b.offline()
	o.Source = b.PKI
	return o
}

func (b *builder) reader() (io.ReaderAt, int64) { return bytes.NewReader(b.data), int64(len(b.data)) }

func (b *builder) verify(opts ltv.Options) verdict.Report {
	r, size := b.reader()
	return must(Verify(b.t.Context(), r, size, opts))
}
