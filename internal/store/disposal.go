package store

import (
	"bytes"
	"encoding/binary"
	"iter"
	"slices"
	"time"

	bolt "go.etcd.io/bbolt"
)

var (
	holdsBucket         = []byte("holds")          // id, Hold.Number → Hold
	disposalsBucket     = []byte("disposals")      // id → Disposed
	disposedPathsBucket = []byte("disposed-paths") // path
	disposedSizesBucket = []byte("disposed-sizes") // size, id → Digest
	unfinishedBucket    = []byte("unfinished")     // id of a disposal whose files may still be somewhere
)

// Origin is where the journal has an event, and who caused it when.
type Origin struct {
	Segment uint64    `json:"segment"`
	At      time.Time `json:"at"`
	By      Actor     `json:"by"`
}

func (h segmentHeader) origin() Origin { return Origin{h.Number, h.Time, h.By} }

// Hold forbids the disposal of a document. It is known by the number of its segment.
type Hold struct {
	Document ID     `json:"document"`
	Reason   string `json:"reason"`
	// Lifts is, in a release, the hold that ends.
	Lifts uint64 `json:"lifts,omitempty"`
}

// Held is a hold in force.
type Held struct {
	Origin
	Reason string `json:"reason"`
}

// Disposal is the decision to remove a document with its versions and attachments. It is on record
// before anything is removed.
type Disposal struct {
	Document ID     `json:"document"`
	Reason   string `json:"reason"`
	// Size and Digest are the original's, by which it is known if it turns up again.
	Size   int64  `json:"size"`
	Digest Digest `json:"digest"`
}

// Removal says that a disposal has been carried out, but for the pending copies.
type Removal struct {
	Document ID            `json:"document"`
	Pending  []PendingCopy `json:"pending,omitempty"`
}

// PendingCopy is a copy of a disposed file that could not be removed yet.
type PendingCopy struct {
	Path  string `json:"path"`
	Cause string `json:"cause"`
}

// Disposed is all that the index keeps of a disposed document.
type Disposed struct {
	Origin
	Document ID
	Reason   string
	Paths    []string
	// Removed is set once the index and the archive folder have been cleared, but for Pending.
	Removed bool
	Pending []PendingCopy
}

func pairKey[A, B ~uint64](a A, b B) []byte {
	return binary.BigEndian.AppendUint64(numberKey(a), uint64(b))
}

// Holds returns the holds on a document, oldest first.
func (tx *Tx) Holds(id ID) (holds []Held) {
	for _, data := range tx.scan(holdsBucket, numberKey(id), numberKey(id)) {
		holds = append(holds, Held{})
		decodeJSON(data, &holds[len(holds)-1])
	}
	return holds
}

// HeldDocuments returns the documents that are on hold.
func (tx *Tx) HeldDocuments() (ids []ID) {
	for key := range tx.scan(holdsBucket, nil, nil) {
		ids = append(ids, ID(binary.BigEndian.Uint64(key)))
	}
	return slices.Compact(ids)
}

// Disposal returns what is kept of a disposed document, or nil.
func (tx *Tx) Disposal(document ID) *Disposed {
	d := new(Disposed)
	if !tx.getJSON(disposalsBucket, numberKey(document), d) {
		return nil
	}
	return d
}

// Disposed reports whether a document has been disposed of.
func (tx *Tx) Disposed(document ID) bool {
	_, ok := tx.get(disposalsBucket, numberKey(document))
	return ok
}

// DisposedPath reports whether a stored path belonged to a disposed document.
func (tx *Tx) DisposedPath(path string) bool {
	_, ok := tx.get(disposedPathsBucket, []byte(path))
	return ok
}

// DisposedDigests returns the digests of the disposed originals of a size. An empty file holds
// nothing to dispose of, so it has none.
func (tx *Tx) DisposedDigests(size int64) (digests []Digest) {
	prefix := numberKey(uint64(size))
	for _, data := range tx.scan(disposedSizesBucket, prefix, prefix) {
		digests = append(digests, Digest{})
		decodeJSON(data, &digests[len(digests)-1])
	}
	return digests
}

// Disposals yields every disposal, in the order of the documents.
func (tx *Tx) Disposals() iter.Seq[*Disposed] {
	return func(yield func(*Disposed) bool) {
		for _, data := range tx.scan(disposalsBucket, nil, nil) {
			d := new(Disposed)
			if decodeJSON(data, d); !yield(d) {
				return
			}
		}
	}
}

// UnfinishedDisposals returns those that were interrupted or have pending copies.
func (tx *Tx) UnfinishedDisposals() (found []*Disposed) {
	for key := range tx.scan(unfinishedBucket, nil, nil) {
		d := tx.Disposal(ID(keyNumber(key)))
		if d == nil {
			panic(ErrIndexDamaged)
		}
		found = append(found, d)
	}
	return found
}

// Document returns the id of the document that the object is, or belongs to.
func (o *Object) Document() ID {
	if o.VersionOf != 0 {
		return o.VersionOf
	}
	return o.ID
}

// Spent reports whether all that the chain with this head proved has been disposed of.
func (l *Link) Spent() bool { return l.Kept == 0 && l.Gone > 0 }

func (tx *Tx) addDisposal(e *Disposal, origin Origin) {
	if tx.Disposed(e.Document) {
		return
	}
	tx.LastObject = max(tx.LastObject, e.Document) // even if the record of its intake is lost
	d := &Disposed{Origin: origin, Document: e.Document, Reason: e.Reason}
	if original := tx.Object(e.Document); original != nil {
		if original.VersionOf != 0 {
			return // never written; the file stays on record, so an audit misses it
		}
		for _, o := range append([]*Object{original}, tx.Versions(original)...) {
			tx.removeObject(o)
			tx.bury(d, o)
		}
		tx.Documents--
		tx.delete(namesBucket, append(namePrefix(original.Name), numberKey(original.ID)...))
	}
	if old := tx.Examination(e.Document); old != nil {
		tx.delete(dueBucket, dueKey(old))
	}
	tx.delete(examinationsBucket, numberKey(e.Document))
	tx.delete(freshBucket, numberKey(e.Document))
	if e.Size > 0 {
		tx.putJSON(disposedSizesBucket, pairKey(uint64(e.Size), e.Document), e.Digest)
	}
	tx.forgetNotes(append([]string{e.Document.String()}, d.Paths...))
	tx.putJSON(disposalsBucket, numberKey(e.Document), d)
	tx.put(unfinishedBucket, numberKey(e.Document), nil)
	tx.DisposedDocuments++
}

func (tx *Tx) removeObject(o *Object) {
	if links := tx.Ancestry(o); len(links) > 0 {
		head := links[len(links)-1]
		head.Kept, head.Gone = head.Kept-1, head.Gone+1
		tx.putLink(head)
	} else {
		tx.delete(unsealedBucket, numberKey(o.ID))
		tx.Unsealed--
	}
	tx.Bytes -= o.Size
	if o.NameFile != nil {
		tx.NameFiles--
	}
	tx.delete(objectsBucket, numberKey(o.ID))
}

// disposedObjectsBucket holds the ids of the originals, versions and attachments that are gone.
var disposedObjectsBucket = []byte("disposed-objects")

func (tx *Tx) bury(d *Disposed, o *Object) {
	tx.put(disposedObjectsBucket, numberKey(o.ID), nil)
	for _, path := range o.Files() {
		if !slices.Contains(d.Paths, path) {
			d.Paths = append(d.Paths, path)
			tx.put(disposedPathsBucket, []byte(path), nil)
		}
	}
}

// buryAgain keeps an object that a rebuild has found in a link out of the index, if it is disposed of.
func (tx *Tx) buryAgain(o *Object) bool {
	if tx.DisposedDocuments == 0 {
		return false
	}
	d := tx.Disposal(o.Document())
	if d != nil {
		tx.bury(d, o)
		tx.putJSON(disposalsBucket, numberKey(d.Document), d)
	}
	return d != nil
}

// forgetNotes deletes these keys from every table of notes.
func (tx *Tx) forgetNotes(keys []string) {
	var tables [][]byte
	tx.fail(tx.tx.ForEach(func(name []byte, _ *bolt.Bucket) error {
		if bytes.HasPrefix(name, []byte(notesPrefix)) {
			tables = append(tables, bytes.Clone(name))
		}
		return nil
	}))
	for _, table := range tables {
		for _, key := range keys {
			tx.delete(table, []byte(key))
		}
	}
}

func (tx *Tx) addRemoval(e *Removal) {
	d := tx.Disposal(e.Document)
	if d == nil {
		return
	}
	d.Removed, d.Pending = true, e.Pending
	tx.putJSON(disposalsBucket, numberKey(e.Document), d)
	if tx.delete(unfinishedBucket, numberKey(e.Document)); len(e.Pending) > 0 {
		tx.put(unfinishedBucket, numberKey(e.Document), nil)
	}
}
