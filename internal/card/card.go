// Package card verifies the record on a Slovak student card (Ministry of Education, Methodological
// Guideline No. 16/2014, record version 5), alone or within a dump of the chip. A record is valid
// only if a known issuer signed it for that chip. Decrypted fields leave the package only when
// asked for, and never in a reason or an error. Start with [Verify].
package card

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"example.com/archived/internal/pki/verdict"
)

// Options says what a dump is judged with.
type Options struct {
	// Keys may be nil: no issuer is known by default.
	Keys *Keys
	// UID is the chip's UID as the user gives it. A bare record needs it; a dump names its own.
	UID Hex
	// Reveal puts the personal data of blocks 1 and 2 into [Card.Fields].
	Reveal bool
	// At is the time for [Card.InDate].
	At time.Time
}

// Result is the answer for one file.
type Result struct {
	verdict.Verdict
	// Intact is true when the file holds a record and every card's signature matches.
	Intact bool
	// Cards has an entry for each card with a record; only an export from a phone has several.
	Cards []Card
}

// Card describes the record of one card.
type Card struct {
	// Format names the kind of file, and Place where in it the record starts.
	Format  string `json:"format"`
	Place   string `json:"place"`
	Version int    `json:"record_version"`
	Issuer  int    `json:"issuer"`
	// UID is as the user or the dump gave it. UIDOrder, "as-given" or "reversed", says in which
	// byte order it verified, if it did.
	UID      Hex    `json:"uid,omitempty"`
	UIDOrder string `json:"uid_order,omitempty"`
	// InDate says whether the card was valid at [Options.At]. It has no bearing on the verdict.
	InDate *bool  `json:"in_date,omitempty"`
	Fields Fields `json:"fields,omitempty"`
	// Attestation is set when the record is genuine.
	Attestation *Attestation `json:"attestation,omitempty"`
}

// AttestationSuffix ends the name of the file in which an archive keeps attestations, as JSON.
const AttestationSuffix = ".attestation.json"

// Attestation is what must be kept with a dump to verify it again. Nothing in it is secret.
type Attestation struct {
	// UID is in the byte order that was signed.
	UID       Hex `json:"uid"`
	Issuer    int `json:"issuer"`
	PublicKey Hex `json:"public_key"`
}

// Verify judges a record or a dump. Its only error is [ErrNotDump]; a dump that cannot be read
// gets a verdict that says why.
func Verify(data []byte, o Options) (Result, error) {
	var r Result
	d, err := readDump(data)
	if errors.Is(err, ErrNotDump) {
		return r, err
	} else if err != nil {
		r.Doubt("card-unreadable", "this %s cannot be read: %v", d.format, err)
		return r, nil
	}
	finds := make([][]find, len(d.chips))
	budget := maxRecords
	for i, c := range d.chips {
		finds[i] = c.search(&budget)
	}
	switch {
	case budget < 0:
		r.Doubt("too-large", "the file holds more than %d records; export fewer cards at a time", maxRecords)
		return r, nil
	case budget == maxRecords:
		r.Doubt("card-no-record", "%s", d.noRecordMessage())
		return r, nil
	}

	r.Verdict, r.Intact = verdict.Pass(), true
	for i, c := range d.chips {
		if len(finds[i]) == 0 {
			r.Note("card-no-record", "card %d of %d holds no student-card record", i+1, len(d.chips))
			continue
		}
		j := judge{Options: o, chip: c}
		if len(d.chips) > 1 {
			j.UID = nil // one UID cannot be meant for several cards
		}
		best := j.best(finds[i])
		best.card.Format = d.format
		if len(d.chips) > 1 {
			for k, reason := range best.Reasons {
				best.Reasons[k].Message = fmt.Sprintf("card %d of %d: %s", i+1, len(d.chips), reason.Message)
			}
		}
		r.Merge(best.Verdict)
		r.Intact = r.Intact && best.genuine()
		r.Cards = append(r.Cards, best.card)
	}
	return r, nil
}

func (d dump) noRecordMessage() string {
	message := fmt.Sprintf("no student-card record was found in this %s", d.format)
	if i := slices.IndexFunc(d.chips, func(c chip) bool { return c.unread != "" }); i >= 0 {
		message += fmt.Sprintf("; the reader could not read %s, where it may lie", d.chips[i].unread)
	}
	return message
}

// Attestations returns the attestation of each genuine card.
func (r Result) Attestations() []Attestation {
	var all []Attestation
	for _, c := range r.Cards {
		if c.Attestation != nil {
			all = append(all, *c.Attestation)
		}
	}
	return all
}

// Attested returns options that verify a dump again from its attestations, without a key file.
// The keys in them deserve only as much trust as whatever protected the attestations.
func Attested(attestations []Attestation, at time.Time) (Options, error) {
	o := Options{Keys: newKeys(), At: at}
	for _, a := range attestations {
		key, err := parseIssuerKey(a.PublicKey)
		if err != nil {
			return Options{}, fmt.Errorf("attested key of issuer %d: %w", a.Issuer, err)
		}
		if !isUID(a.UID) {
			return Options{}, fmt.Errorf("attested UID %s is not 4 or 7 bytes long", a.UID)
		}
		o.Keys.issuers[a.Issuer], o.UID = key, a.UID
	}
	return o, nil
}
