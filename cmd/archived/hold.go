package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"example.com/archived/internal/daemon"
	"example.com/archived/internal/store"
)

func (a *app) holdCommand() *cobra.Command {
	var request daemon.HoldRequest
	cmd := &cobra.Command{
		Use:   "hold [DOC... --reason TEXT]",
		Short: "Forbid the disposal of documents, or list the holds",
		Long:  "A document may have several holds, and cannot be disposed of until `archived release` has lifted each.",
		RunE: func(cmd *cobra.Command, documents []string) error {
			if request.Documents = documents; len(documents) > 0 {
				return a.printHolds(call(cmd.Context(), a, daemon.PlaceHold, request, ""))
			}
			if request.Reason != "" {
				return usageError("name the documents to put on hold")
			}
			return a.printHolds(call(cmd.Context(), a, daemon.ListHolds, false, ""))
		},
	}
	cmd.Flags().StringVar(&request.Reason, "reason", "", "why, for the journal")
	return cmd
}

func (a *app) releaseCommand() *cobra.Command {
	var request daemon.HoldRequest
	cmd := &cobra.Command{
		Use:   "release DOC... --reason TEXT",
		Short: "Lift a hold, and print those that remain",
		Args:  cobra.MinimumNArgs(1),
		RunE: func(cmd *cobra.Command, documents []string) error {
			request.Documents = documents
			return a.printHolds(call(cmd.Context(), a, daemon.ReleaseHold, request, ""))
		},
	}
	cmd.Flags().StringVar(&request.Reason, "reason", "", "why, for the journal")
	cmd.Flags().Uint64Var(&request.Number, "hold", 0, "the `number` of the hold, where a document has several")
	return cmd
}

func (a *app) printHolds(holds daemon.List[daemon.DocumentHold], err error) error {
	if err != nil {
		return err
	}
	if a.json {
		return a.printJSON(map[string]any{"holds": holds})
	}
	for _, h := range holds {
		a.say("%s (%s): %s", h.ID, h.Name, holdText(h.Held))
	}
	if len(holds) == 0 {
		a.say("No hold is in force.")
	}
	return nil
}

func holdText(h store.Held) string {
	return fmt.Sprintf("hold %d, since %s, by %s: %s", h.Segment, day(h.At), h.By, h.Reason)
}
