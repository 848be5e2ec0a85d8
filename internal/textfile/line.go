package textfile

import "strings"

// FirstLine returns the number of the first line with which the text so far has a fault; the last
// if there is none. It serves where a parser's own idea of the line cannot be relied on.
func FirstLine(text string, faulty func(soFar string) bool) int {
	number, end := 0, 0
	for line := range strings.Lines(text) {
		if number, end = number+1, end+len(line); faulty(text[:end]) {
			break
		}
	}
	return max(number, 1)
}
