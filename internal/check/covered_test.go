package check

import (
	"encoding/base64"
	"encoding/pem"
	"fmt"
	"testing"

	"example.com/archived/internal/pki/ltv"
	"example.com/archived/internal/pki/verdict"
)

func TestNamedContentMustBeWhatIsSigned(t *testing.T) {
	d := newDesk(t)
	signature, o := d.write("a.p7s", d.sign("Clerk", "pay 1")), d.options()
	o.Content = []ltv.Content{must(ContentFile(d.write("same", "pay 1")))}
	d.expect(signature, o, verdict.Valid, "")
	o.Content = []ltv.Content{must(ContentFile(d.write("other", "pay 9")))}
	d.expect(signature, o, verdict.Indeterminate, "content-not-signed")
	o.SharedContent = true
	d.expect(signature, o, verdict.Valid, "content-not-signed")
}

func TestADocumentAroundASignatureIsNotSigned(t *testing.T) {
	d := newDesk(t)
	der := d.sign("Clerk", "pay 1")
	armoured := string(pem.EncodeToMemory(&pem.Block{Type: "PKCS7", Bytes: []byte(der)}))
	const part = "Content-Type: text/plain\r\n\r\npay 1"
	mail := func(mediaType string) string {
		return fmt.Sprintf("Content-Type: multipart/signed; protocol=\"application/pkcs7-signature\"; boundary=b\r\n\r\n--b\r\n%s\r\n--b\r\n"+
			"Content-Type: %s\r\nContent-Transfer-Encoding: base64\r\n\r\n%s\r\n--b--\r\n",
			part, mediaType, base64.StdEncoding.EncodeToString([]byte(d.signDetached(part))))
	}
	for _, file := range []string{der + "\x00\x00\r\n", "\ufeff\n" + armoured + "\n", mail("application/pkcs7-signature")} {
		d.expect(d.write("padded", file), d.options(), verdict.Valid, "")
	}
	for _, file := range []string{der + "%PDF-1.4 pay 9", "<html>pay 9<!--" + armoured, armoured + "pay 9", armoured + armoured, mail("text/html")} {
		d.expect(d.write("wrapped", file), d.options(), verdict.Indeterminate, "unsigned-parts")
	}
}
