// Package cmssig makes and checks the signature of one CMS signer (RFC 5652, Section 5), for both
// CAdES signatures and time-stamp tokens. It finds the signer's certificate and computes; whether
// that certificate deserves trust is not asked here. Start with [Verify] and [Sign].
package cmssig

import (
	"bytes"
	"errors"
	"slices"

	"example.com/archived/internal/ber"
	"example.com/archived/internal/cms"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/verdict"
)

// oidAlgorithmProtection is the attribute of RFC 6211.
const oidAlgorithmProtection = "1.2.840.113549.1.9.52"

// maxCandidates limits how many certificates that fit one signer identifier are tried.
const maxCandidates = 8

// Message is what a signer signed.
type Message struct {
	// Type is the eContentType; empty for a countersignature.
	Type string
	// Digest returns the digest of the content. It is nil if the content is not at hand.
	Digest func(pki.Hash) []byte
	// Whole returns the content, or nil if it is too large. Only Ed25519 without signed attributes
	// needs it.
	Whole func() []byte
}

// Bytes returns the message for content that is in memory.
func Bytes(contentType string, content []byte) Message {
	return Message{
		Type:   contentType,
		Digest: func(h pki.Hash) []byte { return h.Sum(content) },
		Whole:  func() []byte { return content },
	}
}

// Result is the outcome of [Verify].
type Result struct {
	verdict.Integrity
	// Certificate is the signer's; nil if it was not found.
	Certificate *pki.Certificate
	// Named holds the entries of the signing-certificate attribute; the longest, if there are several.
	Named []CertID
	// Algorithms are those of the content digest and the signature value.
	Algorithms []pki.Algorithm
}

// Verify checks the content digest, the signed attributes and the signature value of s, whose
// certificate is looked for among certs.
func Verify(s *cms.Signer, m Message, certs []*pki.Certificate) Result {
	base := Result{Integrity: verdict.Sound()}
	candidates := base.identify(s, certs)
	hash, err := pki.ParseHash(s.DigestAlgorithm.Raw)
	if err != nil {
		base.Skip("unsupported-algorithm", "the digest algorithm %s is not supported", s.DigestAlgorithm.OID)
		return base
	}
	base.Algorithms = []pki.Algorithm{hash.Algorithm()}
	if m.Digest == nil {
		base.Skip("content-missing", "the signature is detached, and the signed content was not supplied")
	}
	base.checkAttributes(s, m, hash)
	first := base
	for i, cert := range candidates[:min(len(candidates), maxCandidates)] {
		r := base
		r.Certificate = cert
		if r.checkValue(s, m, hash, certs) {
			return r
		}
		if i == 0 {
			first = r
		}
	}
	return first
}

func (r *Result) checkAttributes(s *cms.Signer, m Message, hash pki.Hash) {
	if !s.RawSigned.Present() {
		if m.Type != cms.OIDData && m.Type != "" { // RFC 5652, Section 5.3
			r.Skip("content-type-unsigned", "the content is of type %s, but no signed attribute says so", m.Type)
		}
		return
	}
	switch want := MessageDigest(s); {
	case want == nil:
		r.Break("malformed", "the signed attributes do not hold exactly one message digest")
	case m.Digest != nil && !bytes.Equal(want, m.Digest(hash)):
		r.Break("digest-mismatch", "the content is not what was signed: its digest differs")
	}
	switch types := s.Signed.Values(cms.OIDContentType); {
	case m.Type == "": // RFC 5652, Section 11.4: a countersignature has no content type
	case len(types) == 0:
		r.Doubt("content-type-unsigned", "the signed attributes lack the content type")
	case len(types) > 1 || ber.NewReader(types[0].Raw).OID() != m.Type:
		r.Break("content-type-mismatch", "the content is of type %s, which is not the type that was signed", m.Type)
	}
	for _, v := range s.Signed.Values(oidAlgorithmProtection) {
		in := v.Reader()
		if cms.ReadAlgorithm(in).OID != s.DigestAlgorithm.OID || in.Enter(ber.Context(1)).OID() != s.SignatureAlgorithm.OID {
			r.Break("algorithm-mismatch", "the signer's algorithms are not those named in the signed attributes")
		}
	}
}

// MessageDigest returns the signed digest of the content, or nil unless there is exactly one.
func MessageDigest(s *cms.Signer) []byte {
	values := s.Signed.Values(cms.OIDMessageDigest)
	if len(values) != 1 {
		return nil
	}
	return ber.NewReader(values[0].Raw).Octets()
}

// checkValue reports whether the signature value matches under the key of r.Certificate.
func (r *Result) checkValue(s *cms.Signer, m Message, hash pki.Hash, certs []*pki.Certificate) bool {
	scheme, err := pki.ParseScheme(s.SignatureAlgorithm.Raw, hash)
	if err != nil {
		r.Skip("unsupported-algorithm", "the signature value cannot be checked: %v", err)
		return false
	}
	if !s.RawSigned.Present() && m.Digest == nil {
		return false
	}
	key := r.Certificate.PublicKey
	if scheme.Family == pki.DSA { // whose key may take its parameters from the issuer's
		key = pki.NewValidator(nil, pki.Data{Certificates: certs}).Key(r.Certificate)
	}
	err = r.verify(s, m, key, scheme)
	if errors.Is(err, pki.ErrMismatch) && scheme.Hash != hash && scheme.Family != pki.Ed25519 && scheme.Family != pki.RSAPSS {
		other := scheme
		other.Hash = hash
		if r.verify(s, m, key, other) == nil {
			r.Note("vendor-variant", "the signature algorithm names %s, but the value was made with %s", scheme.Hash, hash)
			scheme, err = other, nil
		}
	}
	r.Algorithms = slices.Concat(r.Algorithms, scheme.Algorithms(key))
	if errors.Is(err, pki.ErrMismatch) {
		r.Break("signature-mismatch", "the signature value does not match the key of %s", r.Certificate.Name())
	} else if err != nil {
		r.Skip("unsupported-algorithm", "the signature value cannot be checked: %v", err)
	}
	return err == nil
}

func (r *Result) verify(s *cms.Signer, m Message, key *pki.PublicKey, scheme pki.Scheme) (err error) {
	var variant string
	switch {
	case s.RawSigned.Present():
		variant, err = r.verifyAttributes(s, key, scheme)
	case scheme.Family != pki.Ed25519:
		variant, err = key.VerifyDigest(scheme, m.Digest(scheme.Hash), s.Signature)
	default:
		content := m.Whole()
		if content == nil {
			return errors.New("the content is too large for Ed25519 without signed attributes")
		}
		variant, err = key.Verify(scheme, content, s.Signature)
	}
	if err == nil && variant != "" {
		r.Note("vendor-variant", "%s", variant)
	}
	return err
}

// verifyAttributes follows RFC 5652, Section 5.4: the signature covers the DER of the attributes,
// tagged as a SET. Some signers sign them as stored instead, which binds the same attributes.
func (r *Result) verifyAttributes(s *cms.Signer, key *pki.PublicKey, scheme pki.Scheme) (string, error) {
	stored := ber.Retag(ber.Set, s.RawSigned.Raw)
	variant, err := key.Verify(scheme, stored, s.Signature)
	der, derErr := ber.NewReader(stored).Any().DER()
	switch {
	case derErr != nil || bytes.Equal(der, stored):
	case err == nil:
		r.Note("vendor-variant", "the signed attributes are not in DER; they were signed as stored")
	case errors.Is(err, pki.ErrMismatch):
		if variant, err = key.Verify(scheme, der, s.Signature); err == nil {
			r.Note("vendor-variant", "the signed attributes were signed in DER but are stored otherwise")
		}
	}
	return variant, err
}
