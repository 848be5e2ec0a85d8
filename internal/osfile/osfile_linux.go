package osfile

import (
	"errors"
	"io/fs"
	"os"
	"syscall"

	"golang.org/x/sys/unix"
)

func changeTime(st *syscall.Stat_t) int64 { return st.Ctim.Nano() }

func blockSize(st *unix.Statfs_t) int64 { return int64(st.Frsize) } //nolint:unconvert // narrower on some processors

// Remote reports whether path may be changed by another machine or through FUSE. The kernel
// neither announces such changes nor knows who has such a file open.
func Remote(path string) bool {
	var st unix.Statfs_t
	if unix.Statfs(path, &st) != nil {
		return true
	}
	switch uint32(st.Type) {
	case unix.NFS_SUPER_MAGIC, unix.SMB_SUPER_MAGIC, unix.SMB2_SUPER_MAGIC, unix.CIFS_SUPER_MAGIC,
		unix.FUSE_SUPER_MAGIC, unix.CEPH_SUPER_MAGIC, unix.V9FS_MAGIC, unix.AFS_SUPER_MAGIC, unix.OCFS2_SUPER_MAGIC:
		return true
	}
	return false
}

// Guard takes a read lease on f, which the kernel grants only while nobody has the file open for
// writing. Until f is closed, a program that opens it for writing waits, and [Guarded] turns
// false. A lease needs the file's owner or CAP_LEASE, and a local file system.
func Guard(f *os.File) Writers {
	if Remote(f.Name()) {
		return WritersUnknown
	}
	_, err := unix.FcntlInt(f.Fd(), unix.F_SETLEASE, unix.F_RDLCK)
	switch {
	case err == nil:
		return WritersNone
	case errors.Is(err, unix.EAGAIN):
		return WritersPresent
	}
	return WritersUnknown
}

// Guarded reports whether the lease that Guard took still stands unchallenged.
func Guarded(f *os.File) bool {
	lease, err := unix.FcntlInt(f.Fd(), unix.F_GETLEASE, 0)
	return err == nil && lease == unix.F_RDLCK
}

// StartWriting asks the kernel to start writing a range to disk, so that a later sync has less
// to wait for. It promises nothing.
func (f File) StartWriting(offset, length int64) {
	_ = unix.SyncFileRange(int(f.f.Fd()), offset, length, unix.SYNC_FILE_RANGE_WRITE)
}

// WriteAll writes out what is waiting on the file system of a folder, so that a later sync has less
// to wait for. It promises nothing. It opens the folder anew, so that the write errors which it
// drops still reach a [SyncAll].
func WriteAll(folder string) {
	if Remote(folder) {
		return
	}
	if dir, err := os.Open(folder); err == nil {
		_ = unix.Syncfs(int(dir.Fd()))
		_ = dir.Close()
	}
}

// SyncAll makes everything on the file system of the open folder durable in one call, and reports
// write errors that happened since the folder was opened. It returns errors.ErrUnsupported where
// that call gives no such promise.
func SyncAll(dir *os.File) error {
	if Remote(dir.Name()) {
		return errors.ErrUnsupported
	}
	return Do(Call{Op: OpSyncAll, Path: dir.Name()}, func() error {
		if err := unix.Syncfs(int(dir.Fd())); err != nil {
			return &fs.PathError{Op: "sync", Path: dir.Name(), Err: err}
		}
		return nil
	})
}
