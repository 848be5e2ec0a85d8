package store

import (
	"errors"
	"os"
	"path/filepath"
	"syscall"
)

// ErrLocked is the cause when another process has the archive open.
var ErrLocked = errors.New("another archived process is using the archive")

// Lock takes the archive for this process until the returned file is closed or the process ends.
// It locks the folder itself, so no file can be deleted to get round it.
func Lock(dir string) (*os.File, error) {
	f, err := os.Open(filepath.Clean(dir))
	if err != nil {
		return nil, err
	}
	if err := syscall.Flock(int(f.Fd()), syscall.LOCK_EX|syscall.LOCK_NB); err != nil {
		_ = f.Close()
		if errors.Is(err, syscall.EWOULDBLOCK) {
			return nil, ErrLocked
		}
		return nil, &os.PathError{Op: "lock", Path: dir, Err: err}
	}
	return f, nil
}

// Unlock lets go of the archive before the file that Lock returned is closed.
func Unlock(lock *os.File) error { return syscall.Flock(int(lock.Fd()), syscall.LOCK_UN) }

// Detach turns an archive that nothing uses yet into one that is open for reading alone, and can
// do without the lock. What others write from then on may not show in it.
func (s *Store) Detach(cause error) error {
	if s.unwritable != nil {
		return nil
	}
	s.unwritable = cause
	_, err := s.loadElsewhere()
	return err
}
