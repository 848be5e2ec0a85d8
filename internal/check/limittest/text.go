package limittest

import (
	"bytes"
	"encoding/base64"
	"fmt"
	"slices"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"example.com/archived/internal/c14n/xmldoc"
	"example.com/archived/internal/card"
	"example.com/archived/internal/formats/smime"
	"example.com/archived/internal/formats/trustlist"
	"example.com/archived/internal/formats/xades"
	"example.com/archived/internal/formats/xades/dsig"
)

const canonical = "http://www.w3.org/TR/2001/REC-xml-c14n-20010315"

func reference(transforms []byte) []byte {
	if transforms != nil {
		transforms = wrap("<Transforms>", transforms, "</Transforms>")
	}
	return wrap(`<Reference URI="">`, transforms, `<DigestMethod Algorithm="http://www.w3.org/2001/04/xmlenc#sha256"/><DigestValue>AAAA</DigestValue></Reference>`)
}

func xmlSignature(references []byte) []byte {
	return wrap(`<Signature xmlns="`+dsig.Namespace+`"><SignedInfo><CanonicalizationMethod Algorithm="`+canonical+`"/>`+
		`<SignatureMethod Algorithm="http://www.w3.org/2001/04/xmldsig-more#rsa-sha256"/>`, references, `</SignedInfo><SignatureValue>AAAA</SignatureValue></Signature>`)
}

func signedXML(content []byte) []byte {
	return wrap("<r>"+string(xmlSignature(reference(nil))), content, "</r>")
}

func withObjects(signature, objects []byte) []byte {
	signature = bytes.Replace(signature, []byte("<Signature "), []byte(`<Signature Id="s" `), 1)
	return wrap(strings.TrimSuffix(string(signature), "</Signature>"), objects, "</Signature>")
}

func xpathSigned(expression string, content []byte) []byte {
	transform := `<Transform Algorithm="http://www.w3.org/TR/1999/REC-xpath-19991116"><XPath>` + expression + `</XPath></Transform>`
	return wrap("<r>"+string(xmlSignature(reference([]byte(transform)))), content, "</r>")
}

func xmlInputs() []Input {
	return slices.Concat(
		past("xml-entities", "a DOCTYPE", light, func(testing.TB) []byte {
			out := []byte(`<!DOCTYPE r [<!ENTITY e0 "laugh">`)
			for i := range 30 {
				out = fmt.Appendf(out, `<!ENTITY e%d "%s">`, i+1, repeat(fmt.Sprintf("&e%d;", i), 10))
			}
			return wrap(string(out)+"]>", signedXML([]byte("&e30;")), "")
		}),
		past("xml-outside-entity", "a DOCTYPE", light, func(testing.TB) []byte {
			return wrap(`<!DOCTYPE r [<!ENTITY e SYSTEM "xml-entities">]>`, signedXML([]byte("&e;")), "")
		}),
		around("xml-depth", "nested more than 256 deep", light, xmldoc.MaxDepth-1, func(_ testing.TB, n int) []byte {
			return signedXML(append(repeat("<a>", n), repeat("</a>", n)...))
		}),
		around("xml-attributes", "more than 512 attributes", light, xmldoc.MaxAttributes, func(_ testing.TB, n int) []byte {
			return signedXML(wrap("<a", numbered(` a%d=""`, n), "/>"))
		}),
		bySize("xml-nodes", " nodes", xmldoc.MaxNodes, func(n int) []byte { return signedXML(repeat("<a/>", n)) }),
		past("xml-nodes-in-a-large-file", " nodes", heavy, func(testing.TB) []byte {
			return signedXML(append(repeat("x", xmldoc.MaxSize-5*xmldoc.MaxNodes), repeat("<a/>", xmldoc.MaxNodes)...))
		}),
		past("xml-depth-in-a-large-file", "nested more than 256 deep", heavy, func(testing.TB) []byte {
			return signedXML(append(repeat("line\r\n", xmldoc.MaxSize/6-1024), repeat("<a>", xmldoc.MaxDepth)...))
		}),
		around("xml-size", "the document is larger than", heavy, xmldoc.MaxSize-len(signedXML(nil)), func(_ testing.TB, n int) []byte { return signedXML(repeat("x", n)) }),
		around("xml-signatures", "more than 256 signatures", light, xades.MaxSigners, func(_ testing.TB, n int) []byte {
			return wrap("<r>", repeat(string(xmlSignature(nil)), n), "</r>")
		}),
		past("xml-references", "more than 100000 references", heavy, func(testing.TB) []byte { return xmlSignature(repeat(string(reference(nil)), dsig.MaxReferences+1)) }),
		around("xml-transforms", "more than 16 transforms", light, dsig.MaxTransforms, func(_ testing.TB, n int) []byte {
			return xmlSignature(reference(repeat(`<Transform Algorithm="`+canonical+`"/>`, n)))
		}),
		around("xml-timestamps", "more than 1024 time-stamps", light, xades.MaxTimestamps, func(_ testing.TB, n int) []byte {
			return withObjects(xmlSignature(reference(nil)), wrap(`<Object><QualifyingProperties xmlns="http://uri.etsi.org/01903/v1.3.2#" Target="#s"><UnsignedProperties><UnsignedSignatureProperties>`,
				repeat("<SignatureTimeStamp><EncapsulatedTimeStamp>AAAA</EncapsulatedTimeStamp></SignatureTimeStamp>", n), "</UnsignedSignatureProperties></UnsignedProperties></QualifyingProperties></Object>"))
		}),
		around("trusted-list-services", "more than 20000 services", light, trustlist.MaxServices, func(_ testing.TB, n int) []byte {
			return wrap(`<TrustServiceStatusList xmlns="http://uri.etsi.org/02231/v2#"><TrustServiceProviderList><TrustServiceProvider><TSPServices>`,
				repeat("<TSPService/>", n), "</TSPServices></TrustServiceProvider></TrustServiceProviderList></TrustServiceStatusList>")
		}),
		past("xpath-depth", "nested more than 64 deep", light, func(testing.TB) []byte {
			return xpathSigned(string(repeat("(", 1000))+"1"+string(repeat(")", 1000)), nil)
		}),
		past("xpath-length", "expression is longer than", light, func(testing.TB) []byte { return xpathSigned("1"+string(repeat(" or 1", 2000)), nil) }),
		past("xml-depth-in-utf16", "nested more than 256 deep", heavy, func(t testing.TB) []byte {
			text := signedXML(append(repeat("\u20ac", xmldoc.MaxSize/2-2048), repeat("<a>", xmldoc.MaxDepth)...))
			file, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().Bytes(text)
			must(t, err)
			return file
		}),
		past("xml-steps-in-a-large-file", "too much work", heavy, func(testing.TB) []byte {
			return xpathSigned("count(//*[count(//*)])", append(repeat("<a/>", 1000), repeat("x", 64<<20)...))
		}),
		past("xml-steps-over-many-nodes", "too much work", heavy, func(testing.TB) []byte {
			return wrap("<r>"+string(xmlSignature(repeat(string(reference(nil)), 1000))), repeat(`<a b="c">d</a>`, 300_000), "</r>")
		}),
		past("xml-bytes", "too much work", heavy, func(testing.TB) []byte {
			return wrap("<r>"+string(xmlSignature(repeat(string(reference(nil)), 1000))), repeat("x", 16<<20), "</r>")
		}),
		past("xml-work", "XML limit exceeded", light, func(testing.TB) []byte { return xpathSigned("count(//*[count(//*)])", repeat("<a/>", 1000)) }),
	)
}

func signedPart(signature []byte) []byte {
	return wrap("Content-Type: application/pkcs7-mime; smime-type=signed-data\r\nContent-Transfer-Encoding: base64\r\n\r\n", base64.StdEncoding.AppendEncode(nil, signature), "\r\n")
}

func multipart(boundary string, part []byte, n int) []byte {
	return wrap("Content-Type: multipart/mixed; boundary="+boundary+"\r\n\r\n", repeat("--"+boundary+"\r\n"+string(part)+"\r\n", n), "--"+boundary+"--\r\n")
}

func mimeInputs() []Input {
	return slices.Concat(
		around("mime-depth", "nested more than 16 deep", light, smime.MaxDepth, func(_ testing.TB, n int) []byte {
			part := signedPart(signedBy(signerInfo()))
			for i := range n {
				part = multipart(fmt.Sprint("b", i), part, 1)
			}
			return part
		}),
		around("mime-parts", "more than 10000 parts", light, smime.MaxParts, func(_ testing.TB, n int) []byte { return multipart("b", []byte("\r\ntext"), n) }),
		around("mime-signatures", "more than 100 signatures", light, smime.MaxSignatures, func(_ testing.TB, n int) []byte {
			return multipart("b", signedPart(signedBy(signerInfo())), n)
		}),
		past("mime-header", "a header is longer than", light, func(testing.TB) []byte {
			return wrap("Content-Type: text/plain\r\n", repeat("Received: x\r\n", smime.MaxHeaderSize/13), "\r\ntext")
		}),
		past("mime-decoded", "encoded messages take more than", heavy, func(testing.TB) []byte {
			return multipart("b", signedPart(signedData(octets(make([]byte, smime.MaxDecoded/8)), nil, signerInfo())), 6)
		}),
	)
}

func cardInputs() []Input {
	const export, one = `{"cards":[`, `{"tagId":"04010203","scannedAt":{},"mifareClassic":{"sectors":[]}},`
	return slices.Concat(
		past("json-depth", "exceeded max depth", light, func(testing.TB) []byte { return wrap(export+one, repeat("[", 100_000), "") }),
		around("card-cards", "more than 512 cards", light, 512, func(_ testing.TB, n int) []byte { return wrap(export, repeat(one, n)[:n*len(one)-1], "]}") }),
		past("card-cards-many", "objects or tags", light, func(testing.TB) []byte { return wrap(export+one, repeat("{},", card.MaxSize/3-100), "{}]}") }),
		past("card-sectors", "objects or tags", light, func(testing.TB) []byte {
			return wrap(`{"tagId":"04010203","scannedAt":{},"mifareClassic":{"sectors":[`, repeat("{},", card.MaxSize/3-100), "{}]}}")
		}),
	)
}
