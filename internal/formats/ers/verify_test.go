package ers

import (
	"bytes"
	"slices"
	"strings"
	"testing"
	"time"

	"example.com/archived/internal/ber"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/ltv"
	"example.com/archived/internal/pki/pkitest"
	"example.com/archived/internal/pki/verdict"
	"example.com/archived/internal/testenv"
)

// over returns a time-stamp whose token is over root, whatever the lists lead to.
func (o *office) over(h pki.Hash, root []byte, lists ...[][]byte) ArchiveTimestamp {
	o.Advance(time.Second)
	return ArchiveTimestamp{h, lists, must(o.Root.NewTSA("TSA").Stamp(o.t.Context(), h, root)).Raw}
}

// sorted is the RFC's rule for a list, written apart from the code under test.
func sorted(h pki.Hash, values ...[]byte) []byte {
	values = slices.Clone(values)
	slices.SortFunc(values, bytes.Compare)
	return h.Sum(bytes.Join(values, nil))
}

func list(values ...[]byte) [][]byte { return values }

func encode(chains ...[]ArchiveTimestamp) []byte { return (&Record{Chains: chains}).Marshal() }

func TestShapesOfOtherProducts(t *testing.T) {
	const h, next = pki.SHA256, pki.SHA512
	o := newOffice(t)
	d, x, y, z := h.Sum(document(1)), h.Sum([]byte("x")), h.Sum([]byte("y")), h.Sum([]byte("z"))
	one := func(t ArchiveTimestamp) []ArchiveTimestamp { return []ArchiveTimestamp{t} }
	first := one(o.over(h, d))
	// A renewal whose sorted and unsorted leaves differ.
	rehashed := func(first []ArchiveTimestamp) (digest, chains []byte) {
		return next.Sum(document(1)), next.Sum((&Record{Chains: [][]ArchiveTimestamp{first}}).sequence())
	}
	for digest, chains := rehashed(first); bytes.Compare(digest, chains) < 0; digest, chains = rehashed(first) {
		first = one(o.over(h, d))
	}
	digest, chains := rehashed(first)
	for name, c := range map[string]struct {
		record []byte
		status verdict.Status
		code   string
	}{
		"long lists":            {encode(one(o.over(h, sorted(h, sorted(h, x, d, y), z, x), list(x, d, y), list(z, x)))), verdict.Valid, ""},
		"lone value carried":    {encode(one(o.over(h, sorted(h, d, x), list(d), list(x)))), verdict.Valid, ""},
		"lone value hashed":     {encode(one(o.over(h, sorted(h, h.Sum(d), x), list(d), list(x)))), verdict.Valid, codeVariant},
		"carried value listed":  {encode(one(o.over(h, sorted(h, sorted(h, d, x), y), list(d, x), list(y, sorted(h, d, x))))), verdict.Valid, codeVariant},
		"unsorted renewal":      {encode(first, one(o.over(next, next.Sum(slices.Concat(digest, chains))))), verdict.Valid, ""},
		"sorted renewal":        {encode(first, one(o.over(next, sorted(next, digest, chains)))), verdict.Valid, codeVariant},
		"new hash in one chain": {encode(append(first[:1:1], o.over(next, next.Sum(first[0].Token)))), verdict.Valid, codeVariant},

		"wrong root":                 {encode(one(o.over(h, z, list(d, x)))), verdict.Invalid, "timestamp-broken"},
		"second list stands alone":   {encode(one(o.over(h, sorted(h, y, z), list(d, x), list(y, z)))), verdict.Invalid, "timestamp-broken"},
		"file in the second list":    {encode(one(o.over(h, sorted(h, sorted(h, x, y), d), list(x, y), list(d)))), verdict.Invalid, "digest-mismatch"},
		"two digests as one value":   {encode(one(o.over(h, sorted(h, d, slices.Concat(x, y)), list(d, slices.Concat(x, y))))), verdict.Invalid, "timestamp-broken"},
		"renewal of something else":  {encode(append(first[:1:1], o.over(h, x))), verdict.Invalid, "timestamp-broken"},
		"rehash without the chains":  {encode(first, one(o.over(next, digest))), verdict.Invalid, "renewal-mismatch"},
		"rehash of something else":   {encode(first, one(o.over(next, next.Sum(slices.Concat(chains, chains))))), verdict.Invalid, "renewal-mismatch"},
		"token that is none":         {encode(one(ArchiveTimestamp{Hash: h, Token: ber.Seq()})), verdict.Indeterminate, "timestamp-unchecked"},
		"no time-stamp":              {encode(), verdict.Invalid, "malformed"},
		"cut short":                  {encode(first)[:200], verdict.Invalid, "malformed"},
		"bytes after the record":     {append(encode(first), 0), verdict.Invalid, "malformed"},
		"version 2":                  {bytes.Replace(encode(first), ber.EncodeInt(1), ber.EncodeInt(2), 1), verdict.Indeterminate, "unsupported"},
		"more time-stamps than read": {encode(slices.Repeat(first, MaxTimestamps+1)), verdict.Indeterminate, "unsupported"},
	} {
		r := o.verify(c.record, 1)
		if r.Status != c.status || r.Intact != (c.status == verdict.Valid) || c.code != "" && !r.Has(c.code) || c.code == "" && r.Has(codeVariant) {
			t.Errorf("%s: want %s with %q, got %+v", name, c.status, c.code, r)
		}
	}
}

func TestEveryFileSuppliedMustBeCovered(t *testing.T) {
	o := newOffice(t)
	o.stamp(pki.SHA256, 1, 2)
	der := o.record(1).Marshal()
	if r := o.verify(der); r.Status != verdict.Indeterminate || r.Intact || !r.Has("content-missing") || !r.Signatures[0].ProvenTime.IsZero() {
		t.Errorf("with no file: %+v", r)
	}
	if r := o.verify(der, 1, 3); r.Status != verdict.Indeterminate || r.Intact || !r.Has("content-not-covered") {
		t.Errorf("with a stranger: %+v", r)
	}
}

func TestARenewalExtendsOnlyTheFilesThatItCovers(t *testing.T) {
	o := newOffice(t)
	o.stamp(pki.SHA256, 1, 2)
	o.Advance(9 * year)
	o.stamp(pki.SHA512, 1)
	der := o.record(1).Marshal()
	if r := o.verify(der, 1, 2); r.Status != verdict.Valid || !r.Has("left-out-of-renewal") {
		t.Errorf("while the first time-stamp lasts: %+v", r)
	}
	o.Advance(2 * year)
	r := o.verify(der, 1, 2)
	if len(r.Signatures) != 2 || r.Signatures[0].Status != verdict.Valid || !r.Signatures[1].Has("lapsed") || r.Status == verdict.Valid {
		t.Errorf("after it has ended: %+v", r)
	}
}

func TestValidationDataInCryptoInfos(t *testing.T) {
	o := newOffice(t)
	ca := o.Root.NewCA("CA")
	tsa := ca.NewTSA("TSA")
	tsa.Chain = tsa.Chain[:1]
	record := &Record{Chains: [][]ArchiveTimestamp{{{Hash: pki.SHA256, Token: must(tsa.Stamp(t.Context(), pki.SHA256, pki.SHA256.Sum(document(1)))).Raw}}}}
	if r := o.verify(record.Marshal(), 1); !r.Has(pki.CodeNoAnchor) {
		t.Fatalf("without the CA's certificate: %+v", r)
	}
	infos := ber.Encode(ber.Context(0), ber.Seq(ber.EncodeOID("1.2.840.113549.1.9.16.2.23"), ber.SetOf(ber.Set, ber.Seq(ca.Certificate().Raw))))
	if r := o.verify(ber.Seq(ber.EncodeInt(1), ber.Seq(pki.SHA256.Marshal()), infos, record.sequence()), 1); r.Status != verdict.Valid {
		t.Errorf("with it: %+v", r)
	}
}

func TestSniff(t *testing.T) {
	o := newOffice(t)
	b := o.stamp(pki.SHA256, 1)
	if !Sniff(o.record(1).Marshal()[:64]) {
		t.Error("a record is not recognised")
	}
	privateKey := ber.Seq(ber.EncodeInt(0), ber.Seq(ber.EncodeOID("1.3.101.112")), ber.Encode(ber.OctetString, make([]byte, 34)))
	for _, other := range [][]byte{nil, {0x30}, []byte("0123456789"), b.Token.Raw, b.Token.Signer.Raw, b.Marshal(), privateKey} {
		if Sniff(other) {
			t.Errorf("%.20x is taken for a record", other)
		}
	}
}

func TestCorpus(t *testing.T) {
	seen := 0
	for _, row := range testenv.CorpusTable(t, "index.tsv") {
		if !strings.HasSuffix(row["path"], ".ers") || row["intact"] != "yes" && row["intact"] != "no" {
			continue
		}
		seen++
		opts := ltv.Options{At: pkitest.Date(2026, 1, 1)}
		for name := range strings.SplitSeq(row["content"], ",") {
			opts.Content = append(opts.Content, content(name, testenv.CorpusFile(t, name)))
		}
		der := testenv.CorpusFile(t, row["path"])
		r := must(Verify(t.Context(), bytes.NewReader(der), int64(len(der)), opts))
		if !Sniff(der) || r.Intact != (row["intact"] == "yes") || r.Status == verdict.Valid {
			t.Errorf("%s: intact should be %s: %+v", row["path"], row["intact"], r.Verdict)
		}
	}
	if seen < 30 {
		t.Errorf("only %d records were found", seen)
	}
}

func FuzzVerify(f *testing.F) {
	o := newOffice(f)
	for _, h := range []pki.Hash{pki.SHA256, pki.SHA256, pki.SHA512} {
		o.stamp(h, 1, 2, 3)
		f.Add(o.record(1).Marshal())
	}
	f.Fuzz(func(t *testing.T, der []byte) {
		Sniff(der)
		opts := ltv.Options{At: o.Now(), Trust: o.Trust(), Content: []ltv.Content{content("never stamped", document(4))}}
		r, err := Verify(t.Context(), bytes.NewReader(der), int64(len(der)), opts)
		if err != nil || r.Status == verdict.Valid || len(r.Reasons) == 0 {
			t.Errorf("%v: %+v", err, r)
		}
	})
}
