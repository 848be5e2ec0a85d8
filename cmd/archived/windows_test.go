package main

import (
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"net/http"
	"strings"
	"testing"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"

	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/pkitest"
)

func TestFilesSavedOnWindows(t *testing.T) {
	for name, enc := range map[string]encoding.Encoding{
		"UTF-8 marked":    unicode.UTF8BOM,
		"UTF-16LE":        unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM),
		"UTF-16BE":        unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM),
		"UTF-16LE marked": unicode.UTF16(unicode.LittleEndian, unicode.UseBOM),
		"UTF-16BE marked": unicode.UTF16(unicode.BigEndian, unicode.UseBOM),
	} {
		t.Run(name, func(t *testing.T) {
			o, record := newCardOffice(t)
			saved := func(text string) string {
				return succeed(enc.NewEncoder().String(strings.ReplaceAll(text, "\n", "\r\n")))
			}
			office := o.issueOfficeKey("Úrad", pkitest.Date(2035, 1, 1))
			key := string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: succeed(x509.MarshalPKCS8PrivateKey(office.Key))}))
			clean := map[string]string{
				"keys.toml": o.read("keys.toml"), "office.pem": o.read("office.pem"), "client.pem": string(pki.EncodePEM(office.Chain...)),
				"client.key": key, "root.cer": string(pki.EncodePEM(o.p.Root.Certificate())), "password": "héslo\n",
				"in/card.uid": fmt.Sprintf("# the chip\nUID: % X\n", chipUID),
			}
			o.use("username = 'úrad'\npassword_file = '../password'\nclient_cert_file = '../client.pem'\nclient_key_file = '../client.key'\n"+officeKeySettings+cardSettings, o.tsa)
			clean["archive/archived.toml"] = o.read("archive/archived.toml")
			for file, text := range clean {
				o.write(file, saved(text))
			}
			// As `copy /b` joins them, with the second mark in the middle.
			o.write("root.cer", saved(string(pki.EncodePEM(o.tsa.Certificate())))+saved(clean["root.cer"]))
			o.p.Intercept(func(service string, w http.ResponseWriter, r *http.Request) bool {
				user, password, _ := r.BasicAuth()
				return service == pkitest.ServiceTSA && user+password != "úradhéslo" && badGateway(w)
			})
			o.write("in/card.bin", record)
			o.run(exitOK, o.now(), "add", "in", "a.txt")
			o.cardsThatAre("valid", "card.bin")
			o.says(o.lastLink().Signer, "Úrad")

			for file, mistake := range map[string]string{
				"archive/archived.toml": "sett1e = '1s'", "keys.toml": "[[k1]", "office.pem": "-----BEGIN CERTIFICATE-----\nMII*\n-----END CERTIFICATE-----",
				"client.key": "-----BEGIN EC PARAMETERS-----", "root.cer": "-----BEGIN CERTIFICATE-----",
			} {
				o.write(file, saved("# one\n\n"+mistake+"\n"+clean[file]))
				o.says(o.run(exitUsage, o.now(), "renew"), file, "line 3")
				o.write(file, saved(clean[file]))
			}
			o.write("in/card.uid", saved("# the chip\n\n04:A1:B2:C3:D4:E5:FG\n"))
			o.says(o.run(exitIndeterminate, "check", "in/card.bin", "--card-keys", "keys.toml"), "card.uid cannot be used: line 3")
		})
	}
}
