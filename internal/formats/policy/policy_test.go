package policy_test

import (
	"bytes"
	"encoding/hex"
	"encoding/xml"
	"errors"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"example.com/archived/internal/formats/policy"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/pkitest"
	"example.com/archived/internal/pki/sigpolicy"
	"example.com/archived/internal/pki/sigpolicy/policytest"
	"example.com/archived/internal/pki/verdict"
	"example.com/archived/internal/testenv"
)

// everyField returns a policy in which no optional field is absent.
func everyField(t testing.TB) *sigpolicy.Policy {
	root := pkitest.New(t, start).Root.Certificate()
	extensions := []sigpolicy.Extension{{OID: "2.999.9", Value: []byte{0xab}}}
	names := &sigpolicy.NameConstraints{
		Permitted: under(root),
		Excluded:  []sigpolicy.Subtree{{Base: sigpolicy.GeneralName{Form: sigpolicy.FormDNS, Text: "example.org"}, Minimum: new(1), Maximum: new(2)}},
	}
	points := []sigpolicy.TrustPoint{{Certificate: root, PathLength: new(3), Policies: []string{"2.999.20"}, Names: names, RequireExplicitPolicy: new(4), InhibitPolicyMapping: new(5)}}
	revocation := sigpolicy.Revocation{End: sigpolicy.RevocationCheck{By: sigpolicy.ByBoth}, CA: sigpolicy.RevocationCheck{By: sigpolicy.ByOther, Extensions: extensions}}
	return policytest.Make(t, sigpolicy.Policy{
		NotBefore: start, NotAfter: start.Add(day), FieldOfApplication: "a < b\x1b\u202e", Extensions: extensions, ValidationExtensions: extensions,
		Issuer: []sigpolicy.GeneralName{policytest.Directory(root.Subject), {Form: sigpolicy.FormURI, Text: "http://policy.example/p.der"}},
		Common: sigpolicy.Rules{
			Signer: &sigpolicy.SignerRules{
				Detached: new(true), Signed: []string{"2.999.1"}, Unsigned: []string{"2.999.2"}, Verifier: []string{"2.999.3"},
				References: sigpolicy.FullPath, Certificates: sigpolicy.SignerOnly, Extensions: extensions, VerifierExtensions: extensions,
			},
			Certificate: &sigpolicy.CertificateCondition{TrustPoints: points, Revocation: revocation},
			Timestamp: &sigpolicy.TimestampCondition{
				TrustPoints: points, Revocation: &revocation, Names: names,
				Caution: &sigpolicy.Delta{Seconds: 1, Minutes: 2, Hours: 3, Days: 4}, Delay: &sigpolicy.Delta{Minutes: 9},
			},
			Extensions: extensions,
		},
		Commitments: []sigpolicy.CommitmentRule{{
			Types: []sigpolicy.CommitmentType{{}, {OID: "2.999.30", FieldOfApplication: "Receipts", Semantics: "Received"}},
			Rules: sigpolicy.Rules{
				Attribute: &sigpolicy.AttributeCondition{
					Mandated: true, How: sigpolicy.ClaimedOrCertified, TrustPoints: points, Revocation: &revocation,
					Types: []string{"2.5.4.12"}, Values: []sigpolicy.Attribute{{Type: sigpolicy.OIDRole, Value: text("x")}},
				},
				Algorithms: algorithms(sigpolicy.TimestampAuthority, sigpolicy.AlgorithmEntry{OID: oidECKey, MinBits: 521, Extensions: extensions}),
			},
		}},
	})
}

func wellFormed(t *testing.T, text string) {
	t.Helper()
	for d := xml.NewDecoder(strings.NewReader(text)); ; {
		if _, err := d.Token(); errors.Is(err, io.EOF) {
			return
		} else if err != nil {
			t.Fatalf("the XER is not XML: %v", err)
		}
	}
}

func TestXERHasEveryField(t *testing.T) {
	p := everyField(t)
	xer := policy.XER(p)
	wellFormed(t, xer)
	xer = regexp.MustCompile(`\n *`).ReplaceAllString(xer, "")
	for _, want := range []string{
		"<SignaturePolicy><signPolicyHashAlg><algorithm>2.16.840.1.101.3.4.2.1</algorithm></signPolicyHashAlg><signPolicyInfo><signPolicyIdentifier>2.999.10.1<",
		"<GeneralName><uniformResourceIdentifier>http://policy.example/p.der<",
		"<fieldOfApplication>a &#x3C; b\ufffd&#x202E;<",
		"<signingPeriod><notBefore>20300101000000Z</notBefore><notAfter>20300102000000Z<",
		"<externalSignedData><true/></externalSignedData><mandatedSignedAttr><OBJECT_IDENTIFIER>2.999.1<",
		"<mandatedCertificateRef><fullPath/></mandatedCertificateRef><mandatedCertificateInfo><signerOnly/>",
		"<verifierRules><mandatedUnsignedAttr><OBJECT_IDENTIFIER>2.999.3<",
		"<pathLenConstraint>3</pathLenConstraint><acceptablePolicySet><CertPolicyId>2.999.20<",
		"<permittedSubtrees><GeneralSubtree><base><directoryName>",
		"<excludedSubtrees><GeneralSubtree><base><dNSName>example.org</dNSName></base><minimum>1</minimum><maximum>2<",
		"<requireExplicitPolicy>4</requireExplicitPolicy><inhibitPolicyMapping>5<",
		"<ttsRevReq><endCertRevReq><enuRevReq><bothCheck/></enuRevReq></endCertRevReq><caCerts><enuRevReq><other/></enuRevReq><exRevReq><SignPolExtn><extnID>2.999.9</extnID><extnValue>AB<",
		"<cautionPeriod><deltaSeconds>1</deltaSeconds><deltaMinutes>2</deltaMinutes><deltaHours>3</deltaHours><deltaDays>4<",
		"<signatureTimestampDelay><deltaSeconds>0</deltaSeconds><deltaMinutes>9<",
		"<CHOICE><empty/></CHOICE><CHOICE><recognizedCommitmentType><identifier>2.999.30</identifier><fieldOfApplication>Receipts</fieldOfApplication><semantics>Received<",
		"<attributeMandated><true/></attributeMandated><howCertAttribute><either/></howCertAttribute><attrCertificateTrustTrees>",
		"<AttributeType>2.5.4.12<", "<type>2.5.4.72</type><value>0C0178<",
		"<tsaCertAlgorithmConstraints><AlgAndLength><algID>1.2.840.10045.2.1</algID><minKeyLength>521</minKeyLength><other>",
		"<signPolicyHash>" + strings.ToUpper(hex.EncodeToString(p.Digest(pki.SHA256))),
	} {
		if !strings.Contains(xer, want) {
			t.Errorf("the XER lacks %s", want)
		}
	}
}

func TestCheck(t *testing.T) {
	good := policytest.Make(t, sigpolicy.Policy{NotBefore: start, FieldOfApplication: "Tests"}).Raw
	for name, c := range map[string]struct {
		der    []byte
		status verdict.Status
		intact bool
		code   string
	}{
		"good":       {good, verdict.Valid, true, "policy-unsigned"},
		"altered":    {bytes.Replace(good, []byte("Tests"), []byte("Texts"), 1), invalid, false, "digest-mismatch"},
		"cut short":  {good[:len(good)-1], invalid, false, "malformed"},
		"extensions": {everyField(t).Raw, indeterminate, true, "policy-not-understood"},
	} {
		if r, _ := policy.Check(c.der, start); !sigpolicy.Sniff(c.der) || r.Status != c.status || r.Intact != c.intact || !r.Has(c.code) {
			t.Errorf("%s: %+v", name, r)
		}
	}
	if sigpolicy.Sniff(pkitest.New(t, start).Root.Certificate().Raw) {
		t.Error("a certificate passes for a policy")
	}
}

func TestCorpusPoliciesMatchTheirOwnHash(t *testing.T) {
	paths, _ := filepath.Glob(filepath.Join(testenv.Shared(t, "corpus"), "*", "policy", "*.der"))
	if len(paths) == 0 {
		t.Fatal("the corpus has no policies")
	}
	for _, path := range paths {
		der := must(os.ReadFile(path))
		r, summary := policy.Check(der, start)
		if !r.Intact || r.Has("policy-hash-absent") || len(summary.Sections[0].Rules) == 0 {
			t.Fatalf("%s: %+v", path, r)
		}
		wellFormed(t, policy.XER(must(sigpolicy.Parse(der))))
	}
}

func FuzzPolicy(f *testing.F) {
	f.Add(everyField(f).Raw)
	f.Fuzz(func(t *testing.T, der []byte) {
		sigpolicy.Sniff(der)
		r, _ := policy.Check(der, start)
		p, err := sigpolicy.Parse(der)
		if err != nil && r.Status == verdict.Valid {
			t.Errorf("valid, although: %v", err)
		}
		if p != nil {
			wellFormed(t, policy.XER(p))
		}
	})
}

func FuzzAttributeCertificate(f *testing.F) {
	s := newScene(f)
	f.Add(s.certify(s.ca.Signer, s.signer.Certificate()))
	f.Fuzz(func(t *testing.T, der []byte) {
		ac, err := pki.ParseAttributeCertificate(der)
		if err != nil {
			return
		}
		if ac.HeldBy(s.tsa.Certificate()) && ac.VerifyWith(s.ca.Certificate().PublicKey) == nil {
			t.Error("a role was certified for another holder")
		}
		roles, _ := sigpolicy.ParseAttributes(ac.Attributes)
		for _, role := range roles {
			role.Text()
		}
	})
}

// The last field is the policy's own hash, so no change to any byte may go unnoticed.
func TestEveryChangedByteIsNoticed(t *testing.T) {
	good := everyField(t).Raw
	for i := range good {
		der := bytes.Clone(good)
		der[i] ^= 1 << (i % 8)
		if r, _ := policy.Check(der, start); r.Intact {
			t.Errorf("byte %d changed, and the policy is still intact", i)
		}
	}
}
