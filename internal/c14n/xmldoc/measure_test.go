package xmldoc

import (
	"errors"
	"strings"
	"testing"
)

func TestMeasureIsExactAtTheLimits(t *testing.T) {
	// Seven nodes, with text that only looks like markup.
	const unit = `<a b="/>" c='"'>x<![CDATA[<a><a>]]><!-- <a> --><?p <a>?></a>`
	deep := func(n int) string { return strings.Repeat("<a>", n) + strings.Repeat("</a>", n) }
	nodes := func(n int) string {
		return `<?xml version="1.0"?> <r>` + strings.Repeat(unit, (n-1)/7) + strings.Repeat("<a/>", (n-1)%7) + "</r> "
	}
	if _, err := Parse(nodes(100)); err != nil {
		t.Fatal(err)
	}
	for name, c := range map[string][2]string{"nodes": {nodes(MaxNodes), nodes(MaxNodes + 1)}, "depth": {deep(MaxDepth), deep(MaxDepth + 1)}} {
		if within, past := measure(c[0]), measure(c[1]); within != nil || !errors.Is(past, ErrLimit) {
			t.Errorf("%s: %v, and %v", name, within, past)
		}
	}
}
