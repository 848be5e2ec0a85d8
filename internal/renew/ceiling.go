package renew

import (
	"slices"
	"time"

	"example.com/archived/internal/integrity"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/verdict"
	"example.com/archived/internal/store"
)

// Only a time-stamp shows whether an outside authority has a new key. So that none are bought in
// a loop, the last one seen stands for the authority for a while.

// Sample is what the last time-stamp from an outside authority rested on.
type Sample struct {
	At time.Time
	// Settings identifies the settings under which it was bought.
	Settings string
	Basis    store.Basis
}

var samples = store.NewNotes[Sample]("tsa")

const sampleKey = "last"

// NoteSample remembers the part of a new link that its time-stamp authority decides.
func NoteSample(tx *store.Tx, link *integrity.Link, signer *pki.Signer, settings string, now time.Time) {
	ours := signer.Scheme.Algorithms(signer.Certificate().PublicKey)
	whole := link.Basis()
	basis := store.Basis{
		TSA:        whole.TSA,
		Ends:       []verdict.Deadline{integrity.PathEnd(link.TSAPath, verdict.CauseTSA)},
		Algorithms: slices.DeleteFunc(slices.Clone(whole.Algorithms), func(a pki.Algorithm) bool { return slices.Contains(ours, a) }),
	}
	samples.Put(tx, sampleKey, Sample{At: now, Settings: settings, Basis: basis})
}

// How long a sample stands: the service asks weekly, and daily in the last month; an admin who
// runs a renewal by hand may know better.
const (
	sampleLife       = 7 * 24 * time.Hour
	sampleLifeLate   = 24 * time.Hour
	sampleLifeManual = time.Hour
	lastMonth        = 30 * 24 * time.Hour
)

// Stands reports whether what a time-stamp showed at the time seen may still be assumed, given
// when the proof at stake ends.
func Stands(seen, now time.Time, atStake verdict.Deadline, scheduled bool) bool {
	life := sampleLife
	switch {
	case !scheduled:
		life = sampleLifeManual
	case integrity.Passed(atStake, now.Add(lastMonth)):
		life = sampleLifeLate
	}
	return now.Sub(seen).Abs() <= life
}

// ceiling returns the deadlines that a time-stamp bought now is expected to have; zero if one
// should be bought to find out.
func (r *Renewer) ceiling(tx *store.Tx, chains []Chain, o Options) integrity.Deadlines {
	sample, ok := samples.Get(tx, sampleKey)
	if !ok || sample.Settings != r.Settings {
		return integrity.Deadlines{}
	}
	if !Stands(sample.At, r.Now(), Earliest(chains).Proof, o.Scheduled) {
		return integrity.Deadlines{}
	}
	return ChainOf(tx, &store.Link{Basis: sample.Basis}, r.Validation.Calendar).Deadlines
}
