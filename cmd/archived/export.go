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
	var selected selectionFlags
	cmd := &cobra.Command{
		Use:   "export [DOC...] --out FILE",
		Short: "Write evidence that an outsider can verify",
		Long: `Export writes a ZIP file with the documents, their links from first to current, validation data,
a report, and a script that checks it all with OpenSSL. It holds no other document's content,
but the links do show the names and hashes of the documents sealed with them. An evidence
record shows only hashes: use --format ers for the record alone, or --no-links for a bundle with it.

Name the documents, pick them with the flags that list has too, or take --all. The content of a
detached signature is a document of its own, and goes into a bundle only if it is chosen.`,
		Example: `  archived export contract.pdf --out contract-evidence.zip
  archived export --folder invoices --from 2030-01-01 --to 2030-12-31 --lang sk --out 2030.zip
  archived roots > roots.pem
  archived check contract-evidence.zip --trust roots.pem`,
		RunE: func(cmd *cobra.Command, documents []string) (err error) {
			switch request.Selection, err = selected.selection(); {
			case err != nil:
				return err
			case out == "":
				return usageError("export needs --out FILE")
			case request.All && (len(documents) > 0 || !request.Selection.IsZero()):
				return usageError("--all takes the whole archive; give it or choose documents, not both")
			case !request.All && len(documents) == 0 && request.Selection.IsZero():
				return usageError("export needs documents: name them, or give --folder, --from, --to or --all")
			}
			request.Documents = documents
			var result daemon.Exported
			err = a.writeOutput(out, func(w io.Writer) (err error) {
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
	cmd.Flags().StringVar(&request.Lang, "lang", "", "the `language` of the report: sk or en; by default, the setting export.language")
	cmd.Flags().BoolVar(&request.All, "all", false, "export the whole archive")
	selected.addTo(cmd)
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
	a.row("Files", verdict.Shorten(mapped(result.Files, proof))...)
	a.reasonRows(map[bool]string{true: "Notes", false: "Why"}[result.Status == verdict.Valid], result.Reasons)
	return nil
}
