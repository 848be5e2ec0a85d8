package main

import (
	"bufio"
	"context"
	"fmt"
	"os"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"example.com/archived/internal/daemon"
)

func (a *app) disposeCommand() *cobra.Command {
	var request daemon.DisposeRequest
	var yes, pending bool
	cmd := &cobra.Command{
		Use:   "dispose DOC... --reason TEXT",
		Short: "Remove documents for good, on the record",
		Long: `Dispose removes each document with its later versions and attachments, unless one of them is on hold
or inside its retention period. It asks first; a script gives --yes. The journal keeps who, when and
why, and old links keep the stored path and the hash.

Exit status: 1 if it was refused or not confirmed, or a file could not be removed yet; 2 if there is
no terminal to ask on.`,
		RunE: func(cmd *cobra.Command, documents []string) error {
			ctx := cmd.Context()
			switch request.Documents = documents; {
			case pending == (len(documents) > 0) || pending && request.DryRun:
				return usageError("name the documents to dispose of, or give --pending alone")
			case pending:
				return a.printDisposals(call(ctx, a, daemon.FinishDisposals, false, ""))
			case !yes && !request.DryRun:
				if err := a.confirmDisposal(ctx, &request); err != nil {
					return err
				}
			}
			return a.printDisposals(call(ctx, a, daemon.Dispose, request, ""))
		},
	}
	flags := cmd.Flags()
	flags.StringVar(&request.Reason, "reason", "", "why, such as the number of the decision; the journal keeps it for good")
	flags.BoolVarP(&yes, "yes", "y", false, "do not ask")
	flags.BoolVar(&request.DryRun, "dry-run", false, "only say what would be removed, and what forbids it")
	flags.BoolVar(&pending, "pending", false, "remove what is left of documents that were disposed of earlier")
	flags.BoolVar(&request.DamagedJournal, "damaged-journal", false, "go on although a lost part of the journal may have had a hold")
	return cmd
}

// confirmDisposal shows what would go and asks. It turns names into ids, so that what is removed is
// what was shown.
func (a *app) confirmDisposal(ctx context.Context, request *daemon.DisposeRequest) error {
	preview := *request
	preview.DryRun = true
	result, err := call(ctx, a, daemon.Dispose, preview, "")
	if err != nil || result.Refused {
		return a.printDisposals(result, err)
	}
	if !term.IsTerminal(int(os.Stdin.Fd())) {
		return usageError("nothing was removed: there is no terminal to confirm on; a script gives --yes")
	}
	(&app{stdout: a.stderr}).printPlans(result.Plans)
	fmt.Fprintf(a.stderr, `This cannot be undone. Type "yes" to dispose of %s: `, count(len(result.Plans), "document"))
	answer := make(chan string, 1)
	go func() {
		line, _ := bufio.NewReader(os.Stdin).ReadString('\n')
		answer <- strings.TrimSpace(line)
	}()
	select {
	case line := <-answer:
		if strings.EqualFold(line, "yes") {
			request.Documents = mapped(result.Plans, func(p daemon.DisposalPlan) string { return p.ID })
			return nil
		}
	case <-ctx.Done():
	}
	a.warn("not confirmed; nothing was removed")
	return exitWith(exitFailed)
}

func (a *app) printPlans(plans []daemon.DisposalPlan) {
	for _, p := range plans {
		a.row(p.ID, fmt.Sprintf("%s (%s in %s)", p.Name, size(p.Bytes), count(len(p.Paths), "file")))
		a.row("", mapped(p.ContentOf, func(id string) string { return "the signature in " + id + " cannot be verified without it" })...)
		a.row("", mapped(p.Obstacles, func(why string) string { return "REFUSED: " + why })...)
	}
}

func (a *app) printDisposals(result daemon.Disposals, err error) error {
	if err != nil {
		return err
	}
	if !a.json {
		a.printPlans(result.Plans)
		a.row("Disposed", mapped(result.Disposed, disposalText)...)
		for _, d := range result.Disposed {
			for _, p := range d.Pending {
				a.row("PENDING", p.Path+": "+p.Cause)
			}
		}
		if len(result.Disposed) == 0 {
			a.say("Nothing was removed.")
		}
	} else if err := a.printJSON(result); err != nil {
		return err
	}
	if result.Refused || slices.ContainsFunc(result.Disposed, func(d daemon.Disposal) bool { return len(d.Pending) > 0 }) {
		return exitWith(exitFailed)
	}
	return nil
}

func disposalText(d daemon.Disposal) string {
	text := fmt.Sprintf("%s on %s by %s", d.ID, day(d.At), d.By)
	if !d.Sealed {
		text += " (the record is not sealed yet)"
	}
	return text + ": " + d.Reason
}

// shownDisposals is how many sealed disposals an audit names; the JSON and `log` have all.
const shownDisposals = 10

// printAuditedDisposals never leaves out one that is not sealed.
func (a *app) printAuditedDisposals(all []daemon.Disposal) {
	all = slices.Clone(all)
	slices.SortStableFunc(all, func(x, y daemon.Disposal) int { return y.At.Compare(x.At) })
	var lines []string
	sealed := 0
	for _, d := range all {
		if d.Sealed {
			sealed++
		}
		if !d.Sealed || sealed <= shownDisposals {
			lines = append(lines, disposalText(d))
		}
	}
	if sealed > shownDisposals {
		lines = append(lines, fmt.Sprintf("and %d earlier ones; `archived log --event disposal` lists them", sealed-shownDisposals))
	}
	a.row("Disposed", lines...)
}
