package asic

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"slices"
	"strings"

	"example.com/archived/internal/formats/zipfile"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/ltv"
)

// newestArchiveManifest is the name that the newest archive manifest always has (clause A.7).
const newestArchiveManifest = metaFolder + "ASiCArchiveManifest.xml"

// editable reports whether the subject is a signer whose file may still change.
func (s *subject) editable() bool { return s.holder.file != nil && !s.holder.frozen }

// edit returns the signer's file, which the caller is about to change.
func (s *subject) edit() ltv.File {
	s.holder.edited = true
	return s.holder.file
}

// AddSignatureStamp goes through a manifest if the signature file must keep its bytes.
func (c *container) AddSignatureStamp(ctx context.Context, i int, h pki.Hash, stamp ltv.StampFunc) error {
	s := c.subjects[i]
	if s.editable() {
		return s.edit().AddSignatureStamp(ctx, s.index, h, stamp)
	}
	token, data, err := c.stampManifest(ctx, []*part{s.holder}, nil, h, stamp)
	if err == nil {
		c.add(&part{name: c.freeName("ASiCManifest", ".xml"), role: roleManifest, data: data}, token)
	}
	return err
}

// AddData fills the signature file if it may change, and otherwise the newest time-stamp over it,
// which nothing covers yet (clause 4.4.5).
func (c *container) AddData(ctx context.Context, i int, add ltv.Additions) error {
	s := c.subjects[i]
	if s.ready = true; s.editable() {
		return s.edit().AddData(ctx, s.index, add)
	}
	add.Signer.Merge(add.Stamps...)
	for _, t := range slices.Backward(s.stamps) {
		if !t.frozen && t.checked.Token != nil {
			return t.addData(add.Signer)
		}
	}
	c.unplaced.Merge(add.Signer)
	return nil
}

// needsManifest reports whether the next archive time-stamp of s is one over an archive manifest.
// Inside a CAdES signature of ASiC-E it would not reach the documents. It goes there all the same
// while a co-signer waits for validation data, because a manifest would close the file to that.
func (c *container) needsManifest(s *subject) bool {
	if !s.editable() {
		return true
	}
	signed := s.holder.file.signed
	return signed != nil && signed.role.lists() && !slices.ContainsFunc(c.subjects, func(other *subject) bool {
		return other.holder == s.holder && other.sig.Intact && !other.ready && !other.archived()
	})
}

func (s *subject) archived() bool {
	return slices.ContainsFunc(s.sig.Timestamps, (*ltv.Timestamp).IsArchive)
}

// AddArchiveStamp adds one archive manifest for all the subjects that need one.
func (c *container) AddArchiveStamp(ctx context.Context, i int, h pki.Hash, stamp ltv.StampFunc) error {
	switch s := c.subjects[i]; {
	case !c.needsManifest(s):
		return s.edit().AddArchiveStamp(ctx, s.index, h, stamp)
	case c.archived:
		return nil
	}
	listed := c.toArchive()
	// The manifest that was the newest moves to a numbered name, unless something refers to it.
	newest, previous := &part{name: newestArchiveManifest, role: roleArchiveManifest}, (*part)(nil)
	if old := c.taken(newest.name); old != nil && old.frozen {
		newest.name = c.freeName("ASiCArchiveManifest", ".xml")
	} else if old != nil {
		data, err := old.bytes()
		if err != nil {
			return err
		}
		newest, previous = old, &part{name: c.freeName("ASiCArchiveManifest", ".xml"), role: old.role, data: data}
		if at := slices.Index(listed, old); at >= 0 {
			listed[at] = previous
		}
	}
	token, data, err := c.stampManifest(ctx, listed, previous, h, stamp)
	if err != nil {
		return err
	}
	if newest.data, c.archived = data, true; previous != nil {
		c.add(previous, token)
	} else {
		c.add(newest, token)
	}
	return nil
}

// toArchive returns the files for an archive manifest: those of the subjects that are ready, and of
// those that are intact under an earlier one. A file that nothing covers is not among them.
func (c *container) toArchive() []*part {
	wanted := map[*part]bool{}
	for _, s := range c.subjects {
		if !c.needsManifest(s) || !s.ready && (!s.sig.Intact || len(s.stamps) == 0 || !s.archived()) {
			continue
		}
		wanted[s.holder] = true
		for _, p := range s.covers {
			wanted[p] = true
		}
		for _, t := range s.stamps {
			wanted[t.part], wanted[t.covers[0]] = true, true
		}
	}
	return slices.DeleteFunc(slices.Clone(c.parts), func(p *part) bool { return !wanted[p] })
}

// stampManifest returns a new time-stamp file, and the manifest of the parts that it is over.
func (c *container) stampManifest(ctx context.Context, parts []*part, previous *part, h pki.Hash, stamp ltv.StampFunc) (*part, []byte, error) {
	name := c.freeName("timestamp", ".tst")
	data, err := writeManifest(ctx, name, parts, previous, h)
	if err != nil {
		return nil, nil, err
	}
	token, err := stamp(h.Sum(data))
	if err == nil {
		token, err = token.WithData(c.unplaced.Without(token.Data))
	}
	if err != nil {
		return nil, nil, err
	}
	return &part{name: name, role: roleToken, data: token.Raw}, data, nil
}

// taken returns the part that has this name in any letter case, or nil.
func (c *container) taken(name string) *part {
	if i := slices.IndexFunc(c.parts, func(p *part) bool { return strings.EqualFold(p.name, name) }); i >= 0 {
		return c.parts[i]
	}
	return nil
}

func (c *container) freeName(stem, extension string) string {
	for n := 1; ; n++ {
		if name := fmt.Sprintf("%s%s%03d%s", metaFolder, stem, n, extension); c.taken(name) == nil {
			return name
		}
	}
}

func (c *container) add(parts ...*part) {
	for _, p := range parts {
		c.parts, c.added[p.name] = append(c.parts, p), p
	}
}

// write writes the entries in their old order, except that mimetype comes first and uncompressed
// (clause A.1), and then the new ones.
func (c *container) write(ctx context.Context, out io.Writer) error {
	w, mimetype := zipfile.NewWriter(out), c.archive.Entry(mimetypeName)
	if mimetype != nil {
		if err := w.CopyPlain(mimetype); err != nil {
			return err
		}
	}
	for _, e := range c.archive.Entries {
		if e != mimetype {
			if err := c.writePart(ctx, w, cmp.Or(c.byEntry[e], &part{entry: e})); err != nil {
				return err
			}
		}
	}
	for _, p := range c.parts[len(c.byEntry):] {
		if err := c.writePart(ctx, w, p); err != nil {
			return err
		}
	}
	return w.Close(c.archive.Comment)
}

func (c *container) writePart(ctx context.Context, w *zipfile.Writer, p *part) error {
	err := p.flush(ctx)
	var to io.Writer
	switch {
	case err != nil:
	case p.data == nil:
		return w.Copy(ctx, p.entry)
	case p.entry == nil:
		to, err = w.Create(p.name, c.opts.Clock())
	default:
		to, err = w.Replace(p.entry, c.opts.Clock())
	}
	if err == nil {
		_, err = to.Write(p.data)
	}
	return err
}
