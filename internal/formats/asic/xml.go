package asic

import (
	"bytes"
	"context"
	"errors"
	"maps"
	"slices"

	"example.com/archived/internal/formats/xades"
	"example.com/archived/internal/pki/ltv"
	"example.com/archived/internal/pki/verdict"
)

// openXAdES reads a file of XAdES signatures, whose references name entries from the container's
// root. A name that several entries answer to needs a second reading, in which all are offered.
func (c *container) openXAdES(ctx context.Context, p *part) (*signatureFile, error) {
	unclear := map[string][]*part{}
	f, err := c.readXAdES(ctx, p, unclear)
	if err != nil || len(unclear) == 0 {
		return f, err
	}
	return c.readXAdES(ctx, p, unclear)
}

func (c *container) readXAdES(ctx context.Context, p *part, unclear map[string][]*part) (*signatureFile, error) {
	data, err := p.bytes()
	if err != nil {
		return nil, err
	}
	f, o := &signatureFile{findings: verdict.Sound(), taken: map[*part]bool{}}, c.opts
	for _, name := range slices.Sorted(maps.Keys(unclear)) {
		f.findings.MergeBriefly(ambiguous(name, len(unclear[name])))
		for _, candidate := range unclear[name] {
			o.Content = append(o.Content, f.offer(candidate, name))
		}
	}
	// In ASiC-S a reference needs no URI (clause 4.3.3.2).
	if documents := c.having(roleDocument); len(documents) == 1 {
		o.Content = append(o.Content, f.offer(documents[0], documents[0].name))
	}
	o.Beside = func(name string) (ltv.Content, bool) {
		found := slices.DeleteFunc(c.named(name), func(p *part) bool { return p.entry == nil })
		if len(found) == 0 {
			return ltv.Content{}, false
		} else if len(found) > 1 {
			unclear[name] = found
		}
		return f.offer(found[0], name), true
	}
	file, why, err := xades.Open(ctx, bytes.NewReader(data), int64(len(data)), o)
	if errors.Is(err, xades.ErrNotSigned) {
		why.Doubt("no-signature", "%.200q holds no signature", p.name)
	} else if err != nil {
		return nil, err
	}
	if file == nil {
		f.findings.Join(verdict.Integrity{Verdict: why})
	} else {
		f.File = file
	}
	return f, nil
}

// offer makes a part the content of that name, and records it if a reference takes it.
func (f *signatureFile) offer(p *part, name string) ltv.Content {
	return ltv.Content{Name: name, Open: p.entry.Open, Taken: func(renamed bool) {
		if renamed {
			f.findings.Doubt("renamed-entry", "%.200q has the content that is signed, but not the name", p.name)
		}
		if p.name = name; !f.taken[p] {
			f.covers, f.taken[p] = append(f.covers, p), true
		}
	}}
}
