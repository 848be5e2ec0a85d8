package remote_test

import (
	"net/http"
	"net/http/httptest"
	"testing"

	"example.com/archived/internal/ber"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/issue"
	"example.com/archived/internal/pki/pkitest"
	"example.com/archived/internal/pki/remote"
	"example.com/archived/internal/pki/verdict"
)

func TestTheSignerOfAnIndirectCRLIsFetched(t *testing.T) {
	p := pkitest.New(t, pkitest.Date(2030, 1, 1))
	files := map[string][]byte{"/root.crl": p.Root.CRL(p.Now()).Raw}
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { _, _ = w.Write(files[r.URL.Path]) }))
	defer server.Close()

	publisher := p.Root.NewSigner("Publisher", func(s *pkitest.Spec) { s.KeyUsage, s.CRLURLs = pki.CRLSign, []string{server.URL + "/root.crl"} })
	point := ber.Seq(issue.PointName(server.URL+"/indirect.crl"), ber.Encode(ber.Context(2), ber.Encode(ber.Context(4), publisher.Certificate().Subject.Raw)))
	c := p.Root.NewCA("CA").NewSigner("Signer", pkitest.Extension(pki.OIDDistributionPoints, false, ber.Seq(point)))
	list, err := issue.CRL{ThisUpdate: p.Now(), Extensions: []pki.Extension{
		{OID: pki.OIDIssuingDistribution, Critical: true, Value: ber.Seq(ber.Encode(ber.ContextPrimitive(4), []byte{0xff}))},
		{OID: pki.OIDAuthorityInfoAccess, Value: ber.Seq(ber.Seq(ber.EncodeOID(pki.AccessIssuers), ber.Encode(ber.ContextPrimitive(6), []byte(server.URL+"/signer.cer"))))},
	}}.Sign(publisher)
	if err != nil {
		t.Fatal(err)
	}
	files["/indirect.crl"], files["/signer.cer"] = list.Raw, publisher.Certificate().Raw

	for _, allowed := range []bool{true, false} { // the CRL is not yet known to be genuine, so the guard applies
		fetcher, err := remote.NewFetcher(remote.FetchOptions{Now: p.Now, AllowPrivate: allowed})
		if err != nil {
			t.Fatal(err)
		}
		v := pki.NewValidator(p.Trust(), pki.Data{Certificates: c.Chain, CRLs: []*pki.CRL{p.Root.CRL(p.Now())}})
		err = v.FetchStatus(t.Context(), fetcher, c.Chain, p.Now())
		if _, result := v.Validate(c.Certificate(), p.Now()); (err == nil) != allowed || (result.Status == verdict.Valid) != allowed {
			t.Errorf("local addresses allowed %v: %v, %v", allowed, result, err)
		}
	}
}
