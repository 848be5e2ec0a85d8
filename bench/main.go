// Command bench measures the built program and prints the tables of docs/speed.md.
//
//	go run ./bench           # beside cp, rhash and OpenSSL, in one run and in turns
//	go run ./bench scale     # from 20,000 to 1,000,000 documents
//	go run ./bench memory    # on one file of 5 GiB
//
// It works under TMPDIR, on Linux.
package main

import (
	"context"
	"flag"
	"fmt"
	"io"
	"os"
	"os/signal"
	"strings"
)

// options shrink the work, for a quick look or a test of this program.
type options struct {
	rounds int
	// divisor divides the number of files, or the size of the one large file.
	divisor int
}

var tables = map[string]func(*workshop, options) table{"ratios": ratios, "scale": scale, "memory": memory}

func main() {
	var o options
	flag.IntVar(&o.rounds, "rounds", 5, "take the median of this many rounds")
	flag.IntVar(&o.divisor, "divide", 1, "divide the amount of work by this")
	flag.Parse()
	name := "ratios"
	if flag.NArg() > 0 {
		name = flag.Arg(0)
	}
	if tables[name] == nil || flag.NArg() > 1 || o.rounds < 1 || o.divisor < 1 {
		fmt.Fprintln(os.Stderr, "usage: go run ./bench [-rounds N] [-divide N] [ratios | scale | memory]")
		os.Exit(2)
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	err := measure(ctx, name, o, os.Stdout, os.Stderr)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

func measure(ctx context.Context, name string, o options, out, log io.Writer) error {
	dir, err := os.MkdirTemp("", "archived-bench-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	w := &workshop{ctx: ctx, dir: dir, log: log}
	w.build()
	t := tables[name](w, o)
	if w.err != nil {
		return w.err
	}
	_, err = io.WriteString(out, t.String())
	return err
}

// A table has its heading in the first row, and prints as Markdown.
type table [][]string

func (t table) String() string {
	var s strings.Builder
	for i, row := range t {
		s.WriteString("| " + strings.Join(row, " | ") + " |\n")
		if i == 0 {
			s.WriteString(strings.Repeat("|---", len(row)) + "|\n")
		}
	}
	return s.String()
}
