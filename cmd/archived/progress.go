package main

import (
	"io"
	"os"
	"sync"

	"github.com/schollz/progressbar/v3"
	"golang.org/x/term"

	"example.com/archived/internal/daemon"
)

// progress is a bar on standard error. It is nil, and shows nothing, unless that is a terminal.
type progress struct {
	out  io.Writer
	task string

	mu  sync.Mutex
	bar *progressbar.ProgressBar
}

func (a *app) newProgress(task string) *progress {
	if f, ok := a.stderr.(*os.File); !ok || task == "" || !term.IsTerminal(int(f.Fd())) {
		return nil
	}
	return &progress{out: a.stderr, task: task}
}

func (p *progress) report() func(daemon.Progress) {
	if p == nil {
		return nil
	}
	return p.show
}

func (p *progress) show(at daemon.Progress) {
	p.mu.Lock()
	defer p.mu.Unlock()
	total := int64(-1)
	if at.Total > 0 {
		total = max(at.Total, at.Bytes+1) // a full bar would stop drawing
	}
	if p.bar == nil {
		p.bar = progressbar.NewOptions64(total,
			progressbar.OptionSetWriter(p.out), progressbar.OptionSetDescription(p.task), progressbar.OptionSetWidth(20),
			progressbar.OptionShowBytes(true), progressbar.OptionShowCount(), progressbar.OptionUseIECUnits(true),
			progressbar.OptionSetSpinnerChangeInterval(0), progressbar.OptionSpinnerType(14))
	}
	if total > 0 {
		p.bar.ChangeMax64(total)
	}
	_ = p.bar.Set64(at.Bytes)
}

// clear takes the bar off the screen, before other output. The next report draws it again.
func (p *progress) clear() {
	if p == nil {
		return
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.bar != nil {
		_ = p.bar.Clear()
	}
}
