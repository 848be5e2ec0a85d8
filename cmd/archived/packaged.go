package main

import (
	"errors"
	"fmt"
	"os"

	"example.com/archived/internal/store"
)

// defaultArchive is the archive unless --archive or ARCHIVED_DIR names one.
const defaultArchive = "./archive"

// packagedArchive is the archive of the service that a package installs. Only a package build sets it.
var packagedArchive string

// packagedHint is for whoever named no archive and has none here, and so may mean the service's.
// For anybody else it is empty.
func (a *app) packagedHint() string {
	if packagedArchive == "" || a.archiveDir != defaultArchive || os.Getenv("ARCHIVED_DIR") != "" {
		return ""
	}
	if _, err := store.ReadFormat(a.archiveDir); !errors.Is(err, store.ErrNoArchive) {
		return ""
	}
	return fmt.Sprintf("for the archive of the installed service, add --archive %s or set ARCHIVED_DIR", packagedArchive)
}
