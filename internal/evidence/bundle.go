// Package evidence writes and verifies bundles: ZIP files with documents, the links that prove
// them, validation data, a report, and the commands that check it all by hand.
//
// A bundle holds no other document's content, and no trust: the roots in it are for reference,
// and a verdict rests only on the anchors of whoever checks. Start with [Export] and [Check].
package evidence

import (
	"time"

	"example.com/archived/internal/check"
	"example.com/archived/internal/store"
)

// The entries of a bundle besides documents and links, which keep their stored paths.
const (
	manifestFile  = check.BundleManifest
	reportText    = "report.txt"
	reportJSON    = "report.json"
	scriptFile    = "verify.sh"
	rootsFile     = "roots.pem"
	reportPage    = "report.html"
	validationDir = "validation/"
	policiesDir   = "policies/"
)

// describingFiles prove nothing, and nothing proves them.
var describingFiles = []string{manifestFile, reportText, reportJSON, reportPage, scriptFile, rootsFile}

const (
	bundleFormat  = "archived-bundle"
	bundleVersion = 1
)

// manifest says where to start. It is not signed, so nothing that it says can make a file valid.
type manifest struct {
	Format  string    `json:"format"`
	Version int       `json:"version"`
	Created time.Time `json:"created"`
	Chains  []chain   `json:"chains"`
	Records []record  `json:"records,omitempty"`
	// Content suggests, for the original of a detached signature, the files that it signs.
	Content map[string][]string `json:"content,omitempty"`
}

// chain is a newest link and the files of the bundle that it lists.
type chain struct {
	Head   string       `json:"head"`
	Digest store.Digest `json:"digest"`
	Files  []string     `json:"files"`
}
