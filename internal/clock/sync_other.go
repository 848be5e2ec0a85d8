//go:build !linux

package clock

// Unsynchronised is false where the kernel cannot be asked.
func Unsynchronised() bool { return false }
