package asic

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	"example.com/archived/internal/ber"
	"example.com/archived/internal/formats/zipfile"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/ltv"
	"example.com/archived/internal/pki/tsp"
	"example.com/archived/internal/pki/verdict"
)

// The kinds of a container's own time-stamps.
const (
	kindContainer = "container"
	kindArchive   = ltv.KindArchive + "-manifest"
)

// token is a time-stamp file.
type token struct {
	*part
	// checked has the imprint and the manifest checked. Each subject gets a copy, with its own coverage.
	checked *ltv.Timestamp
	matched bool
	// covers are the files under it, with any manifest between, and listed is the same as a set.
	covers []*part
	listed map[*part]bool
	// status is the start of the TimeStampResp that some writers store in place of the bare token.
	status []byte
}

func (t *token) time() time.Time {
	if t.checked.Token == nil {
		return time.Time{}
	}
	return t.checked.Token.Time
}

func (c *container) readToken(ctx context.Context, p *part) (*token, error) {
	der, err := p.bytes()
	if err != nil {
		return nil, err
	}
	t, m, kind := &token{part: p, listed: map[*part]bool{}}, c.manifestOf(p), kindContainer
	if m != nil && m.role == roleArchiveManifest {
		kind = kindArchive
	}
	if inside, err := tsp.ParseResponse(der); err == nil {
		der, t.status = inside.Raw, ber.NewReader(der).Enter(ber.Sequence).Next(ber.Sequence).Raw
	}
	if t.checked = ltv.NewTimestamp(kind, der); t.status != nil {
		t.checked.Note("vendor-variant", "the file holds the authority's whole response instead of the token")
	}
	var imprint ltv.Digest
	if t.checked.Token != nil {
		imprint = ltv.Digest{Hash: t.checked.Token.Hash, Value: t.checked.Token.Imprint}
	}
	if m != nil {
		t.covers, t.checked.Algorithms = append([]*part{m.part}, m.listed...), m.algorithms
		t.checked.Join(m.Integrity)
	} else if document, err := c.dataFile(ctx, imprint); err != nil {
		return nil, err
	} else if document != nil {
		t.covers = []*part{document}
	} else {
		t.checked.Skip("content-missing", "no manifest names %.200q, and no document has its imprint", p.name)
	}
	for _, covered := range t.covers {
		t.listed[covered] = true
	}
	if len(t.covers) > 0 && imprint.Hash != 0 {
		digest, err := t.covers[0].digest(ctx, imprint.Hash)
		t.matched = t.checked.Matches(digest)
		return t, err
	}
	return t, nil
}

// addTokens gives each time-stamp file to the subjects under it. One that is over no subject, or is
// the first over a document, makes a subject of its own.
func (c *container) addTokens(ctx context.Context) error {
	var tokens []*token
	for _, p := range c.having(roleToken) {
		t, err := c.readToken(ctx, p)
		if err != nil {
			return err
		}
		tokens = append(tokens, t)
	}
	slices.SortStableFunc(tokens, func(a, b *token) int { return cmp.Or(a.time().Compare(b.time()), len(a.covers)-len(b.covers)) })
	held, signed := c.heldByPart(tokens), c.covered(false)
	for _, t := range tokens {
		for _, p := range t.covers {
			t.checked.Covers.Data.Merge(held[p])
		}
		before := c.stampings
		for _, s := range c.subjects {
			if t.listed[s.holder] || slices.ContainsFunc(s.stamps, func(older *token) bool { return t.listed[older.part] }) {
				c.stamp(s, t)
			}
		}
		unsigned := slices.ContainsFunc(t.covers, func(p *part) bool { return p.role == roleDocument && !signed[p] })
		if c.stampings == before || unsigned && t.checked.Kind == kindContainer {
			s := &subject{holder: t.part, covers: t.covers, sig: &ltv.Signature{StampsOnly: true, Covers: documentNames(t.covers)}}
			s.sig.Integrity, s.sig.Algorithms = t.integrity(), t.checked.Algorithms
			c.subjects = append(c.subjects, s)
			c.stamp(s, t)
		}
		if c.stampings > maxStampings {
			return fmt.Errorf("%w: its time-stamps cover signatures more than %d times", zipfile.ErrLimit, maxStampings)
		}
	}
	return nil
}

// heldByPart returns the validation data in each signature file and time-stamp file.
func (c *container) heldByPart(tokens []*token) map[*part]pki.Data {
	held := map[*part]pki.Data{}
	for _, s := range c.subjects {
		data := held[s.holder]
		data.Merge(s.sig.Held())
		held[s.holder] = data
	}
	for _, t := range tokens {
		if t.checked.Token != nil {
			held[t.part] = t.checked.Token.Data
		}
	}
	return held
}

// covered returns the files that a signer covers, and if asked, those under time-stamps alone.
func (c *container) covered(stamped bool) map[*part]bool {
	set := map[*part]bool{}
	for _, s := range c.subjects {
		for _, p := range s.covers {
			set[p] = set[p] || stamped || !s.sig.StampsOnly
		}
	}
	return set
}

// stamp adds t to the time-stamps of s, with what it covers of s.
func (c *container) stamp(s *subject, t *token) {
	stamp, own := *t.checked, len(s.sig.Timestamps)-len(s.stamps)
	stamp.Covers.Content = !slices.ContainsFunc(s.covers, func(p *part) bool { return !t.listed[p] })
	if stamp.Covers.Signature = t.listed[s.holder] || t.part == s.holder; stamp.Covers.Signature {
		stamp.Covers.Timestamps, stamp.Covers.Countersignatures = slices.Clone(s.sig.Timestamps[:own]), s.sig.Countersignatures
	}
	for i, older := range s.stamps {
		if t.listed[older.part] {
			stamp.Covers.Timestamps = append(stamp.Covers.Timestamps, s.sig.Timestamps[own+i])
		}
	}
	if stamp.IsArchive() {
		s.sig.Level = "A"
	} else if s.sig.Level == "B" || s.sig.Level == "" {
		s.sig.Level = "T"
	}
	if !stamp.IsArchive() && !s.sig.StampsOnly && stamp.Covers.Signature {
		stamp.Kind = ltv.KindSignature
	}
	s.sig.Timestamps, s.stamps = append(s.sig.Timestamps, &stamp), append(s.stamps, t)
	c.stampings++
}

// integrity is that of the content under a token: sound if the imprint and all digests match.
func (t *token) integrity() verdict.Integrity {
	result := verdict.Sound()
	if !t.checked.Intact {
		result.Join(t.checked.Integrity)
	} else if !t.matched {
		result.Break("digest-mismatch", "%.200q is not what the time-stamp %.200q covers", t.covers[0].name, t.name)
	}
	return result
}

// addData puts validation data into the token, outside what its authority signed.
func (t *token) addData(data pki.Data) error {
	more, err := t.checked.Token.WithData(data.Without(t.checked.Token.Data))
	if err != nil || more == t.checked.Token {
		return err
	}
	if t.checked.Token, t.data = more, more.Raw; t.status != nil {
		t.data = ber.Seq(t.status, more.Raw)
	}
	return nil
}
