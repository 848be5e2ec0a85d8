package main

import (
	"context"
	"fmt"

	"github.com/spf13/cobra"

	"example.com/archived/internal/daemon"
	"example.com/archived/internal/pki/verdict"
	"example.com/archived/internal/store"
)

// addSummary is the JSON of `add`.
type addSummary struct {
	// Added counts new documents, and Known the files that the archive had already.
	Added    int                         `json:"added"`
	Known    int                         `json:"known"`
	Bytes    int64                       `json:"bytes"`
	Links    int                         `json:"links"`
	Unsealed int                         `json:"unsealed"`
	Skipped  daemon.List[passedOver]     `json:"skipped"`
	Failed   daemon.List[passedOver]     `json:"failed"`
	Alerts   daemon.List[verdict.Reason] `json:"alerts"`
	// Documents lists the files, unless there are more than listedFiles.
	Documents []addedDocument `json:"documents,omitempty"`

	noRoom []daemon.Added
}

type passedOver struct {
	File   string `json:"file"`
	Reason string `json:"reason"`
}

type addedDocument struct {
	ID    string `json:"id"`
	Name  string `json:"name"`
	Path  string `json:"path"`
	Known bool   `json:"known"`
}

// listedFiles is the most files that `add` names one by one; `list` has them all.
const listedFiles = 100

func (a *app) addCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "add PATH...",
		Short: "Store and seal files and folders now, leaving them where they are",
		Long: `Add copies each file, or every file below a folder, into the archive and seals it. A file that the
archive already has under the same name is not stored twice. Symbolic links and special files
inside a folder are reported and passed over.

Exit status: 1 if files are stored but could not be sealed, else 2 if a file could not be read.`,
		Args: cobra.MinimumNArgs(1),
		RunE: func(cmd *cobra.Command, paths []string) error {
			if err := daemon.CheckSources(paths); err != nil {
				return err
			}
			var summary addSummary
			err := a.withArchive(cmd.Context(), true, func(conn *daemon.Conn) error { return a.add(cmd.Context(), conn, paths, &summary) })
			if err != nil {
				if summary.Added > 0 {
					a.warn("%s stored before the failure; adding them again does not double them", count(summary.Added, "document"))
				}
				return err
			}
			return a.printAdded(&summary)
		},
	}
}

func (a *app) add(ctx context.Context, conn *daemon.Conn, paths []string, summary *addSummary) error {
	bar := a.newProgress("storing")
	defer bar.clear()
	err := daemon.Add(ctx, conn, paths, bar.report(), func(files []daemon.Added) {
		for _, f := range files {
			if f.Error != "" && !f.NoRoom {
				bar.clear()
				a.warn("%s was not stored: %s", f.Source, f.Error)
			}
			summary.take(f)
		}
	})
	if err != nil {
		return err
	}
	sealed, err := daemon.Seal.Call(ctx, conn, false, daemon.Caller{})
	summary.Links, summary.Alerts = sealed.Links, sealed.Warnings
	if sealed.Failure != "" {
		summary.Unsealed = sealed.Unsealed
		summary.Alerts = append(summary.Alerts, verdict.Reason{
			Code:    "sealing-failed",
			Message: "stored but not sealed: " + sealed.Failure + "; the service, or the next `archived renew`, seals them",
		})
	}
	if err == nil {
		_, err = daemon.Examine.Call(ctx, conn, false, daemon.Caller{Warn: func(message string) { a.warn("%s", message) }})
	}
	return err
}

func (s *addSummary) take(f daemon.Added) {
	switch {
	case f.Skipped:
		s.Skipped = append(s.Skipped, passedOver{store.Name(f.Source).String(), f.Error})
		return
	case f.Error != "":
		if f.NoRoom {
			s.noRoom = append(s.noRoom, f)
		}
		s.Failed = append(s.Failed, passedOver{store.Name(f.Source).String(), f.Error})
		return
	case f.Known:
		s.Known++
	default:
		s.Added, s.Bytes = s.Added+1, s.Bytes+f.Size
	}
	if s.Added+s.Known <= listedFiles {
		s.Documents = append(s.Documents, addedDocument{f.ID.String(), f.Name.String(), f.Path, f.Known})
	} else {
		s.Documents = nil
	}
}

func (a *app) printAdded(s *addSummary) error {
	for _, alert := range s.Alerts {
		a.warn("%s", alert.Message)
	}
	if a.json {
		if err := a.printJSON(s); err != nil {
			return err
		}
	} else {
		for _, d := range s.Documents {
			a.say("%s  %-7s %s", d.ID, map[bool]string{false: "stored", true: "known"}[d.Known], d.Name)
		}
		state := "Stored and sealed"
		if s.Unsealed > 0 {
			state = "Stored, but not sealed,"
		}
		a.say("%s %s (%s); %d already in the archive.", state, count(s.Added, "document"), size(s.Bytes), s.Known)
	}
	switch {
	case len(s.noRoom) > 0:
		first := s.noRoom[0]
		return fmt.Errorf("%s not stored, first %s: %s; make room and add them again", count(len(s.noRoom), "file"), first.Source, first.Error)
	case s.Unsealed > 0:
		return exitWith(exitFailed)
	case len(s.Failed) > 0 || len(s.Skipped) > 0 && s.Added+s.Known == 0:
		return exitWith(exitUsage)
	}
	return nil
}
