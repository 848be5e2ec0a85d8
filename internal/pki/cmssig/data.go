package cmssig

import (
	"fmt"
	"slices"

	"example.com/archived/internal/ber"
	"example.com/archived/internal/cms"
	"example.com/archived/internal/pki"
)

// The unsigned attributes that hold validation data (ETSI TS 101 733, clause 6.3).
const (
	OIDCertificateValues = "1.2.840.113549.1.9.16.2.23"
	OIDRevocationValues  = "1.2.840.113549.1.9.16.2.24"
)

// oidOCSPResponse marks a whole OCSPResponse in SignedData.crls (RFC 5940, Section 3).
const oidOCSPResponse = "1.3.6.1.5.5.7.16.2"

// The functions that read validation data pass over what they cannot parse: it is not signed, so
// it says nothing against the signature, and whatever depends on it is reported as missing.

// StoredData returns the validation data in SignedData.certificates and SignedData.crls.
func StoredData(sd *cms.SignedData) pki.Data {
	var data pki.Data
	for _, item := range sd.Certificates.Items {
		AddCertificate(&data, item)
	}
	for _, item := range sd.CRLs.Items {
		AddRevocation(&data, item)
	}
	return data
}

// AddCertificate adds a CertificateChoices value to data.
func AddCertificate(data *pki.Data, item ber.Element) {
	if cert, err := pki.ParseCertificate(item.Raw); err == nil {
		data.Certificates = append(data.Certificates, cert)
	}
}

// AddRevocation adds a RevocationInfoChoice value to data.
func AddRevocation(data *pki.Data, item ber.Element) {
	if item.Tag == ber.Context(1) {
		r := item.Reader()
		r.OID() // whole and basic responses are told apart by their bytes
		addOCSP(data, r.Any())
	} else if crl, err := pki.ParseCRL(item.Raw); err == nil {
		data.CRLs = append(data.CRLs, crl)
	}
}

func addOCSP(data *pki.Data, item ber.Element) {
	if response, err := pki.ParseOCSP(item.Raw); err == nil {
		data.OCSP = append(data.OCSP, response)
	}
}

// AttributeData returns the validation data in an attribute, which is none for most types.
func AttributeData(oid string, values ...ber.Element) pki.Data {
	var data pki.Data
	for _, value := range values {
		switch oid {
		case OIDCertificateValues:
			for _, item := range value.Reader().Rest() {
				AddCertificate(&data, item)
			}
		case OIDRevocationValues:
			lists, _ := readRevocationValues(value)
			for _, item := range lists.crls {
				AddRevocation(&data, item)
			}
			for _, item := range lists.ocsp {
				addOCSP(&data, item)
			}
		}
	}
	return data
}

// SignerData returns the validation data in the unsigned attributes of s.
func SignerData(s *cms.Signer) pki.Data {
	data := AttributeData(OIDCertificateValues, s.Unsigned.Values(OIDCertificateValues)...)
	data.Merge(AttributeData(OIDRevocationValues, s.Unsigned.Values(OIDRevocationValues)...))
	return data
}

type revocationValues struct {
	crls, ocsp []ber.Element
	other      ber.Element
}

func readRevocationValues(value ber.Element) (revocationValues, error) {
	r := value.Reader()
	list := func(tag ber.Tag) []ber.Element {
		if r.Peek() != tag {
			return nil
		}
		return r.Enter(tag).Enter(ber.Sequence).Rest()
	}
	lists := revocationValues{list(ber.Context(0)), list(ber.Context(1)), r.Optional(ber.Context(2))}
	return lists, r.End()
}

// Store appends data to SignedData.certificates and SignedData.crls.
func Store(sd *cms.SignedData, data pki.Data) error {
	if err := sd.AddCertificates(rawCertificates(data.Certificates)...); err != nil {
		return err
	}
	items := rawCRLs(data.CRLs)
	for _, response := range data.OCSP {
		items = append(items, ber.Encode(ber.Context(1), ber.EncodeOID(oidOCSPResponse), response.Full()))
	}
	return sd.AddCRLs(items...)
}

// AddCertificateValues appends to the certificate-values attribute of s, which it creates if need
// be. The attribute may occur only once, so no time-stamp may cover it yet.
func AddCertificateValues(s *cms.Signer, certs []*pki.Certificate) error {
	return extend(s, OIDCertificateValues, func(old ber.Element) ([]byte, error) {
		return ber.Seq(append([][]byte{old.Body}, rawCertificates(certs)...)...), nil
	})
}

// AddRevocationValues is like [AddCertificateValues] for the CRLs and OCSP responses of data.
func AddRevocationValues(s *cms.Signer, data pki.Data) error {
	return extend(s, OIDRevocationValues, func(old ber.Element) ([]byte, error) {
		lists, err := readRevocationValues(old)
		if err != nil {
			return nil, fmt.Errorf("the revocation-values attribute cannot be extended: %w", err)
		}
		ocsp := cms.Raws(lists.ocsp)
		for _, response := range data.OCSP {
			ocsp = append(ocsp, response.Basic)
		}
		crls := append(cms.Raws(lists.crls), rawCRLs(data.CRLs)...)
		return ber.Seq(taggedList(0, crls), taggedList(1, ocsp), lists.other.Raw), nil
	})
}

func taggedList(tag byte, items [][]byte) []byte {
	if len(items) == 0 {
		return nil
	}
	return ber.Encode(ber.Context(tag), ber.Seq(items...))
}

func extend(s *cms.Signer, oid string, edit func(old ber.Element) ([]byte, error)) error {
	i := slices.IndexFunc(s.Unsigned, func(a cms.Attribute) bool { return a.Type == oid && len(a.Values) > 0 })
	var old ber.Element
	if i >= 0 {
		old = s.Unsigned[i].Values[0]
	}
	switch value, err := edit(old); {
	case err != nil:
		return err
	case i < 0:
		return s.AddUnsigned(oid, value)
	default:
		return s.ReplaceUnsigned(i, 0, value)
	}
}

func rawCertificates(certs []*pki.Certificate) [][]byte {
	raws := make([][]byte, len(certs))
	for i, cert := range certs {
		raws[i] = cert.Raw
	}
	return raws
}

func rawCRLs(crls []*pki.CRL) [][]byte {
	raws := make([][]byte, len(crls))
	for i, crl := range crls {
		raws[i] = crl.Raw
	}
	return raws
}
