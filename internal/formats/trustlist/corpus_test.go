package trustlist_test

import (
	"bytes"
	"slices"
	"strings"
	"testing"
	"time"

	"example.com/archived/internal/formats/cades"
	"example.com/archived/internal/formats/trustlist"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/ltv"
	"example.com/archived/internal/pki/sigpolicy"
	"example.com/archived/internal/pki/verdict"
	"example.com/archived/internal/testenv"
)

func TestRealLists(t *testing.T) {
	for name, want := range map[string]trustlist.Summary{
		"sk/tsl/sk-tsl-19.xml": {Version: 4, Sequence: 19, Services: 37},
		"sk/tsl/sk-tsl-95.xml": {Version: 5, Sequence: 95, Services: 156},
	} {
		l := must(trustlist.Read(t.Context(), testenv.CorpusFile(t, name)))
		if l.Version != want.Version || l.Sequence != want.Sequence || l.Services != want.Services || l.Territory != "SK" || l.OfLists {
			t.Errorf("%s: %+v", name, l.Summary)
		}
		for _, s := range l.Trusted {
			if slices.ContainsFunc(s.Periods, func(p pki.ServicePeriod) bool { return strings.Contains(p.Status, "unknown") }) {
				t.Errorf("%s: an extension of %s is not understood", name, s)
			}
		}
	}
	if l := must(trustlist.Read(t.Context(), testenv.CorpusFile(t, "eu/tsl/fi-v6.xml"))); l.Version != 6 || len(l.Trusted) != l.Services {
		t.Errorf("%+v", l.Summary)
	}
	for _, name := range []string{"eu/tsl/eu-lotl-broken-sig.xml", "sk/tsl/sk-tsl-60-cut.xml"} {
		if _, err := trustlist.Read(t.Context(), testenv.CorpusFile(t, name)); err == nil {
			t.Errorf("%s is accepted", name)
		}
	}
}

func TestRealListOfListsVouchesForTheSlovakList(t *testing.T) {
	lists, slovak := must(trustlist.Read(t.Context(), testenv.CorpusFile(t, "eu/tsl/eu-lotl.xml"))), must(trustlist.Read(t.Context(), testenv.CorpusFile(t, "sk/tsl/sk-tsl-59.xml")))
	if err := lists.SignedBy(lists.NextSigners, nil, lists.Issued); err != nil || len(lists.Pointers) != 31 {
		t.Errorf("%v; it points to %v", err, lists.Territories)
	}
	for _, p := range lists.Pointers {
		if err := slovak.SignedBy(p.Signers, nil, slovak.Issued); (err == nil) != (p.Territory == "SK") || strings.HasSuffix(p.Location, ".pdf") {
			t.Errorf("%s at %s: %v", p.Territory, p.Location, err)
		}
	}
}

// The signature is from March 2013, when its CA was "accredited"; the status "granted" came in 2016.
func TestSlovakSignatureUnderTheSlovakListAlone(t *testing.T) {
	der, at := testenv.CorpusFile(t, "sk/cades/Signature-C-SK-15.p7m"), time.Date(2013, 10, 6, 0, 0, 0, 0, time.UTC)
	policy := must(sigpolicy.Parse(testenv.CorpusFile(t, "sk/policy/nbu-1.3.158.36061701.0.0.1.10.4.0.12.der")))
	list := must(trustlist.Read(t.Context(), testenv.CorpusFile(t, "sk/tsl/sk-tsl-95.xml")))
	judge := func() verdict.Signature {
		o := ltv.Options{At: at, Trust: pki.NewTrust().WithServices(list.Trusted), Policies: []*sigpolicy.Policy{policy}}
		return must(cades.Verify(t.Context(), bytes.NewReader(der), int64(len(der)), o)).Signatures[0]
	}
	s := judge()
	if s.Status != verdict.Valid || !s.Policy.Applied || !s.Qualification.Qualified || s.Timestamps[0].Qualification.Qualified {
		t.Fatalf("%s, %+v: %v", s.Status, s.Qualification, s.Reasons)
	}
	ca := list.Trusted[slices.IndexFunc(list.Trusted, func(service *pki.Service) bool { return service.String() == s.Qualification.Service })]
	if then, now := ca.At(s.ProvenTime).Status, ca.Periods[0].Status; then != "accredited" || now != "granted" {
		t.Errorf("the CA was %s and is %s", then, now)
	}
	history := ca.Periods
	for shift, want := range map[time.Duration]verdict.Status{-day: verdict.Indeterminate, day: verdict.Valid} {
		ca.Periods = append([]pki.ServicePeriod{{From: s.ProvenTime.Add(shift), Kind: pki.IssuesCertificates, Status: "accreditationrevoked"}}, history...)
		if got := judge(); got.Status != want || got.Has(pki.CodeNotApproved) != (shift < 0) {
			t.Errorf("had the CA lost its status %v from the signature: %s: %v", shift, got.Status, got.Reasons)
		}
	}
}

// An archive verifies a list when it comes, and rereads it at each start.
func BenchmarkSlovakList(b *testing.B) {
	data := testenv.CorpusFile(b, "sk/tsl/sk-tsl-95.xml")
	for name, read := range map[string]func() (*trustlist.List, error){
		"verify": func() (*trustlist.List, error) { return trustlist.Read(b.Context(), data) },
		"reread": func() (*trustlist.List, error) { return trustlist.Reread(data) },
	} {
		b.Run(name, func(b *testing.B) {
			b.SetBytes(int64(len(data)))
			for b.Loop() {
				must(read())
			}
		})
	}
}
