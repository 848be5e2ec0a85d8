package ers

import (
	"context"
	"errors"
	"fmt"
	"hash"
	"io"
	"slices"
	"strings"

	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/ltv"
	"example.com/archived/internal/pki/verdict"
)

// group is the files that the same chains cover. A renewal may leave out some of a record's files.
type group struct {
	*ltv.Signature
	// chains has a bit for each chain that covers them.
	chains uint64
}

// newGroup gives the group its own copies of the time-stamps, so that a chain that leaves its files
// out does not extend their proof.
func newGroup(chains []chain, covering uint64) group {
	g := group{&ltv.Signature{Integrity: verdict.Sound(), StampsOnly: true, Level: "A"}, covering}
	for i, c := range chains {
		if covering>>i&1 == 0 {
			continue
		}
		for _, shared := range c.stamps {
			t := *shared
			t.Covers = ltv.Coverage{Content: true, Timestamps: slices.Clip(g.Timestamps)}
			g.Timestamps = append(g.Timestamps, &t)
		}
	}
	return g
}

// groupContent finds the files that the record is about. It returns at least one group, and every
// time-stamp is in one of them.
func groupContent(ctx context.Context, chains []chain, candidates []ltv.Content) ([]*ltv.Signature, error) {
	all := uint64(1)<<len(chains) - 1
	if slices.ContainsFunc(chains, func(c chain) bool { return c.hash == 0 }) {
		return []*ltv.Signature{newGroup(chains, all).Signature}, nil // the unreadable token is reported
	}
	groups, strangers, err := match(ctx, chains, candidates)
	if err != nil {
		return nil, err
	}
	switch {
	case len(groups) == 0 && len(strangers) == 0:
		groups = []group{newGroup(chains, all)}
		groups[0].Skip("content-missing", "the file that the evidence record is about was not supplied")
	case len(groups) == 0:
		groups = []group{newGroup(chains, all)}
		groups[0].Break("digest-mismatch", "the evidence record is not about %s: the digest differs", strings.Join(strangers, " or "))
	case len(strangers) > 0:
		groups[0].Skip("content-not-covered", "the evidence record does not cover %s, which is changed or does not belong to it", strings.Join(strangers, " and "))
	}
	var used uint64
	for _, g := range groups {
		used |= g.chains
	}
	if used != all {
		idle := newGroup(chains, all&^used)
		idle.Break("renewal-mismatch", "a hash-tree renewal covers none of the files supplied together with the chains before it")
		groups = append(groups, idle)
	}
	sigs := make([]*ltv.Signature, len(groups))
	for i, g := range groups {
		if sigs[i] = g.Signature; g.chains != all && used == all {
			g.Note("left-out-of-renewal", "a hash-tree renewal leaves out %s, whose proof rests on the other chains alone", strings.Join(g.Covers, " and "))
		}
	}
	return sigs, nil
}

// match also returns the names of the files that should be covered and are not.
func match(ctx context.Context, chains []chain, candidates []ltv.Content) (groups []group, strangers []string, err error) {
	for _, candidate := range candidates {
		digests, err := digestsOfFile(ctx, candidate, chains)
		if err != nil && (!candidate.Guess || ctx.Err() != nil) {
			return nil, nil, fmt.Errorf("reading %s: %w", candidate.Name, err)
		}
		var covering uint64
		findings := verdict.Pass()
		for i := range chains {
			if ok, variant := chains[i].covers(digests); ok && err == nil {
				if covering |= 1 << i; variant != "" {
					findings.Note(codeVariant, "%s", variant)
				}
			}
		}
		if covering&1 == 0 {
			if !candidate.Guess {
				strangers = append(strangers, candidate.Name)
			}
			continue
		}
		i := slices.IndexFunc(groups, func(g group) bool { return g.chains == covering })
		if i < 0 {
			i, groups = len(groups), append(groups, newGroup(chains, covering))
		}
		groups[i].Merge(findings)
		groups[i].Covers = append(groups[i].Covers, candidate.Name)
	}
	return groups, strangers, nil
}

// digestsOfFile computes the digests for all chains in one read.
func digestsOfFile(ctx context.Context, content ltv.Content, chains []chain) (map[pki.Hash][]byte, error) {
	hashes := map[pki.Hash]hash.Hash{}
	var writers []io.Writer
	for _, c := range chains {
		if hashes[c.hash] == nil {
			hashes[c.hash] = c.hash.New()
			writers = append(writers, hashes[c.hash])
		}
	}
	r, err := content.Open()
	if err != nil {
		return nil, err
	}
	defer r.Close()
	for w := io.MultiWriter(writers...); err == nil; {
		if err = ctx.Err(); err == nil {
			_, err = io.CopyN(w, r, 8<<20)
		}
	}
	if !errors.Is(err, io.EOF) {
		return nil, err
	}
	digests := map[pki.Hash][]byte{}
	for h, w := range hashes {
		digests[h] = w.Sum(nil)
	}
	return digests, nil
}
