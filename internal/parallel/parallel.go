// Package parallel spreads numbered tasks over all cores. Start with [For].
package parallel

import (
	"context"
	"fmt"
	"runtime"
	"runtime/debug"
	"sync/atomic"

	"golang.org/x/sync/errgroup"
)

// For calls task for 0 to n-1, on as many goroutines as there are cores. After the first error,
// or once ctx ends, it starts no more tasks; it returns when all that started have ended.
//
// A panic in a task goes on in the caller, where it can be recovered.
func For(ctx context.Context, n int, task func(ctx context.Context, i int) error) error {
	return Wide(ctx, n, runtime.GOMAXPROCS(0), task)
}

// Wide is [For] on so many goroutines, for tasks that mostly wait.
func Wide(ctx context.Context, n, width int, task func(ctx context.Context, i int) error) error {
	group, ctx := errgroup.WithContext(ctx)
	var next atomic.Int64
	var panicked atomic.Pointer[Panic]
	for range min(n, width) {
		group.Go(func() (err error) {
			defer func() {
				if cause := recover(); cause != nil {
					p, nested := cause.(*Panic)
					if !nested {
						p = &Panic{cause, debug.Stack()}
					}
					panicked.CompareAndSwap(nil, p)
					err = p
				}
			}()
			for {
				i := int(next.Add(1)) - 1
				if i >= n {
					return nil
				}
				if err := ctx.Err(); err != nil {
					return err
				}
				if err := task(ctx, i); err != nil {
					return err
				}
			}
		})
	}
	err := group.Wait()
	if p := panicked.Load(); p != nil {
		panic(p)
	}
	return err
}

// Panic is the panic of a task, with the stack that it had.
type Panic struct {
	Cause any
	Stack []byte
}

// Error has the stack, because that is what the runtime prints if nobody recovers.
func (p *Panic) Error() string { return fmt.Sprintf("%v\n\n%s", p.Cause, p.Stack) }
