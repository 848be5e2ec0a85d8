package cmssig_test

import (
	"crypto/ed25519"
	"testing"

	"example.com/archived/internal/ber"
	"example.com/archived/internal/cms"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/cmssig"
	"example.com/archived/internal/pki/pkitest"
	"example.com/archived/internal/pki/verdict"
)

var content = []byte("content")

// signerInfo signs the given attributes as they stand, or with none the content itself.
func signerInfo(t *testing.T, signer *pki.Signer, sid []byte, attributes ...[]byte) *cms.Signer {
	t.Helper()
	message, signed := content, []byte(nil)
	if len(attributes) > 0 {
		message = ber.SetOf(ber.Set, attributes...)
		signed = ber.Retag(ber.Context(0), message)
	}
	value, err := signer.Sign(message)
	if err != nil {
		t.Fatal(err)
	}
	der := ber.Seq(ber.EncodeInt(3), sid, pki.SHA512.Marshal(), signed, signer.Scheme.Marshal(), ber.Encode(ber.OctetString, value))
	s, err := cms.ParseSigner(ber.NewReader(der).Any())
	if err != nil {
		t.Fatal(err)
	}
	return s
}

func TestVerify(t *testing.T) {
	p := pkitest.New(t, pkitest.Date(2030, 1, 1))
	_, key, _ := ed25519.GenerateKey(nil)
	signer := p.Root.NewSigner("Signer", pkitest.Key(key))
	cert := signer.Certificate()
	var (
		byKey    = ber.Encode(ber.ContextPrimitive(0), cert.SubjectKeyID)
		byNobody = ber.Encode(ber.ContextPrimitive(0), []byte{1})
		digest   = cms.EncodeAttribute(cms.OIDMessageDigest, ber.Encode(ber.OctetString, pki.SHA512.Sum(content)))
		data     = cms.EncodeAttribute(cms.OIDContentType, ber.EncodeOID(cms.OIDData))
		sha1ID   = ber.Seq(ber.Seq(ber.Seq(ber.Encode(ber.OctetString, pki.SHA1.Sum(cert.Raw)))))
		otherID  = ber.Seq(ber.Seq(ber.Seq(ber.Seq(pki.SHA384.Marshal(), ber.Encode(ber.OctetString, pki.SHA384.Sum(cert.Raw))))))
	)
	protection := func(h pki.Hash) []byte {
		return cms.EncodeAttribute("1.2.840.113549.1.9.52", ber.Seq(h.Marshal(), ber.Retag(ber.Context(1), signer.Scheme.Marshal())))
	}
	for name, c := range map[string]struct {
		sid        []byte
		attributes [][]byte
		fault      string
	}{
		"no attributes":              {byKey, nil, ""},
		"key identifier":             {byKey, [][]byte{digest, data, protection(pki.SHA512)}, ""},
		"the attribute beats a hint": {byNobody, [][]byte{digest, data, cms.EncodeAttribute(cmssig.OIDSigningCertificate, sha1ID)}, ""},
		"other-signing-certificate":  {byNobody, [][]byte{digest, data, cms.EncodeAttribute(cmssig.OIDOtherSigningCertificate, otherID)}, ""},
		"unknown signer":             {byNobody, [][]byte{digest, data}, "signer-not-found"},
		"two digests":                {byKey, [][]byte{digest, digest, data}, "malformed"},
		"no content type":            {byKey, [][]byte{digest}, "content-type-unsigned"},
		"other content type":         {byKey, [][]byte{digest, cms.EncodeAttribute(cms.OIDContentType, ber.EncodeOID("2.999"))}, "content-type-mismatch"},
		"swapped algorithm":          {byKey, [][]byte{digest, data, protection(pki.SHA256)}, "algorithm-mismatch"},
		"other certificate":          {byKey, [][]byte{digest, data, cms.EncodeAttribute(cmssig.OIDSigningCertificateV2, sha1ID)}, "signing-certificate-mismatch"},
	} {
		r := cmssig.Verify(signerInfo(t, signer, c.sid, c.attributes...), cmssig.Bytes(cms.OIDData, content), []*pki.Certificate{p.Root.Certificate(), cert})
		if good := r.Status == verdict.Valid && r.Intact && r.Certificate.Equal(cert); good != (c.fault == "") || !good && !r.Has(c.fault) {
			t.Errorf("%s: %v", name, r.Verdict)
		}
	}
	if r := cmssig.Verify(signerInfo(t, signer, byKey), cmssig.Bytes(cms.OIDData, []byte("other")), signer.Chain); !r.Has("signature-mismatch") || r.Intact {
		t.Errorf("other content: %v", r.Verdict)
	}
}

func TestValuesStayInOneAttribute(t *testing.T) {
	p := pkitest.New(t, pkitest.Date(2030, 1, 1))
	signer := p.Root.NewSigner("Signer")
	s := signerInfo(t, signer, ber.Encode(ber.ContextPrimitive(0)))
	for _, data := range []pki.Data{{OCSP: []*pki.OCSPResponse{p.Root.OCSP(signer.Certificate(), p.Now())}}, {CRLs: []*pki.CRL{p.Root.CRL(p.Now())}}} {
		if err := cmssig.AddRevocationValues(s, data); err != nil {
			t.Fatal(err)
		}
	}
	if got := cmssig.SignerData(s); len(s.Unsigned) != 1 || len(got.CRLs) != 1 || len(got.OCSP) != 1 {
		t.Errorf("%d attributes hold %v", len(s.Unsigned), got)
	}
}
