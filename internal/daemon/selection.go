package daemon

import (
	"path"
	"slices"
	"strings"
	"time"

	"example.com/archived/internal/evidence"
	"example.com/archived/internal/pki/verdict"
	"example.com/archived/internal/store"
)

// Selection picks the documents that meet all its conditions. The zero value has none.
type Selection struct {
	// Folder is the start of the names, up to a slash.
	Folder string
	// From and Before bound the time of arrival.
	From, Before time.Time
	// Kinds and Verdicts, unless empty, are the only ones wanted.
	Kinds, Verdicts []string
}

// IsZero reports whether the selection has no condition.
func (sel Selection) IsZero() bool {
	return sel.Folder == "" && sel.From.IsZero() && sel.Before.IsZero() && len(sel.Kinds)+len(sel.Verdicts) == 0
}

// pick returns the line for o, if o is a document and is wanted.
func (sel Selection) pick(tx *store.Tx, o *store.Object) (d Document, wanted bool) {
	folder := path.Clean("/" + sel.Folder)[1:]
	if o.VersionOf != 0 || o.Stored.Before(sel.From) || !sel.Before.IsZero() && !o.Stored.Before(sel.Before) ||
		folder != "" && !strings.HasPrefix(string(o.Name), folder+"/") && !strings.HasPrefix(o.Name.String(), folder+"/") {
		return d, false
	}
	d = documentOf(tx, o)
	return d, (len(sel.Kinds) == 0 || slices.Contains(sel.Kinds, d.Kind)) && (len(sel.Verdicts) == 0 || slices.Contains(sel.Verdicts, d.Verdict))
}

// toExport returns the named documents and the selected ones. notes say what was passed over.
func (s *session) toExport(r ExportRequest) (documents []*store.Object, notes verdict.Verdict, err error) {
	notes = verdict.Pass()
	if documents, err = s.find(r.Documents...); err != nil || !r.All && r.Selection.IsZero() {
		return documents, notes, err
	}
	named := map[store.ID]bool{}
	for _, o := range documents {
		named[o.ID] = true
	}
	var unsealed, disposed []string
	err = s.store.View(func(tx *store.Tx) error {
		for d := range tx.Disposals() {
			disposed = append(disposed, d.Document.String())
		}
		for o := range tx.Objects(0) {
			switch _, wanted := r.Selection.pick(tx, o); {
			case !wanted || named[o.ID]:
			case o.Link == 0:
				unsealed = append(unsealed, o.ID.String())
			default:
				documents = append(documents, o)
				if err := evidence.Fits(len(documents), 0); err != nil {
					return &UsageError{err}
				}
			}
		}
		return nil
	})
	if len(unsealed) > 0 {
		notes.Note("unsealed-left-out", "left out, because they are not sealed yet: %s", strings.Join(verdict.Shorten(unsealed), ", "))
	}
	switch ids := strings.Join(verdict.Shorten(disposed), ", "); {
	case ids == "":
	case r.All:
		notes.Note("disposed-left-out", "left out, because they have been disposed of: %s", ids)
	default: // the index keeps neither the name nor the arrival of a disposed document
		notes.Note("disposed-left-out", "disposed documents are left out; any of these may have been in the selection: %s", ids)
	}
	if err == nil && len(documents) == 0 {
		err = usage("no sealed document is selected; `archived list` takes the same flags, and shows what they select")
	}
	return documents, notes, err
}
