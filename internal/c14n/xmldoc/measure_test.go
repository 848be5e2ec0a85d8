package xmldoc

import (
	"errors"
	"fmt"
	"strings"
	"testing"
)

func measured(file string) error { return measure(strings.NewReader(file), int64(len(file))) }

func TestMeasureIsExactAtTheLimits(t *testing.T) {
	// Seven nodes, with text that only looks like markup.
	const unit = `<a b="/>" c='"'>x<![CDATA[<a><a>]]><![CDATA[]]><!--> <a> --><?p <a>?></a>`
	nodes := func(n int) string {
		return `<?xml version="1.0"?> <r>` + strings.Repeat(unit, (n-1)/7) + strings.Repeat("<a/>", (n-1)%7) + "</r> "
	}
	if _, err := Parse(nodes(100)); err != nil {
		t.Fatal(err)
	}
	if within, past := measured(nodes(MaxNodes)), measured(nodes(MaxNodes+1)); within != nil || !errors.Is(past, ErrLimit) {
		t.Errorf("%v, and %v", within, past)
	}
}

func TestMeasureReadsEveryEncoding(t *testing.T) {
	// In UTF-16, each half of these two characters looks like "<" or "a".
	filling := "<r>" + strings.Repeat("\u3c61\u613c", measuredFrom/4) + "\n"
	deep := func(n int) string { return filling + strings.Repeat("<a>", n-1) + strings.Repeat("</a>", n-1) + "</r>" }
	wide := func(n int) string {
		tags := `<a first=""><b`
		for i := range n - 1 {
			tags += fmt.Sprintf(` a%d=""`, i)
		}
		return filling + tags + "/></a></r>"
	}
	for _, enc := range []encoding{{name: "UTF-8"}, {name: "big-endian", codec: utf16BE}, {name: "little-endian", codec: utf16LE}} {
		for fault, c := range map[string][2]string{
			tooDeep:           {deep(MaxDepth), deep(MaxDepth + 1)},
			tooManyAttributes: {wide(MaxAttributes), wide(MaxAttributes + 1)},
			noDoctype:         {deep(1), "<!-- -->\n<!DOCTYPE r>" + deep(1)},
		} {
			within, _ := enc.encode(c[0])
			past, _ := enc.encode(c[1])
			if _, err := Parse(within); err != nil {
				t.Errorf("%s, without %s: %v", enc.name, fault, err)
			}
			if err := measured(past); !IsFault(err) || !strings.HasSuffix(err.Error(), "line 2: "+fault) {
				t.Errorf("%s, with %s: %v", enc.name, fault, err)
			}
		}
	}
}

func TestTheBudgetStopsGrowingForSteps(t *testing.T) {
	b := NewBudget(MaxSize)
	if b.Allow(1 << 30); !b.Spend(maxSteps) || !b.SpendBytes(20<<30) || b.Spend(1) {
		t.Errorf("%+v", b)
	}
	if b = NewBudget(8 << 20); !b.SpendBytes(1<<30) || b.SpendBytes(256<<20) || b.Spend(0) {
		t.Errorf("%+v", b)
	}
}
