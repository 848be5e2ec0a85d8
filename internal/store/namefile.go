package store

import (
	"crypto/rand"
	"encoding/json"
	"fmt"
	"strings"

	"example.com/archived/internal/pki"
)

// NamesDir holds the names of the documents that are stored without theirs.
const NamesDir = "names"

// maxNameFile is far above the longest name with its source.
const maxNameFile = 1 << 20

// A nameFile is the only lasting place of such a name, so that a disposal can remove it. The
// journal has its digest, and the salt keeps anyone from testing guesses against that.
type nameFile struct {
	Name   Name   `json:"name"`
	Source Name   `json:"source,omitempty"`
	Salt   string `json:"salt"`
}

// NamePath returns where the name of an object with a NameFile is stored.
func NamePath(o *Object) string { return NamesDir + strings.TrimPrefix(o.Path, ObjectsDir) + ".json" }

// Files returns the paths of all that is stored for the object.
func (o *Object) Files() []string {
	if o.NameFile == nil {
		return []string{o.Path}
	}
	return []string{o.Path, NamePath(o)}
}

// Number returns a stored path that says nothing about the file but its place in the batch.
func (p *Placer) Number() string {
	p.numbered++
	return fmt.Sprintf("%s.ids/%06d", p.folder, p.numbered)
}

// HideName puts the object's name and source into a file of their own, which keeps them out of the
// journal and of links. Its path must come from [Placer.Number].
func HideName(batch Batch, o *Object, h pki.Hash) error {
	data, err := json.Marshal(nameFile{o.Name, o.Source, rand.Text()})
	if err != nil {
		return err
	}
	data = append(data, '\n')
	digest := DigestOf(h, data)
	o.NameFile = &digest
	return Put(batch, NamePath(o), data)
}

// forJournal returns the event without a hidden name.
func (e Event) forJournal() Event {
	if e.Stored != nil && e.Stored.NameFile != nil {
		o := *e.Stored
		o.Name, o.Source, e.Stored = "", "", &o
	}
	return e
}

// readNames gives the objects of a segment their hidden names back. One whose name file is lost is
// called by its id, and an audit reports the file.
func (s *segment) readNames(files Files) {
	for _, e := range s.events {
		if o := e.Stored; o != nil && o.NameFile != nil && !readName(files, o) {
			o.Name = Name(o.ID.String())
		}
	}
}

// readName reads an object's name file, which must match the object's digest of it if there is one.
func readName(files Files, o *Object) bool {
	var named nameFile
	data, err := ReadFile(files, NamePath(o), maxNameFile)
	if err != nil || o.NameFile != nil && !o.NameFile.Matches(data) || json.Unmarshal(data, &named) != nil {
		return false
	}
	if o.Name, o.Source = named.Name, named.Source; o.NameFile == nil {
		digest := DigestOf(pki.SHA256, data)
		o.NameFile = &digest
	}
	return true
}
