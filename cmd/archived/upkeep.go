package main

import (
	"github.com/spf13/cobra"

	"example.com/archived/internal/daemon"
)

func (a *app) rootsCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "roots",
		Short: "Print every root certificate that the built-in authority has had, as PEM",
		Args:  cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			pem, err := call(cmd.Context(), a, daemon.Roots, false, "")
			if err != nil {
				return err
			}
			if a.json {
				return a.printJSON(map[string]string{"pem": string(pem)})
			}
			_, err = a.stdout.Write(pem)
			return err
		},
	}
}

func (a *app) reindexCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "reindex",
		Short: "Rebuild the index from the archive folder",
		Long: `Reindex makes index.db anew from the journal and the links. It changes no other file.

Exit status: 1 if part of the journal or a link could not be used. The index is rebuilt even so.`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			report, err := call(cmd.Context(), a, daemon.Reindex, false, "")
			if err != nil {
				return err
			}
			if !a.json {
				a.say("Indexed %s in %s.", count(report.Documents, "document"), count(report.Chains, "chain"))
				a.row("Problems", report.Problems...)
			} else if err := a.printJSON(report); err != nil {
				return err
			}
			if len(report.Problems) > 0 {
				return exitWith(exitFailed)
			}
			return nil
		},
	}
}
