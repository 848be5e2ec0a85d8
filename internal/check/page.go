package check

import (
	"fmt"
	"strings"
	"time"
	"unicode/utf8"

	"example.com/archived/internal/textfile"
)

// page writes indented rows. All text passes through line, which makes it printable.
type page struct {
	out   *strings.Builder
	depth int
	// width is where rows are wrapped. It is zero in a file or a pipe, so that they can be searched.
	width int
	at    time.Time
}

func (p page) line(text string) {
	p.out.WriteString(strings.Repeat("  ", p.depth) + textfile.Printable(text) + "\n")
}

// row writes a label and a line for each value that is not empty.
func (p page) row(label string, values ...string) {
	const valueColumn = 22
	for _, value := range values {
		for _, line := range wrap(textfile.Printable(value), p.width-valueColumn-1) {
			p.line(fmt.Sprintf("%-*s %s", max(valueColumn-2*p.depth, 0), label, line))
			label = ""
		}
	}
}

// wrap breaks text between words, and indents the lines that it adds.
func wrap(text string, width int) (lines []string) {
	const narrowest = 30
	if text != "" && width < narrowest {
		return []string{text}
	}
	for _, word := range strings.Fields(text) {
		switch last := len(lines) - 1; {
		case last < 0:
			lines = []string{word}
		case utf8.RuneCountInString(lines[last]+word) >= width:
			lines = append(lines, "  "+word)
		default:
			lines[last] += " " + word
		}
	}
	return lines
}

func (p page) section(heading string) page {
	p.out.WriteString("\n")
	p.line(heading)
	p.depth++
	return p
}
