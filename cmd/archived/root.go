package main

import (
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"time"

	"github.com/spf13/cobra"
)

// app holds the global flags and the output streams of one run.
type app struct {
	stdout, stderr io.Writer

	archiveDir string
	configFile string
	json       bool
	offline    bool
	now        timeFlag

	// started is set once the arguments have been accepted; an error before that is wrong usage.
	started bool
}

const rootHelp = `Archived stores documents byte for byte, seals them under signed time-stamps, and renews that
evidence before it expires. Every command gives the same result whether or not the service runs.

The exit code is 0 for done or valid; 1 for invalid, damage found or failed work; 2 for wrong
usage or unreadable input; and 3 for indeterminate.`

func (a *app) rootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:              "archived",
		Short:            "Keep documents and their signatures provable for decades",
		Long:             rootHelp,
		SilenceErrors:    true,
		SilenceUsage:     true,
		PersistentPreRun: func(*cobra.Command, []string) { a.started = true },
	}
	root.SetOut(a.stdout)
	root.SetErr(a.stderr)
	flags := root.PersistentFlags()
	flags.StringVar(&a.archiveDir, "archive", cmp.Or(os.Getenv("ARCHIVED_DIR"), defaultArchive), "the archive `folder` (or set ARCHIVED_DIR)")
	flags.StringVar(&a.configFile, "config", "", "settings `file` (default: the archive's archived.toml)")
	flags.BoolVar(&a.json, "json", false, "print results as JSON")
	flags.BoolVar(&a.offline, "offline", false, "use no network at all")
	flags.Var(&a.now, "now", "set the clock, in a rehearsal archive")
	root.AddCommand(
		a.initCommand(), a.serveCommand(), a.workerCommand(), a.addCommand(), a.listCommand(), a.showCommand(), a.statusCommand(),
		a.verifyCommand(), a.renewCommand(), a.exportCommand(), a.checkCommand(), a.upgradeCommand(), a.rootsCommand(), a.reindexCommand(),
		a.replicateCommand(), a.recoverCommand(), a.logCommand(), a.holdCommand(), a.releaseCommand(), a.disposeCommand(),
		a.policyCommand(), a.trustCommand(), a.tokenCommand(), a.clockCommand(), a.doctorCommand(), a.manualCommand(),
	)
	a.addVersion(root)
	return root
}

// printJSON writes v as one line.
func (a *app) printJSON(v any) error {
	enc := json.NewEncoder(a.stdout)
	enc.SetEscapeHTML(false)
	return enc.Encode(v)
}

// timeFlag is a time given in RFC 3339 or as a plain date, which means midnight UTC.
type timeFlag struct{ time.Time }

func (f *timeFlag) Set(s string) error {
	for _, layout := range []string{time.RFC3339, time.DateOnly} {
		if t, err := time.Parse(layout, s); err == nil {
			f.Time = t.UTC()
			return nil
		}
	}
	return fmt.Errorf("write a date such as 2030-01-31 or a time such as 2030-01-31T12:00:00Z")
}

func (f *timeFlag) String() string {
	if f.IsZero() {
		return ""
	}
	return f.Format(time.RFC3339)
}

func (*timeFlag) Type() string { return "time" }
