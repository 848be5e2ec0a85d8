package main

import (
	"fmt"
	"io"
	"regexp"
	"strconv"
	"strings"
	"time"

	"example.com/archived/internal/daemon"
	"example.com/archived/internal/textfile"
)

// csvTable writes documents as RFC 4180 has it, for a spreadsheet. Errors are for w to keep.
type csvTable struct {
	w         io.Writer
	separator string
}

// header starts with the mark without which spreadsheets do not read UTF-8.
func (t csvTable) header() {
	fmt.Fprint(t.w, "\ufeff")
	t.row("id", "name", "arrived_utc", "bytes", "state", "kind", "verdict", "versions", "superseded_by", "path")
}

func (t csvTable) document(d daemon.Document) {
	t.row(d.ID, d.Name, d.Stored.UTC().Format(time.DateTime), strconv.FormatInt(d.Size, 10), state(d), d.Kind, d.Verdict,
		strconv.Itoa(len(d.Versions)), d.SupersededBy, d.Path)
}

// formula finds what a spreadsheet would run. One that expects the other separator ignores the
// quotes, and starts a cell at every comma or semicolon.
var formula = regexp.MustCompile(`(^|[,;])([\s\p{Z}"]*[-=+@－＝＋＠])`)

func (t csvTable) row(cells ...string) {
	for i, cell := range cells {
		cell = formula.ReplaceAllString(textfile.Printable(cell), "$1'$2")
		cells[i] = `"` + strings.ReplaceAll(cell, `"`, `""`) + `"`
	}
	fmt.Fprint(t.w, strings.Join(cells, t.separator), "\r\n")
}
