package architecture

import (
	"io/fs"
	"path"
	"regexp"
	"slices"
	"strings"
	"testing"
)

var (
	codeBlock   = regexp.MustCompile("(?ms)^```.*?^```")
	link        = regexp.MustCompile(`\]\(([^):\s]+)\)`) // without a colon, so without a scheme
	heading     = regexp.MustCompile(`(?m)^#+ (.*)$`)
	punctuation = regexp.MustCompile(`[^\pL\pN _-]`)
)

func prose(page string) (string, error) {
	text, err := fs.ReadFile(root, page)
	return codeBlock.ReplaceAllString(string(text), ""), err
}

// anchors returns those that GitHub gives the headings.
func anchors(text string) (all []string) {
	for _, h := range heading.FindAllStringSubmatch(text, -1) {
		all = append(all, strings.ReplaceAll(punctuation.ReplaceAllString(strings.ToLower(h[1]), ""), " ", "-"))
	}
	return all
}

func TestLinksInTheManualResolve(t *testing.T) {
	pages, err := fs.Glob(root, "docs/*.md")
	if err != nil || len(pages) == 0 {
		t.Fatalf("no pages: %v", err)
	}
	var fromReadme []string
	for _, page := range append(pages, "README.md") {
		text, err := prose(page)
		if err != nil {
			t.Fatal(err)
		}
		for _, l := range link.FindAllStringSubmatch(text, -1) {
			file, anchor, _ := strings.Cut(l[1], "#")
			target := page
			if file != "" {
				target = path.Join(path.Dir(page), file)
			}
			if there, err := prose(target); err != nil {
				t.Errorf("%s: %v", page, err)
			} else if anchor != "" && !slices.Contains(anchors(there), anchor) {
				t.Errorf("%s: %s has no heading #%s", page, target, anchor)
			}
			if page == "README.md" {
				fromReadme = append(fromReadme, target)
			}
		}
	}
	for _, page := range pages {
		if !slices.Contains(fromReadme, page) {
			t.Errorf("README.md does not link %s", page)
		}
	}
}
