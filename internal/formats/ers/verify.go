package ers

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"example.com/archived/internal/ber"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/ltv"
	"example.com/archived/internal/pki/verdict"
)

// Kinds of time-stamp in a record.
const (
	KindInitial = "evidence-record"
	KindRenewal = "timestamp-renewal"
	KindRehash  = "hash-tree-renewal"
)

const codeVariant = "vendor-variant"

// Verify judges a record and the files of opts.Content, which are matched by digest (Section 5.3).
// Every file that is no guess must be covered. A bad record is a verdict; an error means that r or
// a file could not be read, or that ctx ended.
func Verify(ctx context.Context, r io.ReaderAt, size int64, opts ltv.Options) (verdict.Report, error) {
	groups, err := Read(ctx, r, size, opts.Content)
	if err != nil {
		return verdict.Report{}, err
	}
	report, err := ltv.Validate(ctx, opts, groups...)
	report.Kind = Kind
	return report, err
}

// Read is [Verify] up to the question of trust, for a container that judges a record together with
// signatures. It returns an entry for each set of files that the same chains cover, and at least one.
func Read(ctx context.Context, r io.ReaderAt, size int64, content []ltv.Content) ([]*ltv.Signature, error) {
	refused := newGroup(nil, 0).Signature
	if size > MaxSize {
		refused.Skip("unsupported", "the evidence record is larger than %d MiB", MaxSize>>20)
		return []*ltv.Signature{refused}, nil
	}
	der := make([]byte, size)
	if _, err := io.ReadFull(io.NewSectionReader(r, 0, size), der); err != nil {
		return nil, err
	}
	record, err := Parse(der)
	if errors.Is(err, errUnsupported) {
		refused.Skip("unsupported", "%v", err)
		return []*ltv.Signature{refused}, nil
	} else if err != nil {
		refused.Break("malformed", "the evidence record cannot be read: %v", err)
		return []*ltv.Signature{refused}, nil
	}
	groups, err := groupContent(ctx, record.check(), content)
	for _, g := range groups {
		g.Data = record.data
	}
	return groups, err
}

// chain is an ArchiveTimeStampChain with all checked that needs no content.
type chain struct {
	stamps []*ltv.Timestamp
	// hash and leaves are those of its first time-stamp. hash is zero if that cannot be read.
	hash   pki.Hash
	leaves [][]byte
	// earlier are the digests of all chains before it, as stored and in DER; none for the first.
	earlier [][]byte
}

func (r *Record) check() []chain {
	chains := make([]chain, len(r.Chains))
	for i, members := range r.Chains {
		c := &chains[i]
		for j, member := range members {
			kind := KindRenewal
			if j == 0 {
				kind = []string{KindInitial, KindRehash}[min(i, 1)]
			}
			t, h, leaves := member.check(kind)
			if j == 0 {
				c.hash, c.leaves = h, leaves
			} else if h != 0 {
				c.checkRenewal(t, h, leaves, members[j-1].Token)
			}
			c.stamps = append(c.stamps, t)
		}
		if i > 0 && c.hash != 0 {
			c.earlier = digestsOf(c.hash, ber.Seq(r.rawChains[:i]...))
		}
	}
	return chains
}

// digestsOf hashes an element as stored and, if that differs, in DER, as some products do.
func digestsOf(h pki.Hash, element []byte) [][]byte {
	digests := [][]byte{h.Sum(element)}
	if der, err := ber.NewReader(element).Any().DER(); err == nil && !slices.Equal(der, element) {
		digests = append(digests, h.Sum(der))
	}
	return digests
}

// check folds the tree up to the token's imprint (Section 4.3), and returns the tree's hash and
// first list.
func (a ArchiveTimestamp) check(kind string) (t *ltv.Timestamp, h pki.Hash, leaves [][]byte) {
	if t = ltv.NewTimestamp(kind, a.Token); t.Token == nil {
		return t, 0, nil
	}
	if h = a.Hash; h == 0 {
		h = t.Token.Hash
	}
	t.Algorithms = []pki.Algorithm{h.Algorithm()}
	if a.Lists == nil {
		t.Matches(t.Token.Imprint)
		return t, h, [][]byte{t.Token.Imprint}
	}
	// Values are joined without lengths, so others than whole digests could be cut apart anew.
	if slices.ContainsFunc(slices.Concat(a.Lists...), func(value []byte) bool { return len(value) != h.Size() }) {
		t.Break("malformed", "its hash tree holds a value that is no %s digest", h)
	}
	i := slices.IndexFunc(shapes, func(s shape) bool { return t.Matches(s.fold(h, a.Lists)) })
	if i < 0 {
		t.Break("imprint-mismatch", "the root of its hash tree is not the token's imprint")
		return t, h, a.Lists[0]
	}
	if shapes[i].hashLone {
		t.Note(codeVariant, "the only value of the first list is hashed once more")
	}
	if shapes[i].listed {
		t.Note(codeVariant, "the hash of each list is written into the next")
	}
	return t, h, a.Lists[0]
}

// checkRenewal follows Section 5.2: the leaf is the digest of the whole token before.
func (c *chain) checkRenewal(t *ltv.Timestamp, h pki.Hash, leaves [][]byte, previous []byte) {
	if !holds(leaves, h.Sum(previous)) && !slices.ContainsFunc(digestsOf(h, previous), func(d []byte) bool { return holds(leaves, d) }) {
		t.Break("renewal-mismatch", "it does not cover the time-stamp before it")
	}
	// The content is still bound by the older hash alone, so this time-stamp ends with that.
	t.Algorithms = slices.Concat(t.Algorithms, c.stamps[len(c.stamps)-1].Algorithms)
	slices.SortFunc(t.Algorithms, func(a, b pki.Algorithm) int { return strings.Compare(a.Name, b.Name) })
	if t.Algorithms = slices.Compact(t.Algorithms); c.hash != 0 && h != c.hash {
		t.Note(codeVariant, "the hash changes from %s to %s within a chain, which does not renew the digest of the content", c.hash, h)
	}
}

// covers reports whether the chain's first list has the leaf of a file, and in which variant.
func (c *chain) covers(digests map[pki.Hash][]byte) (ok bool, variant string) {
	digest := digests[c.hash]
	if c.earlier == nil {
		return holds(c.leaves, digest), ""
	}
	for _, earlier := range c.earlier {
		if holds(c.leaves, rehashLeaf(c.hash, digest, earlier)) {
			return true, ""
		}
		if holds(c.leaves, join(c.hash, digest, earlier)) {
			return true, fmt.Sprintf("the renewal with %s sorts the digests of the content and of the earlier chains before it hashes them", c.hash)
		}
	}
	return false, ""
}
