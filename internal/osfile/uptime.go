package osfile

import (
	"time"

	"golang.org/x/sys/unix"
)

// Uptime returns the time since the machine started, or zero if the system does not say. Nobody
// can set it, and unlike Go's monotonic time it includes suspend.
func Uptime() time.Duration {
	var t unix.Timespec
	if unix.ClockGettime(sinceBoot, &t) != nil {
		return 0
	}
	return time.Duration(t.Nano())
}
