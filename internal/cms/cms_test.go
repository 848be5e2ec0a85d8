package cms

import (
	"bytes"
	"encoding/base64"
	"encoding/pem"
	"errors"
	"io"
	"runtime"
	"slices"
	"testing"

	"example.com/archived/internal/ber"
)

var (
	algorithm = ber.Seq(ber.EncodeOID("2.16.840.1.101.3.4.2.1"))
	info      = ber.Seq(ber.EncodeInt(1), ber.Seq(ber.Seq(), ber.EncodeInt(5)), algorithm,
		ber.Encode(ber.Context(0), EncodeAttribute(OIDContentType, ber.EncodeOID(OIDData))), algorithm, octets("value"))
	content = "one\x00\x00two"
	sample  = Build(OIDData, []byte(content), algorithm, [][]byte{ber.Seq(ber.EncodeInt(9))}, info)
)

func octets(s string) []byte { return ber.Encode(ber.OctetString, []byte(s)) }

func indefinite(tag ber.Tag, parts ...[]byte) []byte {
	return slices.Concat([]byte{byte(tag), 0x80}, slices.Concat(parts...), []byte{0, 0})
}

// streamed returns sample with every length indefinite, around the given OCTET STRING.
func streamed(eContent []byte) []byte {
	encap := indefinite(ber.Sequence, ber.EncodeOID(OIDData), indefinite(ber.Context(0), eContent))
	body := indefinite(ber.Sequence, ber.EncodeInt(1), indefinite(ber.Set, algorithm), encap,
		indefinite(ber.Context(0), ber.Seq(ber.EncodeInt(9))), indefinite(ber.Set, info))
	return indefinite(ber.Sequence, ber.EncodeOID(OIDSignedData), indefinite(ber.Context(0), body))
}

func encodings() map[string][]byte {
	const pieces = ber.OctetString | ber.Constructed
	armoured := pem.EncodeToMemory(&pem.Block{Type: "PKCS7", Bytes: sample})
	return map[string][]byte{
		"DER":           sample,
		"padded length": slices.Concat([]byte{0x30, 0x84, 0, 0, 0, sample[2]}, sample[3:]),
		"trailing":      append(bytes.Clone(sample), 0, 0, 0),
		"nested pieces": streamed(indefinite(pieces, octets("one\x00"), octets(""), ber.Encode(pieces, indefinite(pieces, octets("\x00t"))), octets("wo"))),
		"PEM":           armoured,
		"PEM with CRLF": append([]byte("\ufeff"), bytes.ReplaceAll(armoured, []byte("\n"), []byte("\r\n"))...),
		"base64":        bytes.Join(bytes.SplitAfter(armoured, []byte("\n"))[1:bytes.Count(armoured, []byte("\n"))-1], nil),
	}
}

func readAll(t testing.TB, r io.Reader) []byte {
	t.Helper()
	data, err := io.ReadAll(r)
	if err != nil {
		t.Fatal(err)
	}
	return data
}

func file(t testing.TB, sd *SignedData) []byte {
	t.Helper()
	r, err := sd.File()
	if err != nil {
		t.Fatal(err)
	}
	return readAll(t, r)
}

func TestEveryEncodingReadsAndSplices(t *testing.T) {
	reference, _ := Parse(sample)
	for name, data := range encodings() {
		t.Run(name, func(t *testing.T) {
			sd, err := Parse(data)
			if err != nil || !Sniff(data) {
				t.Fatal(err, Sniff(data))
			}
			if got := readAll(t, sd.Content()); string(got) != content || sd.ContentSize != int64(len(content)) {
				t.Errorf("content is %q", got)
			}
			if !bytes.Equal(readAll(t, sd.EncapsulatedDER()), readAll(t, reference.Encapsulated())) || sd.EncapsulatedIsDER() == (name == "nested pieces") {
				t.Error("the DER of encapContentInfo is wrong")
			}
			if !bytes.Equal(file(t, sd), data) {
				t.Error("an unedited file is not written back as it was")
			}
			long := octets(string(make([]byte, 70000)))
			err = errors.Join(sd.Signers[0].AddUnsigned("1.2.3", long), sd.AddCertificates(ber.Seq()), sd.AddCRLs(ber.Encode(ber.Context(1))))
			if err != nil {
				t.Fatal(err)
			}
			edited := file(t, sd)
			again, err := Parse(edited)
			if err != nil {
				t.Fatal(err)
			}
			if !bytes.Equal(readAll(t, again.Encapsulated()), readAll(t, sd.Encapsulated())) || edited[0] != data[0] || again.Trailing != sd.Trailing ||
				!bytes.Equal(again.Signers[0].Unsigned.Values("1.2.3")[0].Raw, long) || again.Version != 5 ||
				!bytes.Equal(again.Certificates.Body, slices.Concat(ber.Seq(ber.EncodeInt(9)), ber.Seq())) {
				t.Error("the edits did not come back, or changed something else")
			}
		})
	}
}

func TestBadFilesAreRefusedWithTheirCause(t *testing.T) {
	for _, whole := range [][]byte{sample, encodings()["nested pieces"]} {
		for n := range whole {
			if _, err := Parse(whole[:n]); !errors.Is(err, ErrMalformed) {
				t.Fatalf("cut to %d bytes: %v", n, err)
			}
		}
	}
	if _, err := Parse(streamed(bytes.Repeat([]byte{0x24, 0x80}, 1e5))); !errors.Is(err, ber.ErrTooDeep) {
		t.Errorf("deep nesting: %v", err)
	}
	enveloped := ber.Seq(ber.EncodeOID("1.2.840.113549.1.7.3"), ber.Encode(ber.Context(0)))
	if _, err := Parse(enveloped); !errors.Is(err, ErrUnsupported) || Sniff(enveloped) {
		t.Errorf("encrypted data: %v", err)
	}
	if _, err := Parse([]byte(base64.StdEncoding.EncodeToString(sample) + "!")); !errors.Is(err, ErrMalformed) {
		t.Errorf("bad base64: %v", err)
	}
}

var errDisk = errors.New("disk fault")

type failing struct{}

func (failing) ReadAt([]byte, int64) (int, error) { return 0, errDisk }

type zeros struct{}

func (zeros) ReadAt(p []byte, _ int64) (int, error) {
	clear(p)
	return len(p), nil
}

// withHole returns a streamed file in which the element at marker is as long as hole.
func withHole(data, marker []byte, hole io.ReaderAt, size int64) *io.SectionReader {
	before, after, _ := bytes.Cut(data, marker)
	before = ber.AppendHeader(bytes.Clone(before), ber.Tag(marker[0]), size)
	return io.NewSectionReader(joined{section(before), io.NewSectionReader(hole, 0, size), section(after)}, 0, int64(len(before)+len(after))+size)
}

func TestLargeContentIsStreamed(t *testing.T) {
	const size = 5 << 30
	r := withHole(streamed(octets("hole")), octets("hole"), zeros{}, size)
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	sd, err := Read(r, r.Size())
	if err != nil {
		t.Fatal(err)
	}
	n, err := io.Copy(io.Discard, sd.Content())
	if runtime.ReadMemStats(&after); err != nil || n != size || after.TotalAlloc-before.TotalAlloc > 1<<20 {
		t.Errorf("read %d bytes with %d allocated: %v", n, after.TotalAlloc-before.TotalAlloc, err)
	}
}

func TestOversizedEnvelopeIsRefusedUnread(t *testing.T) {
	r := withHole(streamed(octets("")), ber.Seq(ber.EncodeInt(9)), zeros{}, MaxEnvelope)
	if _, err := Read(r, r.Size()); !errors.Is(err, ErrUnsupported) {
		t.Error(err)
	}
}

func TestUnreadableSourceIsNotABadFile(t *testing.T) {
	if _, err := Read(failing{}, 100); !errors.Is(err, errDisk) || errors.Is(err, ErrMalformed) {
		t.Error(err)
	}
	r := withHole(streamed(octets("hole")), octets("hole"), joined{io.NewSectionReader(zeros{}, 0, 1<<19), io.NewSectionReader(failing{}, 0, 1<<19)}, 1<<20)
	sd, err := Read(r, r.Size())
	if err != nil {
		t.Fatal(err)
	}
	if _, err := io.Copy(io.Discard, sd.Content()); !errors.Is(err, errDisk) || errors.Is(err, ErrMalformed) {
		t.Error(err)
	}
}

func FuzzRead(f *testing.F) {
	for _, data := range encodings() {
		f.Add(data)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		sd, err := Parse(data)
		if err != nil {
			if !errors.Is(err, ErrMalformed) && !errors.Is(err, ErrUnsupported) {
				t.Fatal("an error that blames the source:", err)
			}
			return
		}
		if n := len(readAll(t, sd.Content())); int64(n) != sd.ContentSize {
			t.Fatalf("content has %d bytes, not %d", n, sd.ContentSize)
		}
		if sd.armour == nil && !bytes.Equal(file(t, sd), data) {
			t.Fatal("an unedited file is not written back as it was")
		}
	})
}
