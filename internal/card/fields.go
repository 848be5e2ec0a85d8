package card

import (
	"fmt"
	"iter"
	"regexp"
	"strings"
	"time"
	"unicode/utf8"
)

const dateLayout = "20060102"

// field describes one field of Annex 1. Any field may be empty.
type field struct {
	name string
	max  int // characters
	form form
}

// form is a rule for a field's text. The zero value allows any text.
type form struct {
	description string
	allows      func(string) bool
}

func pattern(description, expr string) form {
	return form{description, regexp.MustCompile("^(" + expr + ")$").MatchString}
}

var (
	number = pattern("a number", "[0-9]+")
	date   = form{"a date", func(s string) bool { _, err := time.Parse(dateLayout, s); return err == nil }}
)

var blockFields = [3][]field{{
	{"card_type", 1, pattern("a number from 1 to 5", "[1-5]")},
	{"valid_from", 8, date},
	{"valid_to", 8, date},
	{"last_updated", 8, date},
}, {
	{"institution_code", 9, number},
	{"institution_postal_code", 5, number},
	{"study_level", 1, pattern("a number from 1 to 3", "[1-3]")},
	{"sex", 1, pattern("M or F", "M|F")},
	{"titles_before_name", 25, form{}},
	{"given_names", 25, form{}},
	{"surnames", 50, form{}},
	{"titles_after_name", 25, form{}},
}, {
	{"personal_number", 10, pattern("made of plain letters and digits", "[A-Za-z0-9]+")},
	{"date_of_birth", 8, date},
	{"permanent_street", 50, form{}},
	{"permanent_municipality", 30, form{}},
	{"permanent_postal_code", 10, form{}},
	{"permanent_country", 2, pattern("a two-letter country code", "[A-Z]{2}")},
	{"temporary_street", 50, form{}},
	{"temporary_municipality", 30, form{}},
	{"temporary_postal_code", 5, number},
}}

// Fields holds the values of a record by field name, as they are written on the card.
type Fields map[string]string

// All yields the names and values that f holds, in the order of the record.
func (f Fields) All() iter.Seq2[string, string] {
	return func(yield func(string, string) bool) {
		for _, block := range blockFields {
			for _, field := range block {
				if value, ok := f[field.name]; ok && !yield(field.name, value) {
					return
				}
			}
		}
	}
}

// splitBlock reads the text of a block (Article 9). Its departures from Annex 1 name the field and
// never quote a value, because they are shown and stored where personal data must not be.
func splitBlock(block int, text []byte) (fields Fields, departures []string) {
	want := blockFields[block]
	values := strings.Split(string(text), "|")
	switch {
	case len(text) == 0:
		return nil, []string{fmt.Sprintf("block %d is empty", block)}
	case !utf8.Valid(text):
		return nil, []string{fmt.Sprintf("block %d is not UTF-8 text", block)}
	case len(values) != len(want):
		return nil, []string{fmt.Sprintf("block %d has %d fields instead of %d", block, len(values), len(want))}
	}
	fields = Fields{}
	for i, f := range want {
		value := values[i]
		fields[f.name] = value
		if utf8.RuneCountInString(value) > f.max {
			departures = append(departures, fmt.Sprintf("%s is longer than %d characters", f.name, f.max))
		} else if value != "" && f.form.allows != nil && !f.form.allows(value) {
			departures = append(departures, fmt.Sprintf("%s is not %s", f.name, f.form.description))
		}
	}
	return fields, departures
}

// inDate reports whether the UTC day of at lies within the card's validity, both ends included.
// It returns nil if the card does not give both dates.
func (f Fields) inDate(at time.Time) *bool {
	from, to := f["valid_from"], f["valid_to"]
	if !date.allows(from) || !date.allows(to) {
		return nil
	}
	day := at.UTC().Format(dateLayout)
	return new(from <= day && day <= to)
}
