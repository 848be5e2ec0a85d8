package store

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"iter"
	"runtime/debug"
	"time"

	bolt "go.etcd.io/bbolt"
)

// indexVersion changes whenever the index is laid out differently; another version is rebuilt.
const indexVersion = 4

// The buckets that follow from the journal.
var (
	objectsBucket  = []byte("objects")  // id → Object
	namesBucket    = []byte("names")    // name, NUL, id
	unsealedBucket = []byte("unsealed") // id
	linksBucket    = []byte("links")    // number → Link
	headsBucket    = []byte("heads")    // number
	segmentsBucket = []byte("segments") // number → the sum in its digest
	totalsBucket   = []byte("totals")   // one value
)

// Totals are the counters of an archive.
type Totals struct {
	Documents         int
	DisposedDocuments int
	NameFiles         int
	Unsealed          int
	Chains            int
	Unspent           int   // of the chains
	Bytes             int64 // of all objects
	// Newest is the time of the latest time-stamp on a link.
	Newest time.Time

	Version int
	// Sum adds up the checksums of all other records, so that a missing or outdated one is noticed.
	Sum        uint64
	LastObject ID
	LastLink   uint64
	// Segment and SegmentDigest say how far the journal has been applied.
	Segment       uint64
	SegmentDigest Digest `json:",omitzero"`
	// Incomplete is set if the index was built while a segment was lost. Only a rebuild reads that
	// segment once it is back.
	Incomplete bool `json:",omitempty"`
	// Sealed is the latest head of the journal that a link seals.
	Sealed Head `json:",omitzero"`
}

// Tx is a consistent view of the index. It must not outlive the function that was given it.
type Tx struct {
	Totals
	tx *bolt.Tx
	// err is the first failed write; it undoes the whole transaction.
	err     error
	buckets map[string]*bolt.Bucket
}

// recoverDamage turns the panic with which bbolt or a decoder meets a damaged page into an error.
func recoverDamage(err *error, panicOnFault bool) {
	debug.SetPanicOnFault(panicOnFault)
	if cause := recover(); cause == ErrIndexDamaged { //nolint:errorlint // a panic value, never wrapped
		*err = ErrIndexDamaged
	} else if cause != nil {
		*err = fmt.Errorf("%w (%v)", ErrIndexDamaged, cause)
	}
}

func transact(db *bolt.DB, write bool, fn func(*Tx) error) (err error) {
	defer recoverDamage(&err, debug.SetPanicOnFault(true))
	run := func(btx *bolt.Tx) error {
		tx := &Tx{tx: btx, buckets: map[string]*bolt.Bucket{}}
		tx.getJSON(totalsBucket, totalsBucket, &tx.Totals)
		if err := fn(tx); err != nil {
			return err
		}
		if write {
			tx.Version = indexVersion
			tx.putJSON(totalsBucket, totalsBucket, tx.Totals)
		}
		return tx.err
	}
	if write {
		return db.Update(run)
	}
	return db.View(run)
}

// bucket returns nil for a bucket that a reader finds absent.
func (tx *Tx) bucket(name []byte) *bolt.Bucket {
	b := tx.buckets[string(name)]
	if b != nil {
		return b
	}
	if b = tx.tx.Bucket(name); b == nil && tx.tx.Writable() {
		var err error
		b, err = tx.tx.CreateBucket(name)
		tx.fail(err)
	}
	if b != nil {
		b.FillPercent = 0.9 // keys mostly arrive in order
		tx.buckets[string(name)] = b
	}
	return b
}

func (tx *Tx) fail(err error) {
	if tx.err == nil {
		tx.err = err
	}
}

func (tx *Tx) get(bucket, key []byte) ([]byte, bool) {
	if b := tx.bucket(bucket); b != nil {
		if stored := b.Get(key); stored != nil {
			return checked(key, stored), true
		}
	}
	return nil, false
}

func (tx *Tx) put(bucket, key, value []byte) {
	if b := tx.bucket(bucket); b != nil {
		stored := withChecksum(key, value)
		tx.Sum += weight(bucket, stored) - weight(bucket, b.Get(key))
		tx.fail(b.Put(key, stored))
	}
}

func (tx *Tx) delete(bucket, key []byte) {
	if b := tx.bucket(bucket); b != nil {
		tx.Sum -= weight(bucket, b.Get(key))
		tx.fail(b.Delete(key))
	}
}

func (tx *Tx) getJSON(bucket, key []byte, v any) bool {
	data, ok := tx.get(bucket, key)
	if ok {
		decodeJSON(data, v)
	}
	return ok
}

func (tx *Tx) putJSON(bucket, key []byte, v any) {
	data, err := json.Marshal(v)
	tx.fail(err)
	tx.put(bucket, key, data)
}

// scan yields the keys and values from start on, for as long as the keys have the prefix.
func (tx *Tx) scan(bucket, start, prefix []byte) iter.Seq2[[]byte, []byte] {
	return func(yield func(key, value []byte) bool) {
		b := tx.bucket(bucket)
		if b == nil {
			return
		}
		c := b.Cursor()
		for key, stored := c.Seek(start); key != nil; key, stored = c.Next() {
			if value := checked(key, stored); !bytes.HasPrefix(key, prefix) || !yield(key, value) {
				return
			}
		}
	}
}

// keyNumber returns the number at the end of a key.
func keyNumber(key []byte) uint64 { return binary.BigEndian.Uint64(key[len(key)-8:]) }
