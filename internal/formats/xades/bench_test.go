package xades_test

import (
	"strings"
	"syscall"
	"testing"
	"time"

	"example.com/archived/internal/formats/xades"
	xt "example.com/archived/internal/formats/xades/xadestest"
	"example.com/archived/internal/pki/ltv"
	"example.com/archived/internal/pki/pkitest"
	"example.com/archived/internal/pki/verdict"
	"example.com/archived/internal/testenv"
)

// processorTime is that of this process and of the programs it has run.
func processorTime(b *testing.B) (total time.Duration) {
	for _, who := range []int{syscall.RUSAGE_SELF, syscall.RUSAGE_CHILDREN} {
		var used syscall.Rusage
		if err := syscall.Getrusage(who, &used); err != nil {
			b.Fatal(err)
		}
		total += time.Duration(used.Utime.Nano() + used.Stime.Nano())
	}
	return total
}

// measure reports the rate for one core, which other work on the machine does not lower.
func measure(b *testing.B, one func()) {
	start := processorTime(b)
	for b.Loop() {
		one()
	}
	b.ReportMetric(float64(b.N)/(processorTime(b)-start).Seconds(), "files/cpu-s")
}

// BenchmarkVerify validates an archive-form signature in full. xmlsec1, a new process each time,
// checks only its digests and signature value.
func BenchmarkVerify(b *testing.B) {
	const name = "eu/xades/xades-lta-valid.xml"
	file := string(testenv.CorpusFile(b, name))
	var o ltv.Options
	for _, row := range testenv.CorpusTable(b, "verdicts.tsv") {
		if row["path"] == name && row["expected"] == "valid" {
			o = optionsOf(b, row)
		}
	}
	b.Run("archived", func(b *testing.B) {
		b.ReportAllocs()
		measure(b, func() {
			expect(b, verify(b, file, o), verdict.Valid, true)
		})
	})
	b.Run("xmlsec1", func(b *testing.B) {
		f, _, _ := xades.Open(b.Context(), strings.NewReader(file), int64(len(file)), ltv.UpgradeOptions{})
		signatures, _ := f.Signatures(b.Context())
		xmlsec := xt.NewXMLSec(b, nil)
		measure(b, func() {
			if err := xmlsec.Verify(file, signatures[0].Signer); err != nil {
				b.Fatal(err)
			}
		})
	})
}

// BenchmarkUpgrade takes 1 KB signed with RSA-2048 from level B to A: two time-stamps from an
// authority in the same process, fresh revocation data, and the check of the result.
func BenchmarkUpgrade(b *testing.B) {
	for name, key := range map[string][]pkitest.Option{"RSA-2048": {pkitest.RSA(2048)}, "P-256": nil} {
		b.Run(name, func(b *testing.B) {
			w := newWorld(b, pkitest.RSA(2048))
			w.tsa = w.Root.NewTSA("TSA", key...)
			file := w.sign("<r>"+strings.Repeat("x", 1024)+"SIGNATURE</r>", xt.Template{References: xt.Reference("", xt.Enveloped)})
			o := w.upgradeOptions()
			measure(b, func() {
				if _, result := upgrade(b, file, o); result.Step != ltv.StepArchived || result.Timestamps != 2 {
					b.Fatalf("%+v", result)
				}
			})
		})
	}
}
