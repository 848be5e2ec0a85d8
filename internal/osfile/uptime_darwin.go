package osfile

import "golang.org/x/sys/unix"

// Unlike its namesake on Linux, this clock runs on while the machine sleeps.
const sinceBoot = unix.CLOCK_MONOTONIC
