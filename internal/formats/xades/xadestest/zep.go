package xadestest

import (
	"fmt"

	"example.com/archived/internal/formats/xades/dsig"
	"example.com/archived/internal/formats/xades/profile"
	"example.com/archived/internal/pki"
)

// The schema to which the document in [ZEP] refers. It is in canonical form.
const (
	SchemaURI = "https://forms.example/order.xsd"
	Schema    = `<schema xmlns="http://www.w3.org/2001/XMLSchema"><element name="order"></element></schema>`
)

// ZEP returns an unsigned XAdES_ZEP envelope of form EPES in a version such as "v1.1". It holds an
// order with the Id "order", and verification data with the Id "checks" that refers to [Schema].
func ZEP(version string, signer *pki.Signer) string {
	namespace := profile.ZEPNamespace + version
	reference := func(kind, id string) string {
		return ReferenceWith(fmt.Sprintf(`Id="to-%s" Type="%s%s" URI="#%[1]s"`, id, dsig.Namespace, kind), Inclusive)
	}
	t := Template{
		Signer:     signer,
		References: reference("Object", "sig-key") + reference("SignatureProperties", "about"),
		SignatureProperties: `<xades:SignaturePolicyIdentifier><xades:SignaturePolicyId><xades:SigPolicyId><xades:Identifier>urn:oid:2.999.2</xades:Identifier>` +
			`</xades:SigPolicyId><xades:SigPolicyHash>` + Digest([]byte("policy")) + `</xades:SigPolicyHash></xades:SignaturePolicyId></xades:SignaturePolicyIdentifier>`,
		Objects: `<ds:Object><ds:SignatureProperties Id="about"><ds:SignatureProperty Target="#sig"><xzep:SignatureVersion>` + namespace +
			`</xzep:SignatureVersion></ds:SignatureProperty><ds:SignatureProperty Target="#sig"><xzep:ProductInfos><xzep:ProductInfo><xzep:ProductName>xadestest</xzep:ProductName>` +
			`<xzep:ProductVersion>1</xzep:ProductVersion></xzep:ProductInfo></xzep:ProductInfos></ds:SignatureProperty></ds:SignatureProperties></ds:Object>`,
	}
	manifests := ""
	for _, id := range []string{"order", "checks"} {
		kind, target := "Object", id
		if profile.UsesManifests(version) {
			kind, target = "Manifest", id+"-manifest"
			manifests += `<ds:Manifest Id="` + target + `">` + reference("Object", id) + `</ds:Manifest>`
		}
		t.References += reference(kind, target)
		t.DataProperties += fmt.Sprintf(`<xades:DataObjectFormat ObjectReference="#to-%s"><xades:Description>%s</xades:Description><xades:ObjectIdentifier>`+
			`<xades:Identifier>urn:example:%[2]s</xades:Identifier></xades:ObjectIdentifier><xades:MimeType>application/xml</xades:MimeType></xades:DataObjectFormat>`, target, id)
	}
	if manifests != "" {
		t.Objects += "<ds:Object>" + manifests + "</ds:Object>"
	}
	return fmt.Sprintf(`<xzep:DataEnvelope xmlns:xzep="%s" xmlns:ds="%s"><ds:Object Id="order"><order xmlns="urn:example:order">Päť stoličiek</order></ds:Object>`+
		`<ds:Object Id="checks"><XMLVerificationDataReferences xmlns="urn:example:checks" DataTarget="#order"><SchemaReference><ds:Reference URI="%s">`+
		`<ds:Transforms><ds:Transform Algorithm="%s"/></ds:Transforms>%s</ds:Reference></SchemaReference></XMLVerificationDataReferences></ds:Object>%s</xzep:DataEnvelope>`,
		namespace, dsig.Namespace, SchemaURI, Inclusive, Digest([]byte(Schema)), t)
}
