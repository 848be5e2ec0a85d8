package main

import (
	"time"

	"github.com/spf13/cobra"

	"example.com/archived/config"
	"example.com/archived/internal/daemon"
)

func (a *app) tokenCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "token",
		Short: "Give and withdraw access to the web console, the API and the metrics",
		Args:  cobra.NoArgs,
		RunE:  func(*cobra.Command, []string) error { return usageError("token needs one of: create, list, revoke") },
	}
	cmd.AddCommand(a.tokenCreateCommand(), a.tokenListCommand(), a.tokenRevokeCommand())
	return cmd
}

func (a *app) tokenCreateCommand() *cobra.Command {
	var role, expires string
	cmd := &cobra.Command{
		Use:   "create NAME",
		Short: "Make a token and print it, this once",
		Long: `Create prints a new token, of which the archive keeps only a hash. An auditor can read, export
and check files; an admin can also start renewals and audits. The journal records what is done
with a token under its name, so give each person or program their own.`,
		Example: `  archived token create registry --role admin
  archived token create external-audit --expires 30d`,
		Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			var lifetime config.Duration
			if expires != "" && (lifetime.UnmarshalText([]byte(expires)) != nil || lifetime == 0) {
				return usageError("--expires %q: give a length of time such as 12h, 30d or 1y", expires)
			}
			request := daemon.TokenRequest{Name: args[0], Role: daemon.Role(role), Lifetime: lifetime.Std()}
			token, err := call(cmd.Context(), a, daemon.CreateToken, request, "")
			if err != nil {
				return err
			}
			if a.json {
				return a.printJSON(token)
			}
			a.warn("this is the %s token %s; it cannot be shown again", token.Role, token.Name)
			a.say("%s", token.Secret)
			return nil
		},
	}
	cmd.Flags().StringVar(&role, "role", string(daemon.Auditor), "auditor or admin")
	cmd.Flags().StringVar(&expires, "expires", "", "end the token after this `time`, such as 30d (default: never)")
	return cmd
}

func (a *app) tokenListCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "list",
		Short: "List the tokens, without their secrets",
		Args:  cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			tokens, err := call(cmd.Context(), a, daemon.ListTokens, false, "")
			for i := 0; err == nil && i < len(tokens); i++ {
				err = a.printToken(tokens[i])
			}
			return err
		},
	}
}

func (a *app) tokenRevokeCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "revoke NAME",
		Short: "End a token at once, and the console sessions opened with it",
		Args:  cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			token, err := call(cmd.Context(), a, daemon.RevokeToken, args[0], "")
			if err != nil {
				return err
			}
			return a.printToken(token)
		},
	}
}

func (a *app) printToken(t daemon.Token) error {
	state := t.State(time.Now())
	if a.json {
		return a.printJSON(struct {
			daemon.Token
			State string `json:"state"`
		}{t, state})
	}
	if !t.Revoked.IsZero() {
		state += " " + moment(t.Revoked)
	} else if !t.Expires.IsZero() {
		state += ", holds until " + moment(t.Expires)
	}
	a.say("%-24s  %-7s  created %s  %s", t.Name, t.Role, day(t.Created), state)
	return nil
}
