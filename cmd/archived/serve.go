package main

import (
	"context"
	"io"
	"log/slog"
	"os"
	"os/signal"
	"sync/atomic"
	"syscall"

	systemd "github.com/coreos/go-systemd/v22/daemon"
	"github.com/spf13/cobra"

	"example.com/archived/config"
	"example.com/archived/internal/daemon"
	"example.com/archived/internal/web"
)

func (a *app) serveCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "serve",
		Short: "Watch the inbox, seal what arrives, and renew it before anything expires",
		Long: `Serve creates the archive if there is none and runs until it is stopped. Every other command
works while it runs. SIGHUP makes it read its settings again. With [http] in the settings it also
serves the web console, the JSON API and the metrics.`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			setup, err := a.setup(true)
			if err != nil {
				return err
			}
			log := &serviceLog{out: a.stderr, forceJSON: a.json}
			log.configure(config.Default())
			setup.Log = slog.New(log)

			reload := make(chan os.Signal, 1)
			signal.Notify(reload, syscall.SIGHUP)
			defer signal.Stop(reload)
			watchdog, err := systemd.SdWatchdogEnabled(false)
			if err != nil {
				return err
			}
			return daemon.Serve(cmd.Context(), setup, daemon.Hooks{
				Reload: reload, Configured: log.configure, Watchdog: watchdog, Front: web.New(setup.Clock, setup.Log),
				Notify: func(state string) {
					if _, err := systemd.SdNotify(false, state); err != nil {
						setup.Log.Warn("cannot notify systemd", "error", err)
					}
				},
			})
		},
	}
}

// serviceLog is a log whose level and format follow the settings.
type serviceLog struct {
	out       io.Writer
	forceJSON bool
	current   atomic.Pointer[slog.Logger]
}

func (l *serviceLog) configure(settings *config.Config) {
	options := &slog.HandlerOptions{Level: settings.Log.Level}
	if l.forceJSON || settings.Log.Format == "json" {
		l.current.Store(slog.New(slog.NewJSONHandler(l.out, options)))
	} else {
		l.current.Store(slog.New(slog.NewTextHandler(l.out, options)))
	}
}

func (l *serviceLog) handler() slog.Handler { return l.current.Load().Handler() }

func (l *serviceLog) Enabled(ctx context.Context, level slog.Level) bool {
	return l.handler().Enabled(ctx, level)
}
func (l *serviceLog) Handle(ctx context.Context, r slog.Record) error {
	return l.handler().Handle(ctx, r)
}
func (l *serviceLog) WithAttrs(attrs []slog.Attr) slog.Handler { return l.handler().WithAttrs(attrs) }
func (l *serviceLog) WithGroup(name string) slog.Handler       { return l.handler().WithGroup(name) }
