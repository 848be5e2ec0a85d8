package main

import (
	"bufio"
	"strings"

	"github.com/spf13/cobra"

	"example.com/archived/internal/daemon"
)

func (a *app) listCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "list",
		Short: "List the documents, one a line, in the order of arrival",
		Args:  cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			out := bufio.NewWriter(a.stdout)
			a.stdout = out
			return a.withArchive(cmd.Context(), false, func(conn *daemon.Conn) error {
				for request := (daemon.ListRequest{}); ; {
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
}

func (a *app) printDocument(d daemon.Document) error {
	if a.json {
		return a.printJSON(d)
	}
	a.say("%s  %s  %10s  %-10s  %s", d.ID, day(d.Stored), size(d.Size), state(d), d.Name)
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
