// Package evidence writes and verifies bundles: ZIP files with documents, the links that prove
// them, validation data, a report, and the commands that check it all by hand.
//
// A bundle holds no other document's content, and no trust: the roots in it are for reference,
// and a verdict rests only on the anchors of whoever checks. Start with [Export] and [Check].
package evidence

import (
	"archive/zip"
	"bytes"
	"cmp"
	"context"
	"encoding/json"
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

// The entries of a bundle besides documents and links, which keep their stored paths.
const (
	manifestFile  = check.BundleManifest
	reportText    = "report.txt"
	reportJSON    = "report.json"
	scriptFile    = "verify.sh"
	rootsFile     = "roots.pem"
	reportPage    = "report.html"
	validationDir = "validation/"
	policiesDir   = "policies/"
)

// describingFiles prove nothing, and nothing proves them.
var describingFiles = []string{manifestFile, reportText, reportJSON, reportPage, scriptFile, rootsFile}

const (
	bundleFormat  = "archived-bundle"
	bundleVersion = 1
)

// manifest says where to start. It is not signed, so nothing that it says can make a file valid.
type manifest struct {
	Format  string    `json:"format"`
	Version int       `json:"version"`
	Created time.Time `json:"created"`
	Chains  []chain   `json:"chains"`
	Records []record  `json:"records,omitempty"`
	// Content suggests, for the original of a detached signature, the files that it signs.
	Content map[string][]string `json:"content,omitempty"`
}

// chain is a newest link and the files of the bundle that it lists.
type chain struct {
	Head   string       `json:"head"`
	Digest store.Digest `json:"digest"`
	Files  []string     `json:"files"`
}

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
		if held += len(der); held > MaxLinkBytes {
			return tooMuch(MaxLinkBytes>>20, "MiB of links")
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

// describe adds the entries that are for people.
func (e *Export) describe(report check.Report) (err error) {
	report.File = "this bundle"
	// A record gives no digest, but a printed report needs one to tell which file it is about.
	for i, f := range report.Files {
		if len(f.Digests) == 0 {
			report.Files[i].Digests = []store.Digest{e.stored[f.Path]}
		}
	}
	var text bytes.Buffer
	if err := report.WriteText(&text); err != nil {
		return err
	}
	text.WriteString(reportFooter)
	if e.NoLinks {
		text.WriteString(recordsFooter)
	} else {
		text.WriteString(scriptFooter)
		e.extra[scriptFile] = script(e.links, report.Files)
	}
	text.WriteString(rootsFooter)
	e.extra[reportText] = text.Bytes()
	report.Summary = summary(report, e.Lang)
	var page bytes.Buffer
	shown := newView(report, e.Lang)
	shown.WithoutScript = e.NoLinks
	if err := writePage(&page, shown); err != nil {
		return err
	}
	e.extra[reportPage] = page.Bytes()
	if e.extra[reportJSON], err = json.MarshalIndent(report, "", "  "); err != nil {
		return err
	}
	e.extra[manifestFile], err = json.MarshalIndent(e.manifest, "", "  ")
	return err
}

const reportFooter = `
This report was made by the archive, with the archive's own trust anchors. It is not signed.
For a verdict of your own, get the root certificates from a source that you trust, and run

  archived check BUNDLE.zip --trust YOUR-ROOTS.pem

`

const scriptFooter = `or unpack the bundle and run, with nothing but OpenSSL,

  sh verify.sh YOUR-ROOTS.pem

`

const recordsFooter = `or give a document and its file under records/ to any verifier of RFC 4998 evidence records.

`

const rootsFooter = `roots.pem shows which roots are needed. Being in the bundle is no reason to trust them.
`

func (e *Export) writeZIP(ctx context.Context, w io.Writer) error {
	z := zip.NewWriter(w)
	create := func(name string, method uint16) (io.Writer, error) {
		header := &zip.FileHeader{Name: name, Method: method, Modified: e.manifest.Created}
		header.SetMode(0o644)
		return z.CreateHeader(header)
	}
	for _, name := range slices.Sorted(maps.Keys(e.extra)) {
		entry, err := create(name, zip.Deflate)
		if err == nil {
			_, err = entry.Write(e.extra[name])
		}
		if err != nil {
			return err
		}
	}
	for _, name := range slices.Sorted(maps.Keys(e.records)) {
		entry, err := create(name, zip.Deflate)
		if err == nil {
			_, err = entry.Write(e.records[name]())
		}
		if err = cmp.Or(err, ctx.Err()); err != nil {
			return err
		}
	}
	// Documents are stored as they are: most are compressed already, and a reader's guard against
	// ZIP bombs must not refuse one that happens to shrink a thousandfold.
	for _, name := range slices.Sorted(maps.Keys(e.stored)) {
		entry, err := create(name, zip.Store)
		if err == nil {
			err = e.copy(ctx, entry, name)
		}
		if err != nil {
			return err
		}
	}
	return z.Close()
}

// copy hashes the file once more, so that the bytes in the bundle are those that the report judged.
func (e *Export) copy(ctx context.Context, w io.Writer, path string) error {
	f, err := e.Archive.Open(path)
	if err != nil {
		return err
	}
	defer f.Close()
	want := e.stored[path]
	got, err := store.Pump(ctx, f, []pki.Hash{want.Hash}, func(piece []byte) error {
		e.Progress(int64(len(piece)))
		_, err := w.Write(piece)
		return err
	})
	if err == nil && !got[0].Equal(want) {
		err = fmt.Errorf("%s changed while it was being exported", path)
	}
	return err
}
