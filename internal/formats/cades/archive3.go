package cades

import (
	"errors"
	"fmt"
	"slices"

	"example.com/archived/internal/ber"
	"example.com/archived/internal/cms"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/ltv"
	"example.com/archived/internal/pki/tsp"
)

// The three forms of hash index. The first two list whole attributes, the third each value.
const (
	oidHashIndex   = "0.4.0.1733.2.5"  // ETSI TS 101 733, clause 6.4.2
	oidHashIndexV2 = "0.4.0.19122.1.4" // ETSI TS 119 122-1
	oidHashIndexV3 = "0.4.0.19122.1.5" // ETSI EN 319 122-1, clause 5.5.2
)

// hashIndex lists what a version 3 archive time-stamp covers. It is an unsigned attribute of the token.
type hashIndex struct {
	ber.Element
	oid                                   string
	hash                                  pki.Hash
	certificates, revocations, attributes digestSet
}

// digestSet tells, for each digest that is listed, whether its object was found.
type digestSet map[string]bool

// imprintV3 computes the imprint of a version 3 archive time-stamp (ETSI EN 319 122-1, clause 5.5.3).
func imprintV3(h pki.Hash, c *content, s *cms.Signer, index []byte, encode encoding) []byte {
	return h.Sum(slices.Concat(c.sd.RawContentType, c.digest(h), signerFields(s, encode), index))
}

// indexEntry returns the bytes that an index of the given form hashes for one value of a.
func indexEntry(oid string, a cms.Attribute, value int, encode encoding) []byte {
	if oid == oidHashIndexV3 {
		return slices.Concat(encode(a.RawType), encode(a.Values[value]))
	}
	return encode(a.Element)
}

// newIndex lists everything that sd and s now hold.
func newIndex(oid string, h pki.Hash, sd *cms.SignedData, s *cms.Signer) []byte {
	list := func(items [][]byte) []byte {
		for i, item := range items {
			items[i] = ber.Encode(ber.OctetString, h.Sum(item))
		}
		return ber.Seq(items...)
	}
	var attributes [][]byte
	for _, a := range s.Unsigned {
		for j := range a.Values {
			if j == 0 || oid == oidHashIndexV3 {
				attributes = append(attributes, indexEntry(oid, a, j, stored))
			}
		}
	}
	algorithm := h.Marshal()
	if oid == oidHashIndex && h == pki.SHA256 {
		algorithm = nil // the default, in this form only
	}
	return ber.Seq(algorithm, list(cms.Raws(sd.Certificates.Items)), list(cms.Raws(sd.CRLs.Items)), list(attributes))
}

func readIndex(token *tsp.Token) (*hashIndex, error) {
	index := &hashIndex{hash: pki.SHA256}
	found := 0
	for _, oid := range []string{oidHashIndex, oidHashIndexV2, oidHashIndexV3} {
		for _, value := range token.Unsigned.Values(oid) {
			index.Element, index.oid = value, oid
			found++
		}
	}
	if found != 1 {
		return nil, fmt.Errorf("the token has %d of them", found)
	}
	r := ber.NewReader(index.Raw).Enter(ber.Sequence)
	if fields := r.Inside(index.Element).Rest(); len(fields) > 3 {
		var err error
		index.hash, err = pki.ParseHash(r.Next(ber.Sequence).Raw)
		r.Fail(err)
	}
	index.certificates, index.revocations, index.attributes = readDigests(r), readDigests(r), readDigests(r)
	return index, r.End()
}

func readDigests(r *ber.Reader) digestSet {
	set := digestSet{}
	for in := r.Enter(ber.Sequence); in.More(); {
		if set[string(in.Octets())] = false; len(set) > ber.MaxElements {
			r.Fail(errors.New("it is too long"))
		}
	}
	return set
}

// mark reports whether the digest of data is listed, and remembers that it was found.
func (set digestSet) mark(h pki.Hash, data []byte) bool {
	digest := string(h.Sum(data))
	_, listed := set[digest]
	if listed {
		set[digest] = true
	}
	return listed
}

func (set digestSet) missing() (n int) {
	for _, found := range set {
		if !found {
			n++
		}
	}
	return n
}

func (s *signer) checkArchiveV3(t *stamp) {
	index, err := readIndex(t.Token)
	if err != nil {
		t.Skip("hash-index-unreadable", "the hash index cannot be read: %v", err)
		return
	}
	h, c := t.Token.Hash, s.file.content
	if !t.Matches(imprintV3(h, c, s.Signer, index.Raw, stored)) {
		if !t.Matches(imprintV3(h, c, s.Signer, der(index.Element), sorted)) {
			return
		}
		t.Note("vendor-variant", "the imprint is over a DER re-encoding of the stored bytes")
	}
	t.Covers.Signature, t.Covers.Content = true, true
	t.Algorithms = append(t.Algorithms, index.hash.Algorithm())
	for _, encode := range []encoding{stored, der} {
		index.coverItems(&t.Covers, index.certificates, s.file.sd.Certificates, s.file.certificates, encode)
		index.coverItems(&t.Covers, index.revocations, s.file.sd.CRLs, s.file.revocations, encode)
		s.coverAttributes(&t.Covers, index, encode)
	}
	s.coverStrays(t, index)
	// What the index does not list is merely unprotected, but what it lists must be there.
	for _, list := range []struct {
		name string
		set  digestSet
	}{{"certificates", index.certificates}, {"CRLs or OCSP responses", index.revocations}, {"unsigned attributes", index.attributes}} {
		if n := list.set.missing(); n > 0 {
			t.Break("hash-index-mismatch", "of the %s that it covers, %d changed or went missing", list.name, n)
		}
	}
}

func (index *hashIndex) coverItems(c *ltv.Coverage, listed digestSet, set cms.Set, parsed []pki.Data, encode encoding) {
	if listed.missing() == 0 {
		return
	}
	for i, item := range set.Items {
		if listed.mark(index.hash, encode(item)) {
			c.Data.Append(parsed[i])
		}
	}
}

func (s *signer) coverAttributes(c *ltv.Coverage, index *hashIndex, encode encoding) {
	if index.attributes.missing() == 0 {
		return
	}
	for i, a := range s.Unsigned {
		listed := false
		for j := range a.Values {
			if j == 0 || index.oid == oidHashIndexV3 {
				listed = index.attributes.mark(index.hash, indexEntry(index.oid, a, j, encode))
			}
			if listed {
				s.cover(c, i, j)
			}
		}
	}
}

// coverStrays looks for revocation data that vendors list in another form than the stored one.
func (s *signer) coverStrays(t *stamp, index *hashIndex) {
	before := index.revocations.missing()
	if before == 0 {
		return
	}
	for i, item := range s.file.sd.CRLs.Items {
		for _, response := range s.file.revocations[i].OCSP {
			if index.revocations.mark(index.hash, ber.Encode(item.Tag, item.Reader().Any().Raw, response.Basic)) {
				t.Covers.Data.OCSP = append(t.Covers.Data.OCSP, response)
			}
		}
	}
	for _, crl := range s.sig.Held().CRLs {
		if index.revocations.mark(index.hash, crl.Raw) {
			t.Covers.Data.CRLs = append(t.Covers.Data.CRLs, crl)
		}
	}
	if index.revocations.missing() < before {
		t.Note("vendor-variant", "the hash index lists a basic OCSP response for a whole one, or a CRL kept outside SignedData.crls")
	}
}
