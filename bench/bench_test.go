package main

import (
	"io"
	"strings"
	"testing"

	"example.com/archived/internal/testenv"
)

// The tables are too slow to make in a test, so this checks what they are made with.
func TestComparisonTakesTurnsAndMarksAMiss(t *testing.T) {
	var order string
	timed := func(name string, aim float64, times ...float64) contender {
		return contender{name, aim, func() float64 {
			order, times = order+name, append(times[1:], times[0])
			return times[0]
		}}
	}
	got := compare(&workshop{log: io.Discard}, 3, "set", []contender{timed("a", 0, 9, 2, 1), timed("b", 0.75, 4), timed("c", 1, 1)})
	want := "| a | set | 2.00 s | b | 4.00 s | 0.50 | 0.75 |\n|---|---|---|---|---|---|---|\n|  |  |  | c | 1.00 s | 2.00 | 1.00, missed |\n"
	if got.String() != want || order != "abcbcacab" {
		t.Errorf("in the order %s:\n%s", order, got)
	}
}

func TestPeakHeapCountsTheGoal(t *testing.T) {
	trace := "gc 1 @0.1s 0%: 1+1+0 ms clock, 3->4->1 MB, 4 MB goal, 0 MB stacks\ngc 2 @0.2s 0%: 1+1+0 ms clock, 90->95->40 MB, 100 MB goal, 0 MB stacks\n"
	if got := peakHeap([]byte(trace)); int(got) != 104 {
		t.Errorf("%v MB, want 100 MiB", got)
	}
}

func TestMemoryTableHasEveryCommand(t *testing.T) {
	testenv.Program(t, "go")
	var out strings.Builder
	if err := measure(t.Context(), "memory", options{rounds: 1, divisor: 5 << 10}, &out, io.Discard); err != nil {
		t.Fatal(err)
	}
	if strings.Count(out.String(), " MB |") != 4 || strings.Contains(out.String(), " 0 MB") {
		t.Error(out.String())
	}
}
