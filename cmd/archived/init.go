package main

import (
	"path/filepath"

	"github.com/spf13/cobra"

	"example.com/archived/internal/daemon"
	"example.com/archived/internal/store"
)

func (a *app) initCommand() *cobra.Command {
	var rehearsal bool
	cmd := &cobra.Command{
		Use:   "init",
		Short: "Create an archive (serve and add do so too)",
		Args:  cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			setup, err := a.setup(true)
			if err != nil {
				return err
			}
			setup.Rehearsal, setup.Adopt = rehearsal, true
			conn, err := daemon.Connect(cmd.Context(), setup)
			if err != nil {
				return err
			}
			defer conn.Close()
			health, err := daemon.Status.Call(cmd.Context(), conn, false, daemon.Caller{})
			switch {
			case err != nil:
				return err
			case health.Rehearsal != rehearsal && health.Rehearsal:
				return usageError("%s is a rehearsal archive, and cannot become a real one; choose another folder", health.Archive)
			case health.Rehearsal != rehearsal:
				return usageError("%s is a real archive, and cannot become a rehearsal; choose another folder", health.Archive)
			case a.json:
				return a.printJSON(map[string]any{"archive": health.Archive, "created": conn.Created(), "rehearsal": rehearsal})
			case conn.Adopted() != "":
				a.say("%s carries on with the archive in %s, which has %d documents. Check it with `archived verify`.", health.Archive, conn.Adopted(), health.Documents)
			case !conn.Created():
				a.say("%s is an archive already; nothing was changed.", health.Archive)
			default:
				a.say("Created the archive %s.", health.Archive)
				a.say("Run `archived serve` and put files into %s, or use `archived add`.", filepath.Join(health.Archive, store.InboxDir))
			}
			return nil
		},
	}
	cmd.Flags().BoolVar(&rehearsal, "rehearsal", false, "make an archive whose clock can be set with --now; its evidence proves nothing")
	return cmd
}
