package xades

import (
	"cmp"
	"slices"

	"github.com/beevik/etree"

	"example.com/archived/internal/ber"
	"example.com/archived/internal/c14n/xmldoc"
	"example.com/archived/internal/formats/xades/dsig"
	"example.com/archived/internal/formats/xades/property"
	"example.com/archived/internal/pki/ltv"
	"example.com/archived/internal/pki/tsp"
)

// stampKinds gives the kind of time-stamp in each property that holds one.
var stampKinds = map[string]string{
	"AllDataObjectsTimeStamp": ltv.KindContent, "IndividualDataObjectsTimeStamp": ltv.KindContent,
	"SignatureTimeStamp":  ltv.KindSignature,
	"SigAndRefsTimeStamp": ltv.KindSigAndRefs, "SigAndRefsTimeStampV2": ltv.KindSigAndRefs,
	"RefsOnlyTimeStamp": ltv.KindRefsOnly, "RefsOnlyTimeStampV2": ltv.KindRefsOnly,
	"ArchiveTimeStamp": ltv.KindArchive,
}

// token is a time-stamp with the element whose text it is.
type token struct {
	*ltv.Timestamp
	element *etree.Element
}

// checkStamps compares the imprint of every token. The tokens' own signatures are left to ltv.
func (s *signer) checkStamps() {
	for _, e := range s.props.Signed {
		if stampKinds[property.Name(e)] == ltv.KindContent {
			s.checkStamp(e, nil)
		}
	}
	for i, e := range s.props.Unsigned {
		if kind := stampKinds[property.Name(e)]; kind == ltv.KindContent {
			s.sig.Note("property-not-checked", "a content time-stamp stands among the unsigned properties, where it proves nothing")
		} else if kind != "" {
			s.checkStamp(e, s.props.Unsigned[:i])
		}
	}
}

func (s *signer) checkStamp(stamp *etree.Element, earlier []*etree.Element) {
	tokens := s.readTokens(stamp)
	if len(tokens) == 0 {
		return
	}
	layouts, err := s.layouts(stamp, earlier)
	for _, t := range tokens {
		s.sig.Timestamps = append(s.sig.Timestamps, t.Timestamp)
		if t.Token != nil {
			s.match(t.Timestamp, layouts, err)
		}
	}
	s.tokens[stamp] = tokens
}

// match tries each layout. If one that might have matched cannot be computed, the time-stamp is
// unchecked rather than broken.
func (s *signer) match(t *ltv.Timestamp, layouts []layout, failed error) {
	for _, l := range layouts {
		digest, err := s.imprint(t.Token.Hash, l)
		if err != nil && l.variant == "" {
			failed = cmp.Or(failed, err)
		}
		if err != nil || !t.Matches(digest) {
			continue
		}
		if l.variant != "" {
			t.Note("vendor-variant", "%s", l.variant)
		}
		t.Covers = s.covered(l.parts)
		if t.Kind != ltv.KindContent && t.Kind != ltv.KindRefsOnly && !t.Covers.Signature {
			t.Doubt("timestamp-incomplete", "its list of what it covers leaves out the signature value")
		}
		return
	}
	if failed != nil {
		dsig.Record(&t.Integrity, "what it covers", failed)
	}
}

// readTokens returns at least one entry for a property, so that none passes in silence.
func (s *signer) readTokens(stamp *etree.Element) (tokens []token) {
	kind := stampKinds[property.Name(stamp)]
	var holders []*etree.Element
	for e := range xmldoc.Subtree(stamp) {
		if name := property.Name(e); name == "EncapsulatedTimeStamp" || name == "XMLTimeStamp" {
			holders = append(holders, e)
		}
	}
	if len(holders) == 0 {
		holders = append(holders, stamp)
	}
	if s.reading.tokens += len(holders); s.reading.tokens > MaxTimestamps {
		return nil
	}
	for _, e := range holders {
		t := &ltv.Timestamp{Kind: kind}
		if e.Tag == "EncapsulatedTimeStamp" {
			t = readToken(kind, e)
		} else {
			t.Skip("timestamp-unreadable", "it holds no RFC 3161 token")
		}
		if t.Token != nil && e.Parent() != stamp {
			t.Note("vendor-variant", "the token is nested inside %.100s", e.Parent().Tag)
		}
		tokens = append(tokens, token{t, e})
	}
	return tokens
}

func readToken(kind string, e *etree.Element) *ltv.Timestamp {
	der, _ := dsig.Base64(e)
	t := ltv.NewTimestamp(kind, der)
	if t.Token == nil {
		if response, err := tsp.ParseResponse(der); err == nil {
			t = ltv.NewTimestamp(kind, response.Raw)
			t.Note("vendor-variant", "the authority's whole response stands in place of the token")
		}
	} else if !isBinary(der) {
		t.Note("vendor-variant", "the token is in base64 twice")
	}
	return t
}

// isBinary tells a token as it should be from one in base64 or PEM, which package tsp reads too.
func isBinary(token []byte) bool {
	return len(token) > 0 && token[0] == byte(ber.Sequence)
}

// covered derives what a time-stamp proves from the very parts that matched its imprint.
func (s *signer) covered(parts []part) (c ltv.Coverage) {
	elements, references := map[*etree.Element]bool{}, map[*dsig.Reference]bool{}
	for _, p := range parts {
		references[p.reference] = true
		if p.element == nil {
			continue
		}
		elements[p.element] = true
		data := s.values[p.element]
		c.Data.Certificates = append(c.Data.Certificates, data.Certificates...)
		c.Data.CRLs, c.Data.OCSP = append(c.Data.CRLs, data.CRLs...), append(c.Data.OCSP, data.OCSP...)
		for _, t := range s.tokens[p.element] {
			c.Timestamps = append(c.Timestamps, t.Timestamp)
		}
	}
	within := func(e *etree.Element) bool {
		for e != nil && !elements[e] {
			e = e.Parent()
		}
		return e != nil
	}
	c.Signature = elements[s.Value]
	c.Content = !slices.ContainsFunc(s.AllReferences(), func(r *dsig.Reference) bool {
		return !s.isOwnPart(r) && !references[r] && !within(r.Target)
	})
	// Countersignatures, and other signatures that lie in the signed data, are covered whole.
	for _, other := range s.reading.all {
		if other == s || other.parent != nil && other.parent != s || !s.Budget.Spend(len(parts)) {
			continue
		}
		if within(other.Element) || slices.ContainsFunc(parts, func(p part) bool { return p.reference != nil && p.reference.Covers(other.Element) }) {
			c.Countersignatures = append(c.Countersignatures, other.sig)
			c.Data.Merge(other.sig.Data)
		}
	}
	return c
}
