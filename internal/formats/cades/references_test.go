package cades

import (
	"testing"

	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/ltv"
	"example.com/archived/internal/pki/pkitest"
)

func TestReferenceBindsOnlyWhileItsHashLasts(t *testing.T) {
	p := pkitest.New(t, pkitest.Date(2010, 1, 1))
	crl := p.Root.CRL(p.Now())
	for _, c := range []struct {
		hash        pki.Hash
		year, bound int
	}{{pki.SHA1, 2010, 1}, {pki.SHA1, 2014, 0}, {pki.MD5, 2010, 0}, {pki.SHA256, 2014, 1}} {
		refs := references{crls: []statusRef{{Digest: ltv.Digest{Hash: c.hash, Value: c.hash.Sum(crl.Raw)}}}}
		if got := refs.soundAt(pkitest.Date(c.year, 6, 1)).resolve(pki.Data{CRLs: []*pki.CRL{crl}}).Len(); got != c.bound {
			t.Errorf("%s stamped in %d binds %d objects, want %d", c.hash, c.year, got, c.bound)
		}
	}
}
