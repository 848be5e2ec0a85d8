package ers

import (
	"context"
	"errors"
	"fmt"

	"example.com/archived/internal/parallel"
	"example.com/archived/internal/pki"
)

// ErrNoRecord is the answer for a file that no batch covers.
var ErrNoRecord = errors.New("no hash tree covers it")

// History is a set of batches, from which follow each file's record and the next batch. Files and
// batches are known by numbers above zero. The zero value is an empty history.
type History struct {
	batches map[uint64]*Batch
	// leaves lists the places of each file, oldest first.
	leaves map[uint64][]place
	// renewals holds the place of each batch's token in a time-stamp renewal.
	renewals map[uint64]place
	// tokens holds a batch's token as a later one covers it.
	tokens map[[2]uint64][]byte
}

// place is a leaf of a batch. from is set for the leaf of a hash-tree renewal.
type place struct {
	batch, from uint64
	leaf        int
}

// Add adds a batch, whose number must be higher than those added before.
func (h *History) Add(number uint64, b *Batch) {
	if h.batches == nil {
		*h = History{map[uint64]*Batch{}, map[uint64][]place{}, map[uint64]place{}, map[[2]uint64][]byte{}}
	}
	h.batches[number] = b
	next := 0
	for _, r := range b.renews {
		h.tokens[[2]uint64{r.batch, number}] = r.token
		if r.leaf {
			if r.batch < number {
				h.renewals[r.batch] = place{batch: number, leaf: next}
			}
			next++
		}
	}
	for i, f := range b.files {
		h.leaves[f.file] = append(h.leaves[f.file], place{number, f.from, next + i})
	}
}

// Record returns the evidence record of a file, and the number of the batch that it ends with. It
// holds nothing of other files but the digests on the way to each root.
func (h *History) Record(file uint64) (*Record, uint64, error) {
	places := h.leaves[file]
	if len(places) == 0 {
		return nil, 0, ErrNoRecord
	}
	first := len(places) - 1
	for first > 0 && places[first].from != 0 {
		first--
	}
	if places = places[first:]; places[0].from != 0 {
		return nil, 0, errIncomplete(places[0].from)
	}
	record := &Record{}
	var last uint64
	for i, p := range places {
		var following place
		if i+1 < len(places) {
			following = places[i+1]
		}
		var chain []ArchiveTimestamp
		if chain, last = h.chain(p, following); following.from != 0 && (last != following.from || chain[len(chain)-1].Token == nil) {
			return nil, 0, errIncomplete(following.from)
		}
		record.Chains = append(record.Chains, chain)
	}
	return record, last, nil
}

func errIncomplete(batch uint64) error {
	return fmt.Errorf("a hash tree up to number %d, on which the record rests, is not at hand", batch)
}

// chain follows the time-stamp renewals from a file's leaf, up to the hash-tree renewal that
// follows, if one does. It also returns the last batch.
func (h *History) chain(p, following place) (chain []ArchiveTimestamp, last uint64) {
	for {
		b := h.batches[p.batch]
		t := ArchiveTimestamp{Hash: b.Hash, Lists: b.tree.reduce(p.leaf), Token: b.Token.Raw}
		next, renewed := h.renewals[p.batch]
		if p.batch == following.from {
			t.Token = h.tokens[[2]uint64{p.batch, following.batch}]
		} else if renewed {
			t.Token = h.tokens[[2]uint64{p.batch, next.batch}]
		}
		if chain = append(chain, t); p.batch == following.from || !renewed {
			return chain, p.batch
		}
		p = next
	}
}

// File is a file for a new batch.
type File struct {
	Number uint64
	// Digest is made with the batch's hash. It is nil for a file that could not be shown to be
	// unchanged, which therefore gets no new leaf.
	Digest []byte
}

// Next returns the batch, still to be time-stamped, that starts or renews the records of the given
// files (Section 5.2), however many batches those end with:
//
//   - a file without a record starts one;
//   - a record that has the same hash gets a time-stamp renewal, with one leaf for all that end alike;
//   - any other gets a hash-tree renewal, with a leaf of its own.
//
// The tokens that are renewed first get their validation data from c.
func (h *History) Next(ctx context.Context, hash pki.Hash, files []File, c *Completer) (*Batch, error) {
	b := &Batch{Hash: hash}
	completed := map[uint64][]byte{}
	// Hashing each file's earlier record is most of the work, so it is done on all cores.
	const recordsAtOnce = 500
	var waiting []func()
	hashWaiting := func() error {
		defer func() { waiting = waiting[:0] }()
		return parallel.For(ctx, len(waiting), func(_ context.Context, i int) error { waiting[i](); return nil })
	}
	for _, f := range files {
		if len(waiting) == recordsAtOnce {
			if err := hashWaiting(); err != nil {
				return nil, err
			}
		}
		if f.Digest != nil && len(f.Digest) != hash.Size() {
			return nil, fmt.Errorf("the digest of file %d is not made with %s", f.Number, hash)
		}
		record, last, err := h.Record(f.Number)
		if err != nil {
			if f.Digest != nil {
				b.files = append(b.files, leaf{file: f.Number, value: f.Digest})
			}
			continue
		}
		sameHash := record.Newest().Hash == hash
		if !sameHash && f.Digest == nil {
			continue
		}
		if completed[last] == nil {
			if completed[last], err = c.Complete(ctx, record.Newest().Token); err != nil {
				return nil, err
			}
			b.renews = append(b.renews, renewed{last, completed[last], sameHash})
		}
		if !sameHash {
			record.Newest().Token = completed[last]
			i := len(b.files)
			b.files = append(b.files, leaf{f.Number, last, nil})
			waiting = append(waiting, func() { b.files[i].value = rehashLeaf(hash, f.Digest, hash.Sum(record.sequence())) })
		}
	}
	if err := hashWaiting(); err != nil {
		return nil, err
	}
	b.grow()
	return b, ctx.Err()
}
