package asic

import (
	"bytes"
	"context"
	"io"
	"slices"

	"example.com/archived/internal/cms"
	"example.com/archived/internal/formats/cades"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/ltv"
	"example.com/archived/internal/pki/verdict"
)

// signatureFile is an open CAdES or XAdES file.
type signatureFile struct {
	ltv.File // nil if it cannot be read
	// findings are what the container adds to each signer's own, or why there is no File.
	findings verdict.Integrity
	// signed is the one file that a CAdES signature covers: a manifest or a document.
	signed *part
	// covers are the files that any of its signers refers to; taken is the same as a set.
	covers []*part
	taken  map[*part]bool
}

// addSigners adds a subject for each signer of a signature file.
func (c *container) addSigners(ctx context.Context, p *part) (err error) {
	var m *manifest
	if p.role == roleCAdES {
		m = c.manifestOf(p)
	}
	if p.file == nil && p.role == roleCAdES {
		p.file, err = c.openCAdES(ctx, p, m)
	} else if p.file == nil {
		p.file, err = c.openXAdES(ctx, p)
	}
	if err != nil {
		return err
	}
	sigs := []*ltv.Signature{{Level: "B", NoUpgrade: "its file, " + p.name + ", cannot be read"}}
	if p.file.File == nil {
		sigs[0].Verdict = verdict.Pass()
	} else if sigs, err = p.file.Signatures(ctx); err != nil {
		return err
	}
	for i, read := range sigs {
		sig := *read // the file may hand out the same reading again
		s := &subject{sig: &sig, holder: p, index: i, covers: slices.Clip(p.file.covers)}
		sig.Join(p.file.findings)
		if sig.Timestamps = slices.Clone(sig.Timestamps); m != nil {
			s.signThrough(m)
		}
		for _, covered := range s.covers {
			covered.frozen = true
		}
		c.subjects = append(c.subjects, s)
	}
	return nil
}

// signThrough makes the files that a manifest lists part of what the signer signed.
func (s *subject) signThrough(m *manifest) {
	s.sig.Join(m.Integrity)
	s.sig.Algorithms = slices.Concat(s.sig.Algorithms, m.algorithms)
	s.covers = append(s.covers, m.listed...)
	s.sig.Covers = documentNames(m.listed)
	// Time-stamps inside the signature reach the manifest, but not the documents behind its digests.
	copies := map[*ltv.Timestamp]*ltv.Timestamp{}
	for i, t := range s.sig.Timestamps {
		shallow := *t
		shallow.Covers.Content, copies[t], s.sig.Timestamps[i] = false, &shallow, &shallow
	}
	for _, t := range s.sig.Timestamps {
		t.Covers.Timestamps = slices.Clone(t.Covers.Timestamps)
		for i, inner := range t.Covers.Timestamps {
			if copies[inner] != nil {
				t.Covers.Timestamps[i] = copies[inner]
			}
		}
	}
}

func (c *container) openCAdES(ctx context.Context, p *part, m *manifest) (f *signatureFile, err error) {
	f = &signatureFile{findings: verdict.Sound()}
	data, err := p.bytes()
	if err != nil {
		return nil, err
	}
	sd, malformed := cms.Parse(data)
	if m != nil {
		f.signed = m.part
	} else if f.signed, err = c.dataFile(ctx, cades.SignedDigest(sd)); err != nil {
		return nil, err
	}
	o := c.opts
	if f.signed != nil {
		o.Content, f.covers = []ltv.Content{{Name: f.signed.name, Open: f.signed.entry.Open}}, []*part{f.signed}
	}
	// A signature that brings its own content would verify whatever the container shows.
	if malformed == nil && !sd.Detached {
		if err := f.compareAttached(ctx, sd.Content()); err != nil {
			return nil, err
		}
	}
	var why verdict.Verdict
	if f.File, why, err = cades.Open(ctx, bytes.NewReader(data), int64(len(data)), o); f.File == nil {
		f.findings.Join(verdict.Integrity{Verdict: why})
	}
	return f, err
}

func (f *signatureFile) compareAttached(ctx context.Context, content io.Reader) error {
	if f.signed == nil {
		return nil
	}
	attached := pki.SHA512.New()
	if _, err := io.Copy(attached, content); err != nil {
		return err
	}
	shown, err := f.signed.digest(ctx, pki.SHA512)
	if !bytes.Equal(shown, attached.Sum(nil)) {
		f.findings.Break("digest-mismatch", "the signature holds and covers other content than %.200q", f.signed.name)
	}
	return err
}
