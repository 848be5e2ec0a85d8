// Real signatures use RSA keys under 1024 bits and negative serial numbers. These settings let
// them be read; the algorithm calendar decides what they are worth.
//go:debug rsa1024min=0
//go:debug x509negativeserial=1

// Command archived keeps documents and their signatures provable for decades. It has the flags and
// the output, a file for each command; the work is done in package daemon. Start with root.go.
package main

import (
	"context"
	"crypto/fips140"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"syscall"
	_ "time/tzdata" // cron schedules may name a zone on a machine without zone files

	"example.com/archived/internal/daemon"
	"example.com/archived/internal/textfile"
)

// Exit codes. They are a public interface.
const (
	exitOK            = 0
	exitFailed        = 1 // invalid, damage found, or the work failed
	exitUsage         = 2 // wrong usage or unreadable input
	exitIndeterminate = 3
)

// exitError ends the program with a given code. Without a cause it prints nothing, because the
// command has already said why.
type exitError struct {
	code  int
	cause error
}

func (e *exitError) Error() string {
	if e.cause == nil {
		return fmt.Sprintf("exit status %d", e.code)
	}
	return e.cause.Error()
}

func (e *exitError) Unwrap() error { return e.cause }

// exitWith turns an exit code into a command's result.
func exitWith(code int) error {
	if code == exitOK {
		return nil
	}
	return &exitError{code: code}
}

// usageError reports wrong usage or unreadable input.
func usageError(format string, args ...any) error {
	return &exitError{code: exitUsage, cause: fmt.Errorf(format, args...)}
}

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // a second signal ends the process at once
	code := run(ctx, os.Args[1:], os.Stdout, os.Stderr)
	stop()
	os.Exit(code)
}

func run(ctx context.Context, args []string, stdout, stderr io.Writer) int {
	if fips140.Enforced() {
		fmt.Fprintln(stderr, "archived: GODEBUG=fips140=only forbids the old algorithms that archived must verify; unset it")
		return exitUsage
	}
	app := &app{stdout: stdout, stderr: stderr}
	root := app.rootCommand()
	root.SetArgs(args)
	err := root.ExecuteContext(ctx)
	if err == nil {
		return exitOK
	}
	var exit *exitError
	switch {
	case errors.As(err, &exit):
	case errors.As(err, new(*daemon.UsageError)):
		exit = &exitError{code: exitUsage, cause: err}
	case ctx.Err() != nil:
		exit = &exitError{code: exitFailed, cause: errors.New("interrupted; what was finished is kept, and the command can be run again")}
	case app.started:
		exit = &exitError{code: exitFailed, cause: err}
	default:
		exit = &exitError{code: exitUsage, cause: fmt.Errorf("%w (see archived --help)", err)}
	}
	if exit.cause != nil {
		fmt.Fprintln(stderr, "archived:", textfile.Printable(exit.cause.Error()))
	}
	return exit.code
}
