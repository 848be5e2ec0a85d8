package upgrade

import (
	"bytes"
	"context"
	"encoding/json"
	"slices"

	"example.com/archived/internal/card"
	"example.com/archived/internal/check"
	"example.com/archived/internal/pki/verdict"
	"example.com/archived/internal/store"
)

const (
	kindCard = "card"
	// cardAuditPeriod is how often a dump is verified again although nothing has changed.
	cardAuditPeriod = 30 * day
)

func (k *Keeper) mayBeCard(o *store.Object) bool {
	defer func() { _ = recover() }() // its examination will report the crash
	if o.Size > card.MaxSize {
		return false
	}
	f, err := k.Archive.Open(o.Path)
	if err != nil {
		return false
	}
	defer f.Close()
	head := make([]byte, min(o.Size, check.HeadSize))
	_, err = f.ReadAt(head, 0)
	return err == nil && card.Sniff(head, o.Size)
}

// judgeCard tries the UIDs that came in files of their own, if the dump does not verify by itself.
// The report never has the personal data, which only the check command reveals.
func (k *Keeper) judgeCard(ctx context.Context, d *document, dump store.File) {
	if len(d.report.Cards()) == 0 || len(d.report.Card.UID) > 0 {
		return
	}
	o := k.Check
	o.At = k.Now()
	tried := false
	for _, file := range d.content { // the nearest comes first
		text, err := store.ReadFile(k.Archive, file.Path, card.MaxUIDFileSize)
		if err != nil || !file.Digest.Matches(text) {
			continue
		}
		if o.Card.UID, err = card.ParseUID(text); err != nil {
			continue
		}
		if report := check.Reader(ctx, d.report.File, dump, dump.Size(), o); !tried || report.Status == verdict.Valid {
			report.Note("card-uid-file", "the UID was read from %s (%s)", file.Name, file.ID)
			if d.report, tried = report, true; report.Status == verdict.Valid {
				d.content = []*store.Object{file}
				return
			}
		}
	}
	for _, name := range card.UIDFileNames(string(d.original.Name)) {
		d.wants.Names = append(d.wants.Names, store.Name(name))
	}
}

// keepCard keeps the UID and the issuer's public key beside a genuine dump, unless they are there.
func (w *work) keepCard(d *document) error {
	if d.next = w.Now().Add(cardAuditPeriod); d.contentDamaged {
		d.next = w.Now().Add(day)
	}
	attestations := d.report.Attestations()
	if len(attestations) == 0 {
		return nil
	}
	data, err := json.MarshalIndent(attestations, "", "  ")
	if err != nil {
		return err
	}
	data = append(data, '\n')
	if slices.ContainsFunc(d.attachments, func(o *store.Object) bool { return o.Digest.Matches(data) }) {
		return nil
	}
	if w.purpose == toAudit {
		d.next = w.Now()
		return nil
	}
	o := &store.Object{Name: d.original.Name + card.AttestationSuffix, Attachment: true}
	return w.add(context.Background(), d, o, bytes.NewReader(data))
}

// Cards counts card dumps by their verdict.
type Cards struct {
	Valid         int `json:"valid"`
	Invalid       int `json:"invalid"`
	Indeterminate int `json:"indeterminate"`
}

// CardsAmong returns which of the documents are card dumps; with none given, all that are.
func CardsAmong(tx *store.Tx, documents []*store.Object) (ids []store.ID) {
	take := func(e *store.Examination) {
		if e != nil && e.Kind == kindCard {
			ids = append(ids, e.Document)
		}
	}
	for _, o := range documents {
		take(tx.Examination(o.ID))
	}
	if len(documents) == 0 {
		for e := range tx.Examinations(0) {
			take(e)
		}
	}
	slices.Sort(ids)
	return slices.Compact(ids)
}

// AuditCards verifies dumps again and records their verdicts. It adds no file that would need
// sealing. A dump that is damaged counts as indeterminate.
func (k *Keeper) AuditCards(ctx context.Context, dumps []store.ID) (Cards, error) {
	k.audited = Cards{}
	for ids := range slices.Chunk(dumps, batchSize) {
		if err := k.visit(ctx, ids, nil, toAudit); err != nil {
			return Cards{}, err
		}
	}
	return k.audited, nil
}

func (c *Cards) count(d *document) {
	switch {
	case d.fault == "" && d.report.Status == verdict.Valid:
		c.Valid++
	case d.fault == "" && d.report.Status == verdict.Invalid:
		c.Invalid++
	default:
		c.Indeterminate++
	}
}
