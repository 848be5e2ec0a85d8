package osfile

import (
	"bytes"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
	"testing"
	"testing/iotest"
)

func opened(t *testing.T, content []byte) (*Reader, string) {
	t.Helper()
	path := filepath.Join(t.TempDir(), "file")
	if err := os.WriteFile(path, content, 0o600); err != nil {
		t.Fatal(err)
	}
	r, err := OpenReader(path)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = r.Close() })
	return r, path
}

func TestReaderKeepsTheContractOfIO(t *testing.T) {
	for _, size := range []int{0, 1, 3, 513} {
		content := bytes.Repeat([]byte("abcdefg"), 100)[:size]
		r, _ := opened(t, content)
		if err := iotest.TestReader(r, content); err != nil || r.Size() != int64(size) {
			t.Errorf("%d bytes: size %d, %v", size, r.Size(), err)
		}
	}
}

func TestReaderSeesBytesAddedAfterItOpened(t *testing.T) {
	for _, buffer := range []int{2, 4, 64} {
		r, path := opened(t, []byte("1234"))
		if err := os.WriteFile(path, []byte("123456"), 0o600); err != nil {
			t.Fatal(err)
		}
		var got bytes.Buffer
		if _, err := io.CopyBuffer(struct{ io.Writer }{&got}, r, make([]byte, buffer)); err != nil || got.String() != "123456" {
			t.Errorf("with a buffer of %d: %q, %v", buffer, &got, err)
		}
	}
}

func TestReaderRefusesAllButRegularFiles(t *testing.T) {
	r, path := opened(t, []byte("x"))
	if err := errors.Join(os.Symlink(path, path+".link"), syscall.Mkfifo(path+".pipe", 0o600), r.Close()); err != nil {
		t.Fatal(err)
	}
	for name, want := range map[string]error{path + ".link": ErrNotRegular, path + ".pipe": ErrNotRegular, filepath.Dir(path): ErrNotRegular, path + ".absent": fs.ErrNotExist} {
		if _, err := OpenReader(name); !errors.Is(err, want) {
			t.Errorf("%s: %v, want %v", name, err, want)
		}
	}
	if _, err := r.Read(make([]byte, 1)); !errors.Is(err, syscall.EBADF) {
		t.Errorf("a read after Close: %v", err)
	}
}
