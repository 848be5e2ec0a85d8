package xades

import (
	"errors"
	"hash"
	"slices"

	"github.com/beevik/etree"

	"example.com/archived/internal/c14n/xmldoc"
	"example.com/archived/internal/formats/xades/dsig"
	"example.com/archived/internal/formats/xades/profile"
	"example.com/archived/internal/formats/xades/property"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/ltv"
	"example.com/archived/internal/pki/verdict"
)

// signer is one ds:Signature and what has been found out about it.
type signer struct {
	*dsig.Signature
	reading  *reading
	props    property.Set
	zep      string // the version of XAdES_ZEP, or ""
	parent   *signer
	counters []*signer
	sig      *ltv.Signature

	// values and tokens hold what is in each property; values has ds:KeyInfo too.
	values map[*etree.Element]pki.Data
	tokens map[*etree.Element][]token
	// prefixes are hashes that have taken the output of all references.
	prefixes map[string]hash.Cloner
}

func newSigner(r *reading, e *etree.Element) *signer {
	s := &signer{
		Signature: r.Signature(e), reading: r, sig: &ltv.Signature{Integrity: verdict.Sound()},
		values: map[*etree.Element]pki.Data{}, tokens: map[*etree.Element][]token{}, prefixes: map[string]hash.Cloner{},
	}
	s.props, s.zep = property.Find(s.Signature), profile.ZEPVersion(s.Signature)
	return s
}

// countersigned returns the signer in whose CounterSignature property e stands, or nil.
func (r *reading) countersigned(e *etree.Element) *signer {
	if property.Name(e.Parent()) != "CounterSignature" {
		return nil
	}
	for _, s := range r.all {
		if s.props.UnsignedHolder == e.Parent().Parent() {
			return s
		}
	}
	return nil
}

// check does all but the time-stamps.
func (s *signer) check() {
	if s.parent != nil {
		s.parent.sig.Countersignatures = append(s.parent.sig.Countersignatures, s.sig)
	}
	s.readValues()
	if why := s.Malformed(); why != "" {
		s.sig.Break("malformed", "%s", why)
		s.props.Signed = nil
		return
	}
	s.checkReferences()
	s.bindProperties()
	s.checkValue()
	s.describe()
	if s.parent != nil && !s.signs(s.parent.Value) {
		s.sig.Fail("not-a-countersignature", "it stands as a countersignature, but does not sign the value of the signature that holds it")
	}
}

func (s *signer) readValues() {
	s.values[s.KeyInfo] = s.KeyData()
	found := []pki.Data{s.values[s.KeyInfo]}
	for _, e := range s.props.Unsigned {
		switch name := property.Name(e); name {
		case "CounterSignature":
		case "RenewedDigests", "RenewedDigestsV2", "SealingEvidenceRecords":
			s.sig.Note("property-not-checked", "the property %s is neither checked nor relied on", name)
		default:
			data, unreadable := property.Values(e)
			if data.Len() > 0 {
				s.values[e], found = data, append(found, data)
			}
			if unreadable > 0 {
				s.sig.Note("validation-data-unreadable", "%d of the certificates and revocation data in %.100s cannot be read", unreadable, e.Tag)
			}
		}
	}
	s.sig.Data.Merge(found...)
}

// maxFindings limits how many faulty references of one signature are reported one by one.
const maxFindings = 32

func (s *signer) checkReferences() {
	s.CheckReferences()
	inSignedInfo := func(r *dsig.Reference) bool { return r.Element.Parent() == s.SignedInfo }
	for _, r := range s.AllReferences() {
		if h := r.Digest.Hash; h != 0 && !slices.Contains(s.sig.Algorithms, h.Algorithm()) {
			s.sig.Algorithms = append(s.sig.Algorithms, h.Algorithm())
		}
		found, missing := verdict.Sound(), errors.Is(r.Err, dsig.ErrContentMissing)
		switch {
		case missing && !inSignedInfo(r) && s.zep == "":
			// XML Signature, Section 5.1, leaves it to the application which entries must be at hand.
			found.Note("manifest-entry-missing", "%s is listed in a signed manifest, but was not supplied and so not checked", r)
		case r.Err != nil:
			if dsig.Record(&found, r.String(), r.Err); missing {
				s.sig.MissingContent = append(s.sig.MissingContent, r.Digest)
			}
		case !r.Matches:
			found.Break("digest-mismatch", "%s is not what was signed: its digest differs", r)
		case r.Renamed:
			found.Note("content-renamed", "%s was signed under the name %.200q", r, r.URI)
		}
		if len(s.sig.Reasons) >= maxFindings && len(found.Reasons) > 0 {
			found.Reasons[0].Message = "the same goes for further references"
		}
		s.sig.Join(found)
	}
}

// signs reports whether a reference in ds:SignedInfo is about the whole of e.
func (s *signer) signs(e *etree.Element) bool {
	return slices.ContainsFunc(s.References, func(r *dsig.Reference) bool { return r.Covers(e) })
}

// bindProperties drops the signed properties unless they are the very element that is signed. A
// forger can move the signed element elsewhere and put other properties in its place.
func (s *signer) bindProperties() {
	if s.props.Repeated != "" {
		s.sig.Fail("signature-wrapping", "the signature has more than one %s element", s.props.Repeated)
	}
	if s.props.Elsewhere {
		s.sig.Doubt("unsupported", "the signature refers to properties kept outside it, which are not read")
	}
	if s.signs(s.props.SignedHolder) {
		return
	}
	s.props.Signed = nil
	others := slices.ContainsFunc(s.References, func(r *dsig.Reference) bool {
		return property.Name(r.Target) == "SignedProperties" && r.Target != s.props.SignedHolder
	})
	switch {
	case others && !s.props.Elsewhere:
		s.sig.Fail("signature-wrapping", "the properties that are signed are not those that stand in the signature")
	case s.props.SignedHolder != nil:
		s.sig.Doubt("properties-unsigned", "no reference covers the whole of SignedProperties, so none of them is used")
	}
}

func isNamed(named []ltv.Digest, c *pki.Certificate) bool {
	return slices.ContainsFunc(named, func(d ltv.Digest) bool { return d.Matches(c.Raw) })
}

// candidates returns the certificates that may be the signer's: first those that the signed
// properties name, then those that ds:KeyInfo holds or points to.
func (s *signer) candidates(named []ltv.Digest, pool []*pki.Certificate) (found []*pki.Certificate) {
	add := func(certs []*pki.Certificate, fits func(*pki.Certificate) bool) {
		for _, c := range certs {
			if len(found) < maxKeys && fits(c) && !slices.ContainsFunc(found, c.Equal) {
				found = append(found, c)
			}
		}
	}
	add(pool, func(c *pki.Certificate) bool { return s.Budget.Spend(len(named)) && isNamed(named, c) })
	isNamedHere := len(found) > 0
	add(s.values[s.KeyInfo].Certificates, func(*pki.Certificate) bool { return true })
	if !isNamedHere {
		add(s.Hinted(pool), func(*pki.Certificate) bool { return true })
	}
	return found
}

// checkValue finds the signer: the holder of the key that verifies the signature value.
func (s *signer) checkValue() {
	named := s.props.SigningCertificates()
	pool := slices.Concat(s.sig.Data.Certificates, s.reading.options.Data.Certificates, s.reading.options.Trust.Anchors())
	if s.parent != nil {
		pool = append(pool, s.parent.sig.Data.Certificates...)
	}
	certs := s.candidates(named, pool)
	value, err := s.ReadValue()
	keys := make([]*pki.PublicKey, len(certs))
	for i, c := range certs {
		if keys[i] = c.PublicKey; value.Scheme.Family == pki.DSA { // which may take its parameters from the issuer's
			keys[i] = pki.NewValidator(nil, pki.Data{Certificates: pool}).Key(c)
		}
	}
	if bare := s.BareKey(); bare != nil {
		certs, keys = append(certs, nil), append(keys, bare)
	}
	if len(keys) == 0 {
		s.sig.Skip("signer-not-found", "the signer's certificate is not in the file, or cannot be read")
		return
	}
	i := 0
	if err == nil {
		i, err = s.tryKeys(value, keys)
	}
	s.sig.Signer, s.sig.Value = certs[i], value.Signature
	switch {
	case err == nil:
		s.sig.Algorithms = append(s.sig.Algorithms, value.Scheme.Algorithms(keys[i])...)
		s.bindCertificate(named)
	case !errors.Is(err, pki.ErrMismatch):
		dsig.Record(&s.sig.Integrity, "the signature value", err)
	case len(named) > 0 && (certs[i] == nil || !isNamed(named, certs[i])):
		s.sig.Signer = nil
		s.sig.Skip("signer-not-found", "the certificate that the signed properties name is not at hand, and no other key in the file fits the signature value")
	default:
		s.sig.Break("signature-mismatch", "the signature value does not match ds:SignedInfo and the signer's key")
	}
}

// tryKeys returns the key that verifies the value, or else the first with its error.
func (s *signer) tryKeys(value dsig.Value, keys []*pki.PublicKey) (_ int, first error) {
	for i, key := range keys {
		variant, err := value.Verify(key)
		if err == nil && variant != "" {
			s.sig.Note("vendor-variant", "%s", variant)
		}
		if err == nil {
			return i, nil
		} else if first == nil {
			first = err
		}
	}
	return 0, first
}

// bindCertificate makes sure that nobody has put another certificate for the same key in place of
// the one that the signer meant (ETSI TS 101 903, clause 7.2.2).
func (s *signer) bindCertificate(named []ltv.Digest) {
	if s.sig.Signer == nil {
		s.sig.Doubt("signer-not-found", "the signature value matches a bare key, but the signer's certificate is not at hand")
		return
	}
	switch i := slices.IndexFunc(named, func(d ltv.Digest) bool { return d.Matches(s.sig.Signer.Raw) }); {
	case i >= 0:
		named[0], named[i] = named[i], named[0]
		s.sig.NamedPath = named
	case slices.ContainsFunc(named, func(d ltv.Digest) bool { return d.Hash == 0 }):
		s.sig.Skip("unsupported-algorithm", "the SigningCertificate property uses a digest algorithm that is not supported")
	case len(named) > 0:
		s.sig.Break("signing-certificate-mismatch", "the certificate of %s is not one that the signed properties name", s.sig.Signer.Name())
	case !s.signs(s.KeyInfo):
		s.sig.Note("certificate-unsigned", "nothing that is signed names the signer's certificate, only its key fits")
	}
}

// finish sets what needs the references of all signers.
func (s *signer) finish() {
	sig := s.sig
	sig.Level, sig.ClaimedTime = s.props.Level(sig.Data), s.props.SigningTime()
	if sig.Policy = s.props.Policy(); sig.Policy != nil {
		sig.Form = s.props.Form()
		sig.Form.Certificates = s.values[s.KeyInfo].Certificates
		sig.Form.Detached = !slices.ContainsFunc(s.AllReferences(), func(r *dsig.Reference) bool {
			return !s.isOwnPart(r) && (xmldoc.Within(r.Target, s.Element) || xmldoc.Within(s.Element, r.Target))
		})
	}
	if s.parent == nil {
		sig.NoUpgrade = s.whyFrozen()
		sig.Profiles = profile.Report(profile.Signature{Signature: s.Signature, Properties: s.props, Found: sig})
	}
}
