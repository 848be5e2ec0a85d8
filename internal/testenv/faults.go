package testenv

import "os"

// AllFaults reports whether ARCHIVED_FAULTS=all asks the fault tests for every case, and not a sample.
func AllFaults() bool { return os.Getenv("ARCHIVED_FAULTS") == "all" }

// Faults returns how many cases a fault test tries.
func Faults(sample, all int) int {
	if AllFaults() {
		return all
	}
	return sample
}
