package main

import (
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"example.com/archived/internal/check"
	"example.com/archived/internal/daemon"
	"example.com/archived/internal/pki/verdict"
)

// selectionFlags are the flags by which list and export pick documents.
type selectionFlags struct {
	chosen daemon.Selection
	from   timeFlag
	to     endFlag
}

// endFlag is the first moment after a time or, for a plain date, after that whole day.
type endFlag struct{ timeFlag }

func (f *endFlag) Set(s string) error {
	if err := f.timeFlag.Set(s); err != nil {
		return err
	}
	if len(s) == len(time.DateOnly) {
		f.Time = f.AddDate(0, 0, 1)
	} else {
		f.Time = f.Truncate(time.Second).Add(time.Second)
	}
	return nil
}

func (f *selectionFlags) addTo(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.StringVar(&f.chosen.Folder, "folder", "", "only documents whose names lie in this `folder`, at any depth")
	flags.Var(&f.from, "from", "only documents that arrived on this day (UTC) or at this time, or later")
	flags.Var(&f.to, "to", "only documents that arrived on this day (UTC) or at this time, or earlier")
	flags.StringSliceVar(&f.chosen.Kinds, "kind", nil, "only documents of this `kind`, such as cades, pades or card")
	flags.StringSliceVar(&f.chosen.Verdicts, "verdict", nil, "only signed documents with this `verdict`: valid, invalid or indeterminate")
}

func (f *selectionFlags) selection() (daemon.Selection, error) {
	s := f.chosen
	s.From, s.Before = f.from.Time, f.to.Time
	if !s.Before.IsZero() && !s.From.Before(s.Before) {
		return s, usageError("--from is later than --to")
	}
	for _, name := range s.Verdicts {
		if err := new(verdict.Status).UnmarshalText([]byte(name)); err != nil {
			return s, usageError("--verdict %q: choose valid, invalid or indeterminate", name)
		}
	}
	for _, kind := range s.Kinds {
		if !slices.Contains(check.Kinds(), kind) {
			return s, usageError("--kind %q: choose one of %s", kind, strings.Join(check.Kinds(), ", "))
		}
	}
	return s, nil
}
