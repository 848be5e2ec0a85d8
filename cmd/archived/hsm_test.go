//go:build pkcs11

package main

import (
	"crypto/elliptic"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"os"
	"strings"
	"syscall"
	"testing"
	"time"

	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/pkitest"
	"example.com/archived/internal/testenv"
)

const (
	softHSM  = "/usr/lib/softhsm/libsofthsm2.so"
	tokenPIN = "opens-the-token"
)

// withToken is a registry whose key is in a SoftHSM token of its own, beside another key.
func withToken(t *testing.T, settings string, key ...pkitest.Option) *registry {
	testenv.Program(t, "softhsm2-util")
	o := newRegistry(t, tokenSettings(softHSM)+settings)
	o.write("softhsm2.conf", "directories.tokendir = "+o.path("tokens")+"\n")
	o.must(os.Mkdir(o.path("tokens"), 0o700))
	o.env = append(o.env, "SOFTHSM2_CONF="+o.path("softhsm2.conf"))
	o.shell(0, ".", "softhsm2-util --init-token --free --label office --so-pin officer-only --pin "+tokenPIN)
	office := o.p.Root.NewSigner("Key In Token", key...)
	for i, signer := range []*pki.Signer{o.signer, office} {
		o.write("key.pem", string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: succeed(x509.MarshalPKCS8PrivateKey(signer.Key))})))
		o.shell(0, ".", fmt.Sprintf("softhsm2-util --import key.pem --token office --label key%d --id 0%[1]d --pin %s; rm key.pem", i, tokenPIN))
	}
	o.write("office.pem", string(pki.EncodePEM(o.p.Root.Certificate(), office.Certificate())))
	o.write("pin", tokenPIN+"\r\n")
	return o
}

func TestHSMSignsLinks(t *testing.T) {
	for name, c := range map[string]struct {
		key                 pkitest.Option
		settings, algorithm string
	}{
		"RSA":             {pkitest.RSA(2048), "", "sha256WithRSAEncryption"},
		"RSA-PSS":         {pkitest.RSA(3072), "key = 'key1'\n", "rsassaPss"},
		"RSA without PSS": {pkitest.RSA(3072), "no_pss = true\n", "sha256WithRSAEncryption"},
		"P-256":           {pkitest.Curve(elliptic.P256()), "", "ecdsa-with-SHA256"},
		"P-384":           {pkitest.Curve(elliptic.P384()), "", "ecdsa-with-SHA256"},
	} {
		t.Run(name, func(t *testing.T) {
			o := withToken(t, c.settings, c.key)
			said := o.run(exitOK, o.now(), "add", "a.txt") + o.run(exitOK, o.now(), "renew", "--force") + o.run(exitOK, o.now(), "status")
			o.says(said, "in the token office")
			o.says(o.lastLink().Signer, "Key In Token")
			o.write("root.pem", string(pki.EncodePEM(o.p.Root.Certificate())))
			links := o.files("archive/chains")
			if len(links) != 3 { // the first, its completed form, and the second
				t.Fatal(links)
			}
			for _, link := range links {
				in := " -inform DER -in archive/chains/" + link
				o.says(o.shell(0, ".", fmt.Sprint("openssl cms -verify -binary -purpose any -CAfile root.pem -attime ", o.p.Now().Unix(), in)), "a.txt")
				o.says(o.shell(0, ".", "openssl cms -cmsout -print"+in+" | grep -A1 '^        signatureAlgorithm:'"), c.algorithm)
			}
			o.hides(said, tokenPIN)
		})
	}
}

func TestHSMIsOfferedAWrongPINOnce(t *testing.T) {
	o := withToken(t, "[log]\nlevel = 'debug'\n")
	written := time.Unix(1e9, 0)
	setPIN := func(pin string) {
		o.write("pin", pin)
		o.must(os.Chtimes(o.path("pin"), written, written))
	}
	setPIN("mistyped-secret")
	said := o.run(exitFailed, o.now(), "add", "a.txt")
	o.says(said, "PIN was refused", "pin-refused")

	// Had this one reached the token, it would have opened it.
	setPIN(tokenPIN)
	o.says(o.run(exitFailed, o.now(), "add", "b.txt"), "PIN was refused")
	s := o.serve(o.now())
	o.says(o.run(exitFailed, "add", "b.txt"), "PIN was refused")
	o.hides(said+s.log()+o.run(exitOK, "status", "--json"), "mistyped-secret", tokenPIN)

	o.write("pin", tokenPIN)
	s.signal(syscall.SIGHUP)
	o.awaitSealed(2)
}

func TestHSMPINFromACredentialIsNotRetriedAtEachStart(t *testing.T) {
	o := withToken(t, "")
	o.use(strings.Replace(tokenSettings(softHSM), "../pin", "credential:pin", 1), o.tsa)
	o.env = append(o.env, "CREDENTIALS_DIRECTORY="+o.dir)
	for _, pin := range []string{"mistyped-secret", tokenPIN} {
		o.write("pin", pin)
		o.says(o.run(exitFailed, o.now(), "add", "a.txt"), "PIN was refused")
	}
	o.must(os.Remove(o.path("archive/cache/pin-refused")))
	o.run(exitOK, o.now(), "add", "a.txt")
	o.says(o.lastLink().Signer, "Key In Token")
}

func TestHSMGoesAwayAndReturns(t *testing.T) {
	o := withToken(t, "")
	unplug := func() { o.shell(0, ".", "mv tokens away; mkdir tokens") }
	plug := func() { o.shell(0, ".", "rmdir tokens; mv away tokens") }
	unplug()
	s := o.serve(o.now())
	for i, name := range []string{"a.txt", "b.txt"} { // away at the start, and after it has signed
		o.write("archive/inbox/"+name, name)
		o.await("the alert", func() bool { return strings.Contains(fmt.Sprint(o.status().Alerts), "not present") })
		if h := o.status(); h.Unsealed != 1 || o.tsa.Issued() != i {
			t.Fatalf("%d time-stamps bought; %+v", o.tsa.Issued(), h)
		}
		plug()
		if i == 0 {
			s.signal(syscall.SIGHUP) // only to cut the pause short
		}
		o.awaitSealed(i + 1)
		o.await("the alert to end", func() bool { return o.status().Healthy })
		unplug()
	}
	s.stop()
	o.says(o.lastLink().Signer, "Key In Token")
}

func TestHSMSettingsThatDoNotFit(t *testing.T) {
	o := withToken(t, "")
	o.write("stranger.pem", string(pki.EncodePEM(o.p.Root.NewSigner("Stranger").Certificate())))
	for _, c := range [][3]string{
		{"'office'", "'branch'", `sees only ["office"]`},
		{softHSM, o.path("none.so"), "no such file"},
		{softHSM, o.path("a.txt"), "cannot be loaded"},
		{"office.pem", "stranger.pem", "(2 found) belongs to the certificate"},
		{"token =", "key = 'key0'\ntoken =", "(1 found) belongs to the certificate"},
	} {
		o.use(strings.Replace(tokenSettings(softHSM), c[0], c[1], 1), o.tsa)
		o.says(o.run(exitFailed, o.now(), "add", "a.txt"), c[2])
	}
	o.use(tokenSettings(softHSM), o.tsa)
	o.shell(0, ".", "softhsm2-util --init-token --free --label office --so-pin officer-only --pin another")
	o.says(o.run(exitFailed, o.now(), "add", "a.txt"), "serial number")
	if links := o.files("archive/chains"); len(links) > 0 || o.tsa.Issued() > 0 {
		t.Errorf("%d time-stamps, links %v", o.tsa.Issued(), links)
	}
}

func TestHSMDoctor(t *testing.T) {
	o := withToken(t, "")
	o.doctor(o.now(), "ok signer: (in the token office) made a test signature", "warning permissions: pin")
	o.write("pin", "mistyped-secret")
	o.doctor(o.now(), "failed signer: PIN was refused")
	if !o.exists("archive/cache/pin-refused") {
		t.Error("the next run would try the PIN again")
	}
}
