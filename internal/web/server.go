// Package web is the console, the JSON API and the metrics of `archived serve`.
//
// It adds no ability of its own: every route calls an operation of package daemon in the name of
// a token. Pages are rendered here and run no script. Start with the table in routes.go, and with
// [New].
package web

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"example.com/archived/config"
	"example.com/archived/internal/daemon"
)

// Limits on a connection. An upload and a download may take longer while they keep moving.
const (
	maxHeaderBytes = 16 << 10
	headerTimeout  = 10 * time.Second
	stallTimeout   = time.Minute
	idleTimeout    = 2 * time.Minute
	// closeTimeout is how long answers under way may take when the service stops.
	closeTimeout = 3 * time.Second
)

// Server is the [daemon.Front]. Sessions and jobs outlast a change of its settings.
type Server struct {
	now func() time.Time
	log *slog.Logger

	site     atomic.Pointer[site]
	http     *http.Server
	listener net.Listener
	// inUse is read-locked by each request.
	inUse sync.RWMutex

	sessions sessions
	limits   limits
	jobs     jobs
	meters   *meters
}

// site is one set of settings with the archive under them.
type site struct {
	config.HTTP
	archive *daemon.Served
}

// secure reports whether users come by HTTPS.
func (s *site) secure() bool { return s.Proxy || s.archive.Certificate != nil }

// New returns a server that does nothing until it is configured. now is the real time.
func New(now func() time.Time, log *slog.Logger) *Server {
	return &Server{now: now, log: log, limits: newLimits(), jobs: jobs{now: now, log: log}, meters: newMeters()}
}

// Configure implements [daemon.Front]. The jobs and requests end with the ctx of the first call.
func (s *Server) Configure(ctx context.Context, archive *daemon.Served, settings config.HTTP) error {
	if s.http == nil {
		s.jobs.ctx, s.jobs.stop = context.WithCancel(ctx)
		s.http = &http.Server{
			Handler: s.handler(), BaseContext: func(net.Listener) context.Context { return s.jobs.ctx },
			MaxHeaderBytes: maxHeaderBytes, ReadHeaderTimeout: headerTimeout, ReadTimeout: stallTimeout,
			WriteTimeout: stallTimeout, IdleTimeout: idleTimeout, ErrorLog: slog.NewLogLogger(s.log.Handler(), slog.LevelWarn),
		}
	}
	before, after := s.site.Load(), &site{settings, archive}
	if before == nil {
		before = &site{archive: archive}
	}
	if after.Listen == before.Listen && s.listener != nil {
		s.site.Store(after)
	} else if err := s.listen(after); err != nil {
		return errors.Join(err, s.listen(before))
	}
	// An idle connection would go on at the old address, or without the new certificate.
	s.http.SetKeepAlivesEnabled(false)
	s.http.SetKeepAlivesEnabled(true)
	return nil
}

// listen closes the old listener first, since the new address may overlap it.
func (s *Server) listen(site *site) error {
	if s.listener != nil {
		_ = s.listener.Close()
		s.listener = nil
	}
	if site.Listen == "" {
		s.site.Store(site)
		return nil
	}
	listener, err := net.Listen("tcp", site.Listen)
	if err != nil {
		return fmt.Errorf("http.listen: %w", err)
	}
	s.listener = listener
	s.site.Store(site)
	go func() {
		if err := s.http.Serve(securing{listener, s}); !errors.Is(err, net.ErrClosed) && !errors.Is(err, http.ErrServerClosed) {
			s.log.Error("the console has stopped", "error", err)
		}
	}()
	scheme := "http"
	if site.archive.Certificate != nil {
		scheme = "https"
	}
	s.log.Info("the console is listening", "url", scheme+"://"+listener.Addr().String())
	return nil
}

// securing gives each new connection the TLS certificate that is in force by then, if any is.
type securing struct {
	net.Listener
	server *Server
}

func (l securing) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	certificate := l.server.site.Load().archive.Certificate
	if err != nil || certificate == nil {
		return conn, err
	}
	return tls.Server(conn, &tls.Config{Certificates: []tls.Certificate{*certificate}, MinVersion: tls.VersionTLS12}), nil
}

// Close implements [daemon.Front].
func (s *Server) Close() {
	if s.http == nil {
		return
	}
	s.jobs.stop()
	ctx, cancel := context.WithTimeout(context.Background(), closeTimeout)
	defer cancel()
	if s.http.Shutdown(ctx) != nil {
		_ = s.http.Close()
	}
	s.inUse.Lock() // for good
	s.jobs.running.Wait()
}
