package xades

import (
	"encoding/base64"
	"io"
	"io/fs"
	"slices"

	"github.com/beevik/etree"

	"example.com/archived/internal/c14n/xmldoc"
	"example.com/archived/internal/formats/xades/dsig"
	"example.com/archived/internal/formats/xades/profile"
	"example.com/archived/internal/formats/xades/property"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/ltv"
)

// Limits on the schemas and stylesheets of XAdES_ZEP form A.
const (
	// maxSchemas is how many files of [ltv.UpgradeOptions.Schemas] are looked at.
	maxSchemas = 10_000
	// maxSchemaSize is the largest that is embedded, in bytes.
	maxSchemaSize = 16 << 20
)

// isFormA reports whether the archive form of the signature is that of the XAdES_ZEP profile,
// version 1.1, clause 4.4.5.7, whose clauses this file cites.
func (d *draft) isFormA() bool { return profile.UsesManifests(d.zep) }

// prepareFormA makes the edits that only form A needs, and returns what is left for addValues.
func (d *draft) prepareFormA(add ltv.Additions) ltv.Additions {
	first := !d.props.Has("ArchiveTimeStamp")
	if first && !d.props.Has("CertificateValues", "RevocationValues") {
		// Clauses 4.4.5.5 and 4.4.5.6 want the whole path here, even if a token holds some of it.
		for i, link := range add.Path {
			if add.Signer.Merge(link.Status); i > 0 {
				add.Signer.Merge(pki.Data{Certificates: []*pki.Certificate{link.Certificate}})
			}
		}
	} else {
		add.Stamps, add.Signer = append(slices.Clip(add.Stamps), add.Signer), pki.Data{}
	}
	if d.fillToken(add.Stamps) {
		add.Stamps = nil
	}
	if first {
		d.moveObjects()
	}
	return add
}

// fillToken puts validation data into the token of the last time-stamp, which nothing covers yet.
// The profile has no property for that of an authority.
func (d *draft) fillToken(additions []pki.Data) (done bool) {
	var data pki.Data
	data.Merge(additions...)
	var holder *etree.Element
	for _, e := range d.props.Unsigned {
		if stampKinds[property.Name(e)] != "" {
			holder = property.Child(e, "EncapsulatedTimeStamp")
		}
	}
	der, _ := dsig.Base64(holder)
	token := ltv.NewTimestamp("", der).Token
	if token == nil || !isBinary(der) || data.Len() == 0 {
		return false
	}
	token, err := token.WithData(data)
	if err != nil {
		return false
	}
	d.apply(d.Doc.Replace(holder, base64.StdEncoding.EncodeToString(token.Raw)))
	return true
}

// moveObjects follows clause 4.4.5.7.1: the data objects go under ds:Signature in the order of
// their manifests, each followed by the files that it refers to, so that the time-stamp covers them.
func (d *draft) moveObjects() {
	d.CheckReferences()
	var edits []xmldoc.Edit
	m := d.markupIn(d.Element)
	for _, object := range profile.DataObjects(d.Signature) {
		switch {
		case xmldoc.Within(object, d.Element):
		case d.canMove(object):
			edits = append(edits, d.Doc.Remove(object))
			m.text.WriteString(d.Doc.Source(object))
		default:
			d.notes.Note("object-not-moved", "%s cannot be moved under the signature, so the archive time-stamp covers only its digest", dsig.Describe(object))
		}
		for _, reference := range profile.ExternalReferences(object) {
			if file := d.findSchema(reference); file != nil {
				m.identified(dsig.Namespace, "Object", m.base64(file), "Encoding", dsig.TransformBase64)
			}
		}
	}
	if m.text.Len() > 0 {
		d.apply(append(edits, d.Doc.Append(d.Element, m.text.String()))...)
	}
}

// canMove reports whether object keeps its canonical form under ds:Signature, and is of no concern
// to another signature. Canonical XML takes in the namespaces and xml:* attributes of ancestors.
func (d *draft) canMove(object *etree.Element) bool {
	return len(d.reading.signers) == 1 && object.Parent() == d.Element.Parent() && dsig.Is(object, "Object") &&
		slices.Equal(xmldoc.ScopeOf(object), xmldoc.ScopeOf(d.Element).Enter(object)) &&
		!slices.ContainsFunc(d.Element.Attr, func(a etree.Attr) bool { return a.Space == "xml" })
}

// findSchema returns the file with the digest that reference gives, or notes that there is none.
func (d *draft) findSchema(reference *etree.Element) []byte {
	if d.file.schemas == nil {
		d.file.schemas = dsig.NewContents(schemaFiles(d.file.options), nil)
	}
	r := d.Check(reference, d.file.schemas)
	if r.Matches {
		// What goes into the file is compared itself: the folder may have changed meanwhile.
		file := readSchema(*r.Content)
		if d.Check(reference, dsig.NewContents([]ltv.Content{dsig.InMemory(file)}, nil)).Matches {
			return file
		}
	}
	d.notes.Note("schema-missing", "the signed data refers to %.200q, but no file with its digest is at hand to be archived with it", r.URI)
	return nil
}

func readSchema(c ltv.Content) []byte {
	in, err := c.Open()
	if err != nil {
		return nil
	}
	defer in.Close()
	file, _ := io.ReadAll(io.LimitReader(in, maxSchemaSize)) // a part of it will not match
	return file
}

// schemaFiles lists the detached contents and the folder. All are guesses: only a digest counts.
func schemaFiles(o ltv.UpgradeOptions) (files []ltv.Content) {
	for _, c := range o.Content {
		c.Guess = true
		files = append(files, c)
	}
	if o.Schemas == nil {
		return files
	}
	seen := 0
	_ = fs.WalkDir(o.Schemas, ".", func(name string, _ fs.DirEntry, _ error) error { // what cannot be listed is reported as missing
		if seen++; seen > maxSchemas {
			return fs.SkipAll
		}
		if info, err := fs.Stat(o.Schemas, name); err == nil && info.Mode().IsRegular() && info.Size() <= maxSchemaSize {
			files = append(files, ltv.Content{Name: name, Guess: true, Open: func() (io.ReadCloser, error) { return o.Schemas.Open(name) }})
		}
		return nil
	})
	return files
}
