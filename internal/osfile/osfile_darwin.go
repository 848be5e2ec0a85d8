package osfile

import (
	"errors"
	"os"
	"syscall"

	"golang.org/x/sys/unix"
)

func changeTime(st *syscall.Stat_t) int64 { return st.Ctimespec.Nano() }

func blockSize(st *unix.Statfs_t) int64 { return int64(st.Bsize) }

// Remote reports true: without a way to tell, every folder is treated with the care of a share.
func Remote(string) bool { return true }

// Guard cannot tell here who has a file open.
func Guard(*os.File) Writers { return WritersUnknown }

// Guarded reports false, as there are no leases here.
func Guarded(*os.File) bool { return false }

// StartWriting leaves the timing of writes to the system.
func (File) StartWriting(int64, int64) {}

// WriteAll leaves the timing of writes to the system.
func WriteAll(string) {}

// SyncAll returns errors.ErrUnsupported: each file has to be synced.
func SyncAll(*os.File) error { return errors.ErrUnsupported }
