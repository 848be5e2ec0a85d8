package smime

import (
	"bytes"
	"errors"
	"io"
	"regexp"
	"strings"
	"testing"
	"time"

	"example.com/archived/internal/formats/cades"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/ltv"
	"example.com/archived/internal/pki/pkitest"
	"example.com/archived/internal/pki/verdict"
)

// office signs and upgrades messages with a test PKI.
type office struct {
	*pkitest.PKI
	t       testing.TB
	options ltv.UpgradeOptions
}

func newOffice(t testing.TB, start time.Time, anchors ...*pki.Certificate) office {
	p := pkitest.New(t, start)
	p.Tick = time.Second
	trust := pki.NewTrust(append(anchors, p.Root.Certificate())...)
	return office{p, t, ltv.UpgradeOptions{Options: ltv.Options{Trust: trust, Source: p}, Clock: p.Now, Stamper: p.Root.NewTSA("TSA")}}
}

// sign returns an opaque message in the given transfer encoding.
func (o office) sign(content, encoding string) string {
	der, err := cades.Sign(o.t.Context(), []byte(content), cades.SignOptions{Signer: o.Root.NewSigner("Clerk"), Time: o.Now()})
	if err != nil {
		o.t.Fatal(err)
	}
	return "Content-Type: application/pkcs7-mime; smime-type=signed-data\r\nContent-Transfer-Encoding: " + encoding + "\r\n\r\n" +
		string(body{encoding: encoding, lineEnd: "\r\n"}.encode(der))
}

func (o office) upgrade(message string) (string, ltv.UpgradeResult) {
	o.t.Helper()
	var out strings.Builder
	result, err := Upgrade(o.t.Context(), &out, strings.NewReader(message), int64(len(message)), o.options)
	if err != nil || result.Changed != (out.Len() > 0) {
		o.t.Fatalf("%+v, %d bytes written, %v", result, out.Len(), err)
	}
	return out.String(), result
}

// offline are the options of someone who verifies years later, with only the trust anchors.
func (o office) offline(years int) ltv.Options {
	return ltv.Options{At: o.Now().AddDate(years, 0, 0), Trust: o.options.Trust}
}

func TestUpgradeEverySignatureOfAMessage(t *testing.T) {
	o := newOffice(t, pkitest.Date(2030, 1, 1))
	message := mixed(o.sign(letter, "base64"), o.sign(letter, "binary"), forwarded(o.sign(letter, "quoted-printable")),
		forwardedInBase64(mixed(o.sign(letter, "base64"), o.sign("plain", "base64"))))
	upgraded, result := o.upgrade(message)
	if result.State != ltv.Done || result.Step != ltv.StepArchived || len(result.Signers) != 5 || result.Timestamps != 10 {
		t.Fatalf("%+v", result)
	}
	// The signers' certificates have expired by then.
	r := verify(t, upgraded, o.offline(5))
	if r.Status != verdict.Valid || len(r.Signatures) != 5 || r.Signatures[4].Level != "A" {
		t.Errorf("%+v", r)
	}
	if r := verify(t, message, o.offline(5)); r.Status != verdict.Indeterminate {
		t.Errorf("without the upgrade: %+v", r.Verdict)
	}
	if _, result := o.upgrade(upgraded); result.Changed {
		t.Errorf("upgraded twice: %+v", result)
	}
}

func TestOuterTimestampProtectsAnInnerSignature(t *testing.T) {
	o := newOffice(t, pkitest.Date(2030, 1, 1))
	upgraded, result := o.upgrade(o.sign(mixed("\nSee below.", forwarded(o.sign(letter, "base64"))), "base64"))
	later := o.offline(5)
	later.Data.CRLs = []*pki.CRL{o.Root.CRL(o.Now())} // for the inner signer
	r := verify(t, upgraded, later)
	if len(result.Signers) != 1 || r.Status != verdict.Valid || r.Signatures[1].Level != "B" || r.ProtectedUntil.Cause != verdict.CauseTSA {
		t.Errorf("%+v\n%+v", result, r)
	}
}

func TestUpgradeRefusesWhatItCannotSave(t *testing.T) {
	o := newOffice(t, pkitest.Date(2030, 1, 1))
	for name, message := range map[string]string{
		"altered":   strings.Replace(o.sign(letter, "binary"), "Pay 100", "Pay 900", 1),
		"truncated": o.sign(letter, "base64")[:400],
		"encrypted": "Content-Type: application/pkcs7-mime; smime-type=enveloped-data\n\nx",
		"no part":   "Content-Type: multipart/signed; protocol=\"application/pkcs7-signature\"; boundary=b\n\n--b\nx",
	} {
		if _, result := o.upgrade(message); result.Changed || result.State != ltv.Impossible || len(result.Reasons) == 0 {
			t.Errorf("%s: %+v", name, result)
		}
	}
}

func TestUpgradeKeepsOtherBytesAndSatisfiesOpenSSL(t *testing.T) {
	s := newSender(t)
	o := newOffice(t, s.opts.At, s.certificate)
	made := s.sign(letter, "-cades", "-subject", "Signed")
	for name, message := range map[string]string{
		"as made": made, "LF": toLF(made), "CR LF": toCRLF(made), "opaque": s.sign(letter, "-nodetach", "-stream"),
	} {
		upgraded, _ := o.upgrade(message)
		if r := verify(t, upgraded, o.offline(1)); r.Status != verdict.Valid || r.Signatures[0].Level != "A" {
			t.Errorf("%s: %+v", name, r)
		}
		if got := s.openssl(upgraded, "cms", "-verify", "-CAfile", "cert.pem"); got != toCRLF(letter) {
			t.Errorf("%s: OpenSSL read %q", name, got)
		}
		around := func(message string) (before, after string) {
			start := regexp.MustCompile(`\n\r?\nMI`).FindStringIndex(message)[1]
			end := start + strings.Index(strings.ReplaceAll(message[start:], "\r\n\r\n", "\n\n\n\n"), "\n\n")
			return message[:start], message[end:]
		}
		before, after := around(message)
		if newBefore, newAfter := around(upgraded); newBefore != before || newAfter != after {
			t.Errorf("%s: bytes around the signature changed:\n%s", name, upgraded)
		}
		if name == "LF" && upgraded != toLF(upgraded) || name == "CR LF" && upgraded != toCRLF(upgraded) {
			t.Errorf("%s: the line ends are mixed", name)
		}
	}
}

func TestNoChangedByteOfTheSignedPartStaysIntact(t *testing.T) {
	s := newSender(t)
	message := []byte(s.sign(letter))
	start := bytes.Index(message, []byte(toCRLF(letter)))
	for i := start; i < start+len(toCRLF(letter)); i++ {
		for _, b := range []byte{message[i] ^ 1, '\r', '\n'} {
			altered := bytes.Clone(message)
			if altered[i] = b; b != message[i] && verify(t, string(altered), s.opts).Intact {
				t.Errorf("byte %d set to %q is still intact", i-start, b)
			}
		}
	}
}

func FuzzMessage(f *testing.F) {
	o := newOffice(f, pkitest.Date(2030, 1, 1))
	opaque := o.sign(letter, "base64")
	f.Add(opaque)
	f.Add(mixed("\ntext", forwarded(o.sign(opaque, "quoted-printable")), forwardedInBase64(opaque)))
	f.Add("Content-Type: multipart/signed; protocol=application/pkcs7-signature; boundary=b\n\n--b\n" + letter + "\n--b\n" + opaque + "\n--b--\n")
	f.Fuzz(func(t *testing.T, message string) {
		r, err := Verify(t.Context(), strings.NewReader(message), int64(len(message)), ltv.Options{At: o.Now()})
		if errors.Is(err, ErrNotSigned) {
			return
		}
		if err != nil || r.Status == verdict.Valid || len(r.Reasons) == 0 {
			t.Fatalf("without a trust anchor: %+v, %v", r.Verdict, err)
		}
		options := o.options
		options.AllowIncomplete = true
		// A message in which the new bytes would read differently must be refused as unsafe.
		if _, err := Upgrade(t.Context(), io.Discard, strings.NewReader(message), int64(len(message)), options); err != nil && r.Intact && !errors.Is(err, ltv.ErrUnsafe) {
			t.Fatal(err)
		}
	})
}
