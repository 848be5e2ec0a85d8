package store

import (
	"bytes"
	"errors"
	"fmt"
	"path/filepath"
	"testing"

	bolt "go.etcd.io/bbolt"

	"example.com/archived/internal/pki"
)

// oneFile answers every path with the same bytes.
type oneFile struct {
	Files
	data []byte
}

type memoryFile struct{ *bytes.Reader }

func (memoryFile) Close() error { return nil }

func (f oneFile) Open(string) (File, error) { return memoryFile{bytes.NewReader(f.data)}, nil }

// forged returns segment 1 with these events, and the digest that fits them.
func forged(events string) oneFile {
	body := []byte(`{"segment":1,"time":"2027-01-15T12:00:00Z"}` + "\n" + events + "\n")
	return oneFile{data: fmt.Appendf(body, "{\"digest\":\"%s\"}\n", DigestOf(pki.SHA256, body))}
}

// endless are events that would keep a rebuild, or a walk along a chain, from ending.
var endless = []string{
	`{"linked":{"number":1,"seals":[[1,18446744073709551615]]}}`,
	`{"linked":{"number":1,"seals":[[18446744073709551615,18446744073709551615]]}}`,
	`{"linked":{"number":1,"renews":[1]}}`,
	`{"linked":{"number":2,"renews":[1,1]}}`,
}

func TestASegmentThatNoArchiveWritesIsDamaged(t *testing.T) {
	for _, events := range endless {
		if _, err := readSegment(forged(events), 1); !errors.Is(err, ErrSegmentDamaged) {
			t.Errorf("%s: %v", events, err)
		}
	}
}

// FuzzSegment reads segments whose own digest is right. One that is believed can be indexed and
// walked, and is not believed once a bit of it is changed.
func FuzzSegment(f *testing.F) {
	digest := DigestOf(pki.SHA256, nil)
	stored := fmt.Sprintf(`{"stored":{"id":1,"name":"a%%FF","path":"objects/a","size":1,"digest":"%s","examine":true}}`, digest)
	linked := fmt.Sprintf(`{"linked":{"number":1,"path":"chains/1.p7m","digest":"%s","seals":[[1,2]],"objects":2,"hash":"sha256"}}`, digest)
	for _, events := range append(endless,
		stored+linked+`{"linked":{"number":2,"renews":[1]}}{"planted":{"link":2,"tree":{}}}`,
		stored+`{"stored":{"id":2,"version_of":1,"supersedes":1}}{"examined":{"document":1,"content":[2],"next":"2028-01-01T00:00:00Z"}}`,
		stored+`{"held":{"document":1}}{"released":{"document":1,"lifts":1}}{"disposed":{"document":1}}{"removed":{"document":1}}`+linked,
		`{"did":{"what":"audit","documents":[[1,3]]}}`,
	) {
		f.Add(events, uint16(50))
	}
	db, err := bolt.Open(filepath.Join(f.TempDir(), indexFile), 0o600, nil)
	if err != nil {
		f.Fatal(err)
	}
	defer db.Close()
	undo := errors.New("undo")
	f.Fuzz(func(t *testing.T, events string, at uint16) {
		file := forged(events)
		seg, err := readSegment(file, 1)
		if err != nil {
			return
		}
		err = transact(db, true, func(tx *Tx) error {
			tx.apply(seg)
			for _, head := range tx.Heads() {
				tx.Chain(head)
			}
			for o := range tx.Objects(0) {
				tx.Ancestry(o)
			}
			return undo
		})
		if err != undo && err != ErrIndexDamaged { //nolint:errorlint // a wrapped one is a panic
			t.Fatal(err)
		}
		file.data[int(at)%len(file.data)] ^= 1 << (at >> 13)
		if _, err := readSegment(file, 1); err == nil {
			t.Fatalf("believed: %s", file.data)
		}
	})
}
