package cades

import (
	"slices"

	"example.com/archived/internal/ber"
	"example.com/archived/internal/cms"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/ltv"
)

// layoutV2 is one reading of the input of a version 2 archive time-stamp. The zero value is the
// one we write: the stored bytes, as in Annex D of NBÚ's signature formats and CAdES_ZEP 4.7.1.
type layoutV2 struct {
	// header puts the [1] tag and a length before the unsigned attributes.
	header bool
	// signerDER re-encodes the parts of the SignerInfo, and allDER the content and the two sets too.
	signerDER, allDER bool
}

var layoutsV2 = []layoutV2{
	{}, {header: true},
	{signerDER: true}, {signerDER: true, header: true},
	{signerDER: true, allDER: true}, {signerDER: true, allDER: true, header: true},
}

// imprintV2 computes the imprint of a version 2 archive time-stamp over the given unsigned
// attributes of s (ETSI TS 101 733, clause 6.4.1).
func imprintV2(h pki.Hash, c *content, sd *cms.SignedData, s *cms.Signer, unsigned cms.Attributes, layout layoutV2) []byte {
	sets, fields, attribute := stored, stored, stored
	if layout.signerDER {
		fields, attribute = sorted, der
	}
	if layout.allDER {
		sets = der
	}
	w := c.prefix(h, layout.allDER)
	w.Write(sets(sd.Certificates.Element))
	w.Write(sets(sd.CRLs.Element))
	w.Write(signerFields(s, fields))
	attributes, length := make([][]byte, len(unsigned)), 0
	for i, a := range unsigned {
		attributes[i] = attribute(a.Element)
		length += len(attributes[i])
	}
	if layout.header {
		w.Write(ber.AppendHeader(nil, ber.Context(1), int64(length)))
	}
	for _, a := range attributes {
		w.Write(a)
	}
	return w.Sum(nil)
}

func (s *signer) checkArchiveV2(t *stamp) bool {
	t.Covers.Signature, t.Covers.Content = true, true
	t.Covers.Data.Append(s.file.stored)
	unsigned := s.coveredByV2(t)
	for _, layout := range layoutsV2 {
		if !t.Matches(imprintV2(t.Token.Hash, s.file.content, s.file.sd, s.Signer, unsigned, layout)) {
			continue
		}
		if layout.header {
			t.Note("vendor-variant", "the imprint includes the tag and length of the unsigned attributes")
		}
		if layout.signerDER {
			t.Note("vendor-variant", "the imprint is over a DER re-encoding of the stored bytes")
		}
		return true
	}
	return false
}

// coveredByV2 returns the unsigned attributes that t covers, and records them in its coverage:
// all but the archive time-stamps that are not older. Position does not tell age, because
// sorting moves attributes about.
func (s *signer) coveredByV2(t *stamp) cms.Attributes {
	var unsigned cms.Attributes
	for i, a := range s.Unsigned {
		var values [][]byte
		for j, value := range a.Values {
			if held := s.holds[i][j].Timestamps; len(held) > 0 && held[0].IsArchive() && !isOlder(held[0], i, t) {
				continue
			}
			values = append(values, value.Raw)
			s.cover(&t.Covers, i, j)
		}
		if len(values) == len(a.Values) {
			unsigned = append(unsigned, a)
		} else if older, err := a.WithValues(values...); err == nil && len(values) > 0 {
			unsigned = append(unsigned, older)
		}
	}
	return unsigned
}

// isOlder reports whether other, in the given attribute, is older than t. Position must do for a
// token that cannot be read.
func isOlder(other *ltv.Timestamp, attribute int, t *stamp) bool {
	if other.Token == nil {
		return attribute < t.attribute
	}
	return other.Token.Time.Before(t.Token.Time)
}

// frozen reports whether an archive time-stamp of any signer covers SignedData.certificates and
// SignedData.crls as a whole, so that nothing may be added to them.
func frozen(sd *cms.SignedData) bool {
	return slices.ContainsFunc(sd.Signers, func(s *cms.Signer) bool { return s.Unsigned.Has(oidArchiveV1, oidArchiveV2) })
}
