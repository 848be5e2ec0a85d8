package replica

import (
	"maps"
	"slices"

	"example.com/archived/internal/integrity"
	"example.com/archived/internal/store"
)

// damage holds, under the path of a file, what is wrong with it in each replica.
var damage = store.NewNotes[map[string]integrity.Fault]("replica-damage")

// maxCounted keeps Damaged quick when a replica has lost everything.
const maxCounted = 10_000

// Damaged counts the files that were changed or missing in a replica when they were last read. It
// stops at 10,000.
func (r *Replica) Damaged(tx *store.Tx) (n int) {
	seen := 0
	for _, faults := range damage.All(tx, "") {
		if faults[r.name] != "" {
			n++
		}
		if seen++; seen == maxCounted {
			break
		}
	}
	return n
}

// note records in the index how the items stand in a replica, or with nil in the archive's own
// copy. It returns the findings, but for documents that were disposed of meanwhile.
func (s *Set) note(r *Replica, items []item, findings []Finding) ([]Finding, error) {
	var changes []func(*store.Tx)
	err := s.Store.View(func(tx *store.Tx) error {
		findings = slices.DeleteFunc(findings, func(f Finding) bool { return tx.DisposedPath(f.Path) })
		left := map[string]Finding{}
		for i, f := range findings {
			if r != nil {
				findings[i].Replica = r.name
			}
			if f.From == "" {
				left[f.Path] = f
			}
		}
		for _, it := range items {
			f := left[it.path]
			if r == nil {
				if noted, _ := store.Damage.Get(tx, it.path); noted != string(f.Fault) {
					changes = append(changes, func(tx *store.Tx) { integrity.NoteFault(tx, it.path, f.Fault) })
				}
			} else if noted, _ := damage.Get(tx, it.path); noted[r.name] != f.Fault {
				changes = append(changes, func(tx *store.Tx) { r.noteFault(tx, it.path, f) })
			}
		}
		return nil
	})
	if err != nil || len(changes) == 0 {
		return findings, err
	}
	return findings, s.Store.Update(func(tx *store.Tx) error {
		for _, change := range changes {
			change(tx)
		}
		return nil
	})
}

func (r *Replica) noteFault(tx *store.Tx, path string, f Finding) {
	if tx.DisposedPath(path) {
		return
	}
	if f.own != "" {
		integrity.NoteFault(tx, path, f.own)
	}
	faults := map[string]integrity.Fault{}
	noted, _ := damage.Get(tx, path)
	maps.Copy(faults, noted)
	if faults[r.name] = f.Fault; f.Fault == "" {
		delete(faults, r.name)
	}
	if damage.Delete(tx, path); len(faults) > 0 {
		damage.Put(tx, path, faults)
	}
}
