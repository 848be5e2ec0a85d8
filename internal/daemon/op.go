package daemon

import (
	"bytes"
	"context"
	"encoding/gob"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"example.com/archived/internal/clock"
	"example.com/archived/internal/store"
)

// Op is an operation on an archive, with its request and its result.
type Op[Request, Result any] struct {
	name string
	run  func(*session, context.Context, Request) (Result, error)
}

// A forecaster is a request that may change nothing, and can then be made for any time.
type forecaster interface{ forecast() bool }

func isForecast(request any) bool {
	f, ok := request.(forecaster)
	return ok && f.forecast()
}

// handlers run operations for the control socket, on requests and results in gob, which keeps
// file names byte for byte.
var handlers = map[string]func(context.Context, *archive, Overrides, Caller, []byte) ([]byte, error){}

func define[Request, Result any](name string, run func(*session, context.Context, Request) (Result, error)) Op[Request, Result] {
	op := Op[Request, Result]{name, run}
	handlers[name] = func(ctx context.Context, a *archive, o Overrides, caller Caller, data []byte) ([]byte, error) {
		var request Request
		if err := decode(data, &request); err != nil {
			return nil, err
		}
		result, err := op.callOn(ctx, a, o, caller, request)
		if err != nil {
			return nil, err
		}
		return encode(result)
	}
	return op
}

// boxed lets gob carry any value, even a nil pointer or an empty struct.
type boxed[T any] struct {
	Value *T
	Set   bool
}

func encode[T any](value T) ([]byte, error) {
	var buf bytes.Buffer
	err := gob.NewEncoder(&buf).Encode(boxed[T]{&value, true})
	return buf.Bytes(), err
}

func decode[T any](data []byte, value *T) error {
	return gob.NewDecoder(bytes.NewReader(data)).Decode(&boxed[T]{Value: value})
}

func (op Op[Request, Result]) callOn(ctx context.Context, a *archive, o Overrides, caller Caller, request Request) (result Result, err error) {
	s, err := a.newSession(o, caller, isForecast(request))
	if err == nil {
		err = a.readIndex(op.name)
	}
	if err == nil {
		err = s.guard(ctx, op.name, request)
	}
	if err != nil {
		return result, err
	}
	result, err = op.run(s, ctx, request)
	if outage := s.store.Outage(); outage != nil {
		return *new(Result), outage // whatever the operation made of the failed read
	}
	return result, err
}

// Call runs the operation.
func (op Op[Request, Result]) Call(ctx context.Context, conn *Conn, request Request, caller Caller) (result Result, err error) {
	defer func() { conn.called(op.name, request, err) }()
	if conn.archive != nil {
		return op.callOn(ctx, conn.archive, conn.overrides, caller, request)
	}
	data, err := encode(request)
	if err == nil {
		data, err = callService(ctx, conn.dir, call{Op: op.name, Overrides: conn.overrides, Request: data}, caller)
	}
	if err == nil {
		err = decode(data, &result)
	}
	return result, err
}

// Conn reaches an archive: directly, or through the service that has it open.
type Conn struct {
	dir       string
	overrides Overrides
	archive   *archive // nil if the service has it
	// wrote is set once a call may have changed the archive.
	wrote atomic.Bool
}

// Connect reaches an archive. While another command is using it, Connect waits.
func Connect(ctx context.Context, setup Setup) (*Conn, error) {
	a, err := openOrFind(ctx, setup)
	if err != nil && !errors.Is(err, errServed) {
		return nil, err
	}
	return &Conn{dir: setup.Dir, overrides: setup.Overrides, archive: a}, nil
}

// errServed is the cause when the service has the archive open.
var errServed = errors.New("`archived serve` is already running on this archive")

func openOrFind(ctx context.Context, setup Setup) (*archive, error) {
	const poll, quietPolls = 50 * time.Millisecond, 20
	for polls := 0; ; polls++ {
		a, err := open(ctx, setup)
		if !errors.Is(err, store.ErrLocked) {
			return a, err
		}
		switch served, err := serviceAnswers(setup.Dir); {
		case err != nil:
			return nil, err
		case served:
			return nil, fmt.Errorf("%s: %w", setup.Dir, errServed)
		case polls == quietPolls:
			setup.Log.Info("waiting for another archived command to finish with the archive")
		}
		if err := clock.Sleep(ctx, poll); err != nil {
			return nil, err
		}
	}
}

// Created reports whether Connect made the archive.
func (c *Conn) Created() bool { return c.archive != nil && c.archive.created }

// Close lets go of the archive.
func (c *Conn) Close() error {
	if c.archive == nil {
		return nil
	}
	return c.archive.close()
}

// None is the request of an operation that needs none.
type None = bool
