package main

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"example.com/archived/internal/daemon"
	"example.com/archived/internal/replica"
)

func (a *app) replicateCommand() *cobra.Command {
	var request daemon.ReplicateRequest
	cmd := &cobra.Command{
		Use:   "replicate",
		Short: "Bring the replicas up to date now",
		Long: `Replicate gives each [[replica]] in the settings what it lacks. The service, and every command that
changes the archive, do that too.

Exit status: 1 if a replica could not be brought up to date, or has damaged files.`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			result, err := call(cmd.Context(), a, daemon.Replicate, request, "replicating")
			switch {
			case err != nil:
				return err
			case len(result.Replicas) == 0:
				return usageError("the settings name no [[replica]]")
			case !a.json:
				a.row("Replicas", mapped(result.Replicas, replicaLine)...)
			default:
				err = a.printJSON(result)
			}
			if err == nil && slices.ContainsFunc(result.Replicas, func(r daemon.ReplicaHealth) bool { return r.Problem != nil || r.Damaged > 0 }) {
				return exitWith(exitFailed)
			}
			return err
		},
	}
	cmd.Flags().BoolVar(&request.Afresh, "afresh", false, "make a replica that was reported as away anew, because it is gone for good")
	return cmd
}

func replicaLine(r daemon.ReplicaHealth) string {
	text := r.Name + ": up to date as of " + moment(r.InStep)
	if r.Lag > 0 || r.Problem != nil || r.InStep.IsZero() {
		text = fmt.Sprintf("%s: lag of %s and %s; last up to date: %s", r.Name,
			count(int(r.LagFiles), "file"), count(int(r.Lag), "journal segment"), cmp.Or(moment(r.InStep), "never"))
	}
	if r.Damaged > 0 {
		text += fmt.Sprintf("; %d damaged", r.Damaged)
	}
	if !r.Keys {
		text += "; is not given the private keys"
	}
	return text
}

func roundLine(r *daemon.RoundState) string {
	if r == nil {
		return "off"
	}
	text := "once the service runs"
	if r.Running {
		text = fmt.Sprintf("%.0f%% done, begun %s", 100*r.Progress, moment(r.Start))
	} else if !r.Start.IsZero() {
		text = "next at " + moment(r.Start)
	}
	return fmt.Sprintf("%s; it needs about %s of every %s", text, span(r.NeedsSeconds), span(r.PeriodSeconds))
}

// span words a number of seconds roughly.
func span(seconds int64) string {
	for _, unit := range []struct {
		name   string
		length time.Duration
	}{{"day", 24 * time.Hour}, {"hour", time.Hour}, {"minute", time.Minute}} {
		if n := seconds / int64(unit.length.Seconds()); n >= 2 {
			return count(int(n), unit.name)
		}
	}
	return count(int(max(seconds, 1)), "second")
}

func (a *app) repair(ctx context.Context, request daemon.AuditRequest) error {
	result, err := call(ctx, a, daemon.Repair, request, "repairing")
	if err != nil {
		return err
	}
	if !a.json {
		a.row("Repaired", mapped(result.Repairs, findingLine)...)
		a.row("Not repaired", mapped(result.ReplicaDamage, findingLine)...)
		a.reasonRows("Not checked", result.Skipped)
		a.printAudit(result.Audit, "no replica that was read has these files as sealed; put them back from a backup, and run `archived verify --repair` again")
	} else if err := a.printJSON(result); err != nil {
		return err
	}
	if len(result.ReplicaDamage) > 0 {
		return exitWith(exitFailed)
	}
	return exitOfAudit(result.Audit)
}

func findingLine(f replica.Finding) string {
	text := fmt.Sprintf("%s: %s", f.Path, f.Fault)
	if f.Replica != "" {
		text += " in the replica " + f.Replica
	}
	if f.From != "" {
		text += "; put back from " + f.From
	}
	if f.Aside != "" {
		text += "; the damaged bytes are in " + f.Aside
	}
	return text
}

func (a *app) recoverCommand() *cobra.Command {
	var from []string
	cmd := &cobra.Command{
		Use:   "recover --from REPLICA",
		Short: "Make a new archive from a replica",
		Long: `Recover fills the folder that --archive names from a replica, checks every file on the way, and
audits the result. It does not change the replica. Give --from several times, and a file that is
damaged in one is taken from the next. Without --from it reads the replicas that --config names.

Exit status: as for verify.`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			setup, err := a.setup(true)
			if err != nil {
				return err
			}
			caller, done := a.reporting("recovering")
			audit, err := daemon.Recover(cmd.Context(), setup, from, caller)
			if done(); err != nil {
				return err
			}
			if !a.json {
				a.say("Recovered %s into %s. Its settings name no replica and no watched folder; add those again.", count(audit.Documents, "document"), setup.Dir)
				a.printAudit(audit, "name another replica in the settings, and run `archived verify --repair`")
			} else if err := a.printJSON(audit); err != nil {
				return err
			}
			return exitOfAudit(audit)
		},
	}
	cmd.Flags().StringArrayVar(&from, "from", nil, "the replica's `folder`")
	return cmd
}
