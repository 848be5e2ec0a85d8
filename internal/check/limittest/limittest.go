// Package limittest makes files that lie just past, or just within, the limits of the readers. A
// test asserts that the first are refused and preserved, and a benchmark measures them all.
package limittest

import (
	"bytes"
	"fmt"
	"slices"
	"testing"
)

// Input is one such file.
type Input struct {
	Name string
	// Refusal is part of the reason that a file past a limit must get. For one within the limits it
	// is part of the reason that it must not get.
	Refusal string
	Within  bool
	// Heavy marks a file that takes too long for a test to make or to read.
	Heavy bool
	Make  func(testing.TB) []byte
}

// Inputs returns them all.
func Inputs() []Input {
	return slices.Concat(asn1Inputs(), xmlInputs(), mimeInputs(), pdfInputs(), cardInputs(), zipInputs())
}

// The weights of an input.
const (
	light = false
	heavy = true
)

// around returns the inputs of size limit and limit+1.
func around(name, refusal string, weight bool, limit int, build func(t testing.TB, n int) []byte) []Input {
	return []Input{
		{name + "-within", refusal, true, weight, func(t testing.TB) []byte { return build(t, limit) }},
		{name, refusal, false, weight, func(t testing.TB) []byte { return build(t, limit+1) }},
	}
}

// bySize returns the heavy inputs that fill a limit but for some room, and that fill it with none
// to spare for what surrounds the filling.
func bySize(name, refusal string, limit int, build func(n int) []byte) []Input {
	const room = 1024
	return []Input{
		{name + "-within", refusal, true, heavy, func(testing.TB) []byte { return build(limit - room) }},
		{name, refusal, false, heavy, func(testing.TB) []byte { return build(limit) }},
	}
}

func past(name, refusal string, weight bool, build func(testing.TB) []byte) []Input {
	return []Input{{name, refusal, false, weight, build}}
}

func repeat(text string, n int) []byte { return bytes.Repeat([]byte(text), n) }

// numbered writes format for 0 to n-1.
func numbered(format string, n int) (out []byte) {
	for i := range n {
		out = fmt.Appendf(out, format, i)
	}
	return out
}

func wrap(before string, middle []byte, after string) []byte {
	return slices.Concat([]byte(before), middle, []byte(after))
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
