package pades

import (
	"bytes"
	"errors"
	"io"
	"slices"

	"example.com/archived/internal/ber"
	"example.com/archived/internal/cms"
	"example.com/archived/internal/formats/cades"
	"example.com/archived/internal/formats/pades/pdf"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/ltv"
	"example.com/archived/internal/pki/verdict"
)

// oidRevocationArchival is the signed attribute of ISO 32000-1, clause 12.8.3.3.2.
const oidRevocationArchival = "1.2.840.113583.1.1.8"

// signature checks the value of a signature. It returns at least one signer.
func (c *computation) signature(s *seal) ([]*ltv.Signature, error) {
	sig := &ltv.Signature{Integrity: verdict.Sound(), StampsOnly: s.isStamp()}
	switch {
	case s.fault != "":
		sig.Break(CodeByteRange, "the %s does not fit the file: %s", s.noun(), s.fault)
	case s.filter == filterRSA:
		return []*ltv.Signature{sig}, c.checkRSA(s, sig)
	case s.filter == filterCAdES || s.filter == filterDetached || s.filter == filterSHA1:
		return c.readCMS(s)
	default:
		sig.Skip("unsupported", "the signature is encoded as %.60q, which archived does not read", s.filter)
	}
	return []*ltv.Signature{sig}, nil
}

// unpad cuts off what fills the room that was reserved for a value.
func unpad(contents []byte) (value, padding []byte) {
	e, padding, err := ber.Cut(contents)
	if err != nil {
		return contents, nil
	}
	return e.Raw, padding
}

func (c *computation) readCMS(s *seal) ([]*ltv.Signature, error) {
	value, padding := unpad(s.contents)
	opts := ltv.Options{Data: c.data, Content: []ltv.Content{{Name: "the PDF", Open: func() (io.ReadCloser, error) {
		return io.NopCloser(s.signed(c.r)), nil
	}}}}
	opts.Data.Merge(c.outside)
	file, why, err := cades.Open(c.ctx, bytes.NewReader(value), int64(len(value)), ltv.UpgradeOptions{Options: opts})
	if file == nil {
		return []*ltv.Signature{{Integrity: verdict.Integrity{Verdict: why}}}, err
	}
	sigs, err := file.Signatures(c.ctx)
	if err != nil {
		return nil, err
	}
	sd, err := cms.Parse(value)
	if err != nil {
		return nil, err
	}
	for i, sig := range sigs {
		addArchivedStatus(sig, sd.Signers[i])
		if len(bytes.Trim(padding, "\x00")) > 0 {
			sig.Note("trailing-data", "the room after the signature value is not filled with zeros; nothing covers it")
		}
	}
	if sd.Detached {
		return sigs, nil
	}
	return sigs, c.checkAttachedDigest(s, sd, sigs)
}

// checkAttachedDigest is for adbe.pkcs7.sha1, which signs the SHA-1 digest of the byte ranges. Any
// other attached content would make a good signature that has nothing to do with the file.
func (c *computation) checkAttachedDigest(s *seal, sd *cms.SignedData, sigs []*ltv.Signature) error {
	attached, err := io.ReadAll(sd.Content())
	if err != nil {
		return err
	}
	digest, err := c.digest(s, pki.SHA1)
	for _, sig := range sigs {
		sig.Algorithms = append(sig.Algorithms, pki.SHA1.Algorithm())
		for _, t := range sig.Timestamps {
			t.Covers.Content = false
		}
		if !bytes.Equal(attached, digest) {
			sig.Break("digest-mismatch", "the content is not what was signed: its digest differs")
		} else if s.filter != filterSHA1 {
			sig.Note("vendor-variant", "the signature is labelled %s but made as %s", s.filter, filterSHA1)
		}
	}
	return err
}

// addArchivedStatus takes the CRLs and OCSP responses out of the revocation attribute. It is signed,
// so a time-stamp over the signature value proves them too.
func addArchivedStatus(sig *ltv.Signature, info *cms.Signer) {
	var data pki.Data
	for _, value := range info.Signed.Values(oidRevocationArchival) {
		r := value.Reader()
		for _, tag := range []ber.Tag{ber.Context(0), ber.Context(1)} {
			for _, item := range r.Optional(tag).Reader().Enter(ber.Sequence).Rest() {
				_ = data.Add(item.Raw) // what cannot be read is reported as missing, where it is needed
			}
		}
	}
	sig.Data.Merge(data)
	for _, t := range sig.Timestamps {
		if t.Covers.Signature {
			t.Covers.Data.Merge(data)
		}
	}
}

// checkRSA follows ISO 32000-1, clause 12.8.3.2: a bare PKCS #1 value, with the certificates in the
// dictionary. Only the value itself tells which of the permitted hashes was used.
func (c *computation) checkRSA(s *seal, sig *ltv.Signature) error {
	certificates, ok := s.dict["Cert"].(pdf.Array)
	if !ok {
		certificates = pdf.Array{s.dict["Cert"]}
	}
	for i, v := range certificates {
		der, _ := pdf.Bytes(v)
		der, _ = unpad(der)
		if cert, err := pki.ParseCertificate(der); err == nil {
			if sig.Data.Certificates = append(sig.Data.Certificates, cert); i == 0 {
				sig.Signer = cert
			}
		}
	}
	if sig.Signer == nil {
		sig.Skip("signer-not-found", "the signer's certificate is missing or cannot be read")
		return nil
	}
	value := ber.NewReader(s.contents).Octets()
	for _, h := range []pki.Hash{pki.SHA1, pki.SHA256, pki.SHA384, pki.SHA512, pki.RIPEMD160} {
		digest, err := c.digest(s, h)
		if err != nil {
			return err
		}
		scheme, key := pki.Scheme{Family: pki.RSAPKCS1, Hash: h}, sig.Signer.PublicKey
		switch variant, err := key.VerifyDigest(scheme, digest, value); {
		case errors.Is(err, pki.ErrMismatch):
			continue
		case err != nil:
			sig.Skip("unsupported-algorithm", "the signature value cannot be checked: %v", err)
		case variant != "":
			sig.Note("vendor-variant", "%s", variant)
		}
		sig.Algorithms = slices.Concat([]pki.Algorithm{h.Algorithm()}, scheme.Algorithms(key))
		return nil
	}
	sig.Break("signature-mismatch", "the signature value does not match the content and the key of %s", sig.Signer.Name())
	return nil
}
