package main

import (
	"time"

	"github.com/spf13/cobra"

	"example.com/archived/internal/daemon"
)

// wallClock is the machine's clock.
var wallClock = time.Now

func (a *app) clockCommand() *cobra.Command {
	var request daemon.ClockRequest
	cmd := &cobra.Command{
		Use:   "clock",
		Short: "Show whether the machine's clock is believed",
		Long: `After the clock has jumped, files are still stored, but nothing is sealed, renewed, exported or
disposed of. Put the clock right, and work goes on by itself. If it is right already, run
` + "`archived clock confirm`" + `.

Exit status: 1 while the clock is in doubt.`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			return a.printClock(call(cmd.Context(), a, daemon.Clock, request, ""))
		},
	}
	cmd.Flags().BoolVar(&request.AskTSA, "ask-tsa", false, "compare with the outside time-stamp authority, which takes one time-stamp")
	cmd.AddCommand(&cobra.Command{
		Use:   "confirm",
		Short: "Declare that the clock is right as it stands, so that work goes on",
		Long: `Compare the clock with one that you trust first: whatever is due by its time will be renewed, and
may be disposed of. The journal records who confirmed it.`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			return a.printClock(call(cmd.Context(), a, daemon.ConfirmClock, false, ""))
		},
	})
	return cmd
}

func (a *app) printClock(c daemon.ClockState, err error) error {
	if err != nil {
		return err
	}
	if !a.json {
		a.row("Clock", moment(c.Now)+map[bool]string{true: ", not in doubt", false: ", IN DOUBT"}[c.Sound])
		a.row("Alert", c.Alert.Message)
		if c.Confirmed != nil {
			a.row("Confirmed", "although "+c.Confirmed.String())
		}
		a.row("Newest link", moment(c.NewestStamp))
		a.row("Authority", moment(c.TSATime), c.TSAFailure)
	} else if err := a.printJSON(c); err != nil {
		return err
	}
	if !c.Sound {
		return exitWith(exitFailed)
	}
	return nil
}
