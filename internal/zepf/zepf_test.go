package zepf

import (
	"bytes"
	"context"
	"encoding/base64"
	"errors"
	"slices"
	"strings"
	"testing"

	"example.com/archived/internal/formats/signtest"
	"example.com/archived/internal/formats/zipfile"
	"example.com/archived/internal/formats/zipfile/ziptest"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/ltv"
	"example.com/archived/internal/pki/pkitest"
	"example.com/archived/internal/pki/tsp"
	"example.com/archived/internal/pki/verdict"
	"example.com/archived/internal/testenv"
)

type (
	file  = ziptest.File
	files = ziptest.Files
)

const dir = "D20300101000000Z/"

var (
	text     = ziptest.Text
	envelope = text(dir+"M20300101000000Z.eml", "Content-Type: multipart/mixed; boundary=b\r\n\r\n"+
		"--b\r\nContent-Type: application/pdf; name=request.pdf\r\n\r\none\r\n"+
		"--b\r\nContent-Type: text/plain\r\nContent-Disposition: filename=\"annex.txt\"\r\n\r\ntwo\r\n--b--\r\n")
)

func read(t testing.TB, data []byte) (*Container, error) {
	return Read(t.Context(), signtest.Must(zipfile.Open(bytes.NewReader(data), int64(len(data))))(t))
}

func verify(t testing.TB, f files, o ltv.Options) verdict.Report {
	t.Helper()
	return signtest.Must(signtest.Must(read(t, f.Zip(t)))(t).Verify(t.Context(), o, nil))(t)
}

func upgrade(t *testing.T, f files, o ltv.UpgradeOptions) (files, ltv.UpgradeResult) {
	t.Helper()
	var out bytes.Buffer
	result := signtest.Must(signtest.Must(read(t, f.Zip(t)))(t).Upgrade(t.Context(), &out, o))(t)
	if result.Changed != (out.Len() > 0) {
		t.Fatalf("Changed is %v, and %d bytes were written", result.Changed, out.Len())
	} else if !result.Changed {
		return f, result
	}
	return ziptest.Unzip(t, out.Bytes()), result
}

func crl(w *signtest.World) file {
	return file{Name: dir + "Revocation/CRL20300101000000Z.der", Data: w.Root.CRL(w.Now()).Raw}
}

func detached(w *signtest.World, name string, content file) file {
	return file{Name: name, Data: w.Detached(content.Data, 1)}
}

// layouts returns containers of every shape. All but the last two start with a signed document.
func layouts(w *signtest.World) map[string]files {
	plain := text("data.txt", "plain")
	signedMail := "Content-Type: application/pkcs7-mime; smime-type=signed-data\r\nContent-Transfer-Encoding: base64\r\n\r\n" +
		base64.StdEncoding.EncodeToString(w.Attached(envelope.Data)) + "\r\n"
	return map[string]files{
		"by the book":         {envelope, detached(w, dir+"S20300101000000Z.p7s", envelope)},
		"no main directory":   {{Name: "m20300101000000z.EML", Data: envelope.Data}, detached(w, "s20300101000000z.P7S", envelope)},
		"backslashes":         {{Name: `D20300229000000Z\data.txt`, Data: plain.Data}, detached(w, `D20300229000000Z\S20300229000000Z.p7s`, plain)},
		"free names":          {plain, detached(w, "podpis.p7s", plain)},
		"crossed numbers":     {envelope, detached(w, dir+"S20300101000000Z.p7s", plain), detached(w, dir+"S20300101000000Z1.p7s", envelope), plain},
		"XAdES by name":       {envelope, text(dir+"S20300101000000Z.xml", w.XAdES("s", file{Name: "M20300101000000Z.eml", Data: envelope.Data}))},
		"XAdES by digest":     {envelope, text(dir+"S20300101000000Z.xml", w.XAdES("s", file{Name: "odmeny.eml", Data: envelope.Data}))},
		"attached, named A":   {{Name: dir + "A20300101000000Z.p7m", Data: w.Attached(envelope.Data)}},
		"attached, in S/MIME": {text(dir+"M20300101000000Z.eml", signedMail)},
	}
}

func TestLayouts(t *testing.T) {
	w := signtest.New(t)
	for name, bare := range layouts(w) {
		good := bare.With(crl(w))
		if r := verify(t, good, w.Offline()); r.Status != verdict.Valid || !r.Intact {
			t.Errorf("%s: %v", name, r.Verdict)
		} else if conforms := name != "free names" && name != "attached, named A"; r.Profiles[0].Conforms != conforms {
			t.Errorf("%s: %v", name, r.Profiles)
		}
		if r := verify(t, bare, w.Offline()); r.Status != verdict.Indeterminate {
			t.Errorf("%s, without the CRL: %v", name, r.Verdict)
		}
		if r := verify(t, good.With(text(dir+"extra.pdf", "slipped in")), w.Offline()); r.Status != verdict.Indeterminate || !r.Intact || !r.Has("unsigned-entries") {
			t.Errorf("%s, with an entry added: %v", name, r.Verdict)
		}
		if r := verify(t, good.With(text(dir+"OTHER/note.txt", "aside")), w.Offline()); r.Status != verdict.Valid || !r.Has("unsigned-extras") {
			t.Errorf("%s, with an additional file: %v", name, r.Verdict)
		}
		if strings.HasPrefix(name, "attached") {
			continue
		}
		if r := verify(t, good.With(text(good[0].Name, "changed")), w.Offline()); r.Intact || r.Status == verdict.Valid || r.Status != verdict.Invalid && name != "XAdES by digest" {
			t.Errorf("%s, changed: %v", name, r.Verdict)
		}
		if r := verify(t, good[1:], w.Offline()); r.Intact || !r.Has("content-missing") {
			t.Errorf("%s, without the document: %v", name, r.Verdict)
		}
	}
}

func TestEnvelopeIsListed(t *testing.T) {
	w := signtest.New(t)
	for _, name := range []string{"by the book", "attached, named A", "attached, in S/MIME"} {
		holds := verify(t, layouts(w)[name], w.Offline()).Entries[0].Holds
		if !slices.Equal(holds, []string{`attachment "request.pdf"`, `attachment "annex.txt"`}) {
			t.Errorf("%s: %q", name, holds)
		}
	}
}

func TestEveryKindOfValidationData(t *testing.T) {
	w := signtest.New(t)
	c := w.Root.NewSigner("Somebody").Chain[0]
	response := w.Root.OCSP(c, w.Now())
	for _, der := range [][]byte{c.Raw, pki.EncodePEM(c), response.Basic, response.Full(), crl(w).Data} {
		got := signtest.Must(read(t, files{{Name: dir + "C20300101000000Z.der", Data: der}}.Zip(t)))(t)
		if got.Data.Len() != 1 || got.Members[0].Role != verdict.RoleData {
			t.Errorf("%x… is taken for a %s", der[:8], got.Members[0].Role)
		}
	}
	disguised := text(dir+"invoice.html", "<p>Pay here</p>\n"+string(pki.EncodePEM(c)))
	if r := verify(t, layouts(w)["by the book"].With(crl(w)).With(disguised), w.Offline()); !r.Has("unsigned-entries") {
		t.Errorf("a page with a certificate in it: %v", r.Verdict)
	}
}

func TestPolicyInsideIsUsed(t *testing.T) {
	all := ziptest.Unzip(t, testenv.CorpusFile(t, "sk/zepf/Signature-C-SK-37.zip"))
	o := ltv.Options{At: pkitest.Date(2014, 1, 1)}
	with, without := verify(t, all, o), verify(t, all.Without(all[1].Name), o)
	if with.Signatures[0].Policy.Source != verdict.PolicyEnclosed || without.Signatures[0].Policy.Source != "" {
		t.Errorf("with the entry %+v, without it %+v", with.Signatures[0].Policy, without.Signatures[0].Policy)
	}
}

func TestWhatIsNoZEPf(t *testing.T) {
	for _, f := range []files{{text("word/document.xml", "<a/>")}, {text("mail.eml", string(envelope.Data))}} {
		if _, err := read(t, f.Zip(t)); !errors.Is(err, ErrNotZEPf) {
			t.Errorf("%s: %v", f[0].Name, err)
		}
	}
	for code, f := range map[string]files{"no-signature": {envelope}, "malformed": {envelope, text(dir+"S20300101000000Z.p7s", "damaged")}} {
		if r := verify(t, f, ltv.Options{}); r.Intact || !r.Has(code) {
			t.Errorf("%s: %v", code, r.Verdict)
		}
	}
}

func TestUpgrade(t *testing.T) {
	w := signtest.New(t)
	for name, before := range layouts(w) {
		after, result := upgrade(t, before, w.Online())
		later := w.Offline()
		later.At = later.At.Add(5 * signtest.Year)
		r := verify(t, after, later)
		if result.State != ltv.Done || r.Status != verdict.Valid || slices.ContainsFunc(r.Signatures, func(s verdict.Signature) bool { return s.Level != "A" }) {
			t.Errorf("%s: %+v, then %v", name, result.Progress, r.Verdict)
		}
		for i, e := range r.Entries {
			if after[i].Name != before[i].Name || bytes.Equal(after[i].Data, before[i].Data) != (e.Role == verdict.RoleDocument) {
				t.Errorf("%s: %s was renamed, or changed when it should not have, or not when it should", name, e.Name)
			}
		}
	}
}

func TestCoveredSignatureKeepsItsBytes(t *testing.T) {
	w := signtest.New(t)
	inner := file{Name: dir + "letter.p7m", Data: w.Attached([]byte("letter"))}
	after, result := upgrade(t, files{inner, detached(w, dir+"S20300101000000Z.p7s", inner)}, w.Online())
	if r := verify(t, after, w.Offline()); !r.Intact || !result.Changed || !bytes.Equal(after[0].Data, inner.Data) || result.Reasons[len(result.Reasons)-1].Code != "kept-as-covered" {
		t.Errorf("%+v, then %v", result, r.Verdict)
	}
}

// tiring issues so many tokens, and then fails.
type tiring struct {
	*pkitest.TSA
	tokens int
}

func (s tiring) Stamp(ctx context.Context, h pki.Hash, digest []byte) (*tsp.Token, error) {
	if s.Issued() == s.tokens {
		return nil, errors.New("out of order")
	}
	return s.TSA.Stamp(ctx, h, digest)
}

func TestPaidTimestampsAreKept(t *testing.T) {
	w := signtest.New(t)
	o := w.Online()
	o.Stamper = tiring{w.TSA, 2}
	after, result := upgrade(t, layouts(w)["crossed numbers"], o)
	if r := verify(t, after, w.Offline()); result.State != ltv.Waiting || r.Signatures[0].Level != "A" || r.Signatures[1].Level != "B" {
		t.Errorf("%+v, then %+v", result, r.Signatures)
	}
}

func TestNamer(t *testing.T) {
	at := pkitest.Date(2030, 1, 1)
	n := NewNamer(at)
	got := []string{n.Typed(TypeCRL, at, ".der"), n.Typed(TypeCRL, at, ".der"), n.Typed(TypeIntegrity, at, ".p7m"),
		n.Document("in/a.pdf"), n.Document("A.pdf"), n.Other("a.pdf"), n.Document(".."), n.Document("policy"), n.Document("a\\b\xff"), n.Document("S20300101000000Z.txt")}
	for i, want := range []string{"Revocation/CRL20300101000000Z.der", "Revocation/CRL20300101000000Z1.der", "A20300101000000Z.p7m",
		"a.pdf", "A (1).pdf", "Other/a.pdf", "_..", "_policy", "a_b_", "_S20300101000000Z.txt"} {
		if got[i] != dir+want {
			t.Errorf("got %q, want %q", got[i], dir+want)
		}
	}
}

// FuzzEntries varies the entries and not the ZIP file, whose checksums would stop every change.
func FuzzEntries(f *testing.F) {
	w := signtest.New(f)
	for _, seed := range layouts(w) {
		last := seed[len(seed)-1]
		f.Add(seed[0].Name, seed[0].Data, last.Data)
	}
	f.Fuzz(func(t *testing.T, name string, first, second []byte) {
		data := files{{Name: "x" + name + "x", Data: first}, {Name: dir + "S20300101000000Z.p7s", Data: second}}.Zip(t)
		a, err := zipfile.Open(bytes.NewReader(data), int64(len(data)))
		if _, refused := zipfile.Refusal(err); refused {
			return
		}
		r := signtest.Must(signtest.Must(Read(t.Context(), a))(t).Verify(t.Context(), ltv.Options{At: w.Now()}, nil))(t)
		if r.Status == verdict.Valid || len(r.Reasons) == 0 {
			t.Fatalf("with no trust anchor: %v", r.Verdict)
		}
	})
}

// A copy of a good signature can carry a page, which is what its name makes a reader open.
func TestADocumentCannotHideBehindASignature(t *testing.T) {
	w := signtest.New(t)
	good := layouts(w)["by the book"].With(crl(w))
	page := file{Name: dir + "invoice.html", Data: slices.Concat(good[1].Data, []byte("<p>Pay here</p>"))}
	if r := verify(t, good.With(page), w.Offline()); r.Status != verdict.Indeterminate || !r.Has("disguised-entry") {
		t.Errorf("got %v", r.Verdict)
	}
}
