package replica

import (
	"context"
	"errors"
	"io"
	"io/fs"
	"sync"

	"example.com/archived/internal/store"
)

// A recovery follows the journal, and takes only sound files. A replica may be the last copy there
// is, so this file then takes all the rest as it is: what a lost segment had recorded, and what is
// damaged in every replica. An audit judges those like any other file.

// salvage returns how many files it has copied from below some folders.
func (s *Set) salvage(ctx context.Context, dirs ...string) (copied int, _ error) {
	for _, r := range s.Replicas {
		v, err := s.look(ctx, r)
		if err != nil {
			return copied, err
		}
		for _, dir := range dirs {
			n, err := s.salvageDir(ctx, v, dir)
			if copied += n; err != nil {
				return copied, err
			}
		}
	}
	return copied, nil
}

func (s *Set) salvageDir(ctx context.Context, from store.Files, dir string) (copied int, _ error) {
	var lacking []string
	for path, err := range from.List(dir) {
		if ends(err) {
			return copied, err
		} else if err != nil {
			continue // the audit misses what was in that folder
		}
		wanted, err := s.lacks(path)
		if wanted {
			lacking = append(lacking, path)
		}
		if err == nil && len(lacking) == stepFiles {
			var n int
			n, err = s.copyAsIs(ctx, from, lacking)
			copied, lacking = copied+n, nil
		}
		if err != nil {
			return copied, err
		}
	}
	n, err := s.copyAsIs(ctx, from, lacking)
	return copied + n, err
}

// lacks reports whether the archive has no such file, and has not disposed of it.
func (s *Set) lacks(path string) (bool, error) {
	if there, err := exists(s.Store, path); there || err != nil || !fs.ValidPath(path) {
		return false, err
	}
	return store.Read(s.Store, func(tx *store.Tx) bool { return !tx.DisposedPath(path) })
}

// copyAsIs leaves out the files that cannot be read.
func (s *Set) copyAsIs(ctx context.Context, from store.Files, paths []string) (copied int, _ error) {
	if len(paths) == 0 {
		return 0, ctx.Err()
	}
	begin := sync.OnceValues(s.Store.Begin)
	batch, err := begin()
	if err != nil {
		return 0, err
	}
	defer batch.Close()
	for _, path := range paths {
		err := s.stream(ctx, from, path, nil, func(content io.Reader) error { return put(ctx, begin, path, content) })
		if err == nil {
			copied++
		} else if _, unreadable := errors.AsType[readError](err); !unreadable || ends(err) {
			return 0, err
		}
	}
	if copied == 0 {
		return 0, nil
	}
	return copied, batch.Commit()
}
