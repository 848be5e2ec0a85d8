package policy_test

import (
	"crypto/elliptic"
	"encoding/hex"
	"slices"
	"strings"
	"testing"
	"time"

	"example.com/archived/internal/ber"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/pkitest"
	"example.com/archived/internal/pki/sigpolicy"
	"example.com/archived/internal/pki/sigpolicy/policytest"
	"example.com/archived/internal/pki/verdict"
)

const invalid, indeterminate = verdict.Invalid, verdict.Indeterminate

// ruleCases has, for each rule, a set-up that meets it if ok is set and otherwise breaks only it.
var ruleCases = []struct {
	name   string
	status verdict.Status
	code   string
	setUp  func(s *scene, ok bool)
}{
	{"held", indeterminate, "policy-not-held", func(s *scene, ok bool) { s.unheld = !ok }},
	{"hash", indeterminate, "policy-hash-mismatch", func(s *scene, ok bool) {
		s.digest = pick(ok, s.digest, func(_ *sigpolicy.Policy, h pki.Hash) []byte { return h.Sum(nil) })
	}},
	{"hash for CMS", indeterminate, "policy-hash-swapped", func(s *scene, ok bool) {
		s.digest = pick(ok, s.digest, (*sigpolicy.Policy).FileDigest)
	}},
	{"zero hash", indeterminate, "policy-not-held", func(s *scene, ok bool) {
		s.digest, s.unheld = func(*sigpolicy.Policy, pki.Hash) []byte { return []byte{0} }, !ok
	}},
	{"policy store", indeterminate, "policy-not-held", func(s *scene, ok bool) { s.unheld, s.enclosed = true, ok }},
	{"policy in the container", indeterminate, "policy-not-held", func(s *scene, ok bool) {
		s.unheld, s.options.PolicyFiles = true, [][]byte{[]byte("junk"), pick(ok, policytest.Make(s.t, s.policy).Raw, nil)}
	}},
	{"unknown extension", indeterminate, "policy-not-understood", func(s *scene, ok bool) {
		s.policy.Extensions = pick(ok, nil, []sigpolicy.Extension{{OID: "2.999.9"}})
	}},

	{"period: start", invalid, "policy-period", func(s *scene, ok bool) { s.policy.NotBefore = start.Add(pick(ok, 0, time.Second)) }},
	{"period: end", invalid, "policy-period", func(s *scene, ok bool) { s.policy.NotAfter = start.Add(pick(ok, 0, -time.Second)) }},
	{"period: early termination", invalid, "policy-period", func(s *scene, ok bool) { s.policy.ListedUntil = start.Add(pick(ok, day, -day)) }},
	{"period: proof of age", indeterminate, "policy-period", func(s *scene, ok bool) {
		s.policy.NotAfter, s.tsa = start.Add(day), pick(ok, s.tsa, nil)
	}},

	{"content inside", invalid, "policy-content-place", func(s *scene, ok bool) { s.rules.Signer = &sigpolicy.SignerRules{Detached: new(!ok)} }},
	{"signed attribute", invalid, "policy-signed-attribute", func(s *scene, ok bool) {
		s.rules.Signer = &sigpolicy.SignerRules{Signed: []string{idAA + "12", "1.2.840.113549.1.9.5"}} // version 2 meets the first
		s.claimed = pick(ok, start, time.Time{})
	}},
	{"unsigned attribute", invalid, "policy-unsigned-attribute", func(s *scene, ok bool) { s.demandStamp(); s.tsa = pick(ok, s.tsa, nil) }},
	{"verifier's attribute", indeterminate, "policy-verifier-attribute", func(s *scene, ok bool) {
		s.rules.Signer, s.tsa = &sigpolicy.SignerRules{Verifier: []string{sigpolicy.OIDSignatureStamp}}, pick(ok, s.tsa, nil)
	}},
	{"path named", invalid, "policy-certificate-reference", func(s *scene, ok bool) {
		s.rules.Signer, s.named = &sigpolicy.SignerRules{References: sigpolicy.FullPath}, s.named[:pick(ok, 2, 1)]
	}},
	{"signer carried", invalid, "policy-certificate-absent", func(s *scene, ok bool) {
		s.rules.Signer, s.embedded = &sigpolicy.SignerRules{Certificates: sigpolicy.SignerOnly}, pick(ok, s.embedded[:1], s.embedded[1:])
	}},
	{"path carried", invalid, "policy-certificate-absent", func(s *scene, ok bool) {
		s.rules.Signer, s.embedded = &sigpolicy.SignerRules{Certificates: sigpolicy.FullPath}, s.embedded[:pick(ok, 2, 1)]
	}},

	{"trust point", invalid, "policy-trust-point", func(s *scene, ok bool) { s.trustPoint(pick(ok, s.ca, s.pki.NewRoot("Other"))) }},
	{"trust point above the anchor", indeterminate, "policy-trust-point", func(s *scene, ok bool) {
		s.trustPoint(pick(ok, s.pki.Root, s.pki.NewRoot("Other")))
		s.tsa, s.options.Trust = nil, pki.NewTrust(s.ca.Certificate())
	}},
	{"trust point grants no trust", indeterminate, pki.CodeNoAnchor, func(s *scene, ok bool) {
		s.trustPoint(s.pki.Root)
		s.options.Trust = pick(ok, nil, pki.NewTrust())
	}},
	{"path length", invalid, "policy-path-constraint", func(s *scene, ok bool) { s.trustPoint(s.pki.Root).PathLength = new(pick(ok, 1, 0)) }},
	{"certificate policy", invalid, "policy-path-constraint", func(s *scene, ok bool) {
		s.trustPoint(s.pki.Root).Policies = []string{"2.999.20", "2.999.21"}
		s.use(s.ca.NewSigner("Signer", certificatePolicy(pick(ok, "2.999.21", "2.999.22"))))
	}},
	{"explicit policy", invalid, "policy-path-constraint", func(s *scene, ok bool) {
		point := s.trustPoint(s.pki.Root)
		point.Policies, point.RequireExplicitPolicy = []string{"2.999.20"}, new(pick(ok, 1, 0))
		s.use(s.ca.NewSigner("Signer", certificatePolicy("2.999.20")))
	}},
	{"policy mapping", invalid, "policy-path-constraint", func(s *scene, ok bool) {
		point := s.trustPoint(s.pki.Root)
		point.Policies, point.InhibitPolicyMapping = []string{"2.999.20"}, new(pick(ok, 1, 0))
		mapping := pkitest.Extension(pki.OIDPolicyMappings, false, ber.Seq(ber.Seq(ber.EncodeOID("2.999.20"), ber.EncodeOID("2.999.21"))))
		s.use(s.pki.Root.NewCA("Mapper", certificatePolicy("2.999.20"), mapping).NewSigner("Signer", certificatePolicy("2.999.21")))
	}},
	{"permitted names", invalid, "policy-path-constraint", func(s *scene, ok bool) {
		s.trustPoint(s.ca).Names, s.tsa = &sigpolicy.NameConstraints{Permitted: under(pick(ok, s.signer, s.tsa.Signer).Certificate())}, nil
	}},
	{"excluded names", invalid, "policy-path-constraint", func(s *scene, ok bool) {
		s.trustPoint(s.ca).Names, s.tsa = &sigpolicy.NameConstraints{Excluded: under(pick(ok, s.tsa.Signer, s.signer).Certificate())}, nil
	}},

	{"signer by CRL", indeterminate, "policy-revocation", func(s *scene, ok bool) { s.revocation(sigpolicy.ByCRL, ok, !ok) }},
	{"signer by OCSP", indeterminate, "policy-revocation", func(s *scene, ok bool) { s.revocation(sigpolicy.ByOCSP, !ok, ok) }},
	{"signer by both", indeterminate, "policy-revocation", func(s *scene, ok bool) { s.revocation(sigpolicy.ByBoth, true, ok) }},
	{"signer by either", indeterminate, pki.CodeNoStatus, func(s *scene, ok bool) { s.revocation(sigpolicy.ByEither, false, ok) }},
	{"signer by another method", indeterminate, "policy-not-understood", func(s *scene, ok bool) {
		s.revocation(pick(ok, sigpolicy.ByCRL, sigpolicy.ByOther), true, true)
	}},
	{"no check, but only by a held policy", indeterminate, pki.CodeNoStatus, func(s *scene, ok bool) {
		s.revocation(sigpolicy.NoCheck, false, false)
		s.enclosed, s.unheld = true, !ok
	}},
	{"no check, but a known revocation counts", indeterminate, pki.CodeRevoked, func(s *scene, ok bool) {
		s.revocation(sigpolicy.NoCheck, !ok, false)
		s.ca.Revoke(s.signer.Certificate(), start.Add(-time.Minute), pki.ReasonKeyCompromise)
	}},
	{"CA revocation", indeterminate, "policy-revocation", func(s *scene, ok bool) {
		s.revocation(sigpolicy.ByCRL, true, false)
		s.rules.Certificate.Revocation.CA.By = pick(ok, sigpolicy.ByCRL, sigpolicy.ByOCSP)
	}},

	{"caution period: running", indeterminate, "policy-caution-period", func(s *scene, ok bool) {
		s.demandStamp().Caution, s.wait = &sigpolicy.Delta{Hours: 23, Minutes: 59, Seconds: 60}, pick(ok, day, day-time.Second)
	}},
	{"caution period: status since", indeterminate, "policy-caution-period", func(s *scene, ok bool) {
		s.demandStamp().Caution = &sigpolicy.Delta{Days: 1}
		s.data = func() pki.Data {
			return pki.Data{CRLs: []*pki.CRL{s.pki.Root.CRL(start), s.ca.CRL(start.Add(pick(ok, time.Minute, -time.Minute)))}}
		}
	}},
	{"time-stamp delay", invalid, "policy-timestamp-delay", func(s *scene, ok bool) {
		s.demandStamp().Delay = &sigpolicy.Delta{Minutes: 10}
		s.pki.Advance(pick(ok, 10*time.Minute, 11*time.Minute))
	}},
	{"time-stamp delay: no time-stamp", indeterminate, "policy-timestamp-delay", func(s *scene, ok bool) {
		s.rules.Timestamp, s.tsa = &sigpolicy.TimestampCondition{Delay: &sigpolicy.Delta{Days: 9}}, pick(ok, s.tsa, nil)
	}},
	{"TSA trust point", invalid, "policy-timestamp", func(s *scene, ok bool) {
		s.demandStamp().TrustPoints = []sigpolicy.TrustPoint{{Certificate: pick(ok, s.pki.Root, s.ca).Certificate()}}
	}},
	{"TSA under the signer's trust point", invalid, "policy-timestamp", func(s *scene, ok bool) {
		s.demandStamp()
		s.trustPoint(pick(ok, s.pki.Root, s.ca))
	}},
	{"TSA names", invalid, "policy-timestamp", func(s *scene, ok bool) {
		s.demandStamp().Names = &sigpolicy.NameConstraints{Permitted: under(pick(ok, s.tsa.Signer, s.signer).Certificate())}
	}},
	{"TSA revocation", indeterminate, "policy-timestamp", func(s *scene, ok bool) {
		s.revocation(sigpolicy.ByCRL, true, false)
		s.demandStamp().Revocation = &sigpolicy.Revocation{End: sigpolicy.RevocationCheck{By: pick(ok, sigpolicy.ByCRL, sigpolicy.ByOCSP)}}
	}},
	{"later time-stamp, later policy", invalid, "policy-timestamp", func(s *scene, ok bool) {
		s.demandStamp()
		later := s.policy
		later.OID, later.Common = "2.999.10.2", sigpolicy.Rules{Algorithms: algorithms(sigpolicy.TimestampAuthority, sigpolicy.AlgorithmEntry{OID: oidECKey, MinBits: pick(ok, 256, 384)})}
		s.options.Policies, s.policy.NotAfter = append(s.options.Policies, policytest.Make(s.t, later)), start.Add(day)
		s.rules.Signer.Unsigned, s.archiveAfter = []string{idAA + "27"}, 2*day // any version meets it
	}},

	{"signature algorithm", invalid, "policy-algorithm", func(s *scene, ok bool) {
		s.rules.Algorithms = algorithms(sigpolicy.Signer, sigpolicy.AlgorithmEntry{OID: oidECDSAWithSHA384}, sigpolicy.AlgorithmEntry{OID: pki.SHA256.OID()})
		s.use(s.ca.NewSigner("Signer", pkitest.Hash(pick(ok, pki.SHA384, pki.SHA256))))
	}},
	{"hash algorithm", invalid, "policy-algorithm", func(s *scene, ok bool) {
		s.rules.Algorithms = algorithms(sigpolicy.Signer, sigpolicy.AlgorithmEntry{OID: oidECKey}, sigpolicy.AlgorithmEntry{OID: pki.SHA512.OID()})
		s.use(s.ca.NewSigner("Signer", pkitest.Hash(pick(ok, pki.SHA512, pki.SHA256))))
	}},
	{"key length", invalid, "policy-algorithm", func(s *scene, ok bool) {
		s.rules.Algorithms = algorithms(sigpolicy.Signer, sigpolicy.AlgorithmEntry{OID: oidECKey}, sigpolicy.AlgorithmEntry{OID: oidECDSAWithSHA256, MinBits: 384})
		s.use(s.ca.NewSigner("Signer", pkitest.Curve(pick(ok, elliptic.P384(), elliptic.P256())), pkitest.Hash(pki.SHA256)))
	}},
	{"algorithm of the signer's issuer", invalid, "policy-algorithm", func(s *scene, ok bool) {
		s.rules.Algorithms, s.tsa = algorithms(sigpolicy.EndEntityIssuer, sigpolicy.AlgorithmEntry{OID: oidECKey, MinBits: pick(ok, 256, 384)}), nil
	}},
	{"algorithm of a CA's issuer", invalid, "policy-algorithm", func(s *scene, ok bool) {
		s.rules.Algorithms = algorithms(sigpolicy.CAIssuer, sigpolicy.AlgorithmEntry{OID: oidECKey, MinBits: pick(ok, 256, 384)})
	}},
	{"algorithm of the TSA", invalid, "policy-timestamp", func(s *scene, ok bool) {
		s.demandStamp()
		s.rules.Algorithms = algorithms(sigpolicy.TimestampAuthority, sigpolicy.AlgorithmEntry{OID: oidECKey, MinBits: pick(ok, 256, 384)})
	}},
	{"the signer's list for all", invalid, "policy-algorithm", func(s *scene, ok bool) {
		s.rules.Algorithms = &sigpolicy.AlgorithmConstraints{{{OID: oidECDSAWithSHA256}}}
		s.use(s.pki.Root.NewCA("CA 2", pkitest.Hash(pick(ok, pki.SHA256, pki.SHA512))).NewSigner("Signer"))
	}},
	{"algorithm of revocation data", indeterminate, "policy-algorithm", func(s *scene, ok bool) {
		s.rules.Algorithms = &sigpolicy.AlgorithmConstraints{{{OID: oidECDSAWithSHA256}}}
		s.ca.NewResponder("Responder", pkitest.NoCheck, pkitest.Hash(pick(ok, pki.SHA256, pki.SHA512)))
	}},

	{"commitment type", invalid, "policy-commitment", func(s *scene, ok bool) {
		s.policy.Commitments = []sigpolicy.CommitmentRule{{Types: []sigpolicy.CommitmentType{{OID: "2.999.30"}}}}
		s.sign(idAA+"16", ber.Seq(ber.EncodeOID(pick(ok, "2.999.30", "2.999.31"))))
	}},
	{"commitment demanded", invalid, "policy-commitment", func(s *scene, ok bool) {
		s.policy.Commitments = []sigpolicy.CommitmentRule{{Types: []sigpolicy.CommitmentType{{OID: "2.999.30"}, {OID: pick(ok, "", "2.999.31")}}}}
	}},
	{"too many sets of rules", indeterminate, pki.CodeTooComplex, func(s *scene, ok bool) {
		s.policy.Commitments = slices.Repeat([]sigpolicy.CommitmentRule{{Types: []sigpolicy.CommitmentType{{}}}}, pick(ok, 16, 17))
	}},
	{"rules of a commitment", invalid, "policy-content-place", func(s *scene, ok bool) {
		s.policy.Commitments = []sigpolicy.CommitmentRule{
			{Types: []sigpolicy.CommitmentType{{OID: "2.999.30"}}},
			{Types: []sigpolicy.CommitmentType{{OID: "2.999.31"}}, Rules: sigpolicy.Rules{Signer: &sigpolicy.SignerRules{Detached: new(true)}}},
		}
		s.sign(idAA+"16", ber.Seq(ber.EncodeOID(pick(ok, "2.999.30", "2.999.31"))))
	}},

	{"role demanded", invalid, "policy-role", func(s *scene, ok bool) {
		if s.rules.Attribute = (&sigpolicy.AttributeCondition{Mandated: true}); ok {
			s.sign("0.4.0.19122.1.1", ber.Seq(ber.Encode(ber.Context(0), roles("clerk"))))
		}
	}},
	{"role's value", invalid, "policy-role", func(s *scene, ok bool) {
		s.rules.Attribute = &sigpolicy.AttributeCondition{Values: []sigpolicy.Attribute{{Type: sigpolicy.OIDRole, Value: ber.Encode(ber.PrintableString, []byte("clerk"))}}}
		s.sign(idAA+"18", ber.Seq(ber.Encode(ber.Context(0), roles(pick(ok, "clerk", "judge")))))
	}},
	{"role's type", invalid, "policy-role", func(s *scene, ok bool) {
		s.rules.Attribute = &sigpolicy.AttributeCondition{Types: []string{pick(ok, sigpolicy.OIDRole, "2.5.4.12")}}
		s.sign(idAA+"18", ber.Seq(ber.Encode(ber.Context(0), roles("clerk"))))
	}},
	{"role certified", invalid, "policy-role", func(s *scene, ok bool) {
		if authority := s.certified(); ok {
			s.certify(authority.Signer, s.signer.Certificate())
		} else {
			s.sign(idAA+"18", ber.Seq(ber.Encode(ber.Context(0), roles("clerk"))))
		}
	}},
	{"role's holder", invalid, "policy-role", func(s *scene, ok bool) {
		s.certify(s.certified().Signer, pick(ok, s.signer, s.ca.NewSigner("Signer")).Certificate())
	}},
	{"role's signature", indeterminate, "policy-role", func(s *scene, ok bool) {
		authority, namesake := s.certified(), s.certified()
		s.certify(pick(ok, authority, namesake).Signer, s.signer.Certificate())
		s.embedded = slices.Concat(s.signer.Chain, authority.Chain)
	}},
	{"role's trust point", invalid, "policy-trust-point", func(s *scene, ok bool) {
		s.certify(s.certified().Signer, s.signer.Certificate())
		s.rules.Attribute.TrustPoints = []sigpolicy.TrustPoint{{Certificate: pick(ok, s.pki.Root, s.ca).Certificate()}}
	}},
	{"role's algorithm", invalid, "policy-algorithm", func(s *scene, ok bool) {
		s.certify(s.certified().Signer, s.signer.Certificate())
		s.rules.Algorithms = algorithms(sigpolicy.AttributeAuthority, sigpolicy.AlgorithmEntry{OID: oidECKey, MinBits: pick(ok, 256, 384)})
	}},
	{"role's revocation", indeterminate, "policy-revocation", func(s *scene, ok bool) {
		authority := s.certified()
		s.certify(authority.Signer, s.signer.Certificate())
		s.rules.Attribute.Revocation.End.By = sigpolicy.ByCRL
		s.data = func() pki.Data {
			now := s.pki.Now()
			return pki.Data{CRLs: []*pki.CRL{s.pki.Root.CRL(now), s.ca.CRL(now), authority.CRL(now)}[:pick(ok, 3, 2)]}
		}
	}},
}

// revocation demands a method for the signer, and gives a CRL, an OCSP response, both or neither.
func (s *scene) revocation(by sigpolicy.Method, crl, ocsp bool) {
	s.trustPoint(s.pki.Root)
	s.rules.Certificate.Revocation.End.By = by
	s.data = func() pki.Data {
		now := s.pki.Now()
		return pki.Data{
			CRLs: []*pki.CRL{s.pki.Root.CRL(now), s.ca.CRL(now)}[:pick(crl, 2, 1)],
			OCSP: pick(ocsp, []*pki.OCSPResponse{s.ca.OCSP(s.signer.Certificate(), now)}, nil),
		}
	}
}

func TestEachRuleMetAndBroken(t *testing.T) {
	for _, c := range ruleCases {
		t.Run(c.name, func(t *testing.T) {
			met, broken := newScene(t), newScene(t)
			c.setUp(met, true)
			if r := met.judge(); r.Status != verdict.Valid || !r.Signatures[0].Policy.Applied {
				t.Errorf("met: %s: %v", r.Status, r.Reasons)
			}
			c.setUp(broken, false)
			r := broken.judge()
			if r.Status != c.status || !r.Has(c.code) || !r.Intact {
				t.Errorf("broken: %s, want %s with %s: %v", r.Status, c.status, c.code, r.Reasons)
			}
			for _, reason := range r.Reasons {
				if strings.HasPrefix(reason.Code, "policy-") && !slices.Contains([]string{c.code, "policy-enclosed", "policy-ended"}, reason.Code) {
					t.Errorf("another rule is broken too: %v", reason)
				}
			}
			if !strings.HasPrefix(c.code, "policy-") {
				return
			}
			ignored := newScene(t)
			c.setUp(ignored, false)
			ignored.options.IgnorePolicy = true
			if r := ignored.judge(); r.Status != verdict.Valid || !r.Has("policy-ignored") {
				t.Errorf("by the default rules: %s: %v", r.Status, r.Reasons)
			}
		})
	}
}

func TestReportShowsThePolicy(t *testing.T) {
	s := newScene(t)
	s.tsa = nil
	r := s.judge()
	want := verdict.Policy{
		OID: policytest.OID, Hash: "sha256", Digest: hex.EncodeToString(policytest.Make(t, s.policy).StoredHash), Notice: "Read me",
		Source: verdict.PolicyHeld, FieldOfApplication: "Tests", End: s.policy.NotAfter, Applied: true,
	}
	if got := *r.Signatures[0].Policy; got != want {
		t.Errorf("got %+v, want %+v", got, want)
	}
	if d := r.ProtectedUntil; d.Cause != verdict.CausePolicy || !d.Time.Equal(want.End) {
		t.Errorf("without a time-stamp the policy's end is the deadline; got %+v", d)
	}
}

func TestOptionalTimestampOutsideThePolicyOnlyFailsToCount(t *testing.T) {
	s := newScene(t)
	s.trustPoint(s.ca)
	if r := s.judge(); r.Status != verdict.Valid || !r.Has("timestamp-not-counted") || !r.Signatures[0].ProvenTime.IsZero() {
		t.Errorf("%s: %v", r.Status, r.Reasons)
	}
}
