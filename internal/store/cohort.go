package store

import (
	"crypto/sha256"
	"encoding/json"
	"iter"
)

// An archive that is sealed every few minutes has a hundred thousand chains before the first renewal
// merges them, but they rest on a handful of certificates. The index counts them by what they rest
// on, so that asking what is due costs the same however many there are.
var (
	cohortsBucket = []byte("cohorts") // cohort → Cohort
	membersBucket = []byte("members") // cohort, number of a head
)

// A Cohort is the chains, none of them spent, whose heads and trees have the same [Basis] and the
// same lapse on record. A head with a carried hash is in a cohort of its own.
type Cohort struct {
	Chains, Objects int
	// Oldest is the head of the first of them.
	Oldest *Link `json:"-"`

	key []byte
}

// cohortKey returns nil for a link that is in none.
func (tx *Tx) cohortKey(l *Link) []byte {
	if l == nil || l.Next != 0 || l.Spent() {
		return nil
	}
	shared := []any{l.Basis, l.Lapse}
	if l.Tree != nil {
		shared = append(shared, l.Tree.Basis)
	}
	if len(l.Carried) > 0 {
		shared = append(shared, l.Number)
	}
	data, err := json.Marshal(shared)
	tx.fail(err)
	return new(sha256.Sum256(data))[:]
}

// regroup moves a link whose record changes from old, which is nil for a new link, to changed.
func (tx *Tx) regroup(old, changed *Link) {
	tx.count(old, -1)
	tx.count(changed, 1)
}

func (tx *Tx) count(l *Link, step int) {
	key := tx.cohortKey(l)
	if key == nil {
		return
	}
	if member := append(key, numberKey(l.Number)...); step > 0 {
		tx.put(membersBucket, member, nil)
	} else {
		tx.delete(membersBucket, member)
	}
	var c Cohort
	tx.getJSON(cohortsBucket, key, &c)
	if c.Chains, c.Objects = c.Chains+step, c.Objects+step*l.Objects; c.Chains > 0 {
		tx.putJSON(cohortsBucket, key, c)
	} else {
		tx.delete(cohortsBucket, key)
	}
	tx.Unspent += step
}

// Cohorts returns every cohort, in no promised order.
func (tx *Tx) Cohorts() (cohorts []Cohort) {
	chains := 0
	for key, data := range tx.scan(cohortsBucket, nil, nil) {
		c := Cohort{key: []byte(string(key))}
		decodeJSON(data, &c)
		for c.Oldest = range tx.Members(c) {
			break
		}
		if c.Oldest == nil {
			panic(ErrIndexDamaged)
		}
		cohorts, chains = append(cohorts, c), chains+c.Chains
	}
	if chains != tx.Unspent {
		panic(ErrIndexDamaged)
	}
	return cohorts
}

// Members yields the heads of a cohort's chains, oldest first.
func (tx *Tx) Members(c Cohort) iter.Seq[*Link] {
	return func(yield func(*Link) bool) {
		for key := range tx.scan(membersBucket, c.key, c.key) {
			if !yield(tx.mustLink(keyNumber(key))) {
				return
			}
		}
	}
}
