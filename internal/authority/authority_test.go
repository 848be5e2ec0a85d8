package authority

import (
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/tsp"
	"example.com/archived/internal/pki/verdict"
)

var start = time.Date(2027, 1, 1, 12, 0, 0, 250e6, time.UTC)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func open(t *testing.T, dir string, o Options) *Authority {
	t.Helper()
	a, err := Open(dir, o)
	check(t, err)
	return a
}

func at(now time.Time) func() time.Time { return func() time.Time { return now } }

// use signs and stamps at now, and checks that both certificates are valid then.
func use(t *testing.T, a *Authority, now, outlive time.Time) (*pki.Signer, *tsp.Token) {
	t.Helper()
	signer, err := a.Signer(now, outlive)
	check(t, err)
	token, err := a.Stamper(at(now)).Stamp(t.Context(), pki.SHA384, pki.SHA384.Sum([]byte("text")))
	check(t, err)
	_, err = token.Verify()
	check(t, err)
	if !token.Time.Equal(now) || !token.Signer.NotAfter.Equal(signer.Certificate().NotAfter) {
		t.Fatalf("at %v: token of %v; TSA ends %v, signer %v", now, token.Time, token.Signer.NotAfter, signer.Certificate().NotAfter)
	}
	for _, c := range []*pki.Certificate{signer.Certificate(), token.Signer} {
		path := mustValidate(t, a, c, now, now)
		if c.NotAfter.After(path[1].NotAfter) || !c.NotAfter.After(outlive) {
			t.Fatalf("%s ends %v; its root %v; it had to outlive %v", c.Name(), c.NotAfter, path[1].NotAfter, outlive)
		}
	}
	return signer, token
}

// mustValidate judges c as of when, with status fetched at now.
func mustValidate(t *testing.T, a *Authority, c *pki.Certificate, when, now time.Time) pki.Path {
	t.Helper()
	v := pki.NewValidator(pki.NewTrust(a.Roots()...), pki.Data{})
	check(t, v.FetchStatus(t.Context(), a.Source(at(now)), v.Chain(c), now))
	path, result := v.Validate(c, when)
	if result.Status != verdict.Valid {
		t.Fatalf("%s at %v: %v", c.Name(), when, result)
	}
	return path
}

func sunset(t *testing.T, names ...string) *pki.Calendar {
	t.Helper()
	dates := map[string]time.Time{}
	for _, name := range names {
		dates[name] = start.AddDate(13, 0, 0)
	}
	calendar, err := pki.DefaultCalendar().WithSunsets(dates)
	check(t, err)
	return calendar
}

func TestKeysAreMadeOnFirstUseAndKept(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "keys")
	a := open(t, dir, Options{})
	if _, err := os.Stat(dir); err == nil || len(a.Roots()) != 0 {
		t.Fatal("Open created something")
	}
	first, _ := use(t, a, start, time.Time{})
	again, _ := use(t, open(t, dir, Options{}), start.AddDate(2, 0, 0), time.Time{})
	if !again.Certificate().Equal(first.Certificate()) || again.Scheme != (pki.Scheme{Family: pki.ECDSA, Hash: pki.SHA384}) {
		t.Errorf("after a restart: %v with %v", again.Certificate().Subject, again.Scheme)
	}
	files, _ := filepath.Glob(filepath.Join(dir, "*"))
	for _, path := range append(files, dir) {
		if info, _ := os.Stat(path); info.Mode().Perm()&0o077 != 0 || len(files) != 3 {
			t.Errorf("%s, one of %d files, has mode %v", path, len(files), info.Mode())
		}
	}
}

func TestNamesSayWhatTheyAre(t *testing.T) {
	for _, rehearsal := range []bool{false, true} {
		signer, token := use(t, open(t, t.TempDir(), Options{Rehearsal: rehearsal}), start, time.Time{})
		for _, c := range append(signer.Chain, token.Signer) {
			name := c.Name()
			if builtIn, marked := Recognise(c); !builtIn || marked != rehearsal || c.ValidAt(start.AddDate(-20, 0, 0)) != rehearsal {
				t.Errorf("rehearsal %v: %q is recognised as %v, %v, and valid from %v", rehearsal, name, builtIn, marked, c.NotBefore)
			}
			if !strings.Contains(name, "self-issued, not qualified") || strings.Contains(name, "REHEARSAL") != rehearsal || len(name) > 64 {
				t.Errorf("rehearsal %v: %q", rehearsal, name)
			}
		}
	}
}

func TestEightyYearsOfRollover(t *testing.T) {
	a := open(t, t.TempDir(), Options{Lead: 180 * 24 * time.Hour})
	var previous *pki.Certificate
	for now := start; now.Year() < 2107; now = now.AddDate(2, 0, 0) {
		signer, _ := use(t, a, now, now.AddDate(2, 6, 0).Add(-48*time.Hour))
		if previous != nil {
			mustValidate(t, a, previous, previous.NotBefore, now)
		}
		previous = signer.Certificate()
	}
	roots := open(t, a.dir, Options{}).Roots()
	if len(roots) != 3 || len(a.generations) != 20 {
		t.Errorf("%d roots and %d generations", len(roots), len(a.generations))
	}
	archiveOf := func(c *pki.Certificate) string { return strings.Fields(c.Subject.Get(pki.OIDUnit))[1] }
	if archiveOf(roots[0]) != archiveOf(previous) || roots[0].Subject.Equal(roots[1].Subject) {
		t.Errorf("names: %v, %v, %v", roots[0].Subject, roots[1].Subject, previous.Subject)
	}
}

func TestOutlive(t *testing.T) {
	a := open(t, t.TempDir(), Options{})
	signer, _ := use(t, a, start, time.Time{})
	use(t, a, start, signer.Certificate().NotAfter) // in the same second
	use(t, a, start, start.AddDate(40, 0, 0))       // beyond the root
	if _, err := a.Signer(start, lastInstant); err == nil {
		t.Error("a certificate outlives the year 9999")
	}
}

func TestLongLead(t *testing.T) {
	signer, _ := use(t, open(t, t.TempDir(), Options{Lead: 20 * 8766 * time.Hour}), start, time.Time{})
	if leaf, root := signer.Chain[0].NotAfter.Year(), signer.Chain[1].NotAfter.Year(); leaf != 2107 || root != 2507 {
		t.Errorf("the signer ends in %d and the root in %d", leaf, root)
	}
}

func TestTimeMayGoBack(t *testing.T) {
	a := open(t, t.TempDir(), Options{})
	first, _ := use(t, a, start, time.Time{})
	use(t, a, start.AddDate(50, 0, 0), time.Time{})
	use(t, a, start.AddDate(-70, 0, 0), time.Time{})
	if again, _ := use(t, a, start, time.Time{}); !again.Certificate().Equal(first.Certificate()) {
		t.Error("the generation of that time was not taken up again")
	}
}

func TestSunsetsCauseRollover(t *testing.T) {
	dir := t.TempDir()
	old, _ := use(t, open(t, dir, Options{}), start, time.Time{})
	for _, c := range []struct {
		ended []string
		want  string
	}{
		{[]string{"sha256"}, "ecdsa-384 sha384"},
		{[]string{"sha384"}, "ecdsa-384 sha512"},
		{[]string{"sha384", "sha512"}, "ecdsa-384 sha3-384"},
		{[]string{"ecdsa-384"}, "ecdsa-521 sha384"},
		{[]string{"ecdsa"}, "rsa-pss-3072 sha384"},
		{[]string{"ecdsa", "rsa"}, "ed25519 sha512"},
	} {
		a := open(t, dir, Options{Calendar: sunset(t, c.ended...)})
		signer, _ := use(t, a, start, time.Time{})
		for _, link := range signer.Chain {
			if got := link.Scheme.Algorithms(link.PublicKey); got[0].String()+" "+got[1].String() != c.want {
				t.Errorf("without %v: %s uses %v", c.ended, link.Name(), got)
			}
		}
		crl, err := a.CRL(old.Certificate(), start)
		if check(t, err); !a.options.Calendar.End(crl.Scheme.Hash.Algorithm()).IsZero() {
			t.Errorf("without %v: the old root's CRL uses %v", c.ended, crl.Scheme)
		}
	}
	a := open(t, dir, Options{Calendar: sunset(t, "ecdsa", "rsa", "ed25519")})
	before := len(a.generations)
	if use(t, a, start, time.Time{}); len(a.generations) != before {
		t.Error("keys were replaced by ones that last no longer")
	}
}

func TestLostAndDamagedFiles(t *testing.T) {
	for _, c := range []struct {
		pattern        string
		damage         bool
		roots, damaged int
		sameSigner     bool
	}{
		{"signer-*", false, 1, 0, false},
		{"signer-*", true, 1, 1, false},
		{"root-*.crt", true, 1, 1, true},
		{"root-*", false, 2, 0, false},
	} {
		dir := t.TempDir()
		first, _ := use(t, open(t, dir, Options{}), start, time.Time{})
		files, _ := filepath.Glob(filepath.Join(dir, c.pattern))
		for _, path := range files {
			if c.damage {
				check(t, os.Truncate(path, 400))
			} else {
				check(t, os.Remove(path))
			}
		}
		a := open(t, dir, Options{})
		second, _ := use(t, a, start, time.Time{})
		if len(a.Roots()) != c.roots || len(a.Damaged()) != c.damaged || !a.Issued(first.Certificate()) ||
			second.Certificate().Equal(first.Certificate()) != c.sameSigner {
			t.Errorf("%+v: %d roots, damaged: %v", c, len(a.Roots()), a.Damaged())
		}
	}
}

func TestStatusIsOnlyForItsOwnCertificates(t *testing.T) {
	a := open(t, t.TempDir(), Options{})
	own, _ := use(t, a, start, time.Time{})
	foreign, _ := use(t, open(t, t.TempDir(), Options{}), start, time.Time{})
	data, err := a.Source(at(start)).Status(t.Context(), foreign.Chain[0], foreign.Chain[1], start)
	if data.Len() != 0 || err != nil || a.Issued(foreign.Certificate()) {
		t.Errorf("a foreign certificate got %v, %v", data, err)
	}
	late := start.AddDate(20, 0, 0)
	response, err := a.OCSP(own.Certificate(), late)
	check(t, err)
	check(t, pki.Data{OCSP: []*pki.OCSPResponse{response}}.Answers(own.Chain[0], own.Chain[1], late))
	if _, err := a.CRL(own.Certificate(), start.AddDate(31, 0, 0)); err == nil {
		t.Error("an expired root signed a CRL")
	}
}

func TestConcurrentFirstUse(t *testing.T) {
	a := open(t, t.TempDir(), Options{})
	var group sync.WaitGroup
	for range 8 {
		group.Go(func() {
			signer, err := a.Signer(start, time.Time{})
			if err == nil {
				_, err = a.CRL(signer.Certificate(), start)
			}
			if err != nil {
				t.Error(err)
			}
		})
	}
	if group.Wait(); len(a.Roots()) != 1 || len(a.generations) != 1 {
		t.Errorf("%d roots, %d generations", len(a.Roots()), len(a.generations))
	}
}
