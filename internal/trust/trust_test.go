package trust_test

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"example.com/archived/internal/ber"
	"example.com/archived/internal/formats/cades"
	"example.com/archived/internal/formats/trustlist/trustlisttest"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/ltv"
	"example.com/archived/internal/pki/pkitest"
	"example.com/archived/internal/pki/sigpolicy"
	"example.com/archived/internal/pki/sigpolicy/policytest"
	"example.com/archived/internal/pki/verdict"
	"example.com/archived/internal/trust"
)

const (
	day  = 24 * time.Hour
	site = "https://lists.example/"
)

var start = pkitest.Date(2030, 1, 1)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// world publishes files in a map, in place of a server.
type world struct {
	*pkitest.PKI
	t       *testing.T
	shelf   trust.Shelf
	sources []trust.Source
	files   map[string][]byte

	mu    sync.Mutex
	asked []string

	commission, supervisor *pki.Signer
	ca                     *pkitest.CA
}

// newWorld publishes a list of lists that points to the list of XA, which has one CA.
func newWorld(t *testing.T) *world {
	p := pkitest.New(t, start)
	w := &world{
		PKI: p, t: t, shelf: trust.Shelf{Dir: filepath.Join(t.TempDir(), "trust")}, files: map[string][]byte{},
		commission: p.Root.NewSigner("Commission"), supervisor: p.Root.NewSigner("Supervisor"), ca: p.NewRoot("CA"),
	}
	w.sources = []trust.Source{{Location: site + "lists.xml", Signers: w.commission.Chain[:1]}}
	w.files["lists.xml"], w.files["XA.xml"] = w.lists(1, w.commission, w.commission), w.national(5).Sign(t, w.supervisor)
	return w
}

func (w *world) lists(sequence int, signer, next *pki.Signer, pivots ...string) []byte {
	return trustlisttest.List{
		Territory: "EU", Sequence: sequence, Issued: start, NextSigners: next.Chain[:1], Pivots: pivots,
		Pointers: []trustlisttest.Pointer{{Territory: "XA", Location: site + "XA.xml", Signer: w.supervisor.Certificate()}},
	}.Sign(w.t, signer)
}

func (w *world) national(sequence int, more ...trustlisttest.Service) trustlisttest.List {
	return trustlisttest.List{Territory: "XA", Sequence: sequence, Issued: start, Services: append(more, trustlisttest.Granted("CA/QC", w.ca.Certificate()))}
}

func (w *world) download(_ context.Context, address string, _ int64) ([]byte, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.asked = append(w.asked, address)
	if data, ok := w.files[strings.TrimPrefix(address, site)]; ok {
		return data, nil
	}
	return nil, errors.New("not found")
}

// refresh fails the test unless the alerts are none, or one with the given text.
func (w *world) refresh(alert string) (trust.Register, *trust.Holdings) {
	w.t.Helper()
	register := must(w.shelf.Refresh(w.t.Context(), w.sources, trust.Refresher{Download: w.download, Options: ltv.Options{At: w.Now(), Source: w.PKI}}))
	if got := register.Alerts(w.sources, w.Now(), 7*day); len(got) != min(len(alert), 1) || alert != "" && !strings.Contains(got[0].Message, alert) {
		w.t.Fatalf("alerts %v, want %q", got, alert)
	}
	return register, w.shelf.Load(must(w.shelf.Register()), w.sources)
}

func sequences(r trust.Register, sources []trust.Source) (numbers []int) {
	for _, rec := range r.Lists(sources) {
		numbers = append(numbers, rec.Sequence)
	}
	return numbers
}

func TestABadListNeverReplacesAGoodOne(t *testing.T) {
	for alert, spoil := range map[string]func(w *world){
		"not found":                 func(w *world) { clear(w.files); w.files["XA.xml"] = w.national(5).Sign(t, w.supervisor) },
		"not a trusted list":        func(w *world) { w.files["XA.xml"] = []byte("<html>Maintenance</html>") },
		"older than":                func(w *world) { w.files["XA.xml"] = w.national(4).Sign(t, w.supervisor) },
		"number 0":                  func(w *world) { w.files["lists.xml"] = w.lists(0, w.commission, w.commission) },
		"XA could not be refreshed": func(w *world) { w.files["XA.xml"] = w.national(6).Sign(t, w.commission) },
		"its signer is not":         func(w *world) { w.files["lists.xml"] = w.lists(2, w.supervisor, w.supervisor) },
		`a list of "XB"`: func(w *world) {
			l := w.national(6)
			l.Territory = "XB"
			w.files["XA.xml"] = l.Sign(t, w.supervisor)
		},
		"check the clock": func(w *world) {
			l := w.national(6)
			l.Issued = start.Add(9 * day)
			w.files["XA.xml"] = l.Sign(t, w.supervisor)
		},
	} {
		w := newWorld(t)
		_, before := w.refresh("")
		spoil(w)
		register, after := w.refresh(alert)
		if got := sequences(register, w.sources); !slices.Equal(got, []int{1, 5}) || after.Basis != before.Basis || !after.Trust(nil).Contains(w.ca.Certificate()) {
			t.Errorf("%s: the shelf changed to %v", alert, got)
		}
	}
}

func TestNewerListTakesOverAndOldFilesGo(t *testing.T) {
	w := newWorld(t)
	_, first := w.refresh("")
	w.files["XA.xml"] = w.national(6).Sign(t, w.supervisor)
	if _, same := w.refresh(""); same.Basis != first.Basis {
		t.Error("a mere new issue changes the basis of verdicts")
	}
	l := w.national(7)
	l.Services[0] = l.Services[0].Then("withdrawn", start)
	w.files["XA.xml"] = l.Sign(t, w.supervisor)
	register, held := w.refresh("")
	if held.Basis == first.Basis || held.Trust(nil).Approves(w.ca.Certificate(), pki.IssuesCertificates, start) {
		t.Error("the withdrawal has no effect")
	}
	if files := must(os.ReadDir(w.shelf.Dir)); len(files) != 4 {
		t.Errorf("want the register, the list of lists and the last two national lists; got %v", files)
	}
	if alerts := register.Alerts(w.sources, start.Add(8*day), 7*day); len(alerts) != 2 || alerts[0].Code != "trusted-list-stale" {
		t.Errorf("after eight days: %v", alerts)
	}
	if alerts := register.Alerts(w.sources, start.Add(181*day), 999*day); len(alerts) != 2 || !strings.Contains(alerts[0].Message, "to be replaced") {
		t.Errorf("after the next update was due: %v", alerts)
	}
}

func TestDamagedFileIsNotUsedAndIsMendedByRefresh(t *testing.T) {
	w := newWorld(t)
	register, _ := w.refresh("")
	forged := w.national(5, trustlisttest.Granted("CA/QC", w.Root.Certificate())).Sign(t, w.supervisor)
	if err := os.WriteFile(w.shelf.Path(register.Lists(w.sources)[1]), forged, 0o600); err != nil {
		t.Fatal(err)
	}
	if held := w.shelf.Load(register, w.sources); len(held.Damaged) != 1 || len(held.Services) != 0 || !slices.Equal(held.LeftOut, []string{"XA"}) {
		t.Errorf("%+v", held)
	}
	if _, held := w.refresh(""); len(held.Damaged) != 0 || len(held.Services) != 1 {
		t.Errorf("%+v", held)
	}
}

func TestPivots(t *testing.T) {
	w := newWorld(t)
	ancient, second, third := w.Root.NewSigner("Ancient"), w.Root.NewSigner("Second"), w.Root.NewSigner("Third")
	pivots := []string{site + "p3.xml", site + "p2.xml", site + "p1.xml", "https://elsewhere.example/p0.xml"}
	w.files["p1.xml"], w.files["p2.xml"] = w.lists(1, ancient, w.commission), w.lists(2, w.commission, second)
	w.files["lists.xml"] = w.lists(4, third, third, pivots...)
	w.refresh("p3.xml cannot be used")

	w.files["p3.xml"] = w.lists(3, third, third) // vouches only for itself
	w.refresh("its signer is not")

	w.files["p3.xml"] = w.lists(3, second, third)
	register, held := w.refresh("")
	if len(held.Services) != 1 || len(register) != 4 {
		t.Errorf("want both lists and the two pivots that were used; got %+v", register)
	}
	if slices.Contains(w.asked, pivots[3]) {
		t.Error("an unverified list led to another server")
	}

	w.files["lists.xml"], w.asked = w.lists(5, third, third, pivots...), nil
	if w.refresh(""); len(w.asked) != 2 {
		t.Errorf("with a known signer no pivot is needed, but asked for %v", w.asked)
	}
	for _, retired := range []*pki.Signer{w.commission, second} {
		w.files["lists.xml"] = w.lists(6, retired, retired, pivots[1:]...)
		w.refresh("its signer is not")
	}
	w.sources[0].Signers = second.Chain[:1] // the operator's word goes first
	w.refresh("")
}

func TestOfflineAndFileSources(t *testing.T) {
	w := newWorld(t)
	if register := must(w.shelf.Refresh(t.Context(), w.sources, trust.Refresher{})); len(register) != 0 {
		t.Errorf("offline: %+v", register)
	}
	dir := t.TempDir()
	w.sources[0].Location = filepath.Join(dir, "lists.xml")
	for _, step := range [][2]string{{"lists.xml", "XA.xml"}, {"XA.xml", ""}} {
		if err := os.WriteFile(filepath.Join(dir, step[0]), w.files[step[0]], 0o600); err != nil {
			t.Fatal(err)
		}
		w.refresh(step[1])
	}
	if len(w.asked) > 0 {
		t.Errorf("a list on disk led to the network: %v", w.asked)
	}
}

// policyWorld adds NBÚ's kind of list, with one policy and one certificate.
type policyWorld struct {
	*world
	seal   *pki.Signer
	policy *sigpolicy.Policy
	listed *pkitest.CA
}

var sealPolicy = pkitest.Extension(pki.OIDPolicies, false, ber.Seq(ber.Seq(ber.EncodeOID(trust.OIDPolicySeal))))

func newPolicyWorld(t *testing.T) *policyWorld {
	w := &policyWorld{world: newWorld(t), policy: policytest.Make(t, sigpolicy.Policy{NotBefore: start, NotAfter: start.Add(900 * day)})}
	w.seal, w.listed = w.Root.NewSigner("Seal", sealPolicy), w.NewRoot("Listed")
	w.files["policy.der"], w.files["root.cer"] = w.policy.Raw, w.listed.Certificate().Raw
	w.sources = append(w.sources, trust.Source{Location: site + "TrustedList.p7m", Policies: true, Signers: w.Root.Chain})
	w.publish(w.seal, start, "20320101000000Z")
	return w
}

func (w *policyWorld) publish(seal *pki.Signer, at time.Time, policyEnd string) {
	entry := func(name string, data []byte, notice string) string {
		return fmt.Sprintf("FILE=%s%s\r\nHASH(SHA256:2 16 840 1 101 3 4 2 1)=%X\r\nNOTICE=%s\r\n", site, name, pki.SHA256.Sum(data), notice)
	}
	text := entry("policy.der", w.policy.Raw, policyEnd+" the policy") + entry("root.cer", w.listed.Certificate().Raw, "20300301000000Z")
	w.files["TrustedList.p7m"] = must(cades.Sign(w.t.Context(), []byte(text), cades.SignOptions{Signer: seal, Time: at}))
}

func TestPolicyList(t *testing.T) {
	w := newPolicyWorld(t)
	if _, _, err := w.shelf.Import(w.policy, start); err != nil {
		t.Fatal(err)
	}
	end := func(held *trust.Holdings) time.Time {
		return sigpolicy.Find(held.Policies, w.policy.OID, pki.SHA256, w.policy.StoredHash).End()
	}
	_, held := w.refresh("")
	if got := end(held); !got.Equal(pkitest.Date(2032, 1, 1)) {
		t.Errorf("the policy ends on %v", got)
	}
	for at, want := range map[time.Time]verdict.Status{start: verdict.Valid, start.Add(90 * day): verdict.Indeterminate} {
		if got := held.Trust(nil).Admits(w.listed.Chain, pki.IssuesCertificates, at); got.Status != want || !held.Trust(nil).Contains(w.listed.Certificate()) {
			t.Errorf("the listed certificate on %v: %v", at, got)
		}
	}

	old := w.files["TrustedList.p7m"]
	w.publish(w.seal, w.Advance(day), "20300102000000Z")
	delete(w.files, "policy.der") // it is held, and need not be had again
	_, held = w.refresh("")
	w.files["TrustedList.p7m"] = old
	_, after := w.refresh("older than")
	if want := pkitest.Date(2030, 1, 2); !end(held).Equal(want) || !end(after).Equal(want) {
		t.Errorf("terminated on %v, and after the rollback on %v", end(held), end(after))
	}
}

func TestPolicyListFaults(t *testing.T) {
	for alert, spoil := range map[string]func(w *policyWorld){
		"lacks the identifier": func(w *policyWorld) { w.publish(w.Root.NewSigner("Seal"), start, "20320101000000Z") },
		"is not trusted":       func(w *policyWorld) { w.publish(w.ca.NewSigner("Seal", sealPolicy), start, "20320101000000Z") },
		"revoked":              func(w *policyWorld) { w.Root.Revoke(w.seal.Certificate(), start, pki.ReasonKeyCompromise) },
		"does not have the hash": func(w *policyWorld) {
			w.files["policy.der"] = policytest.Make(t, sigpolicy.Policy{NotBefore: start}).Raw
		},
		"its NOTICE": func(w *policyWorld) { w.publish(w.seal, start, "soon") },
		"its seal is invalid": func(w *policyWorld) {
			w.files["TrustedList.p7m"] = []byte(strings.Replace(string(w.files["TrustedList.p7m"]), "NOTICE=2032", "NOTICE=2099", 1))
		},
	} {
		w := newPolicyWorld(t)
		spoil(w)
		if _, held := w.refresh(alert); len(held.Policies) != 0 {
			t.Errorf("%s: the policy is held all the same", alert)
		}
	}
}

func TestTrustedListVouchesForTheSeal(t *testing.T) {
	for status, alert := range map[string]string{"recognisedatnationallevel": "", "deprecatedatnationallevel": "is not trusted"} {
		w := newPolicyWorld(t)
		w.sources[1].Signers = nil
		w.files["XA.xml"] = w.national(5, trustlisttest.Granted("SignaturePolicyAuthority", w.seal.Certificate()).Then(status, start)).Sign(t, w.supervisor)
		if _, held := w.refresh(alert); (len(held.Policies) == 1) != (alert == "") {
			t.Errorf("%s: %d policies", status, len(held.Policies))
		}
	}
}
