package store

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path"
	"strconv"

	"example.com/archived/internal/osfile"
)

// DamagedDir holds the bytes that repairs have replaced.
const DamagedDir = "damaged"

// AsideDir returns the folder for what repairs found at a path. Its files are named 1, 2, …
func AsideDir(name string) string { return DamagedDir + "/" + name }

// DiskAt returns the files of a folder as they are. Without its lock they may only be read.
func DiskAt(root string) *Disk { return &Disk{root: root} }

// RemoveIndex deletes the index of an archive that nobody has open.
func RemoveIndex(dir string) error { return osfile.RemoveAll(dir + "/" + indexFile) }

// Restore implements Files.
func (d *Disk) Restore(name string, content io.Reader) (aside string, err error) {
	if !fs.ValidPath(name) || name == "." {
		return "", fmt.Errorf("%q is not a path inside the archive", name)
	}
	mode, folderMode := fs.FileMode(fileMode), fs.FileMode(dirMode)
	if path.Dir(name) == KeysDir {
		mode, folderMode = 0o600, 0o700
	} else if name == SettingsFile {
		mode = 0o640
	}
	staged := d.tempName("restore-")
	temp, err := osfile.Create(staged, mode)
	if err != nil {
		return "", err
	}
	defer func() { _ = osfile.RemoveAll(staged) }()
	_, err = io.Copy(temp, content)
	if err := errors.Join(err, temp.Sync(), temp.Close()); err != nil {
		return "", err
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	if aside, err = d.setAside(name); err != nil {
		return "", err
	}
	if err := osfile.MkdirAll(d.abs(path.Dir(name)), folderMode); err != nil {
		return aside, err
	}
	// An empty batch with the same folders makes Recover sync them, should this fail after the rename.
	// The file would look sound to the next repair, and a power cut would bring the damage back.
	unsynced := staged + committedSuffix
	if err := osfile.MkdirAll(path.Join(unsynced, path.Dir(name)), folderMode); err != nil {
		return aside, err
	}
	if err := osfile.Rename(staged, d.abs(name)); err != nil {
		return aside, err
	}
	return aside, d.publish(unsynced, true)
}

// setAside gives what is at a path a durable name below AsideDir.
func (d *Disk) setAside(name string) (string, error) {
	if _, err := os.Lstat(d.abs(name)); errors.Is(err, fs.ErrNotExist) {
		return "", nil
	}
	if err := osfile.MkdirAll(d.abs(AsideDir(name)), dirMode); err != nil {
		return "", err
	}
	for n := 1; ; n++ {
		aside := AsideDir(name) + "/" + strconv.Itoa(n)
		if _, err := os.Lstat(d.abs(aside)); err == nil {
			continue
		}
		// A second name leaves no moment at which the path is empty. A folder cannot have one,
		// and nor can anything on some file systems.
		if osfile.Link(d.abs(name), d.abs(aside)) != nil {
			if err := osfile.Rename(d.abs(name), d.abs(aside)); err != nil {
				return "", err
			}
		}
		return aside, d.syncAbove(aside)
	}
}

// syncAbove makes every folder on the way to a file durable.
func (d *Disk) syncAbove(name string) error {
	for name != "." {
		name = path.Dir(name)
		if err := osfile.Sync(d.abs(name)); err != nil {
			return err
		}
	}
	return nil
}
