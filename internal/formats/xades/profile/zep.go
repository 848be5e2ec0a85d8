package profile

import (
	"slices"
	"strings"

	"github.com/beevik/etree"

	"example.com/archived/internal/c14n"
	"example.com/archived/internal/c14n/xmldoc"
	"example.com/archived/internal/formats/xades/dsig"
	"example.com/archived/internal/formats/xades/property"
	"example.com/archived/internal/pki"
)

// ZEPNamespace is the namespace of XAdES_ZEP without its version, such as "v1.1".
const ZEPNamespace = "http://www.ditec.sk/ep/signature_formats/xades_zep/"

var zepVersions = []string{"v1.0", "v1.1", "v2.0"}

// ZEPVersion returns the version of XAdES_ZEP that s claims in its SignatureVersion, or else by
// the envelope around it. It returns "" for any other signature.
func ZEPVersion(s *dsig.Signature) string {
	claims := []string{xmldoc.Text(signatureProperty(s, "SignatureVersion"))}
	if envelope := s.Element.Parent(); envelope.Tag == "DataEnvelope" {
		claims = append(claims, xmldoc.NamespaceOf(envelope))
	}
	unknown := ""
	for _, claim := range claims {
		if version, ok := strings.CutPrefix(claim, ZEPNamespace); ok && slices.Contains(zepVersions, version) {
			return version
		} else if ok {
			unknown = "of an unknown version"
		}
	}
	return unknown
}

// UsesManifests reports whether this version signs data through manifests and has form A.
func UsesManifests(version string) bool { return version == "v1.0" || version == "v1.1" }

func inObjects(s *dsig.Signature, name string) (found []*etree.Element) {
	for _, object := range s.Objects {
		found = append(found, dsig.Children(object, name)...)
	}
	return found
}

func signatureProperty(s *dsig.Signature, name string) *etree.Element {
	for _, list := range inObjects(s, "SignatureProperties") {
		for e := range xmldoc.Subtree(list) {
			if e.Tag == name && strings.HasPrefix(xmldoc.NamespaceOf(e), ZEPNamespace) {
				return e
			}
		}
	}
	return nil
}

// DataObjects returns what the manifests of s refer to in the document, each once, in the order in
// which ds:SignedInfo refers to the manifests.
func DataObjects(s *dsig.Signature) (objects []*etree.Element) {
	seen := map[*etree.Element]bool{nil: true}
	for _, r := range s.References {
		for _, entry := range r.Manifest {
			if !seen[entry.Target] {
				seen[entry.Target], objects = true, append(objects, entry.Target)
			}
		}
	}
	return objects
}

// ExternalReferences returns the ds:Reference elements by which a data object names schemas,
// stylesheets and other files. They are data, not references of the signature.
func ExternalReferences(object *etree.Element) (found []*etree.Element) {
	for e := range xmldoc.Subtree(object) {
		if dsig.Is(e, "Reference") && !dsig.IsLocal(xmldoc.Attr(e, "URI")) {
			found = append(found, e)
		}
	}
	return found
}

// zep checks the profile and returns its name. Only version 1.1 is published; 1.0 is held to it
// too, and 2.0 to those of its rules that files of that version keep.
func (a *audit) zep(version string) (name string) {
	a.envelope(version)
	a.signatureParts()
	a.keyInfo()
	a.signedProperties()
	if !UsesManifests(version) {
		return "XAdES_ZEP " + version + " (the rules it shares with v1.1)"
	}
	a.Require(declares(a.Element.Parent(), "ds"), "4.2.1", "the envelope does not declare the prefix ds")
	a.Require(declares(a.Properties.Qualifying, "xades") && declares(a.Properties.Qualifying, "ds"),
		"4.4", "QualifyingProperties does not declare both prefixes xades and ds")
	a.algorithms()
	a.references()
	a.dataObjects()
	a.forms()
	return "XAdES_ZEP " + version
}

func declares(e *etree.Element, prefix string) bool {
	return e != nil && e.SelectAttr("xmlns:"+prefix) != nil
}

func (a *audit) hasID(clause string, elements ...*etree.Element) {
	for _, e := range elements {
		if e != nil {
			a.Require(xmldoc.Attr(e, "Id") != "", clause, "%.100s has no Id", e.FullTag())
		}
	}
}

func (a *audit) targetsSignature(clause string, e *etree.Element) {
	id := xmldoc.Attr(a.Element, "Id")
	a.Require(id != "" && xmldoc.Attr(e, "Target") == "#"+id, clause, "the Target of %.100s is not the signature", e.FullTag())
}

func (a *audit) envelope(version string) {
	envelope := a.Element.Parent()
	a.Require(strings.EqualFold(a.Doc.Encoding(), "UTF-8"), "4.2.8", "the file is in %s, not UTF-8", a.Doc.Encoding())
	a.Require(envelope == a.Doc.Root() && xmldoc.Is(envelope, ZEPNamespace+version, "DataEnvelope") && envelope.Space == "xzep",
		"4.2.1", "the signature is not in a root element xzep:DataEnvelope of its own version")
	if !a.Budget.Spend(len(envelope.Child)) {
		return
	}
	inside := envelope.ChildElements()
	a.Require(inside[len(inside)-1] == a.Element && len(dsig.Children(envelope, "Object")) == len(inside)-1,
		"4.2.1", "the envelope does not hold just ds:Object elements and then one ds:Signature")
	a.Require(!a.Doc.HasDuplicateID(), "4.2.7", "an Id is used more than once")
	prefixes := map[string]string{dsig.Namespace: "ds", property.V132: "xades", ZEPNamespace + version: "xzep"}
	data := DataObjects(a.Signature.Signature)
	for _, part := range a.Element.ChildElements() {
		if !a.Budget.Spend(len(data)) || slices.Contains(data, part) {
			continue
		}
		for e := range xmldoc.Subtree(part) {
			prefix, fixed := prefixes[xmldoc.NamespaceOf(e)]
			a.Require(!fixed || e.Space == prefix, "4.2.6", "%.100s does not have the prefix %s", e.FullTag(), prefix)
		}
	}
}

func (a *audit) signatureParts() {
	a.Require(declares(a.Element, "ds"), "4.2.2", "ds:Signature does not declare the prefix ds")
	a.hasID("4.2.2", a.Element)
	a.hasID("4.3.2", a.Value)
	lists := inObjects(a.Signature.Signature, "SignatureProperties")
	a.Require(len(lists) == 1 && len(lists[0].Parent().ChildElements()) == 1, "4.2.5", "there is not exactly one ds:SignatureProperties, alone in its ds:Object")
	a.hasID("4.2.5", lists...)
	for _, list := range lists {
		for _, e := range dsig.Children(list, "SignatureProperty") {
			a.targetsSignature("4.2.5", e)
		}
	}
	a.Require(signatureProperty(a.Signature.Signature, "SignatureVersion") != nil, "4.2.5", "SignatureVersion is missing")
	products := xmldoc.Elements(signatureProperty(a.Signature.Signature, "ProductInfos"))
	a.Require(len(products) > 0 && !slices.ContainsFunc(products, func(e *etree.Element) bool {
		fields := e.ChildElements()
		return e.Tag != "ProductInfo" || len(fields) != 2 || fields[0].Tag != "ProductName" || fields[1].Tag != "ProductVersion"
	}), "4.2.5", "ProductInfos does not give the name and version of each product")
	signed := func(name string, e *etree.Element) {
		a.Require(slices.ContainsFunc(a.References, func(r *dsig.Reference) bool { return e != nil && r.Target == e }), "4.3.1", "no reference covers %s", name)
	}
	signed("ds:KeyInfo", a.KeyInfo)
	signed("ds:SignatureProperties", append(lists, nil)[0])
	signed("SignedProperties", a.Properties.SignedHolder)
	a.Require(isC14N(dsig.Child(a.SignedInfo, "CanonicalizationMethod")), "4.3.1.1", "ds:SignedInfo is not canonicalised by Canonical XML 1.0")
}

func isC14N(method *etree.Element) bool {
	return xmldoc.Attr(method, "Algorithm") == c14n.Method{}.URI()
}

func (a *audit) keyInfo() {
	a.hasID("4.3.3", a.KeyInfo)
	for _, name := range []string{"X509Certificate", "X509IssuerSerial", "X509SubjectName"} {
		a.Require(dsig.Child(a.KeyInfo, "X509Data", name) != nil, "4.3.3", "ds:KeyInfo has no ds:X509Data with ds:%s", name)
	}
	held := a.KeyData()
	a.Require(held.Len() <= 1 && len(held.CRLs) == 0, "4.3.3", "ds:KeyInfo holds more than the signer's certificate")
	a.Require(a.Found.Signer == nil || slices.ContainsFunc(held.Certificates, a.Found.Signer.Equal), "4.4.3.2", "the signing certificate is not the one in ds:KeyInfo")
}

func (a *audit) signedProperties() {
	p := a.Properties
	a.Require(p.Qualifying != nil && p.Repeated == "", "4.4", "there is not exactly one set of qualifying properties")
	if p.Qualifying != nil {
		a.targetsSignature("4.4", p.Qualifying)
	}
	a.hasID("4.4.1", p.SignedHolder)
	a.present("4.4", p.Signed, "SigningCertificate", "SignaturePolicyIdentifier", "DataObjectFormat")
	if p.First("SignaturePolicyIdentifier") != nil {
		policy := a.Found.Policy
		a.Require(policy != nil && policy.OID != "" && len(policy.Digest) > 0, "4.4.3.3", "the policy is not named by its identifier and hash")
	}
	if signer := a.Found.Signer; signer != nil && p.First("SigningCertificate") != nil {
		a.Require(slices.ContainsFunc(property.Children(p.First("SigningCertificate"), "Cert"), func(cert *etree.Element) bool {
			id := property.Child(cert, "IssuerSerial")
			issuer, err := pki.ParseNameString(xmldoc.Text(dsig.Child(id, "X509IssuerName")))
			return err == nil && issuer.SameAttributes(signer.Issuer) && xmldoc.Text(dsig.Child(id, "X509SerialNumber")) == signer.Serial.String()
		}), "4.4.3.2", "SigningCertificate does not give the issuer and serial number of the signer's certificate")
	}
}
