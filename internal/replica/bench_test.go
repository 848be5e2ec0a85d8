package replica

import (
	"context"
	"fmt"
	"testing"

	"example.com/archived/internal/integrity/integritytest"
	"example.com/archived/internal/store"
)

// BenchmarkSmallFiles fills a new replica with one full link of small documents, and checks both copies.
func BenchmarkSmallFiles(b *testing.B) {
	a := integritytest.New(b)
	a.MaxDocuments = 10_000
	names := make([]store.Name, a.MaxDocuments)
	for i := range names {
		names[i] = store.Name(fmt.Sprint(i))
	}
	a.Add(names...)
	dir, made := b.TempDir(), 0
	var s *Set
	measure := func(name string, work func() error) {
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				if err := work(); err != nil {
					b.Fatal(err)
				}
			}
			b.ReportMetric(float64(b.N*len(names))/b.Elapsed().Seconds(), "documents/s")
		})
	}
	fill := func() error {
		made++
		s = setOf(a, fmt.Sprint(dir, "/", made))
		return s.Sync(b.Context(), s.Replicas[0])
	}
	if err := fill(); err != nil {
		b.Fatal(err)
	}
	measure("fill", fill)
	measure("repair", func() error {
		_, err := s.Repair(b.Context(), Repair{Hold: func(context.Context) (func(), error) { return func() {}, nil }, Found: func(Finding) {}})
		return err
	})
}
