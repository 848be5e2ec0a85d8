package main

import (
	"context"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"example.com/archived/internal/daemon"
)

func (a *app) trustCommand() *cobra.Command {
	cmd := groupCommand("trust", "Show or refresh the trusted lists that the settings name")
	cmd.AddCommand(&cobra.Command{
		Use:   "list",
		Short: "Show each list with its age",
		Args:  cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			state, err := call(cmd.Context(), a, daemon.Lists, false, "")
			if err != nil {
				return err
			}
			return a.printLists(state)
		},
	}, &cobra.Command{
		Use:   "refresh",
		Short: "Fetch the lists now, and seal the new ones",
		Long: `Refresh fetches and verifies every list that the settings name. One that cannot be had, is badly
signed or is older than the one held changes nothing. With --offline only files are read.

Exit status: 1 if a list is missing, stale or could not be refreshed.`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			return a.withArchive(cmd.Context(), false, func(conn *daemon.Conn) error {
				state, err := daemon.RefreshLists.Call(cmd.Context(), conn, false, daemon.Caller{})
				if err != nil {
					return err
				}
				if state.Offline {
					a.warn("--offline: lists at an address were not fetched")
				}
				if err := a.printLists(state); err != nil {
					return err
				}
				if err := sealStored(cmd.Context(), conn); err != nil || len(state.Alerts) == 0 {
					return err
				}
				return exitWith(exitFailed)
			})
		},
	})
	return cmd
}

// groupCommand returns a command that only holds others.
func groupCommand(name, short string) *cobra.Command {
	return &cobra.Command{Use: name, Short: short, Args: cobra.NoArgs, RunE: func(cmd *cobra.Command, _ []string) error { return cmd.Help() }}
}

func sealStored(ctx context.Context, conn *daemon.Conn) error {
	result, err := daemon.Seal.Call(ctx, conn, false, daemon.Caller{})
	if err == nil && result.Failure != "" {
		err = fmt.Errorf("the files are in use and stored, but not yet sealed: %s", result.Failure)
	}
	return err
}

func (a *app) printLists(state daemon.TrustState) error {
	if a.json {
		return a.printJSON(state)
	}
	if len(state.Lists) == 0 {
		a.say("The settings name no [[trusted_list]] and no [[policy_list]].")
	}
	a.row("Lists", mapped(state.Lists, listLine)...)
	a.reasonRows("Alerts", state.Alerts)
	return nil
}

func listLine(l daemon.ListState) string {
	if !l.Loaded {
		return l.Title + ": not loaded"
	}
	number := ""
	if l.Territory != "" {
		number = fmt.Sprintf("number %d, ", l.Sequence)
	}
	return fmt.Sprintf("%s: %sissued %s, found current %s ago", l.Title, number, day(l.Issued), age(l))
}

func age(l daemon.ListState) string {
	if hours := int(time.Duration(l.AgeSeconds) * time.Second / time.Hour); hours < 48 {
		return count(max(hours, 0), "hour")
	}
	return count(int(l.AgeSeconds/(24*60*60)), "day")
}

// listsLine sums the lists up for `status`.
func listsLine(lists []daemon.ListState) string {
	loaded, oldest := 0, daemon.ListState{}
	for _, l := range lists {
		if l.Loaded {
			if loaded++; loaded == 1 || l.AgeSeconds > oldest.AgeSeconds {
				oldest = l
			}
		}
	}
	switch {
	case len(lists) == 0:
		return ""
	case loaded == 0:
		return "none loaded"
	}
	return fmt.Sprintf("%d of %d loaded, all found current within %s; `archived trust list` has each", loaded, len(lists), age(oldest))
}
