package trustlist_test

import (
	"bytes"
	"errors"
	"strings"
	"testing"
	"time"

	"example.com/archived/internal/ber"
	"example.com/archived/internal/formats/cades"
	"example.com/archived/internal/formats/trustlist"
	"example.com/archived/internal/formats/trustlist/trustlisttest"
	"example.com/archived/internal/formats/xades/xadestest"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/ltv"
	"example.com/archived/internal/pki/pkitest"
	"example.com/archived/internal/pki/verdict"
)

const day = 24 * time.Hour

var start = pkitest.Date(2030, 1, 1)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// world has a CA and a time-stamp authority under a root that no list names.
type world struct {
	*pkitest.PKI
	t        testing.TB
	ca       *pkitest.CA
	tsa      *pkitest.TSA
	operator *pki.Signer
	// listedCA and listedTSA are granted. A signature is made ten days after the start.
	listedCA, listedTSA trustlisttest.Service
	chosen              *pki.Trust
}

func newWorld(t testing.TB) *world {
	p := pkitest.New(t, start)
	w := &world{PKI: p, t: t, ca: p.Root.NewCA("CA"), tsa: p.Root.NewTSA("TSA"), operator: p.NewRoot("Scheme").NewSigner("Operator")}
	w.listedCA, w.listedTSA = trustlisttest.Granted("CA/QC", w.ca.Certificate()), trustlisttest.Granted("TSA/QTST", w.tsa.Certificate())
	return w
}

func (w *world) list(more ...trustlisttest.Service) trustlisttest.List {
	return trustlisttest.List{Territory: "XA", Sequence: 7, Issued: start, Services: append(more, w.listedCA, w.listedTSA)}
}

// judge signs on day 10 and judges on day 30.
func (w *world) judge(signer *pki.Signer, more ...trustlisttest.Service) verdict.Signature {
	list := must(trustlist.Read(w.t.Context(), w.list(more...).Sign(w.t, w.operator)))
	der := must(cades.Sign(w.t.Context(), []byte("content"), cades.SignOptions{Signer: signer, Time: w.Advance(10 * day), Stamper: w.tsa}))
	o := ltv.Options{At: w.Advance(20 * day), Trust: w.chosen.WithServices(list.Trusted), Source: w.PKI}
	return must(cades.Verify(w.t.Context(), bytes.NewReader(der), int64(len(der)), o)).Signatures[0]
}

func TestStatusAtTheRelevantTimeDecides(t *testing.T) {
	before, after := start.Add(5*day), start.Add(15*day)
	for name, c := range map[string]struct {
		edit          func(w *world)
		valid, proven bool
	}{
		"granted":                    {func(*world) {}, true, true},
		"CA withdrawn afterwards":    {func(w *world) { w.listedCA = w.listedCA.Then("withdrawn", after) }, true, true},
		"CA withdrawn before":        {func(w *world) { w.listedCA = w.listedCA.Then("withdrawn", before) }, false, true},
		"CA granted again":           {func(w *world) { w.listedCA = w.listedCA.Then("withdrawn", start).Then("granted", before) }, true, true},
		"CA granted only afterwards": {func(w *world) { w.listedCA.History[0].From = after }, false, true},
		"CA accredited":              {func(w *world) { w.listedCA.History[0].Name = "accredited" }, true, true},
		"unknown status":             {func(w *world) { w.listedCA.History[0].Name = "pending" }, false, true},
		"unknown critical extension": {func(w *world) { w.listedCA.Extensions += `<Extension Critical="true"><New/></Extension>` }, false, true},
		"unknown optional extension": {func(w *world) { w.listedCA.Extensions += `<Extension Critical="false"><New/></Extension>` }, true, true},
		"CA listed as a TSA":         {func(w *world) { w.listedCA.Type = "TSA/QTST" }, false, true},
		"TSA listed as a responder":  {func(w *world) { w.listedTSA.Type = "Certstatus/OCSP/QC" }, true, false},
		"TSA withdrawn afterwards":   {func(w *world) { w.listedTSA = w.listedTSA.Then("withdrawn", after) }, true, true},
		"TSA withdrawn before":       {func(w *world) { w.listedTSA = w.listedTSA.Then("withdrawn", before) }, true, false},
		"no proof of age": {func(w *world) {
			w.listedCA, w.listedTSA = w.listedCA.Then("withdrawn", after), w.listedTSA.Then("withdrawn", before)
		}, false, false},
		"a listed root does not save a withdrawn CA": {func(w *world) {
			w.listedCA, w.listedTSA = w.listedCA.Then("withdrawn", before), trustlisttest.Granted("NationalRootCA-QC", w.Root.Certificate())
		}, false, true},
		"the user's own root does": {func(w *world) { w.listedCA, w.chosen = w.listedCA.Then("withdrawn", before), w.Trust() }, true, true},
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t)
			c.edit(w)
			s := w.judge(w.ca.NewSigner("Signer"))
			if (s.Status == verdict.Valid) != c.valid || s.Has(pki.CodeNotApproved) == c.valid || s.ProvenTime.IsZero() == c.proven {
				t.Errorf("%s, proven for %v: %v", s.Status, s.ProvenTime, s.Reasons)
			}
		})
	}
}

func TestListedAuthorityUnderAListedRoot(t *testing.T) {
	for name, c := range map[string]struct {
		edit   func(w *world)
		proven bool
	}{
		"listed only later": {func(w *world) { w.listedTSA.History[0].From = start.Add(15 * day) }, true},
		"withdrawn":         {func(w *world) { w.listedTSA = w.listedTSA.Then("withdrawn", start) }, false},
		"revoked":           {func(w *world) { w.Root.Revoke(w.tsa.Certificate(), start, pki.ReasonKeyCompromise) }, false},
	} {
		w := newWorld(t)
		c.edit(w)
		if s := w.judge(w.ca.NewSigner("Signer"), trustlisttest.Granted("NationalRootCA-QC", w.Root.Certificate())); s.ProvenTime.IsZero() == c.proven {
			t.Errorf("%s: proven for %v: %v", name, s.ProvenTime, s.Reasons)
		}
	}
}

func TestListedResponderAnswersForItsProvider(t *testing.T) {
	for status, want := range map[string]verdict.Status{"granted": verdict.Valid, "withdrawn": verdict.Indeterminate} {
		w := newWorld(t)
		w.ca.Responder = w.NewRoot("Elsewhere").NewResponder("Responder")
		listed := trustlisttest.Granted("Certstatus/OCSP/QC", w.ca.Responder.Certificate()).Then(status, start)
		if s := w.judge(w.ca.NewSigner("Signer"), listed); s.Status != want {
			t.Errorf("with a responder that is %s: %s: %v", status, s.Status, s.Reasons)
		}
	}
}

func TestListCanPromiseTheStatusOfExpiredCertificates(t *testing.T) {
	promise := `<Extension Critical="false"><ExpiredCertsRevocationInfo>2029-01-01T00:00:00Z</ExpiredCertsRevocationInfo></Extension>`
	for extension, want := range map[string]verdict.Status{promise: verdict.Valid, "": verdict.Indeterminate} {
		w := newWorld(t)
		w.listedCA.Extensions += extension
		if s := w.judge(w.ca.NewSigner("Signer", pkitest.Until(start.Add(12*day)))); s.Status != want {
			t.Errorf("want %s, got %s: %v", want, s.Status, s.Reasons)
		}
	}
}

func TestQualification(t *testing.T) {
	statement := func(n string, more ...[]byte) []byte {
		return ber.Seq(append([][]byte{ber.EncodeOID("0.4.0.1862.1." + n)}, more...)...)
	}
	compliance, device, seal := statement("1"), statement("4"), statement("6", ber.Seq(ber.EncodeOID("0.4.0.1862.1.6.2")))
	rule := func(qualifier, assert, criteria string) string {
		return `<Extension Critical="true"><Qualifications><QualificationElement><Qualifiers><Qualifier uri="http://uri.etsi.org/TrstSvc/TrustedList/SvcInfoExt/` +
			qualifier + `"/></Qualifiers><CriteriaList assert="` + assert + `">` + criteria + `</CriteriaList></QualificationElement></Qualifications></Extension>`
	}
	const (
		ownPolicy   = `<PolicySet><PolicyIdentifier><Identifier>urn:oid:2.999.20</Identifier></PolicyIdentifier></PolicySet>`
		otherPolicy = `<PolicySet><PolicyIdentifier><Identifier>2.999.21</Identifier></PolicyIdentifier></PolicySet>`
		signs       = `<KeyUsage><KeyUsageBit name="nonRepudiation">true</KeyUsageBit><KeyUsageBit name="keyCertSign">false</KeyUsageBit></KeyUsage>`
		surname     = `<otherCriteriaList><CertSubjectDNAttribute><AttributeOID><Identifier>2.5.4.4</Identifier></AttributeOID></CertSubjectDNAttribute></otherCriteriaList>`
	)
	seals := trustlisttest.Purpose("ForeSeals")
	for name, c := range map[string]struct {
		statements [][]byte
		extensions string
		want       string // the purpose, with "+" for a device
	}{
		"says so":                 {[][]byte{compliance}, "", "signature"},
		"in a device":             {[][]byte{compliance, device}, "", "signature+"},
		"says nothing":            {[][]byte{device}, "", ""},
		"under another law":       {[][]byte{compliance, statement("7")}, "", ""},
		"seal":                    {[][]byte{compliance, seal}, seals, "seal"},
		"seal from a CA without":  {[][]byte{compliance, seal}, "", ""},
		"list says so":            {nil, rule("QCStatement", "all", ownPolicy+signs), "signature"},
		"list says so of others":  {nil, rule("QCStatement", "all", ownPolicy+otherPolicy), ""},
		"list denies":             {[][]byte{compliance}, rule("NotQualified", "atLeastOne", otherPolicy+ownPolicy), ""},
		"list denies the device":  {[][]byte{compliance, device}, rule("QCNoQSCD", "all", signs), "signature"},
		"list gives the device":   {[][]byte{compliance}, rule("QCWithQSCD", "all", signs), "signature+"},
		"list makes it a seal":    {[][]byte{compliance}, seals + rule("QCForESeal", "all", `<CriteriaList assert="none">`+surname+`</CriteriaList>`), "seal"},
		"list gives two purposes": {[][]byte{compliance}, seals + rule("QCForESeal", "all", signs) + rule("QCForESig", "all", signs), ""},
		"criterion is not known":  {[][]byte{compliance}, rule("NotQualified", "all", "<otherCriteriaList><New/></otherCriteriaList>"), ""},
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t)
			w.listedCA.Extensions += c.extensions
			s := w.judge(w.ca.NewSigner("Signer", pkitest.Extension(pki.OIDQCStatements, false, ber.Seq(c.statements...)),
				pkitest.Extension(pki.OIDPolicies, false, ber.Seq(ber.Seq(ber.EncodeOID("2.999.20"))))))
			q := s.Qualification
			if got := q.Purpose + map[bool]string{true: "+"}[q.Device]; got != c.want || q.Qualified != (got != "") || q.Qualified == (q.Why != "") {
				t.Errorf("got %+v, want %q", q, c.want)
			}
			if s.Status != verdict.Valid || !s.Timestamps[0].Qualification.Qualified {
				t.Errorf("%s, time-stamp %+v: %v", s.Status, s.Timestamps[0].Qualification, s.Reasons)
			}
		})
	}
	w := newWorld(t)
	w.listedCA.History[0].From, w.listedTSA.Type = start.Add(day), "TSA"
	s := w.judge(w.ca.NewSigner("Signer", pkitest.Extension(pki.OIDQCStatements, false, ber.Seq(compliance))))
	if s.Status != verdict.Valid || s.Qualification.Qualified || s.Timestamps[0].Qualification.Qualified {
		t.Errorf("a certificate from before the grant, or a plain TSA, passes for qualified: %+v", s)
	}
}

func TestOnlySignedContentIsUsed(t *testing.T) {
	w := newWorld(t)
	w.listedCA = w.listedCA.Then("withdrawn", start)
	good := string(w.list().Sign(t, w.operator))
	signature := good[strings.Index(good, "<ds:Signature "):strings.Index(good, "</TrustServiceStatusList>")]
	providers := good[strings.Index(good, "<TrustServiceProviderList>"):strings.Index(good, "<ds:Signature ")]
	partial, future := w.list(), w.list()
	partial.Transforms = []string{xadestest.XPath("not(ancestor-or-self::*[local-name()='TSPService'])")}
	future.Version = 7
	for want, file := range map[string]string{
		"has changed":        strings.Replace(good, "withdrawn", "granted", 1),
		"does not match":     strings.Replace(good, "<ds:SignedInfo>", `<ds:SignedInfo Id="a">`, 1),
		"this has 0":         strings.Replace(good, signature, "", 1),
		"this has 2":         strings.Replace(good, signature, signature+signature, 1),
		"does not cover":     string(partial.Sign(t, w.operator)),
		"version 7":          string(future.Sign(t, w.operator)),
		"not a trusted list": "<Wrapper>" + good + "</Wrapper>",
	} {
		if _, err := trustlist.Read(t.Context(), []byte(file)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
		report, _, err := trustlist.Verify(t.Context(), []byte(file), ltv.Options{At: start, Trust: pki.NewTrust(w.operator.Certificate())})
		if err == nil && report.Status == verdict.Valid {
			t.Errorf("%s: check calls it valid", want)
		}
	}
	smuggled := strings.Replace(good, "</ds:Signature>", `<ds:Object><Object xmlns="http://uri.etsi.org/02231/v2#">`+providers+"</Object></ds:Object></ds:Signature>", 1)
	smuggled = strings.Replace(smuggled, "Svcstatus/withdrawn", "Svcstatus/with<!--granted-->drawn", 1)
	if l := must(trustlist.Read(t.Context(), []byte(smuggled))); len(smuggled) < len(good)+len(providers) || l.Services != 2 || l.Trusted[0].At(start).Status != "withdrawn" {
		t.Errorf("unsigned content was read: %+v", l.Summary)
	}
}

func TestSignedBy(t *testing.T) {
	w := newWorld(t)
	list, operator := must(trustlist.Read(t.Context(), w.list().Sign(t, w.operator))), []*pki.Certificate{w.operator.Certificate()}
	if err := list.SignedBy(operator, nil, start); err != nil {
		t.Error(err)
	}
	if err := list.SignedBy(w.operator.Chain[1:], nil, start); !errors.Is(err, trustlist.ErrSigner) {
		t.Errorf("the signer's CA passes for the signer: %v", err)
	}
	if list.SignedBy(operator, must(pki.DefaultCalendar().WithSunsets(map[string]time.Time{"sha256": start})), start) == nil {
		t.Error("an ended hash is accepted")
	}
	late := w.list()
	late.Issued = start.AddDate(5, 0, 0)
	if err := must(trustlist.Read(t.Context(), late.Sign(t, w.operator))).SignedBy(operator, nil, late.Issued); !errors.Is(err, trustlist.ErrSigner) {
		t.Errorf("an expired signer is accepted: %v", err)
	}
}

func FuzzRead(f *testing.F) {
	w := newWorld(f)
	lists := w.list()
	lists.NextSigners, lists.Pointers = w.operator.Chain, []trustlisttest.Pointer{{Territory: "XB", Signer: w.operator.Certificate()}}
	f.Add(w.list().Sign(f, w.operator))
	f.Add(lists.Sign(f, w.operator))
	f.Fuzz(func(t *testing.T, data []byte) {
		l, err := trustlist.Reread(data)
		if err != nil {
			return
		}
		pki.NewTrust().WithServices(l.Trusted).Qualification(w.tsa.Chain, pki.IssuesCertificates, start)
		if l, err := trustlist.Read(t.Context(), data); err == nil && l.SignedBy(w.operator.Chain, nil, start) == nil && (l.Sequence != 7 || l.Services != 2) {
			t.Errorf("a changed list passes: %+v", l.Summary)
		}
	})
}
