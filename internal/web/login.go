package web

import (
	"crypto/rand"
	"net/http"
	"slices"
	"strings"
	"sync"
	"time"
	"unicode"

	"example.com/archived/internal/daemon"
)

const (
	sessionCookie = "archived-session"
	// A session ends after sessionIdle without a request, and after sessionLife in any case.
	sessionIdle = 2 * time.Hour
	sessionLife = 12 * time.Hour
	// maxSessions is for each token; one more ends its oldest.
	maxSessions = 32
)

// A session stands for a token, so that the browser need not keep that.
type session struct {
	idHash, tokenHash string
	// formKey is in every form of the session's pages.
	formKey      string
	opened, used time.Time
}

func (s *session) over(now time.Time) bool {
	return now.Sub(s.used) > sessionIdle || now.Sub(s.opened) > sessionLife
}

// sessions are kept in memory only, oldest first.
type sessions struct {
	mu  sync.Mutex
	all []*session
}

// open returns the id for the cookie.
func (s *sessions) open(tokenHash string, now time.Time) string {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.all = slices.DeleteFunc(s.all, func(old *session) bool { return old.over(now) })
	same := 0
	for i, old := range slices.Backward(s.all) {
		if old.tokenHash == tokenHash {
			if same++; same == maxSessions {
				s.all = slices.Delete(s.all, i, i+1)
				break
			}
		}
	}
	id := rand.Text()
	s.all = append(s.all, &session{daemon.TokenHash(id), tokenHash, rand.Text(), now, now})
	return id
}

func (s *sessions) find(id string, now time.Time) *session {
	hash := daemon.TokenHash(id)
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, found := range s.all {
		if found.idHash == hash && !found.over(now) {
			found.used = now
			return found
		}
	}
	return nil
}

func (s *sessions) close(closed *session) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.all = slices.DeleteFunc(s.all, func(other *session) bool { return other == closed })
}

type loginForm struct {
	// Next is the page that was asked for.
	Next    string
	Refused bool
}

func login(r *request) error {
	hash, next := daemon.TokenHash(strings.TrimSpace(r.PostForm.Get("token"))), localPath(r.PostForm.Get("next"))
	token, err := r.site.archive.Authenticate(hash)
	if err != nil {
		return err
	}
	if token == nil {
		if refused := r.wrongToken(); refused != errNoToken {
			return refused
		}
		return r.render(http.StatusUnauthorized, "login", loginForm{next, true})
	}
	r.setCookie(sessionCookie, r.server.sessions.open(hash, r.server.now()), 0)
	r.server.log.Info("logged in to the console", "token", token.Name, "client", r.client())
	return r.redirect(next)
}

func logout(r *request) error {
	r.server.sessions.close(r.session)
	r.setCookie(sessionCookie, "", -1)
	return r.redirect("/login")
}

// localPath returns path if no browser can take it for another site, and else the first page.
func localPath(path string) string {
	odd := func(r rune) bool { return r == '\\' || unicode.IsControl(r) }
	if !strings.HasPrefix(path, "/") || strings.HasPrefix(path, "//") || strings.ContainsFunc(path, odd) {
		return "/"
	}
	return path
}

// cookieName has, under HTTPS, the prefix that keeps neighbouring hosts from setting the cookie.
func (r *request) cookieName(name string) string {
	if r.site.secure() {
		return "__Host-" + name
	}
	return name
}

func (r *request) cookie(name string) string {
	if c, err := r.Cookie(r.cookieName(name)); err == nil {
		return c.Value
	}
	return ""
}

func (r *request) setCookie(name, value string, seconds int) {
	http.SetCookie(r.w, &http.Cookie{
		Name: r.cookieName(name), Value: value, Path: "/", MaxAge: seconds,
		HttpOnly: true, Secure: r.site.secure(), SameSite: http.SameSiteStrictMode,
	})
}
