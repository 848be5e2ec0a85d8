package store

import "bytes"

// The index is a fold over the journal: each event has one effect, the same on the day it happens
// as when the index is rebuilt.

func (tx *Tx) apply(s *segment) {
	for _, e := range s.events {
		switch {
		case e.Stored != nil:
			e.Stored.Stored = s.Time
			tx.addObject(e.Stored)
		case e.Linked != nil:
			tx.addLink(e.Linked)
		case e.Planted != nil:
			if link := tx.Link(e.Planted.Link); link != nil {
				link.Tree = e.Planted.Tree
				tx.putLink(link)
			}
		case e.Examined != nil:
			e.Examined.At = s.Time
			tx.addExamination(e.Examined)
		case e.Held != nil:
			tx.putJSON(holdsBucket, pairKey(e.Held.Document, s.Number), Held{s.origin(), e.Held.Reason})
		case e.Released != nil:
			tx.delete(holdsBucket, pairKey(e.Released.Document, e.Released.Lifts))
		case e.Disposed != nil:
			tx.addDisposal(e.Disposed, s.origin())
		case e.Removed != nil:
			tx.addRemoval(e.Removed)
		}
	}
	tx.Segment, tx.SegmentDigest = s.Number, s.digest
	if s.Time.IsZero() {
		return // a rebuild stands this in for a damaged segment
	}
	tx.put(segmentsBucket, numberKey(s.Number), bytes.Clone(s.digest.Sum))
}

func (tx *Tx) putObject(o *Object) { tx.put(objectsBucket, numberKey(o.ID), encodeObject(o)) }

// changeObject alters an object, unless the segment that brought it is lost.
func (tx *Tx) changeObject(id ID, change func(*Object)) {
	if o := tx.Object(id); o != nil {
		change(o)
		tx.putObject(o)
	}
}

func (tx *Tx) addObject(o *Object) {
	tx.putObject(o)
	tx.put(unsealedBucket, numberKey(o.ID), nil)
	tx.Unsealed++
	tx.Bytes += o.Size
	if o.NameFile != nil {
		tx.NameFiles++
	}
	tx.LastObject = max(tx.LastObject, o.ID)
	if o.VersionOf != 0 {
		tx.changeObject(o.VersionOf, func(original *Object) { original.Versions = append(original.Versions, o.ID) })
		return
	}
	tx.Documents++
	if o.Examine {
		tx.put(freshBucket, numberKey(o.ID), nil)
	}
	tx.put(namesBucket, append(namePrefix(o.Name), numberKey(o.ID)...), nil)
	if o.Supersedes != 0 {
		tx.changeObject(o.Supersedes, func(old *Object) { old.SupersededBy = o.ID })
	}
}

func (tx *Tx) putLink(link *Link) {
	old := tx.Link(link.Number)
	tx.putJSON(linksBucket, numberKey(link.Number), indexed(link))
	// It joins a cohort as it reads back, which is how it will leave: JSON changes bad UTF-8.
	tx.regroup(old, tx.Link(link.Number))
}

func (tx *Tx) addLink(link *Link) {
	link.Kept, link.Gone = 0, 0
	defer tx.putLink(link)
	tx.addSeal(link.Journal)
	tx.put(headsBucket, numberKey(link.Number), nil)
	tx.Chains++
	tx.LastLink = max(tx.LastLink, link.Number)
	if link.Time.After(tx.Newest) {
		tx.Newest = link.Time
	}
	for id := range link.Seals.All() {
		tx.LastObject = max(tx.LastObject, id) // even if its record is lost, an id is never given twice
		if _, gone := tx.get(disposedObjectsBucket, numberKey(id)); gone {
			link.Gone++
		} else {
			link.Kept++
		}
		tx.changeObject(id, func(o *Object) {
			if o.Link == 0 {
				o.Link = link.Number
				tx.delete(unsealedBucket, numberKey(id))
				tx.Unsealed--
			}
		})
	}
	for _, number := range link.Renews {
		if old := tx.Link(number); old != nil && old.Next == 0 {
			old.Next = link.Number
			link.Kept, link.Gone = link.Kept+old.Kept, link.Gone+old.Gone
			tx.putLink(old)
			tx.delete(headsBucket, numberKey(number))
			tx.Chains--
		}
	}
}
