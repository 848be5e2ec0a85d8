package remote

import (
	"encoding/base64"
	"encoding/pem"
	"errors"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"example.com/archived/internal/ber"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/pkitest"
	"example.com/archived/internal/pki/verdict"
)

func serving(t *testing.T) *pkitest.PKI {
	p := pkitest.New(t, start)
	p.Serve()
	return p
}

func newFetcher(t *testing.T, p *pkitest.PKI, o FetchOptions) *Fetcher {
	t.Helper()
	o.Now = p.Now
	f, err := NewFetcher(o)
	check(t, err)
	return f
}

// gather fetches what c needs, and returns the evidence with the verdict that it alone supports.
func gather(t *testing.T, p *pkitest.PKI, src pki.Source, c *pki.Certificate, after time.Time) (pki.Data, verdict.Verdict, error) {
	v := pki.NewValidator(p.Trust(), pki.Data{})
	err := v.FetchIssuers(t.Context(), src, c)
	err = errors.Join(err, v.FetchStatus(t.Context(), src, v.Chain(c), after))
	evidence, _ := v.Evidence(v.Chain(c), after)
	_, result := pki.NewValidator(p.Trust(), evidence).Validate(c, p.Now())
	return evidence, result, err
}

func mustGather(t *testing.T, p *pkitest.PKI, src pki.Source, c *pki.Certificate, after time.Time) pki.Data {
	t.Helper()
	evidence, result, err := gather(t, p, src, c, after)
	if err != nil || result.Status != verdict.Valid {
		t.Errorf("%v, %v", result, err)
	}
	return evidence
}

func only(service string, h http.HandlerFunc) pkitest.Interceptor {
	return func(asked string, w http.ResponseWriter, r *http.Request) bool {
		if asked == service {
			h(w, r)
		}
		return asked == service
	}
}

func body(data []byte) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "application/pkix-ca")
		_, _ = w.Write(data)
	}
}

func TestIssuerIsJudgedByItsBytes(t *testing.T) {
	p := serving(t)
	ca := p.Root.NewCA("CA")
	c, der := ca.NewSigner("Signer").Certificate(), ca.Certificate().Raw
	bundle := ber.Seq(ber.EncodeOID("1.2.840.113549.1.7.2"), ber.Encode(ber.Context(0), ber.Seq(ber.EncodeInt(1), ber.Encode(ber.Set),
		ber.Seq(ber.EncodeOID("1.2.840.113549.1.7.1")), ber.Encode(ber.Context(0), p.Root.Certificate().Raw, der), ber.Encode(ber.Set))))
	for _, served := range [][]byte{der, pki.EncodePEM(ca.Certificate()), base64.StdEncoding.AppendEncode(nil, der), bundle} {
		p.Intercept(only(pkitest.ServiceIssuer, body(served)))
		evidence := mustGather(t, p, newFetcher(t, p, FetchOptions{AllowPrivate: true}), c, start)
		if !slices.ContainsFunc(evidence.Certificates, ca.Certificate().Equal) {
			t.Error("the issuer is not kept with the evidence")
		}
	}
	for want, served := range map[string][]byte{"no certificate": []byte("<html>Welcome</html>"), "not the issuer": p.Root.NewCA("CA").Certificate().Raw} {
		p.Intercept(only(pkitest.ServiceIssuer, body(served)))
		_, result, err := gather(t, p, newFetcher(t, p, FetchOptions{AllowPrivate: true}), c, start)
		if wantError(t, err, want); !result.Has(pki.CodeNoAnchor) {
			t.Error(result)
		}
	}
}

func TestNoStatusIsFetchedWithoutAnAnchor(t *testing.T) {
	p := serving(t)
	_, result, _ := gather(t, pkitest.New(t, start), newFetcher(t, p, FetchOptions{AllowPrivate: true}), p.Root.NewSigner("Signer").Certificate(), start)
	if !result.Has(pki.CodeNoAnchor) || p.Requests(pkitest.ServiceIssuer) != 1 || p.Requests(pkitest.ServiceCRL) != 0 {
		t.Errorf("%v after %d requests for CRLs", result, p.Requests(pkitest.ServiceCRL))
	}
}

func TestDelegatedResponders(t *testing.T) {
	for name, c := range map[string]struct {
		option     pkitest.Option
		ocsp, crls int
	}{
		"with no-check":       {pkitest.NoCheck, 1, 0},
		"without no-check":    {func(*pkitest.Spec) {}, 1, 1},
		"without the purpose": {func(s *pkitest.Spec) { s.ExtKeyUsage = nil }, 0, 1},
	} {
		p := serving(t)
		responder := p.Root.NewResponder("Responder", c.option).Certificate()
		signer := p.Root.NewSigner("Signer").Certificate()
		f := newFetcher(t, p, FetchOptions{})
		fetched, err := f.Status(t.Context(), signer, p.Root.Certificate(), start)
		check(t, err)
		statuses, _ := pki.NewValidator(p.Trust(), fetched).Statuses(pki.Path{signer, p.Root.Certificate()})
		got := statuses[0].Evidence
		if len(got.OCSP) != c.ocsp || len(got.CRLs) != c.crls || p.Requests(pkitest.ServiceCRL) != c.crls ||
			slices.ContainsFunc(got.Certificates, responder.Equal) != (c.ocsp == 1) {
			t.Errorf("%s: %d responses, %d CRLs, %d certificates", name, len(got.OCSP), len(got.CRLs), len(got.Certificates))
		}
	}
}

func TestOldAnswersArePassedOver(t *testing.T) {
	p := serving(t)
	p.Root.NewResponder("Responder", pkitest.NoCheck)
	both, ocspOnly := p.Root.NewSigner("Signer").Certificate(), p.Root.NewSigner("Signer", func(s *pkitest.Spec) { s.CRLURLs = nil }).Certificate()
	f, stampedAt := newFetcher(t, p, FetchOptions{}), p.Advance(time.Minute)

	p.Intercept(only(pkitest.ServiceOCSP, body(p.Root.OCSP(both, start).Raw)))
	if evidence := mustGather(t, p, f, both, stampedAt); len(evidence.CRLs) != 1 || len(evidence.OCSP) != 0 {
		t.Error("the CRL was not used in the place of an old response")
	}
	p.Intercept(only(pkitest.ServiceOCSP, body(p.Root.OCSP(ocspOnly, start).Raw)))
	_, _, err := gather(t, p, f, ocspOnly, stampedAt)
	wantError(t, err, "known only as of")
	p.Intercept(nil)
	if evidence := mustGather(t, p, f, ocspOnly, stampedAt); !evidence.OCSP[0].ProducedAt.Equal(stampedAt) {
		t.Error("the later response was not taken")
	}
}

func TestDailyCRLAcrossRestarts(t *testing.T) {
	p := serving(t)
	p.Root.Period = 24 * time.Hour
	early := pkitest.Valid(start.AddDate(0, -1, 0), start.AddDate(1, 0, 0))
	good, bad := p.Root.NewSigner("Good", early).Certificate(), p.Root.NewSigner("Bad", early).Certificate()
	o := FetchOptions{CacheDir: filepath.Join(t.TempDir(), "cache")}
	_, _, err := gather(t, p, newFetcher(t, p, o), good, start)
	wantError(t, err, "the next is due by 2030-01-02T00:00:00Z")

	p.Root.Revoke(bad, start.Add(-time.Hour), pki.ReasonKeyCompromise)
	p.Advance(15 * time.Hour)
	mustGather(t, p, newFetcher(t, p, o), good, start)
	if _, result, _ := gather(t, p, newFetcher(t, p, o), bad, start); !result.Has(pki.CodeRevoked) || p.Requests(pkitest.ServiceCRL) != 2 {
		t.Errorf("%v after %d downloads", result, p.Requests(pkitest.ServiceCRL))
	}

	files, _ := filepath.Glob(filepath.Join(o.CacheDir, "*"))
	check(t, os.Truncate(files[0], 50))
	mustGather(t, p, newFetcher(t, p, o), good, start) // a damaged copy is fetched again
	p.Stop()
	p.Advance(2 * statusMaxAge)
	mustGather(t, p, newFetcher(t, p, o), good, start) // an old copy serves while the server is down
	prune(o.CacheDir, 0)
	_, _, err = gather(t, p, newFetcher(t, p, o), good, start)
	wantError(t, err, "CRL at "+p.Root.URL(pkitest.ServiceCRL))
}

func TestLargeSlowCRLIsFetchedOnce(t *testing.T) {
	p := serving(t)
	p.Root.Padding = 5000
	raw := p.Root.CRL(start).Raw
	p.Intercept(only(pkitest.ServiceCRL, func(w http.ResponseWriter, _ *http.Request) {
		for piece := range slices.Chunk(raw, len(raw)/40) { // longer in all than the time-out
			_, _ = w.Write(piece)
			time.Sleep(15 * time.Millisecond)
		}
	}))
	f := newFetcher(t, p, FetchOptions{Timeout: 500 * time.Millisecond})
	var group sync.WaitGroup
	for range 100 {
		c := p.Root.NewSigner("Signer").Certificate()
		group.Go(func() { mustGather(t, p, f, c, start) })
	}
	group.Wait()
	c := p.Root.NewSigner("Signer").Certificate()
	_, _, err := gather(t, p, f, c, start.Add(time.Hour)) // not even when it does not suffice
	if wantError(t, err, "known only as of"); p.Requests(pkitest.ServiceCRL) != 1 {
		t.Errorf("%d downloads", p.Requests(pkitest.ServiceCRL))
	}

	small := newFetcher(t, p, FetchOptions{MaxSize: 1000})
	for range 2 {
		if _, _, err := gather(t, p, small, c, start); !errors.Is(err, ErrTooLarge) || p.Requests(pkitest.ServiceCRL) != 2 {
			t.Errorf("%v after %d downloads", err, p.Requests(pkitest.ServiceCRL))
		}
	}
	p.Intercept(hang)
	if _, _, err := gather(t, p, newFetcher(t, p, FetchOptions{Timeout: 20 * time.Millisecond}), c, start); !errors.Is(err, ErrTimeout) {
		t.Error(err)
	}
}

func TestLDAPAddresses(t *testing.T) {
	p := serving(t)
	ldap, f := strings.Replace(p.Serve(), "http", "ldap", 1)+"/cn=CA", newFetcher(t, p, FetchOptions{})
	mustGather(t, p, f, p.Root.NewSigner("Both", func(s *pkitest.Spec) { s.CRLURLs = append([]string{ldap}, s.CRLURLs...) }).Certificate(), start)
	_, result, err := gather(t, p, f, p.Root.NewSigner("LDAP", func(s *pkitest.Spec) { s.CRLURLs = []string{ldap} }).Certificate(), start)
	if wantError(t, err, "the scheme ldap is not supported"); result.Status != verdict.Indeterminate {
		t.Error(result)
	}
}

func TestIssuerAddressesStayPublic(t *testing.T) {
	p := serving(t)
	ca := p.Root.NewCA("CA")
	relay := httptest.NewServer(http.RedirectHandler(ca.URL(pkitest.ServiceIssuer), http.StatusFound))
	defer relay.Close()
	proxy := httptest.NewServer(body(ca.Certificate().Raw))
	defer proxy.Close()
	for _, c := range []struct {
		name, address, proxy, permitted string
		want                            error
	}{
		{"direct", ca.URL(pkitest.ServiceIssuer), "", "", ErrPrivateAddress},
		{"by name", strings.Replace(ca.URL(pkitest.ServiceIssuer), "127.0.0.1", "localhost", 1), "", "", ErrPrivateAddress},
		{"redirected", relay.URL, "", relay.URL, ErrPrivateAddress},
		{"through a proxy", ca.URL(pkitest.ServiceIssuer), proxy.URL, "", ErrPrivateAddress},
		{"redirected by a proxy", relay.URL, relay.URL, relay.URL, ErrPrivateAddress},
		{"public, through a private proxy", relay.URL, proxy.URL, relay.URL, nil},
	} {
		f := newFetcher(t, p, FetchOptions{Proxy: c.proxy})
		if c.permitted != "" { // one of the test's own servers plays a public host
			f.issuers.Transport.(*guard).permits = func(a netip.AddrPort) bool { return "http://"+a.String() == c.permitted }
		}
		signer := ca.NewSigner("Signer", func(s *pkitest.Spec) { s.IssuerURLs = []string{c.address} })
		if _, err := f.Issuers(t.Context(), signer.Certificate()); !errors.Is(err, c.want) || p.Requests(pkitest.ServiceIssuer) != 0 {
			t.Errorf("%s: %v after %d requests", c.name, err, p.Requests(pkitest.ServiceIssuer))
		}
	}
}

func TestIsPublic(t *testing.T) {
	for want, addresses := range map[bool]string{
		true: "192.0.2.1 172.32.0.1 100.128.0.1 2001:db8::1 ::ffff:192.0.2.1 64:ff9b::c000:201",
		false: "127.0.0.1 127.9.9.9 0.0.0.0 0.1.2.3 10.0.0.1 172.16.0.1 192.168.0.1 169.254.1.1 100.64.0.1 198.18.0.1 224.0.0.1 " +
			"255.255.255.255 :: ::1 fe80::1 fe80::1%eth0 fd00::1 fec0::1 ff02::1 ::ffff:10.0.0.1 ::10.0.0.1 64:ff9b::a00:1 2002:a00:1::",
	} {
		for address := range strings.FieldsSeq(addresses) {
			if isPublic(netip.MustParseAddr(address)) != want {
				t.Errorf("%s: want %v", address, want)
			}
		}
	}
}

func TestFolder(t *testing.T) {
	p, dir := pkitest.New(t, start), t.TempDir()
	ca := p.Root.NewCA("CA")
	c, src := ca.NewSigner("Signer").Certificate(), Folder(dir)
	write := func(name string, data []byte) { check(t, os.WriteFile(filepath.Join(dir, name), data, 0o600)) }
	check(t, os.Mkdir(filepath.Join(dir, "lists"), 0o700))
	write("ca.txt", ca.Certificate().Raw)
	write("README", []byte("Copy new lists here.\n"))
	write("lists/root.crl", pem.EncodeToMemory(&pem.Block{Type: "X509 CRL", Bytes: p.Root.CRL(start).Raw}))
	_, result, err := gather(t, p, src, c, start)
	if wantError(t, err, "README"); !result.Has(pki.CodeNoStatus) {
		t.Error(result)
	}
	write("lists/ca.crl", ca.CRL(start).Raw)
	mustGather(t, p, src, c, start)
	ca.Revoke(c, start, pki.ReasonSuperseded)
	write("lists/ca.crl", ca.CRL(start).Raw)
	if _, result, _ := gather(t, p, src, c, start); !result.Has(pki.CodeRevoked) {
		t.Error("a replaced list was not read:", result)
	}
	_, _, err = gather(t, p, Folder(filepath.Join(dir, "absent")), c, start)
	wantError(t, err, "absent")

	// What the folder lacks comes from the next source.
	if evidence := mustGather(t, p, pki.Sources{src, p}, p.Root.NewCA("Other").NewSigner("Signer").Certificate(), start); len(evidence.CRLs) != 2 {
		t.Errorf("%d CRLs", len(evidence.CRLs))
	}
}
