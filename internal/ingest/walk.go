package ingest

import (
	"errors"
	"io/fs"
	"iter"
	"os"
	"path"
)

// Found is an entry of a folder tree other than a folder that could be read.
type Found struct {
	// Name is the "/"-separated path below the root.
	Name string
	// Info describes a regular file. For anything else it is nil, and Err says what is there.
	Info fs.FileInfo
	Err  error
}

// Causes for which an entry is passed over.
var (
	ErrSymlink = errors.New("it is a symbolic link, and links are not followed")
	ErrSpecial = errors.New("it is a pipe, socket or device")
)

// Walk yields what is at or below the name start in the folder root, in the order of the names;
// "." is the root itself. It follows no link below the root. It calls enter before it reads a
// folder, and leaves the folder out if that returns false. What vanishes meanwhile is not yielded.
func Walk(root, start string, enter func(name string, info fs.FileInfo) bool) iter.Seq[Found] {
	return func(yield func(Found) bool) {
		var visit func(name string) bool
		visit = func(name string) bool {
			info, err := os.Lstat(root + "/" + name)
			switch {
			case errors.Is(err, fs.ErrNotExist) && name != ".":
				return true
			case err != nil:
				return yield(Found{Name: name, Err: err})
			case info.Mode().IsRegular():
				return yield(Found{Name: name, Info: info})
			case info.Mode()&fs.ModeSymlink != 0:
				return yield(Found{Name: name, Err: ErrSymlink})
			case !info.IsDir():
				return yield(Found{Name: name, Err: ErrSpecial})
			case !enter(name, info):
				return true
			}
			entries, err := os.ReadDir(root + "/" + name)
			for _, e := range entries {
				if !visit(path.Join(name, e.Name())) {
					return false
				}
			}
			return err == nil || errors.Is(err, fs.ErrNotExist) || yield(Found{Name: name, Err: err})
		}
		visit(start)
	}
}
