package evidence

import (
	"bytes"
	_ "embed" // the fixed part of the script
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"example.com/archived/internal/integrity"
)

//go:embed verify.sh
var scriptHead string

// script returns a shell script that checks the bundle with OpenSSL alone. The links' entries are
// only those whose files are in the bundle.
func script(links map[string]*integrity.Link, files []integrity.FileReport) []byte {
	judged := map[string]*integrity.LinkReport{}
	for _, file := range files {
		for _, link := range file.Links {
			judged[link.Path] = link
		}
	}
	out := bytes.NewBufferString(scriptHead)
	for _, path := range slices.Backward(slices.Sorted(maps.Keys(judged))) {
		link := links[path]
		// A renewed link has to hold when the next one was made; the newest has to hold now.
		at := `"$now"`
		if strings.HasSuffix(path, "-completed.p7m") {
			at = fmt.Sprint(judged[path].JudgedAt.Unix())
		}
		fmt.Fprintf(out, "\n# The link time-stamped on %s.\n", link.Time.UTC().Format(time.RFC3339))
		fmt.Fprintf(out, "link %s %s\n", quote(path), at)
		fmt.Fprintf(out, "stamp %s %s %d %d %d %d\n", quote(path), at,
			bytes.Index(link.Raw, link.Signature), len(link.Signature), bytes.Index(link.Raw, link.Token), len(link.Token))
		for _, e := range link.Entries {
			fmt.Fprintf(out, "listed %s %s %s\n", quote(e.File), quote(integrity.EscapeFile(e.File)), e.Digest.Hash)
		}
	}
	out.WriteString("\necho 'All signatures, time-stamps and hashes match.'\n")
	return out.Bytes()
}

// quote makes any text one word of the shell.
func quote(s string) string { return "'" + strings.ReplaceAll(s, "'", `'\''`) + "'" }
