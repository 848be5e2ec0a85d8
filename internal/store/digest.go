package store

import (
	"bytes"
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"hash"
	"io"
	"strings"
	"sync"

	"example.com/archived/internal/pki"
)

// Digest is a hash value with its algorithm. As text it reads "sha256:9f86…".
type Digest struct {
	Hash pki.Hash
	Sum  []byte
}

// DigestOf hashes data.
func DigestOf(h pki.Hash, data []byte) Digest { return Digest{h, h.Sum(data)} }

// Equal reports whether both have the same algorithm and value.
func (d Digest) Equal(other Digest) bool {
	return d.Hash == other.Hash && bytes.Equal(d.Sum, other.Sum)
}

// Matches reports whether d is the digest of data.
func (d Digest) Matches(data []byte) bool { return d.Hash != 0 && bytes.Equal(d.Hash.Sum(data), d.Sum) }

func (d Digest) String() string { return d.Hash.String() + ":" + hex.EncodeToString(d.Sum) }

// MarshalText implements encoding.TextMarshaler.
func (d Digest) MarshalText() ([]byte, error) { return []byte(d.String()), nil }

// UnmarshalText implements encoding.TextUnmarshaler.
func (d *Digest) UnmarshalText(text []byte) error {
	name, digits, _ := strings.Cut(string(text), ":")
	h, known := pki.HashByName(name)
	sum, err := hex.DecodeString(digits)
	if !known || err != nil || len(sum) != h.Size() {
		return fmt.Errorf("%q is not a digest", text)
	}
	*d = Digest{h, sum}
	return nil
}

// copyBuffer is small enough to stay in a core's cache between the read, the hash and the write.
type copyBuffer [256 << 10]byte

var copyBuffers = sync.Pool{New: func() any { return new(copyBuffer) }}

// Pump reads r to its end, once, and returns its digest under each of the hashes. It hands every
// piece to each, if that is not nil; a piece is good only until each returns.
func Pump(ctx context.Context, r io.Reader, hashes []pki.Hash, each func(piece []byte) error) ([]Digest, error) {
	buf := copyBuffers.Get().(*copyBuffer)
	defer copyBuffers.Put(buf)
	states := make([]hash.Hash, len(hashes))
	for i, h := range hashes {
		states[i] = h.New()
	}
	for {
		n, err := r.Read(buf[:])
		for _, state := range states {
			state.Write(buf[:n])
		}
		if n > 0 && each != nil {
			if err := each(buf[:n]); err != nil {
				return nil, err
			}
		}
		if errors.Is(err, io.EOF) {
			break
		}
		if err == nil {
			err = ctx.Err()
		}
		if err != nil {
			return nil, err
		}
	}
	digests := make([]Digest, len(hashes))
	for i, state := range states {
		digests[i] = Digest{hashes[i], state.Sum(nil)}
	}
	return digests, nil
}
