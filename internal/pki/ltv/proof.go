package ltv

import (
	"bytes"
	"slices"
	"time"

	"example.com/archived/internal/pki"
)

// reach is everything that one time-stamp covers, directly or inside something else
// (ETSI EN 319 102-1, clause 5.6.2.3).
type reach struct {
	signatures, contents []*Signature
	stamps               map[*Timestamp]bool
	data                 []pki.Data
}

func reachOf(owner *Signature, t *Timestamp) reach {
	r := reach{stamps: map[*Timestamp]bool{}, data: []pki.Data{t.Covers.Data}}
	if t.Covers.Content {
		r.contents = append(r.contents, owner)
	}
	if t.Covers.Signature {
		r.signatures = append(r.signatures, owner)
		// Content time-stamps are signed, so they are older than the signature.
		r.addStamps(slices.DeleteFunc(slices.Clone(owner.Timestamps), func(t *Timestamp) bool { return t.Kind != KindContent }))
	}
	r.addStamps(t.Covers.Timestamps)
	for _, counter := range t.Covers.Countersignatures {
		counter.walk(func(c *Signature) {
			r.signatures, r.contents = append(r.signatures, c), append(r.contents, c)
			r.addStamps(c.Timestamps)
		})
	}
	return r
}

func (r *reach) addStamps(stamps []*Timestamp) {
	for _, t := range stamps {
		if t.Token != nil && !r.stamps[t] {
			r.stamps[t], r.data = true, append(r.data, t.Token.Data)
		}
	}
}

// object stands for something whose age matters: it tells whether a time-stamp covers that thing.
type object func(reach) bool

func signatureOf(sig *Signature) object {
	return func(r reach) bool { return slices.Contains(r.signatures, sig) }
}

func contentOf(sig *Signature) object {
	return func(r reach) bool { return slices.Contains(r.contents, sig) }
}

func tokenOf(t *Timestamp) object { return func(r reach) bool { return r.stamps[t] } }

// statusOf stands for the CRLs or the OCSP response behind a status.
func statusOf(status pki.Status) object {
	return func(r reach) bool {
		return !slices.ContainsFunc(status.Raw, func(raw []byte) bool {
			return !slices.ContainsFunc(r.data, func(d pki.Data) bool { return pick(d, raw).Len() > 0 })
		})
	}
}

// pick returns the CRLs and OCSP responses of d that have one of the given encodings.
func pick(d pki.Data, raws ...[]byte) (picked pki.Data) {
	for _, raw := range raws {
		if i := slices.IndexFunc(d.CRLs, func(crl *pki.CRL) bool { return bytes.Equal(crl.Raw, raw) }); i >= 0 {
			picked.CRLs = append(picked.CRLs, d.CRLs[i])
		}
		if i := slices.IndexFunc(d.OCSP, func(o *pki.OCSPResponse) bool { return bytes.Equal(o.Basic, raw) }); i >= 0 {
			picked.OCSP = append(picked.OCSP, d.OCSP[i])
		}
	}
	return picked
}

// earliest returns the oldest time-stamp so far found to count that covers o, or nil.
func (s *session) earliest(o object) *stamp {
	for _, st := range slices.Backward(s.proofs) {
		if o(st.reach) {
			return st
		}
	}
	return nil
}

// existed returns the earliest time at which o is proven to have existed. Without a time-stamp
// that is the validation time.
func (s *session) existed(o object) time.Time {
	if st := s.earliest(o); st != nil && st.Time.Before(s.At) {
		return st.Time
	}
	return s.At
}

// surelyExisted is [session.existed] with each token's accuracy added to its time. A revocation is
// compared with this (RFC 3161, Section 2.4.2).
func (s *session) surelyExisted(o object) time.Time {
	first := s.At
	for _, st := range s.proofs {
		if t := st.Time.Add(st.input.Token.Accuracy); t.Before(first) && o(st.reach) {
			first = t
		}
	}
	return first
}
