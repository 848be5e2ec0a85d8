package main

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"example.com/archived/internal/check"
	"example.com/archived/internal/daemon"
	"example.com/archived/internal/formats/policy"
	"example.com/archived/internal/pki/sigpolicy"
)

func (a *app) policyCommand() *cobra.Command {
	cmd := groupCommand("policy", "Import, list and print signature policies")
	var xer, der bool
	printCommand := &cobra.Command{
		Use:   "print POLICY",
		Short: "Print a policy in words, as XER or as DER",
		Long: `POLICY is a file, or a held policy's OID. Where several files share an OID, give the start of the
SHA-256 that "archived policy list" shows.`,
		Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			if xer && der {
				return usageError("choose one of --xer and --der")
			}
			p, err := a.findPolicy(cmd.Context(), args[0])
			switch {
			case err != nil:
			case der:
				_, err = a.stdout.Write(p.Raw)
			case xer:
				_, err = fmt.Fprint(a.stdout, policy.XER(p))
			case a.json:
				err = a.printJSON(policy.Summarise(p, true))
			default:
				err = check.WritePolicy(a.stdout, policy.Summarise(p, true))
			}
			return err
		},
	}
	printCommand.Flags().BoolVar(&xer, "xer", false, "print it in the XML encoding rules")
	printCommand.Flags().BoolVar(&der, "der", false, "write the policy file itself")
	cmd.AddCommand(printCommand, &cobra.Command{
		Use:   "import FILE...",
		Short: "Hold policies, so that signatures which name them are judged by them; also seals them",
		Args:  cobra.MinimumNArgs(1),
		RunE:  func(cmd *cobra.Command, files []string) error { return a.importPolicies(cmd.Context(), files) },
	}, &cobra.Command{
		Use:   "list",
		Short: "List the policies that the archive holds",
		Args:  cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			held, err := a.heldPolicies(cmd.Context())
			for _, p := range held {
				err = cmp.Or(err, a.printPolicyLine("", p))
			}
			return err
		},
	})
	return cmd
}

func (a *app) importPolicies(ctx context.Context, files []string) error {
	policies := make([]*sigpolicy.Policy, len(files))
	for i, file := range files {
		var err error
		if policies[i], err = readPolicy(file); err != nil {
			return usageError("%w", err)
		}
	}
	return a.withArchive(ctx, false, func(conn *daemon.Conn) error {
		for _, p := range policies {
			added, err := daemon.ImportPolicy.Call(ctx, conn, p.Raw, daemon.Caller{})
			if err != nil {
				return err
			}
			if err := a.printPolicyLine(map[bool]string{true: "imported ", false: "already held: "}[added], p); err != nil {
				return err
			}
			if len(p.Unread) > 0 {
				a.warn("no signature can be shown valid under %s, because of %.200s", p.OID, strings.Join(p.Unread, "; "))
			}
		}
		return sealStored(ctx, conn)
	})
}

func (a *app) printPolicyLine(prefix string, p *sigpolicy.Policy) error {
	s := policy.Summarise(p, false)
	if a.json {
		return a.printJSON(s)
	}
	end := "no end"
	if !p.End().IsZero() {
		end = day(p.End())
	}
	if !s.Terminated.IsZero() {
		end += " (by the policy list)"
	}
	a.say("%s%s  %.12s  %s to %s  %.60s", prefix, s.OID, s.FileSHA256, day(s.NotBefore), end, strings.Join(strings.Fields(s.FieldOfApplication), " "))
	return nil
}

func (a *app) heldPolicies(ctx context.Context) ([]*sigpolicy.Policy, error) {
	held, err := call(ctx, a, daemon.Policies, false, "")
	if err != nil {
		return nil, err
	}
	policies := make([]*sigpolicy.Policy, len(held))
	for i, h := range held {
		if policies[i], err = sigpolicy.Parse(h.DER); err != nil {
			return nil, err
		}
		policies[i].ListedUntil = h.ListedUntil
	}
	slices.SortStableFunc(policies, func(p, q *sigpolicy.Policy) int { return p.NotBefore.Compare(q.NotBefore) })
	return policies, nil
}

// findPolicy takes anything but hex digits and dots for the name of a file, which needs no archive.
func (a *app) findPolicy(ctx context.Context, name string) (*sigpolicy.Policy, error) {
	if name == "" || strings.Trim(name, "0123456789abcdef.") != "" {
		p, err := readPolicy(name)
		if err != nil {
			return nil, usageError("%w", err)
		}
		return p, nil
	}
	held, err := a.heldPolicies(ctx)
	held = slices.DeleteFunc(held, func(p *sigpolicy.Policy) bool {
		return p.OID != name && !strings.HasPrefix(policy.Summarise(p, false).FileSHA256, name)
	})
	switch {
	case err != nil:
		return nil, err
	case len(held) == 0:
		return nil, usageError("the archive holds no policy %s; `archived policy list` shows those it does", name)
	case len(held) > 1:
		return nil, usageError("%d policies match %s; give the start of the SHA-256 that `archived policy list` shows", len(held), name)
	}
	return held[0], nil
}
