package daemon

import (
	"context"
	"slices"
	"strings"
	"time"

	"example.com/archived/internal/check"
	"example.com/archived/internal/store"
)

// Document is a line of `list`.
type Document struct {
	ID   string `json:"id"`
	Name string `json:"name"`
	// NameExact is the name with %XX for "%" too. It is given only where Name is not exact.
	NameExact string `json:"name_exact,omitempty"`
	Path      string `json:"path"`
	Sealed    bool   `json:"sealed"`
	// Versions are the paths of later versions, oldest first.
	Versions List[string] `json:"versions"`
	// Attachments are the paths of what is kept beside it, such as validation data.
	Attachments []string `json:"attachments,omitempty"`
	// Kind and Verdict are as `check` gives them for the newest version. A file that holds no
	// signature has the kind "unknown" and no verdict; one that is yet to be judged has neither.
	Kind         string    `json:"kind,omitempty"`
	Verdict      string    `json:"verdict,omitempty"`
	Size         int64     `json:"size"`
	Stored       time.Time `json:"stored"`
	Supersedes   string    `json:"supersedes,omitempty"`
	SupersededBy string    `json:"superseded_by,omitempty"`
	// Damage is what was wrong with the original or a version when it was last read.
	Damage string `json:"damage,omitempty"`
}

func documentOf(tx *store.Tx, o *store.Object) Document {
	d := Document{
		ID: o.ID.String(), Name: o.Name.String(), Path: o.Path, Sealed: o.Link != 0, Size: o.Size, Stored: o.Stored,
		Supersedes: idText(o.Supersedes), SupersededBy: idText(o.SupersededBy),
	}
	if d.Name != string(o.Name) {
		exact, _ := o.Name.MarshalText()
		d.NameExact = string(exact)
	}
	if !o.Examine {
		d.Kind = check.KindUnknown
	} else if e := tx.Examination(o.ID); e != nil {
		if d.Kind = e.Kind; e.Kind != check.KindUnknown || slices.Contains(e.Codes, check.CodeCrashed) {
			d.Verdict = e.Verdict.String()
		}
	}
	d.Damage, _ = store.Damage.Get(tx, o.Path)
	for _, version := range tx.Versions(o) {
		if version.Attachment {
			d.Attachments = append(d.Attachments, version.Path)
		} else {
			d.Versions = append(d.Versions, version.Path)
		}
		if damage, ok := store.Damage.Get(tx, version.Path); ok && d.Damage == "" {
			d.Damage = version.Path + " is " + damage
		}
	}
	return d
}

func idText(id store.ID) string {
	if id == 0 {
		return ""
	}
	return id.String()
}

// ListRequest asks for one page of documents.
type ListRequest struct {
	After store.ID
	Selection
}

// Page is some documents, and where the next page starts; zero if there is none.
type Page struct {
	Documents []Document
	Next      store.ID
}

const pageSize = 5000

// ListDocuments returns documents in the order of their arrival.
var ListDocuments = define("list", func(s *session, _ context.Context, r ListRequest) (Page, error) {
	return store.Read(s.store, func(tx *store.Tx) (page Page) {
		for o := range tx.Objects(r.After) {
			if d, wanted := r.pick(tx, o); wanted {
				page.Documents = append(page.Documents, d)
			}
			if o.ID >= r.After+pageSize {
				page.Next = o.ID
				break
			}
		}
		return page
	})
})

// find returns the documents that ids, or names where they are unique, stand for.
func (s *session) find(refs ...string) (documents []*store.Object, err error) {
	err = s.store.View(func(tx *store.Tx) error {
		seen := map[store.ID]bool{}
		for _, ref := range refs {
			o, err := findOne(tx, ref)
			if err != nil {
				return err
			}
			if !seen[o.ID] {
				seen[o.ID], documents = true, append(documents, o)
			}
		}
		return nil
	})
	return documents, err
}

func findOne(tx *store.Tx, ref string) (*store.Object, error) {
	if id, ok := store.ParseID(ref); ok {
		if d := tx.Disposal(id); d != nil {
			return nil, errDisposed(d)
		}
		o := tx.Object(id)
		if o != nil && o.VersionOf != 0 {
			o = tx.Object(o.VersionOf)
		}
		if o != nil {
			return o, nil
		}
	}
	named := tx.Named(store.Name(ref))
	var shown store.Name // the name as `list` shows one that is not UTF-8
	if len(named) == 0 && shown.UnmarshalText([]byte(ref)) == nil {
		named = tx.Named(shown)
	}
	switch len(named) {
	case 0:
		return nil, usage("no document has the id or name %q; `archived list` shows them", ref)
	case 1:
		return named[0], nil
	}
	const most = 10
	var ids []string
	for _, o := range slices.Backward(named[max(0, len(named)-most):]) {
		ids = append(ids, o.ID.String())
	}
	return nil, usage("%d documents are named %q; give an id (newest first: %s)", len(named), ref, strings.Join(ids, ", "))
}
