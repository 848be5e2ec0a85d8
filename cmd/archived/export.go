package main

import (
	"errors"
	"io"

	"github.com/spf13/cobra"

	"example.com/archived/internal/daemon"
	"example.com/archived/internal/pki/verdict"
)

// errDamaged keeps the output of an export from being put in place.
var errDamaged = errors.New("nothing was exported, because a file or link is damaged; put it back from a copy")

func (a *app) exportCommand() *cobra.Command {
	var request daemon.ExportRequest
	var out string
	cmd := &cobra.Command{
		Use:   "export DOC... --out FILE",
		Short: "Write evidence that an outsider can verify",
		Long: `Export writes a ZIP file with the documents, their links from first to current, validation data,
a report, and a script that checks it all with OpenSSL. It holds no other document's content,
but the links do show the names and hashes of the documents sealed with them. An evidence
record shows only hashes: use --format ers for the record alone, or --no-links for a bundle with it.`,
		Example: `  archived export contract.pdf --out contract-evidence.zip
  archived roots > roots.pem
  archived check contract-evidence.zip --trust roots.pem`,
		Args: cobra.MinimumNArgs(1),
		RunE: func(cmd *cobra.Command, documents []string) error {
			if out == "" {
				return usageError("export needs --out FILE")
			}
			request.Documents = documents
			var result daemon.Exported
			err := a.writeOutput(out, func(w io.Writer) (err error) {
				result, err = callWith(cmd.Context(), a, daemon.Export, request, "exporting", daemon.Caller{Output: w})
				if err == nil && !result.Intact {
					for _, reason := range result.Reasons {
						a.warn("%s", reason.Message)
					}
					return errDamaged
				}
				return err
			})
			if err != nil {
				return err
			}
			return a.printExported(out, result)
		},
	}
	cmd.Flags().StringVar(&out, "out", "", "the `file` to write")
	cmd.Flags().StringVar(&request.Format, "format", "bundle", "the kind of evidence: bundle, zepf for NBÚ's container, or ers for one document's RFC 4998 evidence record")
	cmd.Flags().BoolVar(&request.NoLinks, "no-links", false, "leave out the links, which name other documents; the bundle then rests on evidence records")
	return cmd
}

func (a *app) printExported(out string, result daemon.Exported) error {
	if a.json {
		return a.printJSON(struct {
			Out string `json:"out"`
			daemon.Exported
		}{out, result})
	}
	a.say("Wrote %s. With this archive's trust anchors its verdict is: %s.", out, result.Status)
	a.row("Files", mapped(result.Files, proof)...)
	a.reasonRows(map[bool]string{true: "Notes", false: "Why"}[result.Status == verdict.Valid], result.Reasons)
	return nil
}
