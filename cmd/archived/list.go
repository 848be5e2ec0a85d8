package main

import (
	"bufio"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"example.com/archived/internal/check"
	"example.com/archived/internal/daemon"
	"example.com/archived/internal/pki/verdict"
)

func (a *app) listCommand() *cobra.Command {
	var request daemon.ListRequest
	cmd := &cobra.Command{
		Use:   "list",
		Short: "List the documents, one a line, in the order of arrival",
		Args:  cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			for _, name := range request.Verdicts {
				if err := new(verdict.Status).UnmarshalText([]byte(name)); err != nil {
					return usageError("--verdict %q: choose valid, invalid or indeterminate", name)
				}
			}
			for _, kind := range request.Kinds {
				if !slices.Contains(check.Kinds(), kind) {
					return usageError("--kind %q: choose one of %s", kind, strings.Join(check.Kinds(), ", "))
				}
			}
			out := bufio.NewWriter(a.stdout)
			a.stdout = out
			return a.withArchive(cmd.Context(), false, func(conn *daemon.Conn) error {
				for {
					page, err := daemon.ListDocuments.Call(cmd.Context(), conn, request, daemon.Caller{})
					if err != nil {
						return err
					}
					for _, d := range page.Documents {
						if err := a.printDocument(d); err != nil {
							return err
						}
					}
					if err := out.Flush(); err != nil || page.Next == 0 {
						return err
					}
					request.After = page.Next
				}
			})
		},
	}
	cmd.Flags().StringSliceVar(&request.Kinds, "kind", nil, "list only documents of this `kind`, such as cades, pades or card")
	cmd.Flags().StringSliceVar(&request.Verdicts, "verdict", nil, "list only signed documents with this `verdict`: valid, invalid or indeterminate")
	return cmd
}

func (a *app) printDocument(d daemon.Document) error {
	if a.json {
		return a.printJSON(d)
	}
	signed := "-"
	if d.Verdict != "" {
		signed = d.Kind + " " + d.Verdict
	}
	a.say("%s  %s  %10s  %-10s  %-19s  %s", d.ID, day(d.Stored), size(d.Size), state(d), signed, d.Name)
	return nil
}

// state says in a word or two where a document stands.
func state(d daemon.Document) string {
	var words []string
	if d.Damage != "" {
		words = append(words, "DAMAGED")
	}
	if !d.Sealed {
		words = append(words, "unsealed")
	}
	if d.SupersededBy != "" {
		words = append(words, "superseded")
	}
	if words == nil {
		return "sealed"
	}
	return strings.Join(words, ",")
}
