package main

import (
	"errors"
	"io"

	"github.com/spf13/cobra"

	"example.com/archived/internal/daemon"
	"example.com/archived/internal/pki/ltv"
)

func (a *app) upgradeCommand() *cobra.Command {
	var out string
	var contentPaths []string
	var allowIncomplete bool
	cmd := &cobra.Command{
		Use:   "upgrade FILE --out FILE",
		Short: "Bring one signed file to archive form, or add its next archive time-stamp",
		Long: `Upgrade uses the archive's time-stamp authority and trust anchors, and stores nothing in it.
Revocation data counts only if it was issued renew.grace after the signature's time-stamp, so
the first run often ends with a time-stamped file and the time at which to run it again on that.

Exit status: 0 in archive form; 3 written, but another run is needed; 1 it cannot be upgraded.`,
		Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			if out == "" {
				return usageError("upgrade needs --out FILE")
			}
			content, err := contentFiles(contentPaths)
			if err != nil {
				return usageError("%w", err)
			}
			var result ltv.UpgradeResult
			errNothing := errors.New("nothing to write")
			err = a.writeOutput(out, func(w io.Writer) error {
				return a.withArchive(cmd.Context(), false, func(conn *daemon.Conn) (err error) {
					result, err = daemon.Upgrade(cmd.Context(), conn, args[0], content, allowIncomplete, w)
					if err == nil && !result.Changed && result.State == ltv.Impossible {
						return errNothing
					}
					return err
				})
			})
			if errors.Is(err, errNothing) {
				out = ""
			} else if err != nil {
				return err
			}
			return a.printUpgrade(args[0], out, result)
		},
	}
	flags := cmd.Flags()
	flags.StringVar(&out, "out", "", "the `file` to write")
	flags.StringArrayVar(&contentPaths, "content", nil, "a `file` that a detached signature covers; may be repeated (default: look beside the signature)")
	flags.BoolVar(&allowIncomplete, "allow-incomplete", false, "add the archive time-stamp even if validation data is missing or not yet fresh")
	return cmd
}

func (a *app) printUpgrade(file, out string, result ltv.UpgradeResult) error {
	code := map[ltv.State]int{ltv.Done: exitOK, ltv.Waiting: exitIndeterminate, ltv.Impossible: exitFailed}[result.State]
	if a.json {
		err := a.printJSON(struct {
			File string `json:"file"`
			Out  string `json:"out,omitempty"`
			ltv.UpgradeResult
		}{file, out, result})
		if err != nil {
			return err
		}
		return exitWith(code)
	}
	switch {
	case out == "":
		a.say("%s cannot be upgraded; nothing was written.", file)
	case !result.Changed:
		a.say("Nothing could be added to %s yet; %s is a copy of it.", file, out)
	default:
		a.say("Wrote %s, with %s.", out, count(result.Timestamps, "new time-stamp"))
	}
	a.row("Upgrade", upgradeText(string(result.Step), string(result.State)))
	a.reasonRows(map[bool]string{true: "Passed over", false: "Why"}[result.State == ltv.Done], result.Reasons)
	if !result.RetryAt.IsZero() {
		a.row("Next", "run this again on "+out+" after "+moment(result.RetryAt))
	}
	if result.State == ltv.Done && !result.Deadline.IsZero() {
		a.row("Renew before", result.Deadline.Describe())
	}
	return exitWith(code)
}

// upgradeText says how far an upgrade has come. A kind that has no archive form has no step.
func upgradeText(step, state string) string {
	reached := map[ltv.Step]string{
		ltv.StepSigned: "signed, with no time-stamp", ltv.StepStamped: "time-stamped", ltv.StepArchived: "in archive form",
		"": "validation data is kept beside it",
	}[ltv.Step(step)]
	return reached + map[ltv.State]string{ltv.Waiting: "; waiting for the next step", ltv.Impossible: "; it can go no further"}[ltv.State(state)]
}
