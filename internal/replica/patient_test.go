package replica

import (
	"errors"
	"io/fs"
	"sync/atomic"
	"testing"
	"time"

	"example.com/archived/internal/store"
)

// hung files answer only once the mount is back.
type hung struct {
	store.Files
	back  chan struct{}
	calls atomic.Int32
}

func (h *hung) Open(string) (store.File, error) {
	h.calls.Add(1)
	<-h.back
	return nil, fs.ErrNotExist
}

func TestHungMountIsGivenUpAndTakenBack(t *testing.T) {
	files := &hung{back: make(chan struct{})}
	p := patient{t.Context(), &stalls{patience: 20 * time.Millisecond}, files}
	for range 3 {
		if _, err := p.Open("a"); !errors.Is(err, store.ErrUnavailable) {
			t.Fatalf("a hung call gave %v, which would count as damage", err)
		}
	}
	tidied := make(chan bool, 1)
	_ = p.tidy(func() error { tidied <- true; return nil })
	if files.calls.Load() > 1 || len(tidied) > 0 {
		t.Fatal("more was done beside the call that hangs")
	}
	close(files.back)
	<-tidied
	for p.putOff(nil) {
		time.Sleep(time.Millisecond)
	}
	p.patience = time.Minute
	if _, err := p.Open("a"); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("once it is back: %v", err)
	}
}
