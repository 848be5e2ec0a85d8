package cades

import (
	"context"
	"fmt"
	"io"
	"slices"

	"example.com/archived/internal/ber"
	"example.com/archived/internal/cms"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/cmssig"
	"example.com/archived/internal/pki/ltv"
	"example.com/archived/internal/pki/verdict"
)

var stampKinds = map[string]string{
	oidSignatureStamp:  ltv.KindSignature,
	oidSigAndRefsStamp: ltv.KindSigAndRefs,
	oidRefsOnlyStamp:   ltv.KindRefsOnly,
	oidArchiveV1:       ltv.KindArchive + "-v1",
	oidArchiveV2:       ltv.KindArchive + "-v2",
	oidArchiveV3:       ltv.KindArchive + "-v3",
}

// file is a signature file with everything in it computed.
type file struct {
	ctx     context.Context
	sd      *cms.SignedData
	content *content // nil if it is detached and was not found
	signers []*signer
	memory  *memory

	// certificates and revocations hold the parsed form of each item of the two sets of sd.
	certificates, revocations []pki.Data
	stored                    pki.Data // all of those
	outside                   pki.Data
	signerCount, stampCount   int
}

// signer is a SignerInfo: one of the file's own, or a countersignature.
type signer struct {
	*cms.Signer
	file    *file
	sig     *ltv.Signature
	message cmssig.Message
	depth   int // 0 unless it is a countersignature
	named   []cmssig.CertID
	values  pki.Data // in its own unsigned attributes
	stamps  []*stamp // in the order of sig.Timestamps
	// holds has, for each value of each unsigned attribute, what a time-stamp over that value covers.
	holds [][]ltv.Coverage
}

// stamp is a time-stamp with its place among the unsigned attributes.
type stamp struct {
	*ltv.Timestamp
	oid              string
	attribute, value int // -1 for a content time-stamp, which is signed
	wrapped          bool
}

func open(ctx context.Context, r io.ReaderAt, size int64, opts ltv.Options) (*file, error) {
	sd, err := cms.Read(r, size)
	if err != nil {
		return nil, err
	}
	if len(sd.Signers) == 0 {
		return nil, fmt.Errorf("%w: it has no signer", cms.ErrUnsupported)
	}
	c, err := findContent(ctx, sd, opts)
	if err != nil {
		return nil, err
	}
	return read(ctx, sd, c, opts.Data, &memory{})
}

func read(ctx context.Context, sd *cms.SignedData, c *content, outside pki.Data, m *memory) (*file, error) {
	f := &file{ctx: ctx, sd: sd, content: c, outside: outside, memory: m}
	f.certificates = f.readItems(sd.Certificates, cmssig.AddCertificate)
	f.revocations = f.readItems(sd.CRLs, cmssig.AddRevocation)
	for _, info := range sd.Signers {
		s := &signer{Signer: info, file: f, message: cmssig.Message{Type: sd.ContentType}}
		if c != nil {
			s.message = c.message()
		}
		if err := s.read(f.stored); err != nil {
			return nil, err
		}
		s.describeContent()
		s.sig.Profiles = s.profiles()
		f.signers = append(f.signers, s)
	}
	if c != nil && c.err != nil {
		return nil, c.err
	}
	return f, ctx.Err()
}

func (f *file) readItems(set cms.Set, add func(*pki.Data, ber.Element)) []pki.Data {
	each := make([]pki.Data, len(set.Items))
	for i, item := range set.Items {
		add(&each[i], item)
		f.stored.Append(each[i])
	}
	return each
}

func (f *file) signatures() []*ltv.Signature {
	sigs := make([]*ltv.Signature, len(f.signers))
	for i, s := range f.signers {
		sigs[i] = s.sig
	}
	return sigs
}

func (f *file) withinLimits() error {
	if f.signerCount > MaxSigners || f.stampCount > MaxTimestamps {
		return fmt.Errorf("%w: it has more than %d signers or %d time-stamps", cms.ErrUnsupported, MaxSigners, MaxTimestamps)
	}
	if int64(f.stampCount)*f.sd.EnvelopeSize > maxStampedBytes {
		return fmt.Errorf("%w: its time-stamps would have more than %d GiB hashed", cms.ErrUnsupported, maxStampedBytes>>30)
	}
	return f.ctx.Err()
}

// read fills s.sig. inherited is the validation data of the file and of the signers above s.
func (s *signer) read(inherited pki.Data) error {
	s.file.signerCount++
	if s.depth > MaxCountersignatureDepth {
		return fmt.Errorf("%w: countersignatures are nested more than %d deep", cms.ErrUnsupported, MaxCountersignatureDepth)
	}
	s.sig = &ltv.Signature{Integrity: verdict.Sound(), Value: s.Signature}
	s.sig.Data.Append(inherited)
	s.readValues()
	if err := s.readStamps(); err != nil {
		return err
	}
	if err := s.readCountersignatures(); err != nil {
		return err
	}
	s.checkValue()
	s.readSignedAttributes()
	s.readForm()
	for _, t := range s.stamps {
		if err := s.file.ctx.Err(); err != nil {
			return err
		}
		s.checkImprint(t)
	}
	s.sig.Level = s.level()
	return nil
}

func (s *signer) readValues() {
	s.holds = make([][]ltv.Coverage, len(s.Unsigned))
	for i, a := range s.Unsigned {
		s.holds[i] = make([]ltv.Coverage, len(a.Values))
		for j, value := range a.Values {
			s.holds[i][j].Data = cmssig.AttributeData(a.Type, value)
			s.values.Append(s.holds[i][j].Data)
		}
	}
	s.sig.Data.Append(s.values)
}

func (s *signer) readStamps() error {
	for _, value := range s.Signed.Values(oidContentStamp) {
		if err := s.addStamp(ltv.KindContent, value, &stamp{oid: oidContentStamp, attribute: -1, value: -1}); err != nil {
			return err
		}
	}
	for i, a := range s.Unsigned {
		for j, value := range a.Values {
			if kind := stampKinds[a.Type]; kind != "" {
				t := &stamp{oid: a.Type, attribute: i, value: j}
				if err := s.addStamp(kind, value, t); err != nil {
					return err
				}
				s.holds[i][j].Timestamps = []*ltv.Timestamp{t.Timestamp}
			}
		}
	}
	if s.Unsigned.Has(oidInternalRecord, oidExternalRecord, oidLongTermValidation) {
		t := &stamp{Timestamp: &ltv.Timestamp{Kind: "evidence-record"}, attribute: -1, value: -1}
		t.Skip("unsupported", "evidence records and long-term-validation attributes inside a signature are not checked")
		s.stamps, s.sig.Timestamps = append(s.stamps, t), append(s.sig.Timestamps, t.Timestamp)
	}
	return s.file.withinLimits()
}

func (s *signer) addStamp(kind string, value ber.Element, t *stamp) error {
	s.file.stampCount++
	if err := s.file.withinLimits(); err != nil {
		return err
	}
	der := value.Raw
	if t.wrapped = value.Tag&^ber.Constructed == ber.OctetString; t.wrapped {
		der = ber.NewReader(der).Octets()
	}
	t.Timestamp = s.file.memory.timestamp(kind, der)
	if t.wrapped {
		t.Note("vendor-variant", "the token is wrapped in an OCTET STRING")
	}
	if t.isStamped() {
		t.Note("nested-timestamp", "the token carries time-stamps of its own, which are neither checked nor relied on")
	}
	if t.oid == oidSignatureStamp && len(s.Unsigned[t.attribute].Values) > 1 {
		t.Note("vendor-variant", "several tokens share one attribute")
	}
	s.stamps, s.sig.Timestamps = append(s.stamps, t), append(s.sig.Timestamps, t.Timestamp)
	return nil
}

// isStamped reports whether the token was itself extended like a signature.
func (t *stamp) isStamped() bool {
	return t.Token != nil && slices.ContainsFunc(t.Token.Unsigned, func(a cms.Attribute) bool { return stampKinds[a.Type] != "" })
}

// readCountersignatures follows RFC 5652, Section 11.4.
func (s *signer) readCountersignatures() error {
	for i, a := range s.Unsigned {
		if a.Type != cms.OIDCountersignature {
			continue
		}
		for j, value := range a.Values {
			sig, err := s.readCountersignature(value)
			if err != nil {
				return err
			}
			sig.Covers = []string{"the value of the signature that holds it"}
			s.holds[i][j].Countersignatures = []*ltv.Signature{sig}
			s.sig.Countersignatures = append(s.sig.Countersignatures, sig)
		}
	}
	return nil
}

func (s *signer) readCountersignature(value ber.Element) (*ltv.Signature, error) {
	info, err := cms.ParseSigner(value)
	if err != nil {
		sig := &ltv.Signature{Level: "B"}
		sig.Break("malformed", "the countersignature cannot be read: %v", err)
		s.file.signerCount++
		return sig, s.file.withinLimits()
	}
	counter := &signer{Signer: info, file: s.file, message: cmssig.Bytes("", s.Signature), depth: s.depth + 1}
	err = counter.read(s.sig.Data)
	return counter.sig, err
}

func (s *signer) checkValue() {
	verify := s.file.memory.verify
	if s.depth > 0 {
		verify = cmssig.Verify
	}
	r := verify(s.Signer, s.message, slices.Concat(s.sig.Held().Certificates, s.file.outside.Certificates))
	s.sig.Join(r.Integrity)
	s.sig.Signer, s.sig.Algorithms, s.named = r.Certificate, r.Algorithms, r.Named
	for _, id := range r.Named {
		s.sig.NamedPath = append(s.sig.NamedPath, ltv.Digest{Hash: id.Hash, Value: id.Digest})
	}
}

func (s *signer) readSignedAttributes() {
	if times := s.Signed.Values(cms.OIDSigningTime); len(times) > 0 {
		s.sig.ClaimedTime, _ = times[0].Time() // only a claim: a bad one is a profile finding
	}
	for i, value := range s.Signed.Values(oidPolicy) {
		policy, err := readPolicy(value)
		if s.sig.Policy = policy; err != nil || i > 0 {
			s.sig.Doubt("policy-unreadable", "the signature does not name one signature policy in a form that can be read")
		}
	}
}

func (s *signer) describeContent() {
	f := s.file
	if f.sd.Trailing > 0 {
		s.sig.Note("trailing-data", "%d bytes follow the signature in the file; nothing covers them", f.sd.Trailing)
	}
	if f.content != nil {
		s.sig.Covers = []string{f.content.describe()}
	} else if h, err := pki.ParseHash(s.DigestAlgorithm.Raw); err == nil && cmssig.MessageDigest(s.Signer) != nil {
		s.sig.MissingContent = []ltv.Digest{{Hash: h, Value: cmssig.MessageDigest(s.Signer)}}
	}
	for _, other := range f.sd.Signers {
		if other.Unsigned.Has(oidInternalRecord, oidExternalRecord, oidLongTermValidation) {
			s.sig.NoUpgrade = "the file holds an evidence record or long-term-validation attribute, which any addition could break"
		}
	}
}

// level names the form by the attributes that are present. The baseline level LT counts as XL.
func (s *signer) level() string {
	switch has := s.Unsigned.Has; {
	case has(oidArchiveV1, oidArchiveV2, oidArchiveV3):
		return "A"
	case !has(oidSignatureStamp, oidSigAndRefsStamp):
		return "B"
	case len(s.sig.Data.CRLs)+len(s.sig.Data.OCSP) > 0:
		return "XL"
	case has(oidSigAndRefsStamp, oidRefsOnlyStamp):
		return "X"
	case has(oidCertificateRefs) && has(oidRevocationRefs):
		return "C"
	}
	return "T"
}
