package cmssig

import (
	"bytes"
	"math/big"
	"slices"

	"example.com/archived/internal/ber"
	"example.com/archived/internal/cms"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/verdict"
)

// The attributes that name the signer's certificate (RFC 2634, RFC 5035, ETSI TS 101 733).
const (
	OIDSigningCertificate      = "1.2.840.113549.1.9.16.2.12"
	OIDOtherSigningCertificate = "1.2.840.113549.1.9.16.2.19"
	OIDSigningCertificateV2    = "1.2.840.113549.1.9.16.2.47"
)

// CertID is an ESSCertID, ESSCertIDv2 or OtherCertID.
type CertID struct {
	Hash   pki.Hash // zero if it is not supported
	Digest []byte
	// Serial is nil if issuerSerial is absent. Issuer is its directoryName, encoded.
	Serial *big.Int
	Issuer []byte
}

// Matches reports whether id holds the digest of cert.
func (id CertID) Matches(cert *pki.Certificate) bool {
	return id.Hash != 0 && bytes.Equal(id.Hash.Sum(cert.Raw), id.Digest)
}

// ReadOtherHash reads an OtherHash: a bare SHA-1 digest, or an algorithm with a digest.
func ReadOtherHash(r *ber.Reader) (pki.Hash, []byte) {
	if r.Peek() != ber.Sequence {
		return pki.SHA1, r.Octets()
	}
	in := r.Enter(ber.Sequence)
	return readHash(in), in.Octets()
}

func readHash(r *ber.Reader) pki.Hash {
	hash, _ := pki.ParseHash(r.Next(ber.Sequence).Raw)
	return hash
}

// ReadCertIDs reads a SEQUENCE OF the kind of identifier that the given attribute holds.
func ReadCertIDs(r *ber.Reader, attribute string) []CertID {
	var ids []CertID
	for _, e := range r.Enter(ber.Sequence).Rest() {
		var id CertID
		switch in := r.Inside(e); {
		case attribute != OIDSigningCertificateV2:
			id.Hash, id.Digest = ReadOtherHash(in)
			id.readIssuerSerial(in)
		case in.Peek() == ber.Sequence:
			id.Hash, id.Digest = readHash(in), in.Octets()
			id.readIssuerSerial(in)
		default:
			id.Hash, id.Digest = pki.SHA256, in.Octets()
			id.readIssuerSerial(in)
		}
		ids = append(ids, id)
	}
	return ids
}

// readIssuerSerial ignores a malformed value: the digest alone identifies the certificate.
func (id *CertID) readIssuerSerial(r *ber.Reader) {
	in := r.Optional(ber.Sequence).Reader()
	for _, name := range in.Enter(ber.Sequence).Rest() {
		if name.Tag == ber.Context(4) {
			id.Issuer = name.Body
		}
	}
	id.Serial = in.BigInt()
}

// IssuerSerial encodes the IssuerSerial of cert (RFC 5035, Section 4).
func IssuerSerial(cert *pki.Certificate) []byte {
	return ber.Seq(ber.Seq(ber.Encode(ber.Context(4), cert.Issuer.Raw)), ber.EncodeBigInt(cert.Serial))
}

// HasIssuerSerial reports whether cert has this encoded issuer and this serial number.
func HasIssuerSerial(cert *pki.Certificate, issuer []byte, serial *big.Int) bool {
	if serial == nil || cert.Serial.Cmp(serial) != 0 {
		return false
	}
	if bytes.Equal(issuer, cert.Issuer.Raw) {
		return true
	}
	name, err := pki.ParseName(issuer)
	return err == nil && name.Equal(cert.Issuer)
}

// Identifies reports whether the signer identifier of s fits cert.
func Identifies(s *cms.Signer, cert *pki.Certificate) bool {
	if s.Serial == nil {
		return len(s.KeyID) > 0 && bytes.Equal(s.KeyID, cert.SubjectKeyID)
	}
	return HasIssuerSerial(cert, s.Issuer, s.Serial)
}

// Find returns the certificate of s, or nil, without checking the signature.
func Find(s *cms.Signer, certs []*pki.Certificate) *pki.Certificate {
	r := Result{Integrity: verdict.Sound()}
	r.identify(s, certs)
	return r.Certificate
}

// identify returns the certificates that may be the signer's. The signer identifier is not signed
// and only a hint: the signing-certificate attribute decides (RFC 5035, Section 5.4).
func (r *Result) identify(s *cms.Signer, certs []*pki.Certificate) []*pki.Certificate {
	firsts := r.readNamed(s)
	var hinted []*pki.Certificate
	for _, cert := range certs {
		if Identifies(s, cert) {
			hinted = append(hinted, cert)
		}
	}
	if len(firsts) > 0 {
		for _, cert := range slices.Concat(hinted, certs) {
			if !slices.ContainsFunc(firsts, func(id CertID) bool { return !id.Matches(cert) }) {
				r.Certificate = cert
				return []*pki.Certificate{cert}
			}
		}
	}
	if len(hinted) == 0 {
		r.Skip("signer-not-found", "the signer's certificate is not in the file, or cannot be read")
		return nil
	}
	r.Certificate = hinted[0]
	if len(firsts) > 0 {
		r.Break("signing-certificate-mismatch", "the certificate of %s is not the one that the signed attributes name", r.Certificate.Name())
	}
	return hinted
}

// readNamed reads every signing-certificate attribute, and returns the first entry of each.
func (r *Result) readNamed(s *cms.Signer) (firsts []CertID) {
	for _, oid := range []string{OIDSigningCertificateV2, OIDSigningCertificate, OIDOtherSigningCertificate} {
		for _, value := range s.Signed.Values(oid) {
			in := value.Reader()
			switch ids := ReadCertIDs(in, oid); {
			case in.Err() != nil || len(ids) == 0:
				r.Skip("malformed", "the signing-certificate attribute cannot be read")
			case ids[0].Hash == 0:
				r.Skip("unsupported-algorithm", "the signing-certificate attribute uses a digest algorithm that is not supported")
			default:
				if firsts = append(firsts, ids[0]); len(ids) > len(r.Named) {
					r.Named = ids
				}
			}
		}
	}
	return firsts
}
