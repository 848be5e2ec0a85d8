package config

import (
	"fmt"
	"path"
	"regexp"
	"strconv"
	"strings"
	"time"

	"golang.org/x/text/unicode/norm"
)

// Retention says how long documents must be kept before they may be disposed of.
type Retention struct {
	// Period holds for a document that no rule matches.
	Period Period `toml:"period"`
	// FromYearEnd counts from the 1 January after a document's arrival.
	FromYearEnd bool            `toml:"from_year_end"`
	Rules       []RetentionRule `toml:"rule"`
}

// RetentionRule is the period for the documents whose names match.
type RetentionRule struct {
	Pattern Pattern `toml:"pattern"`
	Period  *Period `toml:"period"`
}

// Period is "10y", "90d" or "forever". Its years are the calendar's, so none ends a leap day early.
type Period struct{ years, days int }

// Forever is the end of a period that has none.
var Forever = time.Date(9999, 12, 31, 0, 0, 0, 0, time.UTC)

var periodForm = regexp.MustCompile(`^([0-9]{1,5})([yd])$`)

// UnmarshalText implements encoding.TextUnmarshaler.
func (p *Period) UnmarshalText(text []byte) error {
	if string(text) == "forever" {
		*p = Period{years: Forever.Year()}
		return nil
	}
	parts := periodForm.FindStringSubmatch(string(text))
	if parts == nil {
		return fmt.Errorf(`%q is not a retention period; write one such as "10y", "90d" or "forever"`, text)
	}
	n, err := strconv.Atoi(parts[1])
	if *p = (Period{days: n}); parts[2] == "y" {
		*p = Period{years: n}
	}
	return err
}

// Pattern is a shell pattern for names, in which case does not count.
type Pattern string

// UnmarshalText implements encoding.TextUnmarshaler.
func (p *Pattern) UnmarshalText(text []byte) error {
	*p = Pattern(folded(strings.Trim(string(text), "/")))
	if _, err := path.Match(string(*p), ""); err != nil {
		return fmt.Errorf("%q is not a pattern: %w", text, err)
	}
	return nil
}

// folded hides case, and whether a letter and its accent are one character or, as on macOS, two.
func folded(s string) string { return norm.NFC.String(strings.ToLower(s)) }

// matches reports whether the pattern fits any run of the name's parts. Which folders a name
// starts with depends on where it was added from, and that must not shorten its period.
func (p Pattern) matches(name string) bool {
	parts := strings.Split(folded(name), "/")
	for from := range parts {
		for to := from + 1; to <= len(parts); to++ {
			if ok, _ := path.Match(string(p), strings.Join(parts[from:to], "/")); ok {
				return true
			}
		}
	}
	return false
}

// Until returns when a document's retention ends, by the longest of the rules that match, or zero
// if it has none. An empty name is one that is not known, and gets the longest period of all.
func (r Retention) Until(name string, stored time.Time) (end time.Time) {
	if stored = stored.UTC(); r.FromYearEnd {
		stored = time.Date(stored.Year()+1, 1, 1, 0, 0, 0, 0, time.UTC)
	}
	var periods []Period
	for _, rule := range r.Rules {
		if name == "" || rule.Pattern.matches(name) {
			periods = append(periods, *rule.Period)
		}
	}
	if name == "" || periods == nil {
		periods = append(periods, r.Period)
	}
	for _, p := range periods {
		if t := stored.AddDate(p.years, 0, p.days); p != (Period{}) && t.After(end) {
			end = t
		}
	}
	if end.After(Forever) {
		return Forever
	}
	return end
}

func (r Retention) check(k *checker) {
	for _, rule := range r.Rules {
		k.need(rule.Pattern != "" && rule.Period != nil, "retention.rule", "each rule needs a pattern and a period")
	}
}
