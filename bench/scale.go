package main

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
)

const (
	// The documents are tiny, so that the cost of each one shows and is not hidden by its bytes.
	scaleFileSize = 1 << 10
	scaleFolder   = 20_000
	quickRounds   = 11
)

// scaleFolders are the sizes of the archives, in folders.
var scaleFolders = []int{1, 10, 50}

// scale builds an archive of each size. The largest is built once, whatever the number of rounds.
// What a command reads comes from the disk, since only the smaller archives would stay in the cache.
func scale(w *workshop, o options) table {
	perFolder := max(scaleFolder/o.divisor, 1)
	t := table{{"Documents"}}
	add := func(name, figure string) {
		for i, row := range t {
			if row[0] == name {
				t[i] = append(row, figure)
				return
			}
		}
		t = append(t, []string{name, figure})
	}
	made := 0
	for i, folders := range scaleFolders {
		for ; made < folders; made++ {
			w.fill(fmt.Sprintf("source/%02d", made), perFolder, scaleFileSize)
		}
		add("Documents", text("%d", folders*perFolder))
		rounds := o.rounds
		if i == len(scaleFolders)-1 {
			rounds = 1
		}
		scaleWork(w, rounds, add)
		for _, command := range []string{"status", "show doc-1", "renew"} {
			var times []float64
			for range quickRounds {
				times = append(times, w.shell("./archived "+command).seconds)
			}
			add(strings.Replace("`"+command+"`", "`renew`", "`renew` with nothing due", 1), text("%.0f ms", 1000*median(times)))
		}
		for _, name := range []string{"index.db", "journal", "chains", "trees"} {
			add("`"+name+"`", text("%.0f MB", w.number(w.shell("du -sb archive/"+name).stdout, `^(\d+)`)/1e6))
		}
	}
	return t
}

func scaleWork(w *workshop, rounds int, add func(name, figure string)) {
	commands := []string{"add source", "verify", "renew --force --hash sha512", "reindex"}
	times, heaps, stamps := make([][]float64, len(commands)), make([]float64, len(commands)), 0.0
	for range rounds {
		w.shell(setAside("archive"))
		for i, command := range commands {
			w.shell("sleep 1") // a renewal waits for the second after the last time-stamp
			w.cool([]string{"source", "archive/objects", "archive/objects", "archive/journal"}[i])
			r := w.shell("GODEBUG=gctrace=1 ./archived --json " + command)
			times[i], heaps[i] = append(times[i], r.seconds), max(heaps[i], peakHeap(r.stderr))
			if strings.HasPrefix(command, "renew") {
				stamps = w.number(r.stdout, `"timestamps": ?(\d+)`)
			}
			fmt.Fprintf(w.log, "%s: %.2f s, %.0f MB\n", command, r.seconds, peakHeap(r.stderr))
		}
	}
	for i, command := range commands {
		add("`"+strings.TrimSuffix(command, " source")+"`", text("%.2f s, %.0f MB", median(times[i]), heaps[i]))
	}
	add("time-stamps for that renewal", text("%.0f", stamps))
}

// collection matches the runtime's line for one garbage collection: the heap in MiB at its start, at
// its end, and what of that was live.
var collection = regexp.MustCompile(`\d+->(\d+)->\d+ MB, (\d+) MB goal`)

// peakHeap returns the most MB that the heap had, garbage included, or was allowed to reach.
func peakHeap(trace []byte) (peak float64) {
	for _, found := range collection.FindAllSubmatch(trace, -1) {
		for _, digits := range found[1:] {
			n, _ := strconv.ParseFloat(string(digits), 64) // the pattern lets only digits through
			peak = max(peak, n*(1<<20)/1e6)
		}
	}
	return peak
}

// memory needs 10 GiB of disk.
func memory(w *workshop, o options) table {
	w.fill("source", 1, 1<<20)
	w.fail(os.Truncate(filepath.Join(w.dir, "source", "00000.bin"), 5<<30/int64(o.divisor)))
	t := table{{"Command", "Peak resident size"}}
	for _, command := range []string{"add source", "verify", "renew --force", "export doc-1 --out bundle.zip"} {
		t = append(t, []string{"`" + strings.Fields(command)[0] + "`", text("%.0f MB", w.shell("exec ./archived "+command).residentMB)})
	}
	return t
}
