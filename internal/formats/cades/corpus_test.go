package cades

import (
	"bytes"
	"io"
	"strconv"
	"strings"
	"testing"
	"time"

	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/ltv"
	"example.com/archived/internal/pki/verdict"
	"example.com/archived/internal/testenv"
)

// row is one line of a table of the corpus, by column name.
type row map[string]string

// corpusRows returns the rows of a table that are about CAdES files.
func corpusRows(t testing.TB, table string) []row {
	t.Helper()
	var rows []row
	for _, r := range testenv.CorpusTable(t, table) {
		if r["kind"] == Kind || r["kind"] == "verdicts" && strings.Contains(r["path"], "/cades/") {
			rows = append(rows, r)
		}
	}
	if len(rows) == 0 {
		t.Fatal("no CAdES rows in", table)
	}
	return rows
}

func (r row) options(t testing.TB) ltv.Options {
	t.Helper()
	o := ltv.Options{At: time.Date(2027, 1, 1, 0, 0, 0, 0, time.UTC), IgnorePolicy: true}
	if r["content"] != "-" {
		o.Content = candidate(r["content"], testenv.CorpusFile(t, r["content"]))
	}
	if r["at"] == "" {
		return o
	}
	if err := o.At.UnmarshalText([]byte(r["at"])); err != nil {
		t.Fatal(err)
	}
	for path := range strings.SplitSeq(r["anchors"], ",") {
		anchors, err := pki.ParseCertificates(testenv.CorpusFile(t, path))
		if err != nil {
			t.Fatal(err)
		}
		o.Trust = o.Trust.With(anchors...)
	}
	return o
}

func candidate(name string, data []byte) []ltv.Content {
	return []ltv.Content{{Name: name, Open: func() (io.ReadCloser, error) { return io.NopCloser(bytes.NewReader(data)), nil }}}
}

func verify(t testing.TB, signature []byte, o ltv.Options) verdict.Report {
	t.Helper()
	report, err := Verify(t.Context(), bytes.NewReader(signature), int64(len(signature)), o)
	if err != nil {
		t.Fatal(err)
	}
	return report
}

func countStamps(sigs []verdict.Signature) (n int) {
	for _, s := range sigs {
		n += len(s.Timestamps) + countStamps(s.Countersignatures)
	}
	return n
}

func TestCorpusIntegrity(t *testing.T) {
	for _, r := range corpusRows(t, "index.tsv") {
		report := verify(t, testenv.CorpusFile(t, r["path"]), r.options(t))
		least, _ := strconv.Atoi(r["timestamps"])
		if r["intact"] != "either" && report.Intact != (r["intact"] == "yes") ||
			report.Status == verdict.Valid || countStamps(report.Signatures) < least {
			t.Errorf("%s: intact %v, want %s; %d time-stamps; %v", r["path"], report.Intact, r["intact"], countStamps(report.Signatures), report.Verdict)
		}
	}
}

func TestCorpusVerdicts(t *testing.T) {
	causes := map[string][]string{
		"OUT_OF_BOUNDS":                     {pki.CodeExpired, "lapsed"},
		"CERTIFICATE_CHAIN_GENERAL_FAILURE": {pki.CodeNoStatus},
	}
	for _, r := range corpusRows(t, "verdicts.tsv") {
		o := r.options(t)
		report := verify(t, testenv.CorpusFile(t, r["path"]), o)
		right := report.Status.String() == r["expected"]
		for label, codes := range causes {
			for _, code := range codes {
				right = right && (!strings.HasPrefix(r["note"], label) || report.Has(code))
			}
		}
		if !right {
			t.Errorf("%s at %s: want %s (%s), got %v", r["path"], r["at"], r["expected"], r["note"], report.Verdict)
		}
		if until := report.ProtectedUntil; report.Status == verdict.Valid {
			// The date must be a promise that holds.
			if o.At = until.Time.Add(-time.Second); until.Time.Before(report.At) || verify(t, testenv.CorpusFile(t, r["path"]), o).Status != verdict.Valid {
				t.Errorf("%s at %s is not protected until %v", r["path"], r["at"], until)
			}
		}
	}
}
