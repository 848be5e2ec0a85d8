package main

import (
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"example.com/archived/internal/daemon"
)

func (a *app) logCommand() *cobra.Command {
	var request daemon.LogRequest
	var since, until timeFlag
	cmd := &cobra.Command{
		Use:   "log [DOC]",
		Short: "Print the journal: what happened, when, and by whom",
		Long: `Log prints the journal's events, oldest first, or those of one document. A disposed document is
known by its id. A "*" marks what no link seals yet; "archived verify" checks the seals.

Exit status: 1 if a segment of the journal is missing or changed.`,
		Args: cobra.MaximumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			request.Document, request.Since, request.Until = strings.Join(args, ""), since.Time, until.Time
			code := exitOK
			err := a.withArchive(cmd.Context(), false, func(conn *daemon.Conn) error {
				for {
					page, err := daemon.ReadLog.Call(cmd.Context(), conn, request, daemon.Caller{})
					if err == nil {
						err = a.printLog(page.Entries)
					}
					if slices.ContainsFunc(page.Entries, func(e daemon.LogEntry) bool { return e.Event == daemon.EventUnreadable }) {
						code = exitFailed
					}
					if request.After = page.Next; err != nil || page.Next == 0 {
						return err
					}
				}
			})
			if err != nil {
				return err
			}
			return exitWith(code)
		},
	}
	cmd.Flags().StringSliceVar(&request.Events, "event", nil, "only these `events`: "+strings.Join(daemon.Events, ", "))
	cmd.Flags().Var(&since, "since", "only from this date or time on")
	cmd.Flags().Var(&until, "until", "only before this date or time")
	return cmd
}

func (a *app) printLog(entries []daemon.LogEntry) error {
	for _, e := range entries {
		if a.json {
			if err := a.printJSON(e); err != nil {
				return err
			}
			continue
		}
		mark, what := "*", e.Detail
		if e.Sealed {
			mark = " "
		}
		if n := len(e.Documents); n > 3 {
			what = fmt.Sprintf("%s and %d more: %s", e.Documents[0], n-1, what)
		} else if n > 0 {
			what = strings.Join(e.Documents, ", ") + ": " + what
		}
		a.say("%6d%s %-23s  %-10s %-9s %s", e.Segment, mark, moment(e.At), e.By, e.Event, what)
	}
	return nil
}

func journalLine(j *daemon.JournalAudit) string {
	if j == nil {
		return ""
	}
	state := "linked without a break"
	if !j.Sound {
		state = "NOT AS IT SHOULD BE"
	}
	return fmt.Sprintf("%s, %s, sealed up to segment %d", count(int(j.Segments), "segment"), state, j.Sealed)
}
