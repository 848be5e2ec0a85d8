package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"example.com/archived/internal/daemon"
	"example.com/archived/internal/integrity"
	"example.com/archived/internal/pki/verdict"
)

func (a *app) verifyCommand() *cobra.Command {
	var head string
	var repair bool
	cmd := &cobra.Command{
		Use:   "verify [DOC...]",
		Short: "Audit the chains and rehash the files",
		Long: `Verify walks each chain from the newest link to the first and reads every file again. With DOC it
audits only those documents, each along its own ancestry. Without, it also checks the journal.

With --repair it first reads the replicas too, and puts back each changed or missing file, in any
copy, from one that has the sealed bytes. What it then reports is the state after the repair.

Exit status: 1 if a link or the journal is invalid, the head is not found, or a file is changed or
missing; else 3 if a chain has lapsed, cannot be judged, or files are unsealed; else 0.`,
		RunE: func(cmd *cobra.Command, documents []string) error {
			request := daemon.AuditRequest{Documents: documents}
			if cmd.Flags().Changed("head") {
				if err := request.Head.UnmarshalText([]byte(head)); err != nil {
					return usageError("--head: %w", err)
				}
			}
			if repair {
				return a.repair(cmd.Context(), request)
			}
			audit, err := call(cmd.Context(), a, daemon.VerifyAgainst, request, "verifying")
			if err != nil {
				return err
			}
			if !a.json {
				a.printAudit(audit, "`archived verify --repair` puts the damaged files back from a replica; or put them back from a backup, and verify again")
			} else if err := a.printJSON(audit); err != nil {
				return err
			}
			return exitOfAudit(audit)
		},
	}
	cmd.Flags().StringVar(&head, "head", "", "a journal `head` that status printed earlier; the archive must still have it")
	cmd.Flags().BoolVar(&repair, "repair", false, "restore damaged files from a replica, and mend the replicas")
	return cmd
}

func exitOfAudit(audit daemon.Audit) error {
	if len(audit.Damaged) > 0 {
		return exitWith(exitFailed)
	}
	return exitWith(exitCodeOfStatus(audit.Status))
}

// printAudit ends with what to do next, if there is damage.
func (a *app) printAudit(audit daemon.Audit, next string) {
	chains := audit.Status.String()
	if audit.Status == verdict.Indeterminate && audit.Lapsed > 0 {
		chains += fmt.Sprintf(" (%d lapsed)", audit.Lapsed)
	}
	a.row("Chains", fmt.Sprintf("%s: %s with %s, as of %s", chains, count(audit.Chains, "chain"), count(audit.Links, "link"), moment(audit.At)))
	files := "none damaged"
	if len(audit.Damage) > 0 {
		files = "DAMAGE FOUND in " + count(len(audit.Damage), "file")
	}
	a.row("Documents", fmt.Sprintf("%d read again, %s", audit.Documents, files))
	a.row("Damaged", mapped(audit.Damage, func(d daemon.Damage) string {
		if d.ID == "" {
			return fmt.Sprintf("%s: %s", d.Path, d.Fault)
		}
		return fmt.Sprintf("%s: %s (%s, %s)", d.Path, d.Fault, d.ID, d.Name)
	})...)
	if c := audit.Cards; c.Valid+c.Invalid+c.Indeterminate > 0 {
		a.row("Card dumps", fmt.Sprintf("verified again: %d valid, %d invalid, %d indeterminate", c.Valid, c.Invalid, c.Indeterminate))
	}
	a.row("Journal", journalLine(audit.Journal))
	a.printAuditedDisposals(audit.Disposed)
	a.row("Files", mapped(audit.Files, proof)...)
	if audit.Status == verdict.Valid {
		a.reasonRows("Notes", audit.Reasons)
	} else {
		a.reasonRows("Why", audit.Reasons)
	}
	if len(audit.Damage) > 0 {
		a.row("Next", next)
	}
}

func proof(f integrity.FileReport) string {
	text := fmt.Sprintf("%s (%s): %s", f.Name, f.Title(), f.Status)
	if !f.ProvenSince.IsZero() {
		text += fmt.Sprintf(", proven since %s, protected until %s", moment(f.ProvenSince), day(f.ProtectedUntil.Time))
	}
	return text
}
