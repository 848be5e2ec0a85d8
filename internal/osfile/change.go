package osfile

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"sync/atomic"
	"syscall"
)

// Every change that durability rests on goes through the functions of this file. They name the
// disk when it is full or read-only, and they are where tests make a disk fail.

// Op is a kind of call to the file system.
type Op string

// The calls that an [Interceptor] sees.
const (
	OpCreate  Op = "create"
	OpWrite   Op = "write"
	OpMkdir   Op = "mkdir"
	OpRename  Op = "rename"
	OpLink    Op = "link"
	OpRemove  Op = "remove"
	OpSync    Op = "sync"
	OpSyncAll Op = "syncfs"
	// OpCommit is a transaction of a database that makes its own file durable.
	OpCommit Op = "commit"
	// OpSpace changes nothing: it asks for a disk's [Space].
	OpSpace Op = "statfs"
)

// Call is one call to the file system.
type Call struct {
	Op   Op
	Path string
	// To is the new name of OpRename and OpLink, Data what OpWrite appends, and Space the answer
	// to OpSpace.
	To    string
	Data  []byte
	Space *Space
}

// An Interceptor stands between the program and the disk. do makes the call.
type Interceptor func(call Call, do func() error) error

var interceptor atomic.Pointer[Interceptor]

// Intercept sends all later calls of this process through i. It is for tests.
func Intercept(i Interceptor) { interceptor.Store(&i) }

// Do makes a call that this package has no function for.
func Do(call Call, do func() error) error {
	if i := interceptor.Load(); i != nil {
		return Blame(call.Path, (*i)(call, do))
	}
	return Blame(call.Path, do())
}

// File is a new file, open for writing.
type File struct{ f *os.File }

// Create makes a new file. It saves the four system calls with which os.OpenFile finds out that a
// disk file cannot be polled.
func Create(path string, mode fs.FileMode) (File, error) {
	var f *os.File
	err := Do(Call{Op: OpCreate, Path: path}, func() error {
		for {
			fd, err := syscall.Open(path, syscall.O_WRONLY|syscall.O_CREAT|syscall.O_EXCL|syscall.O_CLOEXEC, uint32(mode))
			if err == nil {
				f = os.NewFile(uintptr(fd), path)
				return nil
			}
			if !errors.Is(err, syscall.EINTR) {
				return &fs.PathError{Op: "create", Path: path, Err: err}
			}
		}
	})
	return File{f}, err
}

func (f File) Write(p []byte) (n int, err error) {
	err = Do(Call{Op: OpWrite, Path: f.f.Name(), Data: p}, func() (err error) {
		n, err = f.f.Write(p)
		return err
	})
	return n, err
}

// Sync makes the content durable, but not the name.
func (f File) Sync() error { return Do(Call{Op: OpSync, Path: f.f.Name()}, f.f.Sync) }

// Close may be the first to say that a network share is full.
func (f File) Close() error { return Blame(f.f.Name(), f.f.Close()) }

// Mkdir is os.Mkdir.
func Mkdir(path string, mode fs.FileMode) error {
	return Do(Call{Op: OpMkdir, Path: path}, func() error { return os.Mkdir(path, mode) })
}

// MkdirAll is os.MkdirAll.
func MkdirAll(path string, mode fs.FileMode) error {
	info, err := os.Stat(path)
	if err == nil && info.IsDir() {
		return nil
	}
	if parent := filepath.Dir(filepath.Clean(path)); errors.Is(err, fs.ErrNotExist) && parent != path {
		if err := MkdirAll(parent, mode); err != nil {
			return err
		}
	}
	if err = Mkdir(path, mode); errors.Is(err, fs.ErrExist) {
		if info, _ := os.Stat(path); info != nil && info.IsDir() {
			return nil
		}
	}
	return err
}

// Rename is os.Rename.
func Rename(from, to string) error {
	return Do(Call{Op: OpRename, Path: from, To: to}, func() error { return os.Rename(from, to) })
}

// Link is os.Link.
func Link(from, to string) error {
	return Do(Call{Op: OpLink, Path: from, To: to}, func() error { return os.Link(from, to) })
}

// Remove is os.Remove.
func Remove(path string) error {
	return Do(Call{Op: OpRemove, Path: path}, func() error { return os.Remove(path) })
}

// RemoveAll is os.RemoveAll.
func RemoveAll(path string) error {
	if _, err := os.Lstat(path); errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	return Do(Call{Op: OpRemove, Path: path}, func() error { return os.RemoveAll(path) })
}

// RenameIn renames a file inside a folder that others can change.
func RenameIn(root *os.Root, from, to string) error {
	call := Call{Op: OpRename, Path: filepath.Join(root.Name(), from), To: filepath.Join(root.Name(), to)}
	return Do(call, func() error { return root.Rename(from, to) })
}

// RemoveIn removes a file inside a folder that others can change.
func RemoveIn(root *os.Root, name string) error {
	return Do(Call{Op: OpRemove, Path: filepath.Join(root.Name(), name)}, func() error { return root.Remove(name) })
}

// Sync makes a file's content, or a folder's entries, durable.
func Sync(path string) error {
	f, err := os.Open(path)
	if err != nil {
		return err
	}
	return errors.Join(File{f}.Sync(), f.Close())
}

// SyncUp makes a folder's entries durable, and the way to it from the top of its file system. It
// stops at a folder above that is closed to this user, who cannot have made it.
func SyncUp(dir string) error {
	if err := Sync(dir); err != nil {
		return err
	}
	dir, err := filepath.Abs(dir)
	for ; err == nil && dir != "/" && sameDevice(dir, filepath.Dir(dir)); dir = filepath.Dir(dir) {
		if err = Sync(filepath.Dir(dir)); errors.Is(err, fs.ErrPermission) || errors.Is(err, syscall.EROFS) {
			return nil
		}
	}
	return err
}

// WriteDurably makes or replaces a file. It returns only once that would survive a power cut, and
// never leaves part of it under its name. It goes through path+".new", so one caller writes at a time.
func WriteDurably(path string, data []byte, mode fs.FileMode) error {
	temp := path + ".new"
	_ = RemoveAll(temp) // left by a crash; if it stays, Create says so
	f, err := Create(temp, mode)
	if err != nil {
		return err
	}
	if _, err = f.Write(data); err == nil {
		err = f.Sync()
	}
	if err = errors.Join(err, f.Close()); err == nil {
		err = Rename(temp, path)
	}
	if err != nil {
		_ = Remove(temp)
		return err
	}
	return Sync(filepath.Dir(path))
}
