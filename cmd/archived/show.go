package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"example.com/archived/internal/check"
	"example.com/archived/internal/daemon"
	"example.com/archived/internal/store"
)

func (a *app) showCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "show DOC",
		Short: "Show a document's hashes, chain, signatures, history and next deadline",
		Long:  "Show prints what is on record; `archived verify DOC` checks it. DOC is an id, or a name that is unique.",
		Args:  cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			d, err := call(cmd.Context(), a, daemon.Show, args[0], "")
			if err != nil {
				return err
			}
			if a.json {
				return a.printJSON(d)
			}
			return a.printDetails(d)
		},
	}
}

func (a *app) printDetails(d daemon.Details) error {
	a.row("Document", d.ID)
	a.row("Name", d.Name)
	a.row("State", state(d.Document))
	a.row("Damage", d.Damage)
	a.row("Stored as", d.Path)
	a.row("Later versions", d.Versions...)
	a.row("Attachments", d.Attachments...)
	a.row("Size", fmt.Sprintf("%s (%d bytes)", size(d.Size), d.Size))
	a.row("Came from", d.Source)
	a.row("Supersedes", d.Supersedes)
	a.row("Retained until", moment(d.RetainedUntil))
	a.row("On hold", mapped(d.Holds, holdText)...)
	a.row("Hashes", mapped(d.Hashes, store.Digest.String)...)
	a.row("Chain", mapped(d.Chain, func(l daemon.ChainLink) string {
		return fmt.Sprintf("%s  %s (%s, %s)", moment(l.Time), l.Path, l.Hash, count(l.Files, "file"))
	})...)
	if !d.Deadline.IsZero() {
		a.row("Next deadline", d.Deadline.Describe())
	}
	a.row("History", mapped(d.History, func(h daemon.Happening) string {
		return fmt.Sprintf("%s  %-10s %s", moment(h.Time), h.Event, h.Detail)
	})...)
	a.reasonRows("Notes", d.Notes)
	if u := d.Upgrade; u != nil {
		a.row("Upgrade", upgradeText(u.Step, u.State))
		a.reasonRows("", u.Reasons)
		a.row("Next look", moment(u.Next))
	}
	if d.Report == nil {
		return nil
	}
	a.row("Content from", d.Content...)
	a.row("Verdict", d.Report.Status.String()+", on the newest version as of "+moment(d.Judged))
	return check.Report{Report: *d.Report}.WriteDetails(a.stdout)
}
