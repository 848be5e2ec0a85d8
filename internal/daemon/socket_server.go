package daemon

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"runtime/debug"
	"sync"
	"time"

	"example.com/archived/internal/clock"
	"example.com/archived/internal/store"
)

// listen makes the control socket. The archive's lock shows that any socket there is a dead one.
func (a *archive) listen() (listener *net.UnixListener, err error) {
	socket := a.path(store.RunDir, socketName)
	if err := os.MkdirAll(a.path(store.RunDir), 0o700); err != nil {
		return nil, err
	}
	if err := errors.Join(os.Chmod(a.path(store.RunDir), 0o700), os.RemoveAll(socket)); err != nil {
		return nil, err
	}
	err = withSocketPath(a.Dir, func(path string) error {
		listener, err = net.ListenUnix("unix", &net.UnixAddr{Name: path})
		return err
	})
	if err != nil {
		return nil, err
	}
	listener.SetUnlinkOnClose(false) // the path that it was given may no longer lead there
	if err := os.Chmod(socket, 0o600); err != nil {
		return nil, errors.Join(err, listener.Close())
	}
	return listener, nil
}

// answer serves calls until ctx ends, and returns when the last has stopped.
func (a *archive) answer(ctx context.Context, listener *net.UnixListener) {
	context.AfterFunc(ctx, func() { _ = listener.Close() })
	var calls sync.WaitGroup
	for ctx.Err() == nil {
		conn, err := listener.AcceptUnix()
		if err == nil {
			calls.Go(func() { a.answerOne(ctx, conn) })
		} else if ctx.Err() == nil {
			a.Log.Error("control socket", "error", err)
			_ = clock.Sleep(ctx, time.Second)
		}
	}
	_ = os.Remove(a.path(store.RunDir, socketName))
	calls.Wait()
}

func (a *archive) answerOne(ctx context.Context, conn *net.UnixConn) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	context.AfterFunc(ctx, func() { _ = conn.Close() })
	client := &remoteCaller{wire: newWire(conn), ctx: ctx, files: make(chan openedFile)}
	var c call
	if client.dec.Decode(&c) != nil {
		return // somebody who only wanted to know whether the service runs
	}
	go client.receive(cancel)

	caller := Caller{Open: client.open, Warn: func(text string) { _ = client.send(message{Warning: text}, nil) }}
	if c.WantsProgress {
		caller.Progress = func(p Progress) { _ = client.send(message{Progress: &p}, nil) }
	}
	if c.TakesOutput {
		caller.Output = remoteOutput{client.wire}
	}
	var result []byte
	var err error
	if caller.Actor, err = peerActor(conn, c.Sudo); err == nil {
		result, err = a.dispatch(ctx, c, caller)
	}
	done := message{Done: true, Result: result}
	if err != nil {
		done.Error = err.Error()
		_, done.Usage = errors.AsType[*UsageError](err)
	}
	_ = client.send(done, nil)
}

func (a *archive) dispatch(ctx context.Context, c call, caller Caller) (result []byte, err error) {
	defer func() {
		if cause := recover(); cause != nil {
			a.Log.Error("a command crashed", "command", c.Op, "cause", cause, "stack", string(debug.Stack()))
			err = fmt.Errorf("the service failed on this command, which is a fault in the program: %v", cause)
		}
	}()
	handler := handlers[c.Op]
	if handler == nil {
		return nil, fmt.Errorf("the running service does not know %q; restart it so that it is the same version as this command", c.Op)
	}
	return handler(ctx, a, c.Overrides, caller, c.Request)
}

// remoteCaller is the client of one call, as the service sees it.
type remoteCaller struct {
	*wire
	ctx     context.Context
	opening sync.Mutex // one request at a time, so that an answer needs no label
	files   chan openedFile
}

type openedFile struct {
	f   *os.File
	err error
}

// receive passes on the client's answers, and ends the call when the client hangs up.
func (c *remoteCaller) receive(cancel func()) {
	defer cancel()
	for {
		var answer opened
		if c.dec.Decode(&answer) != nil {
			return
		}
		var got openedFile
		switch {
		case answer.Missing:
			got.err = fs.ErrNotExist
		case answer.Error != "":
			got.err = errors.New(answer.Error)
		default:
			got.f, got.err = c.take("the client's file")
		}
		select {
		case c.files <- got:
		case <-c.ctx.Done():
			_ = got.f.Close()
			return
		}
	}
}

func (c *remoteCaller) open(path string) (*os.File, fs.FileInfo, error) {
	c.opening.Lock()
	defer c.opening.Unlock()
	if err := c.send(message{Open: path}, nil); err != nil {
		return nil, nil, err
	}
	select {
	case got := <-c.files:
		if got.err != nil {
			return nil, nil, &fs.PathError{Op: "open", Path: path, Err: got.err}
		}
		info, err := got.f.Stat()
		if err != nil {
			return nil, nil, errors.Join(err, got.f.Close())
		}
		return got.f, info, nil
	case <-c.ctx.Done():
		return nil, nil, c.ctx.Err()
	}
}

type remoteOutput struct{ *wire }

func (o remoteOutput) Write(p []byte) (int, error) {
	if len(p) == 0 {
		return 0, nil
	}
	if err := o.send(message{Output: p}, nil); err != nil {
		return 0, err
	}
	return len(p), nil
}
