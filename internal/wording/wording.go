// Package wording says verdicts, dates and reasons in English or Slovak, and draws the timeline of
// a proof, so that reports and the console use the same words.
//
// It returns plain text, which the caller escapes; only [Timeline.SVG] returns markup. Start with [Lang].
package wording

import (
	"cmp"
	"fmt"
	"regexp"
	"strings"
	"time"

	"example.com/archived/internal/pki/verdict"
)

// Lang is a language, by its ISO 639-1 code. The zero value speaks English.
type Lang string

// The languages.
const (
	English Lang = "en"
	Slovak  Lang = "sk"
)

// Parse returns the language with this code.
func Parse(code string) (Lang, bool) {
	if l := Lang(code); l == English || l == Slovak {
		return l, true
	}
	return English, false
}

// Pick returns the text that is in this language.
func (l Lang) Pick(english, slovak string) string {
	if l == Slovak {
		return slovak
	}
	return english
}

// phrase is a text in English and in Slovak.
type phrase [2]string

// lookUp returns the phrase for a key, or the key if there is none.
func (l Lang) lookUp(phrases map[string]phrase, key string) string {
	return cmp.Or(l.Pick(phrases[key][0], phrases[key][1]), key)
}

// Status names a verdict. The Slovak is masculine, as are "podpis", "dôkaz" and "výsledok".
func (l Lang) Status(s verdict.Status) string {
	return l.Pick(s.String(), map[verdict.Status]string{verdict.Valid: "platný", verdict.Invalid: "neplatný", verdict.Indeterminate: "neurčitý"}[s])
}

// StampStatus names the verdict on a time-stamp, which in Slovak is feminine.
func (l Lang) StampStatus(s verdict.Status) string {
	return strings.Replace(l.Status(s), "ý", "á", 1)
}

// Date gives the day in UTC, or nothing for the zero time.
func (l Lang) Date(t time.Time) string {
	if t.IsZero() {
		return ""
	}
	return t.UTC().Format(l.Pick("2\u00a0Jan\u00a02006", "2.\u00a01.\u00a02006"))
}

// Moment gives the day and time in UTC, or nothing for the zero time.
func (l Lang) Moment(t time.Time) string {
	if t.IsZero() {
		return ""
	}
	return l.Date(t) + t.UTC().Format(", 15:04:05\u00a0UTC")
}

// Noun has the English singular and plural, and the Slovak forms after 1, after 2 to 4, and after
// other numbers.
type Noun struct{ One, Many, Jeden, Dva, Viac string }

// Documents is the noun for what an archive holds.
var Documents = Noun{"document", "documents", "dokument", "dokumenty", "dokumentov"}

// Count gives a number with its noun.
func (l Lang) Count(n int, noun Noun) string {
	word := l.Pick(noun.Many, noun.Viac)
	switch n {
	case 1:
		word = l.Pick(noun.One, noun.Jeden)
	case 2, 3, 4:
		word = l.Pick(noun.Many, noun.Dva)
	}
	return fmt.Sprintf("%d %s", n, word)
}

var causes = map[string]phrase{
	verdict.CauseSigner:    {"the signer's certificate or its path ends", "končí platnosť certifikátu podpisovateľa alebo jeho certifikačnej cesty"},
	verdict.CauseTSA:       {"the time-stamp authority's certificate or its path ends", "končí platnosť certifikátu autority časových pečiatok alebo jeho certifikačnej cesty"},
	verdict.CauseHash:      {"a hash algorithm ends", "končí použiteľnosť hašovacej funkcie"},
	verdict.CauseSignature: {"a signature algorithm ends", "končí použiteľnosť podpisového algoritmu"},
	verdict.CauseStatus:    {"the revocation data can no longer be verified", "končí overiteľnosť údajov o zrušení certifikátov"},
	verdict.CausePolicy:    {"the signature policy ends", "končí platnosť podpisovej politiky"},
	verdict.CauseRevoked:   {"a certificate is revoked", "certifikát je zrušený"},
}

// Cause says what ends at a deadline.
func (l Lang) Cause(d verdict.Deadline) string {
	text := l.lookUp(causes, d.Cause)
	if d.Subject != "" {
		text += " (" + d.Subject + ")"
	}
	return text
}

var kinds = map[string]phrase{
	"cades":        {"CAdES signature", "podpis CAdES"},
	"xades":        {"XAdES signature", "podpis XAdES"},
	"pades":        {"signed PDF", "podpísané PDF"},
	"smime":        {"signed e-mail", "podpísaný e-mail"},
	"asic":         {"ASiC container", "kontajner ASiC"},
	"zepf":         {"ZEPf container", "kontajner ZEPf"},
	"integrity":    {"integrity signature", "integritný podpis"},
	"bundle":       {"evidence bundle", "balík dôkazov"},
	"ers":          {"evidence record", "dôkazný záznam"},
	"policy":       {"signature policy", "podpisová politika"},
	"trusted-list": {"trusted list", "dôveryhodný zoznam"},
	"card":         {"student-card record", "záznam preukazu študenta"},
	"unknown":      {"no signature found", "podpis sa nenašiel"},
}

// Kind names a kind of file, as a report gives it.
func (l Lang) Kind(kind string) string { return l.lookUp(kinds, kind) }

var levels = map[string]phrase{
	"B":  {"B (no time-stamp)", "B (bez časovej pečiatky)"},
	"T":  {"T (time-stamped)", "T (s časovou pečiatkou)"},
	"C":  {"C (time-stamped, with references to validation data)", "C (s časovou pečiatkou a odkazmi na overovacie údaje)"},
	"X":  {"X (time-stamped, with time-stamped references to validation data)", "X (s časovou pečiatkou aj nad odkazmi na overovacie údaje)"},
	"XL": {"XL (time-stamped, with validation data)", "XL (s časovou pečiatkou a overovacími údajmi)"},
	"A":  {"A (archive form)", "A (archívny formát)"},
}

// Level explains the level of a signature.
func (l Lang) Level(level string) string { return l.lookUp(levels, level) }

var stamps = map[string]phrase{
	"content":                  {"over the content", "nad obsahom"},
	"signature":                {"over the signature", "nad podpisom"},
	"signature-and-references": {"over the signature and references", "nad podpisom a odkazmi"},
	"references":               {"over the references", "nad odkazmi"},
	"archive":                  {"archive time-stamp", "archívna"},
	"archive-v2":               {"archive time-stamp (v2)", "archívna (v2)"},
	"archive-v3":               {"archive time-stamp (v3)", "archívna (v3)"},
	"container":                {"over the container", "nad kontajnerom"},
	"document":                 {"over the document", "nad dokumentom"},
	"evidence-record":          {"evidence record", "dôkazný záznam"},
	"timestamp-renewal":        {"time-stamp renewal", "obnovenie pečiatky"},
	"hash-tree-renewal":        {"hash-tree renewal", "obnovenie hašovacieho stromu"},
}

// Stamp names a kind of time-stamp.
func (l Lang) Stamp(kind string) string { return l.lookUp(stamps, kind) }

var (
	attachedContent = regexp.MustCompile(`^the attached content \((\d+) bytes\)$`)
	element         = regexp.MustCompile(`^the element (\S+) with the Id "`)
)

// Covers says what a signature covers. That is often a name, which stays as it is.
func (l Lang) Covers(text string) string {
	slovak := attachedContent.ReplaceAllString(text, "obsah vložený v podpise ($1 B)")
	return l.Pick(text, element.ReplaceAllString(slovak, `prvok $1 s identifikátorom "`))
}
