package pades

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"

	"example.com/archived/internal/cms"
	"example.com/archived/internal/formats/pades/pdf"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/ltv"
	"example.com/archived/internal/pki/verdict"
)

// signer is one entry of the report, with what the later revisions mean for it.
type signer struct {
	sig   *ltv.Signature
	later verdict.Verdict
}

// computation checks the values of a document's seals against its bytes.
type computation struct {
	*document
	ctx context.Context
	r   io.ReaderAt
	// outside is the validation data held besides the file.
	outside pki.Data
	// sigs holds the signers of each signature, and stamps the token of each document time-stamp.
	sigs   map[*seal][]*ltv.Signature
	stamps map[*seal]*ltv.Timestamp
}

func read(ctx context.Context, r io.ReaderAt, size int64, opts ltv.Options) ([]signer, error) {
	d, err := readDocument(ctx, r, size)
	if err != nil {
		return nil, err
	}
	c := &computation{document: d, ctx: ctx, r: r, outside: opts.Data, sigs: map[*seal][]*ltv.Signature{}, stamps: map[*seal]*ltv.Timestamp{}}
	for _, s := range d.seals {
		if s.isStamp() && s.fault == "" {
			c.stamps[s], err = c.timestamp(s)
		} else {
			c.sigs[s], err = c.signature(s)
		}
		if err != nil {
			return nil, err
		}
	}
	return c.signers(), nil
}

// timestamp checks a document time-stamp (ETSI EN 319 142-1, clause 5.4.3), after the seals before
// it. It proves all that they hold, and the security stores up to its own revision.
func (c *computation) timestamp(s *seal) (*ltv.Timestamp, error) {
	value, _ := unpad(s.contents)
	t := ltv.NewTimestamp(KindDocument, value)
	t.Covers = ltv.Coverage{Content: true, Signature: true, Data: s.data}
	for _, earlier := range c.seals {
		if !s.covers(earlier) {
			continue
		}
		if stamp := c.stamps[earlier]; stamp != nil {
			t.Covers.Timestamps = append(t.Covers.Timestamps, stamp)
		}
		for _, sig := range c.sigs[earlier] {
			t.Covers.Data.Merge(sig.Data)
			t.Covers.Timestamps = append(t.Covers.Timestamps, sig.Timestamps...)
			t.Covers.Countersignatures = append(t.Covers.Countersignatures, sig.Countersignatures...)
		}
	}
	if t.Token == nil {
		return t, nil
	}
	digest, err := c.digest(s, t.Token.Hash)
	t.Matches(digest)
	return t, err
}

func (c *computation) digest(s *seal, h pki.Hash) ([]byte, error) {
	w, r := h.New(), s.signed(c.r)
	for c.ctx.Err() == nil {
		if _, err := io.CopyN(w, r, 8<<20); errors.Is(err, io.EOF) {
			return w.Sum(nil), nil
		} else if err != nil {
			return nil, err
		}
	}
	return nil, c.ctx.Err()
}

// signers gives each signature the document time-stamps that cover it. One that belongs to no
// signature gets an entry of its own, with those that renew it.
func (c *computation) signers() (all []signer) {
	placed := map[*ltv.Timestamp]bool{}
	for _, s := range c.seals {
		sigs := c.sigs[s]
		if t := c.stamps[s]; t != nil && !placed[t] {
			sigs = []*ltv.Signature{{Integrity: verdict.Sound(), StampsOnly: true, Timestamps: []*ltv.Timestamp{t}}}
		}
		for _, sig := range sigs {
			for _, later := range c.seals {
				if t := c.stamps[later]; t != nil && later.covers(s) {
					sig.Timestamps, placed[t] = append(sig.Timestamps, t), true
				}
			}
			c.describe(s, sig)
			all = append(all, signer{sig, s.later})
		}
	}
	return all
}

func (c *computation) describe(s *seal, sig *ltv.Signature) {
	sig.Data.Merge(c.data)
	sig.Level, sig.Profiles, sig.Covers = level(sig), nil, nil
	if sig.ClaimedTime.IsZero() && !c.encrypted() {
		// In PAdES this signed entry takes the place of the attribute, also where a policy demands that.
		if sig.ClaimedTime = pdf.Time(s.dict["M"]); !sig.ClaimedTime.IsZero() {
			sig.Form.Signed = append(sig.Form.Signed, cms.OIDSigningTime)
		}
	}
	switch {
	case s.fault != "":
	case s.end == c.file.Size:
		sig.Covers = []string{fmt.Sprintf("the whole PDF (%d bytes)", s.end)}
	default:
		sig.Covers = []string{fmt.Sprintf("an earlier revision of the PDF: the first %d of its %d bytes", s.end, c.file.Size)}
	}
}

func (d *document) encrypted() bool { return len(d.revisions) > 0 && d.last().Encrypted() }

// level counts the baseline levels LT and LTA as XL and A.
func level(sig *ltv.Signature) string {
	hasStatus := func(d pki.Data) bool { return len(d.CRLs)+len(d.OCSP) > 0 }
	switch {
	case !slices.ContainsFunc(sig.Timestamps, func(t *ltv.Timestamp) bool { return t.Covers.Signature || t.Kind == ltv.KindSignature }):
		return "B"
	case slices.ContainsFunc(sig.Timestamps, func(t *ltv.Timestamp) bool { return t.Kind == KindDocument && hasStatus(t.Covers.Data) }):
		return "A"
	case hasStatus(sig.Data):
		return "XL"
	}
	return "T"
}
