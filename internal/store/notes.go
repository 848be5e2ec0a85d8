package store

import "iter"

// Notes is a table of observations that the index keeps besides what follows from the journal.
// A rebuild may forget them, so only what can be observed again belongs here.
type Notes[V any] struct{ bucket []byte }

// NewNotes names a table. Values are kept as JSON.
func NewNotes[V any](name string) Notes[V] { return Notes[V]{[]byte(notesPrefix + name)} }

const notesPrefix = "notes/"

// Get returns the note under key.
func (n Notes[V]) Get(tx *Tx, key string) (value V, ok bool) {
	ok = tx.getJSON(n.bucket, []byte(key), &value)
	return value, ok
}

// Put sets the note under key.
func (n Notes[V]) Put(tx *Tx, key string, value V) { tx.putJSON(n.bucket, []byte(key), value) }

// Delete removes the note under key, if there is one.
func (n Notes[V]) Delete(tx *Tx, key string) { tx.delete(n.bucket, []byte(key)) }

// All yields the notes whose keys start with prefix, in the order of their keys.
func (n Notes[V]) All(tx *Tx, prefix string) iter.Seq2[string, V] {
	return func(yield func(string, V) bool) {
		for key, data := range tx.scan(n.bucket, []byte(prefix), []byte(prefix)) {
			var value V
			decodeJSON(data, &value)
			if !yield(string(key), value) {
				return
			}
		}
	}
}

// Damage holds, under its path, what was wrong with a stored file when it was last read.
var Damage = NewNotes[string]("damage")
