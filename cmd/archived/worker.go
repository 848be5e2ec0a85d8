package main

import (
	"cmp"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"runtime"
	"strings"

	"github.com/spf13/cobra"

	"example.com/archived/config"
	"example.com/archived/internal/daemon"
	"example.com/archived/internal/queue"
	"example.com/archived/internal/store"
	"example.com/archived/internal/worker"
)

func (a *app) workerCommand() *cobra.Command {
	var jobs int
	cmd := &cobra.Command{
		Use:   "worker",
		Short: "Hash and check files for an archive on another machine",
		Long: `Worker takes jobs from the NATS server that [workers] in its settings names, until it is stopped.
It reads the bucket that [storage] names, or else the folder given by --archive. It needs no lock,
index or keys, and writes nothing to the archive.`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			switch {
			case a.offline:
				return usageError("--offline forbids the network, over which a worker gets its jobs")
			case !a.now.IsZero():
				return usageError("a worker takes the time from its coordinator; give --now there")
			case jobs < 1 || jobs > 1024:
				return usageError("--jobs must be from 1 to 1024")
			}
			settings, err := a.workerSettings()
			if err != nil {
				return usageError("%w", err)
			}
			dir, err := filepath.Abs(a.archiveDir)
			if err != nil {
				return err
			}
			handler := &serviceLog{out: a.stderr, forceJSON: a.json}
			handler.configure(settings)
			log := slog.New(handler)
			host, _ := os.Hostname()
			name := fmt.Sprintf("%s:%d", host, os.Getpid())
			w := &worker.Worker{Bucket: settings.Storage, Dir: dir, Log: log, Interrupt: cmd.Context().Done()}
			log.Info("starting", "name", name, "version", version, "reads", cmp.Or(settings.Storage.URL, dir), "jobs", jobs)
			queue.Work(cmd.Context(), daemon.QueueOptions(settings.Workers, version), queue.Worker{Name: name, Slots: jobs, Do: w.Do, Log: log})
			log.Info("stopped")
			return w.Close()
		},
	}
	cmd.Flags().IntVar(&jobs, "jobs", runtime.GOMAXPROCS(0), "how many jobs to do at a time; slow storage wants more than one a core")
	return cmd
}

// workerSettings reads the settings, and the secrets that they name, so that a mistake shows at once.
func (a *app) workerSettings() (*config.Config, error) {
	file, err := filepath.Abs(cmp.Or(a.configFile, filepath.Join(a.archiveDir, store.SettingsFile)))
	if err != nil {
		return nil, err
	}
	data, err := os.ReadFile(file)
	if err != nil {
		return nil, fmt.Errorf("reading the settings: %w; --config names a worker's own", err)
	}
	settings, err := config.Parse(file, data)
	if err != nil {
		return nil, err
	}
	if settings.Workers.URL == "" {
		return nil, fmt.Errorf("%s names no NATS server; set url under [workers]", file)
	}
	if settings.Storage.URL != "" {
		if _, _, err := settings.Storage.Keys(); err != nil {
			return nil, fmt.Errorf("the keys of [storage]: %w", err)
		}
	}
	return settings, queue.Options{Workers: settings.Workers}.CheckFiles()
}

// workersRow is the line of `status` on the workers.
func (a *app) workersRow(w *daemon.WorkerState) {
	switch {
	case w == nil:
	case w.Offered.IsZero():
		a.row("Workers", w.Server+": not offered any work yet")
	default:
		a.row("Workers", fmt.Sprintf("%s: last offered work at %s, which %s did", w.Server, moment(w.Offered), cmp.Or(strings.Join(w.Active, ", "), "none")),
			fmt.Sprintf("in all they have read %s, and left %d to this machine", count(int(w.Files), "file"), w.Left))
	}
}
