// Package disktest makes a real folder behave like a disk that fails, fills up or loses power. It
// sees the calls that go through package osfile. Start with [Watch].
package disktest

import (
	"io/fs"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"

	"example.com/archived/internal/osfile"
)

// Fault is what becomes of a call.
type Fault struct {
	// Err is what the call returns.
	Err error
	// Landed lets the call take effect before it fails. Skipped makes it do nothing and succeed.
	Landed, Skipped bool
}

// A Rule decides about each call that changes the disk; n counts them from 0.
type Rule func(n int, call osfile.Call) Fault

// Disk is a folder under watch.
type Disk struct {
	root string

	mu    sync.Mutex
	rule  Rule
	calls []osfile.Call
	space *osfile.Space
	model *model
}

var watched sync.Map // root → *Disk

var intercept = sync.OnceFunc(func() {
	osfile.Intercept(func(call osfile.Call, do func() error) error {
		for dir := call.Path; filepath.IsAbs(dir) && dir != "/"; dir = filepath.Dir(dir) {
			if d, ok := watched.Load(dir); ok {
				return d.(*Disk).call(call, do)
			}
		}
		return do()
	})
})

// Watch takes what is in a folder as durable, and follows every change until the test ends. Syncs
// are noted and not made.
func Watch(t testing.TB, root string) *Disk {
	t.Helper()
	m, err := newModel(root)
	if err != nil {
		t.Fatal(err)
	}
	d := &Disk{root: root, model: m}
	intercept()
	watched.Store(root, d)
	t.Cleanup(func() { watched.Delete(root) })
	return d
}

// Follow puts a rule in force; with nil, every call works.
func (d *Disk) Follow(rule Rule) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.rule = rule
}

// Report makes the disk say that it has this space; with nil, it tells the truth.
func (d *Disk) Report(space *osfile.Space) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.space = space
}

// Calls returns the changes that have been tried.
func (d *Disk) Calls() []osfile.Call {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.calls[:len(d.calls):len(d.calls)]
}

func (d *Disk) call(call osfile.Call, do func() error) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	if call.Op == osfile.OpSpace {
		if d.space == nil {
			return do()
		}
		*call.Space = *d.space
		return nil
	}
	var fault Fault
	if d.rule != nil {
		fault = d.rule(len(d.calls), call)
	}
	d.calls = append(d.calls, osfile.Call{Op: call.Op, Path: call.Path, To: call.To})
	switch {
	case fault.Skipped:
		return nil
	case fault.Err != nil && !fault.Landed:
		if call.Op == osfile.OpSync {
			d.model.failSync(d.relative(call.Path))
		}
		return &fs.PathError{Op: string(call.Op), Path: call.Path, Err: fault.Err}
	case call.Op != osfile.OpSync && call.Op != osfile.OpSyncAll:
		if err := do(); err != nil {
			return err
		}
	}
	d.model.apply(call.Op, d.relative(call.Path), d.relative(call.To), call.Data)
	if fault.Err != nil {
		return &fs.PathError{Op: string(call.Op), Path: call.Path, Err: fault.Err}
	}
	return nil
}

func (d *Disk) relative(path string) string {
	return strings.TrimPrefix(strings.TrimPrefix(filepath.Clean(path), d.root), "/")
}

// FailOnce makes call number at fail.
func FailOnce(at int, landed bool) Rule {
	return func(n int, _ osfile.Call) Fault {
		if n == at {
			return Fault{Err: syscall.EIO, Landed: landed}
		}
		return Fault{}
	}
}

// Die is FailOnce after which nothing reaches the disk any more, as when the process has died.
func Die(at int, landed bool) Rule {
	return func(n int, _ osfile.Call) Fault {
		if n >= at {
			return Fault{Err: syscall.EIO, Landed: landed && n == at}
		}
		return Fault{}
	}
}
