package profile

import (
	"slices"
	"strings"

	"github.com/beevik/etree"

	"example.com/archived/internal/c14n/xmldoc"
	"example.com/archived/internal/formats/xades/dsig"
	"example.com/archived/internal/formats/xades/property"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/ltv"
)

// The rules here are those that version 2.0 does not keep, or is not known to keep.

func (a *audit) algorithms() {
	scheme, _ := a.Scheme()
	rsa := scheme.Family == pki.RSAPKCS1 && slices.Contains([]pki.Hash{pki.SHA1, pki.SHA256, pki.SHA384, pki.SHA512}, scheme.Hash)
	a.Require(rsa || scheme.Family == pki.DSA && scheme.Hash == pki.SHA1, "4.5", "the signature method is not one of the profile")
	for _, r := range a.AllReferences() {
		a.Require(slices.Contains([]pki.Hash{pki.SHA1, pki.SHA224, pki.SHA256, pki.SHA384, pki.SHA512}, r.Digest.Hash),
			"4.5", "the digest method for %s is not one of the profile", r)
	}
}

func transforms(r *dsig.Reference) []*etree.Element {
	return xmldoc.Elements(dsig.Child(r.Element, "Transforms"))
}

func (a *audit) references() {
	formats := map[string]*etree.Element{}
	for _, e := range property.Named(a.Properties.Signed, "DataObjectFormat") {
		formats[xmldoc.Attr(e, "ObjectReference")] = e
	}
	for _, r := range a.References {
		want := dsig.Namespace + "Manifest"
		switch {
		case r.Target == nil:
			a.Require(false, "4.3.1", "the reference to %s leads to nothing in the envelope", r)
			continue
		case r.Target == a.KeyInfo:
			want = dsig.Namespace + "Object"
		case r.Target == a.Properties.SignedHolder:
			want = "http://uri.etsi.org/01903#SignedProperties"
		case dsig.Is(r.Target, "SignatureProperties"):
			want = dsig.Namespace + "SignatureProperties"
		default:
			a.manifest(r, formats["#"+xmldoc.Attr(r.Element, "Id")])
		}
		a.Require(xmldoc.Attr(r.Element, "Type") == want, "4.3.1", "the reference to %s does not have the Type %s", r, want)
		a.hasID("4.3.1.3", r.Element)
		a.Require(!slices.ContainsFunc(transforms(r), func(e *etree.Element) bool { return !isC14N(e) }),
			"4.3.1.3.1", "the reference to %s has a transform other than Canonical XML 1.0", r)
	}
	manifests := inObjects(a.Signature.Signature, "Manifest")
	a.Require(len(manifests) > 0 && manifests[0].Parent() == manifests[len(manifests)-1].Parent(), "4.3.4", "the manifests do not share one ds:Object of the signature")
}

func (a *audit) manifest(r *dsig.Reference, format *etree.Element) {
	a.Require(dsig.Is(r.Target, "Manifest"), "4.3.1", "%s is signed directly, not through a manifest", r)
	a.Require(len(r.Manifest) == 1, "4.3.4", "%s does not hold exactly one reference", r)
	for _, name := range []string{"Description", "ObjectIdentifier", "MimeType"} {
		a.Require(property.Child(format, name) != nil, "4.4.4.1", "there is no DataObjectFormat with a %s for %s", name, r)
	}
	for _, entry := range r.Manifest {
		a.Require(xmldoc.Attr(entry.Element, "Type") == dsig.Namespace+"Object" && dsig.Is(entry.Target, "Object"),
			"4.3.4", "the reference in %s is not one to a ds:Object", r)
		steps := transforms(entry)
		a.Require(len(steps) > 0 && !slices.ContainsFunc(steps, func(e *etree.Element) bool {
			return !isC14N(e) && xmldoc.Attr(e, "Algorithm") != dsig.TransformBase64
		}), "4.3.4.1", "the transforms in %s are not Canonical XML 1.0 or base64", r)
	}
}

func (a *audit) dataObjects() {
	home, clause := a.Element.Parent(), "4.2.1"
	if a.Found.Level == "A" {
		home, clause = a.Element, "4.4.5.7.1"
	}
	var embedded *dsig.Contents
	previous := -1
	for _, object := range DataObjects(a.Signature.Signature) {
		name := dsig.Describe(object)
		a.Require(object.Parent() == home, clause, "%s is not a child of %.100s", name, home.FullTag())
		for _, root := range object.ChildElements() {
			a.Require(slices.ContainsFunc(root.Attr, func(attr etree.Attr) bool {
				prefix, ok := xmldoc.Declares(attr)
				return ok && prefix == root.Space
			}), "4.2.4", "the data in %s does not declare its namespace", name)
			a.Require(!strings.Contains(root.Tag, "VerificationData") || xmldoc.Attr(root, "DataTarget") != "",
				"4.2.4.1", "the verification data in %s has no DataTarget", name)
		}
		for e := range xmldoc.Subtree(object) {
			if !a.Budget.Spend(1) {
				return
			}
			a.Require(!dsig.Is(e, "Signature"), "4.2.4", "%s holds a signature", name)
		}
		if home != a.Element {
			continue
		}
		a.Require(object.Parent() != home || object.Index() > previous, clause, "the data objects are not in the order of their manifests")
		previous = object.Index()
		for _, e := range ExternalReferences(object) {
			if embedded == nil {
				embedded = a.embeddedFiles()
			}
			r := a.Check(e, embedded)
			a.Require(r.Matches, clause, "the file %.200q, to which the signed data refers, is not under the signature", r.URI)
		}
	}
}

// embeddedFiles offers what the objects that nothing signs hold, as base64 or as XML. The profile
// fixes neither their encoding nor their Id.
func (a *audit) embeddedFiles() *dsig.Contents {
	known := map[*etree.Element]bool{}
	for _, r := range a.AllReferences() {
		for e := r.Target; e != nil; e = e.Parent() {
			known[e] = true
		}
	}
	var files []ltv.Content
	for _, object := range a.Objects {
		if known[object] {
			continue
		}
		file, _ := dsig.Base64(object)
		if inside := object.ChildElements(); len(inside) == 1 {
			file = []byte(a.Doc.Source(inside[0]))
		}
		files = append(files, dsig.InMemory(file))
	}
	return dsig.NewContents(files, nil)
}

// The properties that the profile allows, in their order (clause 4.4).
var (
	signedOrder   = []string{"SigningTime", "SigningCertificate", "SignaturePolicyIdentifier", "DataObjectFormat"}
	unsignedOrder = []string{
		"SignatureTimeStamp", "CompleteCertificateRefs", "CompleteRevocationRefs", "SigAndRefsTimeStamp",
		"CertificateValues", "RevocationValues", "ArchiveTimeStamp",
	}
)

func (a *audit) ordered(properties []*etree.Element, order []string) {
	last := 0
	for _, e := range properties {
		i := slices.Index(order, property.Name(e))
		a.Require(i >= 0 && xmldoc.NamespaceOf(e) == property.V132, "4.4", "the profile does not allow the property %.100s", e.FullTag())
		a.Require(i < 0 || i >= last, "4.4", "the property %s is out of order", property.Name(e))
		last = max(last, i)
	}
}

func (a *audit) forms() {
	p := a.Properties
	a.ordered(p.Signed, signedOrder)
	a.ordered(p.Unsigned, unsignedOrder)
	a.Require(property.Child(p.Qualifying, "UnsignedProperties", "UnsignedDataObjectProperties") == nil, "4.4.6", "the profile does not allow UnsignedDataObjectProperties")
	switch {
	case p.Has("ArchiveTimeStamp"):
		a.present("4.4", p.Unsigned, "SignatureTimeStamp", "CertificateValues", "RevocationValues")
	case p.Has("CertificateValues", "RevocationValues"):
		a.Require(false, "4.4", "only form A, which has an archive time-stamp, holds certificate and revocation values")
	case p.Has(unsignedOrder[1:4]...):
		a.present("4.4", p.Unsigned, unsignedOrder[:4]...)
	}
	for i, e := range p.Unsigned {
		step := slices.Index(unsignedOrder, property.Name(e))
		if step < 0 || !a.Budget.Spend(i) {
			continue
		}
		clause := "4.4.5." + string(rune('1'+step))
		a.hasID(clause, e)
		switch e.Tag {
		case "SignatureTimeStamp":
			a.includes(clause, e, nil)
		case "SigAndRefsTimeStamp":
			a.includes(clause, e, property.Named(p.Unsigned[:i], unsignedOrder[:3]...))
		case "ArchiveTimeStamp":
			a.includes(clause, e, property.Named(p.Unsigned[:i], unsignedOrder...))
		case "CompleteCertificateRefs":
			a.listedAreHeld("4.4.5.5", property.Children(property.Child(e, "CertRefs"), "Cert"), "CertDigest", "CertificateValues")
		case "CompleteRevocationRefs":
			a.listedAreHeld("4.4.5.6", property.Children(property.Child(e, "CRLRefs"), "CRLRef"), "DigestAlgAndValue", "RevocationValues")
		case "CertificateValues":
			held, _ := property.Values(e)
			a.Require(held.HoldsPath(a.Found.Signer), clause, "CertificateValues does not hold the signer's path up to a root")
		case "RevocationValues":
			held, _ := property.Values(e)
			a.Require(held.Len() > 0, clause, "RevocationValues is empty")
		}
	}
}

func (a *audit) includes(clause string, stamp *etree.Element, covered []*etree.Element) {
	a.Require(slices.EqualFunc(property.Children(stamp, "Include"), covered, func(include, e *etree.Element) bool {
		return xmldoc.Attr(include, "URI") == "#"+xmldoc.Attr(e, "Id") && xmldoc.Attr(include, "referencedData") == "false"
	}), clause, "the Include elements of %s are not those that the profile lists", stamp.Tag)
}

// listedAreHeld checks that the values property, if there is one, has what the entries refer to.
func (a *audit) listedAreHeld(clause string, entries []*etree.Element, digest, values string) {
	if holder := property.Child(a.Properties.UnsignedHolder, values); holder != nil {
		held, _ := property.Values(holder)
		for _, entry := range entries {
			d, _ := dsig.DigestIn(property.Child(entry, digest))
			found := slices.ContainsFunc(held.Certificates, func(c *pki.Certificate) bool { return a.matches(d, c.Raw) }) ||
				slices.ContainsFunc(held.CRLs, func(crl *pki.CRL) bool { return a.matches(d, crl.Raw) })
			a.Require(found, clause, "%s lacks something that the references list", values)
		}
	}
}

func (a *audit) matches(d ltv.Digest, raw []byte) bool {
	return a.Budget.SpendBytes(len(raw)) && d.Matches(raw)
}
