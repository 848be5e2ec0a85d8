package evidence

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"slices"
	"time"

	"example.com/archived/internal/check"
	"example.com/archived/internal/integrity"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/ltv"
	"example.com/archived/internal/pki/sigpolicy"
	"example.com/archived/internal/pki/verdict"
	"example.com/archived/internal/store"
	"example.com/archived/internal/wording"
)

// Export is a bundle about to be written.
type Export struct {
	Archive *store.Store
	// Options are those of the archive. Their Source gives the current status of the newest links.
	ltv.Options
	Now func() time.Time
	// After returns once the clock has passed the whole second of a time.
	After func(context.Context, time.Time) error
	// Progress is told of bytes as they are read.
	Progress func(bytes int64)
	// NoLinks leaves out the links, whose lists name the other documents of a batch.
	NoLinks bool
	// Lang is the language of the page, and of the sentence in the JSON.
	Lang wording.Lang
	// Fatal, if set, tells the documents that must not be parsed, because that ends the process.
	Fatal func(store.ID) bool

	manifest manifest
	stored   map[string]store.Digest  // the files to copy
	extra    map[string][]byte        // the files to add
	records  map[string]func() []byte // the evidence records, which are too many to hold
	roots    pki.Data
	links    map[string]*integrity.Link
	tokens   map[string][]byte // the newest of each record, completed
}

// Write writes the bundle for the documents and their later versions, and returns the report in
// it. That report is made offline from the bundle's own contents, as an outsider's would be.
// If a file or link is damaged, it writes nothing and the report is not intact.
func (e *Export) Write(ctx context.Context, w io.Writer, documents []*store.Object) (check.Report, error) {
	e.start()
	notes, err := e.fill(ctx, documents)
	if err != nil {
		return check.Report{}, err
	}
	offline := e.offline()
	e.manifest.Format, e.manifest.Version, e.manifest.Created = bundleFormat, bundleVersion, offline.At.UTC().Truncate(time.Second)
	report, err := verify(ctx, e.contents(e.names(), e.Archive.Open), offline)
	if err != nil || !report.Intact {
		return report, err
	}
	if err := e.describe(report); err != nil {
		return report, err
	}
	report.Merge(notes)
	return report, e.writeZIP(ctx, w)
}

func (e *Export) start() {
	e.stored, e.extra, e.links = map[string]store.Digest{}, map[string][]byte{}, map[string]*integrity.Link{}
	e.records, e.tokens = map[string]func() []byte{}, map[string][]byte{}
}

func (e *Export) contents(names []string, openAt func(string) (store.File, error)) contents {
	return contents{e.manifest, names, integrity.Reader{Open: e.open, Progress: e.Progress}, openAt, e.fatal}
}

func (e *Export) fatal(id store.ID) bool { return e.Fatal != nil && e.Fatal(id) }

// offline returns the circumstances of an outsider who has the archive's anchors.
func (e *Export) offline() ltv.Options {
	o := e.Options
	o.At, o.Source, o.Data = e.Now(), nil, pki.Data{}
	return o
}

// fill finds all that goes into the bundle. notes say what had to be left out.
func (e *Export) fill(ctx context.Context, documents []*store.Object) (notes verdict.Verdict, err error) {
	objects, err := e.withVersions(documents)
	if err == nil {
		err = fitsObjects(objects)
	}
	if err == nil && !e.NoLinks {
		var newest time.Time
		if newest, err = e.choose(documents); err == nil {
			err = e.After(ctx, newest)
		}
	}
	if err == nil {
		notes, err = e.addRecords(ctx, objects)
	}
	if err == nil {
		err = e.gather(ctx)
	}
	if err == nil {
		err = e.encloseForSignatures(ctx, documents, &notes)
	}
	if err != nil {
		return notes, err
	}
	e.extra[rootsFile] = pki.EncodePEM(e.roots.Certificates...)
	return notes, e.readable()
}

func errUnsealed(document *store.Object) error {
	return fmt.Errorf("%s is stored but not sealed yet, so there is no evidence to export; `archived status` says why", document.ID)
}

// choose finds the files and links that go in, and returns the time of the newest link.
func (e *Export) choose(documents []*store.Object) (newest time.Time, err error) {
	err = e.Archive.View(func(tx *store.Tx) error {
		places := map[string]int{} // of each head in the manifest
		for _, document := range documents {
			if document.Link == 0 {
				return errUnsealed(document)
			}
			for _, o := range append([]*store.Object{document}, tx.Versions(document)...) {
				links := tx.Ancestry(o)
				if _, done := e.stored[o.Path]; done || len(links) == 0 {
					continue
				}
				head := links[len(links)-1]
				e.stored[o.Path], e.stored[head.Path] = o.Digest, head.Digest
				for _, link := range links[:len(links)-1] {
					e.stored[store.CompletedPath(link.Path)] = store.Digest{}
				}
				if _, ok := places[head.Path]; !ok {
					places[head.Path] = len(e.manifest.Chains)
					e.manifest.Chains = append(e.manifest.Chains, chain{Head: head.Path, Digest: head.Digest})
				}
				c := &e.manifest.Chains[places[head.Path]]
				c.Files = append(c.Files, o.Path)
				if head.Time.After(newest) {
					newest = head.Time
				}
			}
		}
		return nil
	})
	return newest, err
}

// gather reads the links, and adds the current status of the newest ones' signers and time-stamp
// authorities. Older links hold their own.
func (e *Export) gather(ctx context.Context) error {
	held := 0
	for _, path := range slices.Sorted(maps.Keys(e.stored)) {
		_, completed, isLink := store.LinkNumber(path)
		if !isLink {
			continue
		}
		der, err := integrity.ReadLink(e.open, path)
		if err != nil {
			continue // the report names it
		}
		if held += len(der); held > maxLinkBytes {
			return tooMuch(maxLinkBytes>>20, "MiB of links")
		}
		link, err := integrity.ParseLink(der, e.Options)
		if err != nil {
			continue
		}
		link.Entries = slices.Clone(slices.DeleteFunc(link.Entries, func(entry integrity.Entry) bool {
			_, included := e.stored[entry.File]
			return !included
		}))
		if e.links[path] = link; link.Policy != nil {
			if p := sigpolicy.Find(e.Policies, link.Policy.OID, link.Policy.Hash, link.Policy.Digest); p != nil {
				e.encloseFile(policiesDir, p.Raw, ".der")
			}
		}
		if completed {
			e.stored[path] = store.DigestOf(pki.SHA256, der)
		}
		for _, certificates := range [][]*pki.Certificate{link.SignerPath, link.TSAPath} {
			if len(certificates) == 0 {
				continue
			}
			e.roots.Merge(pki.Data{Certificates: certificates[len(certificates)-1:]})
			if !completed {
				e.addStatus(ctx, certificates, link.Time)
			}
		}
	}
	return ctx.Err()
}

// addStatus adds what can be had; the report says what is lacking.
func (e *Export) addStatus(ctx context.Context, certificates []*pki.Certificate, after time.Time) {
	validator := pki.NewValidator(e.Trust, e.Data)
	validator.Add(pki.Data{Certificates: certificates})
	_ = validator.FetchIssuers(ctx, e.Source, certificates[0])
	path := validator.Chain(certificates[0])
	if dayAgo := e.Now().Add(-24 * time.Hour); dayAgo.After(after) {
		after = dayAgo
	}
	_ = validator.FetchStatus(ctx, e.Source, path, after)
	// An older status is better than none: it tells as of when the status is known.
	data, _ := validator.Evidence(path, time.Time{})
	e.enclose(data)
}

func (e *Export) open(path string) (io.ReadCloser, error) {
	if data, ok := e.extra[path]; ok {
		return io.NopCloser(bytes.NewReader(data)), nil
	}
	if record, ok := e.records[path]; ok {
		return io.NopCloser(bytes.NewReader(record())), nil
	}
	if _, ok := e.stored[path]; ok {
		return e.Archive.Open(path)
	}
	return nil, fs.ErrNotExist
}
