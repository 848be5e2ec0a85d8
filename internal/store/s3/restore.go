package s3

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"strconv"
	"strings"

	"example.com/archived/internal/store"
)

// changes reports whether a file is one of the few that are given new content: those at the top,
// such as the settings, and the register of trust data. Of those the last commit counts.
func changes(path string) bool {
	return !strings.Contains(path, "/") || path == store.TrustDir+"/register.json"
}

// Restore implements [store.Files], with a new version. Other bytes than those first committed can
// take the place of a sound version only if that can be deleted.
func (b *Bucket) Restore(path string, content io.Reader) (aside string, err error) {
	batch, err := b.begin()
	if err != nil {
		return "", err
	}
	defer batch.Close()
	batch.repair = true
	e, err := b.catalog.entry(path)
	if err != nil {
		return "", err
	}
	old, found, err := b.choose(path, e, true)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return "", err
	}
	var locked error
	if found == sound {
		locked = b.checkUnlocked(path, old)
	} else if found == failing && b.isBroken(path, old) {
		b.broken.forget(stored{Path: path, Version: old})
		old = "" // nothing of it can be set aside, and it stays as a version
	}
	fresh, err := batch.fill(path, func(w io.Writer) error {
		_, err := io.Copy(w, content)
		return err
	})
	displace := found == sound && !changes(path) && fresh.SHA256 != e.SHA256
	switch {
	case err != nil:
		return "", err
	case old == "":
		return "", batch.Commit()
	case displace && locked != nil:
		return "", fmt.Errorf("%s is as it was first written, and cannot be given other bytes: %w", path, locked)
	}
	if aside, err = b.freeAside(path); err != nil {
		return "", err
	}
	if _, err := batch.fill(aside, func(w io.Writer) error { return b.copyVersion(w, path, old) }); err != nil {
		return "", err
	}
	if err := batch.Commit(); err != nil {
		return "", err
	}
	for _, version := range e.Versions {
		if displace && err == nil {
			err = b.deleteVersion(path, version)
		}
	}
	return aside, err
}

// fill uploads what write writes, and nothing if that fails.
func (b *batch) fill(path string, write func(io.Writer) error) (stored, error) {
	w, err := b.Create(path)
	if err != nil {
		return stored{}, err
	}
	if err := write(w); err != nil {
		return stored{}, err
	}
	if err := w.Close(); err != nil {
		return stored{}, err
	}
	err = b.Sync()
	return b.uploads[path].stored, err
}

func (b *Bucket) freeAside(path string) (string, error) {
	for n := 1; ; n++ {
		aside := store.AsideDir(path) + "/" + strconv.Itoa(n)
		if err := b.checkNew(aside); !errors.Is(err, fs.ErrExist) {
			return aside, err
		}
	}
}
