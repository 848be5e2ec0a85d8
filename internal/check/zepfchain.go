package check

import (
	"cmp"
	"context"
	"io"
	"io/fs"
	"net/url"
	"path"
	"slices"
	"strings"
	"time"

	"example.com/archived/internal/integrity"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/ltv"
	"example.com/archived/internal/pki/verdict"
	"example.com/archived/internal/zepf"
)

// zepfLists are the integrity signatures of a ZEPf.
type zepfLists struct {
	members []*zepf.Member
	lists   []zepfList // newest first
	// listed gives the member that a name in a list stands for. A list names a file by where it lay
	// when the list was made, which says little about its name in the container.
	listed map[string]*zepf.Member
}

type zepfList struct {
	*zepf.Member
	entries []integrity.Entry
	time    time.Time
}

// readLists finds the integrity signatures, and marks the members that they list.
func readLists(ctx context.Context, c *zepf.Container) (*zepfLists, error) {
	z := &zepfLists{members: c.Members, listed: map[string]*zepf.Member{}}
	for _, m := range c.Members {
		if !integrity.LooksLikeList(m.Attached) {
			continue
		}
		der, err := m.Bytes()
		if err != nil {
			return nil, err
		}
		// What is no link after all stays an ordinary signature.
		if link, err := integrity.ParseLink(der, ltv.Options{}); err == nil {
			m.Role, z.lists = verdict.RoleIntegrity, append(z.lists, zepfList{m, link.Entries, link.Time})
		}
	}
	if err := z.matchByDigest(ctx); err != nil {
		return nil, err
	}
	z.matchByName()
	slices.SortStableFunc(z.lists, func(a, b zepfList) int { return cmp.Or(a.rank()-b.rank(), b.time.Compare(a.time)) })
	return z, nil
}

// rank puts the lists that no other lists first, since they head their chains.
func (l zepfList) rank() int {
	if l.Sealed {
		return 1
	}
	return 0
}

func (z *zepfLists) matchByDigest(ctx context.Context) error {
	byDigest := map[pki.Hash]map[string][]*zepf.Member{}
	for _, list := range z.lists {
		for _, e := range list.entries {
			h := e.Digest.Hash
			if h != 0 && byDigest[h] == nil {
				byDigest[h] = map[string][]*zepf.Member{}
				for _, m := range z.members {
					sum, err := m.Digest(ctx, h)
					if err != nil {
						return err
					}
					byDigest[h][string(sum)] = append(byDigest[h][string(sum)], m)
				}
			}
			if same := byDigest[h][string(e.Digest.Sum)]; len(same) > 0 && z.listed[e.File] == nil {
				// Members with the same bytes take the entries for those bytes in turn.
				z.listed[e.File], same[0].Sealed = same[0], true
				byDigest[h][string(e.Digest.Sum)] = append(same[1:], same[0])
			}
		}
	}
	return nil
}

// matchByName pairs what is left over, so that a changed file shows as changed and not as absent.
func (z *zepfLists) matchByName() {
	base := func(name string) string { return strings.ToLower(path.Base(strings.ReplaceAll(name, `\`, "/"))) }
	left := map[string]*zepf.Member{}
	for _, m := range z.members {
		if !m.Sealed {
			left[base(m.Name)] = m
		}
	}
	for _, list := range z.lists {
		for _, e := range list.entries {
			plain, _ := url.PathUnescape(e.File)
			if m := cmp.Or(left[base(e.File)], left[base(plain)]); m != nil && m != list.Member && z.listed[e.File] == nil {
				z.listed[e.File], m.Sealed = m, true
			}
		}
	}
}

// verify walks every chain from its newest link, and tells each member since when it is proven.
// The report is nil if there is no integrity signature.
func (z *zepfLists) verify(ctx context.Context, opts ltv.Options) (*verdict.Report, []integrity.FileReport, error) {
	if len(z.lists) == 0 {
		return nil, nil, nil
	}
	w := zepfWalk{zepfLists: z, Report: verdict.Report{Verdict: verdict.Pass(), Intact: true},
		walked: map[*zepf.Member]bool{}, proofs: map[*zepf.Member]integrity.FileReport{}}
	for _, list := range z.lists {
		if !w.walked[list.Member] {
			if err := w.walk(ctx, list, opts); err != nil {
				return nil, nil, err
			}
		}
	}
	var files []integrity.FileReport
	for _, m := range z.members {
		if proof, ok := w.proofs[m]; ok {
			files = append(files, proof)
			w.MergeBriefly(proof.Verdict)
			w.Intact = w.Intact && proof.Fault == "" && len(proof.Digests) > 0
			w.ProtectedUntil = w.ProtectedUntil.Earlier(proof.ProtectedUntil)
			m.Holds = append(m.Holds, "listed in an integrity signature as "+proof.Path)
		} else {
			m.Sealed = m.Sealed && w.walked[m] // a list that no chain carries forward proves nothing
		}
	}
	return &w.Report, files, nil
}

// zepfWalk gathers what the chains of one container prove.
type zepfWalk struct {
	*zepfLists
	verdict.Report
	walked map[*zepf.Member]bool
	// proofs has the best for each member: an archive may have sealed the same bytes twice.
	proofs map[*zepf.Member]integrity.FileReport
}

func (w *zepfWalk) walk(ctx context.Context, head zepfList, opts ltv.Options) error {
	find := func(name string) *zepf.Member {
		if name == head.Name {
			return head.Member
		}
		return w.listed[name]
	}
	if !head.SealedAt.IsZero() {
		opts.At = head.SealedAt
	}
	v := &integrity.Verifier{
		Options: opts,
		Follow:  func(link string) bool { return find(link) != nil },
		Want:    func(e integrity.Entry) bool { return find(e.File) != nil },
	}
	v.Open = func(name string) (io.ReadCloser, error) {
		if m := find(name); m != nil {
			return m.Open()
		}
		return nil, fs.ErrNotExist
	}
	chain, err := v.Walk(ctx, head.Name)
	if err == nil {
		err = v.CheckFiles(ctx, chain.Claims)
	}
	if err != nil {
		return err
	}
	w.Join(verdict.Report{Verdict: chain.Verdict, Intact: chain.Intact, Signatures: chain.Signatures()})
	for _, link := range chain.Links {
		w.walked[find(link.Path)] = true
	}
	for _, claim := range chain.Claims {
		w.keep(find(claim.File), v.Report(claim))
	}
	absent := 0
	for _, e := range head.entries {
		if find(e.File) == nil {
			absent++
		}
	}
	if len(chain.Claims) == 0 {
		w.Doubt("no-document", "none of the files that %s lists is in the container", head.Member)
	} else if absent > 0 {
		w.Note("listed-files-absent", "%d of the %d files that %s lists are not in the container and were not checked", absent, len(head.entries), head.Member)
	}
	return nil
}

func (w *zepfWalk) keep(m *zepf.Member, proof integrity.FileReport) {
	old, has := w.proofs[m]
	better := proof.Status == verdict.Valid && (old.Status != verdict.Valid || proof.ProvenSince.Before(old.ProvenSince))
	if old.Path == proof.Path { // two chains for one file: a link between them is not as it was
		better = old.Status == verdict.Valid && proof.Status != verdict.Valid
	}
	// That one list finds it changed is never outweighed by another.
	if !has || proof.Fault != "" || better && old.Fault == "" {
		w.proofs[m], m.SealedAt = proof, proof.ProvenSince
	}
}
