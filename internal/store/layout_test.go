package store

import (
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"
)

func TestManualListsTheNamesOfAnArchive(t *testing.T) {
	page, err := os.ReadFile("../../docs/format.md")
	if err != nil {
		t.Fatal(err)
	}
	_, table, _ := strings.Cut(string(page), "## The folder")
	table, _, _ = strings.Cut(table, "\n## ")
	var listed []string
	for _, name := range regexp.MustCompile("(?m)(?:^\\||`,) `([^`/]+)").FindAllStringSubmatch(table, -1) {
		listed = append(listed, name[1])
	}
	slices.Sort(listed)
	want := slices.Sorted(slices.Values(slices.Concat(reserved, []string{InboxDir, "commits"}))) // the last is in buckets alone
	if listed = slices.Compact(listed); !slices.Equal(listed, want) {
		t.Errorf("the manual lists %q, want %q", listed, want)
	}
}
