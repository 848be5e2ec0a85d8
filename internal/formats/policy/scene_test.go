package policy_test

import (
	"bytes"
	"slices"
	"testing"
	"time"

	"example.com/archived/internal/ber"
	"example.com/archived/internal/cms"
	"example.com/archived/internal/formats/cades"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/cmssig"
	"example.com/archived/internal/pki/ltv"
	"example.com/archived/internal/pki/pkitest"
	"example.com/archived/internal/pki/sigpolicy"
	"example.com/archived/internal/pki/sigpolicy/policytest"
	"example.com/archived/internal/pki/verdict"
)

const (
	day  = 24 * time.Hour
	idAA = "1.2.840.113549.1.9.16.2."

	oidECDSAWithSHA256 = "1.2.840.10045.4.3.2"
	oidECDSAWithSHA384 = "1.2.840.10045.4.3.3"
	oidECKey           = "1.2.840.10045.2.1"
)

var start = pkitest.Date(2030, 1, 1)

// scene is a signature that is valid unless a test changes how it is made or judged. The signer is
// under a CA under the root, and the time-stamp authority under the root.
type scene struct {
	t      testing.TB
	pki    *pkitest.PKI
	ca     *pkitest.CA
	signer *pki.Signer
	// tsa is nil for no time-stamp.
	tsa    *pkitest.TSA
	policy sigpolicy.Policy
	rules  *sigpolicy.Rules // the common ones

	claimed          time.Time
	signed           [][]byte
	unsigned         map[string][]byte
	named, embedded  []*pki.Certificate
	digest           func(*sigpolicy.Policy, pki.Hash) []byte
	enclosed, unheld bool

	// archiveAfter, unless zero, is the time from signing to an archive time-stamp.
	archiveAfter time.Duration
	// wait is the time from signing to judging. Status is issued at its end, unless data gives it.
	wait    time.Duration
	data    func() pki.Data
	options ltv.Options
}

func newScene(t testing.TB) *scene {
	p := pkitest.New(t, start)
	s := &scene{t: t, pki: p, ca: p.Root.NewCA("CA"), tsa: p.Root.NewTSA("TSA"), claimed: start, wait: 2 * day, unsigned: map[string][]byte{}}
	s.use(s.ca.NewSigner("Signer"))
	s.policy = sigpolicy.Policy{
		NotBefore: start.Add(-100 * day), NotAfter: start.Add(100 * day), FieldOfApplication: "Tests",
		Issuer: []sigpolicy.GeneralName{policytest.Directory(p.Root.Certificate().Subject)},
	}
	s.rules, s.digest = &s.policy.Common, (*sigpolicy.Policy).Digest
	return s
}

func (s *scene) use(signer *pki.Signer) {
	s.signer, s.named, s.embedded = signer, signer.Chain, signer.Chain
}

func (s *scene) sign(oid string, value []byte) {
	s.signed = append(s.signed, cms.EncodeAttribute(oid, value))
}

// trustPoint makes the CA the signer's only trust point, and returns it for limits to be set.
func (s *scene) trustPoint(ca *pkitest.CA) *sigpolicy.TrustPoint {
	either := sigpolicy.RevocationCheck{By: sigpolicy.ByEither}
	s.rules.Certificate = &sigpolicy.CertificateCondition{
		TrustPoints: []sigpolicy.TrustPoint{{Certificate: ca.Certificate()}}, Revocation: sigpolicy.Revocation{End: either, CA: either},
	}
	return &s.rules.Certificate.TrustPoints[0]
}

// demandStamp makes the signature time-stamp mandatory, under the condition that it returns.
func (s *scene) demandStamp() *sigpolicy.TimestampCondition {
	s.rules.Signer, s.rules.Timestamp = &sigpolicy.SignerRules{Unsigned: []string{sigpolicy.OIDSignatureStamp}}, &sigpolicy.TimestampCondition{}
	return s.rules.Timestamp
}

func (s *scene) signature(p *sigpolicy.Policy) []byte {
	notice := ber.Seq(ber.EncodeOID("1.2.840.113549.1.9.16.5.2"), ber.Seq(text("Read me")))
	s.sign(idAA+"15", ber.Seq(ber.EncodeOID(p.OID), ber.Seq(pki.SHA256.Marshal(), ber.Encode(ber.OctetString, s.digest(p, pki.SHA256))), ber.Seq(notice)))
	if !s.claimed.IsZero() {
		s.sign(cms.OIDSigningTime, ber.EncodeTime(s.claimed))
	}
	sd := must(cms.Parse(must(cmssig.Sign(s.signer, cms.OIDData, []byte("content"), cmssig.SignOptions{Attributes: s.signed, Named: s.named, Embedded: s.embedded}))))
	if s.tsa != nil {
		s.unsigned[sigpolicy.OIDSignatureStamp] = must(s.tsa.Stamp(s.t.Context(), pki.SHA256, pki.SHA256.Sum(sd.Signers[0].Signature))).Raw
	}
	if s.enclosed {
		s.unsigned["0.4.0.19122.1.3"] = ber.Seq(ber.EncodeOID("2.999.3"), ber.Encode(ber.OctetString, p.Raw))
	}
	for oid, value := range s.unsigned {
		if err := sd.Signers[0].AddUnsigned(oid, value); err != nil {
			s.t.Fatal(err)
		}
	}
	return must(sd.Bytes())
}

func (s *scene) judge() verdict.Report {
	p := policytest.Make(s.t, s.policy)
	p.ListedUntil = s.policy.ListedUntil
	der, o := s.signature(p), s.options
	if s.archiveAfter > 0 {
		s.pki.Advance(s.archiveAfter)
		var upgraded bytes.Buffer
		must(cades.Upgrade(s.t.Context(), &upgraded, bytes.NewReader(der), int64(len(der)),
			ltv.UpgradeOptions{Options: ltv.Options{Trust: s.pki.Trust(), Source: s.pki}, Clock: s.pki.Now, Stamper: s.tsa}))
		der = upgraded.Bytes()
	}
	if o.At = s.pki.Advance(s.wait); o.Trust == nil {
		o.Trust = s.pki.Trust()
	}
	if !s.unheld {
		o.Policies = append(o.Policies, p)
	}
	if s.data != nil {
		o.Data = s.data()
	} else {
		o.Source = s.pki
	}
	o.Data.Certificates = slices.Concat(o.Data.Certificates, s.signer.Chain)
	return must(cades.Verify(s.t.Context(), bytes.NewReader(der), int64(len(der)), o))
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func pick[T any](first bool, a, b T) T {
	if first {
		return a
	}
	return b
}

func text(s string) []byte { return ber.Encode(ber.UTF8String, []byte(s)) }

func certificatePolicy(oid string) pkitest.Option {
	return pkitest.Extension(pki.OIDPolicies, false, ber.Seq(ber.Seq(ber.EncodeOID(oid))))
}

func under(c *pki.Certificate) []sigpolicy.Subtree {
	return []sigpolicy.Subtree{{Base: policytest.Directory(c.Subject)}}
}

// algorithms permits P-256 with SHA-256 to every role but one, which gets the given list.
func algorithms(role sigpolicy.Role, list ...sigpolicy.AlgorithmEntry) *sigpolicy.AlgorithmConstraints {
	var c sigpolicy.AlgorithmConstraints
	for i := range c {
		c[i] = []sigpolicy.AlgorithmEntry{{OID: oidECDSAWithSHA256, MinBits: 256}}
	}
	c[role] = list
	return &c
}

func roles(name string) []byte {
	return ber.Seq(ber.Seq(ber.EncodeOID(sigpolicy.OIDRole), ber.Encode(ber.Set, text(name))))
}

// certify adds an attribute certificate for the holder, and returns it.
func (s *scene) certify(authority *pki.Signer, holder *pki.Certificate) []byte {
	names := func(n pki.Name) []byte { return ber.Seq(ber.Encode(ber.Context(4), n.Raw)) }
	tbs := ber.Seq(ber.EncodeInt(1), ber.Seq(ber.Encode(ber.Context(0), names(holder.Issuer), ber.EncodeBigInt(holder.Serial))),
		ber.Encode(ber.Context(0), names(authority.Certificate().Subject)), authority.Scheme.Marshal(), ber.EncodeInt(7),
		ber.Seq(ber.EncodeGeneralizedTime(start.Add(-day)), ber.EncodeGeneralizedTime(start.Add(30*day))), roles("clerk"))
	der := ber.Seq(tbs, authority.Scheme.Marshal(), ber.EncodeBits(must(authority.Sign(tbs))))
	s.sign(idAA+"18", ber.Seq(ber.Encode(ber.Context(1), der)))
	s.embedded = slices.Concat(s.embedded, authority.Chain)
	return der
}

// certified demands a certified role, of which no revocation is checked, from an authority it returns.
func (s *scene) certified() *pkitest.CA {
	s.rules.Attribute = &sigpolicy.AttributeCondition{Mandated: true, How: sigpolicy.Certified, Revocation: &sigpolicy.Revocation{
		End: sigpolicy.RevocationCheck{By: sigpolicy.NoCheck}, CA: sigpolicy.RevocationCheck{By: sigpolicy.ByEither},
	}}
	return s.pki.Root.NewCA("Attribute authority")
}
