package main

import (
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/pkitest"
	"example.com/archived/internal/pki/verdict"
)

const officeKeySettings = "[signer]\nkey_file = '../office.pem'\n"

// issueOfficeKey writes a new key with its certificates.
func (o *registry) issueOfficeKey(name string, until time.Time) *pki.Signer {
	signer := o.p.Root.NewSigner(name, pkitest.Until(until))
	key := pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: succeed(x509.MarshalPKCS8PrivateKey(signer.Key))})
	o.write("office.pem", string(key)+string(pki.EncodePEM(signer.Chain...)))
	return signer
}

// lastLink returns the signature of the newest link over a.txt, which must be proven since the start.
func (o *registry) lastLink() verdict.Signature {
	o.t.Helper()
	if audit := o.verify(exitOK, o.now(), "a.txt"); day(audit.Files[0].ProvenSince) != "2027-01-01" {
		o.t.Fatalf("%+v", audit)
	}
	chain := o.show("a.txt").Chain
	return o.check(exitIndeterminate, o.now(), "archive/"+chain[len(chain)-1].Path).Signatures[0]
}

func TestOfficeKeyNearsItsEnd(t *testing.T) {
	for _, replaced := range []bool{true, false} {
		t.Run(fmt.Sprint("replaced ", replaced), func(t *testing.T) {
			o := newRegistry(t, officeKeySettings)
			o.issueOfficeKey("First Office Key", pkitest.Date(2029, 1, 1))
			o.run(exitOK, o.now(), "add", "a.txt")
			if o.says(o.lastLink().Signer, "First Office Key"); !o.status(o.now()).Healthy {
				t.Errorf("%+v", o.status(o.now()))
			}
			o.p.Set(pkitest.Date(2028, 7, 10))
			o.says(fmt.Sprint(o.status(o.now()).Alerts), "signer-ends-soon", "2029-01-01")
			if r := o.renew(exitFailed, o.now()); r.Timestamps > 0 {
				t.Errorf("%+v", r)
			}
			signer, warning := "Second Office Key", ""
			if replaced {
				o.issueOfficeKey(signer, pkitest.Date(2032, 1, 1))
			} else {
				o.p.Set(pkitest.Date(2028, 12, 1))
				signer, warning = "rehearsal", "signed-by-built-in-key"
			}
			r := o.renew(exitOK, o.now())
			if o.says(fmt.Sprint(r.Warnings), warning); r.Renewed != 1 || replaced != (len(r.Warnings) == 0) || replaced != o.status(o.now()).Healthy {
				t.Errorf("%+v", r)
			}
			o.p.Set(pkitest.Date(2030, 1, 1))
			o.says(strings.ToLower(o.lastLink().Signer), strings.ToLower(signer))
		})
	}
}

func TestRevokedCertificateMakesItsChainsDue(t *testing.T) {
	for _, role := range []string{"signer", "authority"} {
		t.Run(role, func(t *testing.T) {
			o := newRegistry(t, officeKeySettings)
			revoked := o.issueOfficeKey("Office Key", pkitest.Date(2035, 1, 1))
			o.run(exitOK, o.now(), "add", "a.txt")
			if r := o.renewAfter(10*oneDay, 0); r.Renewed > 0 {
				t.Errorf("%+v", r)
			}
			if role == "authority" {
				revoked = o.tsa.Signer
			}
			o.p.Root.Revoke(revoked.Certificate(), o.p.Advance(10*oneDay), pki.ReasonSuperseded)
			if role == "authority" {
				o.says(o.run(exitFailed, o.now(), "renew"), "revoked")
				o.use(officeKeySettings, o.p.Root.NewTSA("Next"))
			}
			if r := o.renewAfter(0, 0); r.Renewed != 1 {
				t.Errorf("%+v", r)
			}
			// Nor does a rebuilt index let the revoked key sign again.
			o.run(exitOK, "reindex")
			o.run(exitOK, o.now(), "add", "b.txt")
			if r := o.renewAfter(oneDay, 0); r.Timestamps > 0 {
				t.Errorf("%+v", r)
			}
			if o.verify(exitOK, o.now(), "b.txt"); role == "signer" {
				o.lastLink()
			} else if f := o.verify(exitIndeterminate, o.now(), "a.txt").Files[0]; day(f.ProvenSince) != "2027-01-21" {
				t.Errorf("the revoked authority's time-stamp still counts: %+v", f)
			}
		})
	}
}

func TestSecretsComeFromCredentialsAndStayThere(t *testing.T) {
	const keyPassword, tsaPassword = "opens-the-key", "opens-the-authority"
	o := newRegistry(t, "username = 'office'\npassword_file = 'credential:tsa'\n"+noGrace+
		"[signer]\nkey_file = 'credential:office.p12'\npassword_file = 'credential:key'\n[log]\nlevel = 'debug'\n")
	o.p.Intercept(func(service string, w http.ResponseWriter, r *http.Request) bool {
		_, password, _ := r.BasicAuth()
		refused := service == pkitest.ServiceTSA && password != tsaPassword
		if refused {
			w.WriteHeader(http.StatusUnauthorized)
		}
		return refused
	})
	o.issueOfficeKey("Office Key", pkitest.Date(2030, 1, 1))
	o.write("credentials/tsa", tsaPassword+"\n")
	o.write("credentials/key", keyPassword+"-not\n")
	o.shell(0, ".", "openssl pkcs12 -export -in office.pem -out credentials/office.p12 -passout pass:"+keyPassword)
	o.env = append(o.env, "CREDENTIALS_DIRECTORY="+o.path("credentials"))
	said := o.run(exitUsage, o.now(), "add", "a.txt")
	o.says(said, "password")

	o.write("credentials/key", keyPassword+"\r\n")
	o.write("archive/inbox/a.p7m", o.sign("order", o.signer))
	s := o.serve(o.now())
	s.awaitLog("upgraded")
	o.awaitSealed(2)
	said += o.run(exitOK, "status") + o.run(exitOK, "status", "--json")
	s.stop()
	o.says(o.lastLink().Signer, "Office Key")
	o.hides(said+s.log(), keyPassword, tsaPassword)
}

// hides requires that neither the text nor any file of the archive holds one of the secrets.
func (o *office) hides(text string, secrets ...string) {
	o.t.Helper()
	places := map[string]string{"the output": text}
	for _, name := range o.files("archive") {
		places[name] = o.read("archive/" + name)
	}
	for place, content := range places {
		for _, secret := range secrets {
			if strings.Contains(content, secret) {
				o.t.Errorf("%q is in %s", secret, place)
			}
		}
	}
}
