package pki_test

import (
	"bytes"
	"encoding/base64"
	"math/big"
	"slices"
	"strings"
	"testing"

	"example.com/archived/internal/ber"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/issue"
	"example.com/archived/internal/pki/pkitest"
	"example.com/archived/internal/pki/verdict"
)

func commonName(tag ber.Tag, text string) []byte {
	return ber.Seq(ber.Encode(ber.Set, ber.Seq(ber.EncodeOID(pki.OIDCommonName), ber.Encode(tag, []byte(text)))))
}

// The positions of fields in a TBSCertificate.
const fieldSerial, fieldAlgorithm, fieldIssuer, fieldSubject, fieldExtensions = 1, 2, 3, 5, 7

// withField returns the signed part of an object with one field replaced, or dropped if value is nil.
func withField(tbs []byte, field int, value []byte) []byte {
	var fields [][]byte
	for _, e := range ber.NewReader(tbs).Enter(ber.Sequence).Rest() {
		fields = append(fields, e.Raw)
	}
	fields[field] = value
	return ber.Seq(fields...)
}

func TestOddCertificates(t *testing.T) {
	p := pkitest.New(t, start, func(s *pkitest.Spec) { s.Subject = commonName(ber.UTF8String, "Test Root") })
	extensions := func(list ...[]byte) []byte { return ber.Encode(ber.Context(3), ber.Seq(list...)) }
	extension := func(oid string, critical bool, value ...byte) []byte {
		return pki.Extension{OID: oid, Critical: critical, Value: value}.Marshal()
	}
	signing, enciphering := extension(pki.OIDKeyUsage, true, 3, 2, 7, 0x80), extension(pki.OIDKeyUsage, true, 3, 2, 5, 0x20)
	trueAsOne := func(b []byte) []byte { return bytes.Replace(b, ber.EncodeBool(true), []byte{1, 1, 1}, 1) }
	for name, c := range map[string]struct {
		field int
		value []byte
		code  string
	}{
		"negative serial":           {fieldSerial, ber.EncodeInt(-5), ""},
		"padded serial":             {fieldSerial, []byte{2, 3, 0, 0, 5}, ""},
		"non-minimal length":        {fieldSerial, []byte{2, 0x82, 0, 1, 5}, ""},
		"@ and _ when printable":    {fieldSubject, commonName(ber.PrintableString, "a_b@example.org"), ""},
		"bad UTF-8":                 {fieldSubject, commonName(ber.UTF8String, "a\xff\x1b"), ""},
		"VisibleString":             {fieldSubject, commonName(ber.VisibleString, "Signer"), ""},
		"issuer in another type":    {fieldIssuer, commonName(ber.PrintableString, " TEST  root"), ""},
		"no extensions":             {fieldExtensions, nil, ""},
		"repeated extension":        {fieldExtensions, extensions(signing, signing), ""},
		"TRUE as 01":                {fieldExtensions, extensions(trueAsOne(signing)), ""},
		"critical key identifier":   {fieldExtensions, extensions(extension(pki.OIDSubjectKeyID, true, 4, 1, 7)), ""},
		"critical qcStatements":     {fieldExtensions, extensions(extension(pki.OIDQCStatements, true, 0x30, 0)), ""},
		"wrong authority key":       {fieldExtensions, extensions(extension(pki.OIDAuthorityKeyID, false, 0x30, 3, 0x80, 1, 7)), ""},
		"unreadable address":        {fieldExtensions, extensions(extension(pki.OIDAuthorityInfoAccess, false, 9)), ""},
		"contradicting extensions":  {fieldExtensions, extensions(enciphering, signing), pki.CodeConstraints},
		"unreadable key usage":      {fieldExtensions, extensions(extension(pki.OIDKeyUsage, false, 9)), pki.CodeConstraints},
		"unknown and critical (01)": {fieldExtensions, extensions(trueAsOne(extension("2.999.5", true, 5, 0))), pki.CodeConstraints},
		"two algorithms":            {fieldAlgorithm, pki.Scheme{Family: pki.ECDSA, Hash: pki.SHA512}.Marshal(), pki.CodeSignature},
	} {
		der := must(p.Root.SignStructure(withField(p.Root.NewSigner("Signer").Certificate().TBS, c.field, c.value)))(t)
		cert := must(pki.ParseCertificate(der))(t)
		if !bytes.Equal(cert.Raw, der) || strings.Contains(cert.Name()+cert.Subject.String(), "\x1b") {
			t.Errorf("%s: %q", name, cert.Name())
		}
		expect(t, name, validate(p, cert, start, p.Root.CRL(start)), c.code)
	}
}

func TestSerialsAreComparedByValue(t *testing.T) {
	p := pkitest.New(t, start)
	tbs := withField(p.Root.NewSigner("Signer").Certificate().TBS, fieldSerial, []byte{2, 3, 0, 0, 0xff})
	cert := must(pki.ParseCertificate(must(p.Root.SignStructure(tbs))(t)))(t)
	for serial, code := range map[int64]string{255: pki.CodeRevoked, -1: ""} {
		crl := issue.CRL{ThisUpdate: start, Entries: []issue.Entry{{Serial: big.NewInt(serial), RevokedAt: start}}}
		expect(t, "serial", validate(p, cert, start, must(crl.Sign(p.Root.Signer))(t)), code)
	}
}

func TestNames(t *testing.T) {
	name := must(pki.ParseName(issue.Name(
		pki.Attribute{OID: "2.5.4.6", Value: "SK"}, pki.Attribute{OID: "2.5.4.8", Value: "Kraj"},
		pki.Attribute{OID: pki.OIDOrganization, Value: `Úrad "A", a.s.`}, pki.Attribute{OID: "2.5.4.97", Value: "X-1"})))(t)
	for text, want := range map[string]bool{
		name.String(): true,
		`OID.2.5.4.97=X-1, O="Úrad ""A"", a.s.", S=Kraj, C=SK`:                   true,
		`2.5.4.97=#1303582d31; o=\C3\BArad  \"a\"\, A.S.; st = kraj; c=sk`:       true,
		"organizationIdentifier=X-1,O=U\u0301rad \\\"A\\\"\\, a.s.,ST=Kraj,C=SK": true,
		`organizationIdentifier=X-1,O=Urad \"A\"\, a.s.,ST=Kraj,C=SK`:            false,
		`organizationIdentifier=X-1,O=Úrad \"A\"\, a.s.,ST=Kraj+C=SK`:            false,
	} {
		if must(pki.ParseNameString(text))(t).Equal(name) != want {
			t.Errorf("%s: want %v", text, want)
		}
	}
	if reversed := must(pki.ParseNameString(`C=SK,S=Kraj,O="Úrad ""A"", a.s.",2.5.4.97=X-1`))(t); reversed.Equal(name) || !reversed.SameAttributes(name) {
		t.Error("order should matter to Equal alone")
	}
	if must(pki.ParseName(commonName(ber.UTF8String, "a\xfe")))(t).Equal(must(pki.ParseName(commonName(ber.UTF8String, "a\xff")))(t)) {
		t.Error("two damaged names were taken for one")
	}
	for _, text := range []string{"CN", "what=x", `CN="x`, "CN=#zz", "CN=#"} {
		if _, err := pki.ParseNameString(text); err == nil {
			t.Errorf("%q was accepted", text)
		}
	}
}

func TestDataIsRecognisedByItsBytes(t *testing.T) {
	root := pkitest.New(t, start).Root
	cert, crl, response := root.Certificate(), root.CRL(start), root.OCSP(root.Certificate(), start)
	var data pki.Data
	for _, in := range [][]byte{
		slices.Concat(cert.Raw, crl.Raw), response.Raw, response.Basic, base64.StdEncoding.AppendEncode(nil, crl.Raw),
		[]byte("\uFEFFsubject=Test\r\n" + strings.ReplaceAll(string(pki.EncodePEM(cert)), "\n", "\r\n")),
	} {
		check(t, data.Add(in))
	}
	armoured := pki.EncodePEM(cert, root.NewCA("CA").Certificate())
	for _, in := range [][]byte{nil, []byte("<html>"), cert.Raw[:99], armoured[:len(armoured)-40], ber.Seq(ber.Encode(ber.Enumerated, []byte{3}))} {
		if err := data.Add(in); err == nil {
			t.Errorf("%.20q was accepted", in)
		}
	}
	if len(data.Certificates) != 1 || len(data.CRLs) != 1 || len(data.OCSP) != 1 {
		t.Errorf("%d certificates, %d CRLs, %d responses", len(data.Certificates), len(data.CRLs), len(data.OCSP))
	}
}

// A changed bit may leave an object unreadable or unusable, but never lets it support "valid".
func TestNoChangedByteIsAccepted(t *testing.T) {
	t.Parallel()
	p := pkitest.New(t, start)
	cert := p.Root.NewSigner("Signer").Certificate()
	crl, response := p.Root.CRL(start), p.Root.OCSP(cert, start)
	bare := response.Basic[:bytes.Index(response.Basic, response.Signature)+len(response.Signature)]
	for _, object := range []struct {
		raw     []byte
		covered int
	}{{cert.Raw, len(cert.Raw)}, {crl.Raw, len(crl.Raw)}, {response.Basic, len(bare)}} {
		for i := range object.covered {
			changed := slices.Clone(object.raw)
			changed[i] ^= 1 << (i % 8)
			var data pki.Data
			if data.Add(changed) != nil {
				continue
			}
			subject := cert
			if len(data.Certificates) > 0 {
				subject, data.CRLs = data.Certificates[0], []*pki.CRL{crl}
			}
			if validate(p, subject, start, data).Status == verdict.Valid {
				t.Errorf("byte %d of %d can be changed", i, len(changed))
			}
		}
	}
}
