package web

import (
	"cmp"
	"errors"
	"mime"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"example.com/archived/internal/daemon"
	"example.com/archived/internal/store"
)

const (
	defaultLimit = 50
	maxLimit     = 1000
	maxQuery     = 300
)

// filters are the values of the parameter "only".
var filters = []string{"valid", "indeterminate", "invalid", "unsealed", "damaged"}

type found struct {
	Documents daemon.List[daemon.Document] `json:"documents"`
	// Next is the value of "before" that gives the next page; empty on the last.
	Next string `json:"next,omitempty"`

	Text string `json:"-"`
	Only string `json:"-"`
}

// NextURL is the console's link to the next page.
func (f found) NextURL() string {
	return "/documents?" + url.Values{"q": {f.Text}, "only": {f.Only}, "before": {f.Next}}.Encode()
}

func search(r *request) (found, error) {
	values := r.URL.Query()
	f := found{Text: values.Get("q"), Only: values.Get("only")}
	q := store.Query{Text: f.Text, Unsealed: f.Only == "unsealed", Damaged: f.Only == "damaged"}
	if !q.Unsealed && !q.Damaged {
		q.Verdict = f.Only
	}
	limit, err := strconv.Atoi(cmp.Or(values.Get("limit"), strconv.Itoa(defaultLimit)))
	before, isID := store.ParseID(values.Get("before"))
	switch q.Before = before; {
	case err != nil || limit < 1 || limit > maxLimit:
		return f, errBadRequest.because("limit must be from 1 to " + strconv.Itoa(maxLimit))
	case !isID && values.Get("before") != "":
		return f, errBadRequest.because("before must be the id of a document")
	case f.Only != "" && !slices.Contains(filters, f.Only):
		return f, errBadRequest.because("only must be one of " + strings.Join(filters, ", "))
	case len([]rune(f.Text)) > maxQuery:
		return f, errBadRequest.because("q is longer than " + strconv.Itoa(maxQuery) + " characters")
	}
	page, err := call(r, daemon.Search, daemon.SearchRequest{Query: q, Limit: limit})
	if f.Documents = page.Documents; page.Next != 0 {
		f.Next = page.Next.String()
	}
	return f, err
}

func document(r *request) (daemon.Details, error) {
	if _, ok := store.ParseID(r.PathValue("id")); !ok {
		return daemon.Details{}, errNotFound
	}
	details, err := call(r, daemon.Show, r.PathValue("id"))
	if _, ok := errors.AsType[*daemon.UsageError](err); ok && details.ID == "" {
		err = errNotFound.because(err.Error())
	}
	return details, err
}

// exportFormats has the end of the file name and the media type of each format.
var exportFormats = map[string][2]string{
	"bundle": {"-evidence.zip", "application/zip"},
	"zepf":   {".zep", "application/zip"},
	"ers":    {".ers", "application/octet-stream"},
}

func export(r *request) error {
	if r.Method == http.MethodHead { // the journal would record an export that nobody got
		r.w.Header().Set("Allow", http.MethodGet)
		return errMethod
	}
	request := daemon.ExportRequest{Format: cmp.Or(r.FormValue("format"), "bundle"), Lang: r.FormValue("lang")}
	format, known := exportFormats[request.Format]
	if !known {
		return errBadRequest.because("format must be bundle, zepf or ers")
	}
	var err error
	if request.NoLinks, err = flag("no_links", r.FormValue("no_links")); err != nil {
		return err
	}
	// Show would read the links, which the export reads anyway.
	id, _ := store.ParseID(r.PathValue("id"))
	page, err := call(r, daemon.Search, daemon.SearchRequest{Query: store.Query{Before: id + 1}, Limit: 1})
	switch {
	case err != nil:
		return err
	case len(page.Documents) == 0 || page.Documents[0].ID != id.String():
		return errNotFound
	case !page.Documents[0].Sealed:
		return errUnsealed
	}
	request.Documents = []string{id.String()}
	return (&download{request: r, name: id.String() + format[0], mediaType: format[1]}).export(request)
}

// download sends its headers with the first byte, so that until then there can be a refusal instead.
type download struct {
	*request
	name, mediaType string
	begun           bool
}

func (d *download) Write(p []byte) (int, error) {
	if !d.begun {
		d.begun = true
		d.w.Header().Set("Content-Type", d.mediaType)
		d.w.Header().Set("Content-Disposition", mime.FormatMediaType("attachment", map[string]string{"filename": d.name}))
	}
	d.keepWriting()
	return d.w.Write(p)
}

func (d *download) export(request daemon.ExportRequest) error {
	end, err := d.server.limits.beginTransfer()
	if err != nil {
		return err
	}
	defer end()
	caller := d.caller()
	caller.Output = d
	result, err := daemon.Export.Call(d.Context(), d.site.archive.Conn, request, caller)
	if err == nil && !result.Intact {
		err = errDamaged
	}
	if err != nil && d.begun {
		d.server.log.Warn("a download broke off", "file", d.name, "error", err)
		panic(http.ErrAbortHandler) // so that the client does not take the part for the whole
	}
	return err
}

func roots(r *request) error {
	pem, err := call(r, daemon.Roots, false)
	if err == nil {
		_, _ = (&download{request: r, name: "roots.pem", mediaType: "application/x-pem-file"}).Write(pem)
	}
	return err
}
