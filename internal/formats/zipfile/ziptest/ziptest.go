// Package ziptest builds and unpacks ZIP files for tests, with archive/zip alone. Start with [Files].
package ziptest

import (
	"archive/zip"
	"bytes"
	"errors"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"testing"

	"example.com/archived/internal/testenv"
)

// File is one entry. Its Name is stored byte for byte, and not marked as UTF-8.
type File struct {
	Name string
	Data []byte
}

// Files are the entries of a ZIP file, in order.
type Files []File

// Text returns an entry with this text.
func Text(name, text string) File { return File{name, []byte(text)} }

// Zip packs the files.
func (files Files) Zip(t testing.TB) []byte {
	t.Helper()
	var out bytes.Buffer
	w := zip.NewWriter(&out)
	for _, f := range files {
		entry, err := w.CreateHeader(&zip.FileHeader{Name: f.Name, Method: zip.Deflate, NonUTF8: true})
		if err == nil {
			_, err = entry.Write(f.Data)
		}
		if err != nil {
			t.Fatal(err)
		}
	}
	if err := w.Close(); err != nil {
		t.Fatal(err)
	}
	return out.Bytes()
}

// Get returns the bytes of the entry with this name, or nil.
func (files Files) Get(name string) []byte {
	if i := slices.IndexFunc(files, func(f File) bool { return f.Name == name }); i >= 0 {
		return files[i].Data
	}
	return nil
}

// Without returns a copy that lacks the entry with this name.
func (files Files) Without(name string) Files {
	return slices.DeleteFunc(slices.Clone(files), func(f File) bool { return f.Name == name })
}

// With returns a copy that has f, in place of any entry of its name.
func (files Files) With(f File) Files { return append(files.Without(f.Name), f) }

// Unzip unpacks a ZIP file.
func Unzip(t testing.TB, data []byte) (files Files) {
	t.Helper()
	r, err := zip.NewReader(bytes.NewReader(data), int64(len(data)))
	if err != nil && !errors.Is(err, zip.ErrInsecurePath) {
		t.Fatal(err)
	}
	for _, f := range r.File {
		entry, err := f.Open()
		if err != nil {
			t.Fatal(err)
		}
		content, err := io.ReadAll(entry)
		if err != nil {
			t.Fatal(err)
		}
		files = append(files, File{f.Name, content})
	}
	return files
}

// InfoZIP has `unzip -t` test a ZIP file, in a subtest that is skipped without that program.
func InfoZIP(t *testing.T, data []byte) {
	t.Helper()
	t.Run("unzip", func(t *testing.T) {
		unzip, path := testenv.Program(t, "unzip"), filepath.Join(t.TempDir(), "a.zip")
		if err := os.WriteFile(path, data, 0o600); err != nil {
			t.Fatal(err)
		}
		if out, err := exec.Command(unzip, "-t", path).CombinedOutput(); err != nil {
			t.Errorf("unzip -t: %v\n%s", err, out)
		}
	})
}
