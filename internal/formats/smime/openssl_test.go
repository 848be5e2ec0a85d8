package smime

import (
	"encoding/base64"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/ltv"
	"example.com/archived/internal/pki/verdict"
	"example.com/archived/internal/testenv"
)

// sender signs messages with OpenSSL, under a certificate that is its own trust anchor.
type sender struct {
	t           *testing.T
	dir         string
	certificate *pki.Certificate
	opts        ltv.Options
}

func newSender(t *testing.T) *sender {
	s := &sender{t: t, dir: t.TempDir()}
	s.openssl("", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes", "-keyout", "key.pem", "-out", "cert.pem", "-subj", "/CN=Registry")
	pem, err := os.ReadFile(filepath.Join(s.dir, "cert.pem"))
	if err != nil {
		t.Fatal(err)
	}
	certs, err := pki.ParseCertificates(pem)
	if err != nil {
		t.Fatal(err)
	}
	s.certificate = certs[0]
	s.opts = ltv.Options{At: certs[0].NotBefore.Add(time.Hour), Trust: pki.NewTrust(certs...)}
	return s
}

func (s *sender) openssl(input string, args ...string) string {
	s.t.Helper()
	cmd := exec.Command(testenv.Program(s.t, "openssl"), args...)
	var stderr strings.Builder
	cmd.Dir, cmd.Stdin, cmd.Stderr = s.dir, strings.NewReader(input), &stderr
	out, err := cmd.Output()
	if err != nil {
		s.t.Fatalf("openssl %v: %v\n%s", args, err, &stderr)
	}
	return string(out)
}

func (s *sender) sign(content string, flags ...string) string {
	return s.openssl(content, append([]string{"cms", "-sign", "-signer", "cert.pem", "-inkey", "key.pem"}, flags...)...)
}

const letter = "Content-Type: multipart/mixed; boundary=in\n\n--in\nContent-Type: text/plain; charset=UTF-8\nContent-Transfer-Encoding: quoted-printable\n\n" +
	"Pay 100 =E2=82=AC \n\n--in\nContent-Type: application/pdf; name=\"=?UTF-8?Q?=C5=BEiados=C5=A5.pdf?=\"\nContent-Transfer-Encoding: base64\n\nJVBERg==\n--in--\n"

var letterParts = []string{"message text", `attachment "žiadosť.pdf"`}

func toLF(s string) string   { return strings.ReplaceAll(s, "\r\n", "\n") }
func toCRLF(s string) string { return strings.ReplaceAll(toLF(s), "\n", "\r\n") }

func mixed(parts ...string) string {
	return "Subject: Fwd\nContent-Type: multipart/mixed; boundary=\"out\"\n\n--out\n" + strings.Join(parts, "\n--out\n") + "\n--out--\n"
}

func forwarded(message string) string { return "Content-Type: message/rfc822\n\n" + message }

func forwardedInBase64(message string) string {
	return "Content-Type: application/octet-stream; name=signed.eml\nContent-Transfer-Encoding: base64\n\n" + base64.StdEncoding.EncodeToString([]byte(message))
}

func verify(t *testing.T, message string, opts ltv.Options) verdict.Report {
	t.Helper()
	if !Sniff([]byte(message)) {
		t.Errorf("not sniffed: %.80q", message)
	}
	report, err := Verify(t.Context(), strings.NewReader(message), int64(len(message)), opts)
	if err != nil {
		t.Fatalf("%v in:\n%s", err, message)
	}
	return report
}

func (s *sender) expect(name, message string, status verdict.Status, intact bool, codes ...string) verdict.Report {
	s.t.Helper()
	r := verify(s.t, message, s.opts)
	if r.Status != status || r.Intact != intact || slices.ContainsFunc(codes, func(code string) bool { return !r.Has(code) }) {
		s.t.Fatalf("%s: got %+v, intact %v; want %v with %v", name, r.Verdict, r.Intact, status, codes)
	}
	return r
}

func TestMessagesMadeByOpenSSL(t *testing.T) {
	s := newSender(t)
	for _, flags := range [][]string{
		{}, {"-crlfeol"}, {"-cades"}, {"-noattr"}, {"-keyid", "-md", "sha512"}, {"-from", "a@example.com", "-subject", "Signed"},
		{"-nodetach"}, {"-nodetach", "-stream"}, {"-nodetach", "-noattr"},
	} {
		message := s.sign(letter, flags...)
		for saved, text := range map[string]string{
			"as made": message, "LF": toLF(message), "CR LF": toCRLF(message), "CR doubled": strings.ReplaceAll(message, "\n", "\r\n"),
			"mailbox": "From a@example.com Mon Jan  1 00:00:00 2024\n" + toLF(message), "byte-order mark": "\uFEFF" + message,
			"old type": strings.ReplaceAll(message, "/pkcs7-", "/x-pkcs7-"), "unquoted": strings.Replace(message, `"application/pkcs7-signature"`, "application/pkcs7-signature", 1),
		} {
			if saved == "CR doubled" && slices.Contains(flags, "-crlfeol") {
				continue
			}
			name := strings.Join(flags, " ") + ", " + saved
			if r := s.expect(name, text, verdict.Valid, true); !slices.Equal(r.Signatures[0].Covers, letterParts) || r.Signatures[0].Signer != "Registry" {
				t.Errorf("%s: %+v", name, r.Signatures)
			}
			if altered := strings.Replace(text, "Pay 100", "Pay 900", 1); altered != text {
				s.expect(name+", altered", altered, verdict.Invalid, false)
			}
		}
	}
	s.expect("no MIME headers inside", s.sign("just text\n"), verdict.Valid, true)
	s.expect("signed with bare LF", s.sign(letter, "-binary"), verdict.Valid, true)
	s.expect("saved with bare LF", toLF(s.sign(letter)), verdict.Valid, true, "line-ends")

	binary := s.sign("Content-Type: image/png\r\nContent-Transfer-Encoding: binary\r\n\r\n\x89PNG\r\n\x1a", "-binary")
	s.expect("binary part", binary, verdict.Valid, true)
	s.expect("binary part with a CR lost", strings.Replace(binary, "PNG\r", "PNG", 1), verdict.Invalid, false)

	encrypted := s.openssl(s.sign(letter), "cms", "-encrypt", "-aes128", "cert.pem")
	s.expect("encrypted", encrypted, verdict.Indeterminate, false, "encrypted")
}

func TestWhatIsAndIsNotCovered(t *testing.T) {
	s := newSender(t)
	clearSigned, opaque := s.sign(letter), s.sign(letter, "-nodetach")
	closing := clearSigned[strings.LastIndex(clearSigned, "\n--"):]
	const note = "Content-Type: text/plain\n\nPay 900 instead."

	for name, c := range map[string]struct{ message, unsigned string }{
		"alone in a mixed":    {mixed("\n \n", clearSigned), ""},
		"forwarded alone":     {mixed(forwarded(opaque)), ""},
		"forwarded in base64": {mixed(forwardedInBase64(toLF(clearSigned))), ""},
		"with a footer":       {mixed(clearSigned, note), "message text"},
		"forwarded":           {mixed(note, forwarded(clearSigned), "Content-Type: image/png; name=x.png\n\nx"), `message text, attachment "x.png"`},
		"within the forward":  {mixed(forwarded(strings.ReplaceAll(mixed(opaque, note), "out", "mid"))), "message text in a forwarded message"},
		"third part":          {strings.Replace(clearSigned, closing, strings.TrimRight(closing, "-\n")+"\n"+note+closing, 1), "message text"},
		"after the last part": {clearSigned + note, "text after the last part"},
		"after the base64":    {opaque + note, "text after the signature"},
	} {
		status := verdict.Valid
		if c.unsigned != "" {
			status = verdict.Indeterminate
		}
		r := s.expect(name, c.message, status, true, "unsigned-headers")
		said := slices.ContainsFunc(r.Reasons, func(r verdict.Reason) bool { return strings.HasSuffix(r.Message, "covers: "+c.unsigned) })
		if sig := r.Signatures[0]; sig.Status != verdict.Valid || len(sig.Covers) != 2 || said != (c.unsigned != "") {
			t.Errorf("%s: %+v", name, r)
		}
	}

	if r := s.expect("signed forward", s.sign(mixed(note, forwarded(clearSigned))), verdict.Valid, true); len(r.Signatures) != 2 || len(r.Signatures[0].Covers) != 3 {
		t.Errorf("signed forward: %+v", r.Signatures)
	}
	s.expect("one of two altered", mixed(opaque, strings.Replace(clearSigned, "Pay 100", "Pay 900", 1)), verdict.Invalid, false)
	s.expect("two types", strings.Replace(clearSigned, "\n\n", "\nContent-Type: text/plain\n\n", 1), verdict.Indeterminate, true, "ambiguous-message")
	s.expect("cut before the signature", clearSigned[:strings.Index(clearSigned, "--in--")], verdict.Indeterminate, false, "malformed")

	_, attached, _ := strings.Cut(opaque, "\n\n")
	withAttached := func(shown string) string {
		return "Content-Type: multipart/signed; boundary=b\n\n--b\n" + shown + "\n--b\nContent-Type: application/pkcs7-signature\nContent-Transfer-Encoding: base64\n\n" + attached + "--b--\n"
	}
	s.expect("signature that repeats the content", withAttached(letter), verdict.Valid, true)
	s.expect("signature over other content", withAttached(note), verdict.Invalid, false, "digest-mismatch")
}
