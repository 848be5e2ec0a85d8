package clock

import "golang.org/x/sys/unix"

// Unsynchronised reports whether the kernel says that no time service keeps the clock right. Where
// it may not be asked, it says nothing.
func Unsynchronised() bool {
	state, err := unix.Adjtimex(&unix.Timex{}) // without a mode it only reads
	return err == nil && state == unix.TIME_ERROR
}
