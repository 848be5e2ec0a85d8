package main

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"example.com/archived/internal/card"
	"example.com/archived/internal/check"
	"example.com/archived/internal/evidence"
	"example.com/archived/internal/pki/ltv"
	"example.com/archived/internal/pki/remote"
)

type checkFlags struct {
	content, trust       []string
	policies             []string
	at                   timeFlag
	online, ignorePolicy bool
	cardKeys, uid        string
	reveal               bool
}

func (a *app) checkCommand() *cobra.Command {
	var f checkFlags
	cmd := &cobra.Command{
		Use:   "check FILE...",
		Short: "Verify signed files and card dumps; needs no archive",
		Long: `Check tells each file's kind from its content and says whether it is valid, invalid or
indeterminate, and why. Nobody is trusted unless --trust or --card-keys names them.

Exit status: 1 if any file is invalid, else 2 if any cannot be read, else 3 if any is
indeterminate, else 0.`,
		Example: `  archived check contract.p7m --trust root.pem
  archived check invoice.p7s --content invoice.pdf --trust root.pem --at 2019-05-01
  archived check card.nfc --card-keys keys.toml --reveal`,
		Args: cobra.MinimumNArgs(1),
		RunE: func(cmd *cobra.Command, files []string) error {
			opts, err := a.checkOptions(cmd.Context(), &f)
			if err != nil {
				return usageError("%w", err)
			}
			return a.checkFiles(cmd.Context(), files, opts)
		},
	}
	flags := cmd.Flags()
	flags.StringArrayVar(&f.content, "content", nil, "a `file` that a detached signature covers; may be repeated (default: look beside the signature)")
	flags.StringArrayVar(&f.trust, "trust", nil, "a `file` of trusted certificates (PEM or DER), a trusted list, or a policy with trust points; may be repeated")
	flags.StringArrayVar(&f.policies, "policy", nil, "a signature policy `file` to hold, in DER; may be repeated")
	flags.Var(&f.at, "at", "judge as of this date or time (default: now)")
	flags.BoolVar(&f.online, "online", false, "fetch missing certificates and revocation data")
	flags.BoolVar(&f.ignorePolicy, "ignore-policy", false, "judge a signature that names a policy by the default rules")
	flags.StringVar(&f.cardKeys, "card-keys", "", "the `file` with the keys of card issuers")
	flags.StringVar(&f.uid, "uid", "", "the UID of the card's chip, in `hex` (default: from the dump, or a .uid file beside it)")
	flags.BoolVar(&f.reveal, "reveal", false, "show the personal data on a card")
	return cmd
}

func (a *app) checkOptions(ctx context.Context, f *checkFlags) (o check.Options, err error) {
	o.At = cmp.Or(f.at.Time, a.now.Time, time.Now().UTC())
	o.Bundle = evidence.Check
	o.IgnorePolicy, o.Card.Reveal = f.ignorePolicy, f.reveal
	if o.Content, err = contentFiles(f.content); err != nil {
		return o, err
	}
	for _, path := range f.policies {
		p, err := readPolicy(path)
		if err != nil {
			return o, fmt.Errorf("--policy: %w", err)
		}
		o.Policies = append(o.Policies, p)
	}
	for _, path := range f.trust {
		if err := a.addTrust(ctx, &o, path); err != nil {
			return o, fmt.Errorf("--trust %s: %w", path, err)
		}
	}
	if f.online && a.offline {
		fmt.Fprintln(a.stderr, "archived: --offline overrides --online; nothing is fetched")
	} else if f.online {
		if o.Source, err = remote.NewFetcher(remote.FetchOptions{Now: time.Now}); err != nil {
			return o, err
		}
	}
	if f.cardKeys != "" {
		if o.Card.Keys, err = card.LoadKeys(f.cardKeys); err != nil {
			return o, err
		}
	}
	if f.uid != "" {
		if o.Card.UID, err = card.ParseUID([]byte(f.uid)); err != nil {
			return o, fmt.Errorf("--uid %q: %w", f.uid, err)
		}
	}
	return o, nil
}

// contentFiles turns the values of --content into candidates for detached content.
func contentFiles(paths []string) ([]ltv.Content, error) {
	contents := make([]ltv.Content, len(paths))
	for i, path := range paths {
		var err error
		if contents[i], err = check.ContentFile(path); err != nil {
			return nil, fmt.Errorf("--content: %w", err)
		}
	}
	return contents, nil
}

func (a *app) checkFiles(ctx context.Context, files []string, opts check.Options) error {
	var codes []int
	opts.SharedContent = len(files) > 1
	for i, file := range files {
		report := check.File(ctx, file, opts)
		if err := ctx.Err(); err != nil {
			return fmt.Errorf("interrupted: %w", err)
		}
		if i > 0 && !a.json {
			fmt.Fprintln(a.stdout)
		}
		if err := a.printReport(report); err != nil {
			return err
		}
		codes = append(codes, exitCodeOf(report))
	}
	for _, code := range []int{exitFailed, exitUsage, exitIndeterminate} {
		if slices.Contains(codes, code) {
			return exitWith(code)
		}
	}
	return nil
}

func (a *app) printReport(report check.Report) error {
	if a.json {
		return a.printJSON(report)
	}
	return report.WriteText(a.stdout)
}

func exitCodeOf(report check.Report) int {
	if report.Err != nil {
		return exitUsage
	}
	return exitCodeOfStatus(report.Status)
}
