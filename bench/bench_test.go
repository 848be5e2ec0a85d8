// Package bench times the built command beside its peers, in one run and in turns:
//
//	go test ./bench -bench . -benchtime 5x
//
// Each figure is the median of that many rounds, on the file system of TMPDIR and with a warm
// page cache. A ratio under 1 means that archived is the faster.
package bench

import (
	"bytes"
	"crypto/rand"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"syscall"
	"testing"
	"time"

	"example.com/archived/internal/testenv"
)

// sets are the two shapes of work.
var sets = []struct {
	name  string
	files int
	size  int64
}{{"64x16MiB", 64, 16 << 20}, {"20000x16KiB", 20_000, 16 << 10}}

// A workshop is a folder with the command in it, and files under "source".
type workshop struct {
	b   *testing.B
	dir string
}

func newWorkshop(b *testing.B, files int, size int64, peers ...string) workshop {
	for _, peer := range peers {
		testenv.Program(b, peer)
	}
	w := workshop{b, b.TempDir()}
	w.run(exec.Command(testenv.Program(b, "go"), "build", "-o", filepath.Join(w.dir, "archived"), "../cmd/archived"))
	w.shell("mkdir source")
	for i := range files {
		f, err := os.Create(filepath.Join(w.dir, "source", fmt.Sprintf("%05d.bin", i)))
		w.must(err)
		_, err = io.CopyN(f, rand.Reader, size)
		w.must(err)
		w.must(f.Close())
	}
	return w
}

func (w workshop) must(err error) {
	if err != nil {
		w.b.Fatal(err)
	}
}

// run returns how many seconds a command took.
func (w workshop) run(cmd *exec.Cmd) float64 {
	var stderr bytes.Buffer
	cmd.Stderr = &stderr
	start := time.Now()
	if err := cmd.Run(); err != nil {
		w.b.Fatalf("%q: %v\n%s", cmd.Args, err, &stderr)
	}
	return time.Since(start).Seconds()
}

func (w workshop) shell(script string) float64 {
	cmd := exec.Command("sh", "-ec", script)
	cmd.Dir, cmd.Env = w.dir, append(os.Environ(), "ARCHIVED_DIR=archive")
	return w.run(cmd)
}

// compare runs both scripts once a round, each going first in turn, with prepare before each.
func (w workshop) compare(prepare, ours, peer string) {
	scripts, times := [2]string{ours, peer}, [2][]float64{}
	for round := 0; w.b.Loop(); round++ {
		for _, i := range []int{round % 2, 1 - round%2} {
			w.shell(prepare)
			times[i] = append(times[i], w.shell(scripts[i]))
		}
	}
	w.b.ReportMetric(0, "ns/op")
	w.b.ReportMetric(median(times[0]), "archived-s")
	w.b.ReportMetric(median(times[1]), "peer-s")
	w.b.ReportMetric(median(times[0])/median(times[1]), "ratio")
}

func median(values []float64) float64 {
	slices.Sort(values)
	return (values[(len(values)-1)/2] + values[len(values)/2]) / 2
}

// BenchmarkAdd includes making the archive and its keys. The aim is a ratio of at most 1.5.
func BenchmarkAdd(b *testing.B) {
	for _, set := range sets {
		b.Run(set.name, func(b *testing.B) {
			w := newWorkshop(b, set.files, set.size, "rhash")
			// Earlier results are moved aside, not deleted: for a while after many files were deleted,
			// ext4 is slow to make new ones, and by very different amounts.
			w.compare(`if [ -e archive ]; then mv archive "$(mktemp -d old.XXXXXX)"; fi; sync`,
				"./archived add source", "cp -r source archive; sync; rhash --sha256 -r archive")
		})
	}
}

// BenchmarkVerify has two OpenSSL processes hash half of the files each. The aim is a ratio of at
// most 1.5.
func BenchmarkVerify(b *testing.B) {
	for _, set := range sets {
		b.Run(set.name, func(b *testing.B) {
			w := newWorkshop(b, set.files, set.size, "openssl")
			w.shell(fmt.Sprintf("./archived add source; cd source; ls | split -l %d - ../half.; sync", set.files/2))
			w.compare(":", "./archived verify",
				"cd source; openssl dgst -sha256 $(cat ../half.aa) & openssl dgst -sha256 $(cat ../half.ab); wait $!")
		})
	}
}

// BenchmarkMemory reports the peak resident size of each command on a 5 GiB file, for which it
// needs 10 GiB of disk. The aim is under 100 MB.
func BenchmarkMemory(b *testing.B) {
	w := newWorkshop(b, 1, 1<<20)
	w.must(os.Truncate(filepath.Join(w.dir, "source", "00000.bin"), 5<<30))
	unit := 1024.0
	if runtime.GOOS == "darwin" {
		unit = 1
	}
	peaks := map[string]float64{}
	for b.Loop() {
		w.shell("rm -rf archive bundle.zip")
		for _, args := range [][]string{{"add", "source"}, {"verify"}, {"renew", "--force"}, {"export", "doc-1", "--out", "bundle.zip"}} {
			cmd := exec.Command("./archived", append(args, "--archive", "archive")...)
			cmd.Dir = w.dir
			w.run(cmd)
			// On Linux this is at least the size of the benchmark's own process, which is small.
			peaks[args[0]] = max(peaks[args[0]], float64(cmd.ProcessState.SysUsage().(*syscall.Rusage).Maxrss)*unit/1e6)
		}
	}
	b.ReportMetric(0, "ns/op")
	for command, peak := range peaks {
		b.ReportMetric(peak, command+"-MB")
	}
}
