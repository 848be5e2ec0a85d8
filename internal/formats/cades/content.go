package cades

import (
	"bytes"
	"context"
	"fmt"
	"hash"
	"io"

	"example.com/archived/internal/cms"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/cmssig"
	"example.com/archived/internal/pki/ltv"
)

// maxWholeContent limits content that must be held in memory: see [cmssig.Message].
const maxWholeContent = 32 << 20

// content is the signed data. It is read once for each hash that is asked for. The first error
// sticks, and makes every digest worthless.
type content struct {
	ctx      context.Context
	sd       *cms.SignedData
	detached *ltv.Content // nil if attached
	digests  map[pki.Hash][]byte
	prefixes map[prefixKey]hash.Cloner
	err      error
}

type prefixKey struct {
	hash pki.Hash
	der  bool
}

func newContent(ctx context.Context, sd *cms.SignedData, detached *ltv.Content) *content {
	return &content{ctx: ctx, sd: sd, detached: detached, digests: map[pki.Hash][]byte{}, prefixes: map[prefixKey]hash.Cloner{}}
}

// findContent returns the attached content, or the candidate that a signer signed, or nil. A lone
// candidate that is no guess is taken at its word, so that a changed document shows as such.
func findContent(ctx context.Context, sd *cms.SignedData, opts ltv.Options) (*content, error) {
	if !sd.Detached {
		return newContent(ctx, sd, nil), nil
	}
	var given []*content
	for i, candidate := range opts.Content {
		c := newContent(ctx, sd, &opts.Content[i])
		switch signed := c.isSigned(opts.Data); {
		case c.err != nil && candidate.Guess:
		case c.err != nil:
			return nil, c.err
		case signed:
			candidate.Take(false)
			return c, nil
		case !candidate.Guess:
			given = append(given, c)
		}
	}
	if len(given) == 1 {
		given[0].detached.Take(false)
		return given[0], nil
	}
	return nil, nil
}

// SignedDigest returns the digest of the content that the first signer signed. It is zero if sd is
// nil, or the signer has no signed attributes.
func SignedDigest(sd *cms.SignedData) ltv.Digest {
	if sd == nil || len(sd.Signers) == 0 || cmssig.MessageDigest(sd.Signers[0]) == nil {
		return ltv.Digest{}
	}
	h, _ := pki.ParseHash(sd.Signers[0].DigestAlgorithm.Raw)
	return ltv.Digest{Hash: h, Value: bytes.Clone(cmssig.MessageDigest(sd.Signers[0]))}
}

func (c *content) isSigned(outside pki.Data) bool {
	for _, s := range c.sd.Signers {
		if h, err := pki.ParseHash(s.DigestAlgorithm.Raw); err == nil && s.RawSigned.Present() {
			if bytes.Equal(c.digest(h), cmssig.MessageDigest(s)) {
				return true
			}
		} else if cmssig.Verify(s, c.message(), append(cmssig.StoredData(c.sd).Certificates, outside.Certificates...)).Intact {
			return true
		}
	}
	return false
}

func (c *content) message() cmssig.Message {
	return cmssig.Message{Type: c.sd.ContentType, Digest: c.digest, Whole: c.whole}
}

// describe says, for a person, what is signed.
func (c *content) describe() string {
	if c.detached != nil {
		return c.detached.Name
	}
	return fmt.Sprintf("the attached content (%d bytes)", c.sd.ContentSize)
}

func (c *content) digest(h pki.Hash) []byte {
	if c.digests[h] == nil {
		w := h.New()
		c.writeTo(w)
		c.digests[h] = w.Sum(nil)
	}
	return c.digests[h]
}

func (c *content) whole() []byte {
	w := &cappedWriter{data: []byte{}}
	c.writeTo(w)
	return w.data
}

// cappedWriter collects up to maxWholeContent bytes; beyond that, data becomes nil.
type cappedWriter struct{ data []byte }

func (w *cappedWriter) Write(p []byte) (int, error) {
	if w.data != nil && len(w.data)+len(p) <= maxWholeContent {
		w.data = append(w.data, p...)
	} else {
		w.data = nil
	}
	return len(p), nil
}

// prefix returns a hash that has taken encapContentInfo, as stored or in DER, and any detached
// content. The input of every version 2 archive time-stamp starts so.
func (c *content) prefix(h pki.Hash, der bool) hash.Hash {
	key := prefixKey{h, der && !c.sd.EncapsulatedIsDER()}
	if saved := c.prefixes[key]; saved != nil {
		if w, err := saved.Clone(); err == nil {
			return w
		}
	}
	w := h.New()
	if key.der {
		c.copy(w, c.sd.EncapsulatedDER())
	} else {
		c.copy(w, c.sd.Encapsulated())
	}
	if c.detached != nil {
		c.writeTo(w)
	}
	if cloner, ok := w.(hash.Cloner); ok {
		if saved, err := cloner.Clone(); err == nil {
			c.prefixes[key] = saved
		}
	}
	return w
}

func (c *content) writeTo(w io.Writer) {
	if c.detached == nil {
		c.copy(w, c.sd.Content())
		return
	}
	r, err := c.detached.Open()
	if c.fail(err); err == nil {
		defer r.Close()
		c.copy(w, r)
	}
}

func (c *content) copy(w io.Writer, r io.Reader) {
	if c.err == nil {
		c.fail(copyUntilDone(c.ctx, w, r))
	}
}

func (c *content) fail(err error) {
	if err != nil && c.err == nil {
		c.err = fmt.Errorf("reading %s: %w", c.describe(), err)
	}
}

// copyUntilDone copies in steps, between which it heeds ctx. The first step is small, so that
// small content needs no large buffer.
func copyUntilDone(ctx context.Context, w io.Writer, r io.Reader) error {
	for step := int64(4 << 10); ctx.Err() == nil; step = 8 << 20 {
		if n, err := io.Copy(w, io.LimitReader(r, step)); err != nil || n < step {
			return err
		}
	}
	return ctx.Err()
}
