package cmssig

import (
	"errors"

	"example.com/archived/internal/ber"
	"example.com/archived/internal/cms"
	"example.com/archived/internal/pki"
)

// SignOptions say what goes into a signature besides the content type and message digest.
type SignOptions struct {
	// Attributes are further signed attributes, encoded.
	Attributes [][]byte
	// Named are the certificates that signing-certificate-v2 lists, the signer's first.
	Named []*pki.Certificate
	// Embedded are the certificates that go into the SignedData.
	Embedded []*pki.Certificate
}

// Sign returns a DER SignedData with attached content.
func Sign(signer *pki.Signer, contentType string, content []byte, o SignOptions) ([]byte, error) {
	if signer == nil || len(signer.Chain) == 0 {
		return nil, errors.New("the signing key has no certificate")
	}
	hash := signer.Scheme.Hash
	if signer.Scheme.Family == pki.Ed25519 {
		hash = pki.SHA512 // RFC 8419, Section 3.1
	}
	signed := ber.SetOf(ber.Set, append([][]byte{
		cms.EncodeAttribute(cms.OIDContentType, ber.EncodeOID(contentType)),
		cms.EncodeAttribute(cms.OIDMessageDigest, ber.Encode(ber.OctetString, hash.Sum(content))),
		cms.EncodeAttribute(OIDSigningCertificateV2, signingCertificate(hash, o.Named)),
	}, o.Attributes...)...)
	value, err := signer.Sign(signed)
	if err != nil {
		return nil, err
	}
	cert := signer.Chain[0]
	info := ber.Seq(ber.EncodeInt(1), ber.Seq(cert.Issuer.Raw, ber.EncodeBigInt(cert.Serial)), hash.Marshal(),
		ber.Retag(ber.Context(0), signed), signer.Scheme.Marshal(), ber.Encode(ber.OctetString, value))
	return cms.Build(contentType, content, hash.Marshal(), rawCertificates(o.Embedded), info), nil
}

func signingCertificate(hash pki.Hash, certs []*pki.Certificate) []byte {
	var algorithm []byte
	if hash != pki.SHA256 { // DER leaves out the default
		algorithm = hash.Marshal()
	}
	ids := make([][]byte, len(certs))
	for i, cert := range certs {
		ids[i] = ber.Seq(algorithm, ber.Encode(ber.OctetString, hash.Sum(cert.Raw)), IssuerSerial(cert))
	}
	return ber.Seq(ber.Seq(ids...))
}
