package web

import (
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/BurntSushi/toml"
	"golang.org/x/text/language"

	"example.com/archived/internal/pki/verdict"
	"example.com/archived/internal/wording"
)

// words is one language of the console. What it shares with reports comes from package wording.
type words struct{ wording.Lang }

var english, slovak = &words{wording.English}, &words{wording.Slovak}

// phrases has the English and the Slovak under "section.key".
var phrases = sync.OnceValue(func() map[string][2]string {
	var sections map[string]map[string][2]string
	if _, err := toml.DecodeFS(files, "words.toml", &sections); err != nil {
		panic(err)
	}
	all := map[string][2]string{}
	for section, keys := range sections {
		for key, phrase := range keys {
			all[section+"."+key] = phrase
		}
	}
	return all
})

const languageCookie = "archived-language"

var languages = language.NewMatcher([]language.Tag{language.English, language.Slovak, language.Czech})

// chooseLanguage follows the link that was clicked, else the last such choice, else the browser.
func (r *request) chooseLanguage() {
	const year = 365 * 24 * 60 * 60
	lang, chosen := wording.Parse(r.URL.Query().Get("lang"))
	if chosen {
		r.setCookie(languageCookie, string(lang), year)
	} else {
		lang, chosen = wording.Parse(r.cookie(languageCookie))
	}
	_, preferred := language.MatchStrings(languages, r.Header.Get("Accept-Language"))
	if lang == wording.Slovak || !chosen && preferred > 0 {
		r.words = slovak
	}
}

// otherLanguage returns the address of this page in the other language.
func (r *request) otherLanguage() string {
	query := r.URL.Query()
	query.Set("lang", r.words.Pick("sk", "en"))
	if r.Method != http.MethodGet {
		return "/?" + query.Encode()
	}
	return localPath(r.URL.EscapedPath()) + "?" + query.Encode()
}

// text returns a phrase with its blanks filled, or the end of the key if there is none.
func (w *words) text(key string, args ...any) string {
	phrase, ok := phrases()[key]
	if !ok {
		return key[strings.Index(key, ".")+1:]
	}
	return fmt.Sprintf(w.Pick(phrase[0], phrase[1]), args...)
}

// number groups the digits in threes.
func (w *words) number(n int) string {
	digits := strconv.Itoa(n)
	for i := len(digits) - 3; i > 0; i -= 3 {
		digits = digits[:i] + w.Pick(",", "\u00a0") + digits[i:]
	}
	return digits
}

// count gives a number with a noun whose forms are in the section "count".
func (w *words) count(n int, noun string) string {
	phrase := phrases()["count."+noun]
	forms := strings.Split(phrase[0]+"|"+phrase[1], "|")
	text := w.Count(n, wording.Noun{One: forms[0], Many: forms[1], Jeden: forms[2], Dva: forms[3], Viac: forms[4]})
	return w.number(n) + text[strings.Index(text, " "):]
}

func (w *words) size(bytes int64) string {
	value, units := float64(bytes), []string{"B", "KiB", "MiB", "GiB", "TiB", "PiB", "EiB"}
	for ; value >= 1024; units = units[1:] {
		value /= 1024
	}
	return strings.Replace(strings.TrimSuffix(fmt.Sprintf("%.1f", value), ".0"), ".", w.Pick(".", ","), 1) + "\u00a0" + units[0]
}

// until says roughly how far off a time is.
func (w *words) until(now, t time.Time) string {
	switch days := int((t.Unix() - now.Unix()) / (24 * 60 * 60)); {
	case t.Before(now):
		return w.text("time.passed")
	case days == 0:
		return w.text("time.today")
	case days < 2*365:
		return w.text("time.in", w.count(days, "days"))
	default:
		return w.text("time.in", w.count((days+182)/365, "years"))
	}
}

// finding is a reason in the reader's language, with the English if that says more.
type finding struct{ Text, English, Code string }

func (w *words) finding(r verdict.Reason) finding {
	f := finding{Text: w.Reason(r), Code: r.Code}
	if _, ok := phrases()["alert."+r.Code]; ok {
		f.Text = w.text("alert." + r.Code)
	}
	if f.Text != r.Message {
		f.English = r.Message
	}
	return f
}
