package integrity

import (
	"bytes"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"example.com/archived/internal/formats/cades"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/ltv"
	"example.com/archived/internal/pki/verdict"
	"example.com/archived/internal/store"
)

// MaxLinkSize is the largest link that is read, with its list and validation data.
const MaxLinkSize = 256 << 20

// Link is an integrity signature as read. Nothing in it has been verified.
type Link struct {
	Raw     []byte
	Entries []Entry
	*cades.Description
	// Tree is the hash tree to be stored with a new link.
	Tree []byte
}

// ParseLink reads a link. The options help to find the certification paths.
func ParseLink(der []byte, opts ltv.Options) (*Link, error) {
	description, err := cades.Describe(der, opts)
	if err != nil {
		return nil, err
	}
	entries, err := ParseList(description.Content)
	if err != nil {
		return nil, err
	}
	return &Link{Raw: der, Entries: entries, Description: description}, nil
}

// ReadLink returns the bytes of a link.
func ReadLink(open Opener, path string) ([]byte, error) {
	f, err := open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	var buf bytes.Buffer
	size := int64(0)
	if sized, ok := f.(interface{ Size() int64 }); ok {
		size = sized.Size()
	}
	if size <= MaxLinkSize {
		buf.Grow(int(size) + bytes.MinRead)
		size, err = buf.ReadFrom(io.LimitReader(f, MaxLinkSize+1))
	}
	if size > MaxLinkSize {
		return nil, fmt.Errorf("it is larger than %d MiB", MaxLinkSize>>20)
	}
	return buf.Bytes(), err
}

// own reports whether the link was written by this program.
func (l *Link) own() bool { return l.Entries[0].Role() != RoleForeign }

// Basis returns what the link rests on. The hash of a carried entry is no part of it: that ends
// for one file, not for the chain.
func (l *Link) Basis() store.Basis {
	b := store.Basis{Algorithms: l.Algorithms}
	for _, e := range slices.Backward(l.Entries) {
		if b.Hash = e.Digest.Hash; !e.Carried() {
			break
		}
	}
	b.Signer, b.Ends = PathBasis(l.SignerPath, verdict.CauseSigner, b.Ends)
	b.TSA, b.Ends = PathBasis(l.TSAPath, verdict.CauseTSA, b.Ends)
	if !l.PolicyEnd.IsZero() {
		b.Ends = append(b.Ends, verdict.Deadline{Time: l.PolicyEnd, Cause: verdict.CausePolicy, Subject: l.Policy.OID})
	}
	return b
}

// SignerBasis returns what a link by this signer, with a list in this hash, rests on whoever
// time-stamps it.
func SignerBasis(signer *pki.Signer, h pki.Hash) store.Basis {
	b := store.Basis{Hash: h, Algorithms: signer.Scheme.Algorithms(signer.Certificate().PublicKey)}
	b.Signer, b.Ends = PathBasis(signer.Chain, verdict.CauseSigner, nil)
	return b
}

// PathBasis returns the fingerprint of a path's leaf, and ends with the path's end added.
func PathBasis(path []*pki.Certificate, cause string, ends []verdict.Deadline) (fingerprint string, _ []verdict.Deadline) {
	if len(path) == 0 {
		return "", ends
	}
	return hex.EncodeToString(pki.SHA256.Sum(path[0].Raw)), append(ends, PathEnd(path, cause))
}

// PathEnd returns the first expiry in a certification path.
func PathEnd(path []*pki.Certificate, cause string) verdict.Deadline {
	var end verdict.Deadline
	for _, c := range path {
		end = end.Earlier(verdict.Deadline{Time: c.NotAfter, Cause: cause, Subject: c.Name()})
	}
	return end
}

// Deadlines are the two ends of a link.
type Deadlines struct {
	// Plan is the date by which to renew. It also heeds the calendar's unconfirmed dates.
	Plan verdict.Deadline
	// Proof is when the link lapses. It is never before Plan.
	Proof verdict.Deadline
}

// Earlier returns the earlier of each.
func (d Deadlines) Earlier(other Deadlines) Deadlines {
	return Deadlines{d.Plan.Earlier(other.Plan), d.Proof.Earlier(other.Proof)}
}

// DeadlinesOf returns the earliest of all that ends a link, with its cause.
func DeadlinesOf(b store.Basis, calendar *pki.Calendar) Deadlines {
	var d Deadlines
	for _, end := range b.Ends {
		d = d.Earlier(Deadlines{end, end})
	}
	algorithms := b.Algorithms
	if b.Hash != 0 {
		algorithms = append([]pki.Algorithm{b.Hash.Algorithm()}, algorithms...)
	}
	for _, a := range algorithms {
		end := func(t time.Time) verdict.Deadline {
			if t.IsZero() {
				return verdict.Deadline{}
			}
			if a.IsHash() {
				return verdict.Deadline{Time: t, Cause: verdict.CauseHash, Subject: a.String()}
			}
			return verdict.Deadline{Time: t, Cause: verdict.CauseSignature, Subject: a.String()}
		}
		d = d.Earlier(Deadlines{end(calendar.PlanEnd(a)), end(calendar.End(a))})
	}
	return d
}

// Passed reports whether a deadline has come by the given time.
func Passed(d verdict.Deadline, at time.Time) bool { return !d.IsZero() && !at.Before(d.Time) }

// Record returns the journal's record of the link, all but its number and path.
func (l *Link) Record() *store.Link {
	record := &store.Link{Digest: store.DigestOf(pki.SHA256, l.Raw), Time: l.Time, Basis: l.Basis(), Journal: l.Journal()}
	for _, e := range l.Entries {
		if e.Role() == RolePrevious {
			number, _, _ := store.LinkNumber(e.File)
			record.Renews = append(record.Renews, number)
		}
		if e.Digest.Hash != record.Hash {
			record.Carried = append(record.Carried, store.Carried{Path: e.File, Digest: e.Digest})
		}
	}
	for _, e := range l.Entries {
		if o := e.Object(); o != nil {
			if record.Objects++; record.Renews == nil {
				record.Seals.Add(o.ID)
			}
		}
	}
	return record
}

// Recover is the [store.LinkReader] for links of this package.
func Recover(files store.Files, path string) (*store.Link, []*store.Object, error) {
	der, err := ReadLink(Stored(files), path)
	if err != nil {
		return nil, nil, err
	}
	link, err := ParseLink(der, ltv.Options{})
	if err != nil {
		return nil, nil, err
	}
	if !link.own() {
		return nil, nil, errors.New("it is not a link of this archive")
	}
	record := link.Record()
	record.Path = path
	var objects []*store.Object
	for _, e := range link.Entries {
		if o := e.Object(); o != nil && record.Renews == nil {
			o.Stored, o.Examine = link.Time, o.VersionOf == 0
			if f, err := files.Open(o.Path); err == nil {
				o.Size = f.Size()
				_ = f.Close()
			}
			objects = append(objects, o)
		}
	}
	return record, objects, nil
}
