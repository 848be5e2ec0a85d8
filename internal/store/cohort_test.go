package store

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"

	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/verdict"
)

// randomEvent seals, renews, plants or disposes, with few enough kinds of link that some are alike.
func randomEvent(random *rand.Rand, tx *Tx) Event {
	basis := func() Basis {
		ends := []verdict.Deadline{{Time: noon, Subject: "a name in Latin-2: \xe8"}}
		return Basis{Hash: pki.SHA256, TSA: fmt.Sprint(random.IntN(2)), Ends: ends}
	}
	link := &Link{Number: tx.LastLink + 1, Basis: basis()}
	heads := tx.Heads()
	if unsealed := tx.UnsealedIDs(); len(unsealed) > 0 {
		link.Seals.Add(unsealed[0])
		link.Objects = 1
		return Event{Linked: link}
	}
	switch kind := random.IntN(8); {
	case kind > 2 || len(heads) == 0:
		id := tx.LastObject + 1
		return Event{Stored: &Object{ID: id, Name: Name(id.String()), Path: "objects/" + id.String(), Digest: DigestOf(pki.SHA256, nil)}}
	case kind == 0:
		return Event{Planted: &Planted{Link: heads[random.IntN(len(heads))].Number, Tree: &Tree{Digest: DigestOf(pki.SHA256, nil), Basis: basis()}}}
	case kind == 1:
		return Event{Disposed: &Disposal{Document: ID(1 + random.IntN(int(tx.LastObject)))}}
	}
	for _, i := range random.Perm(len(heads))[:min(len(heads), 2)] {
		link.Renews, link.Objects = append(link.Renews, heads[i].Number), link.Objects+heads[i].Objects
	}
	switch random.IntN(4) {
	case 0:
		link.Lapse = verdict.Deadline{Time: noon}
	case 1:
		link.Carried = []Carried{{"objects/x", DigestOf(pki.SHA1, nil)}}
	}
	return Event{Linked: link}
}

func TestCohortsFollowTheHeads(t *testing.T) {
	s, _ := openStore(t, t.TempDir())
	random, largest := rand.New(rand.NewPCG(1, 2)), 0
	must(t, s.Update(func(tx *Tx) error {
		for step := range 300 {
			event := randomEvent(random, tx)
			if event.Linked != nil {
				event.Linked.Digest = DigestOf(pki.SHA256, nil)
			}
			tx.apply(&segment{segmentHeader: segmentHeader{Number: tx.Segment + 1, Time: noon}, events: []Event{event}, digest: DigestOf(pki.SHA256, nil)})
			kind := func(l *Link) string {
				if l.Carried != nil {
					return fmt.Sprint("alone ", l.Number)
				} else if l.Tree != nil {
					return fmt.Sprint(l.TSA, l.Lapse.IsZero(), "tree", l.Tree.TSA)
				}
				return fmt.Sprint(l.TSA, l.Lapse.IsZero())
			}
			want, got := map[string][]uint64{}, map[string][]uint64{}
			for _, head := range slices.DeleteFunc(tx.Heads(), (*Link).Spent) {
				want[kind(head)] = append(want[kind(head)], head.Number)
			}
			for _, c := range tx.Cohorts() {
				var members []uint64
				objects := 0
				for head := range tx.Members(c) {
					members, objects = append(members, head.Number), objects+head.Objects
				}
				if got[kind(c.Oldest)], largest = members, max(largest, c.Chains); c.Chains != len(members) || c.Objects != objects {
					return fmt.Errorf("step %d: %+v has members %v with %d objects", step, c, members, objects)
				}
			}
			if !maps.EqualFunc(got, want, slices.Equal) {
				return fmt.Errorf("step %d: cohorts %v, want %v", step, got, want)
			}
		}
		if tx.Unspent == tx.Chains || largest < 5 {
			t.Errorf("the events left no spent chain, or no cohort above %d", largest)
		}
		return nil
	}))
}
