package integrity_test

import (
	"context"
	"errors"
	"io"
	"io/fs"
	"slices"
	"strings"
	"sync"
	"testing"

	"example.com/archived/internal/integrity"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/store"
)

// seenBy stands for workers that find these contents.
type seenBy map[string]string

func (s seenBy) Digests(_ context.Context, reads []integrity.Read) ([][]store.Digest, error) {
	told := make([][]store.Digest, len(reads))
	for i, read := range reads {
		if content, there := s[read.File]; there {
			for _, h := range read.Hashes() {
				told[i] = append(told[i], store.DigestOf(h, []byte(content)))
			}
		}
	}
	return told, nil
}

func TestOnlyOwnReadsFindFaults(t *testing.T) {
	here := map[string]string{"sound": "sealed", "stale": "sealed", "unseen": "sealed", "changed": "rotten"}
	names := []string{"changed", "missing", "sound", "stale", "unseen"}
	var entries []integrity.Entry
	for _, name := range names {
		entries = append(entries, integrity.Entry{File: name, Digest: store.DigestOf(pki.SHA256, []byte("sealed"))})
	}
	for _, c := range []struct {
		workers integrity.Workers
		opened  []string
	}{
		{nil, names},
		{seenBy{"sound": "sealed", "stale": "old", "changed": "rotten"}, []string{"changed", "missing", "stale", "unseen"}},
	} {
		var mu sync.Mutex
		var opened []string
		reader := integrity.Reader{Workers: c.workers, Open: func(path string) (io.ReadCloser, error) {
			mu.Lock()
			defer mu.Unlock()
			if opened = append(opened, path); here[path] == "" {
				return nil, fs.ErrNotExist
			}
			return io.NopCloser(strings.NewReader(here[path])), nil
		}}
		renewed, faults, err := reader.Rehash(t.Context(), entries, pki.SHA512)
		if want := []integrity.Fault{integrity.Changed, integrity.Missing, "", "", ""}; err != nil || !slices.Equal(faults, want) {
			t.Fatalf("faults %q, %v; want %q", faults, err, want)
		}
		for i, e := range renewed {
			if e.Digest.Equal(store.DigestOf(pki.SHA512, []byte("sealed"))) != (faults[i] == "") {
				t.Errorf("%s is listed with %s", e.File, e.Digest)
			}
		}
		if slices.Sort(opened); !slices.Equal(opened, c.opened) {
			t.Errorf("opened %q, want %q", opened, c.opened)
		}
	}
}

func TestUnavailableStorageIsNoFault(t *testing.T) {
	reader := integrity.Reader{Open: func(string) (io.ReadCloser, error) { return nil, store.ErrUnavailable }}
	entries := []integrity.Entry{{File: "a", Digest: store.DigestOf(pki.SHA256, nil)}}
	if _, faults, err := reader.Rehash(t.Context(), entries, pki.SHA512); !errors.Is(err, store.ErrUnavailable) || faults[0] != "" {
		t.Errorf("Rehash: %q, %v", faults, err)
	}
	if _, err := (&integrity.Verifier{Reader: reader}).Walk(t.Context(), "chains/a.p7m"); !errors.Is(err, store.ErrUnavailable) {
		t.Errorf("Walk: %v", err)
	}
}
