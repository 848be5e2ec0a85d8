package pki_test

import (
	"fmt"
	"testing"
	"time"

	"example.com/archived/internal/ber"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/pkitest"
	"example.com/archived/internal/pki/verdict"
)

var start = pkitest.Date(2030, 1, 1)

const day = 24 * time.Hour

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// pool collects certificates, CRLs, OCSP responses and Data.
func pool(objects ...any) (data pki.Data) {
	for _, object := range objects {
		switch o := object.(type) {
		case *pki.Certificate:
			data.Certificates = append(data.Certificates, o)
		case *pki.CRL:
			data.CRLs = append(data.CRLs, o)
		case *pki.OCSPResponse:
			data.OCSP = append(data.OCSP, o)
		default:
			data.Merge(o.(pki.Data))
		}
	}
	return data
}

func validate(p *pkitest.PKI, c *pki.Certificate, at time.Time, objects ...any) verdict.Verdict {
	_, result := pki.NewValidator(p.Trust(), pool(objects...)).Validate(c, at)
	return result
}

// expect checks for a reason with the given code; with none, for a valid verdict.
func expect(t *testing.T, name string, got verdict.Verdict, code string) {
	t.Helper()
	if (got.Status == verdict.Valid) != (code == "") || code != "" && !got.Has(code) {
		t.Errorf("%s: got %v, want %q", name, got, code)
	}
}

func pathVerdict(trust *pki.Trust, s *pki.Signer, with pki.Constraints) verdict.Verdict {
	return pki.NewValidator(trust, pki.Data{}).Check(s.Chain, with)
}

func TestValidityIncludesBothEnds(t *testing.T) {
	path := pki.Path(pkitest.New(t, start).Root.NewSigner("Signer", pkitest.Valid(start, start.Add(day))).Chain)
	for offset, code := range map[time.Duration]string{
		-time.Millisecond: pki.CodeNotYetValid, 0: "", day + time.Millisecond: "", day + time.Second: pki.CodeExpired,
	} {
		expect(t, offset.String(), path.ValidAt(start.Add(offset)), code)
	}
}

func TestTrustComesOnlyFromAnchors(t *testing.T) {
	p, lookalike := pkitest.New(t, start), pkitest.New(t, start)
	forged := lookalike.Root.NewSigner("Signer")
	expect(t, "same names", validate(p, forged.Chain[0], start, forged.Chain[1], lookalike.Root.CRL(start)), pki.CodeNoAnchor)
	expect(t, "no anchors", pathVerdict(nil, forged, pki.Constraints{}), pki.CodeNoAnchor)
	forged.Chain[1] = p.Root.Certificate()
	expect(t, "path made up", pathVerdict(p.Trust(), forged, pki.Constraints{}), pki.CodeSignature)

	person := p.Root.NewSigner("Person")
	_, result := pki.NewValidator(pki.NewTrust(person.Certificate()), pki.Data{}).Validate(person.Certificate(), start)
	expect(t, "trusted directly", result, "")
	impostor := p.Root.NewCA("CA")
	impostor.Signer = person
	_, result = pki.NewValidator(pki.NewTrust(person.Certificate()), pki.Data{}).Path(impostor.NewSigner("Signer").Certificate())
	expect(t, "a trusted person as CA", result, pki.CodeConstraints)
}

func TestCrossCertificatesAndRollover(t *testing.T) {
	p, other := pkitest.New(t, start), pkitest.New(t, start).NewRoot("Other Root")
	signer := other.NewSigner("Signer").Certificate()
	cross := func(options ...pkitest.Option) *pki.Certificate {
		return p.Root.NewCA("Other Root", append(options, pkitest.Key(other.Key))...).Certificate()
	}
	expired, revoked, back := cross(pkitest.Until(start.Add(-time.Minute))), cross(), other.NewCA("Test Root", pkitest.Key(p.Root.Key)).Certificate()
	p.Root.Revoke(revoked, start, pki.ReasonSuperseded)
	data := pool(other.Certificate(), back, expired, revoked, p.Root.CRL(start), other.CRL(start))
	expect(t, "no sound link", validate(p, signer, start, data), pki.CodeRevoked)
	expect(t, "one sound link", validate(p, signer, start, data, cross(pkitest.Until(start.Add(day)))), "")

	next := p.Root.NewCA("Test Root")
	expect(t, "new key under old", validate(p, next.NewSigner("Signer").Certificate(), start, next.Certificate(), next.CRL(start), p.Root.CRL(start)), "")
}

func TestMeshOfCertificatesIsGivenUp(t *testing.T) {
	p, mesh := pkitest.New(t, start), pkitest.New(t, start)
	var cas []*pkitest.CA
	for i := range 12 {
		cas = append(cas, mesh.NewRoot(fmt.Sprint("CA ", i)))
	}
	var data pki.Data
	for _, issuer := range cas {
		for i, subject := range cas {
			data.Certificates = append(data.Certificates, issuer.NewCA(fmt.Sprint("CA ", i), pkitest.Key(subject.Key)).Certificate())
		}
	}
	expect(t, "12! paths", validate(p, cas[0].NewSigner("Signer").Certificate(), start, data), pki.CodeTooComplex)
}

func TestNameConstraints(t *testing.T) {
	const other, email, dns, uri, ip = 0, 1, 2, 6, 7
	p := pkitest.New(t, start)
	for _, c := range []struct {
		form                byte
		base, name          string
		permitted, excluded bool // whether the name passes with base in either role
	}{
		{dns, "example.org", "A.Example.org", true, false},
		{dns, "example.org", "badexample.org", false, true},
		{dns, ".example.org", "example.org", false, true},
		{email, "example.org", "a@example.org", true, false},
		{email, "example.org", "a@b.example.org", false, true},
		{email, "a@example.org", "b@example.org", false, true},
		{email, "example.org", "example.org", false, false},
		{uri, ".example.org", "https://u@a.example.org:8/x", true, false},
		{uri, ".example.org", "urn:a.example.org", false, false},
		{ip, "\xc0\x00\x02\x00\xff\xff\xff\x00", "\xc0\x00\x02\x07", true, false},
		{ip, "\xc0\x00\x02\x00\xff\xff\xff\x00", "\xc0\x00\x03\x07", false, true},
		{other, "x", "y", false, false},
	} {
		for role, want := range []bool{c.permitted, c.excluded} {
			subtrees := ber.Seq(ber.Encode(ber.Context(byte(role)), ber.Seq(ber.Encode(ber.ContextPrimitive(c.form), []byte(c.base)))))
			signer := p.Root.NewCA("CA", pkitest.Extension(pki.OIDNameConstraints, true, subtrees)).
				NewSigner("Signer", pkitest.Extension(pki.OIDSubjectAltName, false, ber.Seq(ber.Encode(ber.ContextPrimitive(c.form), []byte(c.name)))))
			if got := pathVerdict(p.Trust(), signer, pki.Constraints{}); (got.Status == verdict.Valid) != want {
				t.Errorf("%q against %q in role %d: %v", c.name, c.base, role, got)
			}
		}
	}
}

func TestAcceptedPolicies(t *testing.T) {
	const one, two, anyPolicy = "2.999.1", "2.999.2", "2.5.29.32.0"
	p := pkitest.New(t, start)
	policy := func(oid string) pkitest.Option {
		return pkitest.Extension(pki.OIDPolicies, false, ber.Seq(ber.Seq(ber.EncodeOID(oid))))
	}
	oneIsTwo := pkitest.Extension(pki.OIDPolicyMappings, true, ber.Seq(ber.Seq(ber.EncodeOID(one), ber.EncodeOID(two))))
	accept := func(oid string) pki.Constraints { return pki.Constraints{Policies: []string{oid}} }
	for i, c := range []struct {
		ca, leaf string
		maps     bool
		with     pki.Constraints
		want     bool
	}{
		{one, two, false, pki.Constraints{}, true},
		{one, two, false, pki.Constraints{RequireExplicitPolicy: true}, false},
		{one, one, false, accept(one), true},
		{one, one, false, accept(two), false},
		{one, anyPolicy, false, accept(two), false},
		{anyPolicy, one, false, accept(one), true},
		{anyPolicy, one, false, accept(two), false},
		{anyPolicy, anyPolicy, false, accept(two), true},
		{anyPolicy, one, false, pki.Constraints{Policies: []string{one}, InhibitAnyPolicy: true}, false},
		{one, two, true, accept(one), true},
		{one, two, true, accept(two), false},
		{anyPolicy, two, true, accept(one), true},
		{one, two, true, pki.Constraints{Policies: []string{one}, InhibitPolicyMapping: true}, false},
	} {
		options := []pkitest.Option{policy(c.ca)}
		if c.maps {
			options = append(options, oneIsTwo)
		}
		got := pathVerdict(p.Trust(), p.Root.NewCA("CA", options...).NewSigner("Signer", policy(c.leaf)), c.with)
		if (got.Status == verdict.Valid) != c.want {
			t.Errorf("case %d: %v", i, got)
		}
	}
}
