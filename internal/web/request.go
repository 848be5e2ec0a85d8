package web

import (
	"cmp"
	"encoding/json"
	"errors"
	"mime/multipart"
	"net/http"
	"strconv"

	"example.com/archived/internal/daemon"
	"example.com/archived/internal/store"
)

// request is one request with its answer, and with whom it comes from.
type request struct {
	*http.Request
	w      http.ResponseWriter
	server *Server
	site   *site
	api    bool
	words  *words

	token *daemon.Token
	// session is nil unless the token was shown by a cookie.
	session *session
	// parts is the body of an upload.
	parts *multipart.Reader
}

// call runs an operation in the name of the request's token.
func call[Request, Result any](r *request, op daemon.Op[Request, Result], request Request) (Result, error) {
	return op.Call(r.Context(), r.site.archive.Conn, request, r.caller())
}

func (r *request) caller() (c daemon.Caller) {
	if r.token != nil {
		c.Actor = store.Actor{Kind: store.ByToken, Name: r.token.Name}
	}
	return c
}

// flag reads a checkbox or a parameter that is true or false.
func flag(name, value string) (bool, error) {
	set, err := strconv.ParseBool(cmp.Or(value, "false"))
	if err != nil {
		return false, errBadRequest.because(name + " must be true or false")
	}
	return set, nil
}

// keepWriting gives the client a fresh time to take what comes next.
func (r *request) keepWriting() {
	_ = http.NewResponseController(r.w).SetWriteDeadline(r.server.now().Add(stallTimeout))
}

func (r *request) write(status int, contentType string, body []byte) {
	r.keepWriting()
	r.w.Header().Set("Content-Type", contentType)
	r.w.WriteHeader(status)
	_, _ = r.w.Write(body) // a client that has gone cannot be told
}

func (r *request) writeJSON(status int, value any) error {
	body, err := json.Marshal(value)
	if err == nil {
		r.write(status, "application/json", append(body, '\n'))
	}
	return err
}

func (r *request) redirect(path string) error {
	http.Redirect(r.w, r.Request, path, http.StatusSeeOther)
	return nil
}

// A refusal is why a request gets no result. Its code is a public interface, and names its words.
type refusal struct {
	Status int
	Code   string
	Detail string
}

func (e refusal) Error() string { return e.Code + ": " + e.Detail }

func (e refusal) because(detail string) refusal {
	e.Detail = detail
	return e
}

var (
	errBadRequest = refusal{Status: http.StatusBadRequest, Code: "bad-request"}
	errNoToken    = refusal{Status: http.StatusUnauthorized, Code: "unauthorized"}
	errNotAdmin   = refusal{Status: http.StatusForbidden, Code: "admin-only"}
	errCrossSite  = refusal{Status: http.StatusForbidden, Code: "cross-site"}
	errNotFound   = refusal{Status: http.StatusNotFound, Code: "not-found"}
	errMethod     = refusal{Status: http.StatusMethodNotAllowed, Code: "wrong-method"}
	errUnsealed   = refusal{Status: http.StatusConflict, Code: "unsealed"}
	errDamaged    = refusal{Status: http.StatusConflict, Code: "damaged"}
	errJobRunning = refusal{Status: http.StatusConflict, Code: "job-running"}
	errTooLarge   = refusal{Status: http.StatusRequestEntityTooLarge, Code: "too-large"}
	errTooMany    = refusal{Status: http.StatusTooManyRequests, Code: "too-many-requests"}
	errFailed     = refusal{Status: http.StatusInternalServerError, Code: "failed"}
)

func (r *request) refusalFor(err error) refusal {
	if refused, ok := errors.AsType[refusal](err); ok {
		return refused
	}
	if _, ok := errors.AsType[*daemon.UsageError](err); ok && r.token != nil {
		return errBadRequest.because(err.Error())
	}
	if r.Context().Err() == nil {
		r.server.log.Error("a request failed", "route", r.Pattern, "error", err)
	}
	if r.token == nil {
		return errFailed // the cause may name a path
	}
	return errFailed.because(err.Error())
}

// unreadable is the refusal for an error in reading the body.
func unreadable(err error) refusal {
	if _, ok := errors.AsType[*http.MaxBytesError](err); ok {
		return errTooLarge
	}
	return errBadRequest.because(err.Error())
}

func (r *request) refuse(err error) {
	refused := r.refusalFor(err)
	switch refused {
	case errNoToken:
		r.w.Header().Set("WWW-Authenticate", `Bearer realm="archived"`)
	case errTooMany:
		r.w.Header().Set("Retry-After", "5")
	}
	switch {
	case r.api:
		message := cmp.Or(refused.Detail, english.text("error."+refused.Code))
		err = r.writeJSON(refused.Status, map[string]any{"error": map[string]string{"code": refused.Code, "message": message}})
	case refused == errNoToken:
		err = r.render(refused.Status, "login", loginForm{Next: r.here()})
	default:
		err = r.render(refused.Status, "refusal", refused)
	}
	if err != nil {
		r.server.log.Error("cannot word a refusal", "error", err)
		http.Error(r.w, refused.Code, refused.Status)
	}
}

// here is where a link leads back to this page. The answer to a form has no address.
func (r *request) here() string {
	if r.Method != http.MethodGet {
		return "/"
	}
	return localPath(r.URL.RequestURI())
}
