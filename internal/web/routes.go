package web

import (
	"embed"
	"net/http"
	"strings"

	"example.com/archived/internal/daemon"
)

//go:embed all:pages static openapi.yaml words.toml
var files embed.FS

// anyone stands for the role of a route that needs no token.
const anyone daemon.Role = ""

type route struct {
	pattern string
	role    daemon.Role
	handle  handler
}

// A handler writes the answer, or returns why there is none.
type handler func(*request) error

// apiRoutes are for programs, and take no cookie. openapi.yaml describes exactly these.
var apiRoutes = []route{
	{"GET /healthz", anyone, healthz},
	{"GET /metrics", daemon.Auditor, metrics},
	{"GET /api/v1/openapi.yaml", daemon.Auditor, asset("openapi.yaml", "application/yaml")},
	{"GET /api/v1/status", daemon.Auditor, asJSON(status)},
	{"GET /api/v1/roots", daemon.Auditor, roots},
	{"GET /api/v1/documents", daemon.Auditor, asJSON(search)},
	{"GET /api/v1/documents/{id}", daemon.Auditor, asJSON(document)},
	{"GET /api/v1/documents/{id}/export", daemon.Auditor, export},
	{"POST /api/v1/check", daemon.Auditor, asJSON(checkUpload)},
	{"GET /api/v1/renewal", daemon.Admin, asJSON(previewRenewal)},
	{"GET /api/v1/jobs", daemon.Admin, asJSON(listJobs)},
	{"POST /api/v1/jobs", daemon.Admin, postJob},
	{"GET /api/v1/jobs/{id}", daemon.Admin, asJSON(showJob)},
	{"DELETE /api/v1/jobs/{id}", daemon.Admin, asJSON(cancelJob)},
}

// consoleRoutes are for people. Those for anyone are what it takes to log in.
var consoleRoutes = []route{
	{"GET /static/console.css", anyone, asset("static/console.css", "text/css; charset=utf-8")},
	{"GET /static/icon.svg", anyone, asset("static/icon.svg", "image/svg+xml")},
	{"GET /login", anyone, func(r *request) error { return r.render(http.StatusOK, "login", loginForm{Next: "/"}) }},
	{"POST /login", anyone, login},
	{"POST /logout", daemon.Auditor, logout},
	{"GET /{$}", daemon.Auditor, asPage("overview", status)},
	{"GET /roots.pem", daemon.Auditor, roots},
	{"GET /documents", daemon.Auditor, asPage("documents", search)},
	{"GET /documents/{id}", daemon.Auditor, asPage("document", document)},
	{"POST /documents/{id}/export", daemon.Auditor, export}, // not GET, since the journal records it
	{"GET /check", daemon.Auditor, func(r *request) error { return r.render(http.StatusOK, "check", nil) }},
	{"POST /check", daemon.Auditor, asPage("check", checkUpload)},
	{"GET /upkeep", daemon.Admin, asPage("upkeep", upkeep)},
	{"POST /upkeep/jobs", daemon.Admin, toJob(startJobByForm)},
	{"GET /upkeep/jobs/{id}", daemon.Admin, jobPage},
	{"POST /upkeep/jobs/{id}/cancel", daemon.Admin, toJob(cancelJob)},
}

func (s *Server) handler() http.Handler {
	mux := http.NewServeMux()
	add := func(routes []route, api bool, rest string) {
		for _, route := range routes {
			mux.Handle(route.pattern, s.guard(route, api))
		}
		mux.Handle(rest, s.guard(route{rest, daemon.Auditor, func(r *request) error { return noRoute(mux, r) }}, api))
	}
	add(apiRoutes, true, "/api/")
	add(consoleRoutes, false, "/")
	return s.meters.count(mux)
}

// noRoute tells an unknown path from a known one with the wrong method.
func noRoute(mux *http.ServeMux, r *request) error {
	var allowed []string
	for _, method := range []string{http.MethodGet, http.MethodPost, http.MethodDelete} {
		if _, pattern := mux.Handler(&http.Request{Method: method, URL: r.URL}); strings.HasPrefix(pattern, method) {
			allowed = append(allowed, method)
		}
	}
	if allowed == nil {
		return errNotFound
	}
	r.w.Header().Set("Allow", strings.Join(allowed, ", "))
	return errMethod
}

func asJSON[T any](action func(*request) (T, error)) handler {
	return func(r *request) error {
		result, err := action(r)
		if err != nil {
			return err
		}
		return r.writeJSON(http.StatusOK, result)
	}
}

func asPage[T any](page string, action func(*request) (T, error)) handler {
	return func(r *request) error {
		result, err := action(r)
		if err != nil {
			return err
		}
		return r.render(http.StatusOK, page, result)
	}
}

func asset(name, contentType string) handler {
	return func(r *request) error {
		data, err := files.ReadFile(name)
		if err == nil {
			r.write(http.StatusOK, contentType, data)
		}
		return err
	}
}
