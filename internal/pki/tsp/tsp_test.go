package tsp_test

import (
	"bytes"
	"errors"
	"math/big"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"example.com/archived/internal/ber"
	"example.com/archived/internal/cms"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/cmssig"
	"example.com/archived/internal/pki/pkitest"
	"example.com/archived/internal/pki/tsp"
	"example.com/archived/internal/testenv"
)

var info = tsp.Info{
	Policy: pkitest.Policy, Hash: pki.SHA3_256, Imprint: pki.SHA3_256.Sum([]byte("data")), Nonce: big.NewInt(-77),
	Serial: new(big.Int).Lsh(big.NewInt(1), 159), Time: time.Date(2061, 2, 3, 4, 5, 6, 250e6, time.FixedZone("", 3600)),
}

func issue(t *testing.T, signer *pki.Signer, info tsp.Info) *tsp.Token {
	t.Helper()
	token, err := tsp.Issue(signer, info)
	if err != nil {
		t.Fatal(err)
	}
	return token
}

func TestOpenSSLReadsOurTokens(t *testing.T) {
	p := pkitest.New(t, info.Time)
	token := issue(t, p.Root.NewTSA("TSA").Signer, info)
	token, err := token.WithData(pki.Data{CRLs: []*pki.CRL{p.Root.CRL(p.Now())}, OCSP: []*pki.OCSPResponse{p.Root.OCSP(token.Signer, p.Now())}})
	if err != nil || len(token.Data.CRLs) != 1 || len(token.Data.OCSP) != 1 || !token.Check().Intact {
		t.Fatal("validation data did not go in harmlessly:", err)
	}
	path := filepath.Join(t.TempDir(), "token")
	if err := os.WriteFile(path, token.Raw, 0o600); err != nil {
		t.Fatal(err)
	}
	out, err := exec.Command(testenv.Program(t, "openssl"), "ts", "-reply", "-token_in", "-in", path, "-text").CombinedOutput()
	for _, want := range []string{"Feb  3 03:05:06.25 2061 GMT", "sha3-256", "Nonce: 0x-4D", "Serial number: 0x8000", "Policy OID: 2.999.1"} {
		if err != nil || !strings.Contains(strings.Replace(string(out), "-0x", "0x-", 1), want) {
			t.Errorf("no %q in %s (%v)", want, out, err)
		}
	}
}

func TestVerify(t *testing.T) {
	p := pkitest.New(t, info.Time)
	tsa, bare := p.Root.NewTSA("TSA").Signer, info
	bare.OmitCertificates = true
	token := issue(t, tsa, bare)
	if !token.Time.Equal(info.Time) || token.Nonce.Cmp(info.Nonce) != 0 || token.Serial.Cmp(info.Serial) != 0 || token.Signer != nil {
		t.Errorf("%+v", token.Info)
	}
	if completed, err := token.Verify(p.Root.Certificate(), tsa.Certificate()); err != nil || !completed.Signer.Equal(tsa.Certificate()) {
		t.Error("with its certificate at hand:", err)
	}
	backdated, err := tsp.Parse(bytes.Replace(issue(t, tsa, info).Raw, []byte("20610203030506.25"), []byte("19990203030506.25"), 1))
	if err != nil {
		t.Fatal(err)
	}
	for cause, token := range map[string]*tsp.Token{
		"not in the file":           token,
		"digest differs":            backdated,
		"not one for time-stamping": issue(t, p.Root.NewSigner("Signer"), info),
	} {
		if _, err := token.Verify(); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("want %q, got %v", cause, err)
		}
	}
}

func TestWhatIsNoToken(t *testing.T) {
	tsa := pkitest.New(t, info.Time).Root.NewTSA("TSA").Signer
	for _, contentType := range []string{cms.OIDData, tsp.OIDTSTInfo} {
		der, err := cmssig.Sign(tsa, contentType, ber.Seq(ber.EncodeInt(1)), cmssig.SignOptions{Named: tsa.Chain})
		if _, parseErr := tsp.Parse(der); err != nil || parseErr == nil {
			t.Errorf("%s: %v, %v", contentType, err, parseErr)
		}
	}
	short := info
	short.Imprint = short.Imprint[1:]
	if _, err := tsp.Issue(tsa, short); err == nil {
		t.Error("an imprint of the wrong length was stamped")
	}
}

func TestParseResponse(t *testing.T) {
	token := issue(t, pkitest.New(t, info.Time).Root.NewTSA("TSA").Signer, info)
	if got, err := tsp.ParseResponse(ber.Seq(ber.Seq(ber.EncodeInt(1)), token.Raw)); err != nil || !bytes.Equal(got.Raw, token.Raw) {
		t.Error("granted with modifications:", err)
	}
	status := ber.Seq(ber.EncodeInt(2), ber.Seq(ber.Encode(ber.UTF8String, []byte("no\x1b"))), ber.Encode(ber.BitString, []byte{0, 0, 1}))
	_, err := tsp.ParseResponse(ber.Seq(status, token.Raw))
	var refused *tsp.RefusedError
	if !errors.As(err, &refused) || refused.Failure != "unacceptedPolicy" || strings.Contains(err.Error(), "\x1b") {
		t.Errorf("a refusal: %q", err)
	}
	if _, err := tsp.ParseResponse([]byte("<html>")); err == nil || errors.As(err, &refused) {
		t.Error("a web page:", err)
	}
}
