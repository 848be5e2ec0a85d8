package asic

import (
	"context"
	"fmt"
	"slices"

	"example.com/archived/internal/formats/zipfile"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/ltv"
	"example.com/archived/internal/pki/verdict"
)

// container is an ASiC container that is being read or edited. It is an [ltv.Document].
type container struct {
	archive *zipfile.Archive
	opts    ltv.UpgradeOptions
	parts   []*part
	byEntry map[*zipfile.Entry]*part
	added   map[string]*part

	// These are from the latest reading.
	manifests []*manifest
	subjects  []*subject
	stampings int

	// unplaced is validation data that no file can take but the next time-stamp.
	unplaced pki.Data
	// archived says that this run has added its archive manifest.
	archived bool
}

// subject is what gets a verdict of its own: a signer, or files under a time-stamp alone.
type subject struct {
	sig *ltv.Signature
	// holder is the signature file, or the first time-stamp file; index is the signer's place in it.
	holder *part
	index  int
	// covers are the files that it signs, with any manifest between.
	covers []*part
	// stamps are the container's time-stamps over it, oldest first. They end sig.Timestamps.
	stamps []*token
	// recorded counts the time-stamps of evidence records, which follow even those.
	recorded int
	// ready says that an upgrade has given it its validation data.
	ready bool
}

func open(ctx context.Context, a *zipfile.Archive, o ltv.UpgradeOptions) (*container, error) {
	// A container is judged by what it holds, never by files beside it.
	o.Content, o.Beside = nil, nil
	c := &container{archive: a, opts: o, byEntry: map[*zipfile.Entry]*part{}, added: map[string]*part{}}
	if err := checkLimits(ctx, a); err != nil {
		return nil, err
	}
	var held pki.Data
	for _, e := range a.Files() {
		p := &part{name: e.Name, role: roleOf(e.Name), entry: e}
		c.parts, c.byEntry[e] = append(c.parts, p), p
		if p.role == roleData {
			if data, err := e.Bytes(); err != nil {
				return nil, err
			} else if held.Add(data) != nil {
				p.role = roleOther
			}
		}
	}
	held.Merge(o.Data)
	c.opts.Data = held
	return c, ctx.Err()
}

// checkLimits refuses a container before any of it is held in memory.
func checkLimits(ctx context.Context, a *zipfile.Archive) error {
	proofs, size := 0, int64(0)
	for _, e := range a.Files() {
		role := roleOf(e.Name)
		if !role.vouches() && !role.lists() && role != roleData {
			continue
		}
		if proofs++; proofs > MaxProofs {
			return fmt.Errorf("%w: it has more than %d signatures, time-stamps, manifests and certificates", zipfile.ErrLimit, MaxProofs)
		}
		size += e.Size
		if err := e.CheckLoad(size); err != nil {
			return err
		}
		if role == roleXAdES || role.lists() {
			if err := e.CountMarkup(ctx); err != nil {
				return err
			}
		}
	}
	return nil
}

// Signatures reads the container afresh. The signers come first, in the order of their files.
func (c *container) Signatures(ctx context.Context) ([]*ltv.Signature, error) {
	c.manifests, c.subjects, c.stampings = nil, nil, 0
	for _, p := range c.having(roleManifest, roleArchiveManifest, roleRecordManifest) {
		m, err := c.readManifest(ctx, p)
		if err != nil {
			return nil, err
		}
		c.manifests = append(c.manifests, m)
	}
	for _, p := range c.having(roleCAdES, roleXAdES) {
		if err := c.addSigners(ctx, p); err != nil {
			return nil, err
		}
	}
	if err := c.addTokens(ctx); err != nil {
		return nil, err
	}
	if err := c.addRecords(ctx); err != nil {
		return nil, err
	}
	sigs := make([]*ltv.Signature, len(c.subjects))
	for i, s := range c.subjects {
		if sigs[i] = s.sig; s.sig.Has("content-missing") {
			s.sig.NoUpgrade = "a file that is signed is not in the container"
		}
	}
	return sigs, ctx.Err()
}

// manifestOf returns the manifest that names a signature or time-stamp file, or nil. If none does
// and one manifest is too damaged to name any, it is taken to be the one.
func (c *container) manifestOf(voucher *part) *manifest {
	i := slices.IndexFunc(c.manifests, func(m *manifest) bool { return m.voucher == voucher })
	if i < 0 {
		i = slices.IndexFunc(c.manifests, func(m *manifest) bool {
			return !m.readable && (m.role == roleManifest || m.role == roleArchiveManifest && voucher.role == roleToken)
		})
	}
	if i < 0 {
		return nil
	}
	c.manifests[i].used = true
	return c.manifests[i]
}

// dataFile returns the document that a signature or time-stamp with no manifest covers. ASiC-S has
// only one (clause 4.3.3.2); if there are more, the digest must tell. The result may be nil.
func (c *container) dataFile(ctx context.Context, want ltv.Digest) (*part, error) {
	documents := c.having(roleDocument)
	switch {
	case len(documents) == 1:
		return documents[0], nil
	case want.Hash == 0:
		return nil, nil
	}
	return pick(ctx, documents, want)
}

// documentNames names the parts for a report, manifests apart.
func documentNames(parts []*part) []string {
	return verdict.Shorten(names(slices.DeleteFunc(slices.Clone(parts), func(p *part) bool { return p.role.lists() })))
}
