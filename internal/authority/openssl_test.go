package authority

import (
	"encoding/pem"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/cmssig"
	"example.com/archived/internal/testenv"
)

func TestOpenSSLAcceptsWhatItIssues(t *testing.T) {
	openssl := testenv.Program(t, "openssl")
	for _, ended := range [][]string{{"sha256"}, {"sha384"}, {"ecdsa-384"}} {
		now := time.Now() // `openssl ocsp` has no way to set the time for the answer itself
		dir := t.TempDir()
		a := open(t, filepath.Join(dir, "keys"), Options{Calendar: sunset(t, ended...)})
		signer, token := use(t, a, now, time.Time{})
		crl, err := a.CRL(signer.Certificate(), now)
		check(t, err)
		response, err := a.OCSP(signer.Certificate(), now)
		check(t, err)
		message, err := cmssig.Sign(signer, "1.2.840.113549.1.7.1", []byte("text"), cmssig.SignOptions{Named: signer.Chain, Embedded: signer.Chain})
		check(t, err)
		for name, data := range map[string][]byte{
			"root.pem": pki.EncodePEM(a.Roots()...), "signer.pem": pki.EncodePEM(signer.Certificate()), "tsa.pem": pki.EncodePEM(token.Signer),
			"crl.pem": pem.EncodeToMemory(&pem.Block{Type: "X509 CRL", Bytes: crl.Raw}), "ocsp.der": response.Raw,
			"token.der": token.Raw, "message.der": message, "text": []byte("text"),
		} {
			check(t, os.WriteFile(filepath.Join(dir, name), data, 0o600))
		}
		for command, want := range map[string]string{
			"cms -verify -inform DER -in message.der":                                                                "Verification successful",
			"ts -verify -token_in -in token.der -data text":                                                          "Verification: OK",
			"verify -x509_strict -crl_check -CRLfile crl.pem @ signer.pem":                                           "signer.pem: OK",
			"verify -purpose timestampsign -crl_check -CRLfile crl.pem @ tsa.pem":                                    "tsa.pem: OK",
			"ocsp -respin ocsp.der -no_nonce -issuer root.pem -" + signer.Scheme.Hash.String() + " -cert signer.pem": "Response verify OK\nsigner.pem: good",
		} {
			before, after, _ := strings.Cut(command, "@")
			cmd := exec.Command(openssl, strings.Fields(before+" -CAfile root.pem -attime "+strconv.FormatInt(now.Unix(), 10)+after)...)
			cmd.Dir = dir
			if out, err := cmd.CombinedOutput(); err != nil || !strings.Contains(string(out), want) {
				t.Errorf("%v: openssl %s: %v\n%s", signer.Scheme, command, err, out)
			}
		}
	}
}
