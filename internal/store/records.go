package store

import (
	"fmt"
	"iter"
	"strconv"
	"strings"
	"time"

	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/verdict"
)

// ID numbers the objects of an archive, from 1, in the order of arrival.
type ID uint64

const idPrefix = "doc-"

func (id ID) String() string { return fmt.Sprintf("%s%06d", idPrefix, uint64(id)) }

// ParseID reads what String wrote; leading zeros may be left out.
func ParseID(s string) (ID, bool) {
	digits, ok := strings.CutPrefix(s, idPrefix)
	if !ok {
		return 0, false
	}
	n, err := strconv.ParseUint(digits, 10, 64)
	return ID(n), err == nil && n > 0
}

// Object is a stored file: a document's original, a later version of it, or an attachment to it.
type Object struct {
	ID     ID     `json:"id"`
	Name   Name   `json:"name,omitempty"`
	Path   string `json:"path"`
	Size   int64  `json:"size"`
	Digest Digest `json:"digest"` // as computed on arrival
	// Source is the folder that the file came from, and Modified its time there.
	Source     Name      `json:"source,omitempty"`
	Modified   time.Time `json:"modified,omitzero"`
	Supersedes ID        `json:"supersedes,omitempty"`
	VersionOf  ID        `json:"version_of,omitempty"`
	// Attachment marks what is kept beside the document VersionOf, such as its validation data, and
	// is no version of it.
	Attachment bool `json:"attachment,omitempty"`
	// Examine is set when the first bytes suggest a signature or another kind that can be judged.
	Examine bool `json:"examine,omitempty"`
	// NameFile is the digest of the file at [NamePath], if Name and Source are kept there alone.
	NameFile *Digest `json:"name_file,omitempty"`

	// The rest follows from other events, so the journal leaves it out.

	Stored       time.Time `json:"-"`
	Link         uint64    `json:"-"` // the first link that lists it; 0 while unsealed
	SupersededBy ID        `json:"-"`
	Versions     []ID      `json:"-"` // with the attachments, oldest first
}

// Link is what the journal notes about a link, so that planning need not read it. Verdicts rest
// on the link's own bytes and never on this.
type Link struct {
	Number uint64    `json:"number"`
	Path   string    `json:"path"`
	Digest Digest    `json:"digest"`
	Time   time.Time `json:"time"` // of its time-stamp
	// Seals are the objects that no earlier link lists; Renews are the links that it succeeds.
	Seals  Ranges   `json:"seals,omitempty"`
	Renews []uint64 `json:"renews,omitempty"`
	// Objects is how many objects it lists in all.
	Objects int `json:"objects"`
	Basis
	// Carried are the damaged files that it lists under another hash than its own.
	Carried []Carried `json:"carried,omitempty"`
	// Lapse is a deadline that passed, somewhere in its ancestry, before the renewal came.
	Lapse verdict.Deadline `json:"lapse,omitzero"`
	// Tree is its hash tree for evidence records, if it has one; see [TreePath].
	Tree *Tree `json:"tree,omitempty"`
	// Journal is the head of the journal that it seals.
	Journal Head `json:"journal,omitzero"`

	Next uint64 `json:"-"` // the link that renewed it; 0 while it heads a chain
	// Kept and Gone count, while it heads a chain, the objects still stored and those disposed of.
	Kept, Gone int `json:"-"`
}

// Timestamps returns how many time-stamps the link took.
func (l *Link) Timestamps() int {
	if l.Tree != nil {
		return 2
	}
	return 1
}

// Tree is what the journal notes about a time-stamped hash tree.
type Tree struct {
	Digest Digest    `json:"digest"`
	Time   time.Time `json:"time"`
	Basis
}

// Planted is a tree that was made later than its link.
type Planted struct {
	Link uint64 `json:"link"`
	Tree *Tree  `json:"tree"`
}

// Carried is the last good digest of a file.
type Carried struct {
	Path   string `json:"path"`
	Digest Digest `json:"digest"`
}

// Basis is all that a link's proof rests on, and so all that can end it.
type Basis struct {
	Hash       pki.Hash           `json:"hash"` // of its list
	Algorithms []pki.Algorithm    `json:"algorithms"`
	Ends       []verdict.Deadline `json:"ends"` // of its certificates and policy
	// Signer and TSA are the SHA-256 fingerprints of the two certificates.
	Signer string `json:"signer,omitempty"`
	TSA    string `json:"tsa"`
}

// Ranges is a set of ids, as pairs of first and last.
type Ranges [][2]ID

// Add adds an id to the set.
func (r *Ranges) Add(id ID) {
	if n := len(*r); n > 0 && (*r)[n-1][1]+1 == id {
		(*r)[n-1][1] = id
		return
	}
	*r = append(*r, [2]ID{id, id})
}

// All yields the ids in the order in which they were added.
func (r Ranges) All() iter.Seq[ID] {
	return func(yield func(ID) bool) {
		for _, pair := range r {
			for id := pair[0]; id <= pair[1]; id++ {
				if !yield(id) {
					return
				}
			}
		}
	}
}

// Event is one line of the journal. Exactly one field is set.
type Event struct {
	Stored   *Object      `json:"stored,omitempty"`
	Linked   *Link        `json:"linked,omitempty"`
	Planted  *Planted     `json:"planted,omitempty"`
	Examined *Examination `json:"examined,omitempty"`
	Held     *Hold        `json:"held,omitempty"`
	Released *Hold        `json:"released,omitempty"`
	Disposed *Disposal    `json:"disposed,omitempty"`
	Removed  *Removal     `json:"removed,omitempty"`
	Did      *Act         `json:"did,omitempty"`
}
