package limittest

import (
	"bytes"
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
				seconds = max(seconds, (cmd.ProcessState.UserTime() + cmd.ProcessState.SystemTime()).Seconds())
				peak = max(peak, peakMB(cmd.ProcessState))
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

func peakMB(p *os.ProcessState) float64 {
	unit := 1024.0
	if runtime.GOOS == "darwin" {
		unit = 1
	}
	return float64(p.SysUsage().(*syscall.Rusage).Maxrss) * unit / 1e6
}
