package xades

import (
	"context"
	"fmt"
	"io"
	"slices"

	"example.com/archived/internal/c14n"
	"example.com/archived/internal/c14n/xmldoc"
	"example.com/archived/internal/formats/xades/dsig"
	"example.com/archived/internal/formats/xades/property"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/ltv"
	"example.com/archived/internal/pki/verdict"
)

// Upgrade takes every signer as far towards archive form as can be done now; see [ltv.UpgradeTo].
// A bad file is a result with the state Impossible; errors are as for [Verify].
func Upgrade(ctx context.Context, w io.Writer, r io.ReaderAt, size int64, o ltv.UpgradeOptions) (ltv.UpgradeResult, error) {
	f, why, err := Open(ctx, r, size, o)
	if err != nil {
		return ltv.UpgradeResult{}, err
	} else if f == nil {
		return ltv.Refused(why), nil
	} else if f.IsWrapper() {
		return ltv.Refused(wrapperVerdict()), nil
	}
	result, err := ltv.UpgradeTo(ctx, w, f, o)
	if result.Changed {
		result.Reasons = slices.Concat(result.Reasons, f.notes.Reasons)
	}
	return result, err
}

// Write writes the file as edited so far.
func (f *File) Write(_ context.Context, w io.Writer) error {
	for rest := f.doc.File(); rest != ""; { // in pieces, so that w need not copy it whole
		n, err := io.WriteString(w, rest[:min(len(rest), 1<<20)])
		if err != nil {
			return err
		}
		rest = rest[n:]
	}
	return nil
}

// draft is the work on one signer of a copy of the document. The first error sticks.
type draft struct {
	*signer // as of the latest edit, with nothing checked
	ctx     context.Context
	file    *File
	index   int
	notes   verdict.Verdict
	err     error
}

func (f *File) draft(ctx context.Context, index int) (*draft, error) {
	d := &draft{ctx: ctx, file: f, index: index}
	d.load(f.doc)
	return d, d.err
}

func (d *draft) load(doc *xmldoc.Document) {
	r, err := d.file.read(d.ctx, doc)
	if d.err = err; err == nil {
		d.signer = r.signers[d.index]
	}
}

func (d *draft) apply(edits ...xmldoc.Edit) {
	if d.err != nil || len(edits) == 0 {
		return
	}
	doc, err := d.Doc.Splice(edits...)
	if d.err = err; err == nil {
		d.load(doc)
	}
}

// commit makes the draft the file's document.
func (d *draft) commit() error {
	if d.err == nil {
		d.file.doc, d.file.signers = d.Doc, nil
		d.file.notes.Merge(d.notes)
	}
	return d.err
}

// stamp obtains a token over the parts and appends it in a property of the given name.
func (d *draft) stamp(namespace, name string, l layout, includes []string, h pki.Hash, stamp ltv.StampFunc) error {
	if d.err != nil {
		return d.err
	}
	digest, err := d.imprint(h, l)
	if err != nil {
		return fmt.Errorf("computing the imprint: %w", err)
	}
	token, err := stamp(digest)
	if err != nil {
		return err
	}
	m := d.markup()
	m.timestamp(namespace, name, l.method, includes, token.Raw)
	d.apply(d.appendProperties(m))
	return d.commit()
}

// method is the canonicalisation for new time-stamps. It is exclusive only where the signer chose
// that too, so that a signature which could be moved into another document still can.
func (d *draft) method() c14n.Method {
	if m, _ := dsig.MethodIn(d.SignedInfo); m.Version == c14n.Exclusive && !d.isFormA() {
		return c14n.Method{Version: c14n.Exclusive}
	}
	return c14n.Method{}
}

// AddSignatureStamp implements [ltv.Document].
func (f *File) AddSignatureStamp(ctx context.Context, signer int, h pki.Hash, stamp ltv.StampFunc) error {
	d, err := f.draft(ctx, signer)
	if err != nil {
		return err
	}
	l := layout{parts: d.signatureParts(), method: d.method()}
	// Before 1.3.2 a time-stamp has to list what it covers, which takes an Id.
	old, includes := xmldoc.NamespaceOf(d.props.Qualifying), d.uris(d.Value)
	if (old == property.V111 || old == property.V122) && includes != nil {
		l.method = c14n.Method{}
		return d.stamp(old, "SignatureTimeStamp", l, includes, h, stamp)
	}
	return d.stamp(property.V132, "SignatureTimeStamp", l, nil, h, stamp)
}

// AddData implements [ltv.Document]. The data is written together with the archive time-stamp,
// because values without one match no form of XAdES_ZEP.
func (f *File) AddData(_ context.Context, signer int, add ltv.Additions) error {
	f.pending[signer] = add
	return nil
}

// AddArchiveStamp implements [ltv.Document].
func (f *File) AddArchiveStamp(ctx context.Context, signer int, h pki.Hash, stamp ltv.StampFunc) error {
	d, err := f.draft(ctx, signer)
	if err != nil {
		return err
	}
	namespace, add := property.V141, f.pending[signer]
	if d.isFormA() {
		namespace, add = property.V132, d.prepareFormA(add)
	}
	d.addValues(add)
	d.CheckReferences()
	var includes []string
	if d.isFormA() {
		includes = d.uris(d.props.Unsigned...)
	}
	l := layout{parts: d.archiveParts(namespace, d.props.Unsigned), method: d.method()}
	return d.stamp(namespace, "ArchiveTimeStamp", l, includes, h, stamp)
}

// addValues appends validation data. CertificateValues and RevocationValues occur once, before the
// first archive time-stamp; what comes later has the containers of ETSI EN 319 132-1, clause 5.4.
func (d *draft) addValues(add ltv.Additions) {
	m, namespace := d.markup(), xmldoc.NamespaceOf(d.props.Qualifying)
	if !d.props.Has("ArchiveTimeStamp") {
		required := d.isFormA()
		if !d.props.Has("CertificateValues") && (required || len(add.Signer.Certificates) > 0) {
			m.certificates(namespace, add.Signer)
			add.Signer.Certificates = nil
		}
		if !d.props.Has("RevocationValues") && (required || len(add.Signer.CRLs)+len(add.Signer.OCSP) > 0) {
			m.revocations(namespace, add.Signer)
			add.Signer.CRLs, add.Signer.OCSP = nil, nil
		}
	}
	var stamps pki.Data
	stamps.Merge(add.Stamps...)
	m.validationData("TimeStampValidationData", stamps)
	m.validationData("AnyValidationData", add.Signer)
	if m.text.Len() > 0 {
		d.apply(d.appendProperties(m))
	}
}
