package smime

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"

	"example.com/archived/internal/cms"
	"example.com/archived/internal/formats/cades"
	"example.com/archived/internal/pki/ltv"
)

// Upgrade is [cades.Upgrade] for the signatures of a message. Only their bodies are replaced, in
// their own transfer encoding. A signature within a signed part stays as it is, since a change
// would break the outer one, whose time-stamps protect it.
func Upgrade(ctx context.Context, w io.Writer, r io.ReaderAt, size int64, o ltv.UpgradeOptions) (ltv.UpgradeResult, error) {
	m, err := read(r, size)
	switch {
	case errors.Is(err, errLimit):
		return ltv.Refused(tooLarge(err)), nil
	case err != nil:
		return ltv.UpgradeResult{}, err
	case len(m.signatures) == 0:
		return ltv.Refused(encrypted()), nil
	}
	var signers []ltv.Progress
	tokens := 0
	changed := map[*entity]body{}
	for _, s := range m.signatures {
		result, err := s.upgrade(ctx, o)
		if err != nil {
			return ltv.UpgradeResult{}, err
		}
		if result.Changed {
			changed[s.holder] = s.body
		}
		if len(result.Signers) == 0 {
			result.Signers = []ltv.Progress{result.Progress}
		}
		signers, tokens = append(signers, result.Signers...), tokens+result.Timestamps
	}
	if len(changed) > 0 {
		if err := m.write(w, splice(io.NewSectionReader(r, 0, size), m.root, changed)); err != nil {
			return ltv.UpgradeResult{}, err
		}
	}
	return ltv.Sum(signers, tokens), nil
}

// upgrade replaces the data of s if it gets any further.
func (s *signature) upgrade(ctx context.Context, o ltv.UpgradeOptions) (result ltv.UpgradeResult, err error) {
	if !s.fault.Intact {
		return ltv.Refused(s.fault.Verdict), nil
	}
	if o.Options, _, err = s.withContent(ctx, o.Options); err != nil {
		return result, err
	}
	var out bytes.Buffer
	if result, err = cades.Upgrade(ctx, &out, bytes.NewReader(s.body.data), int64(len(s.body.data)), o); result.Changed {
		s.body.data = out.Bytes()
	}
	return result, err
}

// splice returns source, which holds the message e, with new bodies for some of its parts.
func splice(source *io.SectionReader, e *entity, changed map[*entity]body) *io.SectionReader {
	var pieces []*io.SectionReader
	done := int64(0)
	for _, b := range newBodies(e, changed) {
		_, start, size := b.stored.Outer()
		pieces = append(pieces, section(source, done, start), inMemory(b.encode(b.data)))
		done = start + size
	}
	return cms.Join(append(pieces, section(source, done, source.Size()))...)
}

// newBodies lists, in order, the bodies that change in the source of e. An encoded forwarded
// message is a source of its own, so a change within it changes its whole body.
func newBodies(e *entity, changed map[*entity]body) []body {
	if b, ok := changed[e]; ok {
		return []body{b}
	}
	var bodies []body
	for _, part := range e.parts {
		bodies = append(bodies, newBodies(part, changed)...)
	}
	if e.wrapper == nil || len(bodies) == 0 {
		return bodies
	}
	b := *e.wrapper
	b.data, _ = io.ReadAll(splice(inMemory(b.data), e.parts[0], changed)) // all of it is in memory
	return []body{b}
}

// write copies the new version of m to w, after reading it back: it must have exactly the
// signatures that were checked, over the same content.
func (m *message) write(w io.Writer, version *io.SectionReader) error {
	again, err := read(version, version.Size())
	if err != nil {
		return fmt.Errorf("%w: %w", ltv.ErrUnsafe, err)
	}
	if !slices.EqualFunc(m.signatures, again.signatures, sameSignature) || !slices.Equal(m.unsigned, again.unsigned) {
		return fmt.Errorf("%w: the message does not read back as it was written", ltv.ErrUnsafe)
	}
	if _, err := io.Copy(w, version); err != nil {
		return fmt.Errorf("writing the upgraded message: %w", err)
	}
	return nil
}

func sameSignature(a, b *signature) bool {
	if a.content == nil || b.content == nil {
		return a.content == b.content && bytes.Equal(a.body.data, b.body.data)
	}
	digests, err := digestForms([]ltv.Content{a.forms()[0], b.forms()[0]})
	return err == nil && digests[0] == digests[1] && bytes.Equal(a.body.data, b.body.data)
}
