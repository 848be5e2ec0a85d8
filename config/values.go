package config

import (
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/robfig/cron/v3"
)

// Duration is a length of time with a unit: "500ms", "2s", "1h30m", "180d" or "2y".
type Duration time.Duration

// Std returns the duration as the standard library's type.
func (d Duration) Std() time.Duration { return time.Duration(d) }

var longUnits = regexp.MustCompile(`[0-9.]+[dy]`)

// UnmarshalText implements encoding.TextUnmarshaler.
func (d *Duration) UnmarshalText(text []byte) error {
	inHours := longUnits.ReplaceAllStringFunc(string(text), func(s string) string {
		n, err := strconv.ParseFloat(s[:len(s)-1], 64)
		if err != nil {
			return s
		}
		if strings.HasSuffix(s, "y") {
			n *= 365
		}
		return strconv.FormatFloat(n*24, 'f', -1, 64) + "h"
	})
	parsed, err := time.ParseDuration(inHours)
	if err != nil || parsed < 0 {
		return fmt.Errorf(`%q is not a length of time; write it in quotes with a unit, such as "30s", "24h" or "180d"`, text)
	}
	*d = Duration(parsed)
	return nil
}

// Date is a TOML date or time, with or without quotes. One without a zone is in UTC.
type Date struct{ time.Time }

// UnmarshalTOML implements toml.Unmarshaler.
func (d *Date) UnmarshalTOML(value any) error {
	switch v := value.(type) {
	case time.Time:
		// The library gives a value without a zone this machine's offset, under a marked name.
		if strings.HasSuffix(v.Location().String(), "-local") {
			v = time.Date(v.Year(), v.Month(), v.Day(), v.Hour(), v.Minute(), v.Second(), 0, time.UTC)
		}
		if v.Year() > 0 {
			d.Time = v.UTC()
			return nil
		}
	case string:
		for _, layout := range []string{time.DateOnly, time.RFC3339} {
			if t, err := time.Parse(layout, v); err == nil {
				d.Time = t.UTC()
				return nil
			}
		}
	}
	return fmt.Errorf("%q is not a date such as 2040-01-01", fmt.Sprint(value))
}

// Schedule is a five-field cron expression or a descriptor such as "@daily". It is in UTC unless
// it starts with CRON_TZ=, because local time skips and repeats an hour each year.
type Schedule struct {
	cron.Schedule
	Text string
}

// UnmarshalText implements encoding.TextUnmarshaler.
func (s *Schedule) UnmarshalText(text []byte) error {
	spec := strings.TrimSpace(string(text))
	if !strings.HasPrefix(spec, "CRON_TZ=") && !strings.HasPrefix(spec, "TZ=") {
		spec = "CRON_TZ=UTC " + spec
	}
	var parsed cron.Schedule
	err := errors.New("it has no fields") // on which the parser would panic
	if strings.Contains(strings.TrimSpace(spec), " ") {
		parsed, err = cron.ParseStandard(spec)
	}
	if err == nil && parsed.Next(time.Date(2027, 1, 1, 0, 0, 0, 0, time.UTC)).IsZero() {
		err = errors.New("that day never comes")
	}
	if err != nil {
		return fmt.Errorf("%q is not a cron schedule: %w", text, err)
	}
	*s = Schedule{parsed, string(text)}
	return nil
}
