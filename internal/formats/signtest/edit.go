package signtest

import "slices"

// Edit returns a copy of data with some bytes, from a position on, replaced. Any numbers will do.
//
// Fuzzing edits reaches deeper than fuzzing whole files. Each fuzzing process makes its own keys, so
// a file that another has signed fails early; and inputs stay small.
func Edit(data []byte, at uint16, cut uint8, insert []byte) []byte {
	start := int(at) % (len(data) + 1)
	return slices.Concat(data[:start], insert, data[min(start+int(cut), len(data)):])
}
