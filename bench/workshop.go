package main

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"io"
	"io/fs"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"syscall"
	"time"

	"golang.org/x/text/language"
	"golang.org/x/text/message"
)

// A workshop is a folder with the program in it. After the first failure it does nothing more.
type workshop struct {
	ctx context.Context
	dir string
	log io.Writer
	err error
}

// A run is what one script did.
type run struct {
	seconds        float64
	residentMB     float64
	stdout, stderr []byte
}

func (w *workshop) fail(err error) {
	if w.err == nil {
		w.err = err
	}
}

func (w *workshop) build() {
	w.run(exec.CommandContext(w.ctx, "go", "build", "-o", filepath.Join(w.dir, "archived"), "example.com/archived/cmd/archived"))
}

func (w *workshop) run(cmd *exec.Cmd) run {
	if w.err != nil {
		return run{}
	}
	var stdout, stderr bytes.Buffer
	cmd.Stdout, cmd.Stderr = &stdout, &stderr
	start := time.Now()
	if err := cmd.Run(); err != nil {
		w.fail(fmt.Errorf("%q: %w\n%s%s", cmd.Args, err, &stdout, &stderr))
		return run{}
	}
	// The peak is at least the size of this process, which is small.
	return run{time.Since(start).Seconds(), float64(cmd.ProcessState.SysUsage().(*syscall.Rusage).Maxrss) * 1024 / 1e6, stdout.Bytes(), stderr.Bytes()}
}

func (w *workshop) shell(script string) run {
	cmd := exec.CommandContext(w.ctx, "sh", "-ec", script)
	cmd.Dir, cmd.Env = w.dir, append(os.Environ(), "ARCHIVED_DIR=archive", "LC_ALL=C")
	return w.run(cmd)
}

// setAside moves a folder out of the way. It is not deleted yet: for a while after many files were
// deleted, ext4 is slow to make new ones, and by very different amounts.
func setAside(name string) string {
	return fmt.Sprintf(`if [ -e %[1]s ]; then mv %[1]s "$(mktemp -d old.XXXXXX)"; fi; `, name)
}

// warm is a script that puts the sources and the stored files into the page cache, and syncs.
const warm = `for dir in source archive; do [ ! -e $dir ] || find $dir -type f -exec cat {} + >/dev/null; done; sync`

// cool takes the files of a folder out of the page cache.
func (w *workshop) cool(folder string) {
	w.shell("sync")
	w.fail(filepath.WalkDir(filepath.Join(w.dir, folder), func(path string, e fs.DirEntry, err error) error {
		if err != nil || !e.Type().IsRegular() {
			return err
		}
		f, err := os.Open(path)
		if err != nil {
			return err
		}
		defer f.Close()
		return cmp.Or(forget(f.Fd()), w.ctx.Err())
	}))
}

// fill makes a folder of files with seeded random bytes.
func (w *workshop) fill(folder string, files int, size int64) {
	fmt.Fprintf(w.log, "making %s\n", folder)
	w.fail(os.MkdirAll(filepath.Join(w.dir, folder), 0o755))
	var seed [32]byte
	copy(seed[:], folder)
	random, data := rand.NewChaCha8(seed), make([]byte, size)
	for i := 0; i < files && w.err == nil; i++ {
		_, _ = random.Read(data) // never fails
		w.fail(os.WriteFile(filepath.Join(w.dir, folder, fmt.Sprintf("%05d.bin", i)), data, 0o644))
	}
}

// number returns what the pattern's first group matches in a program's output.
func (w *workshop) number(output []byte, pattern string) float64 {
	found := regexp.MustCompile(pattern).FindSubmatch(output)
	if found == nil {
		w.fail(fmt.Errorf("nothing matches %s in:\n%s", pattern, output))
		return 0
	}
	n, err := strconv.ParseFloat(string(found[1]), 64)
	w.fail(err)
	return n
}

func median(values []float64) float64 {
	values = slices.Sorted(slices.Values(values))
	return (values[(len(values)-1)/2] + values[len(values)/2]) / 2
}

// text formats numbers with separators between thousands.
var text = message.NewPrinter(language.English).Sprintf
