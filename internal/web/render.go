package web

import (
	"bytes"
	"fmt"
	"html/template"
	"io/fs"
	"path"
	"strings"
	"sync"
	"time"
	"unicode"
	"unicode/utf8"

	"example.com/archived/internal/daemon"
	"example.com/archived/internal/pki/verdict"
	"example.com/archived/internal/textfile"
	"example.com/archived/internal/wording"
)

// view is what every template gets.
type view struct {
	Page string
	// Data is the result of the page's action.
	Data          any
	Token         *daemon.Token
	FormKey       string
	Rehearsal     bool
	Now           time.Time
	OtherLanguage string
	MaxUpload     int64
}

func (v view) Admin() bool { return v.Token != nil && v.Token.Role == daemon.Admin }

// templates has each page in each language. They are parsed on first use, which spares other commands.
var templates = sync.OnceValue(func() map[*words]map[string]*template.Template {
	names, _ := fs.Glob(files, "pages/[^_]*.html")
	all := map[*words]map[string]*template.Template{english: {}, slovak: {}}
	for w, pages := range all {
		for _, name := range names {
			page := template.New("_layout.html").Funcs(w.functions())
			pages[strings.TrimSuffix(path.Base(name), ".html")] = template.Must(page.ParseFS(files, "pages/_*.html", name))
		}
	}
	return all
})

func (r *request) render(status int, page string, data any) error {
	v := view{
		Page: page, Data: data, Token: r.token, Rehearsal: r.token != nil && r.site.archive.Rehearsal(), Now: r.site.archive.Now(),
		OtherLanguage: r.otherLanguage(), MaxUpload: r.site.MaxUploadMiB << 20,
	}
	if r.session != nil {
		v.FormKey = r.session.formKey
	}
	var body bytes.Buffer
	if err := templates()[r.words][page].Execute(&body, v); err != nil {
		return err
	}
	r.write(status, "text/html; charset=utf-8", body.Bytes())
	return nil
}

func (w *words) functions() template.FuncMap {
	return template.FuncMap{
		"lang": func() wording.Lang { return w.Lang },
		"t":    w.text, "number": w.number, "count": w.count, "size": w.size, "until": w.until, "finding": w.finding,
		"date": w.Date, "moment": w.Moment, "cause": w.Cause, "kind": w.Kind, "level": w.Level, "stamp": w.Stamp,
		"verdict": func(name any) string {
			var status verdict.Status
			_ = status.UnmarshalText(fmt.Append(nil, name)) // anything else is indeterminate
			return w.Status(status)
		},
		// plain shows the control and direction characters in what a file or a user supplied.
		"plain":    textfile.Printable,
		"sentence": sentence,
		"filters":  func() []string { return filters },
		"chart":    chartOf,
		"timeline": w.timeline,
		"damage":   func(all []daemon.Damage) []daemon.Damage { return all[:min(len(all), defaultLimit)] },
	}
}

// sentence starts a text with a capital, unless it starts with a path or an id.
func sentence(text string) string {
	first, size := utf8.DecodeRuneInString(text)
	if word, _, _ := strings.Cut(text, " "); size == 0 || strings.ContainsAny(word, "/.0123456789") {
		return text
	}
	return string(unicode.ToUpper(first)) + text[size:]
}

func (w *words) timeline(now time.Time, d daemon.Details) template.HTML {
	timeline := wording.Timeline{Now: now, Unjudged: true}
	for _, link := range d.Chain {
		timeline.Links = append(timeline.Links, wording.Link{Time: link.Time, Until: link.Until, Broken: d.Damage != ""})
	}
	return template.HTML(timeline.SVG(w.Lang)) // it holds only dates and fixed words
}
