package main

import (
	"cmp"
	"context"
	"log/slog"
	"path/filepath"

	"example.com/archived/internal/daemon"
	"example.com/archived/internal/osfile"
)

// setup turns the global flags into what opens the archive.
func (a *app) setup(create bool) (daemon.Setup, error) {
	setup := daemon.Setup{
		Dir: a.archiveDir, Create: create, Clock: wallClock, Uptime: osfile.Uptime, Version: version,
		Overrides: daemon.Overrides{Offline: a.offline, Now: a.now.Time},
		Log:       slog.New(plainHandler{a.stderr}),
	}
	if hint := a.packagedHint(); hint != "" {
		a.warn("%s", hint)
	}
	var err error
	if a.configFile != "" {
		setup.ConfigFile, err = filepath.Abs(a.configFile)
	}
	return setup, err
}

// withArchive calls use with the archive, whether or not the service has it open.
func (a *app) withArchive(ctx context.Context, create bool, use func(*daemon.Conn) error) error {
	setup, err := a.setup(create)
	if err != nil {
		return err
	}
	conn, err := daemon.Connect(ctx, setup)
	if err != nil {
		return err
	}
	err = use(conn)
	caller, done := a.reporting("replicating")
	defer done()
	return cmp.Or(err, conn.Finish(ctx, caller), conn.Close()) // the first error says most
}

// call runs one operation on an archive that exists. With a task, it shows progress on a terminal.
func call[Request, Result any](ctx context.Context, a *app, op daemon.Op[Request, Result], request Request, task string) (Result, error) {
	return callWith(ctx, a, op, request, task, daemon.Caller{})
}

func callWith[Request, Result any](ctx context.Context, a *app, op daemon.Op[Request, Result], request Request, task string, caller daemon.Caller) (result Result, err error) {
	err = a.withArchive(ctx, false, func(conn *daemon.Conn) (err error) {
		shown, done := a.reporting(task)
		defer done()
		caller.Progress, caller.Warn = shown.Progress, shown.Warn
		result, err = op.Call(ctx, conn, request, caller)
		return err
	})
	return result, err
}

// reporting returns a caller that shows progress and warnings, and what clears the progress again.
func (a *app) reporting(task string) (daemon.Caller, func()) {
	bar := a.newProgress(task)
	return daemon.Caller{Progress: bar.report(), Warn: func(message string) {
		bar.clear()
		a.warn("%s", message)
	}}, bar.clear
}
