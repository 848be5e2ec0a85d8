package dsig

import (
	"fmt"
	"strconv"

	"github.com/beevik/etree"

	"example.com/archived/internal/c14n"
	"example.com/archived/internal/c14n/xmldoc"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/ltv"
)

// The namespaces under which RFC 9231 lists algorithms.
const (
	dsig11   = "http://www.w3.org/2009/xmldsig11#"
	xmlenc   = "http://www.w3.org/2001/04/xmlenc#"
	more2001 = "http://www.w3.org/2001/04/xmldsig-more#"
	more2007 = "http://www.w3.org/2007/05/xmldsig-more#"
	more2021 = "http://www.w3.org/2021/04/xmldsig-more#"
)

var hashURIs = map[pki.Hash]string{
	pki.MD5: more2001 + "md5", pki.SHA1: Namespace + "sha1", pki.RIPEMD160: xmlenc + "ripemd160",
	pki.SHA224: more2001 + "sha224", pki.SHA256: xmlenc + "sha256", pki.SHA384: more2001 + "sha384", pki.SHA512: xmlenc + "sha512",
	pki.SHA3_224: more2007 + "sha3-224", pki.SHA3_256: more2007 + "sha3-256", pki.SHA3_384: more2007 + "sha3-384", pki.SHA3_512: more2007 + "sha3-512",
}

var hashes, schemes = algorithmTables()

func algorithmTables() (map[string]pki.Hash, map[string]pki.Scheme) {
	rsa := func(h pki.Hash) pki.Scheme { return pki.Scheme{Family: pki.RSAPKCS1, Hash: h} }
	plain := func(f pki.Family, h pki.Hash) pki.Scheme { return pki.Scheme{Family: f, Hash: h, Plain: true} }
	hashes := map[string]pki.Hash{xmlenc + "sha384": pki.SHA384}
	schemes := map[string]pki.Scheme{
		Namespace + "rsa-sha1":       rsa(pki.SHA1),
		Namespace + "dsa-sha1":       plain(pki.DSA, pki.SHA1),
		dsig11 + "dsa-sha256":        plain(pki.DSA, pki.SHA256),
		more2007 + "rsa-sha224":      rsa(pki.SHA224),
		more2007 + "ecdsa-ripemd160": plain(pki.ECDSA, pki.RIPEMD160),
		more2021 + "eddsa-ed25519":   {Family: pki.Ed25519, Hash: pki.SHA512},
		// RFC 4051 printed this one with a slash.
		"http://www.w3.org/2001/04/xmldsig-more/rsa-ripemd160": rsa(pki.RIPEMD160),
	}
	for h, uri := range hashURIs {
		hashes[uri] = h
		schemes[more2007+h.String()+"-rsa-MGF1"] = pki.PSS(h)
		if h >= pki.SHA3_224 {
			schemes[more2021+"ecdsa-"+h.String()] = plain(pki.ECDSA, h)
		} else {
			schemes[more2001+"rsa-"+h.String()] = rsa(h)
			schemes[more2001+"ecdsa-"+h.String()] = plain(pki.ECDSA, h)
		}
	}
	return hashes, schemes
}

// HashURI returns the identifier of a digest algorithm.
func HashURI(h pki.Hash) string { return hashURIs[h] }

func unsupported(what string, method *etree.Element) error {
	return fmt.Errorf("the %s %.200q is %w", what, xmldoc.Attr(method, "Algorithm"), errUnsupported)
}

// DigestIn reads the DigestMethod and DigestValue inside e. Their namespace is not looked at,
// because XAdES 1.1.1 has its own. A value that is not base64 is nil, and so matches nothing.
func DigestIn(e *etree.Element) (ltv.Digest, error) {
	var method, value *etree.Element
	if e != nil {
		method, value = e.SelectElement("DigestMethod"), e.SelectElement("DigestValue")
	}
	var d ltv.Digest
	d.Value, _ = Base64(value)
	if d.Hash = hashes[xmldoc.Attr(method, "Algorithm")]; d.Hash == 0 {
		return d, unsupported("digest algorithm", method)
	}
	return d, nil
}

// MethodIn reads the ds:CanonicalizationMethod inside e. If there is none, or it names no
// algorithm, that is Canonical XML 1.0.
func MethodIn(e *etree.Element) (c14n.Method, error) {
	element := Child(e, "CanonicalizationMethod")
	m, known := c14n.MethodOf(element)
	if !known && xmldoc.Attr(element, "Algorithm") != "" {
		return m, unsupported("canonicalisation", element)
	}
	return m, nil
}

// Scheme reads the signature method.
func (s *Signature) Scheme() (pki.Scheme, error) {
	method := Child(s.SignedInfo, "SignatureMethod")
	uri := xmldoc.Attr(method, "Algorithm")
	scheme, known := schemes[uri]
	if uri == more2007+"rsa-pss" {
		scheme, known = pssParameters(xmldoc.Child(method, more2007, "RSAPSSParams"))
	}
	if !known {
		return scheme, unsupported("signature algorithm", method)
	}
	return scheme, nil
}

// pssParameters follows RFC 9231, Section 2.3.9.
func pssParameters(params *etree.Element) (scheme pki.Scheme, ok bool) {
	hashIn := func(e *etree.Element, absent pki.Hash) pki.Hash {
		if method := Child(e, "DigestMethod"); method != nil {
			return hashes[xmldoc.Attr(method, "Algorithm")]
		}
		return absent
	}
	h := hashIn(params, pki.SHA256)
	mask := xmldoc.Child(params, more2007, "MaskGenerationFunction")
	function, trailer := xmldoc.Attr(mask, "Algorithm"), xmldoc.Text(xmldoc.Child(params, more2007, "TrailerField"))
	if h == 0 || hashIn(mask, h) == 0 || function != "" && function != more2007+"MGF1" || trailer != "" && trailer != "1" {
		return scheme, false
	}
	scheme = pki.PSS(h)
	scheme.MGFHash = hashIn(mask, h)
	if salt := xmldoc.Child(params, more2007, "SaltLength"); salt != nil {
		n, err := strconv.ParseUint(xmldoc.Text(salt), 10, 16)
		scheme.SaltLength = int(n)
		return scheme, err == nil
	}
	return scheme, true
}
