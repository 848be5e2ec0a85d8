package web

import (
	"crypto/subtle"
	"io"
	"net/http"
	"strings"

	"example.com/archived/internal/daemon"
)

// maxForm limits every body but an upload's.
const maxForm = 16 << 10

// headers go with every answer. No page has a script or an inline style, so none is allowed.
var headers = map[string]string{
	"Content-Security-Policy":      "default-src 'none'; style-src 'self'; img-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'",
	"X-Content-Type-Options":       "nosniff",
	"Referrer-Policy":              "same-origin",
	"Cross-Origin-Opener-Policy":   "same-origin",
	"Cross-Origin-Resource-Policy": "same-origin",
	"Cache-Control":                "no-store",
}

var crossOrigin http.CrossOriginProtection

// guard is the only way to a route's handler.
func (s *Server) guard(route route, api bool) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, req *http.Request) {
		site := s.site.Load()
		if site.Listen == "" || site.archive.Certificate != nil && req.TLS == nil || !s.inUse.TryRLock() {
			panic(http.ErrAbortHandler) // the connection has outlasted its settings, or the service
		}
		defer s.inUse.RUnlock()
		for name, value := range headers {
			w.Header().Set(name, value)
		}
		r := &request{Request: req, w: w, server: s, site: site, api: api, words: english}
		if !api {
			r.chooseLanguage()
		}
		err := r.admit(route)
		if err == nil {
			err = route.handle(r)
		}
		if err != nil {
			r.refuse(err)
		}
	})
}

// admit decides who asks and whether they may, before it reads any of the body.
func (r *request) admit(route route) error {
	if route.role != anyone {
		if err := r.identify(); err != nil {
			return err
		}
	}
	limits, now := &r.server.limits, r.server.now()
	switch {
	case r.token == nil && !limits.strangers.allow(r.client(), now), r.token != nil && !limits.tokens.allow(r.token.Name, now):
		return errTooMany
	case route.role != anyone && r.token == nil:
		return errNoToken
	case route.role == daemon.Admin && r.token.Role != daemon.Admin:
		return errNotAdmin
	case crossOrigin.Check(r.Request) != nil:
		return errCrossSite
	case r.Method != http.MethodPost:
		return nil
	}
	shown, err := r.openBody(strings.HasSuffix(route.pattern, "/check"))
	// A browser sends the cookie by itself, so a form must also show a secret from our own page.
	if err == nil && r.session != nil && subtle.ConstantTimeCompare([]byte(shown), []byte(r.session.formKey)) != 1 {
		return errCrossSite
	}
	return err
}

// identify finds the token behind the Authorization header, or else behind the console's cookie.
func (r *request) identify() (err error) {
	if scheme, secret, _ := strings.Cut(r.Header.Get("Authorization"), " "); strings.EqualFold(scheme, "Bearer") {
		if r.token, err = r.site.archive.Authenticate(daemon.TokenHash(strings.TrimSpace(secret))); err == nil && r.token == nil {
			return r.wrongToken()
		}
		return err
	}
	if r.api {
		return nil
	}
	if session := r.server.sessions.find(r.cookie(sessionCookie), r.server.now()); session != nil {
		if r.token, err = r.site.archive.Authenticate(session.tokenHash); r.token != nil {
			r.session = session
		}
	}
	return err
}

// wrongToken slows down and logs those who guess. A right token is never held up by them.
func (r *request) wrongToken() refusal {
	if !r.server.limits.guesses.allow(r.client(), r.server.now()) {
		return errTooMany
	}
	r.server.log.Warn("refused a token that is unknown, revoked or expired", "client", r.client())
	return errNoToken
}

// openBody limits the body, and returns the form key in it. In an upload that is the first part.
func (r *request) openBody(upload bool) (formKey string, err error) {
	limit := int64(maxForm)
	if upload {
		limit += r.site.MaxUploadMiB << 20
	}
	if r.ContentLength > limit {
		return "", errTooLarge
	}
	r.Body = http.MaxBytesReader(r.w, r.Body, limit)
	if !upload {
		if r.api {
			return "", nil
		}
		if err := r.ParseForm(); err != nil {
			return "", unreadable(err)
		}
		return r.PostForm.Get("key"), nil
	}
	if r.parts, err = r.MultipartReader(); err != nil {
		return "", errBadRequest.because("send the file as multipart/form-data")
	}
	if r.session == nil {
		return "", nil
	}
	part, err := r.parts.NextPart()
	if err != nil {
		return "", unreadable(err)
	}
	return shortValue(part)
}

// shortValue reads a part of an upload that is no file.
func shortValue(part io.Reader) (string, error) {
	const longest = 64
	value, err := io.ReadAll(io.LimitReader(part, longest))
	if err != nil {
		return "", unreadable(err)
	}
	return string(value), nil
}
