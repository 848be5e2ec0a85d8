package store

import "iter"

// Object returns the object with this id, or nil.
func (tx *Tx) Object(id ID) *Object {
	data, ok := tx.get(objectsBucket, numberKey(id))
	if !ok {
		return nil
	}
	return decodeObject(id, data)
}

// mustObject returns an object that another record names.
func (tx *Tx) mustObject(id ID) *Object {
	o := tx.Object(id)
	if o == nil {
		panic(ErrIndexDamaged)
	}
	return o
}

// Objects yields the objects that arrived after the given one, in order.
func (tx *Tx) Objects(after ID) iter.Seq[*Object] {
	return func(yield func(*Object) bool) {
		for key, data := range tx.scan(objectsBucket, numberKey(after+1), nil) {
			if !yield(decodeObject(ID(keyNumber(key)), data)) {
				return
			}
		}
	}
}

// Paths yields the id and the stored path of each of these objects that the index has.
func (tx *Tx) Paths(ids Ranges) iter.Seq2[ID, string] {
	return func(yield func(ID, string) bool) {
		for _, pair := range ids {
			for key, data := range tx.scan(objectsBucket, numberKey(pair[0]), nil) {
				id := ID(keyNumber(key))
				if id > pair[1] {
					break
				}
				if !yield(id, decodePath(data)) {
					return
				}
			}
		}
	}
}

// Versions returns the later versions of a document and its attachments, oldest first.
func (tx *Tx) Versions(document *Object) []*Object {
	versions := make([]*Object, len(document.Versions))
	for i, id := range document.Versions {
		versions[i] = tx.mustObject(id)
	}
	return versions
}

func namePrefix(name Name) []byte { return append([]byte(name), 0) }

// Named returns the documents that have exactly this name, oldest first.
func (tx *Tx) Named(name Name) []*Object {
	var found []*Object
	prefix := namePrefix(name)
	for key := range tx.scan(namesBucket, prefix, prefix) {
		found = append(found, tx.mustObject(ID(keyNumber(key))))
	}
	return found
}

// UnsealedObjects returns up to limit objects after the given one that no link lists, oldest first.
func (tx *Tx) UnsealedObjects(after ID, limit int) []*Object {
	var found []*Object
	for key := range tx.scan(unsealedBucket, numberKey(after+1), nil) {
		if len(found) == limit {
			break
		}
		found = append(found, tx.mustObject(ID(keyNumber(key))))
	}
	return found
}

// UnsealedIDs returns the ids of all objects that no link lists.
func (tx *Tx) UnsealedIDs() (ids []ID) {
	for key := range tx.scan(unsealedBucket, nil, nil) {
		ids = append(ids, ID(keyNumber(key)))
	}
	return ids
}

// indexedLink adds to a Link the fields that the journal leaves out.
type indexedLink struct {
	*Link
	Next       *uint64
	Kept, Gone *int
}

func indexed(link *Link) *indexedLink { return &indexedLink{link, &link.Next, &link.Kept, &link.Gone} }

// Link returns the link with this number, or nil.
func (tx *Tx) Link(number uint64) *Link {
	link := new(Link)
	if !tx.getJSON(linksBucket, numberKey(number), indexed(link)) {
		return nil
	}
	return link
}

func (tx *Tx) mustLink(number uint64) *Link {
	link := tx.Link(number)
	if link == nil {
		panic(ErrIndexDamaged)
	}
	return link
}

// Heads returns the newest link of every chain, oldest first.
func (tx *Tx) Heads() []*Link {
	var heads []*Link
	for key := range tx.scan(headsBucket, nil, nil) {
		heads = append(heads, tx.mustLink(keyNumber(key)))
	}
	if len(heads) != tx.Chains {
		panic(ErrIndexDamaged)
	}
	return heads
}

// Ancestry returns the links that list an object, from the first to the head of its chain.
func (tx *Tx) Ancestry(o *Object) []*Link {
	var links []*Link
	for number := o.Link; number != 0; number = links[len(links)-1].Next {
		links = append(links, tx.mustLink(number))
	}
	return links
}

// Chain returns a head and every link behind it.
func (tx *Tx) Chain(head *Link) []*Link {
	links := []*Link{head}
	for i := 0; i < len(links); i++ {
		for _, number := range links[i].Renews {
			if link := tx.Link(number); link != nil {
				links = append(links, link)
			}
		}
	}
	return links
}
