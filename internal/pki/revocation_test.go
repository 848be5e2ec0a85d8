package pki_test

import (
	"math/big"
	"os"
	"testing"
	"time"

	"example.com/archived/internal/ber"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/issue"
	"example.com/archived/internal/pki/pkitest"
)

func TestRevocationAndHoldOverTime(t *testing.T) {
	p := pkitest.New(t, start)
	c := p.Root.NewSigner("Signer").Certificate()
	on := func(days int) time.Time { return start.AddDate(0, 0, days) }
	before := p.Root.CRL(on(0))
	p.Root.Revoke(c, on(2), pki.ReasonHold)
	held := p.Root.OCSP(c, on(4))
	p.Root.Release(c)
	released := p.Root.CRL(on(6))
	p.Root.Revoke(c, on(8), pki.ReasonKeyCompromise)
	revoked := p.Root.CRL(on(10))
	p.Root.Release(c)
	forgotten := p.Root.OCSP(c, on(12))

	expect(t, "no data", validate(p, c, on(0)), pki.CodeNoStatus)
	expect(t, "current", validate(p, c, on(1), before), "")
	expect(t, "stale", validate(p, c, on(2), before), pki.CodeStaleStatus)
	expect(t, "before the hold", validate(p, c, on(1), held), "")
	expect(t, "the hold is the last word", validate(p, c, on(9), before, held), pki.CodeOnHold)
	expect(t, "during a lifted hold", validate(p, c, on(3), held, released), pki.CodeOnHold)
	expect(t, "after a lifted hold", validate(p, c, on(6), held, released), "")
	expect(t, "before the revocation", validate(p, c, on(7), revoked), "")
	expect(t, "from the revocation", validate(p, c, on(8), released, revoked), pki.CodeRevoked)
	expect(t, "a revocation is final", validate(p, c, on(12), revoked, forgotten), pki.CodeRevoked)
}

func TestExpiredCertificatesMayBeDropped(t *testing.T) {
	p := pkitest.New(t, start)
	good, bad := p.Root.NewSigner("Good").Certificate(), p.Root.NewSigner("Bad").Certificate()
	p.Root.Revoke(bad, start, pki.ReasonKeyCompromise)
	late := bad.NotAfter.Add(day)
	expect(t, "dropped", validate(p, bad, start, p.Root.CRL(late), p.Root.OCSP(bad, late)), pki.CodeNoStatus)
	keptSinceLater := must(issue.CRL{ThisUpdate: late, ExpiredCertsFrom: bad.NotAfter.Add(time.Second)}.Sign(p.Root.Signer))(t)
	expect(t, "kept only since later", validate(p, bad, start, keptSinceLater), pki.CodeNoStatus)
	p.Root.KeepsExpired = true
	expect(t, "kept", validate(p, bad, start, p.Root.CRL(late)), pki.CodeRevoked)
	expect(t, "good by CRL", validate(p, good, start, p.Root.CRL(late)), "")
	expect(t, "good by OCSP", validate(p, good, start, p.Root.OCSP(good, late)), "")
}

func TestWhoMayAnswer(t *testing.T) {
	p := pkitest.New(t, start)
	ca, sibling := p.Root.NewCA("CA"), p.Root.NewCA("Sibling")
	signer := ca.NewSigner("Signer")
	c := signer.Certificate()
	partitioned := func(entries ...issue.Entry) *pki.CRL { // covers responders, and not the signer
		scope := pki.Extension{OID: pki.OIDIssuingDistribution, Critical: true, Value: ber.Seq(issue.PointName("urn:responders"))}
		return must(issue.CRL{ThisUpdate: start, Entries: entries, Extensions: []pki.Extension{scope}}.Sign(ca.Signer))(t)
	}
	listed := func(s *pkitest.Spec) { s.CRLURLs, s.Serial = []string{"urn:responders"}, big.NewInt(7) }
	selfVouching := ca.NewResponder("Responder")
	for name, test := range map[string]struct {
		responder *pki.Signer
		more      pki.Data
		code      string
	}{
		"the CA":             {ca.Signer, pool(), ""},
		"no-check":           {ca.NewResponder("Responder", pkitest.NoCheck), pool(), ""},
		"checked":            {ca.NewResponder("Responder", listed), pool(partitioned()), ""},
		"from the root":      {p.Root.NewResponder("Responder", pkitest.NoCheck), pool(), ""},
		"unchecked":          {ca.NewResponder("Responder", listed), pool(), pki.CodeNoStatus},
		"revoked":            {ca.NewResponder("Responder", listed), pool(partitioned(issue.Entry{Serial: big.NewInt(7), RevokedAt: start})), pki.CodeNoStatus},
		"vouches for itself": {selfVouching, pool(must(issue.OCSP{ID: pki.NewCertID(pki.SHA1, selfVouching.Certificate(), ca.Certificate()), ThisUpdate: start}.Sign(selfVouching))(t)), pki.CodeNoStatus},
		"expired":            {ca.NewResponder("Responder", pkitest.NoCheck, pkitest.Until(start.Add(-time.Second))), pool(), pki.CodeNoStatus},
		"the signer itself":  {signer, pool(), pki.CodeNoStatus},
		"from another CA":    {sibling.NewResponder("Responder", pkitest.NoCheck), pool(sibling.Certificate()), pki.CodeNoStatus},
		"from a namesake":    {p.NewRoot("CA").NewResponder("Responder", pkitest.NoCheck), pool(), pki.CodeNoStatus},
	} {
		ca.Responder = test.responder
		expect(t, name, validate(p, c, start, ca.Certificate(), p.Root.CRL(start), ca.OCSP(c, start), test.more), test.code)
	}
}

func TestWhatAnAnswerMustSay(t *testing.T) {
	p := pkitest.New(t, start)
	c, root := p.Root.NewSigner("Signer").Certificate(), p.Root.Certificate()
	certHash := func(of *pki.Certificate) []pki.Extension {
		return []pki.Extension{{OID: pki.OIDCertHash, Value: ber.Seq(pki.SHA256.Marshal(), ber.Encode(ber.OctetString, pki.SHA256.Sum(of.Raw)))}}
	}
	for name, test := range map[string]struct {
		edit func(*issue.OCSP)
		code string
	}{
		"plain":             {func(*issue.OCSP) {}, ""},
		"unknown":           {func(o *issue.OCSP) { o.Unknown = true }, pki.CodeNoStatus},
		"other serial":      {func(o *issue.OCSP) { o.ID.Serial = big.NewInt(1) }, pki.CodeNoStatus},
		"other issuer name": {func(o *issue.OCSP) { o.ID.NameHash[0]++ }, pki.CodeNoStatus},
		"other issuer key":  {func(o *issue.OCSP) { o.ID.KeyHash[0]++ }, pki.CodeNoStatus},
		"critical":          {func(o *issue.OCSP) { o.Extensions = []pki.Extension{{OID: "2.999.5", Critical: true}} }, pki.CodeNoStatus},
		"other certHash":    {func(o *issue.OCSP) { o.Extensions = certHash(root) }, pki.CodeNoStatus},
		"late, by certHash": {func(o *issue.OCSP) { o.Extensions, o.ThisUpdate = certHash(c), c.NotAfter.Add(day) }, ""},
		"undated and old":   {func(o *issue.OCSP) { o.ThisUpdate = start.Add(-pki.UndatedStatusLife - time.Second) }, pki.CodeStaleStatus},
	} {
		o := issue.OCSP{ID: pki.NewCertID(pki.SHA256, c, root), ThisUpdate: start}
		test.edit(&o)
		expect(t, name, validate(p, c, start, must(o.Sign(p.Root.Signer))(t)), test.code)
	}
}

func TestStatusTellsWhenItsSignerEnds(t *testing.T) {
	p := pkitest.New(t, start)
	end := start.Add(time.Hour)
	p.Root.NewResponder("Responder", pkitest.NoCheck, pkitest.Until(end), pkitest.Hash(pki.SHA1))
	s := p.Root.NewSigner("Signer")
	response := p.Root.OCSP(s.Certificate(), start)
	statuses, _ := pki.NewValidator(p.Trust(), pool(response)).Statuses(s.Chain)
	if len(statuses) != 1 || !statuses[0].SignerEnd.Equal(end) || statuses[0].Algorithms[1] != pki.SHA1.Algorithm() {
		t.Errorf("%+v", statuses)
	}
	expect(t, "after that end", validate(p, s.Certificate(), end.Add(time.Second), response), pki.CodeNoStatus)
}

func TestWhoMaySignCRLs(t *testing.T) {
	p := pkitest.New(t, start)
	ca := p.Root.NewCA("CA")
	c := ca.NewSigner("Signer").Certificate()
	usage := func(u pki.KeyUsage) pkitest.Option { return func(s *pkitest.Spec) { s.KeyUsage = u } }
	for name, test := range map[string]struct {
		signer *pki.Signer
		code   string
	}{
		"a key for CRLs":       {p.Root.NewSigner("CA", usage(pki.CRLSign)), ""},
		"a key for documents":  {p.Root.NewSigner("CA"), pki.CodeNoStatus},
		"an unrestricted key":  {p.Root.NewSigner("CA", usage(0)), pki.CodeNoStatus},
		"under another anchor": {p.NewRoot("Other").NewCA("CA").Signer, pki.CodeNoStatus},
	} {
		crl := must(issue.CRL{ThisUpdate: start}.Sign(test.signer))(t)
		expect(t, name, validate(p, c, start, ca.Certificate(), test.signer.Certificate(), p.Root.CRL(start), crl), test.code)
	}
}

func TestDeltaCRLs(t *testing.T) {
	p := pkitest.New(t, start)
	c := p.Root.NewSigner("Signer").Certificate()
	list := func(number, base int64, reasons ...pki.RevocationReason) *pki.CRL {
		l := issue.CRL{ThisUpdate: start.Add(time.Duration(number) * time.Minute), Number: big.NewInt(number)}
		if base > 0 {
			l.Extensions = []pki.Extension{{OID: pki.OIDDeltaCRLIndicator, Critical: true, Value: ber.EncodeInt(base)}}
		}
		for _, reason := range reasons {
			l.Entries = append(l.Entries, issue.Entry{Serial: c.Serial, RevokedAt: start, Reason: reason})
		}
		return must(l.Sign(p.Root.Signer))(t)
	}
	now := start.Add(time.Hour)
	expect(t, "alone", validate(p, c, now, list(3, 1)), pki.CodeNoStatus)
	expect(t, "alone, revoking", validate(p, c, now, list(3, 1, pki.ReasonSuperseded)), pki.CodeRevoked)
	expect(t, "lifting a hold", validate(p, c, now, list(1, 0, pki.ReasonHold), list(3, 1, pki.ReasonRemoveFromCRL)), "")
	expect(t, "silent on a hold", validate(p, c, now, list(1, 0, pki.ReasonHold), list(3, 1)), pki.CodeOnHold)
	expect(t, "base too old", validate(p, c, now, list(1, 0, pki.ReasonHold), list(3, 2, pki.ReasonRemoveFromCRL)), pki.CodeOnHold)
}

func TestVersion1CRL(t *testing.T) {
	p := pkitest.New(t, start)
	c := p.Root.NewSigner("Signer").Certificate()
	p.Root.Revoke(c, start, pki.ReasonUnspecified)
	const fieldVersion, fieldCRLExtensions = 0, 6
	tbs := withField(withField(p.Root.CRL(start).TBS, fieldCRLExtensions, nil), fieldVersion, nil)
	var data pki.Data
	check(t, data.Add(must(p.Root.SignStructure(tbs))(t)))
	expect(t, "version 1", validate(p, c, start, data), pki.CodeRevoked)
}

func TestCertificatesWithoutStatus(t *testing.T) {
	p := pkitest.New(t, start)
	for oid, code := range map[string]string{pki.OIDNoRevocationData: "", pki.OIDValidityAssuredShort: "", pki.OIDOCSPNoCheck: pki.CodeNoStatus} {
		expect(t, oid, validate(p, p.Root.NewSigner("Signer", pkitest.Extension(oid, false, ber.Encode(ber.Null))).Certificate(), start), code)
	}
}

func TestEvidenceIsTheLeastThatSuffices(t *testing.T) {
	p := pkitest.New(t, start)
	ca := p.Root.NewCA("CA")
	ca.Padding = 100
	s, later := ca.NewSigner("Signer"), start.Add(time.Hour)
	v := pki.NewValidator(p.Trust(), pool(ca.Certificate(), p.Root.CRL(start), ca.CRL(start), ca.CRL(later), ca.OCSP(s.Certificate(), later)))
	if _, missing := v.Evidence(s.Chain, later); len(missing) != 1 || missing[0].Code != pki.CodeStaleStatus {
		t.Errorf("missing: %v", missing)
	}
	p.Set(later)
	check(t, v.FetchStatus(t.Context(), p, s.Chain, later))
	data, missing := v.Evidence(s.Chain, later)
	if len(missing) != 0 || len(data.Certificates) != 3 || len(data.CRLs) != 1 || len(data.OCSP) != 1 {
		t.Errorf("%d certificates, %d CRLs, %d responses; missing: %v", len(data.Certificates), len(data.CRLs), len(data.OCSP), missing)
	}
	expect(t, "by itself", validate(p, s.Certificate(), later, data), "")
}

func TestStatusFromOpenSSL(t *testing.T) {
	run, dir := openssl(t)
	check(t, os.WriteFile(dir+"/ca.cnf", []byte("[ca]\ndefault_ca=c\n[c]\ndatabase=index\ncertificate=root.pem\nprivate_key=root.key\n"+
		"default_md=sha256\ndefault_crl_days=1\nunique_subject=no\n"), 0o600))
	check(t, os.WriteFile(dir+"/index", nil, 0o600))
	create := func(name, more string) *pki.Certificate {
		run("req -x509 -nodes -newkey ec -pkeyopt ec_paramgen_curve:P-256 -subj /CN=" + name + " -keyout " + name + ".key -out " + name + ".pem " + more)
		return must(pki.ParseCertificates(readFile(t, dir+"/"+name+".pem")))(t)[0]
	}
	const underRoot = "-CA root.pem -CAkey root.key"
	trust, good, bad := pki.NewTrust(create("root", "")), create("good", underRoot), create("bad", underRoot)
	responder := create("responder", underRoot+" -addext extendedKeyUsage=OCSPSigning -addext noCheck=yes")
	run("ca -config ca.cnf -valid good.pem")
	run("ca -config ca.cnf -revoke bad.pem -crl_reason keyCompromise")
	const respond = "ocsp -index index -CA root.pem -issuer root.pem -ndays 1 -respout status "
	for _, command := range []string{
		"ca -config ca.cnf -gencrl -out status",
		respond + "-cert good.pem -cert bad.pem -rsigner root.pem -rkey root.key",
		respond + "-sha256 -cert bad.pem -cert good.pem -rsigner responder.pem -rkey responder.key -resp_key_id -resp_no_certs",
	} {
		run(command)
		data := pool(responder)
		check(t, data.Add(readFile(t, dir+"/status")))
		for c, code := range map[*pki.Certificate]string{good: "", bad: pki.CodeRevoked} {
			_, result := pki.NewValidator(trust, data).Validate(c, good.NotBefore.Add(time.Hour))
			expect(t, command, result, code)
		}
	}
}
