package zipfile

import (
	"archive/zip"
	"bytes"
	"errors"
	"hash/crc32"
	"io"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"example.com/archived/internal/formats/zipfile/ziptest"
	"example.com/archived/internal/pki"
)

var pair = ziptest.Files{ziptest.Text("a.txt", "the first file"), ziptest.Text("b.txt", "the second file")}

func open(data []byte) (*Archive, error) { return Open(bytes.NewReader(data), int64(len(data))) }

func mustOpen(t *testing.T, data []byte) *Archive {
	t.Helper()
	a, err := open(data)
	if err != nil {
		t.Fatal(err)
	}
	return a
}

func readAll(data []byte) error {
	a, err := open(data)
	for i := 0; err == nil && i < len(a.Entries); i++ {
		_, err = a.Entries[i].Head(min(a.Entries[i].Size, 1<<20))
	}
	return err
}

// raw builds a ZIP file of one entry whose header is taken at its word.
func raw(t *testing.T, h zip.FileHeader, stored string) []byte {
	var out bytes.Buffer
	w := zip.NewWriter(&out)
	h.CompressedSize64 = uint64(len(stored))
	entry, err := w.CreateRaw(&h)
	if err != nil {
		t.Fatal(err)
	}
	_, err = io.WriteString(entry, stored)
	if err := errors.Join(err, w.Close()); err != nil {
		t.Fatal(err)
	}
	return out.Bytes()
}

func unicodePath(raw, name string) []byte {
	field := le.AppendUint16(le.AppendUint16(nil, extraUnicodePath), uint16(5+len(name)))
	return append(le.AppendUint32(append(field, 1), crc32.ChecksumIEEE([]byte(raw))), name...)
}

func TestRefusals(t *testing.T) {
	good := pair.Zip(t)
	first, second, end := bytes.Index(good, []byte(centralMagic)), bytes.LastIndex(good, []byte(centralMagic)), len(good)-endSize
	patch := func(at int, with string) []byte { return slices.Concat(good[:at], []byte(with), good[at+len(with):]) }
	unlisted := slices.Concat(good[:second], good[end:])
	le.PutUint16(unlisted[second+10:], 1)
	le.PutUint32(unlisted[second+12:], uint32(second-first))
	crowd := slices.Concat(good[:end], []byte(end64Magic), le.AppendUint64(nil, 44), make([]byte, 20), le.AppendUint64(nil, MaxEntries+1),
		le.AppendUint64(nil, uint64(end-first)), le.AppendUint64(nil, uint64(first)),
		[]byte(locatorMagic), make([]byte, 4), le.AppendUint64(nil, uint64(end)), make([]byte, 4), patch(end+10, "\xff\xff")[end:])
	for name, c := range map[string]struct {
		file []byte
		want error
	}{
		"sound":            {good, nil},
		"cut short":        {good[:len(good)-5], ErrMalformed},
		"bytes in front":   {slices.Concat(good, good), ErrMalformed},
		"wrong count":      {patch(end+10, "\x01"), ErrMalformed},
		"wrong checksum":   {patch(first+16, "\x00\x00"), ErrMalformed},
		"understated size": {patch(first+24, "\x02"), ErrMalformed},
		"overstated size":  {patch(first+24, "\x7f"), ErrMalformed},
		"bad deflate":      {patch(localSize+5, "\xff"), ErrMalformed},
		"two names":        {patch(localSize, "c"), ErrAmbiguous},
		"overlap":          {patch(first+20, "\x50"), ErrAmbiguous},
		"unlisted entry":   {unlisted, ErrAmbiguous},
		"duplicate":        {append(pair, pair[0]).Zip(t), ErrAmbiguous},
		"same path":        {append(pair, ziptest.Text(`.\a.txt`, "other")).Zip(t), ErrAmbiguous},
		"same letters":     {ziptest.Files{ziptest.Text("é", ""), ziptest.Text("e\u0301", "")}.Zip(t), ErrAmbiguous},
		"NUL":              {ziptest.Files{ziptest.Text("a\x00.txt", "")}.Zip(t), ErrAmbiguous},
		"renamed by extra": {raw(t, zip.FileHeader{Name: "a.txt", Extra: unicodePath("a.txt", "b.txt")}, ""), ErrAmbiguous},
		"encrypted":        {raw(t, zip.FileHeader{Name: "a", Flags: flagEncrypted}, ""), ErrUnsupported},
		"LZMA":             {raw(t, zip.FileHeader{Name: "a", Method: 14}, ""), ErrUnsupported},
		"split":            {patch(end+4, "\x01"), ErrUnsupported},
		"ratio":            {raw(t, zip.FileHeader{Name: "a", Method: zip.Deflate, UncompressedSize64: FreeExpansion + 1}, "x"), ErrLimit},
		"too many":         {crowd, ErrLimit},
	} {
		err := readAll(c.file)
		if _, refused := Refusal(err); !errors.Is(err, c.want) || refused != (c.want != nil) {
			t.Errorf("%s: got %v, want %v", name, err, c.want)
		}
	}
}

func TestSlackIsCounted(t *testing.T) {
	if a := mustOpen(t, append(pair.Zip(t), "extra"...)); a.Slack != 5 {
		t.Errorf("Slack = %d, want 5", a.Slack)
	}
}

func TestNames(t *testing.T) {
	a := mustOpen(t, ziptest.Files{
		ziptest.Text("\xa7iados\x9c.pdf", ""), ziptest.Text("žiadosť.pdf", ""), ziptest.Text("caf\x82.pdf", ""),
		ziptest.Text(`dir\na\xefve`, ""), ziptest.Text("cafe\u0301.txt", ""), ziptest.Text("../up", ""), ziptest.Text("gar\x87on \x85", ""),
	}.Zip(t))
	for name, want := range map[string]int{"žiadosť.pdf": 2, "café.pdf": 1, "café.txt": 1, "./café.pdf": 1, "garçon à": 1, "cafe.pdf": 0, "dir/na/xefve": 1} {
		if got := len(a.Find(name)); got != want {
			t.Errorf("Find(%q) gives %d entries, want %d", name, got, want)
		}
	}
	if !a.Entry("../up").Escapes() || a.Entry("café.pdf").Escapes() {
		t.Error("Escapes is wrong")
	}
	a = mustOpen(t, raw(t, zip.FileHeader{Name: "?aj.txt", Extra: unicodePath("?aj.txt", "čaj.txt")}, ""))
	if len(a.Find("čaj.txt")) != 1 {
		t.Error("the Unicode path field is not used")
	}
}

func TestNestingAndWorkAreLimited(t *testing.T) {
	data := pair.Zip(t)
	for range MaxNesting {
		data = ziptest.Files{{Name: "inner.zip", Data: data}}.Zip(t)
	}
	a, err := open(data)
	depth := 0
	for ; err == nil; depth++ {
		r, _ := a.Entries[0].ReaderAt()
		a, err = Open(r, a.Entries[0].Size)
	}
	if depth != MaxNesting || !errors.Is(err, ErrLimit) {
		t.Errorf("opened %d levels, then %v", depth, err)
	}
	a = mustOpen(t, pair.Zip(t))
	a.budget.loaded.Store(5)
	if _, err := a.Entries[0].Bytes(); !errors.Is(err, ErrLimit) {
		t.Errorf("loading beyond the limit: %v", err)
	}
	a.budget.work.Store(5)
	if _, err := a.Entries[0].Digest(t.Context(), pki.SHA256); !errors.Is(err, ErrLimit) {
		t.Errorf("reading beyond the limit: %v", err)
	}
}

type failingDisk struct {
	io.ReaderAt
	err error
}

func (d *failingDisk) ReadAt(p []byte, at int64) (int, error) {
	if d.err != nil {
		return 0, d.err
	}
	return d.ReaderAt.ReadAt(p, at)
}

func TestDiskErrorIsNoVerdict(t *testing.T) {
	data := pair.Zip(t)
	disk := &failingDisk{ReaderAt: bytes.NewReader(data)}
	a, err := Open(disk, int64(len(data)))
	if err != nil {
		t.Fatal(err)
	}
	disk.err = errors.New("input/output error")
	_, err = a.Entries[0].Bytes()
	if _, refused := Refusal(err); refused || !errors.Is(err, disk.err) {
		t.Errorf("got %v", err)
	}
}

func TestRandomAccessToLargeEntry(t *testing.T) {
	big := make([]byte, smallEntry+12345)
	for i := 0; i+4 <= len(big); i += 1000 {
		le.PutUint32(big[i:], uint32(i))
	}
	r, err := mustOpen(t, ziptest.Files{{Name: "big", Data: big}}.Zip(t)).Entries[0].ReaderAt()
	if err != nil {
		t.Fatal(err)
	}
	random := rand.New(rand.NewPCG(1, 2))
	for range 12 {
		at, p := random.IntN(len(big)), make([]byte, random.IntN(3<<20))
		n, err := r.ReadAt(p, int64(at))
		if want := big[at:min(at+len(p), len(big))]; !bytes.Equal(p[:n], want) || (err != nil) != (n < len(p)) {
			t.Fatalf("reading %d bytes at %d gives %d, %v", len(p), at, n, err)
		}
	}
}

func TestRewriteKeepsNamesAndBytes(t *testing.T) {
	files := ziptest.Files{ziptest.Text("mimetype", "a/b"), ziptest.Text("dir/", ""), ziptest.Text("\xa7iados\x9c.pdf", "kept"), ziptest.Text("čaj.p7s", "old")}
	a, now := mustOpen(t, files.Zip(t)), time.Date(2030, 1, 2, 3, 4, 6, 0, time.UTC)
	var out bytes.Buffer
	w := NewWriter(&out)
	write := func(to io.Writer, err error) error {
		if err == nil {
			_, err = io.WriteString(to, "new")
		}
		return err
	}
	if err := errors.Join(w.CopyPlain(a.Entries[0]), w.Copy(t.Context(), a.Entries[1]), w.Copy(t.Context(), a.Entries[2]),
		write(w.Replace(a.Entries[3], now)), write(w.Create("added", now)), w.Close("remark")); err != nil {
		t.Fatal(err)
	}
	want := files.With(ziptest.Text("čaj.p7s", "new")).With(ziptest.Text("added", "new"))
	if got := ziptest.Unzip(t, out.Bytes()); !slices.EqualFunc(got, want, func(a, b ziptest.File) bool { return a.Name == b.Name && bytes.Equal(a.Data, b.Data) }) {
		t.Errorf("got %q", got)
	}
	again := mustOpen(t, out.Bytes())
	if !strings.HasPrefix(out.String()[localSize:], "mimetypea/b") || again.Comment != "remark" || again.Slack != 0 || again.Entries[3].header.Flags&flagUTF8 != 0 {
		t.Errorf("the first entry, the comment or a flag is wrong in %q", out.Bytes())
	}
	ziptest.InfoZIP(t, out.Bytes())
}

// FuzzOpen holds what is accepted against archive/zip.
func FuzzOpen(f *testing.F) {
	f.Add(pair.Zip(f))
	f.Add(ziptest.Files{ziptest.Text("dir/", ""), ziptest.Text("caf\x82", "x")}.Zip(f))
	f.Fuzz(func(t *testing.T, data []byte) {
		err := readAll(data)
		if _, refused := Refusal(err); refused {
			return
		} else if err != nil {
			t.Fatalf("an error that is no verdict: %v", err)
		}
		a := mustOpen(t, data)
		peer, err := zip.NewReader(bytes.NewReader(data), int64(len(data)))
		if err == nil && !slices.EqualFunc(a.Entries, peer.File, func(e *Entry, f *zip.File) bool {
			return e.RawName() == f.Name && uint64(e.Size) == f.UncompressedSize64
		}) {
			t.Fatal("archive/zip finds other entries")
		}
	})
}

// A program that reads from the start goes on where the deflated stream ends.
func TestEntryBehindADeflatedStream(t *testing.T) {
	const empty = "\x03\x00"
	hidden := "PK\x07\x08\x00\x00\x00\x00\x02\x00\x00\x00\x00\x00\x00\x00" + string(pair.Zip(t))
	for _, name := range []string{"a.txt", "folder\\"} {
		for stored, want := range map[string]error{empty: nil, empty + "\x00": nil, empty + hidden: ErrAmbiguous} {
			a, err := open(raw(t, zip.FileHeader{Name: name, Method: zip.Deflate, Flags: flagDescriptor}, stored))
			if err == nil {
				err = a.CheckUnread(t.Context())
			}
			if !errors.Is(err, want) {
				t.Errorf("%s with %d bytes: got %v, want %v", name, len(stored), err, want)
			}
		}
	}
}
