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
	wait   time.Duration
	closed func()
}

func (f slowFile) Size() int64 { return f.size }

func (f slowFile) Close() error {
	time.Sleep(f.wait)
	f.closed()
	return nil
}

func TestOnlySmallAndSlowFilesAreReadManyAtATime(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(2))
	for _, c := range []struct {
		size int64
		wait time.Duration
		want int
	}{{largeFile - 1, 2 * slowRead, waitingAtOnce}, {largeFile, 2 * slowRead, 2}, {1, slowRead / 2, 2}} {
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
				return slowFile{bytes.NewReader(nil), c.size, c.wait, func() { count(-1) }}, nil
			}}
			read := func(int) Read { return Read{Entry: Entry{Digest: store.DigestOf(pki.SHA256, nil)}} }
			if err := r.CheckAll(t.Context(), 10*sampled, read, func(int, store.Digest, Fault) {}); err != nil || most != c.want {
				t.Errorf("%+v: %d at a time, %v", c, most, err)
			}
		})
	}
}
