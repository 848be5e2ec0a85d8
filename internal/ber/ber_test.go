package ber

import (
	"bytes"
	"encoding/asn1"
	"encoding/hex"
	"errors"
	"math/big"
	"strings"
	"testing"
	"time"
)

func unhex(t testing.TB, s string) []byte {
	t.Helper()
	b, err := hex.DecodeString(strings.ReplaceAll(s, " ", ""))
	if err != nil {
		t.Fatal(err)
	}
	return b
}

func TestParseKeepsBytes(t *testing.T) {
	for _, c := range []struct{ name, in, der string }{
		{"padded length", "04 83 000002 abcd", "04 02 abcd"},
		{"indefinite", "30 80 30 80 020101 0000 0000", "30 05 30 03 020101"},
		{"pieces", "24 80 0401aa 24 03 0401bb 0000", "04 02 aabb"},
		{"unsorted set", "31 06 020102 020101", "31 06 020101 020102"},
		{"high tag", "9f 8101 01 aa", "9f 8101 01 aa"},
	} {
		in := unhex(t, c.in)
		e, err := Parse(in)
		if err != nil || !bytes.Equal(e.Raw, in) {
			t.Errorf("%s: Raw = %x, %v", c.name, e.Raw, err)
		}
		if der, err := e.DER(); err != nil || !bytes.Equal(der, unhex(t, c.der)) {
			t.Errorf("%s: DER = %x, %v", c.name, der, err)
		}
	}
}

func TestParseRefuses(t *testing.T) {
	for _, in := range []string{
		"", "30", "30 02 00", "04 80 0000", "30 80 020101", "30 80 00", "0000", "04 ff", "04 82 01",
		"04 89 ffffffffffffffffff", "04 88 7fffffffffffffff", "0500 00", "1f 81", "1f 8181818181 01 00",
	} {
		if _, err := Parse(unhex(t, in)); err == nil {
			t.Errorf("%q was accepted", in)
		}
	}
	if _, err := Parse(bytes.Repeat([]byte{0x30, 0x80}, 1e6)); !errors.Is(err, ErrTooDeep) {
		t.Errorf("deep nesting: %v", err)
	}
}

func TestFirstErrorSticks(t *testing.T) {
	r := NewReader(Seq(EncodeInt(7), EncodeOID("2.25.329800735698586629295641978511506172918"), EncodeInt(1)))
	in := r.Enter(Sequence)
	if in.Optional(Boolean).Present() || in.Int() != 7 || in.OID() != "2.25.329800735698586629295641978511506172918" {
		t.Fatal("wrong values", r.Err())
	}
	if in.Octets() != nil || r.Err() == nil || in.More() {
		t.Error("a wrong tag inside did not stop the outer reader")
	}
}

func TestIntegersAgreeWithStandardLibrary(t *testing.T) {
	for _, n := range []int64{0, 1, 127, 128, 255, 256, -1, -128, -129, -256, 1 << 40} {
		want, _ := asn1.Marshal(n)
		if got := EncodeInt(n); !bytes.Equal(got, want) || NewReader(want).BigInt().Cmp(big.NewInt(n)) != 0 {
			t.Errorf("%d: wrote %x, want %x", n, got, want)
		}
	}
}

func TestTime(t *testing.T) {
	for _, c := range []struct {
		tag      Tag
		in, want string
	}{
		{UTCTime, "491231235959Z", "2049-12-31T23:59:59Z"},
		{UTCTime, "5001010000Z", "1950-01-01T00:00:00Z"},
		{UTCTime, "100101120000+0100", "2010-01-01T11:00:00Z"},
		{GeneralizedTime, "20500101000000.25Z", "2050-01-01T00:00:00.25Z"},
		{GeneralizedTime, "20500101000000", ""},
		{Integer, "20500101000000Z", ""},
	} {
		got, err := Element{Tag: c.tag, Body: []byte(c.in)}.Time()
		if (err != nil) != (c.want == "") || err == nil && got.Format(time.RFC3339Nano) != c.want {
			t.Errorf("%s: %v, %v", c.in, got, err)
		}
	}
}

func TestText(t *testing.T) {
	for in, want := range map[string]string{
		"0c 02 c3a1": "á", "14 01 e1": "á", "1e 02 010d": "č", "1e 04 d83dde00": "😀", "1c 04 0000010d": "č", "13 01 40": "@",
	} {
		if got := NewReader(unhex(t, in)).Text(); got != want {
			t.Errorf("%s: %q, want %q", in, got, want)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add(unhex(f, "30 80 24 80 0401aa 0000 31 06 020102 020101 06032a0304 0000"))
	f.Add(EncodeTime(time.Unix(1e9, 0)))
	f.Fuzz(func(t *testing.T, data []byte) {
		e, rest, err := Cut(data)
		if err != nil {
			return
		}
		if !bytes.Equal(append(e.Raw, rest...), data) {
			t.Fatal("bytes were lost")
		}
		_, _ = e.Text()
		_, _ = e.Time()
		_, _ = e.Int()
		if oid, err := e.OID(); err == nil && !bytes.Equal(EncodeOID(oid), Encode(OID, e.Body)) {
			t.Fatalf("%s does not encode to %x", oid, e.Body)
		}
		if der, err := e.DER(); err == nil {
			if again, err := NewReader(der).Any().der(0); err != nil || !bytes.Equal(again, der) {
				t.Fatalf("DER is not stable: %x, then %x, %v", der, again, err)
			}
		}
	})
}
