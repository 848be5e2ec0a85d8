// Package issue writes certificates, CRLs and OCSP responses with any scheme that package pki can
// sign with, and at any time. The standard library can do neither SHA-3 nor a chosen producedAt.
// It writes DER, and applies no policy of its own. Start with [Certificate.Sign].
package issue

import (
	"crypto"
	"crypto/rand"
	"math/big"
	"math/bits"
	"time"

	"example.com/archived/internal/ber"
	"example.com/archived/internal/pki"
)

// Name encodes a distinguished name, the most general attribute first.
func Name(attributes ...pki.Attribute) []byte {
	var parts [][]byte
	for _, a := range attributes {
		parts = append(parts, ber.Encode(ber.Set, ber.Seq(ber.EncodeOID(a.OID), ber.Encode(ber.UTF8String, []byte(a.Value)))))
	}
	return ber.Seq(parts...)
}

// Certificate describes a certificate to be issued.
type Certificate struct {
	Subject []byte // see [Name]
	Key     crypto.PublicKey
	// Serial is drawn at random if nil.
	Serial              *big.Int
	NotBefore, NotAfter time.Time
	IsCA                bool
	KeyUsage            pki.KeyUsage
	// ExtKeyUsage is marked critical, as RFC 3161, Section 2.3 asks.
	ExtKeyUsage                   []string
	IssuerURLs, OCSPURLs, CRLURLs []string
	Extensions                    []pki.Extension
}

// Sign issues the certificate. With an issuer that has no certificate yet, it is self-signed.
func (c Certificate) Sign(issuer *pki.Signer) (*pki.Certificate, error) {
	key, err := pki.NewPublicKey(c.Key)
	if err != nil {
		return nil, err
	}
	if c.Serial == nil {
		c.Serial = randomSerial()
	}
	issuerName, extensions := c.Subject, c.extensions(issuer.Scheme.Hash, key)
	if len(issuer.Chain) > 0 {
		issuerName, extensions = issuer.Certificate().Subject.Raw, append(extensions, authorityKeyID(issuer)...)
	}
	der, err := issuer.SignStructure(ber.Seq(
		ber.Encode(ber.Context(0), ber.EncodeInt(2)), ber.EncodeBigInt(c.Serial), issuer.Scheme.Marshal(), issuerName,
		ber.Seq(ber.EncodeTime(c.NotBefore), ber.EncodeTime(c.NotAfter)), c.Subject, key.Raw, tagged(3, extensions)))
	if err != nil {
		return nil, err
	}
	return pki.ParseCertificate(der)
}

func randomSerial() *big.Int {
	var serial [16]byte
	_, _ = rand.Read(serial[:]) // documented never to fail
	serial[0] = serial[0]&0x3f | 0x40
	return new(big.Int).SetBytes(serial[:])
}

func (c Certificate) extensions(h pki.Hash, key *pki.PublicKey) []pki.Extension {
	var all []pki.Extension
	add := func(oid string, critical bool, members [][]byte) {
		if len(members) > 0 {
			all = append(all, pki.Extension{OID: oid, Critical: critical, Value: ber.Seq(members...)})
		}
	}
	if c.IsCA {
		add(pki.OIDBasicConstraints, true, [][]byte{ber.EncodeBool(true)})
	}
	if usage := byte(c.KeyUsage); usage != 0 {
		value := ber.Encode(ber.BitString, []byte{byte(bits.TrailingZeros8(usage)), usage})
		all = append(all, pki.Extension{OID: pki.OIDKeyUsage, Critical: true, Value: value})
	}
	add(pki.OIDExtKeyUsage, true, each(c.ExtKeyUsage, ber.EncodeOID))
	add(pki.OIDDistributionPoints, false, each(c.CRLURLs, func(url string) []byte { return ber.Seq(PointName(url)) }))
	add(pki.OIDAuthorityInfoAccess, false, append(access(pki.AccessOCSP, c.OCSPURLs), access(pki.AccessIssuers, c.IssuerURLs)...))
	// RFC 7093, Section 2: the leftmost 160 bits of a hash of the key.
	id := h.Sum(key.Value)
	all = append(all, pki.Extension{OID: pki.OIDSubjectKeyID, Value: ber.Encode(ber.OctetString, id[:min(20, len(id))])})
	return append(all, c.Extensions...)
}

// PointName encodes the distributionPoint field that names a URL.
func PointName(url string) []byte {
	return ber.Encode(ber.Context(0), ber.Encode(ber.Context(0), uri(url)))
}

func uri(url string) []byte { return ber.Encode(ber.ContextPrimitive(6), []byte(url)) }

func access(method string, urls []string) [][]byte {
	return each(urls, func(url string) []byte { return ber.Seq(ber.EncodeOID(method), uri(url)) })
}

func authorityKeyID(issuer *pki.Signer) []pki.Extension {
	id := issuer.Certificate().SubjectKeyID
	if id == nil {
		return nil
	}
	return []pki.Extension{{OID: pki.OIDAuthorityKeyID, Value: ber.Seq(ber.Encode(ber.ContextPrimitive(0), id))}}
}

// tagged encodes the optional field [n] EXPLICIT Extensions.
func tagged(n byte, extensions []pki.Extension) []byte {
	if len(extensions) == 0 {
		return nil
	}
	return ber.Encode(ber.Context(n), ber.Seq(each(extensions, pki.Extension.Marshal)...))
}

func each[T any](values []T, encode func(T) []byte) [][]byte {
	encoded := make([][]byte, len(values))
	for i, v := range values {
		encoded[i] = encode(v)
	}
	return encoded
}
