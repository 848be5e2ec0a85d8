package evidence

import (
	"context"
	"encoding/hex"
	"io"
	"slices"
	"strings"
	"sync"
	"time"

	"example.com/archived/internal/check"
	"example.com/archived/internal/parallel"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/ltv"
	"example.com/archived/internal/pki/sigpolicy"
	"example.com/archived/internal/pki/verdict"
	"example.com/archived/internal/store"
)

// needs is what the signatures of one document need besides its own files.
type needs struct {
	data, roots pki.Data
	content     []*store.Object
	signatures  []verdict.Signature
}

// encloseForSignatures adds what an outsider needs to judge the documents' own signatures offline.
// Detached content is another document, and goes in only if it was chosen; a note names it otherwise.
func (e *Export) encloseForSignatures(ctx context.Context, documents []*store.Object, notes *verdict.Verdict) error {
	o := e.Options
	o.At = e.Now()
	if o.Source != nil {
		o.Source = &askOnce{Source: o.Source}
	}
	var mu sync.Mutex
	e.manifest.Content = map[string][]string{}
	return parallel.For(ctx, len(documents), func(ctx context.Context, i int) error {
		d := documents[i]
		if !d.Examine || e.fatal(d.ID) {
			return nil
		}
		n, err := e.needsOf(ctx, d, o)
		mu.Lock()
		defer mu.Unlock()
		e.enclose(n.data)
		e.roots.Merge(n.roots)
		for _, p := range namedPolicies(e.Policies, n.signatures) {
			e.encloseFile(policiesDir, p.Raw, ".der")
		}
		for _, c := range n.content {
			if _, chosen := e.stored[c.Path]; chosen {
				e.manifest.Content[d.Path] = append(e.manifest.Content[d.Path], c.Path)
				continue
			}
			note := verdict.Pass()
			note.Note("content-not-chosen", "%s signs %s, which is not in the bundle; to include it, add %s to the documents to export", d.Name, c.Name, c.ID)
			notes.MergeBriefly(note)
		}
		return err
	})
}

// needsOf judges a document with all that the archive can get, and returns what that rested on.
func (e *Export) needsOf(ctx context.Context, d *store.Object, o ltv.Options) (n needs, err error) {
	var later, candidates []*store.Object
	err = e.Archive.View(func(tx *store.Tx) error {
		later = tx.Versions(d)
		if x := tx.Examination(d.ID); x != nil {
			for _, id := range x.Content {
				if c := tx.Object(id); c != nil {
					candidates = append(candidates, c)
				}
			}
		}
		return nil
	})
	if err != nil {
		return n, err
	}
	newest, attached := d, pki.Data{}
	for _, v := range later {
		switch _, included := e.stored[v.Path]; {
		case !included:
		case !v.Attachment:
			newest = v
		case strings.HasSuffix(string(v.Name), check.DataSuffix):
			addDataIn(&attached, func(path string) (io.ReadCloser, error) { return e.Archive.Open(path) }, v.Path)
		}
	}
	for _, c := range candidates {
		o.Content = append(slices.Clip(o.Content), ltv.Content{
			Name: string(c.Name), Guess: true, Open: func() (io.ReadCloser, error) { return e.Archive.Open(c.Path) },
			Taken: func(bool) {
				if !slices.Contains(n.content, c) {
					n.content = append(n.content, c)
				}
			},
		})
	}
	var mu sync.Mutex
	o.Data.Merge(attached)
	o.Relied = func(used, held pki.Data) {
		mu.Lock()
		defer mu.Unlock()
		n.data.Merge(used.Without(held).Without(attached))
		n.roots.Merge(e.rootsIn(used))
	}
	f, err := e.Archive.Open(newest.Path)
	if err != nil {
		return n, nil //nolint:nilerr // the report names the damage
	}
	defer f.Close()
	n.signatures = check.Reader(ctx, newest.Path, f, f.Size(), check.Options{Options: o}).Signatures
	return n, ctx.Err()
}

// rootsIn returns the certificates that are anchors or self-issued.
func (e *Export) rootsIn(data pki.Data) pki.Data {
	return pki.Data{Certificates: slices.DeleteFunc(slices.Clone(data.Certificates), func(c *pki.Certificate) bool {
		return !c.Subject.Equal(c.Issuer) && !e.Trust.Contains(c)
	})}
}

// namedPolicies returns those of the held policies that the signatures name.
func namedPolicies(held []*sigpolicy.Policy, signatures []verdict.Signature) (named []*sigpolicy.Policy) {
	for _, s := range signatures {
		if s.Policy != nil {
			h, _ := pki.HashByName(s.Policy.Hash)
			digest, _ := hex.DecodeString(s.Policy.Digest)
			if p := sigpolicy.Find(held, ltv.PlainOID(s.Policy.OID), h, digest); p != nil {
				named = append(named, p)
			}
		}
		named = append(named, namedPolicies(held, s.Countersignatures)...)
	}
	return named
}

func (e *Export) enclose(data pki.Data) {
	for _, c := range data.Certificates {
		e.encloseFile(validationDir, c.Raw, ".cer")
	}
	for _, crl := range data.CRLs {
		e.encloseFile(validationDir, crl.Raw, ".crl")
	}
	for _, response := range data.OCSP {
		e.encloseFile(validationDir, response.Full(), ".ocsp")
	}
}

func (e *Export) encloseFile(dir string, der []byte, extension string) {
	e.extra[dir+hex.EncodeToString(pki.SHA256.Sum(der)[:8])+extension] = der
}

// askOnce asks about each certificate once, however many documents rest on it.
type askOnce struct {
	pki.Source
	answers sync.Map
}

func (a *askOnce) Status(ctx context.Context, cert, issuer *pki.Certificate, after time.Time) (pki.Data, error) {
	answer, _ := a.answers.LoadOrStore(string(cert.Raw), sync.OnceValues(func() (pki.Data, error) { return a.Source.Status(ctx, cert, issuer, after) }))
	return answer.(func() (pki.Data, error))()
}
