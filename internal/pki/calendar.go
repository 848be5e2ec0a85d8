package pki

import (
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"
)

// Algorithm is what the calendar dates: a hash, or a signature family with its key size.
type Algorithm struct {
	Name string `json:"name"`
	Bits int    `json:"bits,omitempty"`
}

func (a Algorithm) String() string {
	if a.Bits == 0 {
		return a.Name
	}
	return a.Name + "-" + strconv.Itoa(a.Bits)
}

// IsHash reports whether a is a digest algorithm.
func (a Algorithm) IsHash() bool {
	_, ok := HashByName(a.Name)
	return ok
}

// CalendarVersion names the edition of the built-in dates. Change it with any date below.
const CalendarVersion = "2026-06"

var calendarIssued = day(2026, 6, 1)

// never is the end of an algorithm that was at no time acceptable.
var never = day(1970, 1, 1)

// A period dates one algorithm for keys of fromBits and more, up to the next row of that name.
type period struct {
	name     string
	fromBits int
	// end is from the DSS default suite of 2024-10-13, after ETSI TS 119 312 V1.5.1.
	end time.Time
	// plan is an earlier date from ETSI TS 119 312 V2.1.1. It is unconfirmed, so it brings
	// renewals forward and fails nothing.
	plan time.Time
}

var periods = []period{
	{name: "md5", end: never},
	{name: "sha1", end: day(2012, 8, 1)},
	{name: "ripemd160", end: day(2014, 8, 1)},
	{name: "sha224", end: day(2029, 1, 1), plan: day(2028, 12, 31)},
	{name: "sha3-224", end: day(2029, 1, 1), plan: day(2028, 12, 31)}, // as strong as SHA-224
	{name: "sha256"},
	{name: "sha384"},
	{name: "sha512"},
	{name: "sha3-256"},
	{name: "sha3-384"},
	{name: "sha3-512"},

	{name: "rsa-pkcs1", fromBits: 786, end: day(2010, 8, 1)},
	{name: "rsa-pkcs1", fromBits: 1024, end: day(2019, 10, 1)},
	{name: "rsa-pkcs1", fromBits: 1900, end: day(2029, 1, 1), plan: day(2026, 12, 31)},
	{name: "rsa-pkcs1", fromBits: 3000, end: day(2029, 1, 1)},
	{name: "rsa-pss", fromBits: 786, end: day(2010, 8, 1)},
	{name: "rsa-pss", fromBits: 1024, end: day(2019, 10, 1)},
	{name: "rsa-pss", fromBits: 1900, end: day(2029, 1, 1), plan: day(2026, 12, 31)},
	{name: "rsa-pss", fromBits: 3000},
	{name: "dsa", fromBits: 1024, end: day(2015, 12, 1)},
	{name: "dsa", fromBits: 1900, end: day(2029, 1, 1), plan: day(2026, 12, 31)},
	{name: "dsa", fromBits: 3000},
	{name: "ecdsa", fromBits: 160, end: day(2012, 8, 1)},
	{name: "ecdsa", fromBits: 224, end: day(2021, 10, 1)},
	{name: "ecdsa", fromBits: 256},
	{name: "ed25519"},
}

func day(year int, month time.Month, d int) time.Time {
	return time.Date(year, month, d, 0, 0, 0, 0, time.UTC)
}

// Calendar says until when each algorithm can be relied on. A nil *Calendar is the default one.
type Calendar struct {
	// sunsets override the built-in dates for keys up to Bits long; Bits 0 means any length.
	sunsets map[Algorithm]time.Time
}

// DefaultCalendar returns the built-in calendar.
func DefaultCalendar() *Calendar { return &Calendar{} }

// WithSunsets returns a copy of c in which the named algorithms end on the given dates. A name is
// a hash ("sha256"), a signature family ("rsa-pkcs1", "rsa-pss", "rsa" for both, "dsa", "ecdsa",
// "ed25519"), or a family with a key size ("rsa-2048"). See [Calendar.End] for shorter keys.
func (c *Calendar) WithSunsets(sunsets map[string]time.Time) (*Calendar, error) {
	out := &Calendar{sunsets: map[Algorithm]time.Time{}}
	if c != nil {
		maps.Copy(out.sunsets, c.sunsets)
	}
	// Sorted, "rsa-pss" comes after "rsa" and so overrides it.
	for _, name := range slices.Sorted(maps.Keys(sunsets)) {
		algorithms := algorithmsNamed(name)
		switch {
		case len(algorithms) == 0:
			return nil, fmt.Errorf("unknown algorithm %q: use a hash such as sha256, or rsa, rsa-pkcs1, "+
				"rsa-pss, dsa, ecdsa or ed25519, with a key size if you like (rsa-2048)", name)
		case algorithms[0] == MD5.Algorithm():
			return nil, fmt.Errorf("%s cannot be given an end date: it is never accepted", name)
		case sunsets[name].IsZero():
			return nil, fmt.Errorf("the end date of %s is empty", name)
		}
		for _, a := range algorithms {
			out.sunsets[a] = sunsets[name].UTC()
		}
	}
	return out, nil
}

func algorithmsNamed(name string) []Algorithm {
	if h, ok := HashByName(name); ok {
		return []Algorithm{h.Algorithm()}
	}
	name, bits := strings.ToLower(name), 0
	if i := strings.LastIndexByte(name, '-'); i >= 0 {
		if n, err := strconv.Atoi(name[i+1:]); err == nil && n > 0 {
			name, bits = name[:i], n
		}
	}
	switch {
	case name == "rsa":
		return []Algorithm{{RSAPKCS1.String(), bits}, {RSAPSS.String(), bits}}
	case name == Ed25519.String() && bits != 0, !slices.Contains(familyNames[1:], name):
		return nil
	}
	return []Algorithm{{name, bits}}
}

// End returns the time from which a use of a proves nothing, or the zero time if none is set.
// An algorithm or key size that the calendar does not list has always ended. A sunset for one key
// size also ends the shorter keys that would otherwise outlast it.
func (c *Calendar) End(a Algorithm) time.Time { return c.override(a, builtIn(a).end) }

// PlanEnd returns the time by which evidence that rests on a should be renewed. It is never later
// than [Calendar.End].
func (c *Calendar) PlanEnd(a Algorithm) time.Time {
	p := builtIn(a)
	return c.override(a, earliest(p.end, p.plan))
}

// Accepts reports whether a could still be relied on at the given time.
func (c *Calendar) Accepts(a Algorithm, at time.Time) bool {
	end := c.End(a)
	return end.IsZero() || !end.Equal(never) && at.Before(end)
}

func builtIn(a Algorithm) period {
	found := period{end: never}
	for _, p := range periods {
		if p.name == a.Name && p.fromBits <= a.Bits {
			found = p
		}
	}
	return found
}

func (c *Calendar) override(a Algorithm, end time.Time) time.Time {
	if c == nil {
		return end
	}
	if exact, ok := c.sunsets[a]; ok {
		return exact
	}
	if family, ok := c.sunsets[Algorithm{Name: a.Name}]; ok {
		// A date for a whole family must not revive the short keys that ended long ago.
		if end.IsZero() || end.After(calendarIssued) {
			end = family
		} else {
			end = earliest(end, family)
		}
	}
	for longer, sunset := range c.sunsets {
		if longer.Name == a.Name && longer.Bits > a.Bits {
			end = earliest(end, sunset)
		}
	}
	return end
}

// earliest returns the earlier of two ends, where the zero time never comes.
func earliest(a, b time.Time) time.Time {
	if a.IsZero() || !b.IsZero() && b.Before(a) {
		return b
	}
	return a
}
