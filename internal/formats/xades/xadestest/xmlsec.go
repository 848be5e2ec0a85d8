package xadestest

import (
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"example.com/archived/internal/pki"
	"example.com/archived/internal/testenv"
)

// XMLSec runs xmlsec1 in a folder of its own. It never lets it follow a remote URI, and takes the
// Id of elements named Object or data for identifiers.
type XMLSec struct {
	t            testing.TB
	program, dir string
}

// NewXMLSec skips the test if xmlsec1 is not installed. files are put beside the signature.
func NewXMLSec(t testing.TB, files map[string]string) *XMLSec {
	t.Helper()
	x := &XMLSec{t, testenv.Program(t, "xmlsec1"), t.TempDir()}
	for name, text := range files {
		x.write(name, text)
	}
	return x
}

// URI returns a local URI for one of the files. To xmlsec1 a relative one is remote.
func (x *XMLSec) URI(name string) string {
	return "file://" + filepath.ToSlash(filepath.Join(x.dir, name))
}

func (x *XMLSec) write(name, text string) {
	x.t.Helper()
	if err := os.WriteFile(filepath.Join(x.dir, name), []byte(text), 0o600); err != nil {
		x.t.Fatal(err)
	}
}

func (x *XMLSec) run(file string, args ...string) error {
	x.write("in.xml", file)
	args = append(args, "--enabled-reference-uris", "empty,same-doc,local", "--id-attr:Id", "Object", "--id-attr:Id", "data", "in.xml")
	command := exec.CommandContext(x.t.Context(), x.program, args...)
	command.Dir = x.dir
	if out, err := command.CombinedOutput(); err != nil {
		return fmt.Errorf("xmlsec1: %w: %s", err, out)
	}
	return nil
}

// Sign fills in the first signature of the file. The result is in the file's declared encoding.
func (x *XMLSec) Sign(file string, signer *pki.Signer) string {
	x.t.Helper()
	key, err := x509.MarshalPKCS8PrivateKey(signer.Key)
	if err != nil {
		x.t.Fatal(err)
	}
	return x.SignWithKey(file, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key}))
}

// SignWithKey is [XMLSec.Sign] with a private key in PEM. An empty ds:KeyValue gets a DSA key.
func (x *XMLSec) SignWithKey(file string, key []byte) string {
	x.t.Helper()
	x.write("key.pem", string(key))
	if err := x.run(file, "--sign", "--privkey-pem", "key.pem", "--enabled-key-data", "key-name,key-value,dsa", "--output", "out.xml"); err != nil {
		x.t.Fatalf("%v\n%s", err, file)
	}
	signed, err := os.ReadFile(filepath.Join(x.dir, "out.xml"))
	if err != nil {
		x.t.Fatal(err)
	}
	return string(signed)
}

// Verify checks the digests and the value of the first signature with the key of cert.
func (x *XMLSec) Verify(file string, cert *pki.Certificate) error {
	x.write("cert.pem", string(pki.EncodePEM(cert)))
	return x.run(file, "--verify", "--pubkey-cert-pem", "cert.pem", "--enabled-key-data", "key-name")
}
