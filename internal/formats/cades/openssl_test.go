package cades

import (
	"bytes"
	"crypto/x509"
	"encoding/hex"
	"encoding/pem"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"example.com/archived/internal/cms"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/pkitest"
	"example.com/archived/internal/pki/verdict"
	"example.com/archived/internal/testenv"
)

// peer runs OpenSSL in a folder that holds a world's signer, its root and the text.
type peer struct {
	*world
	program, dir string
}

func newPeer(w *world) *peer {
	p := &peer{w, testenv.Program(w.t, "openssl"), w.t.TempDir()}
	p.write("text", text)
	p.write("key", pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: must(x509.MarshalPKCS8PrivateKey(w.signer.Key))}))
	p.write("signer", pki.EncodePEM(w.signer.Certificate()))
	p.write("root", pki.EncodePEM(w.Root.Certificate()))
	return p
}

func (p *peer) write(name string, data []byte) {
	must(0, os.WriteFile(filepath.Join(p.dir, name), data, 0o600))
}

func (p *peer) run(format string, args ...any) []byte {
	p.t.Helper()
	var stderr bytes.Buffer
	cmd := exec.CommandContext(p.t.Context(), p.program, strings.Fields(fmt.Sprintf(format, args...))...)
	cmd.Dir, cmd.Stderr = p.dir, &stderr
	out, err := cmd.Output()
	if err != nil {
		p.t.Fatalf("%v: %v\n%s", cmd.Args, err, &stderr)
	}
	return out
}

// accepts wants OpenSSL to verify a signature and the token of its signature time-stamp.
func (p *peer) accepts(signature []byte, flags string) {
	p.t.Helper()
	p.write("signature", signature)
	trust := fmt.Sprintf("-CAfile root -attime %d", p.Now().Unix())
	if got := p.run("cms -verify -binary -inform DER -in signature -purpose any %s %s", trust, flags); !bytes.Equal(got, text) {
		p.t.Errorf("OpenSSL read the content as %q", got)
	}
	s := must(cms.Parse(signature)).Signers[0]
	p.write("token", s.Unsigned.Values(oidSignatureStamp)[0].Raw)
	p.run("ts -verify -token_in -in token -digest %s %s", hex.EncodeToString(pki.SHA256.Sum(s.Signature)), trust)
}

func TestOpenSSLAcceptsWhatWeSign(t *testing.T) {
	w := newWorld(t)
	w.Root.NewResponder("Responder", pkitest.NoCheck)
	p, signed := newPeer(w), w.sign(w.tsa)
	p.accepts(signed, "-cades")
	p.accepts(w.complete(signed), "-cades")
}

func TestOpenSSLSignaturesReachArchiveForm(t *testing.T) {
	for name, flags := range map[string]string{
		"attached": "-cades -nodetach", "detached": "-cades", "streamed": "-cades -nodetach -stream",
		"key identifier": "-nodetach -keyid -md sha512", "no attributes": "-noattr",
	} {
		for _, v := range []int{2, 3} {
			t.Run(fmt.Sprint(name, v), func(t *testing.T) {
				w := newWorld(t)
				w.ca.NewResponder("Responder", pkitest.NoCheck)
				p, content := newPeer(w), ""
				p.write("ca", pki.EncodePEM(w.ca.Certificate()))
				signature := p.run("cms -sign -binary -in text -signer signer -inkey key -outform DER -certfile ca %s", flags)
				if !strings.Contains(flags, "-nodetach") {
					content, w.content = "-content text", append(candidate("other", nil), candidate("text", text)...)
				}
				signature = w.archive(signature, version(v))
				w.Advance(year)
				signature = w.archive(signature, renew)
				p.accepts(signature, content)
				w.Advance(5 * year)
				if s := w.expect(signature, w.offline(), verdict.Valid).Signatures[0]; len(s.Timestamps) != 3 || s.Level != "A" {
					t.Error(s.Level, kinds(s))
				}
			})
		}
	}
}
