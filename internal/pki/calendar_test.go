package pki_test

import (
	"testing"
	"time"

	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/pkitest"
)

func TestCalendar(t *testing.T) {
	const none, always = "0001-01-01", "1970-01-01"
	for _, c := range []struct {
		sunset    string // set to 2040
		name      string
		bits      int
		end, plan string
	}{
		{"", "md5", 0, always, always},
		{"", "whirlpool", 0, always, always},
		{"", "sha1", 0, "2012-08-01", "2012-08-01"},
		{"", "sha224", 0, "2029-01-01", "2028-12-31"},
		{"", "sha256", 0, none, none},
		{"", "rsa-pkcs1", 512, always, always},
		{"", "rsa-pkcs1", 1023, "2010-08-01", "2010-08-01"},
		{"", "rsa-pkcs1", 1899, "2019-10-01", "2019-10-01"},
		{"", "rsa-pss", 2048, "2029-01-01", "2026-12-31"},
		{"", "rsa-pkcs1", 4096, "2029-01-01", "2029-01-01"},
		{"", "rsa-pss", 3072, none, none},
		{"", "dsa", 1024, "2015-12-01", "2015-12-01"},
		{"", "ecdsa", 192, "2012-08-01", "2012-08-01"},
		{"", "ecdsa", 256, none, none},
		{"SHA-256", "sha256", 0, "2040-01-01", "2040-01-01"},
		{"sha256", "sha3-256", 0, none, none},
		{"sha1", "sha1", 0, "2040-01-01", "2040-01-01"},
		{"rsa", "rsa-pss", 2048, "2040-01-01", "2040-01-01"},
		{"rsa", "rsa-pkcs1", 1024, "2019-10-01", "2019-10-01"},
		{"rsa-2048", "rsa-pkcs1", 2048, "2040-01-01", "2040-01-01"},
		{"rsa-2048", "rsa-pss", 3072, none, none},
		{"ecdsa-384", "ecdsa", 256, "2040-01-01", "2040-01-01"},
		{"ecdsa-384", "ecdsa", 224, "2021-10-01", "2021-10-01"},
	} {
		calendar, a := pki.DefaultCalendar(), pki.Algorithm{Name: c.name, Bits: c.bits}
		if c.sunset != "" {
			calendar = must(calendar.WithSunsets(map[string]time.Time{c.sunset: pkitest.Date(2040, 1, 1)}))(t)
		}
		end, plan := calendar.End(a), calendar.PlanEnd(a)
		if end.Format(time.DateOnly) != c.end || plan.Format(time.DateOnly) != c.plan {
			t.Errorf("%+v: got %v and %v", c, end, plan)
		}
		if !end.IsZero() && (calendar.Accepts(a, end) || calendar.Accepts(a, end.Add(-time.Second)) == (c.end == always)) {
			t.Errorf("%+v: wrong on the boundary", c)
		}
	}
	for _, name := range []string{"md5", "sha257", "none", "rsa-", "ed25519-256"} {
		if _, err := pki.DefaultCalendar().WithSunsets(map[string]time.Time{name: start}); err == nil {
			t.Errorf("a sunset for %q was accepted", name)
		}
	}
}
