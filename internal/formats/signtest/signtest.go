// Package signtest makes detached signatures, and the circumstances to judge and upgrade them in,
// for the tests of containers. Start with [New].
package signtest

import (
	"fmt"
	"testing"
	"time"

	"example.com/archived/internal/ber"
	"example.com/archived/internal/cms"
	"example.com/archived/internal/formats/xades/dsig"
	"example.com/archived/internal/formats/xades/xadestest"
	"example.com/archived/internal/formats/zipfile/ziptest"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/cmssig"
	"example.com/archived/internal/pki/ltv"
	"example.com/archived/internal/pki/pkitest"
)

// Year is near enough to one for moving the clock.
const Year = 365 * 24 * time.Hour

// World is a PKI with a time-stamp authority. Signers' certificates last 2 years, the authority's 10.
type World struct {
	*pkitest.PKI
	TSA *pkitest.TSA
	t   testing.TB
}

// New returns a world whose clock moves on a second with every time-stamp.
func New(t testing.TB) *World {
	p := pkitest.New(t, pkitest.Date(2030, 1, 1))
	p.Tick = time.Second
	return &World{p, p.Root.NewTSA("TSA"), t}
}

// Offline returns the options of someone who trusts the root and has nothing else.
func (w *World) Offline() ltv.Options { return ltv.Options{At: w.Now(), Trust: w.Trust()} }

// Online returns the options for an upgrade or renewal that waits for nothing.
func (w *World) Online() ltv.UpgradeOptions {
	return ltv.UpgradeOptions{Options: ltv.Options{Trust: w.Trust(), Source: w.PKI}, Clock: w.Now, Stamper: w.TSA, Renew: true}
}

// Must ends the test on an error.
func Must[T any](value T, err error) func(testing.TB) T {
	return func(t testing.TB) T {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
		return value
	}
}

// Token returns a time-stamp over data.
func (w *World) Token(data []byte) []byte {
	return Must(w.TSA.Stamp(w.t.Context(), pki.SHA256, pki.SHA256.Sum(data)))(w.t).Raw
}

// Attached returns a CAdES signature of level B that holds the content, by a new signer.
func (w *World) Attached(content []byte, options ...pkitest.Option) []byte {
	signer := w.Root.NewSigner("Signer", options...)
	own := signer.Chain[:1]
	return Must(cmssig.Sign(signer, cms.OIDData, content, cmssig.SignOptions{Named: own, Embedded: own}))(w.t)
}

// Detached returns one CAdES file in which so many new signers sign the content.
func (w *World) Detached(content []byte, signers int, options ...pkitest.Option) []byte {
	var certificates, infos [][]byte
	for range signers {
		sd := Must(cms.Parse(w.Attached(content, options...)))(w.t)
		certificates, infos = append(certificates, sd.Certificates.Items[0].Raw), append(infos, sd.Signers[0].Bytes())
	}
	return ber.Seq(ber.EncodeOID(cms.OIDSignedData), ber.Encode(ber.Context(0), ber.Seq(
		ber.EncodeInt(1), ber.Encode(ber.Set, pki.SHA256.Marshal()), ber.Seq(ber.EncodeOID(cms.OIDData)),
		ber.Encode(ber.Context(0), certificates...), ber.Encode(ber.Set, infos...))))
}

// Stamped returns the CAdES signature with a time-stamp for its first signer.
func (w *World) Stamped(signature []byte) []byte {
	const signatureTimeStamp = "1.2.840.113549.1.9.16.2.14"
	sd := Must(cms.Parse(signature))(w.t)
	if err := sd.Signers[0].AddUnsigned(signatureTimeStamp, w.Token(sd.Signers[0].Signature)); err != nil {
		w.t.Fatal(err)
	}
	return Must(sd.Bytes())(w.t)
}

// XAdES returns a ds:Signature of level B by a new signer. It refers to each file with its Name as
// the URI, and verifies wherever no other namespace is in scope.
func (w *World) XAdES(id string, files ...ziptest.File) string {
	template := xadestest.Template{ID: id, Signer: w.Root.NewSigner("Signer"), CertificateV2: true}
	for _, f := range files {
		template.References += fmt.Sprintf(`<ds:Reference URI="%s">%s</ds:Reference>`, f.Name, xadestest.Digest(f.Data))
	}
	return xadestest.Sign(w.t, template.String(), template.Signer)
}

// Manifest returns an ASiCManifest for a signature or time-stamp file. Each file's Name is its URI.
func Manifest(voucher string, files ...ziptest.File) []byte {
	out := fmt.Appendf(nil, `<ASiCManifest xmlns="http://uri.etsi.org/02918/v1.2.1#" xmlns:ds="%s"><SigReference URI="%s"/>`, dsig.Namespace, voucher)
	for _, f := range files {
		out = fmt.Appendf(out, `<DataObjectReference URI="%s">%s</DataObjectReference>`, f.Name, xadestest.Digest(f.Data))
	}
	return append(out, "</ASiCManifest>"...)
}
