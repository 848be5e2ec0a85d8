package evidence

import (
	"archive/zip"
	"compress/flate"
	"context"
	"fmt"
	"io"
	"maps"
	"os"
	"path"
	"slices"
	"strings"
	"time"

	"example.com/archived/internal/check"
	"example.com/archived/internal/cms"
	"example.com/archived/internal/formats/cades"
	"example.com/archived/internal/formats/smime"
	"example.com/archived/internal/formats/xades"
	"example.com/archived/internal/integrity"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/sigpolicy"
	"example.com/archived/internal/pki/verdict"
	"example.com/archived/internal/store"
	"example.com/archived/internal/zepf"
)

// WriteZEPf writes the evidence of a bundle as a ZEPf container, and returns the report on that
// very file. The links go in unchanged as its integrity signatures, so they name files by their
// stored paths; a verifier finds the entries by digest. If a file or link is damaged, it writes
// nothing and the report is not intact.
func (e *Export) WriteZEPf(ctx context.Context, w io.Writer, documents []*store.Object) (check.Report, error) {
	e.start()
	documents, err := e.withCompanions(documents)
	if err == nil {
		err = fitsObjects(documents)
	}
	if err != nil {
		return check.Report{}, err
	}
	if i := slices.IndexFunc(documents, func(o *store.Object) bool { return e.fatal(o.ID) }); i >= 0 {
		return check.Report{}, fmt.Errorf("archived fails on reading %s, so it cannot give it a place in a ZEPf container; export a bundle", documents[i].ID)
	}
	newest, err := e.choose(documents)
	if err == nil {
		err = e.After(ctx, newest)
	}
	if err == nil {
		err = e.gather(ctx)
	}
	if err != nil {
		return check.Report{}, err
	}
	report, err := verify(ctx, e.contents(slices.Sorted(maps.Keys(e.stored)), nil), e.offline())
	if err != nil || !report.Intact {
		return report, err
	}
	z := &zepfExport{Export: e, made: e.Now(), namer: zepf.NewNamer(e.Now()), sources: map[string]string{}}
	for _, document := range documents {
		if err := z.addDocument(ctx, document); err != nil {
			return report, err
		}
	}
	z.addLinks()
	return z.checkAndWrite(ctx, w)
}

// withCompanions adds the detached signatures of the documents, and the content that any detached
// signature among them all covers: a ZEPf holds both. What is not sealed yet is left out.
func (e *Export) withCompanions(documents []*store.Object) ([]*store.Object, error) {
	return store.Read(e.Archive, func(tx *store.Tx) []*store.Object {
		all, asked := slices.Clone(documents), map[store.ID]bool{}
		for _, document := range documents {
			asked[document.ID] = true
		}
		for x := range tx.Examinations(0) {
			if x.Signers == 0 || !asked[x.Document] && !slices.ContainsFunc(x.Content, func(id store.ID) bool { return asked[id] }) {
				continue
			}
			for _, id := range append([]store.ID{x.Document}, x.Content...) {
				if o := tx.Object(id); o != nil && o.Link != 0 && o.VersionOf == 0 {
					all = append(all, o)
				}
			}
		}
		return all
	})
}

type zepfExport struct {
	*Export
	made  time.Time
	namer *zepf.Namer
	// sources gives the entry's name for each key of stored or extra that goes in.
	sources map[string]string
}

// addDocument adds a document in its newest form. The earlier ones, back to the bytes that arrived,
// are what the older links prove; they go among the additional files, as do attachments.
func (z *zepfExport) addDocument(ctx context.Context, document *store.Object) error {
	forms, err := z.withVersions([]*store.Object{document})
	if err != nil || z.sources[document.Path] != "" {
		return err
	}
	// A version that was sealed a moment ago has no links here.
	forms = slices.DeleteFunc(forms, func(o *store.Object) bool { return z.stored[o.Path].Hash == 0 })
	var newest *store.Object
	for _, o := range slices.Backward(forms) {
		if newest == nil && !o.Attachment {
			newest = o
		}
	}
	for _, o := range forms {
		if o == newest {
			z.sources[o.Path], err = z.nameOf(ctx, o, string(document.Name))
		} else if z.sources[o.Path] = z.namer.Other(string(o.Name)); o.Attachment {
			err = z.addDataIn(o)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// addDataIn gives an entry each to the validation data that is kept beside a document (clause 5.3).
func (z *zepfExport) addDataIn(attachment *store.Object) error {
	text, err := store.ReadFile(z.Archive, attachment.Path, integrity.MaxLinkSize)
	var data pki.Data
	if err == nil && data.Add(text) == nil {
		z.addData(data)
	}
	return err
}

func (z *zepfExport) addData(data pki.Data) {
	for _, c := range data.Certificates {
		z.addBytes(zepf.TypeCertificate, c.Raw)
	}
	for _, crl := range data.CRLs {
		z.addBytes(zepf.TypeCRL, crl.Raw)
	}
	for _, response := range data.OCSP {
		z.addBytes(zepf.TypeOCSP, response.Full())
	}
}

// nameOf names a signature or a MIME envelope by its type, and adds the policies that it names. Any
// other document keeps its name: in an envelope it would no longer have the digest that is sealed.
func (z *zepfExport) nameOf(ctx context.Context, o *store.Object, name string) (string, error) {
	f, err := z.Archive.Open(o.Path)
	if err != nil {
		return "", err
	}
	defer f.Close()
	report := check.Reader(ctx, name, f, f.Size(), check.Options{Options: z.offline()})
	z.addPoliciesOf(report.Signatures)
	switch {
	case report.Err != nil:
		return "", report.Err
	case report.Kind == xades.Kind:
		return z.namer.Typed(zepf.TypeSignature, o.Stored, ".xml"), nil
	case report.Kind == cades.Kind:
		if sd, err := cms.Read(f, f.Size()); err == nil && !sd.Detached {
			return z.namer.Typed(zepf.TypeSignature, o.Stored, ".p7m"), nil
		}
		return z.namer.Typed(zepf.TypeSignature, o.Stored, ".p7s"), nil
	case report.Kind == smime.Kind, strings.EqualFold(path.Ext(name), ".eml") && report.Kind == check.KindUnknown:
		return z.namer.Typed(zepf.TypeEnvelope, o.Stored, ".eml"), nil
	}
	return z.namer.Document(name), nil
}

func (z *zepfExport) addPoliciesOf(signatures []verdict.Signature) {
	for _, p := range namedPolicies(z.Policies, signatures) {
		z.addBytes(zepf.TypePolicy, p.Raw)
	}
}

// addPolicy adds a policy if the archive holds it. If not, the report says that it is lacking.
func (z *zepfExport) addPolicy(oid string, h pki.Hash, digest []byte) {
	if p := sigpolicy.Find(z.Policies, oid, h, digest); p != nil {
		z.addBytes(zepf.TypePolicy, p.Raw)
	}
}

func (z *zepfExport) addBytes(t zepf.Type, der []byte) {
	if key := string(pki.SHA256.Sum(der)); z.sources[key] == "" {
		z.extra[key], z.sources[key] = der, z.namer.Typed(t, z.made, ".der")
	}
}

// addLinks adds the links, with the policies that they name and the status of the newest ones.
func (z *zepfExport) addLinks() {
	for _, stored := range slices.Sorted(maps.Keys(z.links)) {
		link := z.links[stored]
		if z.sources[stored] = z.namer.Typed(zepf.TypeIntegrity, link.Time, ".p7m"); link.Policy != nil {
			z.addPolicy(link.Policy.OID, link.Policy.Hash, link.Policy.Digest)
		}
	}
	var status pki.Data
	for _, name := range slices.Sorted(maps.Keys(z.extra)) {
		if strings.HasPrefix(name, validationDir) {
			_ = status.Add(z.extra[name]) // it was parsed when it was gathered
		}
	}
	z.addData(status)
}

// checkAndWrite goes through a temporary file, because a ZIP file can be judged only when whole.
func (z *zepfExport) checkAndWrite(ctx context.Context, w io.Writer) (report check.Report, err error) {
	spool, err := os.CreateTemp("", "archived-export-")
	if err != nil {
		return report, err
	}
	defer spool.Close()
	if err = os.Remove(spool.Name()); err == nil {
		err = z.pack(ctx, spool)
	}
	if err != nil {
		return report, fmt.Errorf("putting the container together in %s: %w", os.TempDir(), err)
	}
	size, err := spool.Seek(0, io.SeekCurrent)
	if err != nil {
		return report, err
	}
	if report = check.Reader(ctx, "", spool, size, check.Options{Options: z.offline()}); report.Err != nil {
		return report, report.Err
	}
	// The archive's own files are sound. A signature that arrived broken is exported with its verdict.
	report.Intact = true
	_, err = io.Copy(w, io.NewSectionReader(spool, 0, size))
	return report, err
}

func (z *zepfExport) pack(ctx context.Context, w io.Writer) error {
	out := zip.NewWriter(w)
	// This level is fast, and cannot shrink a document so far that it is taken for a ZIP bomb.
	out.RegisterCompressor(zip.Deflate, func(w io.Writer) (io.WriteCloser, error) { return flate.NewWriter(w, flate.HuffmanOnly) })
	byName := func(a, b string) int { return strings.Compare(z.sources[a], z.sources[b]) }
	for _, source := range slices.SortedFunc(maps.Keys(z.sources), byName) {
		header := &zip.FileHeader{Name: z.sources[source], Method: zip.Deflate, Modified: z.made.UTC()}
		header.SetMode(0o644)
		entry, err := out.CreateHeader(header)
		if data, inMemory := z.extra[source]; err == nil && inMemory {
			_, err = entry.Write(data)
		} else if err == nil {
			err = z.copy(ctx, entry, source)
		}
		if err != nil {
			return err
		}
	}
	return out.Close()
}
