package main

import (
	"strings"

	"github.com/spf13/cobra"

	"example.com/archived/config"
	"example.com/archived/internal/daemon"
)

func (a *app) renewCommand() *cobra.Command {
	var request daemon.RenewRequest
	cmd := &cobra.Command{
		Use:   "renew",
		Short: "Renew what is due, as the service does by itself",
		Long: `Renew makes a new link for the chains whose deadline is less than renew.lead away, takes signed
documents towards archive form, and seals what is unsealed. With --dry-run and --now it is a
forecast, on any archive.

Exit status: 1 if something that is due could not be renewed, or a file is damaged.`,
		Example: `  archived renew --dry-run --now 2032-01-01
  archived renew --force --hash sha512`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			r, err := call(cmd.Context(), a, daemon.Renew, request, "renewing")
			if err != nil {
				return err
			}
			if !a.json {
				a.printRenewal(r)
			} else if err := a.printJSON(r); err != nil {
				return err
			}
			if !r.DryRun && len(r.Alerts)+len(r.Damaged) > 0 {
				return exitWith(exitFailed)
			}
			return nil
		},
	}
	flags := cmd.Flags()
	flags.BoolVar(&request.DryRun, "dry-run", false, "only tell what is due, why, and how many time-stamps it takes")
	flags.BoolVar(&request.Force, "force", false, "renew every chain, due or not")
	flags.StringVar(&request.Hash, "hash", "", "the hash of the new lists: "+config.ListHashNames)
	flags.BoolVar(&request.AllowIncomplete, "allow-incomplete", false, "renew a link even if its revocation data cannot be fetched")
	return cmd
}

func (a *app) printRenewal(r daemon.Renewal) {
	var work []string
	if r.Renewed > 0 {
		work = append(work, "renewal of "+count(r.Renewed, "chain")+" in "+count(r.Links, "new link"))
	}
	if r.Upgraded > 0 {
		work = append(work, "upgrade of "+count(r.Upgraded, "signed document"))
	}
	if r.Sealed > 0 {
		work = append(work, "first seal of "+count(r.Sealed, "file"))
	}
	switch {
	case work != nil && r.DryRun:
		a.say("Due on %s: %s. That takes %s.", day(r.At), strings.Join(work, ", "), count(r.Timestamps, "time-stamp"))
	case work != nil:
		a.say("Done: %s, with %s.", strings.Join(work, ", "), count(r.Timestamps, "time-stamp"))
	case len(r.Alerts) > 0:
		a.say("Nothing was renewed.")
	default:
		a.say("Nothing is due on %s.", day(r.At))
	}
	a.row("Due", mapped(r.Due, expiry)...)
	if r.Waiting > 0 {
		a.row("Waiting", count(r.Waiting, "signed document")+" for a later run; `archived show` says why")
	}
	a.reasonRows("Alerts", r.Alerts)
	a.reasonRows("Warnings", r.Warnings)
	a.row("Damaged", mapped(r.Damaged, func(path string) string { return path + " keeps its last good hash; put it back from a copy" })...)
	if r.NextDeadline != nil {
		a.row("Next deadline", day(*r.NextDeadline))
	}
}
