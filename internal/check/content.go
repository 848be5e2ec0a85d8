package check

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"

	"example.com/archived/internal/pki/ltv"
	"example.com/archived/internal/pki/verdict"
)

// Limits on guessing which neighbour a detached signature covers. A file that the signature names,
// or that it is named after, is used whatever its size.
const (
	// maxListed is how many entries of the folder are looked at.
	maxListed = 10_000
	// maxGuesses and maxGuessBytes bound the files that are then hashed.
	maxGuesses    = 1_000
	maxGuessBytes = 1 << 30
)

// ContentFile offers the file at path as detached content.
func ContentFile(path string) (ltv.Content, error) {
	content := contentOf(os.OpenFile, path)
	r, err := content.Open()
	if err != nil {
		return ltv.Content{}, err
	}
	return content, r.Close()
}

type opener func(name string, flag int, perm fs.FileMode) (*os.File, error)

func contentOf(open opener, name string) ltv.Content {
	return ltv.Content{Name: filepath.ToSlash(name), Open: func() (io.ReadCloser, error) {
		f, _, err := openRegular(open, name)
		if err != nil {
			return nil, err
		}
		return f, nil
	}}
}

// openRegular refuses folders, devices and pipes, and does not wait for a pipe's writer.
func openRegular(open opener, name string) (*os.File, int64, error) {
	f, err := open(name, os.O_RDONLY|syscall.O_NONBLOCK, 0)
	if err != nil {
		return nil, 0, err
	}
	info, err := f.Stat()
	switch {
	case err != nil:
	case info.IsDir():
		err = fmt.Errorf("%s is a folder; name the files in it", name)
	case !info.Mode().IsRegular():
		err = fmt.Errorf("%s is not a regular file; save it to one first", name)
	default:
		return f, info.Size(), nil
	}
	f.Close()
	return nil, 0, err
}

// folder gives the neighbours of a file. No name, and no symbolic link, leads out of it.
type folder struct {
	root *os.Root
	file string
}

// newFolder returns nil if the folder of path cannot be opened; the file then has no neighbours.
func newFolder(path string) *folder {
	root, err := os.OpenRoot(filepath.Dir(path))
	if err != nil {
		return nil
	}
	return &folder{root, filepath.Base(path)}
}

func (f *folder) close() {
	if f != nil {
		f.root.Close()
	}
}

func (f *folder) has(name string) bool {
	info, err := f.root.Stat(name)
	return err == nil && info.Mode().IsRegular()
}

func (f *folder) content(name string) ltv.Content { return contentOf(f.root.OpenFile, name) }

// named returns the neighbour that a signature refers to by name.
func (f *folder) named(name string) (ltv.Content, bool) { return f.content(name), f.has(name) }

// guesses lists the neighbours, first those whose name starts like the signature's and then the
// smallest. complete is false if the limits left some out.
func (f *folder) guesses() (guesses []ltv.Content, complete bool) {
	// a.pdf.p7s is taken to be about a.pdf, so that a changed a.pdf is reported as changed.
	document := strings.TrimSuffix(f.file, filepath.Ext(f.file))
	if document != f.file && f.has(document) {
		guesses = append(guesses, f.content(document))
	}
	files, complete := f.list()
	stem, _, _ := strings.Cut(f.file, ".")
	rank := func(file fs.FileInfo) int {
		if strings.HasPrefix(file.Name(), stem) {
			return 0
		}
		return 1
	}
	slices.SortFunc(files, func(a, b fs.FileInfo) int {
		return cmp.Or(rank(a)-rank(b), cmp.Compare(a.Size(), b.Size()), strings.Compare(a.Name(), b.Name()))
	})
	room := int64(maxGuessBytes)
	for _, file := range files {
		switch {
		case file.Name() == f.file || file.Name() == document:
		case file.Size() > room || len(guesses) == maxGuesses:
			complete = false
		default:
			guess := f.content(file.Name())
			guess.Guess, room = true, room-file.Size()
			guesses = append(guesses, guess)
		}
	}
	return guesses, complete
}

func (f *folder) list() (files []fs.FileInfo, complete bool) {
	dir, err := f.root.Open(".")
	if err != nil {
		return nil, false
	}
	defer dir.Close()
	names, _ := dir.Readdirnames(maxListed) // what could be listed is still worth trying
	for _, name := range names {
		if info, err := f.root.Stat(name); err == nil && info.Mode().IsRegular() {
			files = append(files, info)
		}
	}
	return files, len(names) < maxListed
}

// verifyWithNeighbours lists the folder only if content turns out to be missing.
func (in *input) verifyWithNeighbours(ctx context.Context, verify verifier, o ltv.Options) (verdict.Report, error) {
	look := in.folder != nil && len(o.Content) == 0
	if look {
		o.Beside = in.folder.named
	}
	report, err := verify(ctx, in.r, in.size, o)
	if err != nil || !look || !report.Has("content-missing") {
		return report, err
	}
	var complete bool
	if o.Content, complete = in.folder.guesses(); len(o.Content) > 0 {
		report, err = verify(ctx, in.r, in.size, o)
	}
	if !complete && report.Has("content-missing") {
		report.Note("search-incomplete", "the folder is too large for every file in it to be tried; name the signed file with --content")
	}
	return report, err
}

// ContentBeside returns the neighbours of the file at path that [File] would use as its detached
// content. They can be opened, as *os.File, until done is called.
func ContentBeside(ctx context.Context, path string) (content []ltv.Content, done func()) {
	in, done, err := open(path)
	if err != nil {
		return nil, func() {}
	}
	if in.folder == nil {
		return nil, done
	}
	var o Options
	o.Beside = func(name string) (ltv.Content, bool) {
		c, ok := in.folder.named(name)
		if ok && !slices.ContainsFunc(content, func(other ltv.Content) bool { return other.Name == c.Name }) {
			content = append(content, c)
		}
		return c, ok
	}
	if Reader(ctx, path, in.r, in.size, o).Has("content-missing") {
		guesses, _ := in.folder.guesses()
		content = append(content, guesses...)
	}
	return content, done
}
