package integrity

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"example.com/archived/internal/formats/cades"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/ltv"
	"example.com/archived/internal/pki/sigpolicy"
	"example.com/archived/internal/pki/tsp"
	"example.com/archived/internal/pki/verdict"
	"example.com/archived/internal/store"
)

// Sealer makes links. Its caller sees to it that no two calls work on the same objects or chains.
type Sealer struct {
	Archive *store.Store
	Now     func() time.Time
	// Signer returns the key to sign with, whose certificate should end later than outlive.
	Signer  func(outlive time.Time) (*pki.Signer, error)
	Stamper tsp.Stamper
	// Validation has the trust anchors, the calendar and the source of validation data.
	Validation ltv.Options
	// Hashes are the algorithms for lists, the preferred one first. One gives way to the next
	// from Lead before its end.
	Hashes       []pki.Hash
	Lead         time.Duration
	MaxDocuments int
	// Policy is nil for the implied one. PolicyUnmet is told if links cannot be made under it.
	Policy      *sigpolicy.Policy
	PolicyUnmet func(verdict.Reason)
	// Signed, if set, is told of each link as soon as it is made.
	Signed func(*Link, *pki.Signer)
	// Planter, if set, gives each link a hash tree.
	Planter Planter
}

// A Planter makes the hash tree for a link that is about to be committed, and sets the Tree of both
// the link and its record. If it cannot, the link goes without.
type Planter interface {
	Plant(ctx context.Context, link *Link, record *store.Link)
}

// Lasts reports whether a hash is good for a link made now.
func (s *Sealer) Lasts(h pki.Hash) bool {
	end := s.Validation.Calendar.PlanEnd(h.Algorithm())
	return end.IsZero() || end.After(s.Now().Add(s.Lead))
}

// Hash returns the hash for a new list: the first that lasts, or else the one that ends last.
func (s *Sealer) Hash() pki.Hash { return s.pick(s.Hashes) }

func (s *Sealer) pick(hashes []pki.Hash) pki.Hash {
	if i := slices.IndexFunc(hashes, s.Lasts); i >= 0 {
		return hashes[i]
	}
	end := s.Validation.Calendar.PlanEnd
	return slices.MaxFunc(hashes, func(a, b pki.Hash) int { return end(a.Algorithm()).Compare(end(b.Algorithm())) })
}

// StampHash returns the hash for a time-stamp that goes with a list's hash. It is SHA-2 while that
// lasts, because few authorities take SHA-3.
func (s *Sealer) StampHash(list pki.Hash) pki.Hash {
	hashes := []pki.Hash{pki.SHA512, pki.SHA384, pki.SHA256}
	if slices.Contains(hashes, list) {
		hashes = slices.Insert(hashes, 0, list)
	}
	return s.pick(append(append(hashes, list), s.Hashes...))
}

// Sign makes a link over the entries, whose fresh ones use the given hash, and checks it.
func (s *Sealer) Sign(ctx context.Context, entries []Entry, h pki.Hash, outlive time.Time) (*Link, error) {
	head, err := s.Archive.Head(ctx, h)
	if err != nil {
		return nil, err
	}
	if !head.IsZero() && len(entries) > 0 {
		entries = slices.Clone(entries)
		entries[0].Journal = &head
	}
	signer, err := s.Signer(outlive)
	if err != nil {
		return nil, fmt.Errorf("getting the signing key: %w", err)
	}
	der, err := s.signList(ctx, MarshalList(entries), cades.SignOptions{
		Signer: signer, Time: s.Now(), Stamper: s.Stamper, StampHash: s.StampHash(h),
	})
	if err != nil {
		return nil, err
	}
	link, err := ParseLink(der, s.Validation)
	if err == nil {
		err = s.CheckIntact(ctx, der)
	}
	if err != nil {
		return nil, fmt.Errorf("the new link fails its own check: %w", err)
	}
	if link.Policy != nil {
		link.PolicyEnd = s.Policy.End() // a policy list may end it earlier than it says itself
	}
	if s.Signed != nil {
		s.Signed(link, signer)
	}
	return link, nil
}

// CheckIntact returns an error unless every digest and signature value in a link is right.
func (s *Sealer) CheckIntact(ctx context.Context, der []byte) error {
	report, err := cades.Verify(ctx, bytes.NewReader(der), int64(len(der)), ltv.Options{At: s.Now()})
	if err == nil && !report.Intact {
		err = errors.New("its signature or time-stamp does not match")
	}
	return err
}

// Commit stores a link, together with what the batch holds already. record is the link's Record.
func (s *Sealer) Commit(ctx context.Context, batch store.Batch, link *Link, record *store.Link) error {
	// A link stamped outside the life of its own certificates could never be verified.
	for _, c := range slices.Concat(link.SignerPath[:1], link.TSAPath[:1]) {
		if !c.ValidAt(link.Time) {
			return fmt.Errorf("the time-stamp says %s, when the certificate of %s is not valid; this machine's clock says %s: check both clocks",
				link.Time.Format(time.RFC3339), c.Name(), s.Now().UTC().Format(time.RFC3339))
		}
	}
	if s.Planter != nil {
		s.Planter.Plant(ctx, link, record)
	}
	return s.Archive.Commit(batch, s.Now(), func(tx *store.Tx) ([]store.Event, error) {
		record.Number = tx.LastLink + 1
		record.Path = store.LinkPath(record.Number, link.Time)
		if link.Tree != nil {
			if err := store.Put(batch, store.TreePath(record.Path), link.Tree); err != nil {
				return nil, err
			}
		}
		return []store.Event{{Linked: record}}, store.Put(batch, record.Path, link.Raw)
	})
}

// SealWaiting seals the objects that no link lists yet, and returns the links that it made. With
// onlyFull it leaves what would not fill a link.
func (s *Sealer) SealWaiting(ctx context.Context, onlyFull bool) ([]*store.Link, error) {
	if err := s.Archive.Settle(); err != nil {
		return nil, err
	}
	var made []*store.Link
	for {
		objects, err := store.Read(s.Archive, func(tx *store.Tx) []*store.Object { return tx.UnsealedObjects(0, s.MaxDocuments) })
		full := len(objects) == s.MaxDocuments
		if err != nil || len(objects) == 0 || onlyFull && !full {
			return made, err
		}
		record, err := s.seal(ctx, objects)
		if err != nil {
			return made, err
		}
		// What arrives meanwhile waits for its own batch, or it would get a time-stamp each.
		if made = append(made, record); !full {
			return made, nil
		}
	}
}

func (s *Sealer) seal(ctx context.Context, objects []*store.Object) (*store.Link, error) {
	h := s.Hash()
	entries := make([]Entry, len(objects))
	stale := false
	for i, o := range objects {
		entries[i] = EntryOf(o)
		stale = stale || o.Digest.Hash != h
	}
	if stale { // the hash changed while they were waiting
		var err error
		if entries, _, err = (Reader{Open: Stored(s.Archive)}).Rehash(ctx, entries, h); err != nil {
			return nil, err
		}
	}
	// The batch comes first, so that no time-stamp is bought while the disk cannot be written.
	batch, err := s.Archive.Begin()
	if err != nil {
		return nil, err
	}
	defer batch.Close()
	link, err := s.Sign(ctx, entries, h, time.Time{})
	if err != nil {
		return nil, err
	}
	record := link.Record()
	return record, s.Commit(ctx, batch, link, record)
}
