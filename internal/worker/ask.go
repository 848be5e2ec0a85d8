package worker

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"example.com/archived/internal/check"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/queue"
)

// maxKept is how many bytes of validation data a worker keeps parsed.
const maxKept = 256 << 20

// memory is what a worker has made of blobs, by their names.
type memory struct {
	mu    sync.Mutex
	made  map[string]any
	bytes int
}

// recall returns what parse makes of a blob, which it fetches unless it has done so before.
func recall[T any](ctx context.Context, a *asker, name string, parse func([]byte) (T, error)) (T, error) {
	m := a.memory
	m.mu.Lock()
	value, known := m.made[name].(T)
	m.mu.Unlock()
	if known {
		return value, nil
	}
	blob, err := a.blob(ctx, name)
	if err == nil {
		value, err = parse(blob)
	}
	if err != nil {
		return value, err
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.bytes += len(blob); m.made == nil || m.bytes > a.keep {
		m.made, m.bytes = map[string]any{}, len(blob)
	}
	m.made[name] = value
	return value, nil
}

// An asker puts questions to the coordinator's [desk]. It is a [pki.Source].
type asker struct {
	job    *queue.Job
	memory *memory
	// keep is for how many bytes of blobs the memory has room; beyond that it keeps the newest alone.
	keep int
	// broken is set if a question to the source got no answer. A verdict would then say that data is
	// missing which the coordinator may have.
	broken atomic.Pointer[error]
}

func (a *asker) ask(ctx context.Context, q question) (answer, error) {
	data, err := encode(q)
	if err == nil {
		data, err = a.job.Ask(ctx, data)
	}
	if err != nil {
		return answer{}, err
	}
	return decode[answer](data)
}

// envelope is more than an answer takes besides its piece.
const envelope = 1024

func (a *asker) blob(ctx context.Context, name string) (blob []byte, _ error) {
	for {
		got, err := a.ask(ctx, question{Blob: name, Offset: len(blob), Limit: a.job.Room() - envelope})
		if err != nil {
			return nil, err
		}
		if blob = append(blob, got.Piece...); len(blob) >= got.Size || len(got.Piece) == 0 {
			break
		}
	}
	if blobName(blob) != name {
		return nil, fmt.Errorf("the coordinator sent something else for %s", name)
	}
	return blob, nil
}

// rules returns the options in the named blob.
func (a *asker) rules(ctx context.Context, name string) (check.Options, error) {
	return recall(ctx, a, name, func(blob []byte) (check.Options, error) {
		var packed packedRules
		if err := json.Unmarshal(blob, &packed); err != nil {
			return check.Options{}, err
		}
		return packed.unpack(func(sum string) ([]byte, error) { return a.blob(ctx, sum) })
	})
}

// Issuers implements [pki.Source].
func (a *asker) Issuers(ctx context.Context, cert *pki.Certificate) ([]*pki.Certificate, error) {
	data, err := a.data(ctx, question{Certificate: cert.Raw})
	return data.Certificates, err
}

// Status implements [pki.Source].
func (a *asker) Status(ctx context.Context, cert, issuer *pki.Certificate, after time.Time) (pki.Data, error) {
	return a.data(ctx, question{Certificate: cert.Raw, Issuer: issuer.Raw, After: after})
}

func (a *asker) data(ctx context.Context, q question) (data pki.Data, _ error) {
	got, err := a.ask(ctx, q)
	err = errors.Join(err,
		recallAll(ctx, a, &data.Certificates, got.Certificates, pki.ParseCertificate),
		recallAll(ctx, a, &data.CRLs, got.CRLs, pki.ParseCRL),
		recallAll(ctx, a, &data.OCSP, got.OCSP, pki.ParseOCSP))
	if err != nil {
		a.broken.Store(&err)
		return pki.Data{}, err
	}
	if got.Failure != "" {
		return data, errors.New(got.Failure)
	}
	return data, nil
}

func recallAll[T any](ctx context.Context, a *asker, into *[]T, names []string, parse func([]byte) (T, error)) error {
	for _, name := range names {
		value, err := recall(ctx, a, name, parse)
		if err != nil {
			return err
		}
		*into = append(*into, value)
	}
	return nil
}
