package osfile

import (
	"errors"
	"io"
	"io/fs"
	"sync"
	"syscall"
)

// readFlags follow no symbolic link in the last place of a path, and do not wait on a pipe.
const readFlags = syscall.O_RDONLY | syscall.O_NOFOLLOW | syscall.O_NONBLOCK | syscall.O_NOCTTY

// A Reader is a regular file that is open for reading. A small file takes four system calls from
// open to close, against six with an os.File, and an audit is mostly that. Unlike an os.File it
// stays open until it is closed.
type Reader struct {
	path         string
	size, offset int64

	mu sync.RWMutex // keeps a read from meeting a descriptor that was closed and given out again
	fd int          // -1 once closed
}

// OpenReader is [Open] for a file that is only read.
func OpenReader(path string) (*Reader, error) {
	fd, err := uninterrupted(func() (int, error) { return syscall.Open(path, readFlags|syscall.O_CLOEXEC, 0) })
	if errors.Is(err, syscall.ELOOP) {
		err = ErrNotRegular
	}
	if err != nil {
		return nil, &fs.PathError{Op: "open", Path: path, Err: err}
	}
	var st syscall.Stat_t
	_, err = uninterrupted(func() (int, error) { return 0, syscall.Fstat(fd, &st) })
	if err == nil && st.Mode&syscall.S_IFMT != syscall.S_IFREG {
		err = ErrNotRegular
	}
	if err != nil {
		_ = syscall.Close(fd)
		return nil, &fs.PathError{Op: "open", Path: path, Err: err}
	}
	return &Reader{path: path, size: st.Size, fd: fd}, nil
}

func uninterrupted(call func() (int, error)) (int, error) {
	for {
		if n, err := call(); !errors.Is(err, syscall.EINTR) {
			return n, err
		}
	}
}

// Size returns the size that the file had when it was opened.
func (r *Reader) Size() int64 { return r.size }

// Read returns io.EOF with the last bytes if it asked for more and they end where the size says.
func (r *Reader) Read(p []byte) (int, error) {
	n, err := r.readOnce(p, r.offset)
	if r.offset += int64(n); err == nil && n < len(p) && r.offset == r.size {
		err = io.EOF
	}
	return n, err
}

// ReadAt implements io.ReaderAt.
func (r *Reader) ReadAt(p []byte, offset int64) (n int, err error) {
	for more := 0; n < len(p) && err == nil; n += more {
		more, err = r.readOnce(p[n:], offset+int64(n))
	}
	return n, err
}

func (r *Reader) readOnce(p []byte, offset int64) (int, error) {
	r.mu.RLock()
	defer r.mu.RUnlock()
	n, err := uninterrupted(func() (int, error) { return syscall.Pread(r.fd, p, offset) })
	switch {
	case err != nil:
		return 0, &fs.PathError{Op: "read", Path: r.path, Err: err}
	case n == 0 && len(p) > 0:
		return 0, io.EOF
	}
	return n, nil
}

// Close closes the file.
func (r *Reader) Close() error {
	r.mu.Lock()
	defer r.mu.Unlock()
	fd := r.fd
	r.fd = -1
	if err := syscall.Close(fd); err != nil {
		return &fs.PathError{Op: "close", Path: r.path, Err: err}
	}
	return nil
}
