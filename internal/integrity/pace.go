package integrity

import (
	"io"
	"runtime"
	"sync/atomic"
)

const (
	// smallAtOnce is how many small files are read at a time. Each is mostly a wait for the disk or
	// the network.
	smallAtOnce = 8
	// largeFile is the size from which more readers than cores gain nothing, and make a spinning
	// disk seek.
	largeFile = 1 << 20
)

// A pace reads many files at a time while they are small, and one for each core while they are
// large. It takes the last file that was opened as a sample of the next.
type pace struct {
	width int
	cores chan struct{}
	small atomic.Bool
}

func newPace() *pace {
	cores := runtime.GOMAXPROCS(0)
	return &pace{width: max(smallAtOnce, cores), cores: make(chan struct{}, cores)}
}

func (p *pace) watch(open Opener) Opener {
	return func(path string) (io.ReadCloser, error) {
		f, err := open(path)
		if sized, ok := f.(interface{ Size() int64 }); ok && err == nil {
			if small := sized.Size() < largeFile; small != p.small.Load() {
				p.small.Store(small)
			}
		}
		return f, err
	}
}

// enter waits for a turn to read one file.
func (p *pace) enter() (leave func()) {
	if p.small.Load() {
		return func() {}
	}
	p.cores <- struct{}{}
	return func() { <-p.cores }
}
