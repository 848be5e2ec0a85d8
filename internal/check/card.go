package check

import (
	"context"
	"fmt"
	"io"

	"example.com/archived/internal/card"
	"example.com/archived/internal/pki/verdict"
)

var cardFormat = format{kind: "card", title: "student-card dump", sniff: card.Sniff, verify: verifyCard}

func verifyCard(_ context.Context, in *input, o Options) (Report, error) {
	data, err := in.start(card.MaxSize)
	if err != nil {
		return Report{}, err
	}
	o.Card.At = o.At
	beside := verdict.Pass()
	if o.Card.UID == nil {
		o.Card.UID, beside = in.folder.uid()
	}
	result, err := card.Verify(data, o.Card)
	if err != nil {
		return Report{}, otherKindIf(err, card.ErrNotDump)
	}
	r := Report{Report: verdict.Report{Verdict: result.Verdict, Intact: result.Intact}}
	if len(result.Cards) > 0 {
		r.Card, r.OtherCards = &result.Cards[0], result.Cards[1:]
		r.Merge(beside)
	}
	return r, nil
}

// uid reads the first UID file beside a dump, and says in a note what came of it.
func (f *folder) uid() (card.Hex, verdict.Verdict) {
	notes := verdict.Pass()
	if f == nil {
		return nil, notes
	}
	for _, name := range card.UIDFileNames(f.file) {
		if !f.has(name) {
			continue
		}
		uid, err := f.readUID(name)
		if err != nil {
			notes.Note("card-uid-file", "%s cannot be used: %v", name, err)
		} else {
			notes.Note("card-uid-file", "the UID %s was read from %s", uid, name)
		}
		return uid, notes
	}
	return nil, notes
}

func (f *folder) readUID(name string) (card.Hex, error) {
	r, err := f.content(name).Open()
	if err != nil {
		return nil, err
	}
	defer r.Close()
	text, err := io.ReadAll(io.LimitReader(r, card.MaxUIDFileSize))
	if err != nil {
		return nil, fmt.Errorf("reading it: %w", err)
	}
	return card.ParseUID(text)
}
