package pki_test

import (
	"math/big"
	"testing"

	"example.com/archived/internal/ber"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/issue"
)

// dsaGroup is a small group for DSA. Every key in it is a power of g, and is named by its exponent.
type dsaGroup struct{ p, q, g *big.Int }

func newDSAGroup() (d dsaGroup) {
	one := big.NewInt(1)
	for d.q = new(big.Int).Lsh(one, 159); !d.q.ProbablyPrime(4); {
		d.q.Add(d.q, one)
	}
	for k := int64(2); d.p == nil || !d.p.ProbablyPrime(4); k += 2 {
		d.p = new(big.Int).Mul(d.q, big.NewInt(k))
		d.g = new(big.Int).Exp(big.NewInt(2), big.NewInt(k), d.p.Add(d.p, one))
	}
	return d
}

func (d dsaGroup) power(x *big.Int) *big.Int { return new(big.Int).Exp(d.g, x, d.p) }

// certificate is signed with the private key 7 and the nonce 11. It has no parameters if generator is
// nil. The other results are the digest and the r of its signature.
func (d dsaGroup) certificate(t *testing.T, subject string, generator, key *big.Int) (c *pki.Certificate, h, r *big.Int) {
	name := func(text string) []byte { return issue.Name(pki.Attribute{OID: pki.OIDCommonName, Value: text}) }
	var parameters []byte
	if generator != nil {
		parameters = ber.Seq(ber.EncodeBigInt(d.p), ber.EncodeBigInt(d.q), ber.EncodeBigInt(d.power(generator)))
	}
	algorithm := pki.Scheme{Family: pki.DSA, Hash: pki.SHA1}.Marshal()
	tbs := ber.Seq(ber.EncodeInt(1), algorithm, name("CA"), ber.Seq(ber.EncodeTime(start), ber.EncodeTime(start)), name(subject),
		ber.Seq(ber.Seq(ber.EncodeOID("1.2.840.10040.4.1"), parameters), ber.Encode(ber.BitString, []byte{0}, ber.EncodeBigInt(d.power(key)))))
	h, r = new(big.Int).SetBytes(pki.SHA1.Sum(tbs)), new(big.Int).Mod(d.power(big.NewInt(11)), d.q)
	s := new(big.Int).Mul(r, big.NewInt(7))
	s.Add(s, h).Mul(s, new(big.Int).ModInverse(big.NewInt(11), d.q)).Mod(s, d.q)
	c, err := pki.ParseCertificate(ber.Seq(tbs, algorithm, ber.Encode(ber.BitString, []byte{0}, ber.Seq(ber.EncodeBigInt(r), ber.EncodeBigInt(s)))))
	if err != nil {
		t.Fatal(err)
	}
	return c, h, r
}

func TestDSAParametersAreNotTakenFromAMadeUpIssuer(t *testing.T) {
	d, signerKey := newDSAGroup(), big.NewInt(5)
	root, _, _ := d.certificate(t, "CA", big.NewInt(1), big.NewInt(7))
	signer, h, r := d.certificate(t, "Signer", nil, signerKey)
	// With the signer's public key as the generator, the private key is 1. The issuer's key x then
	// fits the signature if 5h + xr = h + 7r.
	x := new(big.Int).Mul(h, big.NewInt(-4))
	x.Mul(x, new(big.Int).ModInverse(r, d.q)).Add(x, big.NewInt(7)).Mod(x, d.q)
	madeUp, _, _ := d.certificate(t, "CA", signerKey, x)
	if !signer.IssuedBy(madeUp) {
		t.Fatal("the made-up issuer does not fit")
	}
	v := pki.NewValidator(pki.NewTrust(root), pki.Data{})
	expect(t, "the true issuer", v.Check(pki.Path{signer, root}, pki.Constraints{}), "")
	v.Add(pki.Data{Certificates: []*pki.Certificate{madeUp}})
	expect(t, "two issuers", v.Check(pki.Path{signer, root}, pki.Constraints{}), pki.CodeConstraints)
}
