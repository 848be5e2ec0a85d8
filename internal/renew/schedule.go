package renew

import (
	"context"
	"log/slog"
	"time"

	"github.com/robfig/cron/v3"
)

// Schedule calls run at once and then on the schedule, never twice at a time, until ctx ends. The
// first call catches up after downtime: what is due does not depend on which runs were missed.
func Schedule(ctx context.Context, schedule cron.Schedule, log *slog.Logger, run func()) {
	logger := cronLogger{log}
	// In the other order, one panic would stop the job for good.
	job := cron.NewChain(cron.SkipIfStillRunning(logger), cron.Recover(logger)).Then(cron.FuncJob(run))
	scheduler := cron.New(cron.WithLocation(time.UTC), cron.WithLogger(logger))
	scheduler.Schedule(schedule, job)
	scheduler.Start()
	job.Run()
	<-ctx.Done()
	<-scheduler.Stop().Done()
}

type cronLogger struct{ log *slog.Logger }

func (l cronLogger) Info(message string, args ...any) { l.log.Debug("schedule: "+message, args...) }

func (l cronLogger) Error(err error, message string, args ...any) {
	l.log.Error("schedule: "+message, append(args, "error", err)...)
}
