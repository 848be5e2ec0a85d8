package pades

import (
	"bytes"
	"crypto/x509"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"software.sslmate.com/src/go-pkcs12"

	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/ltv"
	"example.com/archived/internal/pki/pkitest"
	"example.com/archived/internal/pki/verdict"
	"example.com/archived/internal/testenv"
)

// The certificates here name no address, so pdfsig has nothing to ask the network for.
func TestSignaturesByPdfsig(t *testing.T) {
	dir := t.TempDir()
	run := func(program string, args ...string) string {
		cmd := exec.CommandContext(t.Context(), testenv.Program(t, program), args...)
		cmd.Dir = dir
		out, err := cmd.CombinedOutput()
		if err != nil {
			t.Fatalf("%s: %v: %s", program, err, out)
		}
		return string(out)
	}
	write := func(name string, data []byte) {
		if err := os.WriteFile(filepath.Join(dir, name), data, 0o600); err != nil {
			t.Fatal(err)
		}
	}
	b := newBuilder(t, pkitest.RSA(3072), pkitest.Until(pkitest.Date(2110, 1, 1)))
	leaf, root := must(x509.ParseCertificate(b.signer.Certificate().Raw)), must(x509.ParseCertificate(b.Root.Certificate().Raw))
	write("key.p12", must(pkcs12.LegacyDES.Encode(b.signer.Key, leaf, []*x509.Certificate{root}, "test")))
	run("certutil", "-N", "-d", ".", "--empty-password")
	run("pk12util", "-i", "key.p12", "-d", ".", "-W", "test")
	nick := strings.TrimSpace(strings.Split(run("pdfsig", "-nssdir", ".", "-no-ocsp", "-list-nicks"), "\n")[1])

	b.sign()
	write("ours.pdf", b.data)
	run("pdfsig", "-nssdir", ".", "-no-ocsp", "-add-signature", "-nick", nick, "ours.pdf", "twice.pdf")
	run("pdfsig", "-nssdir", ".", "-no-ocsp", "-add-signature", "-nick", nick, "twice.pdf", "thrice.pdf")
	if out := run("pdfsig", "-nssdir", ".", "-no-ocsp", "-nocert", "thrice.pdf"); strings.Count(out, "Signature is Valid") != 3 {
		t.Errorf("pdfsig does not take the test file's own signature:\n%s", out)
	}
	b.data = must(os.ReadFile(filepath.Join(dir, "thrice.pdf")))
	r := b.verify(b.online())
	if want(t, r, verdict.Valid, true, CodeBytesAdded); len(r.Signatures) != 3 {
		t.Errorf("%d signatures", len(r.Signatures))
	}
	b.replace("Pay 100", "Pay 900")
	want(t, b.verify(b.online()), verdict.Invalid, false, "digest-mismatch")
}

// Other products add only signatures and validation data to these, each in its own way.
func TestCorpus(t *testing.T) {
	paths := must(filepath.Glob(filepath.Join(testenv.Shared(t, "corpus"), "*", "pades", "*.pdf")))
	if len(paths) == 0 {
		t.Fatal("the corpus has no PDF")
	}
	for _, path := range paths {
		data := must(os.ReadFile(path))
		r := must(Verify(t.Context(), bytes.NewReader(data), int64(len(data)), ltv.Options{At: pkitest.Date(2026, 1, 1)}))
		if !r.Intact || r.Status != verdict.Indeterminate || r.Has(CodeChanged) || r.Has("structure-unreadable") {
			t.Errorf("%s: %+v", filepath.Base(path), r.Verdict)
		}
	}
}

// BenchmarkCorpus sets verifying the corpus files beside hashing them once.
func BenchmarkCorpus(b *testing.B) {
	var files [][]byte
	for _, path := range must(filepath.Glob(filepath.Join(testenv.Shared(b, "corpus"), "*", "pades", "*.pdf"))) {
		files = append(files, must(os.ReadFile(path)))
	}
	for name, run := range map[string]func([]byte){
		"peer-sha256": func(data []byte) { pki.SHA256.Sum(data) },
		"verify":      func(data []byte) { must(Verify(b.Context(), bytes.NewReader(data), int64(len(data)), ltv.Options{})) },
	} {
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				for _, data := range files {
					run(data)
				}
			}
		})
	}
}
