package main

import (
	"runtime"

	"github.com/spf13/cobra"

	"example.com/archived/internal/pki/hsm"
	"example.com/archived/internal/store"
)

// version is the program's. A package build sets it to the package's.
var version = "0.1.0"

// buildInfo says which program this is.
type buildInfo struct {
	Version string `json:"version"`
	// Format is the archive format that it writes, and the newest that it opens.
	Format   int    `json:"format"`
	PKCS11   bool   `json:"pkcs11"`
	Go       string `json:"go"`
	Platform string `json:"platform"`
}

// addVersion gives root the command and the flag. Cobra's own flag would not heed --json.
func (a *app) addVersion(root *cobra.Command) {
	asked := root.Flags().Bool("version", false, "print the version")
	root.RunE = func(cmd *cobra.Command, _ []string) error {
		if *asked {
			return a.printVersion()
		}
		return cmd.Help()
	}
	root.AddCommand(&cobra.Command{
		Use:   "version",
		Short: "Print the versions of the program and of the archive format",
		Long: `Version also says whether this is the build that can sign with a key in an HSM. An archive
with a newer format than the one named here is refused, and nothing in it is changed.`,
		Args: cobra.NoArgs,
		RunE: func(*cobra.Command, []string) error { return a.printVersion() },
	})
}

func (a *app) printVersion() error {
	b := buildInfo{version, store.FormatVersion, hsm.Built, runtime.Version(), runtime.GOOS + "/" + runtime.GOARCH}
	if a.json {
		return a.printJSON(b)
	}
	kind := "without"
	if b.PKCS11 {
		kind = "with"
	}
	a.say("archived %s", b.Version)
	a.say("archive format %d", b.Format)
	a.say("built %s PKCS#11, by %s for %s", kind, b.Go, b.Platform)
	return nil
}
