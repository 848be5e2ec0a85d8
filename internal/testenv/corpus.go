package testenv

import (
	"os"
	"strings"
	"testing"
)

// CorpusFile reads a file of the corpus by its slash-separated path.
func CorpusFile(t testing.TB, path string) []byte {
	t.Helper()
	data, err := os.ReadFile(Shared(t, "corpus", path))
	if err != nil {
		t.Fatal(err)
	}
	return data
}

// CorpusTable returns the rows of index.tsv or verdicts.tsv, each by the names of its columns.
func CorpusTable(t testing.TB, table string) (rows []map[string]string) {
	t.Helper()
	lines := strings.Split(strings.TrimRight(string(CorpusFile(t, table)), "\n"), "\n")
	columns := strings.Split(lines[0], "\t")
	for n, line := range lines[1:] {
		row, cells := map[string]string{}, strings.Split(line, "\t")
		if len(cells) != len(columns) {
			t.Fatalf("%s, line %d: %d cells for %d columns", table, n+2, len(cells), len(columns))
		}
		for i, column := range columns {
			row[column] = cells[i]
		}
		rows = append(rows, row)
	}
	return rows
}
