package main

import (
	"encoding/base64"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"example.com/archived/internal/daemon"
	"example.com/archived/internal/formats/signtest"
	"example.com/archived/internal/formats/xades/xadestest"
	"example.com/archived/internal/formats/zipfile/ziptest"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/ltv"
	"example.com/archived/internal/pki/pkitest"
	"example.com/archived/internal/pki/tsp"
	"example.com/archived/internal/pki/verdict"
)

func TestUpgradeSaysWhenToRunAgain(t *testing.T) {
	o := newRegistry(t, "")
	o.write("b.p7m", o.sign("order", o.signer))
	o.says(o.run(exitIndeterminate, o.now(), "upgrade", "b.p7m", "--out", "t.p7m"), "1 new time-stamp", "run this again on t.p7m after 2027-01-02")
	o.says(o.run(exitIndeterminate, o.now(), "upgrade", "t.p7m", "--out", "same.p7m"), "Nothing could be added")
	o.says(o.run(exitOK, o.now(), "upgrade", "t.p7m", "--out", "early.p7m", "--allow-incomplete"), "Passed over")
	o.p.Advance(oneDay)
	o.says(o.run(exitOK, o.now(), "upgrade", "t.p7m", "--out", "a.p7m"), "in archive form", "Renew before")

	o.write("broken.p7m", strings.Replace(o.read("b.p7m"), "order", "other", 1))
	o.says(o.run(exitFailed, o.now(), "upgrade", "broken.p7m", "--out", "never"), "nothing was written")
	o.says(o.run(exitUsage, o.now(), "upgrade", "a.txt", "--out", "never"), "holds no signature")
	o.says(o.run(exitFailed, o.now(), "--offline", "upgrade", "b.p7m", "--out", "never"), "--offline")
	if o.exists("never") || o.read("same.p7m") != o.read("t.p7m") || o.tsa.Issued() != 3 || len(o.list()) > 0 {
		t.Errorf("%d time-stamps for %v", o.tsa.Issued(), o.files("."))
	}
}

func TestSignaturesOutliveThirtyYears(t *testing.T) {
	const settings = "[algorithms.sunset]\nsha256 = 2040-01-01\n"
	o := newRegistry(t, "")
	o.p.Root.NewResponder("Responder", pkitest.NoCheck)
	signer := o.p.Root.NewSigner("Clerk")
	o.use(settings, o.tsa)
	o.add("a.p7m", o.sign("order", signer), "a.xml", xadestest.Sign(t, envelopedXML(signer), signer), "b.p7s", o.signDetached("two", signer), "b.txt", "two")
	o.renewAfter(0, 3)
	o.renewAfter(oneDay, 3)

	// Each authority ends before the next, and SHA-256 ends during the second.
	root := o.p.NewRoot("Second Root", pkitest.Hash(pki.SHA384))
	o.write("root.cer", string(pki.EncodePEM(o.p.Root.Certificate(), root.Certificate())))
	for _, step := range []struct {
		year int
		ca   *pkitest.CA
		hash pki.Hash
	}{{2036, o.p.Root, pki.SHA256}, {2039, root, pki.SHA384}, {2049, root, pki.SHA384}} {
		o.liveUntil(pkitest.Date(step.year, 8, 1))
		o.use(settings, step.ca.NewTSA(fmt.Sprint("TSA ", step.year), pkitest.Hash(step.hash), pkitest.Until(pkitest.Date(step.year+11, 1, 1))))
		if forecast := answers[daemon.Renewal](o.office, exitOK, o.now(), "renew", "--dry-run")[0]; forecast.Upgraded != 3 {
			t.Errorf("%+v", forecast)
		}
		o.renewAfter(0, 3)
		if again := o.renewAfter(oneDay, 0); again.Timestamps > 0 {
			t.Errorf("%+v", again)
		}
	}

	o.liveUntil(pkitest.Date(2057, 1, 1))
	o.p.Stop()
	o.verify(exitOK, o.now())
	for _, name := range []string{"a.p7m", "a.xml", "b.p7s"} {
		d := o.stands(name, "valid archived done 5")
		args := []string{o.now(), "--config", "archive/archived.toml", "--trust", "root.cer"}
		if name == "b.p7s" {
			args = append(args, "--content", "b.txt")
		}
		s := o.check(exitOK, append(args, newestOf(d.Document))...).Signatures[0]
		if day(s.ProvenTime) != "2027-01-01" || archiveStamps(s) != 4 {
			t.Errorf("%s: %+v", name, s)
		}
		o.check(exitIndeterminate, append(args, "archive/"+d.Versions[1])...)
	}
}

func TestRenewalCanBeLeftToTheChain(t *testing.T) {
	const settings = noGrace + "[upgrade]\nrenew = false\n"
	o := newRegistry(t, settings)
	o.add("a.p7m", o.sign("order", o.signer))
	o.renewAfter(0, 1)
	o.liveUntil(pkitest.Date(2036, 8, 1))
	next := o.p.Root.NewTSA("Next")
	o.use(settings, next)
	if r := o.renewAfter(0, 0); r.Links != 1 || next.Issued() != 1 {
		t.Errorf("%d time-stamps: %+v", next.Issued(), r)
	}
	o.p.Set(pkitest.Date(2038, 1, 1))
	o.run(exitOK, "reindex")
	o.renewAfter(0, 0)
	if d := o.stands("a.p7m", "valid archived done 1"); !d.Report.Has("proven-by-seal") || !d.Upgrade.Next.IsZero() {
		t.Errorf("%+v", d.Report)
	}
}

func TestSealProvesOnlyWhatWasValidThen(t *testing.T) {
	o := newRegistry(t, "[upgrade]\nenabled = false\n")
	o.p.Root.KeepsExpired = true
	revoked := o.p.Root.NewSigner("Revoked")
	o.p.Root.Revoke(revoked.Certificate(), o.p.Now(), pki.ReasonKeyCompromise)
	o.write("good.p7m", o.sign("order", o.signer))
	o.write("revoked.p7m", o.sign("order", revoked))
	o.write("late.p7m", o.sign("order", o.signer))
	o.p.Intercept(func(service string, w http.ResponseWriter, _ *http.Request) bool {
		return service == pkitest.ServiceCRL && badGateway(w)
	})
	o.run(exitOK, o.now(), "add", "good.p7m", "revoked.p7m")
	o.stands("good.p7m", "indeterminate - - 0")
	o.p.Intercept(nil)
	o.renewAfter(2*time.Hour, 0)
	o.stands("good.p7m", "valid - - 0")

	o.p.Set(pkitest.Date(2030, 1, 1))
	o.run(exitOK, o.now(), "add", "late.p7m")
	o.run(exitOK, "reindex")
	o.renewAfter(0, 0)
	o.stands("good.p7m", "valid - - 0")
	o.stands("revoked.p7m", "indeterminate - - 0")
	o.stands("late.p7m", "indeterminate - - 0")
}

func TestNoTimestampsAreBoughtForARenewalThatCannotHelp(t *testing.T) {
	o := newRegistry(t, noGrace)
	var files []string
	for i := range 12 {
		files = append(files, fmt.Sprint(i, ".p7m"), o.sign("order", o.signer))
	}
	o.add(files...)
	o.renewAfter(0, 12)
	o.liveUntil(pkitest.Date(2036, 8, 1))
	o.env = append(o.env, "GOMAXPROCS=1") // or each core would buy one
	// One time-stamp moves the chains on, and one shows what the authority has for the signatures.
	if r := o.renewAfter(0, 0); r.Timestamps != 2 {
		t.Errorf("%+v", r)
	}
	if r := o.renew(exitFailed, o.now()); r.Timestamps > 0 || r.Waiting != 12 {
		t.Errorf("%+v", r)
	}
	o.stands("0.p7m", "valid archived waiting 1")
	o.use(noGrace, o.p.Root.NewTSA("Next"))
	o.renewAfter(0, 12)
}

func TestEachSignerIsRenewedWhateverTheOthersLack(t *testing.T) {
	o := newRegistry(t, noGrace)
	revoked := o.p.Root.NewSigner("Revoked")
	stranger := o.p.NewRoot("Other").NewSigner("Stranger", pkitest.Until(pkitest.Date(2050, 1, 1)))
	o.p.Root.Revoke(revoked.Certificate(), o.p.Now(), pki.ReasonKeyCompromise)
	o.add("a.p7m", o.sign("order", o.signer, revoked), "b.p7m", o.sign("order", o.signer, stranger))
	o.renewAfter(0, 2)
	o.renewAfter(oneDay, 0)
	o.liveUntil(pkitest.Date(2036, 8, 1))
	o.use(noGrace, o.p.Root.NewTSA("Next"))
	o.renewAfter(0, 2)
	if r := o.renewAfter(10*oneDay, 0); r.Timestamps > 0 {
		t.Errorf("%+v", r)
	}
	o.p.Set(pkitest.Date(2040, 1, 1))
	for _, d := range o.list() {
		for _, s := range o.check(exitIndeterminate, o.now(), "--trust", "root.cer", newestOf(d)).Signatures {
			if good := strings.Contains(s.Signer, "Clerk"); good != (s.Status == verdict.Valid) || good != (archiveStamps(s) == 2) {
				t.Errorf("%s: %+v", d.Name, s)
			}
		}
	}
}

func TestDailyCRLDecidesAcrossARestart(t *testing.T) {
	o := newRegistry(t, noGrace)
	o.p.Root.Period = oneDay
	other := o.p.Root.NewSigner("Other")
	o.p.Advance(10 * time.Hour)
	o.write("archive/inbox/good.p7m", o.sign("order", o.signer))
	o.write("archive/inbox/revoked.p7m", o.sign("order", other))
	for versions := range 2 {
		s := o.serve(o.now())
		o.await("the next step", func() bool {
			all := o.list()
			return len(all) == 2 && len(all[0].Versions)+len(all[1].Versions) == 2+versions && o.status().Unsealed == 0
		})
		if s.stop(); versions == 0 {
			o.stands("good.p7m", "valid time-stamped waiting 1")
			o.stands("revoked.p7m", "valid time-stamped waiting 1")
			o.p.Root.Revoke(other.Certificate(), pkitest.Date(2027, 1, 1).Add(9*time.Hour), pki.ReasonKeyCompromise)
			o.p.Advance(15 * time.Hour)
		}
	}
	o.stands("good.p7m", "valid archived done 2")
	o.renewAfter(40*oneDay, 0)
	d := o.stands("revoked.p7m", "indeterminate time-stamped impossible 1")
	if o.says(fmt.Sprint(d.Upgrade.Reasons), "revoked", "before the signature's time-stamp"); !d.Upgrade.Next.IsZero() {
		t.Errorf("it is to be tried again: %+v", d.Upgrade)
	}
}

func TestLateRevocationDataShowsTheGap(t *testing.T) {
	o := newRegistry(t, "")
	order := ziptest.Text("order.txt", "five chairs")
	manifest := signtest.Manifest("META-INF/signature.p7s", order)
	original := string(ziptest.Files{
		ziptest.Text("mimetype", "application/vnd.etsi.asic-e+zip"), order, ziptest.Text("META-INF/ASiCManifest.xml", string(manifest)),
		ziptest.Text("META-INF/signature.p7s", detached(o.stamped(string(manifest)))),
	}.Zip(t))
	o.p.Advance(30 * oneDay)
	o.add("a.asice", original)
	o.renewAfter(0, 1)
	if d := o.stands("a.asice", "valid archived done 1"); o.read("archive/"+d.Path) != original {
		t.Error("the original has changed")
	}
	o.says(strings.Join(strings.Fields(o.run(exitOK, o.now(), "show", "a.asice")), " "), "30 days after the time-stamp")
}

func TestSealingGoesFirstInABudget(t *testing.T) {
	o := newRegistry(t, "budget = 20\nwindow = '1h'\n"+noGrace)
	var allowed atomic.Int64
	o.p.Intercept(func(service string, w http.ResponseWriter, _ *http.Request) bool {
		if service != pkitest.ServiceTSA {
			return false
		}
		left := allowed.Add(-1)
		if left < 0 {
			w.WriteHeader(map[bool]int{true: http.StatusTooManyRequests, false: http.StatusBadRequest}[left == -1])
		}
		return left < 0
	})
	for i := range 500 {
		text := fmt.Sprint("order ", i)
		if i%10 == 0 {
			text = o.sign(text, o.signer)
		}
		o.write(fmt.Sprint("in/", i), text)
	}
	allowed.Store(5) // at first the authority grants less than was agreed
	if o.run(exitOK, o.now(), "add", "in"); o.tsa.Issued() != 1 || o.status().Unsealed > 0 {
		t.Fatalf("%d time-stamps: %+v", o.tsa.Issued(), o.status())
	}
	o.says(o.run(exitFailed, o.now(), "renew"), "upgrades wait for a time-stamp")
	for window := 0; ; window++ {
		o.p.Advance(2 * time.Hour)
		allowed.Store(20)
		r := o.renew(exitOK, o.now())
		if allowed.Load() < 0 || window > 12 {
			t.Fatalf("window %d, %d requests left: %+v", window, allowed.Load(), r)
		}
		if r.Waiting == 0 {
			break
		}
	}
	for _, d := range answers[daemon.Document](o.office, exitOK, "list", "--kind", "cades") {
		if d.Verdict != "valid" || len(d.Versions) == 0 || len(d.Versions) > 2 {
			t.Errorf("%+v", d)
		}
	}
	if links := o.verify(exitOK, o.now()).Links; o.tsa.Issued() != 100+links {
		t.Errorf("%d time-stamps for 50 signatures and %d links", o.tsa.Issued(), links)
	}
}

func TestLargeCRLIsAnnouncedAndShared(t *testing.T) {
	o := newRegistry(t, noGrace)
	large := o.p.Root.NewCA("Large")
	large.Padding = 25_000
	byCRL := large.NewSigner("By CRL")
	large.NewResponder("Responder", pkitest.NoCheck)
	byOCSP := large.NewSigner("By OCSP")
	var fetched atomic.Int64
	o.p.Intercept(func(_ string, _ http.ResponseWriter, r *http.Request) bool {
		if strings.HasSuffix(large.URL(pkitest.ServiceCRL), r.URL.Path) {
			fetched.Add(1)
		}
		return false
	})
	o.add("ocsp.p7m", o.sign("order", byOCSP))
	if r := o.renewAfter(0, 1); fetched.Load() > 0 || len(r.Warnings) > 0 {
		t.Errorf("%d downloads: %+v", fetched.Load(), r)
	}
	o.use("", o.tsa)
	o.add("1.p7m", o.sign("1", byCRL), "2.p7m", o.sign("2", byCRL), "3.p7m", o.sign("3", byCRL))
	o.says(o.run(exitOK, o.now(), "renew"), "goes into each signature", "MiB for the")
	o.stands("1.p7m", "valid time-stamped waiting 1")
	if o.renewAfter(oneDay, 3); fetched.Load() > 3 {
		t.Errorf("%d downloads in three runs", fetched.Load())
	}
}

func TestLDAPOnlyCertificateWaitsAndSaysWhy(t *testing.T) {
	o := newRegistry(t, noGrace)
	ldap := "ldap" + strings.TrimPrefix(o.p.Serve(), "http") + "/cn=crl"
	first, only := o.p.Root.NewCA("First"), o.p.Root.NewCA("Only")
	o.add(
		"both.p7m", o.sign("order", first.NewSigner("Both", func(s *pkitest.Spec) { s.CRLURLs = append([]string{ldap}, s.CRLURLs...) })),
		"ldap.p7m", o.sign("order", only.NewSigner("LDAP", func(s *pkitest.Spec) { s.CRLURLs = []string{ldap} })))
	o.renewAfter(0, 2)
	o.stands("both.p7m", "valid archived done 1")
	o.says(fmt.Sprint(o.stands("ldap.p7m", "indeterminate time-stamped waiting 1").Upgrade.Reasons), "ldap")

	o.renewAfter(100*oneDay, 0)
	if d := o.stands("ldap.p7m", "indeterminate time-stamped waiting 1"); d.Upgrade.Next.Sub(o.p.Now()) < 6*oneDay {
		t.Errorf("the tries do not thin out: %+v", d.Upgrade)
	}
	o.write("lists/only.crl", string(only.CRL(o.p.Now()).Raw))
	o.use(noGrace+"[fetch]\nfolder = '../lists'\n", o.tsa)
	o.renewAfter(0, 1)
	o.stands("ldap.p7m", "valid archived done 2")
}

func TestDetachedContentIsFoundWheneverItComes(t *testing.T) {
	o := newRegistry(t, noGrace)
	sha512 := o.p.Root.NewSigner("Other", pkitest.Hash(pki.SHA512))
	var references string
	var parts []ltv.Content
	late := []string{"renamed", "late"}
	for i := range 12 {
		name, text := fmt.Sprint("part", i), fmt.Sprint("text ", i)
		references, parts, late = references+xadestest.Reference(name), append(parts, xadestest.Content(name, text)), append(late, "other "+name, text)
	}
	o.add("first", "early", "late", "a namesake")
	o.add("early.p7s", o.signDetached("early", sha512), "late.p7s", o.signDetached("late", sha512),
		"parts.xml", xadestest.Sign(t, xadestest.Template{Signer: o.signer, References: references}.String(), o.signer, parts...))
	o.renewAfter(0, 3)
	o.stands("early.p7s", "valid archived done 1")
	o.stands("late.p7s", "indeterminate time-stamped waiting 1")
	o.run(exitOK, "reindex")
	o.renewAfter(0, 0)

	o.add(late...)
	o.stands("late.p7s", "valid time-stamped waiting 1")
	o.renewAfter(0, 2)
	o.stands("late.p7s", "valid archived done 2")
	o.stands("parts.xml", "valid archived done 2")
}

func TestDamagedFilesAreLookedAtAgainOnceBack(t *testing.T) {
	o := newRegistry(t, noGrace)
	o.add("a.p7m", o.sign("order", o.signer), "b.p7s", o.signDetached("two", o.signer), "b.txt", "two",
		"cut.p7m", o.sign("order", o.signer)[:300], "sound.p7m", o.sign("order", o.signer))
	flip := func() {
		o.flip("archive/" + o.show("a.p7m").Path)
		o.flip("archive/" + o.show("b.txt").Path)
	}
	flip()
	o.renewAfter(0, 2)
	o.stands("sound.p7m", "valid archived done 1")
	o.stands("b.p7s", "indeterminate time-stamped waiting 1")
	if a, cut := o.show("a.p7m"), o.show("cut.p7m"); len(a.Versions)+len(cut.Versions) > 0 || cut.Verdict == "valid" || !cut.Sealed {
		t.Errorf("%+v\n%+v", a, cut)
	}
	flip()
	o.p.Advance(25 * time.Hour)
	o.serve(o.now())
	o.await("both upgrades", func() bool { return o.show("a.p7m").Upgrade.State == "done" && o.show("b.p7s").Upgrade.State == "done" })
}

func TestNewAnchorsAndCalendarReviseVerdicts(t *testing.T) {
	o := newRegistry(t, noGrace)
	other := o.p.NewRoot("Other")
	o.add("a.p7m", o.sign("order", other.NewSigner("Stranger", pkitest.Hash(pki.SHA512))),
		"expired.p7m", o.sign("order", other.NewSigner("Former", pkitest.Valid(pkitest.Date(2020, 1, 1), pkitest.Date(2022, 1, 1)))))
	o.renewAfter(0, 1)
	o.stands("expired.p7m", "indeterminate signed impossible 0")
	o.stands("a.p7m", "indeterminate time-stamped waiting 1")
	o.write("root.cer", string(pki.EncodePEM(o.p.Root.Certificate(), other.Certificate())))
	o.renewAfter(0, 1)
	before := o.stands("a.p7m", "valid archived done 2")

	o.run(exitOK, "reindex")
	if r, after := o.renewAfter(0, 0), o.stands("a.p7m", "valid archived done 2"); r.Timestamps > 0 || !after.Upgrade.Next.Equal(before.Upgrade.Next) {
		t.Errorf("%+v\n%+v", r, after.Upgrade)
	}
	o.use(noGrace+"[algorithms.sunset]\nsha512 = 2020-01-01\n", o.tsa)
	o.renewAfter(0, 0)
	o.stands("a.p7m", "indeterminate archived impossible 2")
}

func TestFailingUpgradeIsTriedThreeTimes(t *testing.T) {
	o := newRegistry(t, "")
	o.add("a.p7m", o.stamped("order"))
	// The authority's clock has stopped, so no token is later than the one in the file.
	stopped := o.p.Root.NewTSA("Stopped")
	stopped.Edit = func(info *tsp.Info) { info.Time = pkitest.Date(2027, 1, 1).Add(-2 * time.Second) }
	o.use("", stopped)
	for range 5 {
		o.renewAfter(4*oneDay, 0)
	}
	if d := o.show("a.p7m"); stopped.Issued() != 3 || d.Upgrade.State != "impossible" || len(d.Versions) > 0 {
		t.Errorf("%d time-stamps: %+v", stopped.Issued(), d.Upgrade)
	}
	o.use(noGrace, o.tsa)
	o.renewAfter(0, 1)
}

func TestSchemasGoIntoTheArchiveFormOfXAdESZEP(t *testing.T) {
	o := newRegistry(t, noGrace+"[upgrade]\nschemas = '../schemas'\n")
	o.write("schemas/forms/any name.xsd", xadestest.Schema)
	signer := o.p.Root.NewSigner("Clerk", pkitest.RSA(2048)) // the profile knows no ECDSA
	o.add("a.xml", xadestest.Sign(t, xadestest.ZEP("v1.1", signer), signer))
	o.renewAfter(0, 1)
	newest := newestOf(o.list()[0])
	s := o.check(exitOK, o.now(), "--trust", "root.cer", "--ignore-policy", newest).Signatures[0]
	if o.says(o.read(newest), base64.StdEncoding.EncodeToString([]byte(xadestest.Schema))[:60]); s.Level != "A" || slices.ContainsFunc(s.Profiles, func(p verdict.Profile) bool { return !p.Conforms }) {
		t.Errorf("level %s: %+v", s.Level, s.Profiles)
	}
}

// signedPDF returns a PDF with one signature, and no time-stamp or validation data.
func (o *registry) signedPDF() string {
	const ranges, room = "[0 ********** ********** **********]", 6000
	file, table := "%PDF-1.7\n", "xref\n0 5\n0000000000 65535 f \n"
	for i, object := range []string{
		"<</Type/Catalog/Pages 2 0 R/AcroForm<</Fields[3 0 R]>>>>", "<</Type/Pages/Kids[]/Count 0>>", "<</FT/Sig/T(signature)/V 4 0 R>>",
		"<</Type/Sig/Filter/Adobe.PPKLite/SubFilter/ETSI.CAdES.detached/Contents<" + strings.Repeat("0", room) + ">/ByteRange" + ranges + ">>",
	} {
		table += fmt.Sprintf("%010d 00000 n \n", len(file))
		file += fmt.Sprintf("%d 0 obj\n%s\nendobj\n", i+1, object)
	}
	file += fmt.Sprintf("%strailer\n<</Root 1 0 R/Size 5>>\nstartxref\n%d\n%%%%EOF\n", table, len(file))
	start := strings.Index(file, "/Contents<") + len("/Contents")
	end := start + room + 2
	file = strings.Replace(file, ranges, fmt.Sprintf("%-*v", len(ranges), fmt.Sprint([]int{0, start, end, len(file) - end})), 1)
	value := fmt.Sprintf("%x", o.signDetached(file[:start]+file[end:], o.signer))
	return file[:start+1] + value + file[start+1+len(value):]
}

func TestValidationDataIsSealedBesideAPDF(t *testing.T) {
	o := newRegistry(t, "")
	o.add("a.pdf", o.signedPDF())
	o.renewAfter(0, 1)
	o.renewAfter(time.Hour, 0)
	o.stands("a.pdf", "valid  waiting 0")
	o.renewAfter(oneDay, 1)
	o.run(exitOK, "reindex")
	o.renewAfter(10*oneDay, 0)

	o.p.Stop()
	o.p.Set(pkitest.Date(2031, 1, 1))
	o.run(exitOK, "reindex")
	o.renewAfter(0, 0)
	d := o.stands("a.pdf", "valid  done 0")
	if audit := o.verify(exitOK, o.now(), "a.pdf"); len(d.Attachments) != 2 || len(audit.Files) != 3 || o.tsa.Issued() != 3 {
		t.Fatalf("%d time-stamps: %+v", o.tsa.Issued(), audit)
	}
	o.says(o.read("archive/"+d.Attachments[1]), "BEGIN X509 CRL")
	o.check(exitIndeterminate, o.now(), "--trust", "root.cer", "a.pdf")
}
