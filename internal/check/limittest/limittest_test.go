package limittest

import (
	"bytes"
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"runtime/debug"
	"syscall"
	"testing"

	"example.com/archived/internal/testenv"
)

// BenchmarkLimits reports the processor time and the peak resident size of `check` on files at the
// limits. The aim, for a file past one, is under 5 seconds and 300 MB.
func BenchmarkLimits(b *testing.B) {
	archived := filepath.Join(b.TempDir(), "archived")
	if out, err := exec.Command(testenv.Program(b, "go"), "build", "-o", archived, "example.com/archived/cmd/archived").CombinedOutput(); err != nil {
		b.Fatalf("%v: %s", err, out)
	}
	for _, input := range Inputs() {
		b.Run(input.Name, func(b *testing.B) {
			file := filepath.Join(b.TempDir(), input.Name)
			must(b, os.WriteFile(file, input.Make(b), 0o600))
			// On Linux a child's peak starts at that of its parent, so that is brought down first.
			debug.FreeOSMemory()
			_ = os.WriteFile("/proc/self/clear_refs", []byte("5"), 0)
			var seconds, peak float64
			for b.Loop() {
				cmd := exec.Command(archived, "check", "--offline", "--json", file)
				out, _ := cmd.Output() // none of these files is valid
				if len(out) == 0 || bytes.Contains(out, []byte(input.Refusal)) == input.Within {
					b.Errorf("%v, looking for %q: %.600s", cmd.ProcessState, input.Refusal, out)
				}
				seconds = max(seconds, cpuSeconds(cmd.ProcessState))
				peak = max(peak, peakMB(cmd.ProcessState))
			}
			if input.Heavy && !input.Within {
				preserves(b, archived, file)
			}
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(seconds, "cpu-s")
			b.ReportMetric(peak, "peak-MB")
			if b.Failed() {
				b.Logf("%.2f cpu-s, %.0f peak-MB", seconds, peak)
			}
		})
	}
}

// preserves asserts for a heavy input what a test does for the light ones.
func preserves(b *testing.B, archived, file string) {
	dir := b.TempDir()
	run := func(args ...string) ([]byte, *os.ProcessState) {
		cmd := exec.Command(archived, append(args, "--archive", dir, "--offline", "--json")...)
		out, err := cmd.Output()
		if err != nil {
			b.Fatalf("%s: %v: %.600s", args, err, out)
		}
		return out, cmd.ProcessState
	}
	_, added := run("add", file)
	b.ReportMetric(cpuSeconds(added), "add-cpu-s")
	b.ReportMetric(peakMB(added), "add-peak-MB")
	var d struct {
		Path, Verdict string
		Sealed        bool
	}
	listed, _ := run("list")
	if must(b, json.Unmarshal(listed, &d)); !d.Sealed || d.Verdict == "valid" {
		b.Errorf("%s", listed)
	}
	run("verify")
	must(b, exec.Command(testenv.Program(b, "cmp"), file, filepath.Join(dir, d.Path)).Run())
}

func cpuSeconds(p *os.ProcessState) float64 { return (p.UserTime() + p.SystemTime()).Seconds() }

func peakMB(p *os.ProcessState) float64 {
	unit := 1024.0
	if runtime.GOOS == "darwin" {
		unit = 1
	}
	return float64(p.SysUsage().(*syscall.Rusage).Maxrss) * unit / 1e6
}
