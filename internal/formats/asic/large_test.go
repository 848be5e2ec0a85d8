package asic

import (
	"archive/zip"
	"bytes"
	"encoding/base64"
	"errors"
	"io"
	"os"
	"runtime"
	"testing"

	"example.com/archived/internal/formats/signtest"
	"example.com/archived/internal/formats/zipfile"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/verdict"
)

var zeros = make([]byte, 1<<20)

// sparse is a file in memory that keeps only the writes that are not all zeros.
type sparse struct {
	pieces map[int64][]byte
	size   int64
}

func (s *sparse) Write(p []byte) (int, error) {
	if len(p) > len(zeros) || !bytes.Equal(p, zeros[:len(p)]) {
		s.pieces[s.size] = bytes.Clone(p)
	}
	s.size += int64(len(p))
	return len(p), nil
}

func (s *sparse) ReadAt(p []byte, at int64) (n int, err error) {
	if n = int(max(0, min(int64(len(p)), s.size-at))); n < len(p) {
		err = io.EOF
	}
	clear(p[:n])
	for start, piece := range s.pieces {
		if start < at+int64(n) && at < start+int64(len(piece)) {
			copy(p[max(0, start-at):], piece[max(0, at-start):])
		}
	}
	return n, err
}

func TestVeryLargeFile(t *testing.T) {
	if os.Getenv("CI") != "true" {
		t.Skip("it hashes 5 GiB twice; set CI=true to run it")
	}
	// The digest is that of `head -c 5G /dev/zero | openssl sha256 -binary | base64`.
	const size, digest = 5 << 30, "fwbGI1KuvYElsqGEHiueH/y+1gLzgcPcsyACAOOD0dU="
	w := newWorld(t)
	manifest := bytes.Replace(signtest.Manifest("META-INF/signature.p7s", text("scan.tiff", "")),
		[]byte(base64.StdEncoding.EncodeToString(pki.SHA256.Sum(nil))), []byte(digest), 1)
	in, out := &sparse{pieces: map[int64][]byte{}}, &sparse{pieces: map[int64][]byte{}}
	z := zip.NewWriter(in)
	entry, err := z.CreateHeader(&zip.FileHeader{Name: "scan.tiff"})
	for n := 0; err == nil && n < size; n += len(zeros) {
		_, err = entry.Write(zeros)
	}
	for _, f := range (files{{Name: "META-INF/ASiCManifest.xml", Data: manifest}, {Name: "META-INF/signature.p7s", Data: w.Detached(manifest, 1)}}) {
		_, failed := signtest.Must(z.Create(f.Name))(t).Write(f.Data)
		err = errors.Join(err, failed)
	}
	if err := errors.Join(err, z.Close()); err != nil {
		t.Fatal(err)
	}

	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	result := signtest.Must(Upgrade(t.Context(), out, signtest.Must(zipfile.Open(in, in.size))(t), w.Online()))(t)
	r := signtest.Must(Verify(t.Context(), signtest.Must(zipfile.Open(out, out.size))(t), w.Offline()))(t)
	runtime.ReadMemStats(&after)
	if !result.Changed || r.Status != verdict.Valid || r.Signatures[0].Level != "A" {
		t.Errorf("%+v, then %v", result, r.Verdict)
	}
	if allocated := after.TotalAlloc - before.TotalAlloc; allocated > 64<<20 {
		t.Errorf("%d MiB were allocated", allocated>>20)
	}
	if peer := signtest.Must(zip.NewReader(out, out.size))(t); len(peer.File) != 5 || peer.File[0].UncompressedSize64 != size {
		t.Error("archive/zip finds other entries")
	}
}
