package osfile

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"

	"golang.org/x/sys/unix"
)

// Space is the state of the disk that holds a folder.
type Space struct {
	// Free is what a user other than root can still write; it is 0 if no file can be made. Total is
	// 0 if the file system does not tell.
	Free, Total int64
	// Refusal is why this process cannot write into the folder, however much is free.
	Refusal error
}

// SpaceOf returns the state of the disk that holds a folder.
func SpaceOf(dir string) (space Space, err error) {
	err = Do(Call{Op: OpSpace, Path: dir, Space: &space}, func() error {
		var st unix.Statfs_t
		if err := unix.Statfs(dir, &st); err != nil {
			return &fs.PathError{Op: "statfs", Path: dir, Err: err}
		}
		space.Total = int64(st.Blocks) * blockSize(&st)
		if st.Files == 0 || st.Ffree > 0 {
			space.Free = int64(st.Bavail) * blockSize(&st)
		}
		if err := unix.Faccessat(unix.AT_FDCWD, dir, unix.W_OK, unix.AT_EACCESS); errors.Is(err, unix.EROFS) || errors.Is(err, fs.ErrPermission) {
			space.Refusal = err
		}
		return nil
	})
	if errors.Is(space.Refusal, fs.ErrPermission) {
		space.Refusal = fmt.Errorf("the folder %s is read-only for this user (%w)", dir, space.Refusal)
	}
	space.Refusal = Blame(dir, space.Refusal)
	return space, err
}

// DiskError is a write that failed because a whole disk is full or read-only. It leaves the file
// out, so that it reads the same at every try.
type DiskError struct {
	// Disk is where the file system is mounted.
	Disk string
	Err  syscall.Errno
}

func (e *DiskError) Error() string {
	state := "full"
	if e.Err == syscall.EROFS {
		state = "read-only"
	}
	return fmt.Sprintf("the disk at %s is %s (%v)", e.Disk, state, e.Err)
}

func (e *DiskError) Unwrap() error { return e.Err }

// Blame turns the error of a write at path into a [DiskError], if it is one.
func Blame(path string, err error) error {
	if err == nil {
		return nil
	}
	errno, _ := errors.AsType[syscall.Errno](err)
	if _, named := errors.AsType[*DiskError](err); named || errno != syscall.ENOSPC && errno != syscall.EDQUOT && errno != syscall.EROFS {
		return err
	}
	return &DiskError{MountPoint(path), errno}
}

// MountPoint returns the top folder of the file system that holds path, or would hold it.
func MountPoint(path string) string {
	path, _ = filepath.Abs(path)
	for {
		if resolved, err := filepath.EvalSymlinks(path); err == nil {
			path = resolved
			break
		} else if path == "/" || path == "." {
			return path
		}
		path = filepath.Dir(path)
	}
	for path != "/" && sameDevice(path, filepath.Dir(path)) {
		path = filepath.Dir(path)
	}
	return path
}

func sameDevice(a, b string) bool {
	infoA, errA := os.Stat(a)
	infoB, errB := os.Stat(b)
	return errA == nil && errB == nil && infoA.Sys().(*syscall.Stat_t).Dev == infoB.Sys().(*syscall.Stat_t).Dev
}
