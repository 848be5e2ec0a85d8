package pki_test

import (
	"bytes"
	"crypto/ed25519"
	"math/big"
	"testing"

	"example.com/archived/internal/ber"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/issue"
	"example.com/archived/internal/pki/pkitest"
	"example.com/archived/internal/pki/verdict"
)

// Each target changes the signed part of an object and has the CA sign the result, so that the
// code behind the signature check is reached too.

func FuzzCertificate(f *testing.F) {
	p := pkitest.New(f, start, fixedKey)
	name := ber.Encode(ber.ContextPrimitive(2), []byte("example.org"))
	policy := ber.EncodeOID("2.999.1")
	ca := p.Root.NewCA("CA", func(s *pkitest.Spec) { s.CRLURLs, s.OCSPURLs = []string{"urn:crl"}, []string{"urn:ocsp"} },
		pkitest.Extension(pki.OIDNameConstraints, true, ber.Seq(ber.Encode(ber.Context(0), ber.Seq(name)))),
		pkitest.Extension(pki.OIDPolicies, false, ber.Seq(ber.Seq(policy))),
		pkitest.Extension(pki.OIDPolicyMappings, false, ber.Seq(ber.Seq(policy, policy))),
		pkitest.Extension(pki.OIDPolicyConstraints, false, ber.Seq([]byte{0x80, 1, 0})))
	leaf := ca.NewSigner("Signer", pkitest.RSA(1024), pkitest.Extension(pki.OIDSubjectAltName, false, ber.Seq(name))).Certificate()
	f.Add(ca.Certificate().TBS)
	f.Add(leaf.TBS)
	f.Fuzz(func(t *testing.T, tbs []byte) {
		der := must(p.Root.SignStructure(tbs))(t)
		c, err := pki.ParseCertificate(der)
		if err != nil {
			return
		}
		if !bytes.Equal(c.Raw, der) || c.Name() == "" {
			t.Fatal("the certificate was not kept as it is")
		}
		if _, err := pki.ParseNameString(c.Subject.String()); err != nil {
			t.Fatalf("%s: %v", c.Subject, err)
		}
		if _, err := c.PublicKey.Verify(c.Scheme, message, c.Signature); err == nil {
			t.Fatal("a signature over something else was accepted")
		}
		validate(p, c, start, p.Root.CRL(start))
		validate(p, leaf, start, c, p.Root.CRL(start), ca.CRL(start))
	})
}

// fuzzStatus checks that no status, however odd, overrides a known revocation.
func fuzzStatus(f *testing.F, seed func(*pkitest.CA, *pki.Certificate) []byte) {
	p := pkitest.New(f, start, fixedKey)
	c := p.Root.NewSigner("Signer", func(s *pkitest.Spec) { s.Serial = big.NewInt(7) }).Certificate()
	p.Root.Revoke(c, start, pki.ReasonKeyCompromise)
	revocation := p.Root.CRL(start)
	f.Add(seed(p.Root, c))
	f.Fuzz(func(t *testing.T, tbs []byte) {
		var data pki.Data
		_ = data.Add(tbs)
		if data.Add(must(p.Root.SignStructure(tbs))(t)) != nil {
			return
		}
		if validate(p, c, start, data, revocation).Status == verdict.Valid {
			t.Fatal("a revoked certificate is valid")
		}
	})
}

func FuzzCRL(f *testing.F) {
	fuzzStatus(f, func(ca *pkitest.CA, c *pki.Certificate) []byte {
		issuer := pki.Extension{OID: pki.OIDCertificateIssuer, Critical: true, Value: ber.Seq(ber.Encode(ber.Context(4), c.Issuer.Raw))}
		return must(issue.CRL{
			ThisUpdate: start, ExpiredCertsFrom: start,
			Entries: []issue.Entry{{Serial: c.Serial, RevokedAt: start, Reason: pki.ReasonHold, Extensions: []pki.Extension{issuer}}},
			Extensions: []pki.Extension{
				{OID: pki.OIDIssuingDistribution, Value: ber.Seq([]byte{0x83, 2, 0, 0x60, 0x84, 1, 0xff})},
				{OID: pki.OIDDeltaCRLIndicator, Value: ber.EncodeInt(1)},
			},
		}.Sign(ca.Signer))(f).TBS
	})
}

func FuzzOCSP(f *testing.F) {
	fuzzStatus(f, func(ca *pkitest.CA, c *pki.Certificate) []byte {
		ca.KeepsExpired = true
		return ca.OCSP(c, start).TBS
	})
}

// fixedKey gives every fuzzing process the same CA, so that an input means the same to each.
var fixedKey = pkitest.Key(ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize)))
