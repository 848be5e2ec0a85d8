package main

import (
	"cmp"
	"fmt"

	"github.com/spf13/cobra"

	"example.com/archived/internal/daemon"
	"example.com/archived/internal/ingest"
	"example.com/archived/internal/pki/remote"
	"example.com/archived/internal/renew"
)

func (a *app) statusCommand() *cobra.Command {
	var check bool
	cmd := &cobra.Command{
		Use:   "status",
		Short: "Show the archive's health, and what expires when",
		Long: `Status reads the index alone, so it is quick at any size.

Exit status: with --check, 1 if there is an alert, such as damage or an overdue renewal.`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			health, err := call(cmd.Context(), a, daemon.Status, false, "")
			if err != nil {
				return err
			}
			if !a.json {
				a.printHealth(health)
			} else if err := a.printJSON(health); err != nil {
				return err
			}
			if check && !health.Healthy {
				return exitWith(exitFailed)
			}
			return nil
		},
	}
	cmd.Flags().BoolVar(&check, "check", false, "exit with 1 if there is an alert, for monitoring")
	return cmd
}

// shownDeadlines keeps the status to one screen; the JSON has more.
const shownDeadlines = 5

func (a *app) printHealth(h daemon.Health) {
	if h.Healthy {
		a.say("%s: all is well", h.Archive)
	} else {
		a.say("%s: NEEDS ATTENTION", h.Archive)
	}
	a.reasonRows("Alerts", h.Alerts)
	if h.Rehearsal {
		a.row("Rehearsal", "the clock can be set, so nothing here is evidence; it now says "+moment(h.At))
	}
	a.row("Documents", fmt.Sprintf("%d (%s), %d unsealed, %d damaged", h.Documents, size(h.Bytes), h.Unsealed, h.Damaged))
	chains := fmt.Sprint(h.Chains)
	if h.Lapsed > 0 {
		chains += fmt.Sprintf(", %d with a lapse on record", h.Lapsed)
	}
	a.row("Chains", chains)
	a.row("Deadlines", mapped(h.Deadlines[:min(len(h.Deadlines), shownDeadlines)], expiry)...)
	if h.Disposed+h.Held > 0 {
		a.row("Disposal", fmt.Sprintf("%d disposed of, %d on hold", h.Disposed, h.Held))
	}
	a.row("Journal head", h.Head.String())
	a.row("Last audit", cmp.Or(moment(h.LastAudit), "none on record; run `archived verify`"))
	a.row("Scheduled audit", roundLine(h.Round))
	a.row("Replicas", mapped(h.Replicas, replicaLine)...)
	a.row("Authority", h.Authority)
	a.row("Time-stamps", mapped(h.TSAs, tsaHealth)...)
	a.row("Trusted lists", listsLine(h.TrustedLists))
	a.workersRow(h.Workers)
	a.row("Service", map[bool]string{true: "running", false: "not running: nothing is watched or renewed"}[h.Serving])
	for _, f := range h.Folders {
		a.row("Watching", fmt.Sprintf("%s (%s), %s on the way in", f.Folder, map[bool]string{true: "inbox", false: "left untouched"}[f.Move], count(f.Pending, "file")))
		a.row("", mapped(f.Waiting, func(w ingest.Waiting) string { return "waiting: " + w.Name + ": " + w.Reason })...)
	}
}

func tsaHealth(h remote.Health) string {
	text := h.URL + ": " + cmp.Or(h.LastError, "no failure on record")
	if h.Budget > 0 {
		text += fmt.Sprintf("; %d of %d requests used", h.Used, h.Budget)
	}
	if !h.RetryAt.IsZero() {
		text += "; next try at " + moment(h.RetryAt)
	}
	return text
}

func expiry(e renew.Expiry) string {
	return fmt.Sprintf("%s: %s, %s; renewal from %s; %s", day(e.Time), count(e.Chains, "chain"), count(e.Files, "file"), day(e.RenewFrom), e.Why())
}
