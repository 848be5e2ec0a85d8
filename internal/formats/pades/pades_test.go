package pades

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"example.com/archived/internal/ber"
	"example.com/archived/internal/cms"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/ltv"
	"example.com/archived/internal/pki/pkitest"
	"example.com/archived/internal/pki/verdict"
)

const year = 365 * 24 * time.Hour

func want(t *testing.T, r verdict.Report, status verdict.Status, intact bool, codes ...string) {
	t.Helper()
	if r.Status != status || r.Intact != intact || slices.ContainsFunc(codes, func(code string) bool { return !r.Has(code) }) {
		t.Errorf("want %s, intact %t, with %v; got intact %t, %+v", status, intact, codes, r.Intact, r.Verdict)
	}
}

func (b *builder) replace(old, replacement string) {
	if !bytes.Contains(b.data, []byte(old)) {
		b.t.Fatalf("the file has no %q", old)
	}
	b.data = bytes.Replace(b.data, []byte(old), []byte(replacement), 1)
}

func TestEveryEncoding(t *testing.T) {
	rsa := func(h pki.Hash) func(*builder) {
		return func(b *builder) {
			b.signer.Scheme = pki.Scheme{Family: pki.RSAPKCS1, Hash: h}
			b.value = fmt.Sprintf("/Cert[<%x><%x>]", b.signer.Certificate().Raw, b.Root.Certificate().Raw)
			b.seal(filterRSA, func(signed []byte) []byte { return ber.Encode(ber.OctetString, must(b.signer.Sign(signed))) })
		}
	}
	key := pkitest.Key(newBuilder(t, pkitest.RSA(2048)).signer.Key)
	for name, c := range map[string]struct {
		sign func(*builder)
		sha1 bool
	}{
		"CAdES":      {sign: (*builder).sign},
		"PKCS #7":    {sign: func(b *builder) { b.seal(filterDetached, b.detached) }},
		"time-stamp": {sign: (*builder).stamp},
		"RSA":        {sign: rsa(pki.SHA512)},
		"RSA SHA-1":  {rsa(pki.SHA1), true},
		"SHA-1": {func(b *builder) {
			b.seal(filterSHA1, func(signed []byte) []byte { return b.attached(pki.SHA1.Sum(signed)) })
		}, true},
	} {
		t.Run(name, func(t *testing.T) {
			b := newBuilder(t, key)
			c.sign(b)
			if c.sha1 {
				want(t, b.verify(b.online()), verdict.Indeterminate, true, "algorithm-ended")
			} else {
				want(t, b.verify(b.online()), verdict.Valid, true)
			}
			want(t, b.verify(ltv.Options{At: b.Now()}), verdict.Indeterminate, true, pki.CodeNoAnchor)
			if claimed := b.verify(b.offline()).Signatures[0].ClaimedTime; !claimed.Equal(pkitest.Date(2020, 1, 1).Add(11 * time.Hour)) {
				t.Errorf("claimed time %v", claimed)
			}
			b.replace("Pay 100", "Pay 900")
			want(t, b.verify(b.online()), verdict.Invalid, false)
		})
	}
}

func TestValuesThatProveNothing(t *testing.T) {
	for name, c := range map[string]struct {
		filter string
		value  func(b *builder, signed []byte) []byte
		status verdict.Status
	}{
		"a signature over attached content": {filterCAdES, func(b *builder, _ []byte) []byte { return b.attached([]byte("other")) }, verdict.Invalid},
		"room that was never filled":        {filterCAdES, func(*builder, []byte) []byte { return nil }, verdict.Invalid},
		"a token that is none":              {filterStamp, (*builder).detached, verdict.Indeterminate},
		"RSA without a certificate":         {filterRSA, (*builder).detached, verdict.Indeterminate},
		"an unknown encoding":               {"Vendor.own", (*builder).detached, verdict.Indeterminate},
	} {
		t.Run(name, func(t *testing.T) {
			b := newBuilder(t)
			b.seal(c.filter, func(signed []byte) []byte { return c.value(b, signed) })
			want(t, b.verify(b.online()), c.status, false)
		})
	}
}

// Each signature here matches the bytes that its ranges name.
func TestByteRangesMustCoverAllButTheValue(t *testing.T) {
	for name, bend := range map[string]func(n *[4]int){
		"the start is left out":  func(n *[4]int) { n[0], n[1] = 9, n[1]-9 },
		"the gap starts earlier": func(n *[4]int) { n[1] -= 4 },
		"the gap ends later":     func(n *[4]int) { n[2], n[3] = n[2]+1, n[3]-1 },
		"nothing is covered":     func(n *[4]int) { *n = [4]int{} },
	} {
		t.Run(name, func(t *testing.T) {
			b := newBuilder(t)
			b.addField(fmt.Sprintf("/FT/Sig/V %d 0 R", b.addValue(filterCAdES)))
			b.finish(b.detached, bend)
			want(t, b.verify(b.online()), verdict.Invalid, false, CodeByteRange)
		})
	}
	b := newBuilder(t)
	b.addField(fmt.Sprintf("/FT/Sig/V %d 0 R", b.addValue(filterCAdES)))
	b.finish(b.detached, func(n *[4]int) { n[3] -= 60 })
	want(t, b.verify(b.online()), verdict.Indeterminate, true, CodeChanged)
}

func TestDamagedFiles(t *testing.T) {
	for name, damage := range map[string]func(*builder){
		"cut short":       func(b *builder) { b.data = b.data[:len(b.data)-30] },
		"a byte inserted": func(b *builder) { b.replace("%PDF-1.7\n", "%PDF-1.7\r\n") },
	} {
		t.Run(name, func(t *testing.T) {
			b := newBuilder(t)
			b.save()
			b.sign()
			damage(b)
			want(t, b.verify(b.online()), verdict.Invalid, false, CodeByteRange)
		})
	}
}

const (
	visible   = "/Rect[0 0 595 842]"
	emptySign = "/FT/Sig" + visible
)

func TestLaterRevisions(t *testing.T) {
	// with makes a change in the same revision as a time-stamp, which does not excuse it.
	with := func(change func(*builder)) func(*builder) { return func(b *builder) { change(b); b.stamp() } }
	edit := func(n int, old, replacement string) func(*builder) {
		return with(func(b *builder) { b.edit(n, old, replacement) })
	}
	appended := func(text string) func(*builder) { return func(b *builder) { b.data = append(b.data, text...) } }
	const emptyField = formObject + 1
	fillIn := func(b *builder, filter string, value func([]byte) []byte) {
		b.edit(emptyField, "/FT/Sig", fmt.Sprintf("/FT/Sig/V %d 0 R/AP<<>>", b.addValue(filter)))
		b.finish(value, nil)
	}
	harmless := map[string]func(*builder){
		"a line end":            appended("\r\n"),
		"a signature":           (*builder).sign,
		"a visible signature":   func(b *builder) { b.widget = visible; b.sign() },
		"an empty field signed": func(b *builder) { fillIn(b, filterCAdES, b.detached) },
		"status and time-stamp": func(b *builder) { b.addStatus(inDSS); b.stamp(); b.addStatus(inVRI) },
		"a new date":            edit(infoObject, "D:2020", "D:2021"),
		"another notation":      edit(infoObject, "(Invoice)", "<496E766F696365>"),
		"a rounded number":      edit(pageObject, "595.276 842", "595.27601 842.0"),
		"a font for the form":   edit(formObject, "/Font<<", "/Font<</F2<</BaseFont/Symbol>>"),
		"contents repeated":     edit(contentsObject, "Pay", "Pay"),
	}
	harmful := map[string]func(*builder){
		"text":                    appended("Pay 900"),
		"a comment":               appended("% Pay 900\n"),
		"much text":               appended(strings.Repeat("x", 20_000)),
		"text after a revision":   func(b *builder) { b.addStatus(inDSS); appended("% Pay 900\n")(b) },
		"an unlisted object":      with(func(b *builder) { b.write(contentsObject, stream("", "Pay 900")) }),
		"an idle revision":        func(b *builder) { b.add("(Pay 900)"); b.save() },
		"new contents":            edit(contentsObject, "100", "900"),
		"other contents":          with(func(b *builder) { b.edit(pageObject, "4 0 R", fmt.Sprint(b.add(stream("", "Pay 900")), " 0 R")) }),
		"a new title":             edit(infoObject, "Invoice", "Receipt"),
		"a page removed":          edit(pagesObject, "3 0 R", ""),
		"a page cropped":          edit(pageObject, "/Contents", "/CropBox[0 0 9 9]/Contents"),
		"a key given twice":       edit(pageObject, "/Contents", "/Contents 5 0 R/Contents"),
		"a font replaced":         edit(formObject, "Helvetica", "Symbol"),
		"a form drawn anew":       edit(formObject, "/Fields", "/NeedAppearances true/Fields"),
		"an absent object filled": with(func(b *builder) { b.set(900, "<</S/JavaScript>>") }),
		"an annotation": with(func(b *builder) {
			b.edit(pageObject, "/Annots[", fmt.Sprint("/Annots[", b.add("<</Subtype/FreeText>>"), " 0 R "))
		}),
		"a text field":                    with(func(b *builder) { b.addField("/FT/Tx/V(900)") }),
		"an unsigned cover":               with(func(b *builder) { b.addField(emptySign) }),
		"a cover under the old signature": with(func(b *builder) { b.addField(fmt.Sprintf("%s/V %d 0 R", emptySign, emptyField+1)) }),
		"an empty field redrawn":          edit(emptyField, "/FT/Sig", "/FT/Sig/AP<<>>"),
		"an empty field stamped":          func(b *builder) { fillIn(b, filterStamp, b.token) },
		"a visible time-stamp":            func(b *builder) { b.widget = visible; b.stamp() },
		"a signature with actions":        func(b *builder) { b.widget = "/AA<<>>"; b.sign() },
		"the signature removed":           func(b *builder) { b.set(formObject, "<</Fields[]>>"); b.save() },
		"a change taken back":             func(b *builder) { edit(contentsObject, "100", "900")(b); edit(contentsObject, "900", "100")(b) },
		"the history cut off": func(b *builder) {
			b.section = 0
			for n, body := range b.objects {
				if n <= emptyField {
					b.set(n, body)
				}
			}
			b.save()
		},
	}
	for _, compressed := range []bool{false, true} {
		for status, changes := range map[verdict.Status]map[string]func(*builder){verdict.Valid: harmless, verdict.Indeterminate: harmful} {
			for name, change := range changes {
				t.Run(fmt.Sprintf("%s, compressed %t", name, compressed), func(t *testing.T) {
					b := newBuilder(t)
					b.compressed = compressed
					b.addField(emptySign)
					b.sign()
					change(b)
					r := b.verify(b.online())
					want(t, r, status, true, CodeBytesAdded)
					if r.Signatures[0].Has(CodeChanged) != (status != verdict.Valid) {
						t.Errorf("the first signature: %+v", r.Signatures[0].Verdict)
					}
				})
			}
		}
	}
}

func TestASignatureAfterAChangeIsValidByItself(t *testing.T) {
	b := newBuilder(t)
	b.sign()
	b.edit(contentsObject, "100", "900")
	b.sign()
	if r := b.verify(b.online()); len(r.Signatures) != 2 || r.Signatures[0].Status != verdict.Indeterminate || r.Signatures[1].Status != verdict.Valid {
		t.Errorf("%+v", r)
	}
}

func TestCertificationThatAllowsNoChange(t *testing.T) {
	b := newBuilder(t)
	b.value = "/Reference[<</TransformMethod/DocMDP/TransformParams<</P 1>>>>]"
	b.sign()
	b.addStatus(inDSS)
	b.stamp()
	want(t, b.verify(b.online()), verdict.Valid, true)
	b.sign()
	want(t, b.verify(b.online()), verdict.Indeterminate, true, CodeChanged)
}

func TestDocumentTimestampsCarryASignatureOffline(t *testing.T) {
	for _, layout := range []string{inDSS, inVRI} {
		b := newBuilder(t)
		signed := b.Now()
		b.sign()
		b.stamp()
		b.addStatus(layout)
		b.Advance(8 * year)
		unrenewed := slices.Clone(b.data)
		b.addStatus(layout)
		b.tsa = b.Root.NewTSA("Second TSA")
		b.stamp()
		b.Advance(8 * year)

		r := b.verify(b.offline())
		want(t, r, verdict.Valid, true)
		if s := r.Signatures[0]; len(r.Signatures) != 1 || s.Level != "A" || len(s.Timestamps) != 2 || s.ProvenTime.Sub(signed) > time.Minute {
			t.Errorf("%+v", r.Signatures)
		}
		b.data = unrenewed
		want(t, b.verify(b.offline()), verdict.Indeterminate, true, "lapsed")
	}
}

func TestADocumentTimestampProvesNothingAfterIt(t *testing.T) {
	b := newBuilder(t)
	b.stamp()
	b.sign()
	b.addStatus(inDSS)
	b.Advance(3 * year)
	r := b.verify(b.offline())
	if len(r.Signatures) != 2 || r.Signatures[0].Status != verdict.Valid || !r.Signatures[1].Has(pki.CodeExpired) || !r.Signatures[1].ProvenTime.IsZero() {
		t.Errorf("%+v", r)
	}
}

func TestRevocationAttribute(t *testing.T) {
	for tag, status := range []func(*builder) []byte{
		func(b *builder) []byte { return b.Root.CRL(b.Now()).Raw },
		func(b *builder) []byte { return b.Root.OCSP(b.signer.Certificate(), b.Now()).Full() },
	} {
		b := newBuilder(t)
		attribute := cms.EncodeAttribute(oidRevocationArchival, ber.Seq(ber.Encode(ber.Context(byte(tag)), ber.Seq(status(b)))))
		b.seal(filterDetached, func(signed []byte) []byte { return detach(b.attached(signed, attribute)) })
		want(t, b.verify(b.offline()), verdict.Valid, true)
	}
	b := newBuilder(t)
	b.sign()
	want(t, b.verify(b.offline()), verdict.Indeterminate, true, pki.CodeNoStatus)
}

func TestEncryptedFiles(t *testing.T) {
	b := newBuilder(t)
	b.compressed, b.trailer = true, "/Encrypt<</V 5>>"
	b.sign()
	want(t, b.verify(b.online()), verdict.Valid, true, "structure-unreadable")
	b.stamp()
	want(t, b.verify(b.online()), verdict.Indeterminate, true, CodeChanged)
}

// countingReader counts the bytes read, and fails once there are more than limit.
type countingReader struct {
	io.ReaderAt
	read, limit int
}

var errDisk = errors.New("input/output error")

func (c *countingReader) ReadAt(p []byte, offset int64) (int, error) {
	if c.read += len(p); c.read > c.limit {
		return 0, errDisk
	}
	return c.ReaderAt.ReadAt(p, offset)
}

func TestUnsignedFiles(t *testing.T) {
	signed := newBuilder(t)
	signed.sign()
	for name, build := range map[string]func(*builder){
		"plain":               func(*builder) {},
		"an empty field":      func(b *builder) { b.addField(emptySign) },
		"a signed attachment": func(b *builder) { b.add(stream("/Type/EmbeddedFile", string(signed.data))) },
		"the word in a text":  func(b *builder) { b.edit(infoObject, "Invoice", "/ByteRange [0 1 2 3]") },
		"usage rights":        func(b *builder) { b.add("<</ByteRange[0 1 2 3]/Contents<00>/Reference[<</TransformMethod/UR3>>]>>") },
		"large":               func(b *builder) { b.add(stream("", strings.Repeat("x", 2*searchFirst))) },
	} {
		b := newBuilder(t)
		build(b)
		b.save()
		r, size := b.reader()
		if _, err := Verify(t.Context(), &countingReader{ReaderAt: r, limit: 200_000}, size, b.offline()); !errors.Is(err, ErrUnsigned) {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestAFailingDiskIsAnErrorAndNoVerdict(t *testing.T) {
	b := newBuilder(t)
	b.sign()
	b.addStatus(inDSS)
	b.stamp()
	r, size := b.reader()
	whole := &countingReader{ReaderAt: r, limit: 1 << 30}
	want(t, must(Verify(t.Context(), whole, size, b.offline())), verdict.Valid, true)
	for limit := 0; limit < whole.read; limit += whole.read / 40 {
		if _, err := Verify(t.Context(), &countingReader{ReaderAt: r, limit: limit}, size, b.offline()); !errors.Is(err, errDisk) {
			t.Errorf("after %d bytes: %v", limit, err)
		}
	}
}

func TestLimits(t *testing.T) {
	for name, damage := range map[string]func(*builder){
		"revisions in a loop": func(b *builder) { b.section = len(b.data); clear(b.pending); b.save() },
		"deep nesting":        func(b *builder) { b.set(pageObject, strings.Repeat("[", 100_000)); b.save() },
		"too many objects": func(b *builder) {
			b.data = fmt.Appendf(b.data, "xref\n0 999999999\nstartxref\n%d\n%%%%EOF", len(b.data))
		},
		"a stream's own length": func(b *builder) {
			b.set(contentsObject, "<</Length 4 0 R>>\nstream\nx\nendstream")
			b.save()
		},
	} {
		t.Run(name, func(t *testing.T) {
			b := newBuilder(t)
			b.sign()
			damage(b)
			want(t, b.verify(b.online()), verdict.Indeterminate, true, CodeChanged)
		})
	}
	b := newBuilder(t)
	b.add("[" + strings.Repeat("/ByteRange", 5*MaxSignatures) + "]")
	b.sign()
	want(t, b.verify(b.online()), verdict.Indeterminate, false, "unsupported")
}

func TestCollect(t *testing.T) {
	b := newBuilder(t)
	b.sign()
	sealed := b.Advance(time.Hour)
	collect := func(opts ltv.Options) ltv.Collection {
		r, size := b.reader()
		return must(Collect(t.Context(), r, size, ltv.CollectOptions{Options: opts, Sealed: sealed, Grace: 24 * time.Hour}))
	}
	if c := collect(b.offline()); c.State != ltv.Waiting || c.Reasons[0].Code != pki.CodeNoStatus || !c.RetryAt.After(b.Now()) {
		t.Errorf("offline: %+v", c)
	}
	if c := collect(b.online()); c.State != ltv.Waiting || !c.RetryAt.Equal(sealed.Add(24*time.Hour)) || len(c.Data.CRLs)+len(c.Data.OCSP) == 0 {
		t.Errorf("within the grace period: %+v", c)
	}
	b.Advance(25 * time.Hour)
	c := collect(b.online())
	if c.State != ltv.Done {
		t.Errorf("after it: %+v", c)
	}
	b.Advance(20 * year)
	want(t, b.verify(ltv.Options{At: sealed, Trust: b.Trust(), Data: c.Data}), verdict.Valid, true)

	b.replace("Pay 100", "Pay 900")
	if c := collect(b.online()); c.State != ltv.Impossible {
		t.Errorf("a changed file: %+v", c)
	}
}

func TestNoChangedByteOfARevisionStaysValid(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for _, compressed := range []bool{false, true} {
		b := newBuilder(t)
		b.compressed = compressed
		b.sign()
		b.addStatus(inDSS)
		b.stamp()
		sound, value := b.data, bytes.LastIndex(b.data, []byte("/Contents<"))
		for tried := 0; tried < 150; {
			at := random.IntN(len(sound))
			// The last value is covered by nothing, and the padding of the others is all alike.
			if at > value && at < value+2*valueRoom+12 || bytes.HasPrefix(sound[at:], []byte("00000000000")) {
				continue
			}
			tried++
			b.data = slices.Clone(sound)
			b.data[at] ^= 1 << random.IntN(8)
			r, size := b.reader()
			if report, err := Verify(t.Context(), r, size, b.offline()); err != nil && !errors.Is(err, ErrUnsigned) || report.Status == verdict.Valid {
				t.Errorf("byte %d, in %q: %v, %+v", at, sound[max(0, at-20):at+1], err, report.Verdict)
			}
		}
	}
}

func FuzzVerify(f *testing.F) {
	var b *builder
	for _, compressed := range []bool{false, true} {
		b = newBuilder(f)
		b.compressed = compressed
		b.sign()
		b.addStatus(inDSS)
		b.stamp()
		f.Add(b.data)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		r, err := Verify(t.Context(), bytes.NewReader(data), int64(len(data)), b.offline())
		if err != nil && !errors.Is(err, ErrUnsigned) || r.Status == verdict.Valid && !bytes.Contains(data, []byte("Pay 100")) {
			t.Errorf("%v: %+v", err, r)
		}
	})
}

// BenchmarkLargeFile sets a file of 64 MiB, signed and not, beside hashing it once.
func BenchmarkLargeFile(b *testing.B) {
	file := newBuilder(b)
	file.add(stream("", strings.Repeat("/Image data ", 64<<20/12)))
	file.save()
	unsigned := len(file.data)
	file.sign()
	verify := func(size int) func() {
		return func() { _, _ = Verify(b.Context(), bytes.NewReader(file.data), int64(size), file.offline()) }
	}
	for name, run := range map[string]func(){"peer-sha256": func() { pki.SHA256.Sum(file.data) }, "signed": verify(len(file.data)), "unsigned": verify(unsigned)} {
		b.Run(name, func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				run()
			}
		})
	}
}

// Whoever prepares a file for signing can plant the cross-reference section of a later revision in it.
func TestASignatureAnswersForNoWidgetOfALaterRevision(t *testing.T) {
	b := newBuilder(t)
	planted := len(b.data)
	b.data = append(b.data, strings.Repeat(" ", 1000)...)
	b.sign()
	end, value := len(b.data), b.count-1
	b.addField(fmt.Sprintf("/FT/Sig/V %d 0 R/Rect[0 0 595 842]", value))
	b.save()
	copy(b.data[planted:], b.data[b.section:bytes.LastIndex(b.data, []byte("startxref"))])
	b.data = fmt.Appendf(b.data[:b.section], "startxref\n%d\n%%%%EOF\n", planted)
	gap := bytes.Index(b.data, []byte("/Contents<")) + len("/Contents")
	signature := b.detached(slices.Concat(b.data[:gap], b.data[gap+2*valueRoom+2:end]))
	copy(b.data[gap+1:], fmt.Sprintf("%x%s", signature, strings.Repeat("00", valueRoom-len(signature))))
	if r := b.verify(b.online()); r.Status != verdict.Indeterminate || !r.Intact || !r.Has(CodeChanged) {
		t.Errorf("got %v", r.Verdict)
	}
}

// With NeedAppearances a reader draws the fields anew, in whatever fonts the form has by then.
func TestAFormThatIsDrawnAnewKeepsItsFonts(t *testing.T) {
	for _, edit := range [][2]string{{"/DR<</Font<<", "/DR<</Font<</F2<</BaseFont/Symbol>>"}, {"/DR", "/DA(/F1 0 Tf 1 g)/DR"}} {
		for entry, want := range map[string]verdict.Status{"": verdict.Valid, "/NeedAppearances true": verdict.Indeterminate} {
			b := newBuilder(t)
			b.edit(formObject, "/Fields", entry+"/Fields")
			b.addField("/FT/Tx/V(100)/Rect[0 0 99 20]")
			b.sign()
			b.edit(formObject, edit[0], edit[1])
			b.stamp()
			if r := b.verify(b.online()); r.Status != want {
				t.Errorf("%q, then %q: %v", entry, edit[1], r.Verdict)
			}
		}
	}
}
