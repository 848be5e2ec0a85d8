package zepf

import (
	"bytes"
	"context"
	"path"
	"slices"

	"example.com/archived/internal/pki/ltv"
	"example.com/archived/internal/pki/verdict"
)

// withContent returns the options with the members that the signature m may cover, ahead of any
// content from outside. Those that it turns out to cover are marked.
func (c *Container) withContent(ctx context.Context, m *Member, opts ltv.Options) (ltv.Options, error) {
	var inside []ltv.Content
	opts.Beside = nil
	switch m.format {
	case cadesFormat:
		if err := c.matchDigests(ctx); err != nil {
			return opts, err
		}
		inside = c.pairCMS(m, len(opts.Content) > 0)
	case xadesFormat:
		inside, opts.Beside = c.guesses(m), func(name string) (ltv.Content, bool) { return c.referenced(m, name) }
	}
	opts.Content = append(inside, opts.Content...)
	return opts, nil
}

// offer returns other as content for the signature m.
func (m *Member) offer(other *Member) ltv.Content {
	return ltv.Content{Name: other.Name, Open: other.Open, Taken: func(bool) { m.cover(other) }}
}

func (m *Member) cover(other *Member) { m.covers[other], other.signed = true, true }

func (c *Container) guesses(m *Member) (all []ltv.Content) {
	for _, other := range c.Members {
		if other != m {
			guess := m.offer(other)
			guess.Guess, all = true, append(all, guess)
		}
	}
	return all
}

// referenced finds the one member of this name, beside the signature or from the root.
func (c *Container) referenced(m *Member, name string) (ltv.Content, bool) {
	for _, full := range []string{path.Join(path.Dir(m.Name), name), name} {
		if found := c.archive.Find(full); len(found) == 1 {
			return m.offer(c.byEntry[found[0]]), true
		}
	}
	return ltv.Content{}, false
}

// matchDigests pairs each CMS signature with the members that have the digest which it signed.
// Signers who disagree about the content show as a mismatch, so the first may speak for all.
func (c *Container) matchDigests(ctx context.Context) error {
	if c.matched {
		return nil
	}
	for _, m := range c.having(verdict.RoleSignature) {
		for _, other := range c.Members {
			if m.digest.Hash == 0 || other == m || !m.detached && other.Size != m.attachedSize {
				continue
			}
			if sum, err := other.Digest(ctx, m.digest.Hash); err != nil {
				return err
			} else if bytes.Equal(sum, m.digest.Value) {
				m.match, other.matched = other, true
				m.cover(other)
			}
		}
	}
	c.matched = true
	return nil
}

// pairCMS returns the content for a CMS signature. If no digest fits, it is the document that was
// evidently meant, so that a changed one is reported as changed.
func (c *Container) pairCMS(m *Member, givenOutside bool) []ltv.Content {
	switch {
	case m.match != nil:
		return []ltv.Content{m.offer(m.match)}
	case m.digest.Hash == 0: // no signed attributes: only the signature value can tell
		return c.guesses(m)
	case givenOutside || !m.detached:
		return nil
	}
	documents := slices.DeleteFunc(c.having(verdict.RoleDocument), func(d *Member) bool { return d.matched })
	if len(documents) > 1 {
		documents = slices.DeleteFunc(documents, func(d *Member) bool { return !m.namedAfter(d) })
	}
	if len(documents) != 1 {
		return nil
	}
	return []ltv.Content{m.offer(documents[0])}
}

// namedAfter reports whether m has the time and number of a document, or its name and an extension.
func (m *Member) namedAfter(document *Member) bool {
	_, own := parseName(m.Name)
	_, other := parseName(document.Name)
	return own != "" && own == other || document.Name+path.Ext(m.Name) == m.Name
}
