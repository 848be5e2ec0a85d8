package main

import (
	"bufio"
	"strings"

	"github.com/spf13/cobra"

	"example.com/archived/internal/daemon"
)

func (a *app) listCommand() *cobra.Command {
	var request daemon.ListRequest
	var selected selectionFlags
	var csv, semicolons bool
	cmd := &cobra.Command{
		Use:   "list",
		Short: "List the documents, one a line, in the order of arrival",
		Args:  cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) (err error) {
			if request.Selection, err = selected.selection(); err != nil {
				return err
			}
			if csv = csv || semicolons; csv && a.json {
				return usageError("choose --csv or --json, not both")
			}
			out := bufio.NewWriter(a.stdout)
			a.stdout = out
			table := csvTable{out, map[bool]string{false: ",", true: ";"}[semicolons]}
			if csv {
				table.header()
			}
			return a.withArchive(cmd.Context(), false, func(conn *daemon.Conn) error {
				for {
					page, err := daemon.ListDocuments.Call(cmd.Context(), conn, request, daemon.Caller{})
					if err != nil {
						return err
					}
					for _, d := range page.Documents {
						if csv {
							table.document(d)
						} else if err := a.printDocument(d); err != nil {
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
	selected.addTo(cmd)
	cmd.Flags().BoolVar(&csv, "csv", false, "write CSV that a spreadsheet opens safely")
	cmd.Flags().BoolVar(&semicolons, "semicolons", false, "write that CSV with semicolons, as a spreadsheet with Slovak settings expects")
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
