package store

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"iter"
	"maps"
	"math"
	"slices"
	"strings"
	"sync"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/unicode/norm"
)

// Query says which documents to find. Every part that is set must hold.
type Query struct {
	// Text is an id, a digest in hex, or words that all occur in the name, whatever their case
	// and accents.
	Text string
	// Verdict is that of the last examination.
	Verdict           string
	Unsealed, Damaged bool
	// Before, unless zero, leaves out this document and all later ones.
	Before ID
}

// Search yields the documents that a query finds, newest first. It reads through the index, and
// decodes only what matches.
func (tx *Tx) Search(q Query) iter.Seq[*Object] {
	return func(yield func(*Object) bool) {
		matches, judged := textMatcher(q.Text), tx.verdictMatcher(q.Verdict)
		for id, data := range tx.candidates(q) {
			if !matches(id, data) || !judged(id) {
				continue
			}
			if o := decodeObject(id, data); o.VersionOf == 0 && !yield(o) {
				return
			}
		}
	}
}

// candidates yields encoded objects, newest first.
func (tx *Tx) candidates(q Query) iter.Seq2[ID, []byte] {
	if q.Before == 0 {
		q.Before = math.MaxUint64
	}
	if !q.Damaged && !q.Unsealed {
		return tx.backward(objectsBucket, q.Before)
	}
	ids := tx.troubled(q)
	return func(yield func(ID, []byte) bool) {
		for _, id := range slices.Backward(slices.Sorted(maps.Keys(ids))) {
			if data, ok := tx.get(objectsBucket, numberKey(id)); ok && id < q.Before && !yield(id, data) {
				return
			}
		}
	}
}

// troubled returns the documents with an original or a version that is unsealed, or damaged.
func (tx *Tx) troubled(q Query) map[ID]bool {
	ids := map[ID]bool{}
	add := func(o *Object) {
		switch {
		case q.Unsealed && o.Link != 0:
		case o.VersionOf != 0:
			ids[o.VersionOf] = true
		default:
			ids[o.ID] = true
		}
	}
	if !q.Damaged {
		for _, o := range tx.UnsealedObjects(0, tx.Unsealed) {
			add(o)
		}
	} else if damage := maps.Collect(Damage.All(tx, "")); len(damage) > 0 {
		for id, data := range tx.backward(objectsBucket, math.MaxUint64) {
			if path, _ := cutText(data); damage[string(path)] != "" {
				add(decodeObject(id, data))
			}
		}
	}
	return ids
}

// backward yields the values of a bucket of ids, from the last one before the given id down.
func (tx *Tx) backward(bucket []byte, before ID) iter.Seq2[ID, []byte] {
	return func(yield func(ID, []byte) bool) {
		b := tx.bucket(bucket)
		if b == nil {
			return
		}
		c := b.Cursor()
		start := c.Prev
		if next, _ := c.Seek(numberKey(before)); next == nil {
			start = c.Last
		}
		for key, stored := start(); key != nil; key, stored = c.Prev() {
			if !yield(ID(keyNumber(key)), checked(key, stored)) {
				return
			}
		}
	}
}

// verdictMatcher finds the verdict in an examination's JSON without decoding it, which would take
// ten times as long. A string inside cannot look the same, since its quotes are escaped.
func (tx *Tx) verdictMatcher(verdict string) func(ID) bool {
	if verdict == "" {
		return func(ID) bool { return true }
	}
	wanted, unsigned := []byte(`"verdict":"`+verdict+`"`), []byte(`"kind":"unknown"`)
	var ids []ID // newest first, as they will be asked for
	for id, data := range tx.backward(examinationsBucket, math.MaxUint64) {
		if bytes.Contains(data, wanted) && !bytes.Contains(data, unsigned) {
			ids = append(ids, id)
		}
	}
	return func(id ID) bool {
		for len(ids) > 0 && ids[0] > id {
			ids = ids[1:]
		}
		return len(ids) > 0 && ids[0] == id
	}
}

// cutText returns the first text of an encoded object, and the rest.
func cutText(data []byte) (text, rest []byte) {
	n, size := binary.Uvarint(data)
	return data[size:][:n], data[size:][n:]
}

func textMatcher(text string) func(ID, []byte) bool {
	text = strings.TrimSpace(text)
	wantedID, _ := ParseID(text)
	wantedSum, err := hex.DecodeString(text)
	if err != nil {
		wantedSum = nil
	}
	words := bytes.Fields(fold(nil, []byte(text)))
	var folded []byte
	return func(id ID, data []byte) bool {
		if len(words) == 0 || id == wantedID {
			return true
		}
		_, data = cutText(data) // the path
		name, data := cutText(data)
		_, data = cutText(data) // the source
		if sum, _ := cutText(data); wantedSum != nil && bytes.Equal(sum, wantedSum) {
			return true
		}
		folded = fold(folded[:0], name)
		return !slices.ContainsFunc(words, func(word []byte) bool { return !bytes.Contains(folded, word) })
	}
}

// plainLetters has, for the Latin, Greek and Cyrillic blocks, each letter in lower case without
// its accents, and zero for an accent that stands alone.
var plainLetters = sync.OnceValue(func() []rune {
	letters := make([]rune, 0x530)
	for r := range rune(len(letters)) {
		if base, _ := utf8.DecodeRuneInString(norm.NFD.String(string(r))); !unicode.Is(unicode.Mn, base) {
			letters[r] = unicode.ToLower(base)
		}
	}
	return letters
})

// fold appends text in the form in which names are compared.
func fold(to, text []byte) []byte {
	letters := plainLetters()
	for i := 0; i < len(text); {
		if c := text[i]; c < utf8.RuneSelf {
			to, i = append(to, byte(letters[c])), i+1
			continue
		}
		r, size := utf8.DecodeRune(text[i:])
		if i += size; int(r) >= len(letters) {
			to = utf8.AppendRune(to, unicode.ToLower(r))
		} else if letters[r] != 0 {
			to = utf8.AppendRune(to, letters[r])
		}
	}
	return to
}
