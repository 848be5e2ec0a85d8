package main

import (
	"crypto/rand"
	"errors"
	"io"
	"os"
	"path/filepath"
	"strings"

	"example.com/archived/internal/ingest"
	"example.com/archived/internal/osfile"
	"example.com/archived/internal/store"
)

// writeOutput makes the file at path appear whole or not at all.
func (a *app) writeOutput(path string, write func(io.Writer) error) error {
	if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() {
		return usageError("--out %s: it exists and is not a regular file", path)
	}
	if a.insideArchive(path) {
		return usageError("--out %s: it lies inside the archive, whose files are never overwritten", path)
	}
	temp, err := os.OpenFile(filepath.Join(filepath.Dir(path), ".archived-"+rand.Text()), os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o666)
	if err != nil {
		return usageError("--out %s: %s", path, ingest.Cause(osfile.Blame(filepath.Dir(path), err)))
	}
	if err = write(temp); err == nil {
		err = temp.Sync()
	}
	if closeErr := temp.Close(); err == nil {
		err = closeErr
	}
	if err == nil {
		err = os.Rename(temp.Name(), path)
	}
	if err != nil {
		_ = os.Remove(temp.Name())
		if inPath, ok := errors.AsType[*os.PathError](err); ok && inPath.Path == temp.Name() {
			inPath.Path, inPath.Err = path, osfile.Blame(filepath.Dir(path), inPath.Err)
		}
	}
	return err
}

// insideArchive reports whether writing at path could replace one of the archive's own files.
func (a *app) insideArchive(path string) bool {
	resolve := func(dir string) string {
		dir, _ = filepath.Abs(dir)
		dir, _ = filepath.EvalSymlinks(dir)
		return dir
	}
	rel, err := filepath.Rel(resolve(a.archiveDir), filepath.Join(resolve(filepath.Dir(path)), filepath.Base(path)))
	top, _, _ := strings.Cut(rel, "/")
	return err == nil && store.Reserved(top)
}
