package cades

import (
	"cmp"
	"slices"
	"time"

	"example.com/archived/internal/ber"
	"example.com/archived/internal/cms"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/cmssig"
	"example.com/archived/internal/pki/ltv"
)

// references are the attributes complete-certificate-references and
// complete-revocation-references (ETSI TS 101 733, clause 6.2).
type references struct {
	certificates []cmssig.CertID
	// entries counts the CrlOcspRef values; crls and ocsp hold the contents of them all.
	entries    int
	crls, ocsp []statusRef
	err        error
}

// statusRef names a CRL or an OCSP response.
type statusRef struct {
	ltv.Digest           // without a Value if the hash is absent
	issued     time.Time // zero if the identifier is absent
}

func (s *signer) references() references {
	var refs references
	for _, value := range s.Unsigned.Values(oidCertificateRefs) {
		r := ber.NewReader(value.Raw)
		refs.certificates = append(refs.certificates, cmssig.ReadCertIDs(r, oidCertificateRefs)...)
		refs.err = cmp.Or(refs.err, r.Err())
	}
	for _, value := range s.Unsigned.Values(oidRevocationRefs) {
		r := value.Reader()
		for _, entry := range r.Rest() {
			refs.readEntry(r.Inside(entry))
		}
		refs.err = cmp.Or(refs.err, r.Err())
	}
	return refs
}

func (refs *references) readEntry(r *ber.Reader) {
	refs.entries++
	list := func(tag ber.Tag) []ber.Element {
		if r.Peek() != tag {
			return nil
		}
		return r.Enter(tag).Enter(ber.Sequence).Enter(ber.Sequence).Rest()
	}
	for _, e := range list(ber.Context(0)) {
		var ref statusRef
		in := r.Inside(e)
		if ref.Hash, ref.Value = cmssig.ReadOtherHash(in); in.More() {
			ref.issued = readIssued(in)
		}
		refs.crls = append(refs.crls, ref)
	}
	for _, e := range list(ber.Context(1)) {
		in := r.Inside(e)
		ref := statusRef{issued: readIssued(in)}
		if in.More() {
			ref.Hash, ref.Value = cmssig.ReadOtherHash(in)
		}
		refs.ocsp = append(refs.ocsp, ref)
	}
}

// readIssued reads the time in a CrlIdentifier or OcspIdentifier, which follows the issuer.
func readIssued(r *ber.Reader) time.Time {
	in := r.Enter(ber.Sequence)
	in.Any()
	return in.Time()
}

// digests lists objects by their hash, so that many references cost one pass for each algorithm.
type digests[T any] struct {
	objects   []T
	encodings func(T) [][]byte
	byHash    map[pki.Hash]map[string]T
}

func (d *digests[T]) find(h pki.Hash, digest []byte) (found T, ok bool) {
	if h == 0 {
		return found, false
	}
	if d.byHash == nil {
		d.byHash = map[pki.Hash]map[string]T{}
	}
	if d.byHash[h] == nil {
		d.byHash[h] = map[string]T{}
		for _, object := range d.objects {
			for _, raw := range d.encodings(object) {
				d.byHash[h][string(h.Sum(raw))] = object
			}
		}
	}
	found, ok = d.byHash[h][string(digest)]
	return found, ok
}

// soundAt leaves out the references whose hash had ended by the given time. A time-stamp made then
// binds no one object through them, since two with the same digest could have been prepared.
func (refs references) soundAt(t time.Time) references {
	ended := func(h pki.Hash) bool { return h == 0 || !pki.DefaultCalendar().Accepts(h.Algorithm(), t) }
	refs.certificates = slices.DeleteFunc(slices.Clone(refs.certificates), func(id cmssig.CertID) bool { return ended(id.Hash) })
	refs.crls = slices.DeleteFunc(slices.Clone(refs.crls), func(ref statusRef) bool { return ended(ref.Hash) })
	refs.ocsp = slices.DeleteFunc(slices.Clone(refs.ocsp), func(ref statusRef) bool { return ended(ref.Hash) })
	return refs
}

// resolved is what references name by digest.
type resolved struct {
	pki.Data
	// missing counts the digests that match nothing, and misdated the references with a wrong time.
	missing, misdated int
}

// resolve looks for the referenced objects in data. No standard says whether the digest of an
// OCSP response covers all of it or its basic part, so both are tried.
func (refs references) resolve(data pki.Data) (r resolved) {
	certs := digests[*pki.Certificate]{objects: data.Certificates, encodings: func(c *pki.Certificate) [][]byte { return [][]byte{c.Raw} }}
	crls := digests[*pki.CRL]{objects: data.CRLs, encodings: func(l *pki.CRL) [][]byte { return [][]byte{l.Raw} }}
	responses := digests[*pki.OCSPResponse]{objects: data.OCSP, encodings: func(o *pki.OCSPResponse) [][]byte { return [][]byte{o.Basic, o.Full()} }}
	dated := func(ref statusRef, issued time.Time) {
		if !ref.issued.IsZero() && ref.issued.Unix() != issued.Unix() {
			r.misdated++
		}
	}
	for _, id := range refs.certificates {
		if cert, ok := certs.find(id.Hash, id.Digest); ok {
			r.Certificates = append(r.Certificates, cert)
		}
	}
	for _, ref := range refs.crls {
		if crl, ok := crls.find(ref.Hash, ref.Value); ok {
			r.CRLs = append(r.CRLs, crl)
			dated(ref, crl.ThisUpdate)
		}
	}
	for _, ref := range refs.ocsp {
		if response, ok := responses.find(ref.Hash, ref.Value); ok {
			r.OCSP = append(r.OCSP, response)
			dated(ref, response.ProducedAt)
		} else if ref.Value == nil {
			r.missing--
		}
	}
	r.missing += len(refs.certificates) + len(refs.crls) + len(refs.ocsp) - r.Len()
	return r
}

// addReferences writes both attributes with every optional field, which satisfies NBÚ's formats
// (clause 5.1, Tables 7 and 8) and CAdES_ZEP (clause 4.3) alike. They can never be amended, so
// nothing is written for a path that is incomplete.
func addReferences(s *cms.Signer, h pki.Hash, path []ltv.Link) error {
	if s.Unsigned.Has(oidCertificateRefs, oidRevocationRefs, oidSigAndRefsStamp, oidRefsOnlyStamp) || len(path) < 2 ||
		slices.ContainsFunc(path[:len(path)-1], func(link ltv.Link) bool { return link.Status.Len() == 0 }) {
		return nil
	}
	var certificates, revocations [][]byte
	for i, link := range path {
		if i > 0 {
			certificates = append(certificates, ber.Seq(otherHash(h, link.Certificate.Raw), cmssig.IssuerSerial(link.Certificate)))
		}
		revocations = append(revocations, encodeStatusRefs(h, link.Status))
	}
	if err := s.AddUnsigned(oidCertificateRefs, ber.Seq(certificates...)); err != nil {
		return err
	}
	return s.AddUnsigned(oidRevocationRefs, ber.Seq(revocations...))
}

func otherHash(h pki.Hash, data []byte) []byte {
	return ber.Seq(h.Marshal(), ber.Encode(ber.OctetString, h.Sum(data)))
}

func encodeStatusRefs(h pki.Hash, status pki.Data) []byte {
	var crls, responses [][]byte
	for _, crl := range status.CRLs {
		var number, identifier []byte
		if crl.Number != nil {
			number = ber.EncodeBigInt(crl.Number)
		}
		// The field is a UTCTime, which ends with 2049.
		if issued := ber.EncodeTime(crl.ThisUpdate); issued[0] == byte(ber.UTCTime) {
			identifier = ber.Seq(crl.Issuer.Raw, issued, number)
		}
		crls = append(crls, ber.Seq(otherHash(h, crl.Raw), identifier))
	}
	for _, o := range status.OCSP {
		responses = append(responses, ber.Seq(ber.Seq(o.ResponderID, ber.EncodeGeneralizedTime(o.ProducedAt)), otherHash(h, o.Full())))
	}
	var fields [][]byte
	for tag, list := range [][][]byte{crls, responses} {
		if len(list) > 0 {
			fields = append(fields, ber.Encode(ber.Context(byte(tag)), ber.Seq(ber.Seq(list...))))
		}
	}
	return ber.Seq(fields...)
}
