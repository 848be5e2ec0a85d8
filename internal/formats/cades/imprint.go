package cades

import (
	"slices"

	"example.com/archived/internal/ber"
	"example.com/archived/internal/cms"
	"example.com/archived/internal/pki/ltv"
)

// checkImprint computes what t stamps, and records what that covers.
func (s *signer) checkImprint(t *stamp) {
	switch {
	case t.Token == nil:
	case t.oid == oidSignatureStamp: // ETSI TS 101 733, clause 6.1.1
		t.Matches(t.Token.Hash.Sum(s.Signature))
		t.Covers.Signature = true
	case t.oid == oidSigAndRefsStamp, t.oid == oidRefsOnlyStamp:
		s.checkRefsStamp(t)
	case s.message.Digest == nil, t.IsArchive() && s.file.content == nil:
		t.Skip("content-missing", "the imprint cannot be computed without the signed content")
	case t.oid == oidContentStamp: // clause 5.11.4
		t.Matches(s.message.Digest(t.Token.Hash))
		t.Covers.Content = true
	case t.oid == oidArchiveV3:
		s.checkArchiveV3(t)
	case !s.checkArchiveV2(t) && t.oid == oidArchiveV1:
		t.Skip("unsupported", "the imprint of this obsolete kind of archive time-stamp fits no layout that we know")
	}
}

// cover adds to c what one value of an unsigned attribute holds.
func (s *signer) cover(c *ltv.Coverage, attribute, value int) {
	held := s.holds[attribute][value]
	c.Timestamps = append(c.Timestamps, held.Timestamps...)
	c.Countersignatures = append(c.Countersignatures, held.Countersignatures...)
	c.Data.Append(held.Data)
}

// refsLayouts are the ways in which an attribute enters a time-stamp over references. The first is
// that of ETSI TS 101 733, clauses 6.3.5 and 6.3.6.
var refsLayouts = []struct {
	variant string
	encode  func(cms.Attribute) []byte
}{
	{"", func(a cms.Attribute) []byte { return a.Body }},
	{"", func(a cms.Attribute) []byte { return slices.Concat(der(a.RawType), der(a.RawValues)) }},
	{"the imprint covers the values of the attributes without their types", func(a cms.Attribute) []byte { return a.RawValues.Body }},
	{"the imprint covers only the contents of each attribute value", func(a cms.Attribute) (out []byte) {
		for _, v := range a.Values {
			out = append(out, v.Body...)
		}
		return out
	}},
}

func (s *signer) checkRefsStamp(t *stamp) {
	types := []string{oidCertificateRefs, oidRevocationRefs}
	var start []byte
	if t.oid == oidSigAndRefsStamp {
		types, start = slices.Insert(types, 0, oidSignatureStamp), s.Signature
		t.Covers.Signature = true
		for _, other := range s.stamps {
			if other.oid == oidSignatureStamp {
				s.cover(&t.Covers, other.attribute, other.value)
			}
		}
	}
	held := s.sig.Held()
	held.Merge(s.file.outside)
	t.Covers.Data = s.references().soundAt(t.Token.Time).resolve(held).Data
	if !s.matchRefs(t, start, types) {
		slices.Reverse(types)
		if s.matchRefs(t, start, types) {
			t.Note("vendor-variant", "the imprint covers the attributes in reverse order")
		}
	}
}

func (s *signer) matchRefs(t *stamp, start []byte, types []string) bool {
	for _, layout := range refsLayouts {
		w := t.Token.Hash.New()
		w.Write(start)
		for _, oid := range types {
			for _, a := range s.Unsigned {
				if a.Type == oid {
					w.Write(layout.encode(a))
				}
			}
		}
		if t.Matches(w.Sum(nil)) {
			if layout.variant != "" {
				t.Note("vendor-variant", "%s", layout.variant)
			}
			return true
		}
	}
	return false
}

// encoding turns an element into the bytes that are hashed: [stored] or [der]. The standards ask
// for DER, but vendors hash what is in the file; where the two differ, both bind the same values.
type encoding func(ber.Element) []byte

func stored(e ber.Element) []byte { return e.Raw }

func der(e ber.Element) []byte {
	if !e.Present() {
		return nil
	}
	out, err := e.DER()
	if err != nil {
		return e.Raw
	}
	return out
}

// sorted is [der] for a SET OF under an IMPLICIT tag, which [der] leaves in stored order.
func sorted(e ber.Element) []byte {
	if e.Tag != ber.Context(0) {
		return der(e)
	}
	return ber.Retag(e.Tag, der(ber.NewReader(ber.Retag(ber.Set, e.Raw)).Any()))
}

// signerFields returns the fields of a SignerInfo from version to signature, which every kind of
// archive time-stamp covers.
func signerFields(s *cms.Signer, encode encoding) []byte {
	var out []byte
	for _, field := range s.Fields {
		out = append(out, encode(field)...)
	}
	return out
}
