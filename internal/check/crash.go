package check

import (
	"errors"
	"fmt"

	"example.com/archived/internal/parallel"
)

// CodeCrashed is the reason given for a file that made the program fail.
const CodeCrashed = "internal-error"

// errCrashed wraps a panic, which is always a fault of ours and says nothing about the file.
var errCrashed = errors.New("archived failed while reading this file, which is a fault in the program")

func crashed(cause any) error {
	if p, ok := cause.(*parallel.Panic); ok {
		cause = p.Cause
	}
	return fmt.Errorf("%w: %v", errCrashed, cause)
}

// Crashed returns the report on a file that made the program fail outside this package.
func Crashed(name string, cause any) Report {
	r := doubtful(CodeCrashed, crashed(cause).Error())
	r.File, r.Kind = name, KindUnknown
	return r
}
