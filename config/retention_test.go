package config

import (
	"testing"
	"time"
)

func TestRetention(t *testing.T) {
	c, err := Parse("/archived.toml", []byte(`[retention]
period = "10y"
[[retention.rule]]
pattern = "drafts"
period = "30d"
[[retention.rule]]
pattern = "payroll/*.pdf"
period = "50y"
[[retention.rule]]
pattern = "deed-*"
period = "forever"
`))
	if err != nil {
		t.Fatal(err)
	}
	stored := time.Date(2027, 3, 1, 12, 0, 0, 0, time.UTC)
	for name, want := range map[string]string{
		"letter": "2037-03-01", "drafts/a/b": "2027-03-31", "old-drafts/a": "2037-03-01", "scans/Payroll/may.PDF": "2077-03-01",
		"drafts/payroll/may.pdf": "2077-03-01", "a/deed-1": "9999-12-31", "": "9999-12-31",
	} {
		if got := c.Retention.Until(name, stored).Format(time.DateOnly); got != want {
			t.Errorf("%q: %s, want %s", name, got, want)
		}
	}
	c.Retention.FromYearEnd = true
	if got := c.Retention.Until("letter", stored).Format(time.DateOnly); got != "2038-01-01" {
		t.Errorf("from the end of the year: %s", got)
	}
	for _, bad := range []string{"[retention]\nperiod = '10'", "[[retention.rule]]\npattern = 'a'", "[[retention.rule]]\npattern = '['\nperiod = '1y'"} {
		if _, err := Parse("/archived.toml", []byte(bad)); err == nil {
			t.Errorf("accepted %q", bad)
		}
	}
}
