package evidence

import (
	"bytes"
	"encoding/json"

	"example.com/archived/internal/check"
	"example.com/archived/internal/store"
)

// describe adds the entries that are for people.
func (e *Export) describe(report check.Report) (err error) {
	report.File = "this bundle"
	// A record gives no digest, but a printed report needs one to tell which file it is about.
	for i, f := range report.Files {
		if len(f.Digests) == 0 {
			report.Files[i].Digests = []store.Digest{e.stored[f.Path]}
		}
	}
	var text bytes.Buffer
	if err := report.WriteText(&text); err != nil {
		return err
	}
	text.WriteString(reportFooter)
	if e.NoLinks {
		text.WriteString(recordsFooter)
	} else {
		text.WriteString(scriptFooter)
		e.extra[scriptFile] = script(e.links, report.Files)
	}
	text.WriteString(rootsFooter)
	e.extra[reportText] = text.Bytes()
	report.Summary = summary(report, e.Lang)
	var page bytes.Buffer
	shown := newView(report, e.Lang)
	shown.WithoutScript = e.NoLinks
	if err := writePage(&page, shown); err != nil {
		return err
	}
	e.extra[reportPage] = page.Bytes()
	if e.extra[reportJSON], err = json.MarshalIndent(report, "", "  "); err != nil {
		return err
	}
	e.extra[manifestFile], err = json.MarshalIndent(e.manifest, "", "  ")
	return err
}

const reportFooter = `
This report was made by the archive, with the archive's own trust anchors. It is not signed.
For a verdict of your own, get the root certificates from a source that you trust, and run

  archived check BUNDLE.zip --trust YOUR-ROOTS.pem

`

const scriptFooter = `or unpack the bundle and run, with nothing but OpenSSL,

  sh verify.sh YOUR-ROOTS.pem

`

const recordsFooter = `or give a document and its file under records/ to any verifier of RFC 4998 evidence records.

`

const rootsFooter = `roots.pem shows which roots are needed. Being in the bundle is no reason to trust them.
`
