// Package osfile holds what the os package lacks for handling other people's files safely:
// opening without following or blocking, telling that a file changed, and knowing whether
// somebody still writes to it. It also has the calls that change a disk durably. Start with [Open]
// to read and [WriteDurably] to write.
package osfile

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"syscall"
)

// ErrNotRegular is the cause when a path names a link, folder, pipe, socket or device.
var ErrNotRegular = errors.New("not a regular file")

// Stamp tells one state of a file from the next. The change time cannot be set by programs, so
// it also shows a write that put the modification time back.
type Stamp struct {
	Size     int64
	Modified int64 // nanoseconds since 1970
	Changed  int64
	Inode    uint64
}

// StampOf returns the stamp of a file that the os package described.
func StampOf(info fs.FileInfo) Stamp {
	st := info.Sys().(*syscall.Stat_t)
	return Stamp{Size: info.Size(), Modified: info.ModTime().UnixNano(), Changed: changeTime(st), Inode: st.Ino}
}

// Owner returns the user id that owns a file.
func Owner(info fs.FileInfo) int { return int(info.Sys().(*syscall.Stat_t).Uid) }

// Open opens a regular file for reading. It does not follow a symbolic link in the last place of
// the path, and it does not wait on a pipe.
func Open(path string) (*os.File, fs.FileInfo, error) {
	return open(os.OpenFile, path)
}

// ReadAtMost is os.ReadFile for the first n bytes. Ask for one more than is allowed to learn that
// a file is too large.
func ReadAtMost(path string, n int64) ([]byte, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	return io.ReadAll(io.LimitReader(f, n))
}

// OpenIn is Open for a folder that others can change: whatever links they put into it meanwhile,
// the file is inside the root.
func OpenIn(root *os.Root, name string) (*os.File, fs.FileInfo, error) {
	return open(root.OpenFile, name)
}

func open(openFile func(string, int, fs.FileMode) (*os.File, error), path string) (*os.File, fs.FileInfo, error) {
	f, err := openFile(path, os.O_RDONLY|syscall.O_NOFOLLOW|syscall.O_NONBLOCK|syscall.O_NOCTTY, 0)
	if errors.Is(err, syscall.ELOOP) {
		err = &fs.PathError{Op: "open", Path: path, Err: ErrNotRegular}
	}
	if err != nil {
		return nil, nil, err
	}
	info, err := f.Stat()
	if err == nil && !info.Mode().IsRegular() {
		err = &fs.PathError{Op: "open", Path: path, Err: ErrNotRegular}
	}
	if err != nil {
		_ = f.Close()
		return nil, nil, err
	}
	return f, info, nil
}

// Writers is what is known about programs that have a file open for writing.
type Writers uint8

// The answers of [Guard].
const (
	WritersUnknown Writers = iota
	WritersNone
	WritersPresent
)
