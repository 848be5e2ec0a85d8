package asic

import (
	"context"
	"fmt"
	"path"
	"slices"
	"strings"

	"example.com/archived/internal/formats/ers"
	"example.com/archived/internal/formats/zipfile"
	"example.com/archived/internal/pki/ltv"
)

// addRecords checks the evidence records, which an upgrade must not break.
func (c *container) addRecords(ctx context.Context) error {
	records, others := c.having(roleRecord), slices.Clone(c.subjects)
	for _, p := range records {
		groups, covers, err := c.readRecord(ctx, p)
		if err != nil {
			return err
		}
		for _, sig := range groups {
			c.subjects, c.stampings = append(c.subjects, &subject{holder: p, sig: sig, covers: covers}), c.stampings+len(sig.Timestamps)
		}
		for _, s := range others {
			if len(groups) == 1 && groups[0].Intact && slices.Contains(covers, s.holder) {
				c.preserve(s, groups[0], covers)
			}
		}
		if c.stampings > maxStampings {
			return fmt.Errorf("%w: its evidence records cover signatures and files more than %d times", zipfile.ErrLimit, maxStampings)
		}
	}
	for _, s := range c.subjects {
		if len(records) > 0 {
			s.sig.NoUpgrade = "the container holds an evidence record, which any addition could break"
		}
	}
	return nil
}

// readRecord checks a record against the files that its manifest lists, or with no manifest, against
// the documents. A record covers those files themselves, and not the manifest.
func (c *container) readRecord(ctx context.Context, p *part) (groups []*ltv.Signature, covers []*part, err error) {
	m := c.manifestOf(p)
	if covers = c.having(roleDocument); m != nil {
		covers = m.listed
	}
	if strings.EqualFold(path.Ext(p.name), ".xml") {
		sig := &ltv.Signature{StampsOnly: true, Level: "A"}
		sig.Skip("unsupported", "the evidence record %.200q is in XML (RFC 6283), which is not checked", p.name)
		return []*ltv.Signature{sig}, covers, nil
	}
	content := make([]ltv.Content, len(covers))
	for i, file := range covers {
		content[i] = ltv.Content{Name: file.name, Open: file.entry.Open}
	}
	r, err := p.entry.ReaderAt()
	if err != nil {
		return nil, nil, err
	}
	if groups, err = ers.Read(ctx, r, p.entry.Size, content); err == nil && m != nil {
		groups[0].Join(m.Integrity)
	}
	return groups, covers, err
}

// preserve gives the time-stamps of a record to a signature or time-stamp whose file it covers.
func (c *container) preserve(s *subject, record *ltv.Signature, covers []*part) {
	content := !slices.ContainsFunc(s.covers, func(p *part) bool { return !slices.Contains(covers, p) })
	// The container's own time-stamps are files of their own, which the record may leave out.
	own := len(s.sig.Timestamps) - len(s.stamps) - s.recorded
	before := slices.Clone(s.sig.Timestamps[:own])
	for i, t := range s.stamps {
		if slices.Contains(covers, t.part) {
			before = append(before, s.sig.Timestamps[own+i])
		}
	}
	for _, t := range record.Timestamps {
		stamp := *t
		stamp.Covers = ltv.Coverage{Content: content, Signature: true, Timestamps: slices.Clip(before), Countersignatures: s.sig.Countersignatures, Data: s.sig.Data}
		before, s.sig.Timestamps = append(before, &stamp), append(s.sig.Timestamps, &stamp)
	}
	s.sig.Level, s.recorded, c.stampings = "A", s.recorded+len(record.Timestamps), c.stampings+len(record.Timestamps)
}
