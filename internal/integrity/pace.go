package integrity

import (
	"context"
	"io"
	"runtime"
	"sync/atomic"
	"time"

	"example.com/archived/internal/parallel"
)

const (
	// sampled is how many files show what kind of work the rest are.
	sampled = 32
	// slowRead is a time for one small file that means a spinning disk or a network.
	slowRead = 2 * time.Millisecond
	// largeFile is the size from which more readers than cores gain nothing, and make a disk seek.
	largeFile = 1 << 20
	// waitingAtOnce is how many files are read at a time if each is mostly a wait.
	waitingAtOnce = 16
)

// A pace reads one file for each core, or more if the first ones are small and yet slow.
type pace struct{ large atomic.Int32 }

func (p *pace) watch(open Opener) Opener {
	return func(path string) (io.ReadCloser, error) {
		f, err := open(path)
		if sized, ok := f.(interface{ Size() int64 }); err == nil && (!ok || sized.Size() >= largeFile) {
			p.large.Add(1)
		}
		return f, err
	}
}

func (p *pace) run(ctx context.Context, n int, read func(ctx context.Context, i int) error) error {
	if n < 4*sampled {
		return parallel.For(ctx, n, read)
	}
	var slow atomic.Int32
	err := parallel.For(ctx, sampled, func(ctx context.Context, i int) error {
		defer time.AfterFunc(slowRead, func() { slow.Add(1) }).Stop()
		return read(ctx, i)
	})
	if err != nil {
		return err
	}
	width := runtime.GOMAXPROCS(0)
	if slow.Load() > sampled/2 && p.large.Load() < sampled/8 {
		width = max(width, waitingAtOnce)
	}
	return parallel.Wide(ctx, n-sampled, width, func(ctx context.Context, i int) error { return read(ctx, sampled+i) })
}
