package daemon

import (
	"cmp"
	"context"
	"slices"
	"time"

	"example.com/archived/internal/integrity"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/ltv"
	"example.com/archived/internal/pki/verdict"
	"example.com/archived/internal/renew"
	"example.com/archived/internal/store"
)

// Details is all that the archive has on record about a document. It reads no document and
// verifies nothing; [Verify] does.
type Details struct {
	Document
	Source   string    `json:"source,omitempty"`
	Modified time.Time `json:"modified,omitzero"`
	// Hashes has the original's digest under each hash that it has been listed with.
	Hashes List[store.Digest] `json:"hashes"`
	// Chain goes from the first link to the newest.
	Chain List[ChainLink] `json:"chain"`
	// NextDeadline is when the newest link must have been renewed, and Deadline says why.
	NextDeadline *time.Time       `json:"next_deadline"`
	Deadline     verdict.Deadline `json:"deadline,omitzero"`
	// Lapse is the last deadline that passed without a renewal.
	Lapse verdict.Deadline `json:"lapse,omitzero"`
	Signatures
	Keeping
	History List[Happening]      `json:"history"`
	Notes   List[verdict.Reason] `json:"notes"`
}

// ChainLink is one link of a document's chain.
type ChainLink struct {
	Path  string    `json:"path"`
	Time  time.Time `json:"time"`
	Hash  pki.Hash  `json:"hash"`
	Files int       `json:"files"`
	// Until is when its proof ends, unless another link has taken over by then.
	Until time.Time `json:"until,omitzero"`
}

// Happening is one line of a document's history.
type Happening struct {
	Time   time.Time `json:"time"`
	Event  string    `json:"event"`
	Detail string    `json:"detail,omitempty"`
}

// Show returns the details of the document with an id or name.
var Show = define("show", func(s *session, ctx context.Context, ref string) (Details, error) {
	found, err := s.find(ref)
	if err != nil {
		return Details{}, err
	}
	o := found[0]
	d := Details{Source: o.Source.String(), Modified: o.Modified, Hashes: []store.Digest{o.Digest}}
	d.happened(o.Stored, "stored", o.Path)
	var links []*store.Link
	err = s.store.View(func(tx *store.Tx) error {
		d.Document, links = documentOf(tx, o), tx.Ancestry(o)
		if len(links) > 0 {
			d.Deadline = renew.ChainOf(tx, links[len(links)-1], s.calendar).Plan
		}
		if newer := tx.Object(o.SupersededBy); newer != nil {
			d.happened(newer.Stored, "superseded", "by "+newer.ID.String())
		}
		return nil
	})
	if err != nil {
		return d, err
	}
	if d.Keeping, err = s.keepingOf(o); err != nil {
		return d, err
	}
	d.NextDeadline = timeOf(d.Deadline)
	s.addChain(&d, o, links)
	if err := s.addSignatures(ctx, &d, o); err != nil {
		return d, err
	}
	slices.SortStableFunc(d.History, func(a, b Happening) int { return cmp.Compare(a.Time.Unix(), b.Time.Unix()) })
	return d, nil
})

func (d *Details) happened(at time.Time, event, detail string) {
	d.History = append(d.History, Happening{at, event, detail})
}

func timeOf(d verdict.Deadline) *time.Time {
	if d.IsZero() {
		return nil
	}
	return &d.Time
}

func (s *session) addChain(d *Details, o *store.Object, links []*store.Link) {
	notes := verdict.Pass()
	for i, link := range links {
		end := integrity.DeadlinesOf(link.Basis, s.calendar).Proof
		d.Chain = append(d.Chain, ChainLink{link.Path, link.Time, link.Hash, link.Objects, end.Time})
		event, until := "renewed", s.now()
		if i == 0 {
			event = "sealed"
		}
		if i+1 < len(links) {
			until = links[i+1].Time
		}
		d.happened(link.Time, event, link.Path)
		if integrity.Passed(end, until) {
			d.Lapse = end
			d.happened(end.Time, "lapsed", end.Why())
		}
		known := slices.ContainsFunc(d.Hashes, func(digest store.Digest) bool { return digest.Hash == link.Hash })
		if !known || i == len(links)-1 {
			s.readChainLink(d, o, link, &notes)
		}
	}
	if !d.Lapse.IsZero() {
		notes.Note(integrity.CodeLapsed, "lapsed on %s: the document is proven only from the first link after that", d.Lapse.Describe())
	}
	d.Notes = notes.Reasons
}

// readChainLink adds what only the link itself has: the document's digest, and who made it.
func (s *session) readChainLink(d *Details, o *store.Object, record *store.Link, notes *verdict.Verdict) {
	der, err := integrity.ReadLink(integrity.Stored(s.store), record.Path)
	var link *integrity.Link
	if err == nil && record.Digest.Matches(der) {
		link, _ = integrity.ParseLink(der, ltv.Options{})
	}
	if link == nil {
		notes.Note(integrity.CodeLinkChanged, "%s is changed or missing; run `archived verify`", record.Path)
		return
	}
	notes.Merge(integrity.Provenance(link))
	for _, e := range link.Entries {
		if e.File == o.Path && !slices.ContainsFunc(d.Hashes, e.Digest.Equal) {
			d.Hashes = append(d.Hashes, e.Digest)
		}
	}
}
