package keyfile

import (
	"bytes"
	"crypto/x509"
	"encoding/pem"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"software.sslmate.com/src/go-pkcs12"

	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/pkitest"
	"example.com/archived/internal/testenv"
)

func write(t *testing.T, name string, data []byte) {
	t.Helper()
	if err := os.WriteFile(name, data, 0o600); err != nil {
		t.Fatal(err)
	}
}

// office writes key.pem and chain.pem, root first, into a new working folder.
func office(t *testing.T, options ...pkitest.Option) *pki.Signer {
	t.Chdir(t.TempDir())
	s := pkitest.New(t, pkitest.Date(2030, 1, 1)).Root.NewCA("CA").NewSigner("Office", options...)
	der, err := x509.MarshalPKCS8PrivateKey(s.Key)
	if err != nil {
		t.Fatal(err)
	}
	write(t, "key.pem", pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: der}))
	write(t, "chain.pem", pki.EncodePEM(s.Chain[2], s.Chain[0], s.Chain[1]))
	return s
}

func mustLoad(t *testing.T, o Options, want *pki.Signer) *pki.Signer {
	t.Helper()
	s, err := Load(o)
	if err != nil {
		t.Fatal(err)
	}
	if _, err := s.Sign([]byte("text")); err != nil || !slices.EqualFunc(s.Chain, want.Chain, (*pki.Certificate).Equal) {
		t.Errorf("%s: a chain of %d from %s; %v", o.Key, len(s.Chain), s.Certificate().Name(), err)
	}
	return s
}

func mustRefuse(t *testing.T, o Options, want string) {
	t.Helper()
	if _, err := Load(o); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "secret") {
		t.Errorf("%s: got %v, want %q", o.Key, err, want)
	}
}

func TestLoad(t *testing.T) {
	s := office(t)
	mustLoad(t, Options{Key: "key.pem", Certificates: []string{"chain.pem"}}, s)

	key, _ := os.ReadFile("key.pem")
	write(t, "windows.pem", bytes.ReplaceAll(slices.Concat([]byte("\uFEFF"), pki.EncodePEM(s.Chain...), key), []byte("\n"), []byte("\r\n")))
	mustLoad(t, Options{Key: "windows.pem", Hash: pki.SHA3_256}, s)

	parsed, _ := x509.ParseCertificates(slices.Concat(s.Chain[2].Raw, s.Chain[1].Raw, s.Chain[0].Raw))
	rootFirst, _ := pkcs12.Modern.Encode(s.Key, parsed[0], parsed[1:], "secret")
	write(t, "key.p12", rootFirst)
	mustLoad(t, Options{Key: "key.p12", Password: "secret"}, s)

	write(t, "ca.der", s.Chain[1].Raw)
	write(t, "two.pem", slices.Concat(key, key))
	mustRefuse(t, Options{Key: "key.p12", Password: "other secret"}, "password is wrong")
	mustRefuse(t, Options{Key: "key.pem", Certificates: []string{"ca.der"}}, "none of the 1 certificates")
	mustRefuse(t, Options{Key: "chain.pem"}, "no private key")
	mustRefuse(t, Options{Key: "two.pem"}, "more than one")
	mustRefuse(t, Options{Key: "ca.der"}, "convert it")
}

func TestFilesFromOpenSSL(t *testing.T) {
	openssl := testenv.Program(t, "openssl")
	s := office(t, pkitest.RSA(2048))
	for _, args := range []string{
		"pkcs12 -export -inkey key.pem -in chain.pem -passout pass:secret -out current.p12",
		"pkcs12 -export -legacy -inkey key.pem -in chain.pem -passout pass:secret -out legacy.p12",
		"pkey -in key.pem -traditional -out traditional.pem",
		"pkey -in key.pem -aes256 -passout pass:secret -out encrypted.pem",
		"ecparam -name brainpoolP256r1 -genkey -out brainpool.pem",
	} {
		if out, err := exec.Command(openssl, strings.Fields(args)...).CombinedOutput(); err != nil {
			t.Fatalf("openssl %s: %v\n%s", args, err, out)
		}
	}
	mustLoad(t, Options{Key: "current.p12", Password: "secret"}, s)
	mustLoad(t, Options{Key: "legacy.p12", Password: "secret"}, s)
	if got := mustLoad(t, Options{Key: "traditional.pem", Certificates: []string{"chain.pem"}, PSS: true}, s); got.Scheme != pki.PSS(pki.SHA256) {
		t.Error(got.Scheme)
	}
	mustRefuse(t, Options{Key: "encrypted.pem", Password: "secret"}, "pkcs12 -export")
	mustRefuse(t, Options{Key: "brainpool.pem"}, "signing needs RSA")
}
