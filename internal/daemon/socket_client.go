package daemon

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
)

func dial(dir string) (conn *net.UnixConn, err error) {
	err = withSocketPath(dir, func(path string) error {
		conn, err = net.DialUnix("unix", nil, &net.UnixAddr{Name: path})
		return err
	})
	return conn, err
}

func serviceAnswers(dir string) (bool, error) {
	conn, err := dial(dir)
	if errors.Is(err, fs.ErrPermission) {
		return false, usage("%s is in use by the service, and its control socket is closed to this user; run the command as the archive's owner", dir)
	}
	if err != nil {
		return false, nil //nolint:nilerr // nobody listens, which is the answer
	}
	return true, conn.Close()
}

func callService(ctx context.Context, dir string, c call, caller Caller) ([]byte, error) {
	conn, err := dial(dir)
	if err != nil {
		return nil, fmt.Errorf("the service no longer answers; run the command again: %w", err)
	}
	defer conn.Close()
	// Hanging up is what tells the service to stop.
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()

	w := newWire(conn)
	c.WantsProgress, c.TakesOutput = caller.Progress != nil, caller.Output != nil
	c.Sudo = sudoUser()
	err = w.send(c, nil)
	for err == nil {
		var m message
		switch err = w.dec.Decode(&m); {
		case err != nil:
		case m.Done && m.Usage:
			return nil, &UsageError{errors.New(m.Error)}
		case m.Done && m.Error != "":
			return nil, errors.New(m.Error)
		case m.Done:
			return m.Result, nil
		case m.Progress != nil && c.WantsProgress:
			caller.Progress(*m.Progress)
		case m.Warning != "" && caller.Warn != nil:
			caller.Warn(m.Warning)
		case m.Output != nil && c.TakesOutput:
			if _, err := caller.Output.Write(m.Output); err != nil {
				return nil, err
			}
		case m.Open != "":
			err = answerOpen(w, caller, m.Open)
		}
	}
	if ctx.Err() != nil {
		return nil, ctx.Err()
	}
	return nil, fmt.Errorf("the service stopped before it answered; run the command again: %w", err)
}

func answerOpen(w *wire, caller Caller, path string) error {
	var f *os.File
	err := fs.ErrPermission
	if caller.Open != nil {
		f, _, err = caller.Open(path)
	}
	if err != nil {
		if inPath, ok := errors.AsType[*fs.PathError](err); ok {
			err = inPath.Err
		}
		return w.send(opened{Error: err.Error(), Missing: errors.Is(err, fs.ErrNotExist)}, nil)
	}
	defer f.Close()
	return w.send(opened{}, f)
}
