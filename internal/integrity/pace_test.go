package integrity

import (
	"bytes"
	"io"
	"runtime"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"example.com/archived/internal/pki"
	"example.com/archived/internal/store"
)

type slowFile struct {
	io.Reader
	size   int64
	closed func()
}

func (f slowFile) Size() int64 { return f.size }

func (f slowFile) Close() error {
	time.Sleep(time.Second)
	f.closed()
	return nil
}

func TestOnlySmallFilesAreReadManyAtATime(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(2))
	for size, want := range map[int64]int{largeFile - 1: smallAtOnce, largeFile: 2} {
		synctest.Test(t, func(t *testing.T) {
			var mu sync.Mutex
			open, most := 0, 0
			count := func(step int) {
				mu.Lock()
				defer mu.Unlock()
				open += step
				most = max(most, open)
			}
			r := Reader{Open: func(string) (io.ReadCloser, error) {
				count(1)
				return slowFile{bytes.NewReader(nil), size, func() { count(-1) }}, nil
			}}
			read := func(int) Read { return Read{Entry: Entry{Digest: store.DigestOf(pki.SHA256, nil)}} }
			if err := r.CheckAll(t.Context(), 100, read, func(int, store.Digest, Fault) {}); err != nil || most != want {
				t.Errorf("files of %d bytes: %d at a time, want %d; %v", size, most, want, err)
			}
		})
	}
}
